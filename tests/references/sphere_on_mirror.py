"""The modes with m = 0 and an azimuthal H of a sphere in vacuum over a stack. It shares no code with qmem.

H·exp(iφ) is a scalar wave, and so a sum of hₗ(kr)·Pₗ¹(cos θ)·exp(iφ). Each of those is an integral of plane waves over
u = kz/k, which the stack reflects. A mode is a sum that the stack and Mie's coefficients aₗ give back unchanged.
"""

import numpy as np
from scipy.optimize import newton
from scipy.special import spherical_jn, spherical_yn


def pole(guess, radius, height, eps, spacer, thickness, degrees=80):
    """Return k. The sphere and the substrate are of eps(k), and its centre is at a `height` over the spacer's top."""
    n = np.arange(1, degrees + 1)
    nodes, weights = np.polynomial.laguerre.laggauss(degrees + 40)

    def determinant(k):
        metal, u = eps(k), 1 + 0.5j * nodes / (k * height)  # the path on which exp(2ikhu) does not oscillate
        legendre = [0 * u, 1 + 0 * u]  # Pₗ¹/sin θ
        for each in n[:-1]:
            legendre.append(((2 * each + 1) * u * legendre[-1] - (each + 1) * legendre[-2]) / each)
        root = _root_of_coefficients(n, k * radius, np.sqrt(metal)) * np.sqrt((2 * n + 1) / (n * (n + 1)))
        waves = (1j**n * root)[:, None] * legendre[1:]
        measure = weights * (1 - u**2) * _reflection(k, u, spacer, thickness, metal)
        echo = (waves * measure) @ waves.T * np.exp(2j * k * height) * 0.5j / (k * height)
        return np.linalg.det(np.eye(degrees) + echo)

    return complex(newton(determinant, guess + 0j, x1=guess * (1 + 1e-5 + 0j), tol=1e-10))


def _root_of_coefficients(n, x, index):
    """Return √aₗ, with either sign. aₗ itself underflows."""

    def slope(value, derivative, z):
        return 1 / z + derivative / value

    j, dj = spherical_jn(n, x), spherical_jn(n, x, True)
    h, dh = j + 1j * spherical_yn(n, x), dj + 1j * spherical_yn(n, x, True)
    inner = slope(spherical_jn(n, index * x), spherical_jn(n, index * x, True), index * x) / index
    return np.sqrt(j) / np.sqrt(h) * np.sqrt((slope(j, dj, x) - inner) / (slope(h, dh, x) - inner))


def _reflection(k, u, spacer, thickness, substrate):
    """Return that of H, in p polarisation."""
    within, below = (1j * np.sqrt(1 - u**2 - each) for each in (spacer, substrate))
    top = (u - within / spacer) / (u + within / spacer)
    bottom = (within / spacer - below / substrate) / (within / spacer + below / substrate)
    bottom = bottom * np.exp(2j * k * within * thickness)
    return (top + bottom) / (1 + top * bottom)
