"""Elements for the short waves of hyperbolic media, which may be far shorter one way than the other."""

import numpy as np

from qmem._geometry.plane.layout.hyperbolic import ShortWaves
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.triangulation import Triangulation

_DIAGONAL = 1.5  # how much longer than an element's size an inner edge may be
_MOST_HALVINGS = 12


def follow_short_waves(mesh: Triangulation, waves: list[ShortWaves | None], phase: float) -> Triangulation:
    """Halve the edges inside each region along which its `waves` advance by more than an element's `phase`."""
    for _ in range(_MOST_HALVINGS if any(waves) else 0):
        sides = mesh.regions[mesh.edge_slots // 3]
        inner = (mesh.edge_slots[:, 1] >= 0) & (sides[:, 0] == sides[:, 1])
        steps, advance = np.diff(mesh.points[mesh.edges])[:, 0], np.zeros(len(inner))
        for tag, own in enumerate(waves):
            if own:
                within = inner & (sides[:, 0] == tag)
                advance[within] = own.phase(steps[within])
        # The longest go first, so that the elements come out round to the waves.
        neighbours = advance[mesh.triangle_edges].max(axis=1)[mesh.edge_slots // 3].max(axis=1)
        edges = np.flatnonzero((advance > _DIAGONAL * phase) & (advance > 0.7 * neighbours))
        if not len(edges):
            break
        mesh = split(mesh, edges).mesh
    return mesh
