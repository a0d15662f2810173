"""How fast the field varies in each region, which sets the size of its elements."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.hyperbolic import ShortWaves, short_waves
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.tails import is_patterned_core
from qmem._geometry.plane.thresholds import BASE_DENSITY, LEAST_INDEX, PEAK_INDEX
from qmem._physics.media import Medium

_OPAQUE = 0.7  # the Im n/abs(n) above which the field stays within a skin depth of the surface: about Re ε < 0
_SKIN = 8.0  # how many times a skin depth may shorten the elements along a surface; flat ones do the rest across it
_CAVITY_Q = 5e3  # the Q up to which the mesh moves a planar cavity's resonance by under 0.3% of its half width
_MOST_FOR_CAVITY = 2.0  # how many times finer its layers may be made, which keeps that up to a Q of 1e6
_PATTERNED_CORE = 1.6  # how many times finer such a core is made: its wave, and that wave's tails, cross many mirrors
_ERROR_POWER = 8  # at the default order, the error in k goes as the element size to this power
_OCTAVE_SLACK = 1e-9  # keeps rounding from losing a halving where the density is BASE_DENSITY times a power of 2


def count_halvings(density: float) -> int:
    """Return how many times a mesh of this density is quartered, after it has been made that much coarser."""
    return max(0, int(np.log2(density / BASE_DENSITY + _OCTAVE_SLACK)))


class _Fastest(NamedTuple):
    """The greatest abs(n)·k of a medium: over the whole band, and only where it is not opaque."""

    overall: float
    travelling: float


class Wavenumbers:
    """The fastest variation of the field in each region, over the band.

    The scattered field in a shape holds the bare stack's field too, with its sign changed. So a region counts the
    medium of its stratum beside its own.

    Attributes:
        lowest: The least abs(n)·k that any stratum asks for, which sets the size of the largest elements.
    """

    def __init__(self, region_map: RegionMap) -> None:
        self.region_map, self.scene = region_map, region_map.scene
        self._fastest = cache(self._find_fastest)
        self.lowest = min(self._fastest(-1, stratum).overall for stratum in range(len(self.scene.strata)))

    @cached_property
    def hyperbolic(self) -> dict[Region, ShortWaves]:
        return short_waves(self.region_map)

    def short(self, region: Region) -> ShortWaves | None:
        """Return the region's short waves, if it is hyperbolic."""
        return self.hyperbolic.get(Region(0, region.shape) if region.shape >= 0 else Region(region.stratum))

    def across_surface(self, region: Region) -> float:
        """Return abs(n)·k, which in a metal is about the inverse of the skin depth."""
        own, host = self._fastest(region.shape, region.stratum), self._fastest(-1, region.stratum)
        return max(own.overall, host.overall)

    def in_bulk(self, region: Region) -> float:
        """Return abs(n)·k without the waves that die out within a skin depth."""
        own, host = self._fastest(region.shape, region.stratum), self._fastest(-1, region.stratum)
        return max(own.travelling, host.travelling, self.lowest)

    def at_surface(self, region: Region) -> float:
        """Return what the elements follow along a surface. On a good conductor the field outside sets the pace."""
        return min(self.across_surface(region), _SKIN * self.in_bulk(region))

    def has_thin_skin(self, region: Region) -> bool:
        """Return whether the region's surfaces need flat elements, since the field dies out within a round one."""
        return self.across_surface(region) > self.at_surface(region)

    def largest_index(self, medium: Medium) -> Array:
        """Return the largest abs(n) in a medium that the mesh follows, at each of the scene's k."""
        return _followed_index(self._index(medium)).max(axis=1)

    def _index(self, medium: Medium, shape: int | None = None) -> Array:
        """Return n as (k, points) over a shape, by default over all that the medium fills."""
        pos = np.zeros(1, complex)
        if medium.graded:
            shapes = [i for i, fill in enumerate(self.scene.fills) if fill is medium and shape in (None, i)]
            pos = np.concatenate([self.region_map.probes(i) for i in shapes])
            medium.check_profile(self.scene.k[0], pos)
        return medium.index(self.scene.k[:, None], pos)

    def _find_fastest(self, shape: int, stratum: int) -> _Fastest:
        medium = self.region_map.medium(Region(stratum, shape))
        n = self._index(medium, shape)
        wavenumbers = _followed_index(n) * self.scene.k[:, None]
        opaque = medium.isotropic & (n.imag > _OPAQUE * np.abs(n))
        if stratum in self.scene.layer_indices or opaque.all():  # the layers and the mirrors of a planar cavity
            wavenumbers *= np.clip((self.scene.cutoff.q / _CAVITY_Q) ** (1 / _ERROR_POWER), 1, _MOST_FOR_CAVITY)
        if shape < 0 and is_patterned_core(self.scene, stratum):
            wavenumbers *= _PATTERNED_CORE
        floor = LEAST_INDEX * self.scene.k_max
        return _Fastest(
            overall=max(float(wavenumbers.max()), floor),
            travelling=max(float(np.where(opaque, 0, wavenumbers).max()), floor),
        )


def _followed_index(n: Array) -> Array:
    """Return abs(n), for (k, points), capped by its median over the band to leave out the top of a resonance."""
    usual = max(1, np.median(np.abs(n).max(axis=1)))
    return np.minimum(np.abs(n), PEAK_INDEX * usual)
