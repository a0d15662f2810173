"""Point values of a library's basis, for many points at once.

The libraries evaluate one point or one function a call. Every triangle of a mesh with sorted vertices has the same
basis in local coordinates, so it is read from the library once, and rewritten in Bernstein polynomials. These are well
conditioned, and a function that vanishes on an edge does so exactly.
"""

from collections.abc import Callable, Iterator
from math import comb
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]

_CHUNK = 2048  # points at a time, so that the work stays in the cache


class TabulatedSpace:
    """The part of a `qmem.protocols.Space` that evaluates the basis.

    Args:
        corners: (m, 3, 2) vertices of the triangles.
        dofs: (m, f) numbers of each triangle's basis functions.
        order: Their degree.
        shapes: Gives their (n, f) values at (n, 2) local coordinates.
    """

    def __init__(self, corners: Array, dofs: Array, order: int, shapes: Callable[[Array], Array]) -> None:
        self.n_dofs = int(dofs.max()) + 1
        self._dofs = np.ascontiguousarray(dofs, dtype=np.int32)
        self._order = order

        (xa, ya), (xb, yb) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
        self._inverse = np.array([[yb, -ya], [-xb, xa]]) / (xa * yb - xb * ya)  # [[∂a/∂x, ∂b/∂x], [∂a/∂y, ∂b/∂y]]

        i, j = _exponents(order)
        lattice = np.column_stack([i, j]) / order
        self._weights = np.linalg.solve(_bernstein(lattice, order), shapes(lattice))
        self._weights[abs(self._weights) < 1e-11] = 0
        table = np.zeros((order + 1, order + 1, len(i)))
        table[i, j] = self._weights
        i, j = _exponents(order - 1)
        self._slopes = order * (table[i + 1, j] - table[i, j]), order * (table[i, j + 1] - table[i, j])

    def values(self, elements: Array, local: Array) -> csr_array:
        """Return φⱼ at n points, one row each."""
        data = np.empty((len(elements), self._dofs.shape[1]))
        for part in chunks(len(elements), _CHUNK):
            np.matmul(_bernstein(local[part], self._order), self._weights, out=data[part])
        return self._rows(elements, data)

    def gradients(self, elements: Array, local: Array) -> tuple[csr_array, csr_array]:
        """Return ∂φⱼ/∂x and ∂φⱼ/∂y at n points, one row each."""
        shape = len(elements), self._dofs.shape[1]
        dx, dy = np.empty(shape), np.empty(shape)
        for part in chunks(len(elements), _CHUNK):
            basis = _bernstein(local[part], self._order - 1)
            da, db = basis @ self._slopes[0], basis @ self._slopes[1]
            (ax, bx), (ay, by) = self._inverse[:, :, elements[part], None]
            dx[part] = ax * da + bx * db
            dy[part] = ay * da + by * db
        return self._rows(elements, dx), self._rows(elements, dy)

    def _rows(self, elements: Array, data: Array) -> csr_array:
        starts = np.arange(0, data.size + 1, data.shape[1], dtype=np.int32 if data.size < 2**31 else np.int64)
        columns = self._dofs.take(np.asarray(elements, dtype=np.intp), axis=0)
        return csr_array((data.ravel(), columns.ravel(), starts), shape=(len(data), self.n_dofs))


def chunks(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into slices of this size."""
    return (slice(start, start + size) for start in range(0, count, size))


def _exponents(order: int) -> Array:
    """Return the pairs i, j with i + j ≤ order, as two rows."""
    return np.array([(i, j) for i in range(order + 1) for j in range(order + 1 - i)]).T


def _bernstein(local: Array, order: int) -> Array:
    """Return the (n, f) values of order!/(i!·j!·k!)·aⁱ·bʲ·(1 − a − b)ᵏ, with i + j + k = order."""
    a, b = local.T
    barycentric = np.array([a, b, 1 - a - b])
    powers = np.ones((order + 1, 3, len(local)))
    for n in range(order):
        np.multiply(powers[n], barycentric, out=powers[n + 1])
    i, j = _exponents(order)
    table = powers[i, 0]
    table *= powers[j, 1]
    table *= powers[order - i - j, 2]
    table *= np.array([[float(comb(order, m) * comb(order - m, n))] for m, n in zip(i, j, strict=True)])
    return table.T
