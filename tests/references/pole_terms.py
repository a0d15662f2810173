"""What one pole of a rod's Bessel series adds to each response. It shares no code with qmem."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import hankel1, jv, jvp


class PoleTerm:
    """A pole kₙ of order m of a solid `closed_forms.Rod` in vacuum: one mode for m = 0, and else a degenerate pair.

    The Green function holds the term Σ vₙ(r)·conj(wₙ(r′))/(k² − kₙ²), summed over the pair. Its numerator is
    `residue`·R(r)·R(r′)·cos m(φ − φ′), where R = Hₘ(kₙr) outside the rod, so no mode is ever normalised here.
    """

    def __init__(self, rod, m, guess):
        self.rod, self.m, self.k = rod, m, rod.pole(m, guess)
        # Outside, g scatters −(i/4)·bₘ·Hₘ(kr)·Hₘ(kr′)·exp(im(φ − φ′)) for ±m. Take its residue in k² on a circle.
        circle = 0.1 * self.k.imag * np.exp(2j * np.pi * np.arange(16) / 16)
        regular, outgoing = rod.outside(m, self.k + circle)
        self.residue = -0.25j * (2 if m else 1) * 2 * self.k * np.mean(outgoing / regular * circle)

    def inside(self, r):
        """Return R and dR/dr in the rod."""
        q, a = self.rod.medium(*self.rod.layers[0][1:], self.k)[0], self.rod.radius
        return hankel1(self.m, self.k * a) / jv(self.m, q * a) * np.array([jv(self.m, q * r), q * jvp(self.m, q * r)])

    def radial(self, r):
        return np.where(r < self.rod.radius, self.inside(r)[0], hankel1(self.m, self.k * r))

    def resonance(self, k):
        return self.residue / (k**2 - self.k**2)

    def overlap(self, k):
        """Return ∫S·R·exp(−imφ), with the source S = −div((ξ − 1)∇u) − k²(χ − 1)u of u = Jₘ(kr)·exp(imφ) at this k."""
        (nodes, weights), m = leggauss(40), self.m
        r, q, xi = self.rod.radius * (nodes + 1) / 2, *self.rod.medium(*self.rod.layers[0][1:], k)
        (mode, slope), wave = self.inside(r), jv(m, k * r)
        gradients = k * jvp(m, k * r) * slope + (m / r) ** 2 * wave * mode
        return np.pi * self.rod.radius * (weights * r) @ ((xi - 1) * gradients - (xi * q**2 - k**2) * wave * mode)

    def field(self, x, y, wavelength, angle):
        """Return Σ Pₙvₙ, where Pₙ = ∫S·conj(wₙ)/(k² − kₙ²) is Eq. 19 of Vial et al. (2014)."""
        k, turn = 2 * np.pi / wavelength, np.arctan2(y, x) - np.radians(angle - 90)
        return 1j**self.m * self.resonance(k) * self.overlap(k) * self.radial(np.hypot(x, y)) * np.cos(self.m * turn)

    def extinction(self, wavelength):
        """Return −Im ∫S′·Σ Pₙvₙ/k, the optical theorem for that field; S′ is the source of the conjugate wave."""
        k = 2 * np.pi / wavelength
        return -(self.resonance(k) * self.overlap(k) ** 2).imag / k

    def ldos(self, r, wavelength):
        """Return −4 Im of the pole's term in g, for a line current."""
        return -4 * (self.resonance(2 * np.pi / wavelength) * self.radial(r) ** 2).imag
