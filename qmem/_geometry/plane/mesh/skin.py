"""Long, flat elements under the surface of a good conductor, where the field dies out within a skin depth."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.seams import paired_sides
from qmem._geometry.plane.mesh.triangulation import Triangulation

_LAYER_RATIO = 0.33  # the depth of one layer of elements over the last one's, towards the surface
_MOST_LAYERS = 12  # enough for a skin that is 2e-6 of an element deep


def add_skin_layers(mesh: Triangulation, sizes: Array, period: float | None) -> Triangulation:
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
        ends_too_deep = _with_partners(mesh, mesh.edges[too_deep], period)[mesh.edges]
        in_metal = ~is_interface & np.isfinite(sizes[sides[:, 0]])
        edges = np.flatnonzero(ends_too_deep.any(axis=1) & in_metal)
        if not len(edges):
            break
        spans_film = np.isin(mesh.edges[edges], mesh.edges[is_interface]).all(axis=1)
        near_surface = np.where(ends_too_deep[edges, 0], _LAYER_RATIO, 1 - _LAYER_RATIO)
        mesh = split(mesh, edges, np.where(spans_film, 0.5, near_surface)).mesh
    return mesh


def _with_partners(mesh: Triangulation, vertices: Array, period: float | None) -> Array:
    """Return a mask of the vertices, and of those that face them across a periodic cell."""
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[vertices] = True
    left, right = (_ends_upwards(mesh, edges) for edges in paired_sides(mesh, period))
    marked[left] = marked[right] = marked[left] | marked[right]
    return marked


def _ends_upwards(mesh: Triangulation, edges: Array) -> Array:
    """Return the two vertices of each edge, the lower one first."""
    ends = mesh.edges[edges]
    return np.take_along_axis(ends, np.argsort(mesh.points[ends].imag, axis=1), axis=1)
