"""Powers and radiated amplitudes, as forms on a state: the solver's field u, followed by the bare field's samples s.

A power is in units of −Im a, in which a plane wave of unit amplitude carries k·n/μ through a unit area.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from qmem._arrays import BLOCK_ENTRIES, Array, chunks
from qmem._core.constraints import embedding
from qmem._core.formulation import Incident
from qmem._core.response.incident import IncidentBasis
from qmem._core.response.solution import Solution
from qmem._core.terms import Terms, collect
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.sources import Patch
from qmem._formulations.vector.space import Rows
from qmem._formulations.vector.weak_form import Coefficients, across, between
from qmem._recent import Recent

_TEST_ACCURACY = 1e-11  # of the basis for the waves that come back from the far field
_KEPT_TEST_BASES = 8


class Scattering:
    """Each method takes a `Solution`, and the (waves, 1 or more) phases of its waves, whose last entry is n.

    Attributes:
        scattered: The matrix from a state to the scattered field, with its values on the PECs.
    """

    def __init__(self, formulation: VectorFormulation) -> None:
        self.formulation, self.source, size = formulation, formulation.source_term, formulation.space.size
        self.scattered = sparse.hstack([sparse.eye_array(size), self.source.lift], format="csr")
        self._samples = embedding(np.arange(size, self.scattered.shape[1]), self.scattered.shape[1]).T.tocsr()
        self._test_bases: Recent[IncidentBasis] = Recent(_KEPT_TEST_BASES)

    def widths(self, solution: Solution, phase: Array) -> Array:
        """Return (3, waves): what the scattered field takes out of the shapes, what they absorb, and the extinction.

        That is the sum of those two, less what the bare field brings into the shapes where the stack is lossy.
        """
        scattered = _loss(solution, phase, self._in_surroundings, "surroundings")
        absorbed = self.by_shape(solution, phase).sum(axis=0)
        return np.array([scattered, absorbed, scattered + absorbed - _loss(solution, phase, self._of_bare, "bare")])

    def by_shape(self, solution: Solution, phase: Array) -> Array:
        """Return (shapes, waves), what each absorbs."""
        absorbed = np.zeros((len(self.formulation.scene.fills), len(solution.k)))
        for shape, terms in self._absorbing.items():
            if shape >= 0:
                absorbed[shape] = _loss(solution, phase, terms, ("absorbed", shape))
        return absorbed

    def in_strata(self, solution: Solution, phase: Array) -> Array:
        """Return what a grating's layers and half spaces absorb."""
        return _loss(solution, phase, self._absorbing.get(-1, {}), ("absorbed", -1))

    def overlaps(self, solution: Solution, phase: Array, tests: Incident, pairs: Array, key: Hashable) -> Array:
        """Return A for the (..., waves) `pairs`, which index the bare field t that goes with each of the waves.

        If t is the field of a unit source in the transposed stack, −A is the scattered field at that source:

            A = (a − a₁)(E + E₁, t) + ∮ t·(ν·curl E₁ × n) + E·(ν·curl t × n) − the PECs' currents on t.

        The tests of one `key` share a basis.
        """
        learnt = self._test_bases.get(key, lambda: IncidentBasis(self.source.sources, _TEST_ACCURACY))
        coordinates, basis = learnt.coordinates(tests), learnt.basis
        seen = np.zeros((basis.shape[1], len(solution.k)), dtype=complex)
        for factor, matrix in self._reciprocity.items():
            seen += factor.at(solution.k, phase) * solution.between(basis, matrix, (factor, learnt, basis.shape[1]))
        flat, found = pairs.reshape(-1, len(solution.k)), np.zeros(pairs.shape, dtype=complex)
        for rows in chunks(np.arange(len(flat)), BLOCK_ENTRIES // max(seen.size, 1)):
            found.reshape(flat.shape)[rows] = np.einsum("rdw,rw->dw", coordinates[:, flat[rows]], seen)
        return found

    def extinction_shares(self, solution: Solution, phase: Array) -> Array:
        """Return (modes, waves), for a solution in the basis of modes: the optical theorem, with t = conj(E₁)."""
        modes, samples = solution.basis.fields, solution.basis.samples
        assert modes is not None and samples is not None
        coefficients, incident = np.split(solution.coordinates, [modes.shape[1]])
        seen = np.zeros(coefficients.shape, dtype=complex)
        for factor, matrix in self._reciprocity.items():
            coupling = samples.conj().T @ (matrix[:, : len(modes)] @ modes)
            seen += factor.at(solution.k, phase) * (coupling.T @ incident.conj())
        return -(seen * coefficients).imag

    def _scattered_at(self, patch: Patch) -> Rows:
        return Rows(*(rows @ self.scattered for rows in patch.field))

    def _bare_at(self, patch: Patch) -> Rows:
        return Rows(*(rows @ self._samples for rows in self.source.bare(patch)))

    def _total_at(self, patch: Patch) -> Rows:
        return Rows(*(one + other for one, other in zip(self._scattered_at(patch), self._bare_at(patch), strict=True)))

    @cached_property
    def _in_surroundings(self) -> Terms:
        test = self.scattered.conj().T.tocsr()
        return {factor: test @ (matrix @ self.scattered) for factor, matrix in self.formulation.surroundings.items()}

    @cached_property
    def _absorbing(self) -> dict[int, Terms]:
        """The forms of the total field by shape, and under −1 that of the strata."""
        found: dict[int, list[Terms]] = {}
        for patch in self.source.volumes:
            if lossy := _lossy(patch.own):
                total = self._total_at(patch)
                found.setdefault(patch.shape, []).append(between(total.conjugate(), total, lossy, patch.weights))
        for patch in self.source.exits:
            total = self._total_at(patch)
            found.setdefault(-1, []).append(across(total.conjugate(), total, patch.host, -patch.weights))
        return {shape: _sum(parts) for shape, parts in found.items()}

    @cached_property
    def _of_bare(self) -> Terms:
        scene, parts = self.formulation.scene, []
        if not all(medium.lossless(scene.k).all() for medium in scene.strata):
            bare = self._bare_at
            parts += [between(bare(p), bare(p), _lossy(p.host), p.weights) for p in self.source.volumes]
            parts += [across(bare(p), bare(p), p.host, -p.weights) for p in self.source.walls]
        return _sum(parts)

    @cached_property
    def _reciprocity(self) -> Terms:
        """The (samples of t, state) matrices of `overlaps`."""
        source, parts = self.source, []
        parts += [between(source.bare(p), self._total_at(p), p.contrast, p.weights) for p in source.volumes]
        for patch in source.walls:
            parts.append(across(source.bare(patch), self._bare_at(patch), patch.host, patch.weights))
            transposed = {factor: np.swapaxes(tensor, -1, -2) for factor, tensor in patch.host.items()}
            by_state = across(self._scattered_at(patch), source.bare(patch), transposed, patch.weights)
            parts.append({factor: matrix.T for factor, matrix in by_state.items()})
        if source.lift.nnz:  # the currents are what is left of T·u = loads on the PECs
            on_walls = source.lift.conj().T.tocsr()
            parts.append({factor: on_walls @ matrix @ self.scattered for factor, matrix in source.operator.items()})
            parts.append({factor: -on_walls @ matrix @ self._samples for factor, matrix in source.given_loads.items()})
        return _sum(parts)


def _lossy(given: Coefficients) -> Coefficients:
    """Return those that may absorb."""
    return {
        factor: tensor
        for factor, tensor in given.items()
        if factor.laws or np.any(tensor != np.swapaxes(tensor, -1, -2).conj())
    }


def _sum(parts: Iterable[Terms]) -> Terms:
    terms = collect(pair for part in parts for pair in part.items())
    return {factor: sparse.csr_array(matrix) for factor, matrix in terms.items()}


def _loss(solution: Solution, phase: Array, terms: Terms, key: Hashable) -> Array:
    """Return `Solution.loss` for terms that hold powers of a real n."""
    total = np.zeros(len(solution.k))
    for degree in {factor.degree for factor in terms}:
        if not degree or phase[:, -1].any():
            own = {factor: matrix for factor, matrix in terms.items() if factor.degree == degree}
            total += phase[:, -1].real ** degree * solution.loss(own, (key, degree))
    return total
