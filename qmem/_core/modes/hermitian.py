"""The real eigenvalues of a closed structure without loss or dispersion, which need no adjoint and no label."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.shifted import Shifted, Work
from qmem._core.terms import MASS, ONE
from qmem._core.thresholds import STATIC

MOST_EIGENVALUES = 200  # that one factorisation is asked for
_OFF_AXIS = 0.01j  # of the radius, which keeps the shift clear of every eigenvalue
_OVERLAP = 1.02  # of the disc, beyond the interval


def is_definite(problem: Eigenproblem) -> bool:
    """Return whether T = K − k²M is Hermitian, with no sign of a negative ξ or χ on its diagonals."""
    return problem.linear and problem.hermitian and all(problem.terms[f].diagonal().real.min() > 0 for f in (ONE, MASS))


def real_wavenumbers(problem: Eigenproblem, low: float, high: float) -> Array | None:
    """Return all the k from `low` to `high`, rising, or None if they are too many for one disc."""
    middle, radius = (high**2 + low**2) / 2, _OVERLAP * (high**2 - low**2) / 2
    squares, _ = Shifted(problem, middle + _OFF_AXIS * radius, radius, Work()).eigenpairs(MOST_EIGENVALUES)
    if len(squares) >= MOST_EIGENVALUES:
        return None
    k = np.sort(np.sqrt(squares.real.clip(0)))
    k[k < STATIC * high] = 0
    return k[(k >= low) & (k <= high)]


def count_below(problem: Eigenproblem, k: Array, low: float, high: float) -> int | None:
    """Return how many eigenvalues lie below `low`, given all the k from there to `high`, or None if that fails.

    By Sylvester's law of inertia, T(κ) = LDLᴴ has a negative pivot for each eigenvalue below κ. That κ is taken as far
    from the eigenvalues as they allow.
    """
    bounds = np.r_[low, k, high]
    widest = int(np.diff(bounds).argmax())
    kappa = bounds[widest : widest + 2].mean()
    matrix = sparse.csc_array(sum(factor(kappa) * term for factor, term in problem.terms.items()))
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    return int(np.count_nonzero(factors.U.diagonal().real < 0)) - widest
