"""The mode area that a source sees."""

import numpy as np

from qmem._arrays import Array, chunks
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.mode_set import ModeSet
from qmem._formulations.scalar.emitters import ACROSS, Emitters
from qmem._formulations.scalar.weak_form import conormal, normal_flux_rows
from qmem._geometry.plane.domain import POINTS_AT_ONCE
from qmem._geometry.plane.tensors import transposed

_NO_FIELD = 1e-290  # a smaller denominator would overflow


def mode_area(mode: ModeSet, pos: Array, dipole: str) -> Array:
    """Return one mode's V: 1/(χ·v·w̄) for a line current, and k²ξ over the two fields' fluxes across an in-plane dipole.

    In TM the second is 1/(εE²), with E along the dipole. The mode's share of the relative LDOS at its own wavelength
    is (4Q/k²)·Re 1/(χV) for the first, and (8Q/k²)·Re ξ/V for the second. V is infinite in a conductor.
    """
    values = np.full(len(pos), np.inf, dtype=complex)
    for rows in chunks(np.arange(len(pos)), POINTS_AT_ONCE):
        numerator, denominator = _fraction(Emitters(mode.engine.domain, pos[rows]), mode.spectrum, dipole)
        seen = np.abs(denominator) > _NO_FIELD
        values[rows[seen]] = numerator[seen] / denominator[seen]
    return values


def _fraction(sources: Emitters, mode: Spectrum, dipole: str) -> tuple[Array, Array]:
    v, w_bar = mode.v[:, 0], mode.w_bar[:, 0]
    if dipole == "z":
        return np.ones(len(sources.pos)), sources.chi(mode.k)[:, 0] * (sources.values @ v) * (sources.values @ w_bar)
    across, xi = ACROSS[dipole], sources.xi(mode.k)[:, 0]
    flux = normal_flux_rows(xi, across, sources.gradients) @ v
    adjoint_flux = normal_flux_rows(transposed(xi), across, sources.gradients) @ w_bar
    return mode.k**2 * (conormal(xi, across) @ (across.real, across.imag)), flux * adjoint_flux
