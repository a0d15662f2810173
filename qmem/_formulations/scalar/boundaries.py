"""Walls and periodic sides, read from the basis functions' values on the mesh's boundary."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array, Sparse, slices
from qmem._core.constraints import Constraints, embedding
from qmem._errors import QmemError
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.mesh.extrude import edges_at_depth
from qmem._geometry.plane.mesh.mirroring import edges_on
from qmem._geometry.plane.mesh.seams import Side, find_seams, with_facing
from qmem._physics.symmetry import Plane
from qmem._specs.materials import Conductor
from qmem._triangle import VERTICES

_VANISHES = 1e-10  # a basis function's value at a node, relative to the largest
_FILL_IN = 1e-9  # a smaller entry of a solution between two bases is rounding
_COLUMNS_AT_ONCE = 256


class Boundaries:
    """The boundary conditions of the scattered field. A conducting half space needs no data: the bare field fits it.

    Attributes:
        constraints: The unknowns that they leave.
        neumann_walls: The edges of conductors on which the flux is prescribed, and the bare field's is not zero.
        dirichlet_walls: Those on which u is prescribed, likewise.
        held, fixed: All the edges on which u is prescribed, and their unknowns.
        seams, links: The facing sides of each period, and the matrix that gives the far one from the near.
        lift_points: Elements and local coordinates of the points at which u is prescribed on a conductor, likewise.
        lift: The matrix from values at these points to a function that takes them.
    """

    def __init__(
        self,
        domain: Domain,
        mirror_walls: Sequence[tuple[Plane, int]] = (),
        is_dirichlet: Callable[[Conductor], bool] | None = None,
    ) -> None:
        """`mirror_walls` are the planes that bound a part of the domain. An odd field vanishes on one."""
        self.domain, self._is_dirichlet = domain, is_dirichlet or domain.scene.is_dirichlet
        mesh, frame, scene = domain.mesh, domain.frame, domain.scene
        ends = [edges_at_depth(mesh, frame, side, a.thickness, mesh.boundary) for side, a in frame.absorbers.items()]
        self.seams = find_seams(mesh, scene.cell)
        on_mirrors = [(edges_on(mesh, plane), sign) for plane, sign in mirror_walls]
        open_edges = [*ends, *(side.edges for seam in self.seams for side in seam), *(e for e, _ in on_mirrors)]
        walls = np.setdiff1d(mesh.boundary, np.concatenate([mesh.boundary[:0], *open_edges]))
        dirichlet, flat = self._classify(walls)
        self.neumann_walls, self.dirichlet_walls = walls[~dirichlet & ~flat], walls[dirichlet & ~flat]

        self.lift_points = self._wall_nodes(self.dirichlet_walls)
        self.lift = self.interpolation(*self.lift_points)

        held = [walls[dirichlet], *(edges for edges, sign in on_mirrors if sign < 0)]
        held += ends if scene.problem.pml.boundary == "dirichlet" else []
        self.held = np.concatenate(held)
        self.fixed, _ = self._trace(*self._wall_nodes(self.held))
        self.links = [self._link(*seam) for seam in self.seams]
        self.constraints = Constraints.linked(domain.size, self.fixed, self.links)

    def interpolation(self, elements: Array, local: Array) -> Sparse:
        """Return the matrix from values at the nodes of some edges, each given once, to a function that takes them."""
        dofs, trace = self._trace(elements, local)
        return embedding(dofs, self.domain.size) @ _solve(trace, sparse.eye_array(len(dofs), format="csc"))

    def _wall_nodes(self, edges: Array) -> tuple[Array, Array]:
        """Return the `_nodes` of edges, with the vertices that face their ends across a periodic cell."""
        mesh = self.domain.mesh
        vertices = np.flatnonzero(with_facing(mesh, self.seams, mesh.edges[edges]))
        return self._nodes(vertices, Side(edges, np.diff(mesh.points[mesh.edges[edges]].imag)[:, 0] < 0))

    def _link(self, near: Side, far: Side) -> Sparse:
        """Return the matrix that gives a far side the values of the near one."""
        mesh, size = self.domain.mesh, self.domain.size
        facing = np.unique(np.c_[near.vertices(mesh).ravel(), far.vertices(mesh).ravel()], axis=0)
        givers, on_near = self._trace(*self._nodes(facing[:, 0], near))
        takers, on_far = self._trace(*self._nodes(facing[:, 1], far))
        return embedding(takers, size) @ _solve(on_far, on_near) @ embedding(givers, size).T

    def _classify(self, walls: Array) -> tuple[Array, Array]:
        """Return which walls are Dirichlet's, and which are the stack's own, where the bare field fits already."""
        domain, scene = self.domain, self.domain.scene
        slots, half = domain.mesh.edge_slots[walls, 0], np.array([0.5])
        middle = domain.mesh.position(*domain.mesh.along(slots, half))[:, 0]
        conductors = self._conductors(middle, domain.mesh.normals(slots, half)[:, 0])
        heights = np.c_[domain.mesh.points[domain.mesh.edges[walls]].imag, middle.imag]
        flat = np.zeros(len(walls), dtype=bool)
        for own, height in scene.walls.values():
            is_alike = np.array([conductor == own for conductor in conductors], dtype=bool)
            flat |= is_alike & (np.abs(heights - height) <= domain.tolerance).all(axis=1)
        return np.array([self._is_dirichlet(c) for c in conductors], dtype=bool), flat

    def _conductors(self, pos: Array, normals: Array) -> list[Conductor]:
        """Return the conductor behind each point of a wall. In the PML that can only be a half space."""
        domain, physical = self.domain, self.domain.frame.depth(pos) < 0
        found = [domain.scene.ceiling if normal.imag > 0 else domain.scene.ground for normal in normals]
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

    def _nodes(self, vertices: Array, side: Side) -> tuple[Array, Array]:
        """Return elements and local coordinates of the vertices, and then of each edge's Gauss–Lobatto points."""
        mesh = self.domain.mesh
        slot = np.empty(len(mesh.points), dtype=int)
        slot[mesh.triangles.ravel()] = np.arange(mesh.triangles.size)
        t = (1 + np.polynomial.Legendre.basis(self.domain.order).deriv().roots().real) / 2
        elements, local = mesh.along(mesh.edge_slots[side.edges, 0], t)
        return (
            np.r_[slot[vertices] // 3, np.repeat(elements, len(t))],
            np.r_[VERTICES[slot[vertices] % 3], side.in_step(local).reshape(-1, 2)],
        )

    def _trace(self, elements: Array, local: Array) -> tuple[Array, Sparse]:
        """Return the basis functions that do not vanish at the nodes, and the square matrix of their values."""
        if not len(elements):
            return np.zeros(0, dtype=int), sparse.csc_array((0, 0))
        values = self.domain.values(elements, local).real
        values.data[np.abs(values.data) < _VANISHES * np.abs(values.data).max()] = 0
        values.eliminate_zeros()
        dofs = np.unique(values.indices)
        if len(dofs) != len(elements):
            raise QmemError(
                f"The assembler {self.domain.toolkit.name('assembler')!r} has {len(dofs)} basis functions on a "
                f"boundary with {len(elements)} nodes. Run qmem.testing.check_assembler on it."
            )
        return dofs, sparse.csc_array(values[:, dofs])


def _solve(matrix: Sparse, rhs: Sparse) -> Sparse:
    """Return matrix⁻¹ @ rhs, which is sparse because each edge's functions are fixed by its own nodes."""
    if not matrix.shape[0]:
        return sparse.csr_array(rhs.shape)
    factors, blocks = splu(matrix), []
    for columns in slices(rhs.shape[1], _COLUMNS_AT_ONCE):
        block = factors.solve(rhs[:, columns].toarray())
        blocks.append(sparse.csc_array(np.where(np.abs(block) > _FILL_IN, block, 0)))
    return sparse.hstack(blocks, format="csr")
