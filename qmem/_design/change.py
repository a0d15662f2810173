"""What a change of a shape tells of its effect on T."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from qmem._arrays import Array


class Rate(NamedTuple):
    """wᴴ(∂T/∂p)v, for each pair of modes, or a part of it.

    Attributes:
        error: An estimate of what the mesh leaves wrong in it at corners and cusps.
        unseen: How much of it comes from so close to torn corners that no step which can be drawn shows it.
        power: The power of the step in what those corners add to k.
    """

    matrix: Array
    error: float = 0.0
    unseen: float = 0.0
    power: float = 2.0


def summed(rates: Iterable[Rate]) -> Rate:
    """Return the sum of some parts, with the power of the one that hides most."""
    matrices, errors, unseen, powers = zip(*rates, strict=True)
    return Rate(np.sum(matrices, axis=0), sum(errors), sum(unseen), powers[np.argmax(unseen)])


class Change(Protocol):
    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        """Return the rate for columns of modes that share k and a phase: exp(iαd) and, for a vector field, n."""
        ...
