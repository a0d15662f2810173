"""Names for the array types in signatures, and a few steps that all folders take. Shapes are in the docstrings."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array, for which SciPy ships no types

TINY = 1e-300  # stands in for a divisor of 0
TINY_ROOT = 1e-150  # the same, for one that may be squared
COMPLEX_BYTES = 16
BLOCK_ENTRIES = 4_000_000  # in a temporary array: large jobs are cut into blocks of this size


def index_type(largest: int) -> type:
    """Return the narrowest type for a sparse matrix's indices. SciPy keeps the one that it is given."""
    return np.int32 if largest <= np.iinfo(np.int32).max else np.int64


def column_dots(a: Array, b: Array) -> Array:
    """Return aₙᵀbₙ for each column n, with no conjugate."""
    return np.einsum("ij,ij->j", a, b)


def squared_norms(matrix: Sparse, vectors: Array) -> Array:
    """Return vₙᴴ·matrix·vₙ for each column, where the matrix is Hermitian."""
    return column_dots(vectors.conj(), matrix @ vectors).real


def groups(*keys: Array) -> list[Array]:
    """Return the indices that share each combination of keys, sorted by the last key, then by the one before."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def chunks(indices: Array, size: int) -> list[Array]:
    """Return the indices in parts of about equal length, which is at most `size`."""
    return np.array_split(indices, -(-len(indices) // max(size, 1))) if len(indices) else []


def slices(count: int, size: int) -> list[slice]:
    """Return slices of one size, and a shorter last one, that cover `count` entries."""
    return [slice(start, start + size) for start in range(0, count, size)]
