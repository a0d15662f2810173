"""Walls and periodic sides, as a map from the free unknowns to the whole space."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse


def embedding(rows: Array, size: int) -> Sparse:
    """Return the matrix that puts a short vector's entries into these rows of a vector of this size."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


class Constraints:
    """u = (`direct` + phase·`wrapped`) @ unknowns, with the Bloch factor phase = exp(iαd): Vial et al., Eq. (9).

    The `free` entries of u are the unknowns. `link` gives those on the far side of a periodic cell from the whole
    vector, and the others are 0. Test functions and adjoint modes take 1/phase.
    """

    def __init__(self, whole_size: int, free: Array, link: Sparse | None = None) -> None:
        self.whole_size, self.free, self.size = whole_size, free, len(free)
        self.direct = embedding(free, whole_size)
        self.wrapped = sparse.csr_array(self.direct.shape if link is None else link @ self.direct)
        self.far_side = np.flatnonzero(np.diff(self.wrapped.indptr))
        self.is_periodic = bool(len(self.far_side))

    def prolong(self, unknowns: Array, phase: Array | complex) -> Array:
        """Return whole vectors from columns of unknowns, with one Bloch factor for all or one for each."""
        whole = np.zeros((self.whole_size, *unknowns.shape[1:]), dtype=complex)
        whole[self.free] = unknowns
        if self.is_periodic:
            whole[self.far_side] = phase * (self.wrapped[self.far_side] @ unknowns)
        return whole

    def restrict(self, loads: Array, phase: Array | complex) -> Array:
        """Return the transpose of `prolong`, applied to columns of loads."""
        if not self.is_periodic:
            return loads[self.free]
        return loads[self.free] + phase * (self.wrapped.T @ loads)

    def reduce(self, matrix: Sparse) -> dict[int, Sparse]:
        """Return a matrix of the whole space on the unknowns, split by the power of the Bloch factor."""
        inner = matrix[self.free][:, self.free]
        if not self.is_periodic:
            return {0: inner}
        from_far_side = matrix @ self.wrapped
        return {
            0: inner + self.wrapped.T @ from_far_side,
            1: self.direct.T @ from_far_side,
            -1: (self.wrapped.T @ matrix) @ self.direct,
        }

    @property
    def support(self) -> Sparse:
        """A matrix that is positive wherever an unknown reaches an entry of the whole vector."""
        return self.direct + abs(self.wrapped)
