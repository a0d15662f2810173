"""Linear solves and eigenpairs whose answers are checked."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array, Sparse
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._errors import BackendError, QmemError, QmemWarning
from qmem.protocols import Eigensolver, Factorization, LinearSolver

_BACKWARD_ERROR = 1e-9
_EIGEN_RESIDUAL = 1e-6
_ORDER_SLACK, _ROUNDING = 1e-9, 1e-13  # moduli may be out of order by these shares of their own, and of the largest
_UNIT_LENGTH = 1e-6  # the error allowed in a vector's squared length
_FIRST_SOLVES, _THEN_EVERY = 2, 16  # the solves that are checked


class GuardedFactorization:
    """A `Factorization` that also takes vectors, and checks the backward error of some of its solves.

    It keeps the matrix without a copy: leave that unchanged until the next `refactorize`.
    """

    def __init__(
        self, solver: LinearSolver, matrix: Sparse, symmetric: bool, guard: Guard, on_factorize: Callable[[], None]
    ) -> None:
        self._symmetric, self._guard, self._on_factorize = symmetric, guard, on_factorize
        self._take(matrix)
        with guard.during(f"factorise a matrix of {matrix.shape[0]} unknowns"):
            self._factors = solver.factorize(matrix, symmetric=symmetric)
        if missing := lacking(Factorization, self._factors):
            raise guard.error(f"returned a factorisation that lacks {missing}")

    def refactorize(self, matrix: Sparse) -> None:
        self._take(matrix)
        with self._guard.during(f"refactorise a matrix of {matrix.shape[0]} unknowns"):
            self._factors.refactorize(matrix)

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """Return the solution, (n,) or (n, m) as the right-hand side is."""
        block = np.asarray(rhs, dtype=complex)
        if block.ndim == 1:
            return self.solve(block[:, None], transpose=transpose)[:, 0]
        if block.size == 0:
            return block.copy()
        done = self._solves[transpose]
        self._solves[transpose] += 1
        due = done < _FIRST_SOLVES or done % _THEN_EVERY == 0
        if due:
            weights = _phases(block.shape[1])
            combined = _combine(block, weights)
        try:
            with self._guard.during("solve a linear system"):
                answer = self._factors.solve(block, transpose=transpose)
            solution = self._guard.array("a solution", answer, block.shape, "c")
        except BackendError:
            if np.isfinite(block).all() and np.isfinite(self._matrix.data).all():
                raise
            raise QmemError("A linear system is not finite. Check the materials, the PML and the source.") from None
        if due:
            self._check(combined, _combine(solution, weights), transpose)
        return solution

    def _take(self, matrix: Sparse) -> None:
        self._on_factorize()
        self._matrix = matrix
        self._solves = [0, 0]
        self._scales: dict[bool, Array] = {}

    def _check(self, rhs: Array, solution: Array, transpose: bool) -> None:
        """Bound ‖D(b − Ax)‖/(‖x‖ + ‖Db‖), where D scales each row of A to unit size, so a PML's rows hide no others."""
        scale = self._row_sizes(transpose and not self._symmetric)
        residual = np.abs((self._matrix.T if transpose else self._matrix) @ solution - rhs)
        misfit, size = (residual / scale).max(), np.abs(solution).max() + (np.abs(rhs) / scale).max()
        if not misfit <= _BACKWARD_ERROR * size + np.finfo(float).tiny:
            raise self._guard.error(
                f"returned a solution of {'AᵀX' if transpose else 'AX'} = B with the backward error "
                f"{misfit / size:.1e}, above the limit of {_BACKWARD_ERROR:.0e}"
            )

    def _row_sizes(self, transpose: bool) -> Array:
        if transpose not in self._scales:
            matrix, moduli = self._matrix, np.abs(self._matrix.data)
            if transpose:
                sizes = np.bincount(matrix.indices, moduli, matrix.shape[1])
            else:
                sizes = np.add.reduceat(moduli, matrix.indptr[:-1].astype(np.intp))
            self._scales[transpose] = np.where(sizes > 0, sizes, 1.0)
        return self._scales[transpose]


def guarded_eigenpairs(
    solver: Eigensolver, operator: LinearOperator, count: int, floor: float, guard: Guard
) -> tuple[Array, Array]:
    """Return the solver's eigenpairs as complex arrays, after checking them with one more product."""
    values, vectors = guard.pair("the eigenpairs", _run(solver, operator, count, floor, guard))
    n = operator.shape[0]
    values = guard.array("the eigenvalues", values, (None,)).astype(complex, copy=False)
    vectors = guard.array("the eigenvectors", vectors, (n, len(values))).astype(complex, copy=False)
    if len(values) > min(count, n) or (floor == 0 and len(values) < min(count, n)):
        raise guard.error(f"returned {len(values)} eigenpairs where {min(count, n)} were asked for")
    if len(values) == 0:
        return values, vectors
    moduli = np.abs(values)
    if (np.diff(moduli) > _ORDER_SLACK * moduli[:-1] + _ROUNDING * moduli[0]).any():
        raise guard.error("returned eigenvalues that are not sorted by falling modulus")
    if moduli[-1] < floor * (1 - _ORDER_SLACK):
        raise guard.error(f"returned an eigenvalue of modulus {moduli[-1]:.6g}, below the floor of {floor:.6g}")
    squares = sum(np.einsum("ij,ij->j", part, part) for part in (vectors.real, vectors.imag))
    if np.abs(squares - 1).max() > _UNIT_LENGTH:
        raise guard.error("returned eigenvectors that are not of unit length")
    weights = _phases(len(values))
    residual = np.linalg.norm((operator @ (vectors @ weights)[:, None])[:, 0] - vectors @ (weights * values))
    if not residual <= _EIGEN_RESIDUAL * moduli[0] * np.sqrt(len(values)):
        raise guard.error(
            f"returned eigenpairs with the residual {residual:.1e}, for eigenvalues up to {moduli[0]:.1e}"
        )
    return values, vectors


def _run(solver: Eigensolver, operator: LinearOperator, count: int, floor: float, guard: Guard) -> object:
    """Call the eigensolver, and do not blame it for what qmem raises inside the operator."""
    inner: list[Exception] = []

    def apply(block: Array) -> Array:
        try:
            return operator @ block
        except (QmemError, QmemWarning) as error:
            if np.isfinite(block).all():
                inner.append(error)
            raise

    watched = LinearOperator(operator.shape, matvec=apply, matmat=apply, dtype=complex)
    try:
        with guard.during(f"find {count} eigenpairs"):
            return solver.eigenpairs(watched, count, floor)
    except BackendError:
        if not inner:
            raise
    raise inner[0]


def _phases(count: int) -> Array:
    """Return fixed weights of modulus 1 with no pattern in them, which a fault in one column cannot hide behind."""
    return np.exp(1j * np.arange(count) ** 2)


def _combine(block: Array, weights: Array) -> Array:
    return np.einsum("ij,j->i", block, weights)  # not BLAS, whose threads would spin against the solver's
