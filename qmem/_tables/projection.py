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
        guarded: Which guards are in force, if the target has any.
    """

    rates: Array
    x: Array
    terms: Array
    rows: Callable[[Array], Array]
    matrix: Array
    weights: Array
    residual: Array
    guarded: Array | None = None

    def unexplained(self, columns: Array) -> Array:
        """Return the part of weighted columns that no change of the linear unknowns in use can make up."""
        basis = np.linalg.qr(self.matrix[:, self.weights != 0])[0]
        return columns - basis @ (basis.T @ columns)


def project(target: Target, rates: Array, guarded: Array | None = None) -> Projection:
    """Return the best model. Unless the target is `signed`, no strength is negative, and so each term is passive.

    `guarded` is that of a similar model, which saves most of the work of finding this one's.
    """
    if target.signed:
        return _project_signed(target, rates, np.zeros(len(target.guards.x), bool) if guarded is None else guarded)
    terms = oscillators.terms(rates, target.x)
    matrix = target.rows(_with_constant(terms))
    weights = _non_negative(matrix, target.values)
    return Projection(rates, target.x, terms, target.rows, matrix, weights, matrix @ weights - target.values)


def _project_signed(target: Target, rates: Array, guarded: Array) -> Projection:
    """Let strengths be negative, with a penalty on each frequency, in the band or beyond, where the sum has gain.

    Each strength is a positive part less a negative one, on which the ridge acts. The guards that are in force are
    found by an active-set iteration.
    """
    count, samples = len(rates), len(target.x)
    x, guard_weights, least = target.guards
    terms = oscillators.terms(rates, x)
    columns = _with_constant(terms)
    fit, losses = target.rows(columns[:samples]), guard_weights[:, None] * columns.imag
    least = guard_weights * least

    def in_parts(matrix: Array, values: Array) -> Array:
        return np.concatenate([matrix, -matrix[:, 1:], values[:, None]], axis=1)

    ridge = target.ridge * np.eye(count, 2 * count + 2, count + 1)
    always, guards = np.concatenate([in_parts(fit, target.values), ridge]), in_parts(losses, least)
    for attempt in range(_MOST_ROUNDS):
        system = np.concatenate([always, guards[guarded]])
        parts = _non_negative(system[:, :-1], system[:, -1])
        weights = parts[: count + 1].copy()
        weights[1:] -= parts[count + 1 :]
        short = losses @ weights < least
        if attempt >= _FREE_ROUNDS:
            short |= guarded
        if np.array_equal(short, guarded) or attempt == _MOST_ROUNDS - 1:
            break
        guarded = short

    def rows(columns: Array) -> Array:
        in_force = (guarded * guard_weights)[:, None] * columns.imag
        return np.concatenate([target.rows(columns[:samples]), in_force, np.zeros((count, columns.shape[1]))])

    on_negative = target.ridge * np.eye(count, count + 1, 1) * (weights < 0)
    matrix = np.concatenate([fit, guarded[:, None] * losses, on_negative])
    values = np.concatenate([target.values, guarded * least, np.zeros(count)])
    return Projection(rates, x, terms, rows, matrix, weights, matrix @ weights - values, guarded)


def _with_constant(terms: Array) -> Array:
    return np.concatenate([np.ones((len(terms), 1)), terms], axis=1)


def _non_negative(matrix: Array, values: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return nnls(matrix / norms, values, maxiter=1000)[0] / norms
