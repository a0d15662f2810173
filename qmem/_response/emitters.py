"""Line sources: the Green function and the local density of states."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._operator.domain import Domain
from qmem._solve.solution import Solver


class Emitters:
    """Sources at points. Each emits alone."""

    def __init__(self, domain: Domain, z: Array) -> None:
        self.domain = domain
        self.elements, self.local, self.shift = domain.locate(z)
        self.z = z - self.shift

    @cached_property
    def values(self) -> Sparse:
        return self.domain.values(self.elements, self.local)

    @cached_property
    def gradients(self) -> tuple[Sparse, Sparse]:
        return self.domain.gradients(self.elements, self.local)

    def green(self, solver: Solver, z: Array, k: Array, alpha: Array) -> Array:
        """Return (points, len(k)) for a single source."""
        seen = Emitters(self.domain, z)
        phase = np.exp(1j * np.outer(seen.shift - self.shift, alpha))
        return -solver.columns(k, alpha, seen.values, self.values) * phase

    def ldos(self, solver: Solver, k: Array, alpha: Array, dipole: str) -> Array:
        """Return (points, len(k))."""
        parts = (
            (weight * solver.diagonal(k, alpha, left, right)).imag for weight, left, right in self.couplings(k, dipole)
        )
        return sum(parts, np.zeros((len(self.z), len(k))))

    def couplings(self, k: Array, dipole: str) -> Iterator[tuple[Array, Sparse, Sparse]]:
        """Yield weights and rows such that the LDOS is Im Σ weight·(left·T⁻¹·rightᵀ).

        An in-plane dipole sees the flux ξ∇u across its own direction. In vacuum the sum would be 1/4 for a line
        current and k²/8 for a dipole.
        """
        if dipole == "z":
            yield np.full((1, len(k)), 4.0), self.values, self.values
            return
        across, xi = int(dipole == "x"), self.xi(k)
        for i in (0, 1):
            for j in (0, 1):
                weight = 8 / k**2 * xi[..., across, i] * xi[..., j, across]
                if weight.any():
                    yield weight, self.gradients[i], self.gradients[j]

    def xi(self, k: Array) -> Array:
        """Return ξ as (points, len(k), 2, 2), and 0 in a conductor."""
        return self._coefficient("xi", k, (2, 2))

    def chi(self, k: Array) -> Array:
        return self._coefficient("chi", k, ())

    def _coefficient(self, name: str, k: Array, shape: tuple[int, ...]) -> Array:
        values, meshed = np.zeros((len(self.z), len(k), *shape), dtype=complex), np.flatnonzero(self.elements >= 0)
        for region, medium, rows in self.domain.by_region(self.elements[meshed]):
            values[meshed[rows]] = getattr(medium, name)(k, self.z[meshed[rows], None] - region.shift)
        return values
