"""T(k) on the free unknowns, and its inverse."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import Factor, Terms, collect
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.triangulation import lattice
from qmem._operator.boundaries import Boundaries
from qmem._operator.selected_inverse import Dissection
from qmem._physics.scene import Scene
from qmem.protocols import Factorization

BLOCK_ENTRIES = 4_000_000  # in a block of whole vectors
_HUGE = 500_000  # unknowns, from which the terms on the whole space are made again if needed, to save memory
_MANY_SOURCES = 150  # from which selected inversion beats a solve for each
_GENERIC_POINT = np.array([0.3183, 0.2317])  # of a triangle, where none of its basis functions vanishes


@dataclass(frozen=True)
class Bloch:
    """How α depends on k: it is fixed, or else it is that of a plane wave at a fixed `angle` in degrees."""

    alpha: float = 0.0
    angle: float | None = None

    def alpha_at(self, scene: Scene, k: ArrayLike) -> Array:
        if self.angle is None:
            return np.full(np.shape(k), self.alpha)
        from scipy.special import cosdg, sindg

        medium = scene.strata[0 if cosdg(self.angle) >= 0 else -1]
        return medium.index(k) * np.asarray(k) * sindg(self.angle)

    def phase(self, scene: Scene, k: ArrayLike) -> Array:
        """Return exp(iαd)."""
        alpha = self.alpha_at(scene, k)
        return bloch_factor(scene, alpha) if self.angle is None else np.exp(1j * alpha * (scene.period or 0.0))


def bloch_factor(scene: Scene, alpha: Array) -> Array:
    """Return exp(iαd) for real α, exactly real at the centre and the edge of the zone."""
    phase = np.exp(1j * alpha * (scene.period or 0.0))
    return np.where(np.abs(phase.imag) < 1e-14, np.sign(phase.real), phase)


class Operator:
    """The matrices of one meshed problem, assembled once for all k and α."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.scene, self.toolkit = domain, domain.scene, domain.toolkit
        self.boundaries = Boundaries(domain)
        self.size = len(self.boundaries.free)
        self.reciprocal = _is_reciprocal(domain)

    @cached_property
    def surroundings(self) -> Terms:
        """The terms of the elements outside the shapes, on the whole space."""
        return self._assembled(~self.domain.in_shape)

    @cached_property
    def _shapes(self) -> Terms:
        return self._assembled(self.domain.in_shape)

    @property
    def terms(self) -> Terms:
        """The terms of all elements, on the whole space. They are seldom needed, and are not kept."""
        return collect([*self._shapes.items(), *self.surroundings.items()])

    @cached_property
    def parts(self) -> dict[tuple[Factor, int], Sparse]:
        """The terms on the free unknowns, by factor and by power of exp(iαd)."""
        free, direct, wrapped = self.boundaries.free, self.boundaries.direct, self.boundaries.wrapped
        parts = {}
        for factor, matrix in self.terms.items():
            parts[factor, 0] = matrix[free][:, free]
            if wrapped.nnz:
                right = matrix @ wrapped
                parts[factor, 0] = parts[factor, 0] + wrapped.T @ right
                parts[factor, 1], parts[factor, -1] = direct.T @ right, (wrapped.T @ matrix) @ direct
        if self.size > _HUGE:
            del self._shapes, self.surroundings
        parts = {key: sparse.csr_array(matrix) for key, matrix in parts.items() if matrix.nnz}
        for matrix in parts.values():
            matrix.sort_indices()
        return parts

    @cached_property
    def _pattern(self) -> tuple[Sparse, list[Array | slice]]:
        """The pattern that all parts share, and where each one's entries lie in it."""
        parts = self.parts.values()
        marks = [sparse.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), shape=m.shape) for m in parts]
        pattern = sum(marks, sparse.eye_array(self.size, dtype=bool, format="csr"))
        pattern = sparse.csr_array(pattern + pattern.T).sorted_indices()
        for matrix in parts:
            if matrix.nnz == pattern.nnz:
                matrix.indices, matrix.indptr = pattern.indices, pattern.indptr  # equal, and held once
        return pattern, [slice(None) if m.nnz == pattern.nnz else _places(m, pattern) for m in parts]

    @cached_property
    def dissection(self) -> Dissection:
        domain, nodes = self.domain, lattice(self.domain.order)
        values = domain.values(np.arange(len(domain.mesh))[:, None], nodes).tocoo()
        used = values.data != 0
        places = values.row[used] // len(nodes), values.col[used]
        touched = sparse.csr_array((np.ones(used.sum()), places), shape=(len(domain.mesh), domain.size))
        return Dissection(
            touched @ (self.boundaries.direct + abs(self.boundaries.wrapped)), domain.mesh.centres, self._pattern[0]
        )

    def touching(self, elements: Array) -> Array:
        """Return which of the unknowns belong to these elements."""
        used = np.zeros(self.domain.size)
        used[self.domain.values(elements, _GENERIC_POINT).indices] = 1
        return (self.boundaries.direct + abs(self.boundaries.wrapped)).T @ used > 0

    def coefficients(self, k: ArrayLike, phase: ArrayLike) -> Array:
        """Return what each of the `parts` is multiplied by, along a last axis."""
        values = {factor: factor(k) for factor in dict.fromkeys(factor for factor, _ in self.parts)}
        return np.stack([values[factor] * np.asarray(phase, complex) ** power for factor, power in self.parts], axis=-1)

    def combine(self, coefficients: Array) -> Sparse:
        """Return the sum of the `parts`, each times its coefficient."""
        pattern, places = self._pattern
        data = np.zeros(pattern.nnz, dtype=complex)
        for coefficient, part, place in zip(coefficients, self.parts.values(), places, strict=True):
            data[place] += coefficient * part.data
        return sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)

    def is_symmetric(self, coefficients: Array) -> bool:
        """Return whether T = Tᵀ: ξ is symmetric, and the cell's two sides are joined alike both ways."""
        given = dict(zip(self.parts, coefficients, strict=True))
        return self.reciprocal and all(value == given.get((f, -power)) for (f, power), value in given.items())

    def _assembled(self, which: Array) -> Terms:
        return self.domain.assemble(np.flatnonzero(which)) if which.any() else {}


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

    def __init__(self, inverter: Inverter, k: complex, phase: complex) -> None:
        self.operator, self.k, self.phase = inverter.operator, k, phase
        self._coefficients = self.operator.coefficients(k, phase)
        self.factors = inverter(self._coefficients)

    def __call__(self, loads: Array) -> Array:
        boundaries = self.operator.boundaries
        return boundaries.prolong(self.factors.solve(boundaries.restrict(loads, 1 / self.phase)), self.phase)

    def diagonal(self, left: Sparse, right: Sparse) -> Array:
        """Return the diagonal of left·T⁻¹·rightᵀ."""
        values = np.full(left.shape[0], np.nan, dtype=complex)
        if len(values) >= _MANY_SOURCES and left.nnz <= len(values) * len(lattice(self.operator.domain.order)):
            direct, wrapped = self.operator.boundaries.direct, self.operator.boundaries.wrapped
            rows = left @ (direct + self.phase * wrapped), right @ (direct + wrapped / self.phase)
            with suppress(np.linalg.LinAlgError):
                values = self.operator.dissection.diagonal(self.operator.combine(self._coefficients).data, *rows)
            # Its pivots stay within the fronts, so a resonance of one may cost digits. Solves have the last word.
            some = np.linspace(0, len(values) - 1, 6).astype(int)
            solved = self._solved_diagonal(left[some], right[some])
            if np.any(np.abs(values[some] - solved) > 1e-11 * np.abs(solved).max()):
                values[:] = np.nan
        rest = np.flatnonzero(np.isnan(values))
        step = max(1, min(256, BLOCK_ENTRIES // left.shape[1]))
        for start in range(0, len(rest), step):
            some = rest[start : start + step]
            values[some] = self._solved_diagonal(left[some], right[some])
        return values

    def _solved_diagonal(self, left: Sparse, right: Sparse) -> Array:
        return np.asarray(left.multiply(self(right.T.toarray()).T).sum(axis=1))


def _places(matrix: Sparse, pattern: Sparse) -> Array:
    """Return where a matrix's entries lie among those of a pattern that holds them."""
    rows = np.arange(matrix.shape[0], dtype=np.int64) * matrix.shape[1]
    wanted, keys = (np.repeat(rows, np.diff(m.indptr)) + m.indices for m in (matrix, pattern))
    return np.searchsorted(keys, wanted).astype(pattern.indptr.dtype)


def _is_reciprocal(domain: Domain) -> bool:
    """Return whether ξ is symmetric everywhere."""
    for region, medium, elements in domain.by_region(np.arange(len(domain.mesh))):
        pos = domain.quadrature(elements if medium.graded else elements[:1])[0].ravel()
        for _, xi in medium.xi_terms(pos - region.shift):
            if np.abs(xi[:, 0, 1] - xi[:, 1, 0]).max() > 1e-14 * np.abs(xi).max():
                return False
    return True
