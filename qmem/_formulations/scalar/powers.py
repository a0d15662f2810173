"""Powers, as sesquilinear forms on states: the scattered field off the walls, then the bare field's samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.response.solution import Solution
from qmem._core.terms import Factor, Terms, collect
from qmem._formulations.scalar.formulation import ScalarFormulation
from qmem._formulations.scalar.sources import Patch
from qmem._formulations.scalar.weak_form import Entry
from qmem._physics.plane_waves import Incidence, half_space_values
from qmem._sparse import scale_rows

WIDTHS = ("scattering", "absorption", "extinction")

_ROUNDING = 1e-15


class _Fields(NamedTuple):
    """The matrices from a state to each part of three fields on a patch."""

    scattered: list[Sparse]
    bare: list[Sparse]
    total: list[Sparse]


class Powers:
    """The power that a field u loses in a region is −Im a(u, ū), with the weak form a over that region.

    Attributes:
        scattered: The matrix from a state to the scattered field, walls included.
    """

    def __init__(self, formulation: ScalarFormulation) -> None:
        self.formulation, self.domain, self.scene = formulation, formulation.domain, formulation.scene
        self._source = formulation.source_term
        size, count = self.domain.size, self._source.count
        self.scattered = sparse.hstack([sparse.eye_array(size), self._source.lift], format="csr")
        self._samples = sparse.eye_array(count, size + count, k=size, format="csr")

    def widths(self, waves: Incidence, solution: Solution) -> Array:
        """Return (3, waves), in the order of WIDTHS."""
        return np.array([solution.loss(getattr(self, name), name) for name in WIDTHS]) / self.intensity(waves)

    def extinction_shares(self, waves: Incidence, solution: Solution, count: int) -> Array:
        """Return the (count, waves) part of the extinction width that each of the first coordinates gives."""
        fields, samples = np.split(solution.coordinates, [count])
        shares = np.zeros(fields.shape)
        for factor, form in solution.basis.form(self.extinction, "extinction").items():
            taken = fields.conj() * (form[:count, count:] @ samples)
            taken += fields * (form[count:, :count].T @ samples.conj())
            shares -= (factor(waves.k) * taken).imag / self.intensity(waves)
        return shares

    def intensity(self, waves: Incidence) -> Array:
        """Return ξnk, the flux that a plane wave of unit amplitude carries along its direction."""
        index, xi = half_space_values(self.scene, waves.k, waves.from_above)
        return (xi * index).real * waves.k

    @cached_property
    def scattering(self) -> Terms:
        """What the scattered field carries out of the shapes: it ends in the PML, or in lossy layers."""
        return self.on_scattered(self.formulation.surroundings)

    @cached_property
    def absorption(self) -> Terms:
        """What the total field loses in the shapes and, in a grating, in the layers."""
        return collect(term for patch in self._source.patches for term in self.lost_in(patch).items())

    def lost_in(self, patch: Patch) -> Terms:
        """Return what the total field loses in one patch."""
        return loss_form(patch.integrand(patch.medium), self.total_field(patch))

    def total_field(self, patch: Patch) -> list[Sparse]:
        """Return the matrices from a state to each part of the total field, at a patch's points."""
        return self._fields(patch).total

    @cached_property
    def extinction(self) -> Terms:
        """What the scattered field takes from the bare one, by the optical theorem. It is linear in the former."""
        source, terms = self._source, []
        for patch in source.patches:
            scattered, bare, total = self._fields(patch)
            terms += _products(patch.contrast(), bare, total)
            host = list(lossy_entries(patch.integrand(patch.host)))
            terms += [*_products(host, bare, total), *_products(host, scattered, bare)]
        terms += [(factor, self.scattered.conj().T @ (m @ self._samples)) for factor, m in source.wall_loads.items()]
        if source.lift.nnz:  # the flux through a Dirichlet wall is the weak form's residual there
            lift = (source.lift @ self._samples).conj().T
            terms += [(factor, (lift @ matrix) @ self.scattered) for factor, matrix in self.formulation.terms().items()]
            loads = [*source.volume_loads.items(), *source.wall_loads.items()]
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

    def _fields(self, patch: Patch) -> _Fields:
        scattered = [sparse.csr_array(matrix @ self.scattered) for matrix in patch.scattered]
        bare = [self._samples[columns] for columns in patch.bare]
        return _Fields(scattered, bare, [one + other for one, other in zip(scattered, bare, strict=True)])


def loss_form(integrand: Iterable[Entry], field: list[Sparse]) -> Terms:
    """Return the form of the power that is lost at some points, from the matrices that give a field's parts there."""
    return collect(_products(lossy_entries(integrand), field, field))


def lossy_entries(integrand: Iterable[Entry]) -> Iterator[Entry]:
    """Yield the entries of a weak form whose term is not Hermitian at real k."""
    by_factor: dict[Factor, dict[tuple[int, int], Array]] = defaultdict(dict)
    for factor, i, j, weights in integrand:
        by_factor[factor][i, j] = weights
    for factor, entries in by_factor.items():
        skew = max(np.abs(w - np.conj(entries.get((j, i), 0))).max() for (i, j), w in entries.items())
        if factor.laws or skew > _ROUNDING * max(np.abs(w).max() for w in entries.values()):
            yield from (Entry(factor, i, j, weights) for (i, j), weights in entries.items())


def _products(integrand: Iterable[Entry], test: list[Sparse], trial: list[Sparse]) -> list[tuple[Factor, Sparse]]:
    return [(factor, sparse.csr_array(test[i].conj().T @ scale_rows(w, trial[j]))) for factor, i, j, w in integrand]
