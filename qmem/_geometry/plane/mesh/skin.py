"""Long, flat elements under the surface of a good conductor, where the field dies out within a skin depth."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.seams import paired_sides
from qmem._geometry.plane.mesh.triangulation import Triangulation

_LAYER_RATIO = 0.33  # of one layer's depth to the next one's, towards the surface
_MOST_LAYERS = 12


def add_skin_layers(mesh: Triangulation, sizes: Array, period: float | None) -> Triangulation:
    """Split the edges that leave an interface, ever closer to it, until its elements are thin enough.

    `sizes` holds the thickness that each region allows. A film that is thinner keeps its one layer of elements.
    """
    for _ in range(_MOST_LAYERS if np.isfinite(sizes).any() else 0):
        owners = mesh.edge_slots // 3
        owners[mesh.boundary, 1] = owners[mesh.boundary, 0]
        sides = mesh.regions[owners]
        interface = sides[:, 0] != sides[:, 1]
        too_deep = interface & (_heights(mesh, owners) > sizes[sides]).any(axis=1)
        thinned = _with_partners(mesh, mesh.edges[too_deep], period)[mesh.edges]
        edges = np.flatnonzero(thinned.any(axis=1) & ~interface & np.isfinite(sizes[sides[:, 0]]))
        if not len(edges):
            break
        spans_film = np.isin(mesh.edges[edges], mesh.edges[interface]).all(axis=1)
        from_surface = np.where(thinned[edges, 0], _LAYER_RATIO, 1 - _LAYER_RATIO)
        mesh = split(mesh, edges, np.where(spans_film, 0.5, from_surface)).mesh
    return mesh


def _heights(mesh: Triangulation, owners: Array) -> Array:
    """Return the (edges, 2) heights of each edge's triangles over it."""
    return np.abs(cross(*mesh.legs(owners)[1:])) / np.abs(np.diff(mesh.points[mesh.edges]))


def _with_partners(mesh: Triangulation, vertices: Array, period: float | None) -> Array:
    """Return a mask of the vertices, and of those that face them across a periodic cell."""
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[vertices] = True
    left, right = (mesh.edges[side] for side in paired_sides(mesh, period))
    left, right = (np.take_along_axis(e, np.argsort(mesh.points[e].imag, axis=1), axis=1) for e in (left, right))
    marked[left] = marked[right] = marked[left] | marked[right]
    return marked
