"""Powers and radiated amplitudes, as forms on a state: the solver's field u, followed by the bare field's samples s.

A power is in units of −Im a, in which a plane wave of unit amplitude carries k·n/μ through a unit area.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, chunks
from qmem._core.constraints import embedding
from qmem._core.formulation import Incident, Sources
from qmem._core.response.incident import IncidentBasis
from qmem._core.response.solution import Solution
from qmem._core.terms import Factor, Terms, total
from qmem._physics.scene import Scene
from qmem._recent import Recent

_TEST_ACCURACY = 1e-11  # of the basis for the waves that come back from the far field
_KEPT_TEST_BASES = 8


class Driving(Protocol):
    """The scattered field solves `operator`·u = `given_loads` @ samples, and takes `lift` @ samples on a PEC."""

    sources: Sources
    lift: Sparse
    operator: Terms
    given_loads: Terms


class Scattering(ABC):
    """Each method takes a `Solution`, and the phases of its waves. Where the terms hold n, it is their last entry.

    Attributes:
        scattered: The matrix from a state to the scattered field, with its values on the PECs.
    """

    def __init__(self, scene: Scene, source: Driving) -> None:
        self.scene, self._source, size = scene, source, source.lift.shape[0]
        self.scattered = sparse.hstack([sparse.eye_array(size), source.lift], format="csr")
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
        absorbed = np.zeros((len(self.scene.fills), len(solution.k)))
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
        learnt = self._test_bases.get(key, lambda: IncidentBasis(self._source.sources, _TEST_ACCURACY))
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

    @property
    @abstractmethod
    def _surroundings(self) -> Terms:
        """The terms of T outside the shapes."""

    @cached_property
    @abstractmethod
    def _absorbing(self) -> dict[int, Terms]:
        """The forms of the total field by shape, and under −1 that of the strata."""

    @cached_property
    @abstractmethod
    def _of_bare(self) -> Terms:
        """The form of what the bare field loses in the shapes' places."""

    @abstractmethod
    def _induced(self) -> list[Terms]:
        """Return the parts of `overlaps` but for the PECs' currents, as (samples of t, state) matrices."""

    @cached_property
    def _in_surroundings(self) -> Terms:
        test = self.scattered.conj().T.tocsr()
        return {factor: test @ (matrix @ self.scattered) for factor, matrix in self._surroundings.items()}

    @cached_property
    def _reciprocity(self) -> Terms:
        source, parts = self._source, self._induced()
        if source.lift.nnz:  # the currents are what is left of T·u = loads on the PECs
            on_walls = source.lift.conj().T.tocsr()
            parts.append({factor: on_walls @ matrix @ self.scattered for factor, matrix in source.operator.items()})
            parts.append({factor: -on_walls @ matrix @ self._samples for factor, matrix in source.given_loads.items()})
        return total(parts)


def lossy(given: dict[Factor, Array]) -> dict[Factor, Array]:
    """Return the coefficients that may absorb."""
    return {
        factor: tensor
        for factor, tensor in given.items()
        if factor.laws or np.any(tensor != np.swapaxes(tensor, -1, -2).conj())
    }


def _loss(solution: Solution, phase: Array, terms: Terms, key: Hashable) -> Array:
    """Return `Solution.loss` for terms that hold powers of a real n."""
    power = np.zeros(len(solution.k))
    for degree in {factor.degree for factor in terms}:
        if not degree or phase[:, -1].any():
            own = {factor: matrix for factor, matrix in terms.items() if factor.degree == degree}
            power += (phase[:, -1].real ** degree if degree else 1) * solution.loss(own, (key, degree))
    return power
