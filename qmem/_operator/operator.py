"""T(k) on the free unknowns, and its inverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._operator.boundaries import Boundaries
from qmem._operator.domain import Domain
from qmem._physics.factors import Factor, Terms, collect
from qmem._physics.scene import Scene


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
        """Return exp(iαd), exactly real at the centre and the edge of the zone."""
        phase = np.exp(1j * self.alpha_at(scene, k) * (scene.period or 0.0))
        return np.where(np.abs(phase.imag) < 1e-14, np.sign(phase.real), phase) if self.angle is None else phase


class Operator:
    """The matrices of one meshed problem, assembled once for all k and α.

    Attributes:
        shapes, surroundings: The terms of the elements in the shapes, and of the rest, on the whole space.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.scene, self.toolkit = domain, domain.scene, domain.toolkit
        self.boundaries = Boundaries(domain)
        self.size = len(self.boundaries.free)
        self.shapes, self.surroundings = (
            domain.assemble(np.flatnonzero(which)) if which.any() else {}
            for which in (domain.in_shape, ~domain.in_shape)
        )
        self.terms: Terms = collect([*self.shapes.items(), *self.surroundings.items()])
        self.reciprocal = all(_is_symmetric(matrix) for factor, matrix in self.terms.items() if not factor.mass)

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
        return {key: sparse.csr_array(matrix).sorted_indices() for key, matrix in parts.items() if matrix.nnz}

    @cached_property
    def _pattern(self) -> tuple[Sparse, list[Array]]:
        """The pattern that all parts share, and where each one's entries lie in it."""
        marks = [sparse.csr_array((np.ones(m.nnz), m.indices, m.indptr), shape=m.shape) for m in self.parts.values()]
        pattern = sum(marks, sparse.eye_array(self.size, format="csr"))
        pattern = sparse.csr_array(pattern + pattern.T).sorted_indices()
        keys = _keys(pattern)
        return pattern, [np.searchsorted(keys, _keys(matrix)) for matrix in self.parts.values()]

    def matrix(self, k: complex, phase: complex) -> Sparse:
        pattern, places = self._pattern
        data = np.zeros(pattern.nnz, dtype=complex)
        for ((factor, power), part), place in zip(self.parts.items(), places, strict=True):
            data[place if len(place) < len(data) else slice(None)] += complex(factor(k)) * phase**power * part.data
        return sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)

    def is_symmetric(self, phase: complex) -> bool:
        return self.reciprocal and phase in (1, -1)


class Resolvent:
    """T(k)⁻¹ on the whole space: it takes loads, and returns fields that meet the boundary conditions."""

    def __init__(self, operator: Operator, k: complex, phase: complex) -> None:
        self.operator, self.k, self.phase = operator, k, phase
        self.symmetric = operator.is_symmetric(phase)
        self.factors = operator.toolkit.factorize(operator.matrix(k, phase), symmetric=self.symmetric)

    def moved(self, k: complex, phase: complex) -> "Resolvent":
        """Return the resolvent at another k, in place of this one, whose ordering it takes over if it can."""
        if (k, phase) == (self.k, self.phase):
            return self
        if self.symmetric != self.operator.is_symmetric(phase):
            return Resolvent(self.operator, k, phase)
        self.k = np.nan  # if interrupted, this holds for no k
        self.factors.refactorize(self.operator.matrix(k, phase))
        self.k, self.phase = k, phase
        return self

    def __call__(self, loads: Array) -> Array:
        boundaries = self.operator.boundaries
        return boundaries.prolong(self.factors.solve(boundaries.restrict(loads, 1 / self.phase)), self.phase)


def _keys(matrix: Sparse) -> Array:
    return (
        np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr)) * matrix.shape[1] + matrix.indices
    )


def _is_symmetric(matrix: Sparse) -> bool:
    probe = np.cos(np.arange(matrix.shape[0]) ** 2.0)
    return bool(np.all(np.abs(matrix @ probe - matrix.T @ probe) <= 1e-13 * (abs(matrix) @ np.abs(probe))))
