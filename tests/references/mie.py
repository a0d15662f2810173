"""Mie's series for a sphere at the origin, which shares no code with qmem. Time goes as exp(-iωt).

A magnetic multipole has E = u(r)·X and an electric one H = u(r)·X, where X is a tangential vector harmonic of degree l
and u a spherical Bessel function. At the surface u and (ru)′/w are continuous, with w = μ for the first kind and w = ε
for the second. The Bessel functions are held as logarithms, so that no degree overflows. H is multiplied by the
vacuum's impedance, and angles are in degrees.
"""

from typing import NamedTuple

import numpy as np
from references.closed_forms import at
from scipy.optimize import newton
from scipy.special import hankel1e

KINDS = ("electric", "magnetic")
_CENTRE = 1e-12  # the radius, over the sphere's, that stands for r = 0
_DECAY = 45  # a near-field series ends where its terms have fallen by exp(−this)
_HIGHEST_DEGREE = 20_000
_PHASE_STEP = 0.5  # the most that a function may turn between two points of a contour, in radians
_MOST_HALVINGS = 40  # of a contour's step, or of a band
_SAME_POLE = 1e-9  # the relative distance under which two roots are one


class Sphere:
    """A sphere in a lossless host of permittivity `host`. `eps` is a number, a function of k, "PEC" or "PMC"."""

    def __init__(self, radius, eps, host=1, mu=1):
        self.radius, self.eps, self.host, self.mu = radius, eps, host, mu
        self.conducts, self.index = isinstance(eps, str), np.sqrt(host)

    def pole(self, kind, l, guess):  # noqa: E741
        """Return k of the mode of this kind and degree near `guess`."""
        size = self._denominator(kind, l, guess + 0j)[0][-1].real

        def denominator(k):
            logarithm, mismatch = self._denominator(kind, l, k)
            return np.exp(logarithm[-1] - size) * mismatch[-1]

        return complex(newton(denominator, guess + 0j, x1=guess * (1 + 1e-6 + 0j), tol=1e-13 * abs(guess), maxiter=100))

    def poles(self, k_min, k_max, q_min):
        """Return all (k, kind, l) with Re k in the range and Q ≥ q_min, by rising Re k. Each is 2l + 1 modes.

        The argument principle counts the poles of each degree, and Rouché's theorem bounds the degrees. ε and μ must
        be analytic in that region. If ε = −`host` within it, the plasmons accumulate there, and ValueError is raised.
        """
        found = [pole for kind in KINDS for pole in self._poles_of(kind, k_min, k_max, q_min, _MOST_HALVINGS)]
        return sorted(found, key=lambda pole: pole[0].real)

    def coefficients(self, wavelength):
        """Return the degrees l, and the electric aₗ and magnetic bₗ: outside, u = jₗ − aₗhₗ or jₗ − bₗhₗ."""
        k = 2 * np.pi / wavelength
        most = self._far_degree(self.index * k * self.radius)
        outer = _bessel(most, self.index * k * self.radius)
        ratio = np.exp(outer.log_j - outer.log_h)
        return np.arange(1, most + 1), *(-self._reflection(kind, most, k) * ratio for kind in KINDS)

    def widths(self, wavelength):
        """Return the scattering, absorption and extinction cross-sections."""
        degrees, a, b = self.coefficients(wavelength)
        weights = (2 * degrees + 1) * (wavelength / self.index) ** 2 / (2 * np.pi)
        scattering, extinction = weights @ (abs(a) ** 2 + abs(b) ** 2), weights @ (a + b).real
        return np.array([scattering, extinction - scattering, extinction])

    def pattern(self, wavelength, theta, phi):
        """Return 4π·dσ/dΩ for a wave along +z with E along x. θ is measured from +z, and φ from +x."""
        degrees, a, b = self.coefficients(wavelength)
        pi, tau = _angular(len(degrees), np.cos(np.radians(theta)))
        weights, phi = (2 * degrees + 1) / (degrees * (degrees + 1)), np.radians(phi)
        across, within = (pi * a + tau * b) @ weights, (tau * a + pi * b) @ weights
        return (abs(within * np.cos(phi)) ** 2 + abs(across * np.sin(phi)) ** 2) * wavelength**2 / (np.pi * self.host)

    def field(self, wavelength, points):
        """Return the total E and H, (n, 3) each, at (n, 3) points, for the wave E = x̂·exp(inkz)."""
        k, points = 2 * np.pi / wavelength, np.array(points, dtype=float, ndmin=2)
        r, q = np.maximum(np.linalg.norm(points, axis=1), _CENTRE * self.radius), self.index * k
        most, out = self._far_degree(q * self.radius), r >= self.radius
        surface, reflections = _bessel(most, q * self.radius), [self._reflection(kind, most, k) for kind in KINDS]
        e, h = np.zeros((2, len(points), 3), dtype=complex)

        here = _bessel(most, q * r[out])
        radial = [each * np.exp(surface.log_j + here.log_h - surface.log_h) for each in reflections]
        e[out], h[out] = _multipole_sum(points[out], q * r[out], *radial, here.slope_h, self.index, self.index)
        e[out, 0] += np.exp(1j * q * points[out, 2])
        h[out, 1] += np.exp(1j * q * points[out, 2]) * self.index
        if not self.conducts:
            p = self._wavenumber(k)
            here, inner = _bessel(most, p * r[~out]), _bessel(most, p * self.radius)
            radial = [(1 + each) * np.exp(surface.log_j + here.log_j - inner.log_j) for each in reflections]
            admittance = p / (k * at(self.mu, k))
            e[~out], h[~out] = _multipole_sum(points[~out], p * r[~out], *radial, here.slope_j, self.index, admittance)
        return e, h

    def ldos(self, wavelength, r):
        """Return the LDOS of a radial and of a tangential electric dipole at the radius r, relative to vacuum.

        It is nμ·(1 + Σ), where Σ is the series of the field that the surface returns to the dipole. Inside an
        absorbing sphere it is infinite, and ValueError is raised.
        """
        k, r = 2 * np.pi / wavelength, max(r, _CENTRE * self.radius)
        if r < self.radius and self.conducts:
            return np.zeros(2)
        q = self.index * k
        most = self._near_degree(k, r)
        outer = _bessel(most, q * self.radius)
        if r > self.radius:
            here = _bessel(most, q * r)
            round_trip = np.exp(outer.log_j - outer.log_h + 2 * here.log_h)
            electric, magnetic = (self._reflection(kind, most, k) * round_trip for kind in KINDS)
            series = _dipole_sums(electric / (q * r) ** 2, electric * (here.slope_h / (q * r)) ** 2 + magnetic)
            return self.index * (1 + series.real)
        if np.imag(at(self.eps, k)) or np.imag(at(self.mu, k)):
            raise ValueError("The LDOS of a point dipole is infinite inside an absorbing sphere.")
        p = self._wavenumber(k)
        here, inner = _bessel(most, p * r), _bessel(most, p * self.radius)
        round_trip = np.exp(inner.log_h - inner.log_j + 2 * here.log_j)
        electric, magnetic = (
            -round_trip * (host * inner.slope_h - own * outer.slope_h) / (host * inner.slope_j - own * outer.slope_h)
            for own, host in (self._weights(kind, k) for kind in KINDS)
        )
        series = _dipole_sums(electric / (p * r) ** 2, electric * (here.slope_j / (p * r)) ** 2 + magnetic)
        return (p / k * at(self.mu, k) * (1 + series)).real

    def radiated(self, wavelength, r):
        """Return the parts of `ldos` that reach infinity, for a dipole outside the sphere."""
        if r < self.radius:
            raise ValueError("The dipole must be outside the sphere.")
        k = 2 * np.pi / wavelength
        x = self.index * k * r
        most = self._far_degree(x)
        here, outer = _bessel(most, x), _bessel(most, self.index * k * self.radius)
        direct, returned = np.exp(here.log_j), np.exp(outer.log_j - outer.log_h + here.log_h)
        electric, magnetic = (self._reflection(kind, most, k) * returned for kind in KINDS)
        tangential = abs((direct * here.slope_j + electric * here.slope_h) / x) ** 2 + abs(direct + magnetic) ** 2
        return self.index * _dipole_sums(abs((direct + electric) / x) ** 2, tangential)

    def _wavenumber(self, k):
        """Return k·√(εμ) with Im ≥ 0. No result depends on that sign."""
        p = k * np.sqrt(at(self.eps, k) * at(self.mu, k) + 0j)
        return np.where(p.imag < 0, -p, p)

    def _weights(self, kind, k):
        """Return w of the sphere and of the host, up to a common factor. A conductor's w is infinite or 0."""
        electric = {"electric": True, "magnetic": False}[kind]
        if self.conducts:
            own, host = (1, 0) if {"PEC": True, "PMC": False}[self.eps] == electric else (0, 1)
        else:
            own, host = (at(self.eps, k), self.host) if electric else (at(self.mu, k), 1)
        return np.asarray(own + 0 * k)[..., None], host

    def _interior(self, most, k):
        """Return ln u and (ru)′/u just inside the surface, for u = jₗ(pr)·(k/p)ˡ, which is analytic in ε and μ."""
        if self.conducts:
            return 0, 1
        p = self._wavenumber(k)
        inner = _bessel(most, p * self.radius)
        return inner.log_j + np.arange(1, most + 1) * np.log(k / p)[..., None], inner.slope_j

    def _reflection(self, kind, most, k):
        """Return the scattered u over the incident u at the surface, for each degree."""
        (own, host), outer = self._weights(kind, k), _bessel(most, self.index * k * self.radius)
        flux = host * self._interior(most, k)[1]
        return -(flux - own * outer.slope_j) / (flux - own * outer.slope_h)

    def _denominator(self, kind, most, k):
        """Return L and D such that exp(L)·D is analytic in k, and vanishes at the poles alone, for each degree."""
        (own, host), outer = self._weights(kind, k), _bessel(most, self.index * k * self.radius)
        logarithm, slope = self._interior(most, k)
        return logarithm + outer.log_h, host * slope - own * outer.slope_h

    @staticmethod
    def _far_degree(x):
        """Return the degree beyond which jₗ(x) is lost in rounding. It falls past l = x on the scale of ∛x."""
        return int(x + 12 * np.cbrt(x)) + 12

    def _near_degree(self, k, r):
        """Return the last degree of a dipole's series, whose terms fall as (r/radius)^±2l."""
        decay = 2 * abs(np.log(r / self.radius))
        if decay * _HIGHEST_DEGREE < _DECAY:
            raise ValueError("The dipole is too close to the surface for the series to converge.")
        densest = max(self.index * k, 0 if self.conducts else abs(self._wavenumber(k).real))
        return self._far_degree(densest * self.radius) + int(_DECAY / decay)

    def _last_resonant_degree(self, kind, path):
        """Return a degree above which no pole lies within a closed path.

        With x and y the size parameters outside and inside, a pole has w_host·(l + 1 − ρ) + w·(l − σ) = 0. Once l
        exceeds 2|x| and 2|y|, the continued fractions give |ρ| < |y|²/l and |σ| < |x|²/l. So from some l on, the term
        (w + w_host)·l outweighs the rest along the path, and the sum has as many zeros as w + w_host has.
        """
        own, host = self._weights(kind, path)
        own, x = own[:, 0], abs(self.index * path * self.radius)
        y = 0 * x if self.conducts else abs(self._wavenumber(path) * self.radius)
        lead, rest = abs(own + host), host * y**2 + abs(own) * x**2
        if round(np.angle((own + host)[1:] / (own + host)[:-1]).sum() / (2 * np.pi)):
            raise ValueError(f"The {kind} poles accumulate in this region, where w = −w_host or w is infinite.")
        outweighed = (host + np.sqrt(host**2 + 4 * lead * rest)) / (2 * lead)  # lead·l = host + rest/l
        return int(np.max([2 * x, 2 * y, outweighed])) + 2

    def _poles_of(self, kind, low, high, q_min, halvings):
        """Return the poles of one kind. The band is split until each pole that was counted has been found."""
        above = 0.05j * min(high - low, 1 / self.radius)  # a passive sphere has no pole over the real axis
        corners = [low + above, low * (1 - 0.5j / q_min), high * (1 - 0.5j / q_min), high + above, low + above]
        path = np.interp(np.linspace(0, 4, 401), range(5), corners)
        most = self._last_resonant_degree(kind, path)
        path, steps = _logarithmic_steps(lambda k: self._denominator(kind, most, k), path)
        found = []
        for degree, own_steps in enumerate(steps.T, start=1):
            try:
                roots = np.array([self.pole(kind, degree, guess) for guess in _enclosed_zeros(path, own_steps)])
            except (RuntimeError, RuntimeWarning):
                break
            inside = (low <= roots.real) & (roots.real <= high) & (-2 * q_min * roots.imag <= roots.real)
            if not inside.all() or np.sum(abs(roots[:, None] - roots) < _SAME_POLE * high) > len(roots):
                break
            found += [(complex(root), kind, degree) for root in roots]
        else:
            return found
        if not halvings:
            raise RuntimeError(f"A {kind} pole near k = {low} was counted, but not found.")
        halves = (low, (low + high) / 2), ((low + high) / 2, high)
        return [pole for half in halves for pole in self._poles_of(kind, *half, q_min, halvings - 1)]


