"""Clusters of rods by the multipole method, which shares no code with qmem. Time goes as exp(-iωt)."""

import numpy as np
from scipy.optimize import newton
from scipy.special import hankel1, jv


class Cluster:
    """Copies of one `closed_forms.Rod` at the centres x + iy, each with the waves Hₘ·exp(imφ) for abs(m) ≤ `degree`."""

    def __init__(self, rod, centres, degree):
        self.rod, self.orders = rod, np.arange(-degree, degree + 1)
        self.centre, self.m = np.repeat(centres, len(self.orders)), np.tile(self.orders, len(centres))

    def host_wavenumber(self, k):
        return self.rod.medium(*self.rod.host, k)[0]

    def outgoing(self, k, incident):
        """Return the amplitudes of Hₘ·exp(imφ) about each centre, for the incident ones of Jₘ·exp(imφ)."""
        q, apart, step = self.host_wavenumber(k), self.centre[:, None] - self.centre, self.m - self.m[:, None]
        # Graf's addition theorem: an outgoing wave of one rod, as regular waves about another.
        others = apart != 0
        translation = others * hankel1(step, q * np.where(others, abs(apart), 1)) * np.exp(1j * step * np.angle(apart))
        mie = np.resize(self.rod.coefficients(self.orders, k), len(self.m))
        scale = jv(self.m, q * self.rod.radius)  # keeps high orders from spoiling the condition number
        matrix = np.eye(len(mie)) - (mie / scale)[:, None] * translation * scale
        return scale * np.linalg.solve(matrix, mie / scale * incident)

    def echo(self, k, point):
        """Return what comes back to a line source at `point`, whose own field is H₀."""
        offset = point - self.centre
        radial, turn = hankel1(self.m, self.host_wavenumber(k) * abs(offset)), np.exp(1j * self.m * np.angle(offset))
        return self.outgoing(k, radial / turn) @ (radial * turn)

    def pole(self, guess, point):
        """Return k of the mode near `guess`, which must not vanish at `point`."""
        return newton(lambda k: 1 / self.echo(k, point), guess, x1=guess * (1 + 1e-5), tol=1e-11)

    def extinction(self, k):
        """Return the width for a wave from above, by the optical theorem."""
        q = self.host_wavenumber(k)
        incident = (-1.0) ** self.m * np.exp(-1j * q * self.centre.imag)
        return -4 / q.real * (self.outgoing(k, incident) @ incident.conj()).real
