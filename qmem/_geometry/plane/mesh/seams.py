"""Where a mesh is joined, and where it is not: the sides of a periodic cell, and points at which conductors touch."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._geometry.plane.mesh.triangulation import SIDES, Triangulation
from qmem._geometry.plane.thresholds import ROUNDING

_ALIGNED = 0.01  # two edges face each other across the cell if their middles differ by less than this of their length


def paired_sides(mesh: Triangulation, period: float | None) -> tuple[Array, Array]:
    """Return the edges of the cell's left side, and those across from them. One that faces a conductor has none."""
    if period is None:
        return mesh.boundary[:0], mesh.boundary[:0]
    pos = mesh.points[mesh.edges[mesh.boundary]]
    left = np.flatnonzero((np.abs(pos.real + period / 2) < ROUNDING * period).all(axis=1))
    right = np.flatnonzero((np.abs(pos.real - period / 2) < ROUNDING * period).all(axis=1))
    heights = pos.imag.mean(axis=1)
    slack = _ALIGNED * np.abs(pos[left, 1] - pos[left, 0])
    right = right[np.argsort(heights[right])]
    across = right[np.searchsorted(heights[right], heights[left] - slack).clip(0, len(right) - 1)]
    matched = np.abs(heights[across] - heights[left]) < slack
    return mesh.boundary[left[matched]], mesh.boundary[across[matched]]


def part_contacts(mesh: Triangulation, period: float | None) -> Triangulation:
    """Give each sector its own copy of a vertex at which conductors touch.

    No field passes through such a point, but through a shared vertex some would, however fine the mesh.
    """
    count, sectors = _sectors(mesh, period)
    keys, new_vertices = np.unique(mesh.triangles.ravel() * count + sectors, return_inverse=True)
    if len(keys) == len(mesh.points):
        return mesh
    curved_slots = mesh.edge_slots[mesh.edges_between(mesh.curved_edges), 0]
    curved_edges = new_vertices[_corners_of(curved_slots)]
    points = mesh.points[keys // count]
    return Triangulation.ordered(points, new_vertices.reshape(-1, 3), mesh.regions, curved_edges, mesh.curves)


def _sectors(mesh: Triangulation, period: float | None) -> tuple[int, Array]:
    """Return the number of sectors, and the one that holds each corner of each triangle.

    Two corners at one vertex are in the same sector if their triangles share an edge, or face each other across the
    sides of the cell.
    """
    inner = mesh.edge_slots[mesh.edge_slots[:, 1] >= 0]
    left, right = paired_sides(mesh, period)
    one = np.r_[_corners_of(inner[:, 0]), _corners_upwards(mesh, left)].ravel()
    other = np.r_[_corners_of(inner[:, 1]), _corners_upwards(mesh, right)].ravel()
    links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(mesh.triangles.size, mesh.triangles.size))
    return connected_components(links, directed=False)


def _corners_of(slots: Array) -> Array:
    """Return the two corners at the ends of each slot, as indices into the flattened triangles."""
    return (slots - slots % 3)[:, None] + SIDES[slots % 3]


def _corners_upwards(mesh: Triangulation, edges: Array) -> Array:
    """Return the two corners at the ends of each boundary edge, the lower one first."""
    corners = _corners_of(mesh.edge_slots[edges, 0])
    heights = mesh.points[mesh.triangles.ravel()[corners]].imag
    return np.take_along_axis(corners, np.argsort(heights, axis=1), axis=1)
