"""SciPy's SuperLU, set up for finite-element matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu


class SuperLUFactors:
    """LU factors that keep a diagonal pivot unless it is under `threshold` times the largest in its column.

    A small threshold keeps the little fill of a symmetric ordering. At 1 this is partial pivoting, with the column
    ordering that bounds its fill.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._lu: Any = None

    def factorize(self, matrix: csr_array) -> bool:
        symmetric = self._threshold < 1
        self._lu = None
        try:
            self._lu = splu(
                matrix.tocsc(),
                permc_spec="MMD_AT_PLUS_A" if symmetric else "COLAMD",
                diag_pivot_thresh=self._threshold,
                options={"SymmetricMode": symmetric},
            )
        except RuntimeError as error:
            if "singular" in str(error):
                raise np.linalg.LinAlgError("The matrix is singular.") from error
            raise
        return True

    def solve(self, rhs: NDArray[Any], transpose: bool) -> NDArray[Any]:
        return self._lu.solve(rhs, "T" if transpose else "N")
