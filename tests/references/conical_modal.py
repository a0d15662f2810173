"""Lamellar gratings at conical incidence by the Fourier modal method. It shares no code with qmem.

Time goes as exp(-iωt), and H is multiplied by the vacuum's impedance. The grating is periodic along x and uniform
along z, and the substrate's top is y = 0. A wave runs along (sin θ cos a, −cos θ, sin θ sin a). Its "s" has E along
(−sin a, 0, cos a), and its "p" along (cos θ cos a, sin θ, cos θ sin a). An outgoing wave has its own θ, with cos θ < 0
if it rises, and its own azimuth a, within 90° of the incident one, so that sin θ is signed. At just 90°, sin θ > 0.

The series are in a coordinate u in which x(u) nearly stops at the walls (adaptive spatial resolution). Write x′ for
dx/du, K for −i∂u and [f] for the Toeplitz matrix of x′f. A layer's modes go as ψ(u)·exp(iγy + iβz), and are of two
families. With κ² = γ² + β² and Li's inverse rule,

    Ex = 0:    (k²[ε] − K[1]⁻¹K)ψ = κ²[1]ψ,
    Hx = 0:    (k²[1] − K[ε]⁻¹K)ψ = κ²[1/ε]ψ.

A tangential field is the series of x′ times its x component, followed by the series of its z component.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import eig, inv, solve
from references.closed_forms import at
from scipy.linalg import eigh, toeplitz

_SAME_WALL = 12  # the decimals of x/period to which two walls are one
_RESOLVED = 1e-5  # the error in an order's wavenumber, over 2π/period, up to which the series holds that order
_ROUNDING = 1e-12  # of k


class Diffraction(NamedTuple):
    """The orders that propagate on either side, rising, and their efficiencies and amplitudes.

    `R` and `T` are (orders,), and 0 for an evanescent order; into a lossy or conducting half space T = 0. `r` and `t`
    are (orders, 2): the amplitudes of E along the outgoing "s" and "p", referred to the origin.
    """

    order: np.ndarray
    R: np.ndarray
    T: np.ndarray
    r: np.ndarray
    t: np.ndarray


class ConicalLamellar(NamedTuple):
    """A grating of isotropic media, between the half spaces `cover` and `substrate`.

    `layers` lists (thickness, ε, *stripes) from the top down. A stripe is (centre, width, ε); it wraps round the cell,
    and a later one covers an earlier one. An ε is a number or a function of k, and the substrate may be "PEC". The
    series hold the orders from −`harmonics` to `harmonics`. A smaller `slope_at_walls`, which is x′ there, resolves
    sharper corners, and loses more digits to rounding.
    """

    period: float
    layers: list
    substrate: complex
    cover: float = 1
    harmonics: int = 50
    slope_at_walls: float = 1e-3

    def diffraction(self, wavelength, angle, azimuth, polarization):
        """Return the answer to a wave "s", "p" or (s, p). Angles are in degrees; cos θ < 0 comes from the substrate."""
        k, (theta, a) = 2 * np.pi / wavelength, np.radians([angle, azimuth])
        given = {"s": (1, 0), "p": (0, 1)}[polarization] if isinstance(polarization, str) else polarization
        down, height = 1 if np.cos(theta) > 0 else -1, sum(layer[0] for layer in self.layers)
        near, far = (at(eps, k) for eps in (self.cover, self.substrate)[::down])
        if not _transparent(near):
            raise ValueError("The wave must come from a lossless dielectric.")
        alpha, beta = np.sqrt(np.real(near)) * k * np.sin(theta) * np.array([np.cos(a), np.sin(a)])
        cell = _Cell(self, alpha)
        densest = np.sqrt(max(np.real(eps) for eps in (near, far) if _transparent(eps)))
        order, where = cell.orders_within((densest * k) ** 2 - beta**2)
        size = len(cell.along)

        # A column is one solution beyond the face that has been reached: its tangential E and H there, and its t.
        identity = t = np.eye(2 * size)
        if far == "PEC":
            e, h, t, far_across = 0 * identity, identity, 0 * identity, np.zeros(size)
        else:
            e, h, far_across = cell.plane_waves(far, k, beta, a, down)
        for thickness, *media in self.layers[::-down]:
            mode_e, mode_h, gamma = cell.rising_modes(cell.permittivities(k, *media), k, beta)
            mode_h, delay = -down * mode_h, np.exp(1j * gamma * thickness)
            total, net = solve(mode_e, e), solve(mode_h, h)  # forward ± backward
            per_forward = inv((total + net) / 2) * delay
            r, t = delay[:, None] * ((total - net) / 2 @ per_forward), t @ per_forward
            e, h = mode_e @ (identity + r), mode_h @ (identity - r)

        in_e, in_h, across = cell.plane_waves(near, k, beta, a, down)
        out_e, out_h, _ = cell.plane_waves(near, k, beta, a, -down)
        zeroth, incident = where[order == 0][0], np.zeros((2, size), dtype=complex)
        near_face, far_face = (height, 0)[::down]
        incident[:, zeroth] = given / np.linalg.norm(given) * np.exp(-1j * down * across[zeroth] * near_face)
        system = np.block([[e, -out_e], [h, -out_h]])
        forward, r = np.split(solve(system, np.r_[in_e, in_h] @ incident.ravel()), 2)
        r = (r.reshape(2, size)[:, where] * np.exp(-1j * down * across[where] * near_face)).T
        t = ((t @ forward).reshape(2, size)[:, where] * np.exp(1j * down * far_across[where] * far_face)).T
        reflected = (abs(r) ** 2).sum(axis=1) * across[where].real / across[zeroth].real
        transmitted = (abs(t) ** 2).sum(axis=1) * far_across[where].real / across[zeroth].real
        return Diffraction(order, reflected, transmitted * _transparent(far), r, t)


class _Cell:
    """One period, cut at the walls of all layers into intervals, and the series in u at the Bloch wavenumber α.

    An interval's share of u goes as the cube root of its width, and on it x′ is a constant plus one cosine.
    `along` holds the wavenumbers along x of a uniform medium's waves, and `waves` their series.
    """

    def __init__(self, grating, alpha):
        self.period, self.alpha, period = grating.period, alpha, grating.period
        stripes = [stripe for layer in grating.layers for stripe in layer[2:]]
        walls = np.array([centre + side * width / 2 for centre, width, _ in stripes for side in (-1, 1)] or [0])
        walls = period * np.unique(np.round(np.round(walls / period, _SAME_WALL) % 1, _SAME_WALL))
        widths = np.diff(walls, append=walls[0] + period)
        self.shares = np.cbrt(widths) / np.cbrt(widths).sum()
        self.x_middles, self.u_middles = walls + widths / 2, period * (np.cumsum(self.shares) - self.shares / 2)
        self.means = widths / (period * self.shares)
        self.swings = self.means - np.minimum(self.means, grating.slope_at_walls) if stripes else 0 * self.means
        self.wavenumbers = alpha + 2 * np.pi / period * np.arange(-grating.harmonics, grating.harmonics + 1)
        self.metric = self.convolution(np.ones(len(walls)))
        self.along, self.waves = eigh(np.diag(self.wavenumbers), self.metric)

    def convolution(self, values):
        """Return [f], for the function with these values on the intervals."""
        last = len(self.wavenumbers) - 1
        n = np.arange(-last, last + 1)[:, None]
        cycles = n * self.shares
        shapes = self.means * np.sinc(cycles) + self.swings * (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2
        series = (self.shares * shapes * np.exp(-2j * np.pi * n * self.u_middles / self.period)) @ values
        return toeplitz(series[last:], series[last::-1])

    def permittivities(self, k, background, *stripes):
        """Return a layer's ε on each interval."""
        values = np.full(len(self.shares), at(background, k), dtype=complex)
        for centre, width, eps in stripes:
            offsets = (self.x_middles - centre + self.period / 2) % self.period - self.period / 2
            values[abs(offsets) < width / 2] = at(eps, k)
        return values

    def orders_within(self, square):
        """Return the orders m with αₘ² < `square` and their places in `along`, and give them phase 0 at x = 0."""
        step = 2 * np.pi / self.period
        order = np.arange(np.ceil((-np.sqrt(square) - self.alpha) / step), (np.sqrt(square) - self.alpha) / step)
        exact = self.alpha + step * order
        where = abs(self.along[:, None] - exact).argmin(axis=0)
        if abs(self.along[where] - exact).max() > _RESOLVED * step:
            raise ValueError("There are too few harmonics to hold the propagating orders.")
        nodes, weights = np.polynomial.legendre.leggauss(2 * len(self.along))
        turn, half = np.pi * nodes[:, None], self.period * self.shares / 2
        u = (self.u_middles + half * nodes[:, None]).ravel()
        x = (self.x_middles + half * (self.means * turn + self.swings * np.sin(turn)) / np.pi).ravel()
        dx = (weights[:, None] * half * (self.means + self.swings * np.cos(turn))).ravel()
        values = np.exp(1j * np.outer(u, self.wavenumbers)) @ self.waves[:, where]
        overlaps = dx @ (values * np.exp(-1j * np.outer(x, exact)))
        self.along[where], self.waves[:, where] = exact, self.waves[:, where] * abs(overlaps) / overlaps
        return order.astype(int), where

    def plane_waves(self, eps, k, beta, azimuth, down):
        """Return tangential E and H of all "s" and then all "p" waves that fall (`down` = 1) or rise (−1), and γ."""
        index, in_plane = np.sqrt(eps + 0j), np.array([self.along, np.full_like(self.along, beta)])
        incident, length = np.array([np.cos(azimuth), np.sin(azimuth)]), np.hypot(*in_plane)
        sign, normal = np.where(incident @ in_plane < -_ROUNDING * k, -1, 1), length < _ROUNDING * k
        cos, sin = np.where(normal, incident[:, None], sign * in_plane / np.where(normal, 1, length))
        gamma = _decaying_root(eps * k**2 - length**2)
        cos_theta, weighted = down * gamma / (index * k), self.metric @ self.waves
        s = np.r_[weighted * -sin, self.waves * cos]
        p = np.r_[weighted * cos, self.waves * sin] * cos_theta
        return np.c_[s, p], index * np.c_[-p, s], gamma

    def rising_modes(self, eps, k, beta):
        """Return the tangential E and H of a layer's modes exp(iγy), and γ. The falling ones have E and −H."""
        derivative, direct, inverse = np.diag(self.wavenumbers), self.convolution(eps), self.convolution(1 / eps)

        def family(potential, divisor, weight):
            """Return the z component of the field that has no x component, the other field's two, and γ."""
            slope = solve(divisor, derivative)
            squares, psi = eig(solve(weight, k**2 * potential - derivative @ slope))
            gamma = _decaying_root(squares - beta**2)
            return np.r_[0 * psi, -psi * gamma], np.r_[-weight @ psi * squares, beta * slope @ psi] / k, gamma

        first_e, first_h, first_gamma = family(direct, self.metric, self.metric)
        second_h, second_e, second_gamma = family(self.metric, direct, inverse)
        return np.c_[first_e, -second_e], np.c_[first_h, second_h], np.r_[first_gamma, second_gamma]


def _transparent(eps):
    return not isinstance(eps, str) and np.imag(eps) == 0 and np.real(eps) > 0


def _decaying_root(square):
    """Return the root that decays. One that is real but for rounding is positive."""
    root = np.sqrt(square + 0j)
    return np.where(root.imag < -np.sqrt(_ROUNDING) * root.real, -root, root)
