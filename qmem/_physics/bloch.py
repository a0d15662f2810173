"""The Bloch wavevector α, and the factors exp(iα·d) from one cell to the next: Vial et al., Eq. (9)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._physics.scene import Scene


@dataclass(frozen=True)
class Bloch:
    """How α depends on k: it is fixed, or else it is that of a plane wave at a fixed `angle` in degrees.

    On a lattice `alpha` is αx + iαy.
    """

    alpha: complex = 0.0
    angle: float | None = None

    def alpha_at(self, scene: Scene, k: ArrayLike) -> Array:
        """Return α, which at a fixed angle is nk·sin θ in the half space that the wave comes from."""
        if self.angle is None:
            return np.full(np.shape(k), self.alpha)
        from scipy.special import cosdg, sindg

        medium = scene.strata[0 if cosdg(self.angle) >= 0 else -1]
        return medium.index(k) * np.asarray(k) * sindg(self.angle)

    def phase(self, scene: Scene, k: ArrayLike) -> Array:
        """Return exp(iα·d), for each period d along a new last axis."""
        return scene.cell.bloch_factors(self.alpha_at(scene, k))
