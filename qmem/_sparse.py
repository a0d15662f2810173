"""A step on sparse matrices that several folders take."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse


def scale_rows(weights: Array, matrix: Sparse) -> Sparse:
    """Return the CSR matrix with each row times its weight."""
    data = matrix.data * np.repeat(np.ravel(weights), np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
