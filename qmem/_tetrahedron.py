"""The reference tetrahedron, with three local coordinates, and polynomials on it."""

from functools import cache
from itertools import combinations, product

import numpy as np

from qmem._arrays import Array

VERTICES = np.r_[np.zeros((1, 3)), np.eye(3)]
EDGES = np.array(list(combinations(range(4), 2)))  # each from its lower vertex to its higher
FACES = np.array(list(combinations(range(4), 3)))  # likewise. Face i lies opposite the vertex 3 − i.
CENTRE = np.full(3, 0.25)
# The outward normals of the faces, as long as twice their areas.
NORMALS = np.array([(0.0, 0, -1), (0, -1, 0), (-1, 0, 0), (1, 1, 1)])


@cache
def lattice(degree: int) -> Array:
    """Return the local coordinates of equally spaced nodes, which fix a polynomial of this degree."""
    return np.array([steps for steps in product(range(degree + 1), repeat=3) if sum(steps) <= degree]) / degree


def degree_of(nodes: int) -> int:
    """Return that of the lattice with so many nodes."""
    return next(degree for degree in range(1, nodes) if len(lattice(degree)) >= nodes)


def barycentric(local: Array) -> Array:
    """Return the weights of the four vertices, along the last axis."""
    return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)


def lagrange(degree: int, local: Array) -> tuple[Array, Array]:
    """Return the polynomials that are 1 at one node of the `lattice`, (points, nodes), and their (…, 3) gradients.

    Each is a product of Silvester's Rₙ(λ) = Π (pλ − m)/(m + 1) over m < n, with one factor for each barycentric λ.
    """
    weights = barycentric(local).T
    values, slopes = np.ones((degree + 1, *weights.shape)), np.zeros((degree + 1, *weights.shape))
    for m in range(degree):
        factor = (degree * weights - m) / (m + 1)
        values[m + 1], slopes[m + 1] = values[m] * factor, slopes[m] * factor + values[m] * degree / (m + 1)
    steps = np.rint(barycentric(lattice(degree)) * degree).astype(int).T
    (s, a, b, c), (ds, da, db, dc) = (each[steps, np.arange(4)[:, None]] for each in (values, slopes))
    by_first = ds * a * b * c
    gradients = [s * da * b * c - by_first, s * a * db * c - by_first, s * a * b * dc - by_first]
    return (s * a * b * c).T, np.transpose(gradients, (2, 1, 0))


def on_faces(in_triangle: Array) -> Array:
    """Return the local coordinates, (4, n, 3), of (n, 2) points of the reference triangle on each face."""
    corners = VERTICES[FACES]
    return corners[:, :1] + in_triangle @ (corners[:, 1:] - corners[:, :1])


@cache
def gauss_rule(degree: int) -> tuple[Array, Array]:
    """Return (q, 3) points inside it, and weights with the sum 1/6, exact to a degree: Stroud's conical rule."""
    from scipy.special import roots_jacobi

    rules = [roots_jacobi(degree // 2 + 1, power, 0) for power in (2, 1, 0)]
    s, t, u = (each.ravel() for each in np.meshgrid(*((1 + nodes) / 2 for nodes, _ in rules), indexing="ij"))
    weights = np.einsum("i,j,k->ijk", *(weights for _, weights in rules)).ravel() / 64
    return np.c_[s, (1 - s) * t, (1 - s) * (1 - t) * u], weights
