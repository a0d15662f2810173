"""The short waves of hyperbolic media.

Where the principal values a and b of ξ have opposite signs, waves with a·p² + b·q² ≈ 0 travel however short they are.
In the coordinates x/√abs(a) and y/√abs(b) they run at 45° with one wavenumber K along both, and only loss bounds K:
they decay as exp(−δ·K·path), where δ = abs(sin arg √(−a/b)). Those that cross a body resonate in it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._physics.media import Medium

_HYPERBOLIC = 0.5  # the δ above which the waves die within a wavelength of their own, as in a metal
_NEPERS = 3.0  # a wave that loses more along a body does not resonate in it
_LONGEST_PATH = 10.0  # in widths of the body: in a longer one the waves still matter near its ends
_REACH = 4.0  # the p·distance beyond which a shape's near field does not excite a layer's waves
_UNDERSAMPLING = 2.2  # short waves need only stay in step over their path, so they get fewer elements than others
_MOST_SQUARE_RADIANS = 1e3  # the most Σ p·q·area that is meshed: about 30,000 unknowns at the default resolution
_PROBE_STRIDE = 40  # a graded shape's ξ is taken at one in so many of its probe points
_EXCITED_MARGIN = 0.5  # wavelengths by which the excited part of a layer is taken to be wider than the shapes
_LEAST_LOSS = 1e-6  # a floor on δ, which keeps K finite in a lossless medium
_TINY = 1e-30  # keeps a principal value from being zero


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


class _Body(NamedTuple):
    """A shape or a layer, with its first principal axis, and the (k, 2) wavenumbers p and q that it asks for."""

    axis: complex
    wavenumbers: Array
    area: float


def short_waves(region_map: RegionMap) -> dict[Region, ShortWaves]:
    """Return the waves of each hyperbolic shape, under Region(0, shape), and of each such layer that a shape excites.

    If to follow them all would cost too much, all their wavenumbers are scaled down alike.
    """
    scene, bodies = region_map.scene, {}
    for shape, fill in enumerate(scene.fills):
        if isinstance(fill, Medium) and not fill.isotropic:
            bodies[Region(0, shape)] = _shape_body(region_map, shape, fill)
    for stratum in scene.layer_indices:
        if region_map.outlines and not scene.strata[stratum].isotropic:
            bodies[Region(stratum)] = _layer_body(region_map, stratum)
    bodies = {region: body for region, body in bodies.items() if body.wavenumbers.any()}
    if not bodies:
        return {}
    cost = sum(body.wavenumbers.max(axis=0).prod() * body.area for body in bodies.values())
    affordable = min(1.0, np.sqrt(_MOST_SQUARE_RADIANS / cost))
    waves = {}
    for region, body in bodies.items():
        greatest = body.wavenumbers.max(axis=0)
        shortfall = (body.wavenumbers / greatest).max(axis=1) / affordable
        waves[region] = ShortWaves(body.axis, tuple(affordable * greatest), shortfall)
    return waves


def _shape_body(region_map: RegionMap, shape: int, medium: Medium) -> _Body:
    outline = region_map.outlines[shape]
    pos = region_map.probes(shape)[::_PROBE_STRIDE] if medium.graded else np.zeros(1, complex)
    axis, wavenumbers = _surviving(medium.xi(region_map.scene.k[:, None], pos), outline.points)
    return _Body(axis, wavenumbers, outline.area)


def _layer_body(region_map: RegionMap, stratum: int) -> _Body:
    """Return the part of a layer beside the shapes, with only those waves that the nearest shape's field excites."""
    scene = region_map.scene
    top, bottom = scene.layers[stratum]
    left, right, low, high = np.transpose([outline.bounds for outline in region_map.outlines])
    width = scene.period or right.max() - left.min() + _EXCITED_MARGIN * scene.band[0]
    corners = np.add.outer([0, width], [1j * bottom, 1j * top]).ravel()
    axis, wavenumbers = _surviving(scene.strata[stratum].xi(scene.k[:, None]), corners)
    distance = max(np.maximum(low - top, bottom - high).min(), 0)
    along = np.abs(wavenumbers * [axis.real, axis.imag]).max(axis=1, keepdims=True)
    return _Body(axis, wavenumbers / np.maximum(1, along * distance / _REACH), width * (top - bottom))


def _surviving(xi: Array, pos: Array) -> tuple[complex, Array]:
    """Return the first principal axis, and the (k, 2) wavenumbers to mesh for along both axes.

    ξ is given as (k, probes, 2, 2), and the points outline the body. The shortest wave that survives the path through
    it has K = nepers/(δ·path), and so p = K/√abs(a) and q = K/√abs(b).
    """
    xi = (xi + np.swapaxes(xi, -1, -2)) / 2
    least_definite = xi.real.reshape(-1, 2, 2)[np.linalg.det(xi.real).argmin()]
    axes = np.linalg.eigh(least_definite).eigenvectors
    axis = complex(*axes[:, 0])
    principal = np.einsum("ia,...ij,ja->...a", axes, xi, axes) + _TINY
    delta = np.abs(np.sin(np.angle(-principal[..., 0] / principal[..., 1]) / 2))
    scales = np.sqrt(np.abs(principal))
    spans = np.array([np.ptp((pos / axis).real), np.ptp((pos / axis).imag)]) / scales
    path = np.minimum(spans.max(axis=-1), _LONGEST_PATH * spans.min(axis=-1))
    shortest = np.where(delta < _HYPERBOLIC, _NEPERS / (delta.clip(_LEAST_LOSS) * path), 0)
    return axis, (shortest[..., None] / scales).max(axis=1) / _UNDERSAMPLING
