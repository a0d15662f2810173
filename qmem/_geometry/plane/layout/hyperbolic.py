"""The short waves of hyperbolic media.

Where the principal values a and b of ξ have opposite signs, waves with a·p² + b·q² ≈ 0 travel however short they are.
In the coordinates x/√abs(a) and y/√abs(b) they run at 45° with one wavenumber K along both, and only loss bounds K:
they decay as exp(−δ·K·path), where δ = abs(sin arg √(−a/b)). Those that cross a body resonate in it.
"""

from dataclasses import dataclass

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.region_map import Region, RegionMap

_HYPERBOLIC = 0.5  # the δ above which the waves die within a wavelength of their own, as in a metal
_NEPERS = 3.0  # a wave that loses more along a body does not resonate in it
_LONGEST_PATH = 10.0  # in widths of the body: in a longer one the waves still matter near its ends
_REACH = 4.0  # the p·distance beyond which a shape's near field does not excite a layer's waves
_UNDERSAMPLING = 2.2  # short waves need only stay in step over their path, so they get fewer elements than others
_MOST_SQUARE_RADIANS = 1e3  # Σ p·q·area that is meshed: about 30,000 unknowns at the default resolution


@dataclass(frozen=True)
class ShortWaves:
    """What a mesh has to follow in one hyperbolic body.

    Attributes:
        axis: The direction of the first principal axis, as a complex number of modulus 1.
        meshed: The wavenumbers along the two axes that the elements are sized for.
        shortfall: At each of the scene's k, how many times finer the elements would have to be; 0 if not hyperbolic.
    """

    axis: complex
    meshed: tuple[float, float]
    shortfall: Array

    def phase(self, step: Array) -> Array:
        """Return the most that the waves' phase advances along each step, a complex number."""
        step = step / self.axis
        return np.hypot(self.meshed[0] * step.real, self.meshed[1] * step.imag)


def short_waves(region_map: RegionMap) -> dict[Region, ShortWaves]:
    """Return those of each hyperbolic shape, under Region(0, shape), and of each such layer that a shape excites."""
    scene, wanted = region_map.scene, {}
    for shape, (fill, line) in enumerate(zip(scene.fills, region_map.outlines, strict=True)):
        if not getattr(fill, "isotropic", True):
            medium = region_map.medium(Region(0, shape))
            pos = region_map.probes(shape)[::40] if medium.graded else np.zeros(1, complex)
            wanted[Region(0, shape)] = *_surviving(medium.xi(scene.k[:, None], pos), line.points), line.area
    levels = [*scene.levels, 0.0]
    for stratum in range(1, len(scene.strata) - (scene.ground is None)) if region_map.outlines else ():
        if not scene.strata[stratum].isotropic:
            top, bottom = levels[stratum - 1 : stratum + 1]
            left, right, low, high = np.transpose([line.bounds for line in region_map.outlines])
            width = scene.period or right.max() - left.min() + scene.band[0] / 2
            corners = np.add.outer([0, width], [1j * bottom, 1j * top]).ravel()
            axis, waves = _surviving(scene.strata[stratum].xi(scene.k[:, None]), corners)
            distance = max(np.maximum(low - top, bottom - high).min(), 0)
            along = np.abs(waves * [axis.real, axis.imag]).max(axis=1, keepdims=True)
            wanted[Region(stratum)] = axis, waves / np.maximum(1, along * distance / _REACH), width * (top - bottom)
    wanted = {region: found for region, found in wanted.items() if found[1].any()}
    cost = sum(waves.max(axis=0).prod() * area for _, waves, area in wanted.values())
    share = min(1.0, np.sqrt(_MOST_SQUARE_RADIANS / cost)) if wanted else 1.0
    return {
        region: ShortWaves(axis, tuple(share * waves.max(axis=0)), (waves / waves.max(axis=0)).max(axis=1) / share)
        for region, (axis, waves, _) in wanted.items()
    }


def _surviving(xi: Array, outline: Array) -> tuple[complex, Array]:
    """Return the first axis, and (k, 2) wavenumbers to mesh for along both, from ξ as (k, points, 2, 2)."""
    xi = (xi + np.swapaxes(xi, -1, -2)) / 2
    least_definite = xi.real.reshape(-1, 2, 2)[np.linalg.det(xi.real).argmin()]
    axes = np.linalg.eigh(least_definite)[1]
    axis = complex(*axes[:, 0])
    principal = np.einsum("ia,...ij,ja->...a", axes, xi, axes) + 1e-30
    loss = np.abs(np.sin(np.angle(-principal[..., 0] / principal[..., 1]) / 2))
    scales = np.sqrt(np.abs(principal))
    spans = np.array([np.ptp((outline / axis).real), np.ptp((outline / axis).imag)]) / scales
    path = np.minimum(spans.max(axis=-1), _LONGEST_PATH * spans.min(axis=-1))
    shortest = np.where(loss < _HYPERBOLIC, _NEPERS / (loss.clip(1e-6) * path), 0)
    return axis, (shortest[..., None] / scales).max(axis=1) / _UNDERSAMPLING
