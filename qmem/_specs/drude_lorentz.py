"""The Drude–Lorentz model of dispersion."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._specs.base import Spec
from qmem._specs.numbers import NotNegative, Ordered, PositiveOrImaginary, Real
from qmem._tables.oscillators import loss_ratio


class Pole(Spec):
    """One oscillator, ωp²/(ω₀² − ω² − iγω), with all three rates in rad/s.

    `omega_0=0` gives a Drude term. A negative `gamma` is gain. An imaginary `omega_p` gives a term of negative
    strength, which reshapes the line of another. That is gain only where the others' loss does not outweigh it.
    """

    omega_p: PositiveOrImaginary
    gamma: Real
    omega_0: NotNegative = 0.0


class DrudeLorentz(Spec):
    """A permittivity or permeability ε∞ + Σ ωp²/(ω₀² − ω² − iγω)."""

    type: Literal["DrudeLorentz"] = "DrudeLorentz"
    eps_inf: Real = 1.0
    poles: Annotated[tuple[Pole, ...], Ordered] = ()

    def _at(self, omega: ArrayLike) -> Array:
        """Return the model at real or complex angular frequencies, in rad/s."""
        w = np.asarray(omega, dtype=complex)
        total = np.full(w.shape, self.eps_inf, dtype=complex)
        for pole in self.poles:
            total += pole.omega_p**2 / (pole.omega_0**2 - w * (w + 1j * pole.gamma))
        return total

    def _has_gain(self) -> bool:
        if any(pole.gamma < 0 or (pole.gamma == 0 and pole.omega_p.imag) for pole in self.poles):
            return True
        rates = np.array([(pole.omega_0**2, pole.gamma) for pole in self.poles])
        return loss_ratio(rates, np.array([(pole.omega_p**2).real for pole in self.poles])) < 1
