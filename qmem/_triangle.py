"""The reference triangle, with the local coordinates (a, b), and polynomials on it."""

from functools import cache

import numpy as np

from qmem._arrays import Array

SIDES = np.array([(0, 1), (1, 2), (0, 2)])  # a triangle's edges, each from its lower vertex to its higher
VERTICES = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
CENTRE = np.array([1 / 3, 1 / 3])


def lattice(degree: int) -> Array:
    """Return the local coordinates of equally spaced nodes, which fix a polynomial of this degree."""
    return np.array([(a, b) for a in range(degree + 1) for b in range(degree + 1 - a)]) / degree


def lagrange(degree: int, local: Array) -> tuple[Array, Array, Array]:
    """Return the polynomials that are 1 at one node of the `lattice`, and their derivatives by a and by b.

    Each is (points, nodes). That of the node (i, j)/p is Rᵢ(a)·Rⱼ(b)·R_{p−i−j}(1 − a − b), with Silvester's
    Rₙ(λ) = Π (pλ − m)/(m + 1) over m < n.
    """
    barycentric = np.stack([local[:, 0], local[:, 1], 1 - local[:, 0] - local[:, 1]])
    values, slopes = np.ones((degree + 1, *barycentric.shape)), np.zeros((degree + 1, *barycentric.shape))
    for m in range(degree):
        factor = (degree * barycentric - m) / (m + 1)
        values[m + 1], slopes[m + 1] = values[m] * factor, slopes[m] * factor + values[m] * degree / (m + 1)
    i, j = np.rint(lattice(degree).T * degree).astype(int)
    (u, du), (v, dv), (w, dw) = ((values[n, axis], slopes[n, axis]) for axis, n in enumerate((i, j, degree - i - j)))
    return (u * v * w).T, (v * (du * w - u * dw)).T, (u * (dv * w - v * dw)).T


@cache
def gauss_rule(degree: int) -> tuple[Array, Array]:
    """Return (q, 2) points inside the triangle, and weights with the sum ½, that are exact to a degree.

    It is Stroud's conical product of a Gauss–Legendre and a Gauss–Jacobi rule.
    """
    from scipy.special import roots_jacobi

    count = degree // 2 + 1
    (s, s_weights), (t, t_weights) = roots_jacobi(count, 1, 0), roots_jacobi(count, 0, 0)
    a = np.repeat((1 + s) / 2, count)
    return np.c_[a, (1 - a) * np.tile((1 + t) / 2, count)], np.outer(s_weights, t_weights).ravel() / 8


def small_triangles(degree: int) -> Array:
    """Return the triangles between the nodes of `lattice`."""
    node = {(a, b): index for index, (a, b) in enumerate(np.rint(lattice(degree) * degree).astype(int).tolist())}
    upright = [(node[a, b], node[a + 1, b], node[a, b + 1]) for a, b in node if a + b < degree]
    inverted = [(node[a + 1, b], node[a + 1, b + 1], node[a, b + 1]) for a, b in node if a + b < degree - 1]
    return np.array(upright + inverted)
