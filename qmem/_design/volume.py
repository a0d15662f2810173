"""The mode area that a source sees."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._modes.spectrum import Spectrum
from qmem._response.emitters import Emitters
from qmem._solve.solution import chunks

if TYPE_CHECKING:
    from qmem._api.modes import Mode

_POINTS = 100_000  # that are located and evaluated at a time


def mode_volume(mode: "Mode", x: ArrayLike, y: ArrayLike, dipole: str) -> xr.DataArray:
    """Return V: 1/(χ·v·conj w) for a line current, and k²ξ over the two fields' fluxes across an in-plane dipole.

    In TM the second is 1/(εE²), with E along the dipole. The mode's share of the relative LDOS at its own wavelength
    is (4Q/k²)·Re 1/(χV) for the first, and (8Q/k²)·Re ξ/V for the second. V is infinite in a conductor.
    """
    arguments.choice("dipole", dipole, "x", "y", "z")
    engine, spectrum = mode.simulation._engine, mode._one._spectrum
    if mode.k == 0:
        raise ArgumentError("The mode at k = 0 is a constant that the PML's ends allow, and has no area. Use another.")
    points = Axes(engine.scene.unit, x=x, y=y)
    engine.budget.require(80.0 * len(points), "These mode areas", "Ask for fewer points.")
    pos, values = points["x"] + 1j * points["y"], np.full(len(points), np.inf, dtype=complex)
    for rows in chunks(np.arange(len(pos)), _POINTS):
        top, bottom = _fraction(Emitters(engine.domain, pos[rows]), spectrum, dipole)
        seen = np.abs(bottom) > 1e-290
        values[rows[seen]] = top[seen] / bottom[seen]
    return label(values, [points], "volume", units=f"{engine.scene.unit}^2", long_name="mode area", dipole=dipole)


def _fraction(sources: Emitters, mode: Spectrum, dipole: str) -> tuple[Array, Array]:
    """Return V's numerator and denominator."""
    v, y = mode.v[:, 0], mode.y[:, 0]
    if dipole == "z":
        return np.ones(len(sources.pos)), sources.chi(mode.k)[:, 0] * (sources.values @ v) * (sources.values @ y)
    across, xi = int(dipole == "x"), sources.xi(mode.k)[:, 0]
    flux_v = sum(xi[:, across, i] * (rows @ v) for i, rows in enumerate(sources.gradients))
    flux_y = sum(xi[:, i, across] * (rows @ y) for i, rows in enumerate(sources.gradients))
    return mode.k**2 * xi[:, across, across], np.multiply(flux_v, flux_y)
