"""Walls and periodic sides, read from the basis functions' values on the mesh's boundary."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array, Sparse
from qmem._errors import QmemError
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.mesh.extrude import edges_at_depth
from qmem._geometry.plane.mesh.seams import paired_sides
from qmem._geometry.plane.mesh.triangulation import VERTICES
from qmem._specs.materials import Conductor


class Boundaries:
    """The unknowns that are left by the boundary conditions: u = (`direct` + exp(iαd)·`wrapped`) @ unknowns.

    Attributes:
        neumann_walls: The edges of conductors on which the flux is prescribed, and the bare field's is not zero.
        lift_points: Elements and local coordinates of the points at which u is prescribed on a conductor, likewise.
        lift: The matrix from values at these points to a function that takes them.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        mesh, frame, scene = domain.mesh, domain.frame, domain.scene
        ends = [edges_at_depth(mesh, frame, side, a.thickness, mesh.boundary) for side, a in frame.absorbers.items()]
        outer = np.concatenate(ends)
        left, right = paired_sides(mesh, scene.period)
        walls = np.setdiff1d(mesh.boundary, np.r_[outer, left, right])
        dirichlet, flat = self._classify(walls)
        self.neumann_walls = walls[~dirichlet & ~flat]
        held = np.r_[walls[dirichlet], outer if scene.problem.pml.boundary == "dirichlet" else []].astype(int)
        facing = np.c_[self._upwards(left).ravel(), self._upwards(right).ravel()]

        def with_partners(edges: Array) -> Array:
            vertices = np.unique(mesh.edges[edges])
            return np.union1d(vertices, facing[np.isin(facing, vertices).any(axis=1)])

        fixed = self._trace(*self._nodes(with_partners(held), held))[0]
        shaped = walls[dirichlet & ~flat]
        self.lift_points = self._nodes(with_partners(shaped), shaped)
        dofs, trace = self._trace(*self.lift_points)
        self.lift = _embedding(dofs, domain.size) @ _solve(trace, sparse.eye_array(len(dofs), format="csc"))

        facing = np.unique(facing, axis=0)
        masters, on_left = self._trace(*self._nodes(facing[:, 0], left))
        slaves, on_right = self._trace(*self._nodes(facing[:, 1], right))
        link = _embedding(slaves, domain.size) @ _solve(on_right, on_left) @ _embedding(masters, domain.size).T
        self.free = np.setdiff1d(np.arange(domain.size), np.r_[fixed, slaves])
        self.direct = _embedding(self.free, domain.size)
        self.wrapped = sparse.csr_array(link @ self.direct)

    def prolong(self, unknowns: Array, phase: Array | complex) -> Array:
        """Return whole vectors from columns of unknowns, with one Bloch factor for all or one for each."""
        whole = np.zeros((self.domain.size, *unknowns.shape[1:]), dtype=complex)
        whole[self.free] = unknowns
        if self.wrapped.nnz:
            rows = np.flatnonzero(np.diff(self.wrapped.indptr))
            whole[rows] = phase * (self.wrapped[rows] @ unknowns)
        return whole

    def restrict(self, loads: Array, phase: Array | complex) -> Array:
        """Return the transpose of `prolong`, applied to columns of loads."""
        if not self.wrapped.nnz:
            return loads[self.free]
        return loads[self.free] + phase * (self.wrapped.T @ loads)

    def _upwards(self, edges: Array) -> Array:
        """Return each edge's vertices, the lower first."""
        pairs = self.domain.mesh.edges[edges]
        return np.take_along_axis(pairs, np.argsort(self.domain.mesh.points[pairs].imag, axis=1), axis=1)

    def _classify(self, walls: Array) -> tuple[Array, Array]:
        """Return which walls are Dirichlet's, and which are the flat ground's, where the bare field fits already."""
        domain, scene = self.domain, self.domain.scene
        slots, half = domain.mesh.edge_slots[walls, 0], np.array([0.5])
        middle = domain.mesh.position(*domain.mesh.along(slots, half))[:, 0]
        conductors = self._conductors(middle, domain.mesh.normals(slots, half)[:, 0])
        level = (np.abs(domain.mesh.points[domain.mesh.edges[walls]].imag) <= domain.tolerance).all(axis=1)
        flat = (
            level & (np.abs(middle.imag) <= domain.tolerance) & np.array([c == scene.ground for c in conductors], bool)
        )
        return np.array([scene.is_dirichlet(c) for c in conductors], dtype=bool), flat

    def _conductors(self, pos: Array, normals: Array) -> list[Conductor]:
        """Return the conductor behind each point of a wall. In the PML that can only be the ground."""
        domain, physical = self.domain, self.domain.frame.depth(pos) < 0
        found = [domain.scene.ground] * len(pos)
        if physical.any():
            graph = Arrangement(domain.region_map, domain.frame.outline, domain.tolerance)
            for index, fill in zip(
                np.flatnonzero(physical), graph.behind(pos[physical], normals[physical]), strict=True
            ):
                found[index] = fill
        for fill, point in zip(found, pos, strict=True):
            if fill is None:
                raise QmemError(
                    f"The mesh has an open edge at ({point.real:g}, {point.imag:g}), where outlines nearly coincide. "
                    "Make them meet exactly, or move them apart."
                )
        return [fill for fill in found if fill is not None]

    def _nodes(self, vertices: Array, edges: Array) -> tuple[Array, Array]:
        """Return elements and local coordinates of the vertices, then of each edge's Gauss–Lobatto points, upwards."""
        mesh = self.domain.mesh
        slot = np.empty(len(mesh.points), dtype=int)
        slot[mesh.triangles.ravel()] = np.arange(mesh.triangles.size)
        t = (1 + np.polynomial.Legendre.basis(self.domain.order).deriv().roots().real) / 2
        elements, local = mesh.along(mesh.edge_slots[edges, 0], t)
        falling = np.diff(mesh.points[mesh.edges[edges]].imag)[:, 0] < 0
        local[falling] = local[falling, ::-1]
        return (
            np.r_[slot[vertices] // 3, np.repeat(elements, len(t))],
            np.r_[VERTICES[slot[vertices] % 3], local.reshape(-1, 2)],
        )

    def _trace(self, elements: Array, local: Array) -> tuple[Array, Sparse]:
        """Return the basis functions that do not vanish at the nodes, and the square matrix of their values."""
        if not len(elements):
            return np.zeros(0, dtype=int), sparse.csc_array((0, 0))
        values = self.domain.values(elements, local).real
        values.data[np.abs(values.data) < 1e-10 * np.abs(values.data).max()] = 0
        values.eliminate_zeros()
        dofs = np.unique(values.indices)
        if len(dofs) != len(elements):
            raise QmemError(
                f"The assembler {self.domain.toolkit.name('assembler')!r} has {len(dofs)} basis functions on a "
                f"boundary with {len(elements)} nodes. Run qmem.testing.check_assembler on it."
            )
        return dofs, sparse.csc_array(values[:, dofs])


def _embedding(rows: Array, size: int) -> Sparse:
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


def _solve(matrix: Sparse, rhs: Sparse) -> Sparse:
    """Return matrix⁻¹ @ rhs, which is sparse because each edge's functions are fixed by its own nodes."""
    if not matrix.shape[0]:
        return sparse.csr_array(rhs.shape)
    factors, blocks = splu(matrix), []
    for start in range(0, rhs.shape[1], 256):
        block = factors.solve(rhs[:, start : start + 256].toarray())
        blocks.append(sparse.csc_array(np.where(np.abs(block) > 1e-9, block, 0)))
    return sparse.hstack(blocks, format="csr")
