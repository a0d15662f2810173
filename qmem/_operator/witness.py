"""A random source that drives every mode, and so shows how near a solve is to a resonance."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._core.subspace import combined, white_noise
from qmem._operator.operator import Operator

_DAMPING = 0.3  # Im k² over Re k² in the damped operator T₀
_HIGH_GAIN = 1e2  # which a pole gives from about 1e-3·k away


class Witness:
    """The loss term of a strongly damped T₀ times white noise. The norm of its field, the gain, is about 1 for T₀.

    Attributes:
        suspects: The gain, k and Bloch factor of the points at which a solver has met a high gain.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator, scene = operator, operator.scene
        self.typical = operator.coefficients(np.sqrt(scene.k_min * scene.k_max), 1.0)
        self.damped = self.typical * np.array([1 + 1j * _DAMPING * factor.mass for factor, _ in operator.parts])
        self.suspects: list[tuple[float, float, complex]] = []

    @cached_property
    def observed(self) -> Array:
        """Which unknowns lie outside the PML."""
        return self.operator.touching(np.flatnonzero(~self.operator.domain.in_pml))

    @cached_property
    def load(self) -> Array:
        noise = white_noise(np.random.default_rng(2), self.operator.size, 1) * self.observed[:, None]
        return combined(list(self.operator.parts.values()), self.damped - self.typical, noise)

    def report(self, gain: Array, k: Array, phase: Array) -> None:
        high = gain > _HIGH_GAIN
        self.suspects += zip(gain[high].tolist(), k[high].tolist(), phase[high].tolist(), strict=True)
