"""The nonlinear eigenproblem at one wavevector."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Power, raised
from qmem._core.formulation import Wavevector, phase_at
from qmem._core.operator import Inverter, Operator
from qmem._core.terms import MASS, ONE, Factor, Terms, collect
from qmem.protocols import Factorization

_ROUNDING = 1e-14  # of a term's largest entry


class Eigenproblem:
    """T(k)v = 0 and T(k)ᵀw̄ = 0 on the free unknowns: Vial et al., Eqs. (12) and (15), with dispersion.

    Attributes:
        terms: T(k) = Σ fⱼ(k)·Mⱼ, with the Bloch factor folded in.
        symmetric: Whether T = Tᵀ at every k, so that w̄ = v.
        linear: Whether T = K − k²M.
    """

    def __init__(self, operator: Operator, wavevector: Wavevector, inverter: Inverter | None = None) -> None:
        """A series of problems may share an `inverter`, and so the ordering of their factors."""
        self.operator, self.wavevector, self.size = operator, wavevector, operator.size
        self._inverter = inverter or Inverter(operator)
        self._phase = phase = operator.formulation.bloch_factor(wavevector)
        self._columns: dict[tuple[Factor, bool], tuple[Array, Sparse]] = {}
        parts = operator.parts.items()
        if callable(phase):
            laws = {power: partial(self._raised, power) for (_, power), _ in parts if any(power)}
            self.terms: Terms = {f.times(laws[power]) if any(power) else f: m for (f, power), m in parts}
            self.symmetric = False
        else:
            weighted = ((f, raised(phase, power), m) for (f, power), m in parts)
            self.terms = collect((f, m if weight == 1 else m * weight) for f, weight, m in weighted if weight)
            self.symmetric = operator.is_symmetric(operator.coefficients(operator.formulation.band[1], phase))
        self.linear = set(self.terms) == {ONE, MASS}

    @cached_property
    def hermitian(self) -> bool:
        """Whether T = Tᴴ at real k, as in a closed structure without loss."""
        k = self.operator.formulation.band[1]
        for factor, matrix in self.terms.items():
            diagonal = matrix.diagonal()
            floor = _ROUNDING * np.abs(diagonal).max()
            if abs(factor(k).imag) > _ROUNDING * abs(factor(k)) or np.abs(diagonal.imag).max() > floor:
                return False
            if abs(matrix - matrix.conj().T).max() > floor:
                return False
        return True

    def phase(self, k: Array | complex) -> Array:
        """Return the Bloch factors at each k."""
        return phase_at(self._phase, k)

    def _raised(self, power: Power, k: Array) -> Array:
        return raised(self.phase(k), power)

    def factorize(self, k: complex) -> Factorization:
        """Return the factors of T(k). They hold until this is called again."""
        return self._inverter(self.operator.coefficients(k, self.phase(k)))

    def release(self) -> None:
        """Free the factors, and the copies of the terms. They are made again if they are needed."""
        self._inverter.release()
        self._columns.clear()
        for copy in ("transposed", "moduli"):
            vars(self).pop(copy, None)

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
