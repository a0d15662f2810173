"""How far a scalar mode moves with the PML and with the mesh."""

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.terms import MASS, ONE, collect
from qmem._formulations.plane.diagnosis import STEP, Diagnostics, Jumps, Stretching
from qmem._formulations.scalar import weak_form
from qmem._geometry.plane.tensors import Jacobian, transposed


class ScalarDiagnostics(Diagnostics):
    """The jumps between elements are those of the normal flux."""

    def energy(self, elements: Array) -> Sparse:
        unit = np.broadcast_to(np.eye(2, dtype=complex), (len(elements), len(self.domain.space.quadrature[1]), 2, 2))
        return weak_form.assemble(self.domain, elements, {ONE: unit})[ONE]

    def stretching(self, axis: int | None, sides: tuple[str, ...], elements: Array) -> Stretching:
        domain, frame, scene = self.domain, self.domain.frame, self.domain.scene
        more, less = (
            weak_form.stretched_coefficients(domain, elements, frame.scaled(sides, np.exp(step)))
            for step in (STEP, -STEP)
        )
        change = weak_form.assemble(domain, elements, {f: (more[f] - less[f]) / (2 * STEP) for f in more})
        if axis is None or (axis == 1 and not len(scene.levels) and scene.period is None):
            return Stretching(change)
        moduli = Jacobian(*map(np.abs, domain.jacobian(elements)[1]))
        normal_part = weak_form.pull_back(np.diag(np.eye(2)[axis]), moduli)
        mass = weak_form.pull_back_scalar(self.indices(elements)[:, None] ** 2, moduli)
        forms = weak_form.assemble(domain, elements, {ONE: normal_part + 0j, MASS: mass + 0j})
        return Stretching(change, forms[ONE], forms[MASS])

    def jumps(self, adjoint: bool) -> list[Jumps]:
        domain, mesh, (slots, t, normals) = self.domain, self.domain.mesh, self.inner_edges()
        rows, sizes = [], []
        for sign, side in ((1, slots[:, 0]), (-1, slots[:, 1])):
            where = mesh.along(side, t)
            gradients = domain.gradients(*where)
            for factor, xi in weak_form.coefficients(domain, side // 3, mesh.position(*where)).items():
                if not factor.mass:
                    flux = weak_form.normal_flux_rows(transposed(xi) if adjoint else xi, sign * normals, gradients)
                    rows.append((factor, flux))
                    sizes.append((factor, np.abs(xi).max(axis=(-1, -2)).ravel()))
        return [Jumps(collect(rows), collect(sizes))]
