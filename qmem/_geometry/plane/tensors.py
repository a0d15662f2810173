"""Stacks of 2×2 tensors, (..., 2, 2)."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array


class Jacobian(NamedTuple):
    """J⁻¹ and det J of a map, at points."""

    inverse: Array
    determinant: Array

    def take(self, rows: Array) -> "Jacobian":
        return Jacobian(self.inverse[rows], self.determinant[rows])


def product(a: Array, b: Array) -> Array:
    """Return a @ b, for which matmul is slow."""
    return a[..., :, :1] * b[..., :1, :] + a[..., :, 1:] * b[..., 1:, :]


def transposed(tensor: Array) -> Array:
    return np.swapaxes(tensor, -1, -2)


def trace(tensor: Array) -> Array:
    return np.trace(tensor, axis1=-2, axis2=-1)
