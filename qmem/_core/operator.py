"""T(k) on the free unknowns, and its inverse."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, slices
from qmem._backends.toolkit import Toolkit
from qmem._core.constraints import Power, opposite, raised
from qmem._core.formulation import Cells, Formulation
from qmem._core.selected_inverse import Dissection
from qmem._core.terms import Factor, Terms
from qmem.protocols import Factorization

_MANY_SOURCES = 150  # from which selected inversion beats a solve for each
_CHECKED_SOURCES = 6  # that are solved for as well, to test the selected inversion
_INVERSION_ERROR = 1e-11  # the relative difference from those at which it is given up
_SOURCES_AT_ONCE = 256
_CLASSES_APART = 4  # in the domain's size


class Operator:
    """T = Σ fⱼ(k)·phase^p·Mⱼₚ, assembled once for every k and every Bloch factor.

    Attributes:
        parts: The Mⱼₚ, by their factor fⱼ and their power p, whose last entry is any degree of the factor.
    """

    def __init__(self, formulation: Formulation, terms: Terms, toolkit: Toolkit) -> None:
        self.formulation, self.constraints, self.toolkit = formulation, formulation.constraints, toolkit
        self.size = self.constraints.size
        self.parts: dict[tuple[Factor, Power], Sparse] = {}
        for factor, matrix in terms.items():
            for power, part in self.constraints.reduce(matrix).items():
                if part.nnz:
                    key = factor.by_power(0), (*power, factor.degree) if factor.degree else power
                    self.parts[key] = sparse.csr_array(part)
                    self.parts[key].sort_indices()

    def coefficients(self, k: ArrayLike, phase: ArrayLike) -> Array:
        """Return what each of the `parts` is multiplied by, along a last axis."""
        values = {factor: factor(k) for factor in dict.fromkeys(factor for factor, _ in self.parts)}
        return np.stack([values[factor] * raised(phase, power) for factor, power in self.parts], axis=-1)

    def combine(self, coefficients: Array) -> Sparse:
        """Return the sum of the `parts`, each times its coefficient."""
        pattern, places = self._pattern
        data = np.zeros(pattern.nnz, dtype=complex)
        for coefficient, part, place in zip(coefficients, self.parts.values(), places, strict=True):
            data[place] += coefficient * part.data
        return sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)

    def is_symmetric(self, coefficients: Array) -> bool:
        """Return whether T = Tᵀ: the terms are symmetric, and the cell's sides are joined alike both ways."""
        given = dict(zip(self.parts, coefficients, strict=True))
        periods = self.constraints.periods
        joined_alike = all(
            value == given.get((factor, opposite(power[:periods]) + power[periods:]))
            for (factor, power), value in given.items()
        )
        return self.formulation.reciprocal and joined_alike

    def are_local(self, rows: Sparse) -> bool:
        """Return whether rows on the whole space are short enough to lie within one cell each."""
        return bool(rows.nnz <= rows.shape[0] * np.diff(self._cells.incidence.indptr).max())

    @cached_property
    def _cells(self) -> Cells:
        return self.formulation.cells()

    @cached_property
    def dissection(self) -> Dissection:
        """The order of elimination. Each symmetry class has its own copy of the cells, well clear of the others."""
        incidence, centres = self._cells
        reach, blocks = sparse.csr_array(incidence @ self.constraints.support), self.constraints.blocks
        apart = _CLASSES_APART * np.ptp(centres, axis=0).max() * np.eye(centres.shape[1])[0]
        return Dissection(
            sparse.block_diag([reach[:, block] for block in blocks], format="csr"),
            np.concatenate([centres + copy * apart for copy in range(len(blocks))]),
            self._pattern[0],
        )

    @cached_property
    def _pattern(self) -> tuple[Sparse, list[Array | slice]]:
        """The symmetric sparsity pattern that holds all parts, and where each part's entries lie in it."""
        parts = self.parts.values()
        marks = [sparse.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), shape=m.shape) for m in parts]
        pattern = sum(marks, sparse.eye_array(self.size, dtype=bool, format="csr"))
        pattern = sparse.csr_array(pattern + pattern.T).sorted_indices()
        for matrix in parts:
            if matrix.nnz == pattern.nnz:
                matrix.indices, matrix.indptr = pattern.indices, pattern.indptr  # equal, and held once
        return pattern, [slice(None) if m.nnz == pattern.nnz else _places(m, pattern) for m in parts]


