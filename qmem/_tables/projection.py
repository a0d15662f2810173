"""The linear part of a fit: ε∞ and the oscillators' strengths, for given rates, such that the model is passive."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from qmem._arrays import Array
from qmem._tables import oscillators
from qmem._tables.targets import Target

_MOST_ROUNDS = 10  # of changing the set of guards that are in force
_FREE_ROUNDS = 5  # after which none is released, since the set may go round in a cycle


class Projection(NamedTuple):
    """The best model with given rates.

    Attributes:
        x: The target's frequencies, and then any guards.
        terms: (x, oscillators) values for a = 1.
        rows: Turns functions of x into rows of the least-squares problem. The target's own rows come first.
        matrix: That problem's matrix, with a first column for ε∞.
        weights: Its solution: ε∞ less its floor, and then each a.
    """

    rates: Array
    x: Array
    terms: Array
    rows: Callable[[Array], Array]
    matrix: Array
    weights: Array
    residual: Array

    def unexplained(self, columns: Array) -> Array:
        """Return the part of weighted columns that no change of the linear unknowns in use can make up."""
        basis = np.linalg.qr(self.matrix[:, self.weights != 0])[0]
        return columns - basis @ (basis.T @ columns)


def project(target: Target, rates: Array) -> Projection:
    """Return the best model. Unless the target is `signed`, no strength is negative, and so each term is passive."""
    if target.signed:
        return _project_signed(target, rates)
    terms = oscillators.terms(rates, target.x)
    matrix = target.rows(_with_constant(terms))
    weights = _non_negative(matrix, target.values)
    return Projection(rates, target.x, terms, target.rows, matrix, weights, matrix @ weights - target.values)


def _project_signed(target: Target, rates: Array) -> Projection:
    """Let strengths be negative, with a penalty on each frequency, in the band or beyond, where the sum has gain."""
    count, samples = len(rates), len(target.x)
    x, guard_weights, least = target.guards
    terms = oscillators.terms(rates, x)
    guarded = np.zeros(len(x), dtype=bool)

    def rows(columns: Array) -> Array:
        losses = (guarded * guard_weights)[:, None] * columns.imag
        return np.concatenate([target.rows(columns[:samples]), losses, np.zeros((count, columns.shape[1]))])

    for attempt in range(_MOST_ROUNDS):
        matrix = rows(_with_constant(terms))
        values = np.concatenate([target.values, guarded * guard_weights * least, np.zeros(count)])
        ridge = target.ridge * np.eye(len(matrix), count, count - len(matrix))
        used = matrix.any(axis=1) | ridge.any(axis=1)
        parts = _non_negative(np.concatenate([matrix, -matrix[:, 1:] - ridge], axis=1)[used], values[used])
        weights = parts[: count + 1] - np.append(0, parts[count + 1 :])
        short = terms.imag @ weights[1:] < least
        short |= guarded & (attempt >= _FREE_ROUNDS)
        if np.array_equal(short, guarded) or attempt == _MOST_ROUNDS - 1:
            break
        guarded = short
    matrix[:, 1:] += ridge * (weights[1:] < 0)
    return Projection(rates, x, terms, rows, matrix, weights, matrix @ weights - values)


def _with_constant(terms: Array) -> Array:
    return np.concatenate([np.ones((len(terms), 1)), terms], axis=1)


def _non_negative(matrix: Array, values: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return nnls(matrix / norms, values, maxiter=1000)[0] / norms
