"""Line sources: the Green function and the local density of states."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import j1

from qmem._arrays import Array, Sparse
from qmem._geometry.plane.domain import Domain, scaled
from qmem._response.clearance import Clearance
from qmem._solve.solution import Solver

_RINGS, _SPOKES = 5, 18


class Emitters:
    """Sources at points. Each emits alone."""

    def __init__(self, domain: Domain, pos: Array) -> None:
        self.domain = domain
        self.elements, self.local, self.shift = domain.locate(pos)
        self.pos = pos - self.shift

    @cached_property
    def values(self) -> Sparse:
        return self.domain.values(self.elements, self.local)

    @cached_property
    def gradients(self) -> tuple[Sparse, Sparse]:
        return self.domain.gradients(self.elements, self.local)

    def green(self, solver: Solver, pos: Array, k: Array, alpha: Array) -> Array:
        """Return (points, len(k)) for a single source."""
        seen = Emitters(self.domain, pos)
        phase = np.exp(1j * np.outer(seen.shift - self.shift, alpha))
        return -solver.columns(k, alpha, seen.values, self.values) * phase

    def ldos(self, solver: Solver, k: Array, alpha: Array, dipole: str) -> Array:
        """Return (points, len(k))."""
        parts = (
            solver.diagonal(k, alpha, left, right, weight).imag for weight, left, right in self.couplings(k, dipole)
        )
        return sum(parts, np.zeros((len(self.pos), len(k))))

    def couplings(self, k: Array, dipole: str) -> Iterator[tuple[Array, Sparse, Sparse]]:
        """Yield weights and rows such that the LDOS is Im Σ weight·(left·T⁻¹·rightᵀ).

        An in-plane dipole sees the flux ξ∇u across its own direction. In vacuum the sum would be 1/4 for a line
        current and k²/8 for a dipole.
        """
        if dipole == "z":
            yield np.full((1, len(k)), 4.0), self.values, self.values
            return
        across, xi = int(dipole == "x"), self.xi(k)
        rows, radii, weights = self._discs
        wavenumber = k * np.sqrt(np.abs(self.chi(k) / np.where(xi[..., 0, 0] == 0, 1, xi[..., 0, 0])))
        gain = np.ones(wavenumber.shape)
        if (spread := radii.any(axis=1)).any():
            phase = (wavenumber[spread, :, None] * radii[spread, None]).clip(1e-30)
            gain[spread] = 2 * j1(phase) / phase @ weights
        for i in (0, 1):
            for j in (0, 1):
                weight = 8 / k**2 * xi[..., across, i] * xi[..., j, across] / gain**2
                if weight.any():
                    yield weight, rows[i], rows[j]

    @cached_property
    def clearance(self) -> Clearance:
        return Clearance(self.domain)

    @cached_property
    def _discs(self) -> tuple[list[Sparse], Array, Array]:
        """Rows that take the gradient from rings of values round each point, the rings' radii, and their weights.

        In a uniform medium the mean of u·cos φ on a ring is J₁(κr)/κ times ∂u/∂x at its centre, so rings radiate as
        the dipole does. They average out the error of the elements' gradient, and do not ask them for a singularity.
        """
        domain, k = self.domain, self.domain.scene.k
        radius = np.minimum(0.9 * self.clearance.to_any(self.pos), 1.5 * domain.mesh.diameters(self.elements))
        radius[(self.elements < 0) | (radius < 0.02 * domain.mesh.diameters(self.elements))] = 0
        for _, medium, which in domain.by_region(self.elements):
            plain = medium.isotropic and not medium.graded and medium.transparent(k).all()
            radius[which] = np.minimum(radius[which], 1.5 / np.abs(medium.index(k) * k).max()) if plain else 0
        nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
        r = (1 + nodes) / 2
        weights = weights * r**3 * (1 - r**2) ** 2
        weights /= weights.sum()
        spokes = np.exp(2j * np.pi * (np.arange(_SPOKES) + 0.382 * np.arange(_RINGS)[:, None]) / _SPOKES)
        spread = np.flatnonzero(radius)
        ring = (self.pos[spread, None] + np.outer(radius[spread], r[:, None] * spokes)).ravel()
        values = domain.values(*domain.locate(ring)[:2])
        stencil = np.outer(1 / radius[spread], (2 * weights / r / _SPOKES)[:, None] * spokes).ravel()
        places = np.repeat(spread, spokes.size), np.arange(len(ring))
        rows = [
            sparse.csr_array((part, places), shape=(len(self.pos), len(ring))) @ values + scaled(radius == 0, gradient)
            for part, gradient in zip((stencil.real, stencil.imag), self.gradients, strict=True)
        ]
        return rows, np.outer(radius, r), weights

    def xi(self, k: Array) -> Array:
        """Return ξ as (points, len(k), 2, 2), and 0 in a conductor."""
        return self._coefficient("xi", k, (2, 2))

    def chi(self, k: Array) -> Array:
        return self._coefficient("chi", k, ())

    def _coefficient(self, name: str, k: Array, shape: tuple[int, ...]) -> Array:
        values, meshed = np.zeros((len(self.pos), len(k), *shape), dtype=complex), np.flatnonzero(self.elements >= 0)
        for region, medium, rows in self.domain.by_region(self.elements[meshed]):
            values[meshed[rows]] = getattr(medium, name)(k, self.pos[meshed[rows], None] - region.shift)
        return values
