"""The eigenvalues within a disc, from one factorisation at its centre."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem
from qmem._core.loewner import Realisation, through_samples
from qmem._core.terms import MASS, ONE, Factor
from qmem._errors import QmemError
from qmem._progress import progress

SOLVES_PER_FACTORIZATION = 25  # that take as long
_BASIS_PER_SOLVE = 60  # vectors, against which one more is orthogonalised in the time of a solve
_LARGEST_BASIS = 150  # in effect, since an iteration restarts
_SAMPLES = 64
_PATIENCE, _PATIENCE_PER_VALUE = 150, 5  # steps of a nonlinear problem's iteration


class Stalled(QmemError):
    """An iteration that has met more eigenvalues at its disc's edge than it can tell apart with the work allowed."""


@dataclass
class Work:
    """A measure of time that is the same on every machine: a solve counts as many `entries` as it has unknowns."""

    entries: float = 0.0
    limit: float = np.inf


def realise(factor: Factor, centre: complex, radius: float) -> Realisation:
    """Return the smallest realisation f(σ + radius/θ) = f(σ) + c·(θ − a)⁻¹·b that holds to rounding on the disc.

    It is exact for a rational law, and a near-best approximation of the Bloch factor. It comes from samples on the
    disc's rim, and its b and c are vectors.
    """
    rings = np.outer([1.0, 0.96, 0.92], np.exp(2j * np.pi * (np.arange(_SAMPLES) + 0.3) / _SAMPLES))
    values = factor(centre + radius / rings)
    best = np.abs(values).max(axis=1).argmin()  # keep clear of a pole
    change = (values[best] - factor(centre))[:, None, None]
    a, b, c = through_samples(rings[best], change, floor=1e-12 * np.abs(values[best]).max())
    size = np.linalg.norm(b) or 1.0
    return Realisation(a, b[:, 0] / size, size * c[0])


class Shifted:
    """The linear operator whose eigenvalues are radius/(z − centre): z is k² for a linear problem, and else k.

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
        """Return z and eigenvectors of T, nearest first: `count` of them, or all within `reach` radii."""
        size, step, unknowns = self._linear(transpose) if self.problem.linear else self._companion(transpose)
        patience = np.inf if self.problem.linear else _PATIENCE + _PATIENCE_PER_VALUE * count
        steps = 0
        with progress(None, "solves for modes") as bar:

            def counted(x: Array) -> Array:
                nonlocal steps
                if (steps := steps + 1) > patience or self._work.entries > self._work.limit:
                    raise Stalled
                bar.update(columns := x.size // size)
                basis = min(steps + 15, _LARGEST_BASIS)
                self._work.entries += min(columns, 32) * (self.problem.size + size * basis / _BASIS_PER_SOLVE)
                return step(x.reshape(size, -1))

            operator = LinearOperator((size, size), counted, matmat=counted, dtype=complex)
            theta, states = self.problem.eigenpairs(operator, count, 1 / reach)
        finite = theta != 0
        return self.centre + self.radius / theta[finite], unknowns(states[:, finite])

    def _solve(self, loads: Array, transpose: bool) -> Array:
        return self._factors.solve(loads, transpose=transpose) if loads.shape[1] else loads

    def _linear(self, transpose: bool) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        mass = (self.problem.transposed if transpose else self.problem.terms)[MASS]

        def step(x: Array) -> Array:
            return self._solve(mass @ (self.radius * x), transpose)

        return mass.shape[0], step, lambda x: x

    def _companion(self, transpose: bool) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        """Return the same for the states x, with θx = a·x + b·v and T(σ)v = −Σ M·(c·x)."""
        blocks, size = [], 0
        for factor, model in self._models.items():
            support, matrix = self.problem.columns(factor, transpose)
            blocks.append((model, support, matrix, slice(size, size := size + len(model.b) * len(support))))

        def unknowns(x: Array) -> Array:
            loads = np.zeros((self.problem.size, x.shape[1]), dtype=complex)
            for model, support, matrix, rows in blocks:
                loads -= matrix @ (model.c @ x[rows].reshape(len(model.c), -1)).reshape(len(support), x.shape[1])
            return self._solve(loads, transpose)

        def step(x: Array) -> Array:
            x = np.ascontiguousarray(x)
            v, out = unknowns(x), np.empty(x.shape, dtype=complex)
            for model, support, _, rows in blocks:
                given = np.concatenate([x[rows].reshape(len(model.b), -1), v[support].reshape(1, -1)])
                np.matmul(np.c_[model.a, model.b], given, out=out[rows].reshape(len(model.b), -1))
            return out

        return size, step, unknowns
