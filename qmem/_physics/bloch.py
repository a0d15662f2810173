"""A grating's Bloch wavenumber α, and the factor exp(iαd) from one cell to the next: Vial et al., Eq. (9)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._physics.scene import Scene

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Bloch:
    """How α depends on k: it is fixed, or else it is that of a plane wave at a fixed `angle` in degrees."""

    alpha: float = 0.0
    angle: float | None = None

    def alpha_at(self, scene: Scene, k: ArrayLike) -> Array:
        """Return α, which at a fixed angle is nk·sin θ in the half space that the wave comes from."""
        if self.angle is None:
            return np.full(np.shape(k), self.alpha)
        from scipy.special import cosdg, sindg

        medium = scene.strata[0 if cosdg(self.angle) >= 0 else -1]
        return medium.index(k) * np.asarray(k) * sindg(self.angle)

    def phase(self, scene: Scene, k: ArrayLike) -> Array:
        """Return exp(iαd)."""
        alpha = self.alpha_at(scene, k)
        return bloch_factor(scene, alpha) if self.angle is None else np.exp(1j * alpha * (scene.period or 0.0))


def bloch_factor(scene: Scene, alpha: Array) -> Array:
    """Return exp(iαd) for real α, exactly real at the centre and the edge of the zone."""
    phase = np.exp(1j * alpha * (scene.period or 0.0))
    return np.where(np.abs(phase.imag) < _ROUNDING, np.sign(phase.real), phase)
