"""The eigenvalues within a disc, by shift-and-invert with one factorisation at its centre."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.loewner import Realisation, through_samples
from qmem._core.terms import MASS, ONE, Factor
from qmem._errors import QmemError
from qmem._progress import progress

# The model of cost.
SOLVES_PER_FACTORIZATION = 25  # so many solves take as long as one factorisation
_BASIS_PER_SOLVE = 60  # a vector is orthogonalised against so many in the time of a solve
_FIRST_BASIS, _LARGEST_BASIS = 15, 150  # the Krylov basis in effect: at the start, and at most, since it restarts
_WIDEST_BLOCK = 32  # a block of more columns is no step of an iteration, and counts as so many

_PATIENCE, _PATIENCE_PER_VALUE = 150, 5  # the steps that a nonlinear problem's iteration may take
_SAMPLES = 64  # of a factor, on a circle
_CIRCLES = (1.0, 0.96, 0.92)  # values of abs(θ): the disc's rim, and two circles beyond it in case a pole lies on that
_STAGGER = 0.3  # of a step, which keeps the samples off the real axis
_ROUNDING = 1e-12  # of a factor's largest value


class Stalled(QmemError):
    """An iteration that has met more eigenvalues at its disc's edge than it can tell apart with the work allowed."""


@dataclass
class Work:
    """A measure of time that is the same on every machine: a solve counts as many `entries` as it has unknowns."""

    entries: float = 0.0
    limit: float = np.inf


class _Linearisation(NamedTuple):
    """A linear operator's `step` on columns of a `size`, and the map from its eigenvectors to those of T."""

    size: int
    step: Callable[[Array], Array]
    to_unknowns: Callable[[Array], Array]


def realise(factor: Factor, centre: complex, radius: float) -> Realisation:
    """Return the smallest realisation f(σ + radius/θ) = f(σ) + c·(θ − a)⁻¹·b that holds to rounding on the disc.

    It is exact for a rational law, and a near-best approximation of the Bloch factor. It comes from samples on the
    disc's rim, and its b and c are vectors.
    """
    theta = np.outer(_CIRCLES, np.exp(2j * np.pi * (np.arange(_SAMPLES) + _STAGGER) / _SAMPLES))
    values = factor(centre + radius / theta)
    clearest = np.abs(values).max(axis=1).argmin()
    change = (values[clearest] - factor(centre))[:, None, None]
    a, b, c = through_samples(theta[clearest], change, floor=_ROUNDING * np.abs(values[clearest]).max())
    size = np.linalg.norm(b) or 1.0
    return Realisation(a, b[:, 0] / size, size * c[0])


class Shifted:
    """The linear operator whose eigenvalues are θ = radius/(Λ − centre). Λ is k² for a linear problem, and else k.

    A nonlinear problem is made linear by giving each term the states of its realisation, on its own unknowns alone.

    Attributes:
        size: The length of the operator's vectors.
    """

    def __init__(self, problem: Eigenproblem, centre: complex, radius: float, work: Work) -> None:
        self.problem, self.centre, self.radius, self._work = problem, centre, radius, work
        k = complex(np.sqrt(centre)) if problem.linear else centre
        self._factors = problem.factorize(k)
        work.entries += SOLVES_PER_FACTORIZATION * problem.size
        models = {} if problem.linear else {f: realise(f, k, radius) for f in problem.terms if f != ONE}
        self._models = {factor: model for factor, model in models.items() if len(model.b)}
        states = sum(len(m.b) * len(problem.columns(factor, False)[0]) for factor, m in self._models.items())
        self.size = states or problem.size

    def eigenpairs(self, count: int, reach: float = 1.0, transpose: bool = False) -> tuple[Array, Array]:
        """Return Λ and eigenvectors of T, nearest first: `count` of them, or all within `reach` radii."""
        size, step, to_unknowns = self._linear(transpose) if self.problem.linear else self._companion(transpose)
        patience = np.inf if self.problem.linear else _PATIENCE + _PATIENCE_PER_VALUE * count
        steps = 0
        with progress(None, "solves for modes") as bar:

            def counted_step(x: Array) -> Array:
                nonlocal steps
                steps += 1
                if steps > patience or self._work.entries > self._work.limit:
                    raise Stalled
                columns, basis = x.size // size, min(steps + _FIRST_BASIS, _LARGEST_BASIS)
                bar.update(columns)
                column_cost = self.problem.size + size * basis / _BASIS_PER_SOLVE
                self._work.entries += min(columns, _WIDEST_BLOCK) * column_cost
                return step(x.reshape(size, -1))

            operator = LinearOperator((size, size), counted_step, matmat=counted_step, dtype=complex)
            theta, states = self.problem.operator.toolkit.eigenpairs(operator, count, 1 / reach)
        finite = theta != 0
        return self.centre + self.radius / theta[finite], to_unknowns(states[:, finite])

    def _solve(self, loads: Array, transpose: bool) -> Array:
        return self._factors.solve(loads, transpose=transpose) if loads.shape[1] else loads

    def _linear(self, transpose: bool) -> _Linearisation:
        """Return θv = radius·(K − σM)⁻¹·Mv, for the shift σ."""
        mass = (self.problem.transposed if transpose else self.problem.terms)[MASS]

        def step(x: Array) -> Array:
            return self._solve(mass @ (self.radius * x), transpose)

        return _Linearisation(mass.shape[0], step, lambda x: x)

    def _companion(self, transpose: bool) -> _Linearisation:
        """Return the same for each term's states x, with θx = a·x + b·v and T(σ)v = −Σ M·(c·x)."""
        blocks, size = [], 0
        for factor, model in self._models.items():
            support, matrix = self.problem.columns(factor, transpose)
            rows = slice(size, size + len(model.b) * len(support))
            blocks.append((model, support, matrix, rows))
            size = rows.stop

        def to_unknowns(x: Array) -> Array:
            loads = np.zeros((self.problem.size, x.shape[1]), dtype=complex)
            for model, support, matrix, rows in blocks:
                loads -= matrix @ (model.c @ x[rows].reshape(len(model.c), -1)).reshape(len(support), x.shape[1])
            return self._solve(loads, transpose)

        def step(x: Array) -> Array:
            x = np.ascontiguousarray(x)
            v, out = to_unknowns(x), np.empty(x.shape, dtype=complex)
            for model, support, _, rows in blocks:
                given = np.concatenate([x[rows].reshape(len(model.b), -1), v[support].reshape(1, -1)])
                np.matmul(np.c_[model.a, model.b], given, out=out[rows].reshape(len(model.b), -1))
            return out

        return _Linearisation(size, step, to_unknowns)
