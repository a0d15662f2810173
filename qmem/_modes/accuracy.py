"""How far each eigenvalue is from the exact one."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.terms import Terms, apply
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.refine import quarter
from qmem._geometry.plane.mesh.triangulation import lattice
from qmem._modes.spectrum import Spectrum
from qmem._operator.operator import Bloch, Inverter, Operator

_UNSEEN = 1.5  # halving the elements at a singular corner removes only about two thirds of the error
_ECHO = 0.15  # an echo from the PML's end moves k by about d k/d ln s over 2·β·(the stretched thickness)
_CELL = 0.25  # in ln k, within which modes share a factorisation
_PLASMONIC_CELL = 0.01  # where ξ is dispersive, short plasmons make T⁻¹ change fast on the scale of the elements too
_MODES_AT_ONCE = 32


class ErrorEstimator:
    """Relative errors in k: the step to the quartered mesh, by second-order perturbation, plus the PML's echo.

    On the finer mesh a mode leaves a residual r, and its adjoint r†. Then k² moves by r†·T⁻¹·r. The residuals vary
    within the elements, so T⁻¹ at a nearby k serves: the middle of the mode's cell in a fixed grid of ln k. The finer
    mesh and its last factors are kept, so modes that are asked about one at a time share them.
    """

    def __init__(self, operator: Operator, budget: Budget) -> None:
        self._coarse, self._budget = operator.domain, budget
        self._known: dict[tuple[Bloch, complex], float] = {}

    def __call__(self, modes: Spectrum) -> Array:
        return self.of_mesh(modes) + self.of_pml(modes)

    def of_pml(self, modes: Spectrum) -> Array:
        return np.where(modes.kind == "pml", 1.0, _ECHO) * modes.pml_error + 1e-15

    def of_mesh(self, modes: Spectrum) -> Array:
        keys = [(modes.bloch, k) for k in modes.k.tolist()]
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            errors = self._measured(modes.take(np.array(new)))
            self._known.update(zip([keys[index] for index in new], errors.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def _measured(self, modes: Spectrum) -> Array:
        scene, errors = self._coarse.scene, np.zeros(len(modes))
        size = _PLASMONIC_CELL if any(medium.has_dispersive_xi for medium in scene.media) else _CELL
        moving, middle = np.flatnonzero(modes.k != 0), np.sqrt(scene.k_min * scene.k_max)
        cells = np.round(np.log(modes.k[moving] / middle) / size)
        for cell in np.unique(cells):
            centre, members = middle * np.exp(size * (cell + 0.13j)), moving[cells == cell]
            for start in range(0, len(members), _MODES_AT_ONCE):
                group = members[start : start + _MODES_AT_ONCE]
                errors[group] = _UNSEEN * np.abs(self._steps(modes.take(group), centre) / (2 * modes.k[group] ** 2))
        return errors

    def _steps(self, modes: Spectrum, centre: complex) -> Array:
        """Return the change of each k²."""
        inverter, terms, _ = self._fine
        fine, k = inverter.operator, modes.k
        factors = inverter(fine.coefficients(centre, modes.bloch.phase(fine.scene, centre)))
        phase, v = modes.bloch.phase(fine.scene, k), self._on_fine_mesh(modes.v)
        y, loads = v if modes.y is modes.v else self._on_fine_mesh(modes.y), apply(terms, k, v)
        adjoint_loads = loads if y is v else apply({factor: matrix.T for factor, matrix in terms.items()}, k, y)
        correction = factors.solve(fine.boundaries.restrict(loads, 1 / phase))
        adjoint = fine.boundaries.restrict(adjoint_loads, phase)
        return np.einsum("ij,ij->j", y, loads) - np.einsum("ij,ij->j", adjoint, correction)

    def _on_fine_mesh(self, vectors: Array) -> Array:
        inverter, _, to_nodes = self._fine
        domain = inverter.operator.domain
        return domain.interpolate((to_nodes @ vectors).reshape(len(domain.mesh), -1, vectors.shape[1]))

    @cached_property
    def _fine(self) -> tuple[Inverter, Terms, Sparse]:
        """The quartered mesh's inverter and terms, and the values of a coarse field at its elements' nodes."""
        coarse = self._coarse
        self._budget.require_quartered(len(coarse.mesh), coarse.order)
        mesh, parents, corners = quarter(coarse.mesh)
        fine = Operator(Domain(coarse.region_map, coarse.frame, mesh, coarse.regions, coarse.order, coarse.toolkit))
        nodes = lattice(coarse.order)
        return (
            Inverter(fine),
            fine.terms,
            coarse.values(parents[:, None], np.c_[1 - nodes.sum(axis=1), nodes] @ corners),
        )
