"""T(k)⁻¹ as a sum over modes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._modes.spectrum import Spectrum
from qmem._operator.sources import Sources
from qmem._physics.plane_waves import BareField
from qmem._solve.incident import IncidentBasis
from qmem._solve.solution import Basis, Solution, chunks

_ACCURACY = 3e-14  # of the incident basis: large coefficients cancel in a bare sum
_WAVES_AT_ONCE = 4096


def resonance(poles: Array, k: Array | float) -> Array:
    """Return 1/(kₙ² − k²), as (poles, ...)."""
    gap = np.subtract.outer(poles, k) * np.add.outer(poles, k)
    return 1 / np.where(gap == 0, 1e-16 * np.square(k), gap)


class ModalSum:
    """The bare sum Σ vₙ·wₙᴴ/(kₙ² − k²)."""

    def __init__(self, sources: Sources, modes: Spectrum) -> None:
        self.sources, self.modes = sources, modes
        self._incident = IncidentBasis(sources, _ACCURACY)
        self._bases: dict[int, Basis] = {}

    @cached_property
    def _orthonormal(self) -> tuple[Array, Array]:
        """A basis in which powers keep their digits, though large coefficients cancel, and the modes in it."""
        return np.linalg.qr(self.modes.v)

    def scatter(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        return self._solutions(waves, batch, *self._orthonormal)

    def by_mode(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        """Yield the same in the modes themselves, so that a field's coordinates are its coefficients Pₙ."""
        return self._solutions(waves, batch, self.modes.v, None)

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        return self.residues(left, right) @ resonance(self.modes.k, k)

    def diagonal(self, k: Array, alpha: Array, left: Sparse, right: Sparse, weight: Array) -> Array:
        return weight * self.columns(k, alpha, left, right)

    def residues(self, left: Sparse, right: Sparse) -> Array:
        """Return (rows, modes) numerators of left·T⁻¹·rightᵀ, row by row."""
        return (left @ self.modes.v) * (right @ self.modes.y)

    def _solutions(
        self, waves: BareField, batch: int, fields: Array, modes_in_fields: Array | None
    ) -> Iterator[tuple[Array, Solution]]:
        amplitudes, samples = self._incident.coordinates(waves), self._incident.basis
        basis = self._bases[id(fields)] = Basis.renewed(self._bases.get(id(fields)), fields, samples)
        couplings = basis.remember(
            "couplings", lambda: {f: self.modes.y.T @ (matrix @ samples) for f, matrix in self.sources.loads.items()}
        )
        for part in chunks(np.arange(len(waves.waves)), min(batch, _WAVES_AT_ONCE)):
            k, given = waves.waves.k[part], amplitudes[:, part]
            x = resonance(self.modes.k, k) * sum(factor(k) * (matrix @ given) for factor, matrix in couplings.items())
            x = x if modes_in_fields is None else modes_in_fields @ x
            yield part, Solution(waves[part], basis, np.concatenate([x, given]))
