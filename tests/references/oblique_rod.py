"""A circular rod along z, with fields that go as exp(imφ + iβz − iωt). The series shares no code with qmem.

Ez and Hz are Bessel functions of κr, with κ² = k²εμ − β² and H multiplied by the vacuum's impedance. They are
continuous at the surface, and so are

    Eφ = −(βm/r·Ez + ikμ·∂r Hz)/κ²    and    Hφ = −(βm/r·Hz − ikε·∂r Ez)/κ².
"""

import numpy as np
from references.closed_forms import at
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp


class ObliqueRod:
    """A rod in a lossless host of permittivity `host`. `eps` and `mu` are numbers or functions of k."""

    def __init__(self, radius, eps, host=1, mu=1):
        self.radius, self.eps, self.host, self.mu = radius, eps, host, mu

    def pole(self, m, beta, guess):
        """Return k of the mode near `guess`: guided if Re k is under the host's light line, and leaky if over it."""

        def determinant(k):
            inside, _, outgoing = self._waves(m, k, beta)
            return np.linalg.det(np.c_[inside, outgoing])

        return complex(newton(determinant, guess + 0j, x1=guess * (1 + 1e-6 + 0j), tol=1e-13 * abs(guess), maxiter=100))

    def widths(self, wavelength, angle, azimuth, polarization):
        """Return scattering, absorption and extinction, each computed on its own.

        Each is a power per length along z, over the wave's whole intensity. The wave runs along (sin θ cos a, −cos θ,
        sin θ sin a), with angles in degrees. `polarization` is "s", with E along (−sin a, 0, cos a), or "p", with E
        along (cos θ cos a, sin θ, cos θ sin a), or a complex (s, p) pair.
        """
        k, index, (theta, a) = 2 * np.pi / wavelength, np.sqrt(self.host), np.radians([angle, azimuth])
        s, p = {"s": (1, 0), "p": (0, 1)}[polarization] if isinstance(polarization, str) else polarization
        s_z, p_z = np.cos(a), np.cos(theta) * np.sin(a)
        # Each order has this Ez and Hz times Jₘ, but for a phase that no power depends on.
        incident = np.array([s * s_z + p * p_z, index * (p * s_z - s * p_z)]) / np.hypot(abs(s), abs(p))
        beta = index * k * np.sin(theta) * np.sin(a)
        # The power of an outgoing Ez or Hz of amplitude 1, over the intensity n/2.
        power = 4 * k * np.array([self.host, 1]) / (index * (self.host * k**2 - beta**2))
        size = index * k * self.radius
        most, widths = int(size + 4 * np.cbrt(size)) + 10, np.zeros(3)
        for m in range(-most, most + 1):
            inside, regular, outgoing = self._waves(m, k, beta)
            interior, scattered = np.split(np.linalg.solve(np.c_[inside, -outgoing], regular @ incident), 2)
            e_z, h_z, e_phi, h_phi = inside @ interior
            inflow = 2 * np.pi * self.radius / index * (e_z * h_phi.conj() - e_phi * h_z.conj()).real
            widths += [power @ abs(scattered) ** 2, inflow, -power @ (scattered * incident.conj()).real]
        return widths

    def _waves(self, m, k, beta):
        """Return (Ez, Hz, Eφ, Hφ) at the surface, (4, 2) each, for Jₘ inside, Jₘ outside and Hₘ outside."""
        eps, mu, q = at(self.eps, k), at(self.mu, k), np.sqrt(self.host) * k

        def tangential(bessel, derivative, kappa, eps, mu):
            value, slope = bessel(m, kappa * self.radius), k * derivative(m, kappa * self.radius) / kappa
            twist = -beta * m * value / (self.radius * kappa**2)
            return np.array([[value, 0], [0, value], [twist, -1j * mu * slope], [1j * eps * slope, twist]])

        inner = np.sqrt(k**2 * eps * mu - beta**2 + 0j)  # either root gives the same determinant
        # The branch cut runs straight down from the light line, so that both kinds of mode are on this sheet.
        forward = -beta if np.real(beta) < 0 else beta
        outer = np.exp(0.25j * np.pi) * np.sqrt(-1j * (q - forward)) * np.sqrt(q + forward + 0j)
        return (
            tangential(jv, jvp, inner, eps, mu),
            tangential(jv, jvp, outer, self.host, 1),
            tangential(hankel1, h1vp, outer, self.host, 1),
        )
