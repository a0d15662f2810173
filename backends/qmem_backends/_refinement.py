"""What makes a fast sparse factorisation an accurate one: scaling, a measured error, and refinement where needed."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

# Backward errors, row by row, of the equilibrated system.
_TARGET = 1e-13
_TRUSTED = 2e-14
_REFINABLE = 1e-7

# A singular system has huge "solutions" whose backward error is small. Two other errors show it when they pass this:
# that in a known solution, and the residual relative to the right-hand side.
_LOST = 1e-3

_MAX_REFINEMENTS = 8
_COLUMNS_AT_ONCE = 64


class Factors(Protocol):
    """A library's factors of one matrix after another, all of one pattern. They need not be accurate."""

    def factorize(self, matrix: csr_array) -> bool:
        """Return whether the pivots were left unperturbed. Raise LinAlgError at a zero one."""
        ...

    def solve(self, rhs: NDArray[Any], transpose: bool) -> NDArray[Any]:
        """Solve for complex columns in Fortran order, and leave them unchanged."""
        ...


def _equilibrate(matrix: csr_array, symmetric: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return powers of two for the rows and the columns that bring the largest entry of each near 1 (Ruiz)."""
    size, n = np.abs(matrix.data), matrix.shape[0]
    indices = matrix.indices.astype(np.intp)
    rows, columns = np.ones(n), np.ones(n)
    for sweep in range(12):
        scaled = size * columns[indices] if sweep else size
        in_row = in_column = np.maximum.reduceat(scaled, matrix.indptr[:-1]) * rows
        if not symmetric:
            in_column = np.zeros(n)
            np.maximum.at(in_column, indices, scaled * np.repeat(rows, np.diff(matrix.indptr)))
        low, high = min(in_row.min(), in_column.min()), max(in_row.max(), in_column.max())
        if low == 0:
            raise np.linalg.LinAlgError("The matrix is singular: it has a row or a column of zeros.")
        rows /= np.sqrt(in_row)
        columns /= np.sqrt(in_column)
        if low > 1 / 16 and high < 16:
            break
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


class RefinedFactorization:
    """A factorisation whose solves have a backward error near rounding, or raise.

    Each matrix is equilibrated and factorised, and one random system is solved to measure the factors. If they are
    good, solves use them as they are. Otherwise each solve is checked and refined, and if that fails the next of
    `strategies`, slower and safer, takes over.

    A singular matrix raises LinAlgError. Where rounding leaves it a tiny pivot in place of a zero one, that happens at
    the first right-hand side that has no solution. Others are solved, such as light that cannot excite a bound mode.
    """

    def __init__(self, matrix: Any, strategies: Sequence[Callable[[], Factors]], *, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._lock = threading.RLock()
        self._strategies = strategies
        self._level = 0
        self._factors: Factors | None = None
        matrix = _canonical(matrix)
        self._indices, self._indptr = matrix.indices.copy(), matrix.indptr.copy()
        self._ready = False
        self.refactorize(matrix)

    def refactorize(self, matrix: Any) -> None:
        """Take a new matrix that has the pattern and the symmetry of the first."""
        matrix = _canonical(matrix)
        with self._lock:
            indices, indptr = self._indices, self._indptr
            if not (np.array_equal(matrix.indptr, indptr) and np.array_equal(matrix.indices, indices)):
                raise ValueError("A refactorised matrix must keep the pattern of the first. Factorise it anew.")
            self._ready = False
            rows, columns = _equilibrate(matrix, self._symmetric)
            self._scales = rows[:, None], columns[:, None]
            data = matrix.data * (columns[indices] * np.repeat(rows, np.diff(indptr)))
            self._matrix = csr_array((data, indices, indptr), shape=matrix.shape)
            self._norms: dict[bool, NDArray[Any]] = {}
            self._factorize(0)
            if self._trusted:
                self._matrix = csr_array(matrix.shape)  # only refinement needs the entries

    def solve(self, rhs: NDArray[Any], *, transpose: bool = False) -> NDArray[Any]:
        """Return the solution of AX = rhs, or of AᵀX = rhs, in the shape of rhs."""
        rhs = np.asarray(rhs)
        n = self._matrix.shape[0]
        if rhs.ndim not in (1, 2) or len(rhs) != n:
            raise ValueError(f"The right-hand sides must have the shape ({n}, m), not {rhs.shape}.")
        columns = rhs[:, None] if rhs.ndim == 1 else rhs
        solution = np.empty(columns.shape, complex, order="F")
        with self._lock:
            if not self._ready:
                raise np.linalg.LinAlgError("The last factorisation did not finish. Refactorise before solving.")
            before, after = self._scales[::-1] if transpose else self._scales
            for start in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
                part = np.s_[:, start : start + _COLUMNS_AT_ONCE]
                scaled = np.multiply(columns[part], before, out=solution[part])
                if not np.isfinite(scaled).all():
                    raise ValueError("The right-hand sides must be finite.")
                while (found := self._refined(scaled, transpose)) is None:
                    self._factorize(self._level + 1)
                np.multiply(found, after, out=scaled)
        return solution.reshape(rhs.shape)

    def _factorize(self, first_level: int) -> None:
        self._ready = False
        # A random solution tests all of the factors. A random right-hand side would test only a near null vector.
        known = np.random.default_rng(0).uniform(-1, 1, (self._matrix.shape[0], 2)).view(complex)
        probe = self._matrix @ known
        for level in range(first_level, len(self._strategies)):
            if self._factors is None or level != self._level:
                self._factors, self._level = self._strategies[level](), level
            try:
                unperturbed = self._factors.factorize(self._matrix)
            except np.linalg.LinAlgError:
                continue
            found = self._factors.solve(probe, False)
            _, error = self._residual(probe, found, False)
            self._looks_singular = not np.abs(found - known).max() <= _LOST
            # A perturbed pivot may stand for a zero one, which only a strategy that perturbs none can tell.
            if error <= _REFINABLE and (unperturbed or not self._looks_singular):
                self._trusted = unperturbed and error <= _TRUSTED and not self._looks_singular
                self._ready = True
                return
        raise np.linalg.LinAlgError("The matrix is singular to working precision.")

    def _refined(self, rhs: NDArray[Any], transpose: bool) -> NDArray[Any] | None:
        """Return the solution of the equilibrated system, or None if these factors cannot give it."""
        assert self._factors is not None
        solution = self._factors.solve(rhs, transpose)
        if self._trusted:
            return solution
        previous = np.inf
        for _ in range(_MAX_REFINEMENTS):
            residual, error = self._residual(rhs, solution, transpose)
            if error <= _TARGET:
                unsolved = np.abs(residual).max(axis=0) > _LOST * np.abs(rhs).max(axis=0)
                return None if self._looks_singular and unsolved.any() else solution
            if not error < previous / 2:
                break
            previous = error
            solution += self._factors.solve(residual, transpose)
        return None

    def _residual(self, rhs: NDArray[Any], solution: NDArray[Any], transpose: bool) -> tuple[NDArray[Any], float]:
        """Return r = b − Ax and the backward error, the largest |rᵢ| / (‖row i‖₁·‖x‖∞)."""
        if not np.isfinite(solution).all():
            return rhs, np.inf
        matrix = self._matrix.T if transpose else self._matrix
        if transpose not in self._norms:
            sizes = type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
            self._norms[transpose] = sizes @ np.ones((len(rhs), 1))
        residual = np.subtract(rhs, matrix @ solution, order="F")
        largest = np.maximum(np.abs(solution).max(axis=0), np.finfo(float).tiny)
        return residual, float(((np.abs(residual) / self._norms[transpose]).max(axis=0) / largest).max())


def _canonical(matrix: Any) -> csr_array:
    """Return the matrix as complex CSR, after the checks that keep a native library from reading out of bounds."""
    matrix = csr_array(matrix, dtype=complex)
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"The matrix must be square and not empty, but its shape is {matrix.shape}.")
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ValueError("The matrix must be finite.")
    if not np.diff(matrix.indptr).all():
        raise np.linalg.LinAlgError("The matrix is singular: it has an empty row.")
    return matrix
