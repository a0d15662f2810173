"""Long, flat elements under the surface of a good conductor, where the field dies out within a skin depth."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.seams import find_seams, with_facing
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._specs.cell import Cell

_LAYER_RATIO = 0.33  # the depth of one layer of elements over the last one's, towards the surface
_MOST_LAYERS = 12  # enough for a skin that is 2e-6 of an element deep


def add_skin_layers(mesh: Triangulation, sizes: Array, cell: Cell) -> Triangulation:
    """Split the edges that leave an interface, ever closer to it, until its elements are thin enough.

    `sizes` holds the thickness that each region allows. A film that is thinner keeps its one layer of elements.
    """
    if not np.isfinite(sizes).any():
        return mesh
    for _ in range(_MOST_LAYERS):
        sides = mesh.regions[mesh.edge_triangles]
        is_interface = sides[:, 0] != sides[:, 1]
        heights = np.abs(mesh.leg_areas(mesh.edge_triangles)) / np.abs(mesh.edge_steps)[:, None]
        too_deep = is_interface & (heights > sizes[sides]).any(axis=1)
        ends_too_deep = with_facing(mesh, find_seams(mesh, cell), mesh.edges[too_deep])[mesh.edges]
        in_metal = ~is_interface & np.isfinite(sizes[sides[:, 0]])
        edges = np.flatnonzero(ends_too_deep.any(axis=1) & in_metal)
        if not len(edges):
            break
        spans_film = np.isin(mesh.edges[edges], mesh.edges[is_interface]).all(axis=1)
        near_surface = np.where(ends_too_deep[edges, 0], _LAYER_RATIO, 1 - _LAYER_RATIO)
        mesh = split(mesh, edges, np.where(spans_film, 0.5, near_surface)).mesh
    return mesh
