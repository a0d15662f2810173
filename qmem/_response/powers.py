"""Powers, as sesquilinear forms on states: the scattered field off the walls, then the bare field's samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import Factor, Terms, collect
from qmem._geometry.plane.domain import scaled
from qmem._operator.sources import Patch, Sources
from qmem._physics.media import Medium
from qmem._physics.plane_waves import half_space_values
from qmem._solve.solution import Solution

WIDTHS = ("scattering", "absorption", "extinction")


class Powers:
    """With a(u, v) = ∫ ξ∇u·∇v̄ − k²χuv̄, the power that a field u loses in a region is −Im a(u, u)."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.operator, self.scene = sources, sources.operator, sources.operator.scene
        size = self.operator.domain.size
        self.scattered = sparse.hstack([sparse.eye_array(size), sources.lift], format="csr")
        self._samples = sparse.eye_array(sources.count, size + sources.count, k=size, format="csr")

    def widths(self, solution: Solution) -> Array:
        """Return (3, waves), in the order of WIDTHS."""
        return np.array([solution.loss(getattr(self, name), name) for name in WIDTHS]) / self.intensity(solution)

    def intensity(self, solution: Solution) -> Array:
        waves = solution.bare.waves
        index, xi = half_space_values(self.scene, waves.k, waves.from_above)
        return (xi * index).real * waves.k

    @cached_property
    def scattering(self) -> Terms:
        """What the scattered field carries out of the shapes: it ends in the PML, or in lossy layers."""
        return self.on_scattered(self.operator.surroundings)

    @cached_property
    def absorption(self) -> Terms:
        """What the total field loses in the shapes and, in a grating, in the layers."""
        terms = []
        for patch in self.sources.patches:
            total = self._parts(patch)[2]
            terms += _products(_lossy(patch, patch.medium), total, total)
        return collect(terms)

    @cached_property
    def extinction(self) -> Terms:
        """What the scattered field takes from the bare one, by the optical theorem. It is linear in the former."""
        sources, terms = self.sources, []
        for patch in sources.patches:
            scattered, bare, total = self._parts(patch)
            terms += _products(patch.contrast(), bare, total)
            host = list(_lossy(patch, patch.host))
            terms += [*_products(host, bare, total), *_products(host, scattered, bare)]
        terms += [(factor, self.scattered.conj().T @ (m @ self._samples)) for factor, m in sources.wall_loads.items()]
        if sources.lift.nnz:
            lift = (sources.lift @ self._samples).conj().T
            terms += [(factor, (lift @ matrix) @ self.scattered) for factor, matrix in self.operator.terms.items()]
            loads = [*sources.volume_loads.items(), *sources.wall_loads.items()]
            terms += [(factor, -(lift @ matrix) @ self._samples) for factor, matrix in loads]
        return {factor: sparse.csr_array(matrix) for factor, matrix in collect(terms).items()}

    def on_scattered(self, terms: Terms) -> Terms:
        """Return a part of T as a form on states, without the Hermitian share of its constant terms."""
        forms = {}
        for factor, matrix in terms.items():
            if not factor.laws:
                matrix = sparse.csr_array(matrix - matrix.conj().T) / 2
                matrix.eliminate_zeros()
            forms[factor] = sparse.csr_array(self.scattered.conj().T @ matrix @ self.scattered)
        return forms

    def _parts(self, patch: Patch) -> tuple[list[Sparse], list[Sparse], list[Sparse]]:
        """Return the matrices from a state to each part of the scattered, the bare and the total field."""
        scattered = [sparse.csr_array(matrix @ self.scattered) for matrix in patch.scattered]
        bare = [self._samples[columns] for columns in patch.bare]
        return scattered, bare, [one + other for one, other in zip(scattered, bare, strict=True)]


def _lossy(patch: Patch, medium: Medium) -> Iterator[tuple[Factor, int, int, Array]]:
    """Yield the terms of a medium's weak form that are not Hermitian at real k."""
    by_factor: dict[Factor, dict[tuple[int, int], Array]] = defaultdict(dict)
    for factor, i, j, weights in patch.integrand(medium):
        by_factor[factor][i, j] = weights
    for factor, entries in by_factor.items():
        skew = max(np.abs(w - np.conj(entries.get((j, i), 0))).max() for (i, j), w in entries.items())
        if factor.laws or skew > 1e-15 * max(np.abs(w).max() for w in entries.values()):
            yield from ((factor, i, j, weights) for (i, j), weights in entries.items())


def _products(
    integrand: Iterable[tuple[Factor, int, int, Array]], test: list[Sparse], trial: list[Sparse]
) -> list[tuple[Factor, Sparse]]:
    return [(factor, sparse.csr_array(test[i].conj().T @ scaled(w, trial[j]))) for factor, i, j, w in integrand]
