"""What a reduced model of T(p)u = b(p) is made from, what it is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.response.subspace import Subspace, residual_sketch
from qmem.protocols import Factorization


@dataclass(frozen=True, eq=False)
class System:
    """The matrices of T = Σ cⱼ·Mⱼ, and how to invert it.

    Attributes:
        factorize: Returns the factors for some coefficients. They hold until it is called again.
        typical: The coefficients in the middle of the band.
        damped: The same with so much loss that nothing resonates.
        random_load: (unknowns, 1), a random load that drives each mode of the damped T with a strength of about 1.
        physical: Which unknowns make up the result. Those of a PML do not.
        memory: The bytes that a basis may take.
    """

    matrices: Sequence[Sparse]
    factorize: Callable[[Array], Factorization]
    typical: Array
    damped: Array
    random_load: Array
    physical: Array
    memory: float

    @property
    def size(self) -> int:
        return self.matrices[0].shape[0]

    @cached_property
    def sketch(self) -> Array:
        return residual_sketch(self.factorize(self.damped), self.size)


class Request(NamedTuple):
    """Points, each with q right-hand sides b = Σₗ gₗ·Bₗ·a. Neighbours in the list should be near each other.

    Attributes:
        coefficients: (points, terms), the cⱼ of T.
        weights: (points, L), the gₗ.
        amplitudes: (points, r, q), the a.
        least_power: (points,). Im bᴴu, the power that a source gives, is to be within `tol` of itself or of this.
    """

    coefficients: Array
    weights: Array
    amplitudes: Array
    least_power: Array

    def take(self, which: Array) -> "Request":
        return Request(*(array[which] for array in self))

    @property
    def is_wide(self) -> bool:
        """Whether it is cheaper to solve for the r columns of B, and to mix the solutions afterwards."""
        return self.amplitudes.shape[2] > self.amplitudes.shape[1]

    @property
    def width(self) -> int:
        """How many columns are solved for at each point."""
        return min(self.amplitudes.shape[1:])

    def columns(self, loads: Array) -> Array:
        """Return each point's Σₗ gₗ·Bₗ·a for some rows of the Bₗ, or Σₗ gₗ·Bₗ if the request is wide."""
        points, rank, count = self.amplitudes.shape
        if self.is_wide:
            return np.tensordot(self.weights, loads.reshape(len(loads), self.weights.shape[1], rank), (1, 1))
        mixes = self.weights[:, :, None, None] * self.amplitudes[:, None]
        return np.moveaxis(np.tensordot(loads, mixes.reshape(points, -1, count), (1, 1)), 0, 1)

    def weighting(self) -> Array:
        """Return the matrix that turns the first point's columns into as many that weigh as its loads do."""
        amplitudes = self.amplitudes[0]
        if not self.is_wide:
            return np.eye(amplitudes.shape[1])
        axes, lengths, _ = np.linalg.svd(amplitudes, full_matrices=False)
        return axes * lengths * np.sqrt(len(amplitudes) / amplitudes.shape[1])


class Answer(NamedTuple):
    """The solutions `subspace.basis` @ x at some points, not yet mixed if the request is wide, and the gain there."""

    points: Array
    subspace: Subspace
    x: Array
    gain: Array
