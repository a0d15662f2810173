"""Elements for the short waves of hyperbolic media, which may be far shorter one way than the other."""

import numpy as np

from qmem._geometry.plane.layout.hyperbolic import ShortWaves
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.triangulation import Triangulation

_DIAGONAL = 1.5  # how many times longer than an element's size an inner edge may be
_AMONG_LONGEST = 0.7  # an edge is halved only if it is this share of the longest beside it, to keep the elements round
_MOST_HALVINGS = 12  # a bound on the passes


def follow_short_waves(mesh: Triangulation, waves: list[ShortWaves | None], phase: float) -> Triangulation:
    """Halve the edges inside each region along which its `waves` advance by more than an element's `phase`."""
    if not any(waves):
        return mesh
    for _ in range(_MOST_HALVINGS):
        steps, is_inner = mesh.edge_steps, ~mesh.is_wall
        regions = mesh.regions[mesh.edge_triangles[:, 0]]
        advance = np.zeros(len(steps))
        for region, own in enumerate(waves):
            if own:
                within = is_inner & (regions == region)
                advance[within] = own.phase(steps[within])
        most_in_triangle = advance[mesh.triangle_edges].max(axis=1)
        most_beside = most_in_triangle[mesh.edge_triangles].max(axis=1)
        edges = np.flatnonzero((advance > _DIAGONAL * phase) & (advance > _AMONG_LONGEST * most_beside))
        if not len(edges):
            break
        mesh = split(mesh, edges).mesh
    return mesh
