"""What the observables ask of a solver, whichever way it applies T(k)⁻¹."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.terms import Terms
from qmem._physics.plane_waves import BareField

T = TypeVar("T")


class Basis:
    """Coordinates for states. A state is the scattered field off the walls, followed by the bare field's samples.

    With no arguments the coordinates are the state itself.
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
        if self._blocks is None or (key is None and x.shape[1] < len(x)):
            return matrix @ self.expand(x)
        return (self._projected(matrix) if key is None else self.remember(key, lambda: self._projected(matrix))) @ x

    def form(self, terms: Terms, key: Hashable) -> Terms:
        """Return a sesquilinear form on states as one on coordinates."""
        if self._blocks is None:
            return terms
        return self.remember(key, lambda: {factor: self._congruent(matrix) for factor, matrix in terms.items()})

    def _congruent(self, matrix: Sparse) -> Array:
        assert self._blocks is not None
        fields, samples = self._blocks
        used = np.flatnonzero(np.diff(matrix.indptr))  # most forms touch few rows
        right, first = self._projected(matrix[used]), np.searchsorted(used, len(fields))
        return np.concatenate(
            [
                fields[used[:first]].conj().T @ right[:first],
                samples[used[first:] - len(fields)].conj().T @ right[first:],
            ]
        )

    def _projected(self, matrix: Sparse) -> Array:
        assert self._blocks is not None
        fields, samples = self._blocks
        return np.hstack([matrix[:, : len(fields)] @ fields, matrix[:, len(fields) :] @ samples])


@dataclass(frozen=True)
class Solution:
    """The states for some plane waves: `x`, or, for many waves of one k, `x` @ `mix`, in a basis."""

    bare: BareField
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

    def loss(self, terms: Terms, key: Hashable) -> Array:
        """Return −Im Σ f(k)·sᴴMs for each state s, which for a part of T is the power that it takes."""
        k, form = self.bare.waves.k, self.basis.form(terms, key)
        if not form:
            return np.zeros(len(k))
        if self.mix is None:
            return -np.sum(
                [f(k) * np.einsum("ij,ij->j", self.x.conj(), m @ self.x) for f, m in form.items()], axis=0
            ).imag
        small = self.x.conj().T @ (sum(factor(k[0]) * matrix for factor, matrix in form.items()) @ self.x)
        return -np.einsum("ij,ij->j", self.mix.conj(), small @ self.mix).imag


class Solver(Protocol):
    """T(k)⁻¹, for real k."""

    def scatter(self, waves: "BareField", batch: int) -> Iterator[tuple[Array, Solution]]:
        """Yield the indices of up to `batch` of the waves at a time, and their solution."""
        ...

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        """Return left·T⁻¹·rightᵀ for one row `right`, as (rows of left, len(k))."""
        ...

    def diagonal(self, k: Array, alpha: Array, left: Sparse, right: Sparse, weight: Array) -> Array:
        """Return the diagonal of left·T⁻¹·rightᵀ as (rows, len(k)), times the weight that makes it an LDOS."""
        ...


def groups(*keys: Array) -> list[Array]:
    """Return the indices that share each combination of keys, by the last key, then the one before."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def chunks(indices: Array, size: int) -> list[Array]:
    return np.array_split(indices, -(-len(indices) // max(size, 1))) if len(indices) else []
