"""An interpolative decomposition: a few of many right-hand sides, of which the others are fixed mixtures.

The plane waves of 360 angles span about 30 dimensions over a small rod, whatever the wavelength.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from qmem._arrays import TINY, Array
from qmem._core.response.subspace import new_directions

_WORTHWHILE = 0.6  # the largest share of the columns, or of the rows, that is worth the search
_SPARE = 10.0  # a point that fails is learnt this much more exactly, so that its neighbours pass


class Decomposition(NamedTuple):
    """stack ≈ stack[:, :, kept] @ mix."""

    kept: Array
    mix: Array


def decompose(stack: Array, accuracy: float) -> Decomposition | None:
    """Return that of a (points, rows, columns) stack, to a relative accuracy, or None if it would keep too many."""
    axes = np.zeros((stack.shape[2], 0), dtype=complex)
    for matrix in stack[::-1]:
        rows = matrix.T / max(float(np.linalg.norm(matrix)), TINY)
        if np.linalg.norm(rows - axes @ (axes.conj().T @ rows)) > accuracy:
            axes = np.hstack([axes, new_directions(axes, rows, accuracy / _SPARE)])
            if axes.shape[1] > _WORTHWHILE * min(stack.shape[1:]):
                return None
    if not axes.shape[1]:
        return None
    kept = qr(axes.T, mode="r", pivoting=True)[1][: axes.shape[1]]
    return Decomposition(kept, np.linalg.solve(axes[kept].T, axes.T))
