"""Sparse solves with SuperLU, which comes with SciPy on every platform."""

from functools import partial

from scipy.sparse import csr_array

from qmem.protocols import Factorization
from qmem_backends._refinement import RefinedFactorization
from qmem_backends._superlu_factors import SuperLUFactors


class SuperLUSolver:
    """LU with a symmetric ordering and diagonal pivots, and with partial pivoting where those are not accurate."""

    def factorize(self, matrix: csr_array, *, symmetric: bool) -> Factorization:
        """Factorise the matrix. Both triangles are factorised, symmetric or not."""
        strategies = [partial(SuperLUFactors, 0.01), partial(SuperLUFactors, 1.0)]
        return RefinedFactorization(matrix, strategies, symmetric=symmetric)
