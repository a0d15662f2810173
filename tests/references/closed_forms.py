"""Series and integrals that share no code with qmem. Time goes as exp(-iωt)."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

C = 299_792_458e6  # um/s


def at(value, k):
    return value(k) if callable(value) else value


def drude_lorentz(eps_inf, *poles):
    """Return ε(k) for poles (omega_p, gamma, omega_0)."""
    return lambda k: eps_inf + sum(p**2 / (w**2 - (C * k) ** 2 - 1j * g * C * k) for p, g, w in poles)


class Rod:
    """Concentric layers, given from the inside out as (radius, eps) or (radius, eps, mu), in a host."""

    def __init__(self, polarization, *layers, host=(1, 1)):
        self.te = polarization == "TE"
        self.layers = [(*layer, 1)[:3] for layer in layers]
        self.host, self.radius = host, layers[-1][0]

    def medium(self, eps, mu, k):
        """Return the wavenumber and ξ."""
        eps, mu = at(eps, k) + 0j, at(mu, k) + 0j
        return k * np.sqrt(eps) * np.sqrt(mu), 1 / (mu if self.te else eps)

    def surface(self, m, k):
        """Return u and the radial flux at the surface, for the solution that is regular on the axis."""
        if isinstance(self.layers[0][1], str):
            (u, flux) = (0, 1) if (self.layers[0][1] == "PEC") == self.te else (1, 0)
        else:
            q, xi = self.medium(*self.layers[0][1:], k)
            u, flux = jv(m, q * self.layers[0][0]), xi * q * jvp(m, q * self.layers[0][0])
        for (inner, *_), (outer, eps, mu) in zip(self.layers, self.layers[1:], strict=False):
            q, xi = self.medium(eps, mu, k)
            a, b = _split(m, q, xi, inner, u, flux)
            u = a * jv(m, q * outer) + b * hankel1(m, q * outer)
            flux = xi * q * (a * jvp(m, q * outer) + b * h1vp(m, q * outer))
        return u, flux

    def outside(self, m, k):
        """Return the amplitudes of J and of H outside."""
        return _split(m, *self.medium(*self.host, k), self.radius, *self.surface(m, k))

    def orders(self, k, extra=14):
        most = int(abs(self.medium(*self.host, k)[0]) * self.radius) + extra
        return np.arange(-most, most + 1)

    def coefficients(self, m, k):
        a, b = np.transpose([self.outside(order, k) for order in m])
        return b / a

    def pole(self, m, guess):
        return newton(lambda k: self.outside(m, k)[0], guess, x1=guess * (1 + 1e-6), tol=1e-14, maxiter=100)

    def poles(self, band, q_min=1, most=30):
        """Return all poles in the band with Q ≥ q_min, twice for m > 0, counted by the argument principle."""
        low, high, found = 2 * np.pi / band[1], 2 * np.pi / band[0], []
        corners = [low + 0.02j * low, low * (1 - 0.5j / q_min), high * (1 - 0.5j / q_min), high + 0.02j * high]
        path = np.concatenate([np.linspace(a, b, 1500) for a, b in zip(corners, np.roll(corners, -1), strict=True)])
        for m in range(most):
            values = self.outside(m, path)[0]
            steps = np.log(values[1:] / values[:-1])
            count = round(steps.sum().imag / (2 * np.pi))
            sums = [((path[1:] + path[:-1]) / 2) ** p @ steps / (2j * np.pi) for p in range(1, count + 1)]
            polynomial = [1]
            for n in range(1, count + 1):  # Newton's identities
                polynomial.append(-sum(sums[i] * polynomial[n - 1 - i] for i in range(n)) / n)
            found += [self.pole(m, root) for root in np.roots(polynomial)] * (2 if m else 1)
        return np.sort_complex(found)

    def widths(self, wavelength):
        """Return scattering, absorption and extinction."""
        k = 2 * np.pi / wavelength
        b, q = self.coefficients(self.orders(k), k), self.medium(*self.host, k)[0].real
        scattering, extinction = 4 / q * (abs(b) ** 2).sum(), -4 / q * b.real.sum()
        return np.array([scattering, extinction - scattering, extinction])

    def far_field(self, wavelength, direction, angle):
        k = 2 * np.pi / wavelength
        m = self.orders(k)
        amplitude = np.exp(1j * np.outer(np.radians(direction - angle), m)) @ self.coefficients(m, k)
        return 4 / self.medium(*self.host, k)[0].real * abs(amplitude) ** 2

    def field(self, x, y, wavelength, angle=0):
        """Return the total field outside the rod, or in its core."""
        k, r = 2 * np.pi / wavelength, np.hypot(x, y)
        m, q = self.orders(k), self.medium(*self.host, k)[0]
        turn = 1j**m * np.exp(1j * m * (np.arctan2(y, x) - np.radians(angle - 90)))
        a, b = np.transpose([self.outside(order, k) for order in m])
        if r < self.layers[0][0]:
            return turn @ (jv(m, self.medium(*self.layers[0][1:], k)[0] * r) / a)
        theta = np.radians(angle)
        return np.exp(1j * q * (x * np.sin(theta) - y * np.cos(theta))) + turn @ (b / a * hankel1(m, q * r))

    def green(self, point, source, wavelength):
        """Return g between two points outside the rod, given as complex numbers."""
        k = 2 * np.pi / wavelength
        m, (q, xi) = self.orders(k, 30), self.medium(*self.host, k)
        echo = self.coefficients(m, k) * hankel1(m, q * abs(point)) * hankel1(m, q * abs(source))
        return -0.25j / xi * (hankel1(0, q * abs(point - source)) + echo @ np.exp(1j * m * np.angle(point / source)))

    def ldos(self, r, wavelength, dipole="z"):
        """Return the LDOS at (r, 0): outside the rod, or, for a line current, inside a solid one."""
        k = 2 * np.pi / wavelength
        m, (q, xi) = self.orders(k, 35), self.medium(*self.host, k)
        if r < self.radius:
            (p, inner), a = self.medium(*self.layers[0][1:], k), self.radius
            ratio = xi * q * h1vp(m, q * a) / hankel1(m, q * a)
            echo = -(inner * p * h1vp(m, p * a) - ratio * hankel1(m, p * a)) / (
                inner * p * jvp(m, p * a) - ratio * jv(m, p * a)
            )
            return ((1 + echo @ jv(m, p * r) ** 2) / inner).real
        b = self.coefficients(m, k)
        if dipole == "z":
            return ((1 + b @ hankel1(m, q * r) ** 2) / xi).real
        across = h1vp(m, q * r) if dipole == "y" else m * hankel1(m, q * r) / (q * r)
        return (xi * (q / k) ** 2 * (1 + 2 * b @ across**2)).real


class GyrotropicRod(Rod):
    """A rod in TM whose ε has `eps` on the diagonal and ε_xy = −ε_yx = i·`gyration`."""

    def __init__(self, radius, eps, gyration):
        super().__init__("TM", (radius, eps))
        self.eps, self.gyration = eps, gyration

    def surface(self, m, k):
        determinant = self.eps**2 - self.gyration**2
        q, a = k * np.sqrt(determinant / self.eps + 0j), self.radius
        # ξ = εᵀ/det, so the radial flux is (ε ∂r − i·g ∂φ/r)u/det.
        return jv(m, q * a), (self.eps * q * jvp(m, q * a) + self.gyration * m / a * jv(m, q * a)) / determinant


class GradedRod(Rod):
    """A rod whose ε is a function of the radius, by integrating the radial equation."""

    def __init__(self, polarization, radius, eps):
        super().__init__(polarization, (radius, eps(radius)))
        self.eps = eps

    def surface(self, m, k):
        def rate(r, state):
            xi, chi = (1, self.eps(r)) if self.te else (1 / self.eps(r), 1)
            return [state[1] / (r * xi), (xi * m**2 / r - k**2 * chi * r) * state[0]]

        start = [1 + 0j, abs(m) * (1 if self.te else 1 / self.eps(0))]
        u, flux = solve_ivp(rate, (1e-4 * self.radius, self.radius), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        return u, flux / self.radius


def _split(m, q, xi, r, u, flux):
    """Return a and b such that aJ + bH has this value and flux at r."""
    slope, scale = flux / (xi * q), np.pi * q * r / 2j
    return scale * (u * h1vp(m, q * r) - slope * hankel1(m, q * r)), scale * (slope * jv(m, q * r) - u * jvp(m, q * r))


def _root(square):
    root = np.sqrt(square + 0j)
    return np.where(root.imag < 0, -root, root)


def airy(polarization, media, thicknesses, k, alpha):
    """Return r and t at the stack's faces, and the half spaces' admittances. Media are eps or (eps, mu), in order."""
    media = [medium if isinstance(medium, tuple) else (medium, 1) for medium in media]
    beta = [_root(k**2 * eps * mu - alpha**2) for eps, mu in media]
    y = [b / (mu if polarization == "TE" else eps) for b, (eps, mu) in zip(beta, media, strict=True)]
    r, t = 0, 1
    for i in reversed(range(len(media) - 1)):
        delay = np.exp(1j * beta[i + 1] * thicknesses[i]) if i < len(thicknesses) else 1
        face = (y[i] - y[i + 1]) / (y[i] + y[i + 1])
        r, t = (face + r * delay**2) / (1 + face * r * delay**2), (1 + face) * t * delay / (1 + face * r * delay**2)
    return r, t, y[0], y[-1]


def fresnel(polarization, media, thicknesses, wavelength, angle):
    """Return R and T."""
    k = 2 * np.pi / wavelength
    index = np.sqrt(np.prod(media[0]))
    r, t, first, last = airy(polarization, media, thicknesses, k, index * k * np.sin(np.radians(angle)))
    return abs(r) ** 2, abs(t) ** 2 * last.real / first.real


def sommerfeld_ldos(polarization, media, thicknesses, wavelength, height):
    """Return a line current's LDOS in vacuum above a stack, along a path that passes below the poles."""
    k = 2 * np.pi / wavelength

    def integrand(s):
        alpha, slope = k * (s - 0.2j * s * np.exp(-s / 3)), k * (1 - 0.2j * (1 - s / 3) * np.exp(-s / 3))
        beta = _root(k**2 - alpha**2)
        return (airy(polarization, media, thicknesses, k, alpha)[0] * np.exp(2j * beta * height) / beta * slope).real

    return 1 + 2 / np.pi * quad(integrand, 0, 20 + 20 / (k * height), points=[1, 2, 4], limit=400)[0]
