"""Where a mesh is joined, and where it is not: the sides of a periodic cell, and points at which conductors touch."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.periodic import along_side, facing_segments
from qmem._geometry.plane.thresholds import ROUNDING
from qmem._specs.cell import Cell
from qmem._triangle import SIDES


class Side(NamedTuple):
    """Edges on one side of a cell, and whether each runs against that side's direction."""

    edges: Array
    reversed: Array

    def in_step(self, along_edges: Array) -> Array:
        """Return (edges, n, ...) values that are listed along each edge, in the side's direction."""
        turned = along_edges.copy()
        turned[self.reversed] = along_edges[self.reversed, ::-1]
        return turned

    def vertices(self, mesh: Triangulation) -> Array:
        return self.in_step(mesh.edges[self.edges])


def find_seams(mesh: Triangulation, cell: Cell) -> list[tuple[Side, Side]]:
    """Return each period's edges on the near side, and those across from them. One that faces a conductor has none."""
    seams = []
    for axis in range(len(cell)):
        ends = mesh.points[mesh.edges[mesh.boundary]]
        is_reversed = np.diff(along_side(cell, axis, ends))[:, 0] < 0
        near, far = facing_segments(cell, axis, ends, ROUNDING * max(map(abs, cell.periods)))
        seams.append((Side(mesh.boundary[near], is_reversed[near]), Side(mesh.boundary[far], is_reversed[far])))
    return seams


def with_facing(mesh: Triangulation, seams: list[tuple[Side, Side]], vertices: Array) -> Array:
    """Return a mask of the vertices, and of all that are joined to them across the sides of the cell."""
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[vertices] = True
    for near, far in 2 * seams:  # twice round reaches all four corners of a lattice's cell
        one, other = near.vertices(mesh), far.vertices(mesh)
        marked[one] = marked[other] = marked[one] | marked[other]
    return marked


def part_contacts(mesh: Triangulation, cell: Cell) -> Triangulation:
    """Give each sector its own copy of a vertex at which conductors touch.

    No field passes through such a point, but through a shared vertex some would, however fine the mesh.
    """
    count, sectors = _sectors(mesh, cell)
    keys, new_vertices = np.unique(mesh.triangles.ravel() * count + sectors, return_inverse=True)
    if len(keys) == len(mesh.points):
        return mesh
    curved_slots = mesh.edge_slots[mesh.edges_between(mesh.curved_edges), 0]
    curved_edges = new_vertices[_corners_of(curved_slots)]
    points = mesh.points[keys // count]
    return Triangulation.ordered(points, new_vertices.reshape(-1, 3), mesh.regions, curved_edges, mesh.curves)


def _sectors(mesh: Triangulation, cell: Cell) -> tuple[int, Array]:
    """Return the number of sectors, and the one that holds each corner of each triangle.

    Two corners at one vertex are in the same sector if their triangles share an edge, or face each other across the
    sides of the cell.
    """
    inner = mesh.edge_slots[mesh.edge_slots[:, 1] >= 0]
    joined = [[_corners_of(slots) for slots in inner.T]]
    joined += [[s.in_step(_corners_of(mesh.edge_slots[s.edges, 0])) for s in seam] for seam in find_seams(mesh, cell)]
    one, other = (np.concatenate(corners).ravel() for corners in zip(*joined, strict=True))
    links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(mesh.triangles.size, mesh.triangles.size))
    return connected_components(links, directed=False)


def _corners_of(slots: Array) -> Array:
    """Return the two corners at the ends of each slot, as indices into the flattened triangles."""
    return (slots - slots % 3)[:, None] + SIDES[slots % 3]
