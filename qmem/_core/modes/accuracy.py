"""How far each eigenvalue is from the exact one."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array, column_dots, slices
from qmem._backends.toolkit import Toolkit
from qmem._core.formulation import Formulation, Wavevector, phase_at
from qmem._core.modes.spectrum import K_ROUNDING, Spectrum
from qmem._core.operator import Inverter, Operator
from qmem._core.terms import Terms, apply
from qmem._progress import progress

_UNSEEN = 1.5  # halving the elements at a singular corner removes only about two thirds of the error
_ECHO = 0.15  # an echo from the PML's end moves k by about d k/d ln s over 2·β·(the stretched thickness)
_CELL = 0.25  # in ln k, within which modes share a factorisation
_MESH_SCALE_CELL = 0.01  # in its place where the mesh has modes in the band, which make T⁻¹ change fast
_OFF_AXIS = 0.13j  # of a cell, which keeps its centre off the real axis and its sharp resonances
_MODES_AT_ONCE = 32


class _Fine(NamedTuple):
    inverter: Inverter
    terms: Terms
    transfer: Callable[[Array], Array]


class ErrorEstimator:
    """Relative errors in k: the step to the refined mesh, by second-order perturbation, plus the PML's echo.

    On the finer mesh a mode leaves the residual r = Tv, and its adjoint r† = Tᵀw̄. Then k² moves by wᴴTv − r†ᵀT⁻¹r.
    The residuals vary within the elements, so T⁻¹ at a nearby k serves: the middle of the mode's cell in a fixed grid
    of ln k. The finer mesh and its last factors are kept, so modes that are asked about one at a time share them.
    """

    def __init__(self, formulation: Formulation, toolkit: Toolkit) -> None:
        self._formulation, self._toolkit = formulation, toolkit
        self._known: dict[tuple[Wavevector, complex], float] = {}

    def __call__(self, modes: Spectrum) -> Array:
        return self.of_mesh(modes) + self.of_pml(modes)

    def of_pml(self, modes: Spectrum) -> Array:
        return np.where(modes.kind == "pml", 1.0, _ECHO) * modes.pml_error + K_ROUNDING

    def of_mesh(self, modes: Spectrum) -> Array:
        keys = [(modes.wavevector, k) for k in modes.k.tolist()]
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            with progress(1, "error estimate"):
                errors = self._measured(modes.take(np.array(new)))
            self._known.update(zip([keys[index] for index in new], errors.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def release(self) -> None:
        """Free the finer mesh's matrices and factors."""
        vars(self).pop("_fine", None)

    def _measured(self, modes: Spectrum) -> Array:
        k_min, k_max = self._formulation.band
        size = _MESH_SCALE_CELL if self._formulation.has_mesh_scale_modes else _CELL
        moving, middle = np.flatnonzero(modes.k != 0), np.sqrt(k_min * k_max)
        cells = np.round(np.log(modes.k[moving] / middle) / size)
        errors = np.zeros(len(modes))
        for cell in np.unique(cells):
            centre, members = middle * np.exp(size * (cell + _OFF_AXIS)), moving[cells == cell]
            for part in slices(len(members), _MODES_AT_ONCE):
                group = modes.take(members[part])
                errors[members[part]] = _UNSEEN * np.abs(self._steps(group, centre) / (2 * group.k**2))
        return errors

    def _steps(self, modes: Spectrum, centre: complex) -> Array:
        """Return the change of each k²."""
        inverter, terms, transfer = self._fine
        operator, k = inverter.operator, modes.k
        bloch_factor = self._formulation.bloch_factor(modes.wavevector)
        factors = inverter(operator.coefficients(centre, phase_at(bloch_factor, centre)))
        v = transfer(modes.v)
        phase, constraints = phase_at(bloch_factor, k), operator.constraints
        residual = apply(terms, k, v, phase)
        if modes.w_bar is modes.v:
            w_bar, adjoint_residual = v, residual
        else:
            w_bar = transfer(modes.w_bar)
            adjoint_residual = apply({factor: matrix.T for factor, matrix in terms.items()}, k, w_bar, phase)
        correction = factors.solve(constraints.restrict(residual, constraints.backwards(phase)))
        return column_dots(w_bar, residual) - column_dots(constraints.restrict(adjoint_residual, phase), correction)

    @cached_property
    def _fine(self) -> _Fine:
        fine, transfer = self._formulation.refined()
        terms = fine.terms()
        return _Fine(Inverter(Operator(fine, terms, self._toolkit)), terms, transfer)