class Inverter:
    """Factorises T at one point after another. Each takes over the ordering of the last, whose factors then end."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._factors: Factorization | None = None
        self._coefficients: Array | None = None
        self._symmetric = False

    def __call__(self, coefficients: Array) -> Factorization:
        unchanged = self._coefficients is not None and np.array_equal(coefficients, self._coefficients)
        if unchanged and self._factors is not None:
            return self._factors
        self._coefficients = None  # if interrupted, the factors hold for no point
        matrix, symmetric = self.operator.combine(coefficients), self.operator.is_symmetric(coefficients)
        if self._factors is not None and symmetric == self._symmetric:
            self._factors.refactorize(matrix)
        else:
            self._factors, self._symmetric = None, symmetric
            self._factors = self.operator.toolkit.factorize(matrix, symmetric=symmetric)
        self._coefficients = coefficients
        return self._factors

    def release(self) -> None:
        """Free the factors' memory."""
        self._factors = None


class Resolvent:
    """T(k)⁻¹ on the whole space: it takes loads, and returns fields that meet the boundary conditions.

    It holds until its inverter is used again.
    """

    def __init__(self, inverter: Inverter, k: complex, phase: Array) -> None:
        self.operator, self.k, self.phase = inverter.operator, k, phase
        self._coefficients = self.operator.coefficients(k, phase)
        self._backwards = self.operator.constraints.backwards(phase)
        self.factors = inverter(self._coefficients)

    def __call__(self, loads: Array) -> Array:
        constraints = self.operator.constraints
        return constraints.prolong(self.factors.solve(constraints.restrict(loads, self._backwards)), self.phase)

    def diagonal(self, probes: Sparse, sources: Sparse) -> Array:
        """Return the diagonal of probes·T⁻¹·sourcesᵀ."""
        values = np.full(probes.shape[0], np.nan, dtype=complex)
        if len(values) >= _MANY_SOURCES and self.operator.are_local(probes):
            with suppress(np.linalg.LinAlgError):
                values = self._by_selected_inversion(probes, sources)
        unknown = np.flatnonzero(np.isnan(values))
        at_once = max(1, min(_SOURCES_AT_ONCE, BLOCK_ENTRIES // probes.shape[1]))
        for part in slices(len(unknown), at_once):
            rows = unknown[part]
            values[rows] = self._by_solves(probes[rows], sources[rows])
        return values

    def _by_selected_inversion(self, probes: Sparse, sources: Sparse) -> Array:
        """Return the diagonal, or NaN. Pivots stay within the fronts, so a front that resonates may cost digits."""
        operator, constraints = self.operator, self.operator.constraints

        def by_class(rows: Sparse, phase: Array) -> Sparse:
            on_unknowns = sparse.csr_array(rows @ constraints.matrix(phase))
            return sparse.block_diag([on_unknowns[:, block] for block in constraints.blocks], format="csr")

        data = operator.combine(self._coefficients).data
        shares = operator.dissection.diagonal(data, by_class(probes, self.phase), by_class(sources, self._backwards))
        values = shares.reshape(len(constraints.blocks), -1).sum(axis=0)
        checked = np.linspace(0, len(values) - 1, _CHECKED_SOURCES).astype(int)
        solved = self._by_solves(probes[checked], sources[checked])
        if np.any(np.abs(values[checked] - solved) > _INVERSION_ERROR * np.abs(solved).max()):
            values[:] = np.nan
        return values

    def _by_solves(self, probes: Sparse, sources: Sparse) -> Array:
        return np.asarray(probes.multiply(self(sources.T.toarray()).T).sum(axis=1))


def _places(matrix: Sparse, pattern: Sparse) -> Array:
    """Return where a matrix's entries lie among those of a pattern that holds them."""
    rows = np.arange(matrix.shape[0], dtype=np.int64) * matrix.shape[1]
    wanted, keys = (np.repeat(rows, np.diff(m.indptr)) + m.indices for m in (matrix, pattern))
    return np.searchsorted(keys, wanted).astype(pattern.indptr.dtype)
