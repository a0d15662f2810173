"""A block in a planar cavity, in TE, by a volume integral equation that shares no code with qmem.

In the block u = u₀ + k²Δε·∫G·u, where u₀ and G = −g belong to the bare cavity. Galerkin's method solves it in products
of Legendre polynomials, even in x, with G as a Sommerfeld integral over α.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from references.closed_forms import airy
from references.planar_cavities import Cavity, sommerfeld_path
from scipy.optimize import newton
from scipy.special import spherical_jn


class Defect(NamedTuple):
    """A rectangle of `size` and `eps` in the middle of a lossless cavity's spacer, below vacuum."""

    cavity: Cavity
    size: tuple
    eps: float
    degrees: tuple = (14, 4)  # the highest, in x and in y

    @property
    def host(self):
        return self.cavity.layers[self.cavity.spacer][0]

    def transforms(self, axis, wavenumber):
        """Return the integrals of exp(i·wavenumber·coordinate) times each orthonormal polynomial along an axis."""
        n, side = np.arange(0, self.degrees[axis] + 1, 1 if axis else 2), self.size[axis]
        return np.sqrt((2 * n + 1) * side) * 1j**n * spherical_jn(n, np.asarray(wavenumber)[..., None] * side / 2)

    def direct_wave(self, beta):
        """Return the matrix of exp(iβ·abs(y − y′)) for each β, as an integral over the distance y − y′ > 0."""
        (nodes, weights), height, degree = leggauss(24), self.size[1], self.degrees[1]
        distance = 1 + nodes  # in half heights
        upper = distance[:, None] / 2 + (1 - distance[:, None] / 2) * nodes
        norms = np.sqrt(np.arange(degree + 1) + 0.5)
        here, there = (norms * legvander(y, degree) for y in (upper, upper - distance[:, None]))
        overlaps = np.einsum("d,q,dqi,dqj->dij", weights * (1 - distance / 2) * height / 2, weights, here, there)
        return np.tensordot(np.exp(0.5j * height * np.outer(beta, distance)), overlaps + overlaps.swapaxes(1, 2), 1)

    def matrix(self, k):
        """Return 1 − k²Δε·G."""
        alpha, steps = sommerfeld_path(k, 60)
        beta, (up, down) = self.cavity.wave(self.host, k, alpha)[0], self.cavity.reflections(k, alpha)
        waves = np.stack([self.transforms(1, beta), self.transforms(1, -beta)])  # rising and falling
        echoes = np.array([[down, up * down], [up * down, up]]) / (1 - up * down)
        in_y = self.direct_wave(beta) + np.einsum("pqa,pai,qaj->aij", echoes, waves, waves, optimize=True)
        in_x = self.transforms(0, alpha)
        green = np.einsum("a,am,an,aij->minj", 0.5j / np.pi * steps / beta, in_x, in_x, in_y, optimize=True)
        count = in_x.shape[1] * in_y.shape[1]
        return np.eye(count) - k**2 * (self.eps - self.host) * green.reshape(count, count)

    def scattering(self, wavelength):
        """Return the width for a wave from above, by the optical theorem."""
        k = 2 * np.pi / wavelength
        media, thicknesses = zip(*self.cavity.layers[: self.cavity.spacer], strict=True)
        entering = airy("TE", [1, *media, self.host], thicknesses, k, 0)[1]  # its phase does not matter
        beta, (up, down) = k * np.sqrt(self.host), self.cavity.reflections(k, 0.0)
        in_y = entering / (1 - up * down) * (self.transforms(1, -beta) + down * self.transforms(1, beta))
        bare = np.kron(self.transforms(0, 0.0), in_y)
        return k * (self.eps - self.host) * (bare.conj() @ np.linalg.solve(self.matrix(k), bare)).imag

    def pole(self, guess):
        """Return k of the mode near `guess`."""
        return newton(lambda k: np.linalg.det(self.matrix(k)), guess, x1=guess * (1 + 1e-6), tol=1e-10)