class _Bessel(NamedTuple):
    """ln jₗ(z), ln hₗ(z), and the slope (zf)′/f of each, with the degrees 1, 2, … along the last axis."""

    log_j: np.ndarray
    log_h: np.ndarray
    slope_j: np.ndarray
    slope_h: np.ndarray


def _bessel(most, z):
    """Find ρ = z·jₗ₊₁/jₗ by recurrence downwards, σ = z·hₗ₋₁/hₗ upwards, and jₗ from the Wronskian."""
    shape, z = np.shape(z), np.ravel(z) + 0j
    degrees, largest = np.arange(1, most + 1), abs(z).max(initial=0)
    rho, sigma = np.empty((2, len(z), most), dtype=complex)
    ratio = 0 * z
    for degree in range(int(max(most, largest) + 8 * np.cbrt(largest)) + 16, 0, -1):
        ratio = z**2 / (2 * degree + 3 - ratio)
        if degree <= most:
            rho[:, degree - 1] = ratio
    ratio = 1j * z
    for degree in degrees:
        ratio = z**2 / (2 * degree - 1 - ratio)
        unstable = (z.imag < -1) & (degree < 2 * abs(z))  # there hₗ is not the dominant solution
        if unstable.any():
            ratio[unstable] = z[unstable] * hankel1e(degree - 0.5, z[unstable]) / hankel1e(degree + 0.5, z[unstable])
        sigma[:, degree - 1] = ratio
    z, slope_j, slope_h = z[:, None], degrees + 1 - rho, sigma - degrees
    log_h = 1j * z - np.log(1j * z) + np.cumsum(np.log(z / sigma), axis=1)
    log_j = -np.log(1j * z * (slope_j - slope_h)) - log_h
    return _Bessel(*(each.reshape(*shape, most) for each in (log_j, log_h, slope_j, slope_h)))


