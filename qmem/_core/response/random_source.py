"""A random source that drives every mode, and so shows how near a solve is to a resonance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.operator import Inverter, Operator
from qmem._core.response.subspace import combined, white_noise
from qmem._core.thresholds import HIGH_GAIN
from qmem._progress import progress

_DAMPING = 0.3  # Im k² over Re k² in the damped operator T₀


class HighGain(NamedTuple):
    """A point at which a solver has found the random source much magnified."""

    gain: float
    k: float
    phase: Array


class RandomSource:
    """The loss term of a strongly damped T₀ times white noise. The norm of its field, the gain, is about 1 for T₀.

    Attributes:
        typical, damped: The operator's coefficients in the middle of the band, and those of T₀.
        reports: Where solvers have met a high gain.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        k_min, k_max = operator.formulation.band
        self.typical = operator.coefficients(np.sqrt(k_min * k_max), operator.formulation.typical_phase)
        self.damped = self.typical * np.array([1 + 1j * _DAMPING if f.mass else 1 for f, _ in operator.parts])
        self.reports: list[HighGain] = []

    @cached_property
    def physical(self) -> Array:
        """Which unknowns lie outside the PML."""
        return self.operator.constraints.support.T @ self.operator.formulation.physical().astype(float) > 0

    @cached_property
    def load(self) -> Array:
        noise = white_noise(np.random.default_rng(2), self.operator.size, 1) * self.physical[:, None]
        if self.operator.formulation.has_null_space:
            with progress(1, "first factorisation"):
                noise = self._smoothed(noise)
        return self._times(self.damped - self.typical, noise)

    def _smoothed(self, noise: Array) -> Array:
        """Return the noise with the modes round the band as strong as before, and all the rest of norm 1.

        T₀⁻¹ damps noise that varies fast, but passes the whole null space. T₀⁻¹K takes that away, and T₀⁻¹k²M the rest.
        """
        is_mass = np.array([factor.mass for factor, _ in self.operator.parts])
        factors, smooth = Inverter(self.operator)(self.damped), noise
        for coefficients in (self.damped * ~is_mass, _DAMPING * self.damped * is_mass):
            smooth = factors.solve(self._times(coefficients, smooth))
        return _DAMPING * smooth + noise / np.linalg.norm(noise)

    def _times(self, coefficients: Array, vectors: Array) -> Array:
        return combined(list(self.operator.parts.values()), coefficients, vectors)

    def report(self, gain: Array, k: Array, phase: Array) -> None:
        high = gain > HIGH_GAIN
        self.reports += map(HighGain, gain[high].tolist(), k[high].tolist(), phase[high])
