"""Where a mesh is joined, and where it is not: the sides of a periodic cell, and points at which conductors touch."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._geometry.plane.mesh.triangulation import SIDES, Triangulation


def paired_sides(mesh: Triangulation, period: float | None) -> tuple[Array, Array]:
    """Return the edges of the cell's left side, and those across from them. One that faces a conductor has none."""
    if period is None:
        return mesh.boundary[:0], mesh.boundary[:0]
    pos = mesh.points[mesh.edges[mesh.boundary]]
    left, right = (
        np.flatnonzero((np.abs(pos.real - x) < 1e-14 * period).all(axis=1)) for x in (-period / 2, period / 2)
    )
    middle, length = pos.imag.mean(axis=1), np.abs(pos[:, 1] - pos[:, 0])
    right = right[np.argsort(middle[right])]
    across = right[np.searchsorted(middle[right], middle[left] - 0.01 * length[left]).clip(0, len(right) - 1)]
    matched = np.abs(middle[across] - middle[left]) < 0.01 * length[left]
    return mesh.boundary[left[matched]], mesh.boundary[across[matched]]


def part_contacts(mesh: Triangulation, period: float | None) -> Triangulation:
    """Give each sector its own copy of a vertex at which conductors touch.

    No field passes through such a point, but through a shared vertex some would, however fine the mesh.
    """
    vertices = mesh.triangles.ravel()

    def ends(slots: Array) -> Array:
        return (slots - slots % 3)[:, None] + SIDES[slots % 3]

    def upwards(edges: Array) -> Array:
        pairs = ends(mesh.edge_slots[edges, 0])
        return np.take_along_axis(pairs, np.argsort(mesh.points[vertices[pairs]].imag, axis=1), axis=1)

    inner = mesh.edge_slots[mesh.edge_slots[:, 1] >= 0]
    one, other = (
        np.r_[ends(slots), upwards(side)].ravel()
        for slots, side in zip(inner.T, paired_sides(mesh, period), strict=True)
    )
    links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(len(vertices),) * 2)
    count, sectors = connected_components(links, directed=False)
    keys, numbers = np.unique(vertices * count + sectors, return_inverse=True)
    if len(keys) == len(mesh.points):
        return mesh
    places = np.searchsorted(mesh.edges @ (len(mesh.points), 1), mesh.curved_edges @ (len(mesh.points), 1))
    curved = numbers[ends(mesh.edge_slots[places, 0])]
    return Triangulation.ordered(mesh.points[keys // count], numbers.reshape(-1, 3), mesh.regions, curved, mesh.curves)
