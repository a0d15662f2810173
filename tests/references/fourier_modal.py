"""Lamellar gratings by the Fourier modal method, which shares no code with qmem. Time goes as exp(-iωt).

Products of discontinuous functions follow Li's inverse rule. The series are in a coordinate s in which x(s) nearly
stops at the walls (adaptive spatial resolution), so that few harmonics resolve the corners. With x′ = dx/ds,

    ∂s(ξxx/x′·∂s u) + x′ξyy·∂y²u + k²x′χ·u = 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import eig, inv, solve
from references.closed_forms import at
from scipy.linalg import toeplitz
from scipy.optimize import newton


class Lamellar(NamedTuple):
    """A grating below vacuum. Its cell is cut into a stripe of this `width` and the rest.

    `layers` lists (thickness, ε in the stripe, ε beside it) from the top down. An ε is a number or a function of k; in
    a layer in TM it may be a pair of those, (ε_xx, ε_yy). The series hold the orders from −`harmonics` to `harmonics`.
    A smaller `slope_at_walls`, which is x′ there, resolves sharper corners, and loses more digits to rounding.
    """

    polarization: str
    period: float
    width: float
    layers: list
    substrate: complex
    harmonics: int = 90
    slope_at_walls: float = 1e-3

    def convolution(self, stripe, beside):
        """Return the Toeplitz matrix of x′ times a function with these two values. Each part takes half of s."""
        n = np.arange(-2 * self.harmonics, 2 * self.harmonics + 1)
        flat, cosine = np.sinc(n / 2), (np.sinc(n / 2 - 1) + np.sinc(n / 2 + 1)) / 2
        series = 0
        for value, width, shift in ((stripe, self.width, 1), (beside, self.period - self.width, (-1.0) ** n)):
            mean = 2 * width / self.period  # x′ is this, plus a cosine that takes it down to slope_at_walls
            series = series + value * shift * (mean * flat + (mean - self.slope_at_walls) * cosine) / 2
        return toeplitz(series[2 * self.harmonics :], series[2 * self.harmonics :: -1])

    def coefficients(self, eps, k):
        """Return ξxx, ξyy and χ."""
        xx, yy = (at(value, k) for value in (eps if isinstance(eps, tuple) else (eps, eps)))
        return np.array([1, 1, xx] if self.polarization == "TE" else [1 / yy, 1 / xx, 1])

    def derivative(self, alpha):
        """Return the matrix of −i∂s."""
        return np.diag(alpha + 2 * np.pi * np.arange(-self.harmonics, self.harmonics + 1) / self.period)

    def plane_waves(self, alpha):
        """Return the orders' wavenumbers along x, rising, and their series in s, of mean square 1 over x."""
        metric = self.convolution(1, 1)
        along, waves = eig(solve(metric, self.derivative(alpha)))
        waves = waves / np.sqrt((waves.conj() * (metric @ waves)).sum(axis=0))
        rising = np.argsort(along.real)
        return along[rising], waves[:, rising]

    def admittances(self, eps, k, along):
        """Return ξβ of each order in a half space. Below the real axis of k, β is continued from above it."""
        _, xi, chi = self.coefficients(eps, k)
        return xi * np.exp(0.25j * np.pi) * np.sqrt(-1j * (k**2 * chi / xi - along**2))

    def scattering_matrices(self, k, alpha):
        """Return r and t at the outer faces, as (order that leaves, order that comes from above), and the orders' α."""
        along, waves = self.plane_waves(alpha)
        fluxes, identity = self.convolution(1, 1) @ waves, np.eye(len(along))
        # A column is one solution below the face that has been reached: its u and i·x′ξyy·∂y u there, and its t.
        field, flux, t = waves, fluxes * self.admittances(self.substrate, k, along), identity
        for thickness, *media in reversed(self.layers):
            xi_xx, xi_yy, chi = np.transpose([self.coefficients(eps, k) for eps in media])
            across = self.derivative(alpha) @ solve(self.convolution(*1 / xi_xx), self.derivative(alpha))  # Li's rule
            weight = self.convolution(*xi_yy)
            squares, modes = eig(solve(weight, k**2 * self.convolution(*chi) - across))
            beta = 1j * np.sqrt(0j - squares)
            mode_fluxes, delay = weight @ modes * beta, np.exp(1j * beta * thickness)
            r, t = _per_downward_wave(solve(modes, field), solve(mode_fluxes, flux), t)
            r, t = delay[:, None] * r * delay, t * delay
            field, flux = modes @ (identity + r), mode_fluxes @ (identity - r)
        r, t = _per_downward_wave(solve(waves, field), solve(fluxes * self.admittances(1, k, along), flux), t)
        return r, t, along

    def efficiencies(self, wavelength, angle=0, order=0):
        """Return R and T of one order. T is what enters the substrate."""
        k = 2 * np.pi / wavelength
        alpha = k * np.sin(np.radians(angle))
        r, t, along = self.scattering_matrices(k, alpha)
        given, wanted = (abs(along - alpha - 2 * np.pi * m / self.period).argmin() for m in (0, order))
        above, below = (self.admittances(eps, k, along).real for eps in (1, self.substrate))
        return np.abs([r[wanted, given], t[wanted, given]]) ** 2 * [above[wanted], below[wanted]] / above[given]

    def pole(self, guess, alpha=0.0, angle=0.0):
        """Return k of the mode near `guess`, at a fixed `alpha` or a fixed `angle`."""

        def inverse_trace(k):  # with evanescent orders, so that a mode which does not radiate is a pole too
            r, _, along = self.scattering_matrices(k, alpha + k * np.sin(np.radians(angle)))
            return 1 / r.diagonal()[abs(along) < 5 * np.pi / self.period].sum()

        return newton(inverse_trace, guess + 0j, x1=guess * (1 + 1e-6 + 0j), tol=1e-9 * abs(guess))


def _per_downward_wave(total, net, t):
    """Return r and t for unit downward waves, from solutions with down + up = `total` and down − up = `net`."""
    combination = inv((total + net) / 2)
    return (total - net) / 2 @ combination, t @ combination