def _angular(most, cosine):
    """Return πₗ = Pₗ¹/sin θ and τₗ = dPₗ¹/dθ, with π₁ = 1 and the degrees along the last axis."""
    cosine = np.asarray(cosine)
    series = [0 * cosine, 1 + 0 * cosine]
    for n in range(2, most + 1):
        series.append(((2 * n - 1) * cosine * series[-1] - n * series[-2]) / (n - 1))
    pi, degrees = np.stack(series, axis=-1), np.arange(1, most + 1)
    return pi[..., 1:], degrees * cosine[..., None] * pi[..., 1:] - (degrees + 1) * pi[..., :-1]


def _multipole_sum(points, z, electric, magnetic, slope, host_admittance, admittance):
    """Return E and H from u of both kinds, (points, degrees), in a medium where the wavenumber times r is z.

    With Eₗ = iˡ(2l + 1)/(l(l + 1)), the admittances Y, and the harmonics M and N, odd or even in φ, of order 1,

        E = Σ Eₗ·(M_odd[magnetic] − i·Y_host/Y·N_even[electric]),
        H = −Σ Eₗ·(Y_host·M_even[electric] + i·Y·N_odd[magnetic]).
    """
    theta, phi = np.arctan2(np.hypot(*points.T[:2]), points[:, 2]), np.arctan2(points[:, 1], points[:, 0])
    degrees, (cos, sin) = np.arange(1, electric.shape[1] + 1), (np.cos(phi), np.sin(phi))
    pi, tau = _angular(len(degrees), np.cos(theta))
    weights = 1j ** (degrees % 4) * (2 * degrees + 1) / (degrees * (degrees + 1))
    r_hat = np.array([np.sin(theta) * cos, np.sin(theta) * sin, np.cos(theta)])
    theta_hat = np.array([np.cos(theta) * cos, np.cos(theta) * sin, -np.sin(theta)])
    phi_hat = np.array([-sin, cos, 0 * phi])

    def harmonics(of_m, of_n, cos, sin):
        """Return Σ Eₗ·(M_odd − i·N_even). H has the same form, a quarter of a turn further round z."""
        of_n = -1j * of_n / z[:, None]
        radial = cos * np.sin(theta) * ((degrees * (degrees + 1) * pi * of_n) @ weights)
        polar = cos * ((pi * of_m + tau * slope * of_n) @ weights)
        azimuthal = -sin * ((tau * of_m + pi * slope * of_n) @ weights)
        return (radial * r_hat + polar * theta_hat + azimuthal * phi_hat).T

    e = harmonics(magnetic, host_admittance / admittance * electric, cos, sin)
    return e, harmonics(host_admittance * electric, admittance * magnetic, sin, -cos)


