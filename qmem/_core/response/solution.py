"""What the observables ask of a solver, whichever way it applies T(k)⁻¹."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from qmem._arrays import Array, Sparse, column_dots
from qmem._core.formulation import Incident
from qmem._core.terms import Terms

T = TypeVar("T")

WAVES_AT_ONCE = 4096  # in one `Solution` of a small basis


class Basis:
    """Coordinates for states. A state is the scattered field u, followed by the incident field's samples s.

    `fields` and `samples` are the basis vectors of those two parts. With neither, the coordinates are the state itself.
    """

    def __init__(self, fields: Array | None = None, samples: Array | None = None) -> None:
        self.fields, self.samples = fields, samples
        self._blocks = None if fields is None or samples is None else (fields, samples)
        self._known: dict[Hashable, Any] = {}

    @classmethod
    def renewed(cls, old: "Basis | None", fields: Array, samples: Array) -> "Basis":
        """Return the old basis, with what it remembers, if it has these very arrays."""
        return old if old and old.fields is fields and old.samples is samples else cls(fields, samples)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return something that depends on this basis alone, computed once."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def expand(self, x: Array) -> Array:
        if self._blocks is None:
            return x
        fields, samples = self._blocks
        return np.concatenate([fields @ x[: fields.shape[1]], samples @ x[fields.shape[1] :]])

    def apply(self, matrix: Sparse, x: Array, key: Hashable | None) -> Array:
        """Return matrix @ states. A matrix that will come again has a key, under which its projection is kept."""
        cheaper_to_expand = key is None and x.shape[1] < len(x) and matrix.nnz > matrix.shape[1]
        if self._blocks is None or cheaper_to_expand:
            return matrix @ self.expand(x)
        return (self._projected(matrix) if key is None else self.remember(key, lambda: self._projected(matrix))) @ x

    def between(self, left: Array, matrix: Sparse, x: Array, key: Hashable) -> Array:
        """Return leftᵀ @ matrix @ states, for a few dense columns on the left."""
        if self._blocks is None:
            return left.T @ (matrix @ x)
        return self.remember(key, lambda: left.T @ self._projected(matrix)) @ x

    def form(self, terms: Terms, key: Hashable) -> Terms:
        """Return a sesquilinear form on states as one on coordinates."""
        if self._blocks is None:
            return terms
        return self.remember(key, lambda: {factor: self._congruent(matrix) for factor, matrix in terms.items()})

    def _congruent(self, matrix: Sparse) -> Array:
        """Return Bᴴ·matrix·B, for the basis B."""
        assert self._blocks is not None
        fields, samples = self._blocks
        used = np.flatnonzero(np.diff(matrix.indptr))  # most forms touch few rows
        images, first_sample = self._projected(matrix[used]), np.searchsorted(used, len(fields))
        of_fields = fields[used[:first_sample]].conj().T @ images[:first_sample]
        of_samples = samples[used[first_sample:] - len(fields)].conj().T @ images[first_sample:]
        return np.concatenate([of_fields, of_samples])

    def _projected(self, matrix: Sparse) -> Array:
        """Return matrix·B."""
        assert self._blocks is not None
        fields, samples = self._blocks
        return np.hstack([matrix[:, : len(fields)] @ fields, matrix[:, len(fields) :] @ samples])


@dataclass(frozen=True)
class Solution:
    """The states for some of the incident waves, in a basis: `x`, or, for many waves of one k, `x` @ `mix`.

    Attributes:
        which: The indices of those waves.
        k: Their wavenumbers.
    """

    which: Array
    k: Array
    basis: Basis
    x: Array
    mix: Array | None = None

    @property
    def coordinates(self) -> Array:
        return self.x if self.mix is None else self.x @ self.mix

    def linear(self, matrix: Sparse, key: Hashable | None = None) -> Array:
        """Return matrix @ states."""
        values = self.basis.apply(matrix, self.x, key)
        return values if self.mix is None else values @ self.mix

    def between(self, left: Array, matrix: Sparse, key: Hashable) -> Array:
        """Return leftᵀ @ matrix @ states."""
        values = self.basis.between(left, matrix, self.x, key)
        return values if self.mix is None else values @ self.mix

    def loss(self, terms: Terms, key: Hashable) -> Array:
        """Return −Im Σ f(k)·sᴴMs for each state s, which for a part of T is the power that it takes."""
        form = self.basis.form(terms, key)
        if not form:
            return np.zeros(len(self.k))
        if self.mix is None:
            return -np.sum([f(self.k) * column_dots(self.x.conj(), m @ self.x) for f, m in form.items()], axis=0).imag
        small = self.x.conj().T @ (sum(factor(self.k[0]) * matrix for factor, matrix in form.items()) @ self.x)
        return -column_dots(self.mix.conj(), small @ self.mix).imag


class Solver(Protocol):
    """T(k)⁻¹ at points, each with a real k and a phase. `probes` and `sources` are rows on the whole space."""

    def scatter(self, waves: Incident, batch: int) -> Iterator[Solution]:
        """Yield the solutions for up to `batch` of the waves at a time. Each wave comes once."""
        ...

    def columns(self, k: Array, phase: Array, probes: Sparse, source: Sparse) -> Array:
        """Return probes·T⁻¹·sourceᵀ for one source, as (probes, points)."""
        ...

    def diagonal(self, k: Array, phase: Array, probes: Sparse, sources: Sparse, weight: Array) -> Array:
        """Return the diagonal of probes·T⁻¹·sourcesᵀ as (rows, points), times the weight that makes it an LDOS."""
        ...
