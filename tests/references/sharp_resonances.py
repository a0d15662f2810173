"""Resonances of high Q from series that share no code with qmem. Lengths are in µm."""

from typing import NamedTuple

import numpy as np
from references.closed_forms import Rod
from scipy.optimize import newton

import qmem


def gallery_mode(polarization, index, q, radius=1.0):
    """Return the disc, and the pole of its first whispering-gallery mode whose Q is above q."""
    disc = Rod(polarization, (radius, index**2))
    barrier = np.arccosh(index) - np.sqrt(1 - index**-2)  # Q grows about as exp(2m·barrier)
    for m in range(int(2.5 / barrier), 400):
        x = np.linspace(m / index, (m + 3 * np.cbrt(m) + 1) / index, 400) / radius
        size = np.abs(disc.outside(m, x)[0] / np.hypot(*np.abs(disc.surface(m, x))))
        dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] < size[2:]))
        k = disc.pole(m, x[dips[0] + 1] + 0j) if len(dips) else 1 - 1j
        if quality(k) > q:
            return disc, k
    raise ValueError(q)


def quality(k):
    return -k.real / (2 * k.imag)


class Membrane(NamedTuple):
    """A slab in air, in TE, whose ε is `eps` + `step` over a share `fill` of each period; Fourier modal."""

    eps: float
    step: float
    thickness: float
    fill: float = 0.5
    period: float = 1.0

    def problem(self):
        stripe = qmem.Rectangle(
            size=(self.fill * self.period, self.thickness),
            center=(0, self.thickness / 2),
            material=qmem.Material(eps=self.eps + self.step),
        )
        stack = qmem.Stack(layers=[qmem.Layer(thickness=self.thickness, material=qmem.Material(eps=self.eps))])
        return qmem.Problem(shapes=[stripe], stack=stack, period=self.period, polarization="TE")

    def reflection(self, k, alpha, even):
        """Return r₀ for light from both sides, in a field that is even or odd about the slab's middle."""
        n = np.arange(-30, 31)
        along, gaps = alpha + 2 * np.pi * n / self.period, n[:, None] - n
        eps = self.eps * (gaps == 0) + self.step * self.fill * np.sinc(self.fill * gaps)
        squares, waves = np.linalg.eig(k**2 * eps - np.diag(along**2))
        q = np.sqrt(squares + 0j)
        slope = -q * np.tan(q * self.thickness / 2) if even else q / np.tan(q * self.thickness / 2)
        inside = waves * slope @ np.linalg.inv(waves)
        outside = np.diag(1j * np.exp(0.25j * np.pi) * np.sqrt(-1j * (k**2 - along**2)))
        return np.linalg.solve(outside - inside, (outside + inside)[:, 30])[30]

    def reflectance(self, wavelength, alpha=0.0):
        k = 2 * np.pi / wavelength
        return abs(self.reflection(k, alpha, True) + self.reflection(k, alpha, False)) ** 2 / 4

    def pole(self, alpha=0.0):
        """Return the bright resonance of the first guided mode, from that of the slab with the mean ε."""
        along, eps = 2 * np.pi / self.period - alpha, self.eps + self.fill * self.step
        k = np.linspace(along / np.sqrt(eps), along, 200_001)[1:-1]
        q = np.sqrt(eps * k**2 - along**2)
        guess = k[np.abs(q * self.thickness / 2 - np.arctan(np.sqrt(along**2 - k**2) / q)).argmin()]
        # The pole and its zero nearly cancel, so take them apart first: r = background + residue/(k − pole).
        for width in (1e-3, 1e-4, 1e-6):
            circle = width * guess * np.exp(2j * np.pi * np.arange(16) / 16)
            r = np.array([self.reflection(guess + step, alpha, True) for step in circle])
            guess += (r @ circle**2) / (r @ circle)
        return newton(lambda k: 1 / self.reflection(k, alpha, True), guess, x1=guess * (1 + 1e-12), tol=1e-13)