def _dipole_sums(radial, tangential):
    """Return (3/2)·Σ l(l + 1)(2l + 1)·radial and (3/4)·Σ (2l + 1)·tangential."""
    degrees = np.arange(1, len(radial) + 1.0)
    return np.array([1.5 * degrees * (degrees + 1) * radial, 0.75 * tangential]) @ (2 * degrees + 1)


def _logarithmic_steps(function, path):
    """Return a finer path, and the steps along it of ln(exp(L)·D), where `function` gives L and D."""

    def logarithm(k):
        exponent, factor = function(k)
        return exponent + np.log(factor)

    values = logarithm(path)
    for _ in range(_MOST_HALVINGS):
        steps = np.diff(values, axis=0)
        steps = steps.real + 1j * np.angle(np.exp(1j * steps.imag))
        coarse = np.flatnonzero(abs(steps.imag).max(axis=1) > _PHASE_STEP)
        if not len(coarse):
            return path, steps
        middles = (path[coarse] + path[coarse + 1]) / 2
        path, values = np.insert(path, coarse + 1, middles), np.insert(values, coarse + 1, logarithm(middles), axis=0)
    raise ValueError(f"A pole lies on the border of the region, near k = {middles[0]}.")


def _enclosed_zeros(path, steps):
    """Return estimates of a function's zeros within a closed path, from the moments ∮kⁿ·d ln f/(2πi)."""
    count, centre = round(steps.sum().imag / (2 * np.pi)), path.mean()
    if count < 0:
        raise ValueError("ε or μ has a pole in this region.")
    moments = [((path[1:] + path[:-1]) / 2 - centre) ** n @ steps / (2j * np.pi) for n in range(1, count + 1)]
    polynomial = [1]
    for n in range(1, count + 1):  # Newton's identities
        polynomial.append(-sum(moments[i] * polynomial[n - 1 - i] for i in range(n)) / n)
    return centre + np.roots(polynomial)
