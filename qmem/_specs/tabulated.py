"""Measured optical constants."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._specs.base import Spec
from qmem._specs.numbers import Ordered, Positive, Real
from qmem._specs.units import Unit, light_speed


class Tabulated(Spec):
    """A permittivity (n + ik)² from a table over vacuum wavelength."""

    type: Literal["Tabulated"] = "Tabulated"
    wavelength: Annotated[tuple[Positive, ...], Ordered]
    n: Annotated[tuple[Real, ...], Ordered]
    k: Annotated[tuple[Real, ...], Ordered]
    unit: Unit

    def _at(self, omega: ArrayLike) -> Array:
        """Return ε at real angular frequencies, in rad/s."""
        wavelength = 2 * np.pi * light_speed(self.unit) / np.asarray(omega)
        return np.interp(wavelength, self.wavelength, np.array(self.n) + 1j * np.array(self.k)) ** 2

    def _has_gain(self) -> bool:
        return min(self.k) < 0
