"""The dispersion function of a bare stack, whose zeros are its guided modes.

A wave u = exp(iαx)·exp(−iα∫τ dy)·φ(y) has, in each stratum,

    φ″ = κ²φ,    ξ_yy·κ² = (ξ_xx − τ²ξ_yy)·α² − k²χ,    τ = (ξ_xy + ξ_yx)/(2ξ_yy).

Across an interface φ and the flux f = ξ_yy·φ′ − iαgφ are continuous, where g = (ξ_xy − ξ_yx)/2. So the tilt τ of an
anisotropic layer moves no mode, and only the gyration g tells +x from −x.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY, Array
from qmem._physics.plane_waves import outgoing
from qmem._physics.scene import Scene
from qmem._physics.transfer import cross_layer


class Crossing(NamedTuple):
    """φ and its flux at an interface, both divided by exp(`growth`) so that nothing overflows."""

    phi: Array
    flux: Array
    growth: Array


class Strata:
    """A stack's coefficients at a list of points, each with a real k, for waves along `direction`: +1 or −1.

    A wave is given by its `excess`, the amount by which n² = (α/k)² lies above the `light_line`. Near cut-off that
    keeps the digits which n itself has lost.

    Attributes:
        across, along, tilt, gyration: (strata, points): ξ_yy, ξ_xx − τ²ξ_yy, τ and g.
        bulk: (strata, points), the n² at which κ = 0.
        light_line: (points,), the greatest Re n² of a half space, or 0 if that is more.
    """

    def __init__(self, scene: Scene, k: Array, direction: int = 1) -> None:
        self.scene, self.k, self.direction = scene, k, direction
        self.thickness = {index: top - bottom for index, (top, bottom) in scene.layers.items()}
        xi = np.array([medium.xi(k) for medium in scene.strata])
        self.across, self.gyration = xi[..., 1, 1], (xi[..., 0, 1] - xi[..., 1, 0]) / 2
        self.tilt = (xi[..., 0, 1] + xi[..., 1, 0]) / (2 * self.across)
        self.along = xi[..., 0, 0] - self.tilt**2 * self.across
        self.bulk = np.array([medium.chi(k) for medium in scene.strata]) / self.along
        half_spaces = [index for index in range(len(scene.strata)) if index not in self.thickness]
        self.light_line = self.bulk[half_spaces].real.max(axis=0, initial=0)

    def __getitem__(self, which: Array) -> "Strata":
        part = copy(self)
        for name in ("k", "across", "along", "tilt", "gyration", "bulk", "light_line"):
            setattr(part, name, getattr(self, name)[..., which])
        return part

    def index(self, excess: Array) -> Array:
        return np.sqrt(self.light_line + excess + 0j)

    def alpha(self, excess: Array) -> Array:
        return self.direction * self.k * self.index(excess)

    def kappa(self, excess: Array) -> Array:
        """Return κ as (strata, points), such that exp(−κy) decays or travels upwards."""
        return -1j * self.k * outgoing(self.along / self.across * (self.bulk - self.light_line - excess))

    def climb(self, alpha: Array, kappa: Array) -> Iterator[Crossing]:
        """Yield the field that fits the substrate, at each interface from the bottom up."""
        scene, one, zero = self.scene, np.ones(len(alpha), complex), np.zeros(len(alpha), complex)
        if scene.ground:
            phi, flux = (zero, one) if scene.is_dirichlet(scene.ground) else (one, zero)
        else:
            phi, flux = one, self.across[-1] * kappa[-1]
        growth = zero.real
        yield Crossing(phi, flux, growth)
        for index, thickness in reversed(self.thickness.items()):
            twist = 1j * alpha * self.gyration[index]
            phi, slope = cross_layer(phi, flux + twist * phi, kappa[index], self.across[index], thickness)
            flux = slope - twist * phi
            size = (np.abs(phi) + np.abs(flux) / self.k).clip(TINY)
            phi, flux, growth = phi / size, flux / size, growth + kappa[index].real * thickness + np.log(size)
            yield Crossing(phi, flux, growth)

    def mismatch(self, top: Crossing, kappa: Array) -> Array:
        """Return what a mode lacks at the top: the wave that rises into the superstrate, or what a wall forbids."""
        if self.scene.ceiling:
            return top.phi if self.scene.is_dirichlet(self.scene.ceiling) else top.flux
        return top.flux + self.across[0] * kappa[0] * top.phi

    def log_dispersion(self, alpha: Array, kappa: Array) -> Array:
        """Return ln F, where the dispersion function F is the `mismatch` of the field that fits the substrate."""
        *_, top = self.climb(alpha, kappa)
        value = self.mismatch(top, kappa)
        return np.log(np.abs(value).clip(TINY)) + top.growth + 1j * np.angle(value)
