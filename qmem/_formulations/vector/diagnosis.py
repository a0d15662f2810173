"""How far a vector mode moves with the PML and with the mesh."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import Factor, Terms, collect
from qmem._formulations.plane.diagnosis import STEP, Diagnostics, Jumps, Stretching
from qmem._formulations.vector import weak_form
from qmem._formulations.vector.space import VectorSpace
from qmem._geometry.plane.curves import xy
from qmem._sparse import scale_rows
from qmem._triangle import gauss_rule

_DIFFERENCE = 1e-4  # of an element, for the field's derivative across the PML


def gram(space: VectorSpace, elements: Array) -> Sparse:
    """Return the matrix of ∫abs(E)² over the elements."""
    return _squares(space.electric(elements[:, None], space.rule[0]), space.quadrature(elements)[1])


class VectorDiagnostics(Diagnostics):
    """The jumps between elements are those of the tangential H and of the normal εE."""

    def __init__(self, space: VectorSpace) -> None:
        super().__init__(space.domain)
        self.space = space

    def energy(self, elements: Array) -> Sparse:
        return gram(self.space, elements)

    def stretching(self, axis: int | None, sides: tuple[str, ...], elements: Array) -> Stretching:
        space, scene = self.space, self.domain.scene
        more, less = (
            weak_form.assemble(space, elements, self.domain.frame.scaled(sides, np.exp(step))) for step in (STEP, -STEP)
        )
        change = {factor: (more[factor] - less[factor]) / (2 * STEP) for factor in more}
        if axis is None or (scene.is_revolved and axis == 1 and not len(scene.levels)):
            return Stretching(change)
        local, weights = gauss_rule(2 * space.order - 1)
        pos, jacobian, _, _ = space.metric(elements[:, None], local)
        rate = jacobian.inverse[..., axis]  # of the local coordinates, by the stretched one
        speed = np.linalg.norm(rate, axis=-1, keepdims=True)
        step = _DIFFERENCE * (rate / np.take_along_axis(rate, np.abs(rate).argmax(axis=-1)[..., None], -1)).real
        ahead, behind = (space.electric(elements[:, None], local + sign * step) for sign in (1, -1))
        slope = (speed / (2 * np.linalg.norm(step, axis=-1, keepdims=True)))[..., 0]
        volumes = weights * np.abs(jacobian.determinant) * space.girth(pos)
        index = self.indices(elements)[:, None]
        return Stretching(change, _squares(ahead - behind, volumes * slope**2), _squares(ahead, volumes * index**2))

    def jumps(self, adjoint: bool) -> list[Jumps]:
        mesh, (slots, t, normals) = self.domain.mesh, self.inner_edges()
        rows: list[tuple[Factor, Sparse]] = []
        sizes: list[tuple[Factor, Array]] = []
        for sign, side in ((1, slots[:, 0]), (-1, slots[:, 1])):
            where = mesh.along(side, t)
            pos, fields = mesh.position(*where), self.space.rows(*where)
            fields = fields.of_test_functions() if adjoint else fields
            normal = sign * (normals * np.sqrt(self.space.girth(pos))).ravel()
            for factor, tensor in weak_form.coefficients(self.domain, side // 3, pos).items():
                tensor = (np.swapaxes(tensor, -1, -2) if adjoint else tensor).reshape(-1, 3, 3)
                size = np.abs(tensor).max(axis=(1, 2))
                if factor.mass:
                    rows.append((factor, weak_form.pointwise(xy(normal)[:, None] @ tensor[:, :2]) @ fields.electric))
                    sizes.append((factor, size))
                else:
                    tangential = weak_form.pointwise(weak_form.cross_matrix(normal) @ tensor)
                    rows += [(factor.by_power(n), tangential @ curl) for n, curl in enumerate(fields[1:])]
                    sizes.append((factor, np.repeat(size, 3)))

        def of_kind(pairs: list[tuple[Factor, Sparse]], mass: bool) -> Terms:
            return collect(pair for pair in pairs if pair[0].mass == mass)

        return [Jumps(of_kind(rows, mass), of_kind(sizes, mass)) for mass in (False, True)]


def _squares(rows: Sparse, weights: Array) -> Sparse:
    """Return the matrix of Σ weight·abs(three components)² over the points."""
    return sparse.csr_array(rows.conj().T @ scale_rows(np.repeat(weights.ravel(), 3), rows))
