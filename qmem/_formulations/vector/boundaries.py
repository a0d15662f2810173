"""Walls, periodic sides and the axis, for the edge elements. Those of the third component are the scalar ones of Ez."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.vector.space import VectorSpace
from qmem._geometry.plane.mesh.mirroring import edges_on
from qmem._geometry.plane.mesh.seams import Side
from qmem._physics.symmetry import AXIS, SymmetryClass

_FILL_IN = 1e-10  # a smaller entry of a map between two bases is rounding


class VectorBoundaries:
    """The tangential E vanishes on a PEC and on the mirror of an odd field. On a PMC the tangential H does, by itself.

    On an axis w = 0. E along the axis vanishes too, unless the field is uniform round it.

    Attributes:
        nodal: The conditions on w, and the lists of the walls.
        constraints: The unknowns that all of them leave.
    """

    def __init__(self, space: VectorSpace, symmetry: SymmetryClass) -> None:
        self.space, domain = space, space.domain
        axis = [(AXIS, -1)] if domain.scene.is_revolved else []
        self.nodal = Boundaries(domain, [*symmetry.walls, *axis], lambda conductor: conductor.type == "PEC")
        held = self.nodal.held
        if axis and symmetry.uniform:
            held = np.setdiff1d(held, edges_on(domain.mesh, AXIS))
        fixed = np.r_[self._traces(held)[0].ravel(), space.edge_size + self.nodal.fixed]
        links = [
            sparse.block_diag([self._link(*seam), of_nodes], format="csr")
            for seam, of_nodes in zip(self.nodal.seams, self.nodal.links, strict=True)
        ]
        self.constraints = Constraints.linked(space.size, fixed, links)
        if not axis:
            self.constraints = self.constraints.in_units(_units_along_rod(space))

    def tangential_interpolation(self, edges: Array) -> Sparse:
        """Return the matrix from E·dr/dt at each edge's Gauss points t to a field that has those values."""
        dofs, traces = self._traces(edges)
        return _blocks(
            np.linalg.inv(traces), dofs, np.arange(dofs.size).reshape(dofs.shape), self.space.size, dofs.size
        )

    def _traces(self, edges: Array) -> tuple[Array, Array]:
        """Return each boundary edge's unknowns, and their tangential parts at its Gauss points."""
        basis = self.space.edges
        elements, sides = np.divmod(self.space.domain.mesh.edge_slots[edges, 0], 3)
        return basis.dofs[elements[:, None], basis.on_sides[sides]], basis.traces[sides]

    def _link(self, near: Side, far: Side) -> Sparse:
        """Return the matrix that gives a far side the tangential field of the near one."""
        (givers, on_near), (takers, on_far) = (self._traces(side.edges) for side in (near, far))
        signs = np.where(near.reversed == far.reversed, 1, -1)[:, None, None]
        blocks = signs * np.linalg.solve(far.in_step(on_far), near.in_step(on_near))
        return _blocks(blocks, takers, givers, self.space.edge_size, self.space.edge_size)


def _units_along_rod(space: VectorSpace) -> Array:
    """Return the usual size of each entry in a field of 1, so that the core's norms hold in any unit of length.

    An edge unknown is E times a length, and w is E alone. Round an axis both hold a length, and need no units.
    """
    length = np.median(space.domain.mesh.diameters(np.flatnonzero(~space.domain.in_pml)))
    return np.where(np.arange(space.size) < space.edge_size, length, 1.0)


def _blocks(blocks: Array, rows: Array, columns: Array, *shape: int) -> Sparse:
    """Return the matrix with (n, p, p) blocks in these (n, p) rows and columns, without their rounding."""
    data, rows, columns = (each.ravel() for each in np.broadcast_arrays(blocks, rows[:, :, None], columns[:, None]))
    used = np.abs(data) > _FILL_IN * np.abs(data).max(initial=0)
    return sparse.csr_array((data[used], (rows[used], columns[used])), shape=shape)
