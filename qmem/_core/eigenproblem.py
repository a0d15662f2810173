"""All that the search and the normalisation know of a formulation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array, Sparse
from qmem._core.terms import MASS, ONE, Factor, Terms
from qmem.protocols import Factorization


class Hole(NamedTuple):
    """A disc of the k plane round a point at which eigenvalues accumulate. It is never searched."""

    centre: complex
    radius: float


@dataclass(frozen=True)
class Landmarks:
    """What is known of a spectrum before it is searched.

    Attributes:
        band: The least and the greatest real k that matter.
        holes: Where eigenvalues accumulate.
        branch_points: The k towards which a discretised continuum crowds.
        density: About how many resonances there are in a unit interval of k², by Weyl's law.
        delay: The largest L of any factor exp(ikL) in the terms.
    """

    band: tuple[float, float]
    holes: tuple[Hole, ...] = ()
    branch_points: tuple[complex, ...] = ()
    density: float = 0.0
    delay: float = 0.0


class Eigenproblem(ABC):
    """T(k)v = 0, with T(k) = Σ fⱼ(k)·Mⱼ. An adjoint mode w is held as y = conj(w), which solves Tᵀy = 0.

    Attributes:
        symmetric: Whether T = Tᵀ at every k, so that y = v.
        linear: Whether T = K − k²M.
    """

    def __init__(self, terms: Terms, symmetric: bool) -> None:
        self.terms, self.symmetric = terms, symmetric
        self.linear = set(terms) == {ONE, MASS}
        self.size: int = next(iter(terms.values())).shape[0]
        self._columns: dict[tuple[Factor, bool], tuple[Array, Sparse]] = {}

    @abstractmethod
    def factorize(self, k: complex) -> Factorization:
        """Return the factors of T(k). They hold until this is called again."""

    @abstractmethod
    def eigenpairs(self, operator: LinearOperator, count: int, floor: float) -> tuple[Array, Array]:
        """Return the largest eigenvalues of a linear operator, as `qmem.protocols.Eigensolver` does."""

    @abstractmethod
    def release(self) -> None:
        """Free the factors' memory."""

    def columns(self, factor: Factor, transpose: bool) -> tuple[Array, Sparse]:
        """Return the unknowns that a term, or its transpose, acts on, and those columns of it."""
        if (factor, transpose) not in self._columns:
            matrix = (self.transposed if transpose else self.terms)[factor]
            support = np.flatnonzero(np.bincount(matrix.indices, minlength=self.size))
            self._columns[factor, transpose] = support, matrix if len(support) == self.size else matrix[:, support]
        return self._columns[factor, transpose]

    @cached_property
    def transposed(self) -> Terms:
        return self.terms if self.symmetric else {f: sparse.csr_array(matrix.T) for f, matrix in self.terms.items()}

    @cached_property
    def moduli(self) -> Terms:
        """The terms with the modulus of each entry."""
        return {
            factor: sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
            for factor, matrix in self.terms.items()
        }
