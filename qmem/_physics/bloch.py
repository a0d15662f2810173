"""The Bloch wavevector α, and the factors exp(iα·d) from one cell to the next: Vial et al., Eq. (9)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._physics.scene import Scene


@dataclass(frozen=True)
class Bloch:
    """How α depends on k: it is fixed, or else it is that of a plane wave at a fixed `angle` in degrees.

    On a lattice `alpha` is αx + iαy. A vector field also varies along the third coordinate, as exp(i·beta·t). At a
    fixed angle, `azimuth` shares the wavevector out between x and that coordinate.
    """

    alpha: complex = 0.0
    angle: float | None = None
    beta: float = 0.0
    azimuth: float = 0.0

    def alpha_at(self, scene: Scene, k: ArrayLike) -> Array:
        """Return α, which at a fixed angle is nk·sin θ·cos(azimuth) in the half space that the wave comes from."""
        return self._along(scene, k, self.alpha, self.azimuth)

    def beta_at(self, scene: Scene, k: ArrayLike) -> Array:
        """Return β, which at a fixed angle is nk·sin θ·sin(azimuth)."""
        return self._along(scene, k, self.beta, self.azimuth - 90)

    def phase(self, scene: Scene, k: ArrayLike) -> Array:
        """Return exp(iα·d) for each period d, and then β for a vector field, along a new last axis."""
        factors = scene.cell.bloch_factors(self.alpha_at(scene, k))
        return np.concatenate([factors, self.beta_at(scene, k)[..., None]], axis=-1) if scene.is_vector else factors

    def incident_stratum(self, scene: Scene) -> int:
        """Return the half space that the wave at a fixed angle comes from."""
        from scipy.special import cosdg

        return 0 if cosdg(self.angle) >= 0 else len(scene.strata) - 1

    def _along(self, scene: Scene, k: ArrayLike, fixed: complex, azimuth: float) -> Array:
        if self.angle is None:
            return np.full(np.shape(k), fixed)
        from scipy.special import cosdg, sindg

        medium = scene.strata[self.incident_stratum(scene)]
        return medium.index(k) * np.asarray(k) * (sindg(self.angle) * cosdg(azimuth))
