"""The quasimodal expansion: T(k)⁻¹ as a sum over modes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse, chunks
from qmem._core.formulation import Incident, Sources
from qmem._core.modes.spectrum import Spectrum
from qmem._core.response.incident import IncidentBasis
from qmem._core.response.solution import WAVES_AT_ONCE, Basis, Solution
from qmem._core.thresholds import INCIDENT_ROUNDING

_ON_THE_POLE = 1e-16  # of k²: stands in for the distance to a real pole that is hit exactly


def resonance(poles: Array, k: Array | float) -> Array:
    """Return 1/(kₙ² − k²), as (poles, ...)."""
    gap = np.subtract.outer(poles, k) * np.add.outer(poles, k)
    return 1 / np.where(gap == 0, _ON_THE_POLE * np.square(k), gap)


class ModalSum:
    """The bare sum T(k)⁻¹ ≈ Σ vₙ·wₙᴴ/(kₙ² − k²), which is −g of Vial et al., Eq. (22)."""

    def __init__(self, sources: Sources, modes: Spectrum) -> None:
        self._loads, self.modes = sources.loads, modes
        self._incident = IncidentBasis(sources, INCIDENT_ROUNDING)  # since large coefficients cancel in a bare sum
        self._bases: dict[int, Basis] = {}

    def scatter(self, waves: Incident, batch: int) -> Iterator[Solution]:
        """Yield u = Σ Pₙvₙ: Vial et al., Eq. (21)."""
        return self._solutions(waves, batch, *self._orthonormal)

    def by_mode(self, waves: Incident, batch: int) -> Iterator[Solution]:
        """Yield the same in the basis of the modes themselves, so that a field's coordinates are its Pₙ."""
        return self._solutions(waves, batch, self.modes.v, None)

    def columns(self, k: Array, phase: Array, probes: Sparse, source: Sparse) -> Array:
        return self.residues(probes, source) @ resonance(self.modes.k, k)

    def diagonal(self, k: Array, phase: Array, probes: Sparse, sources: Sparse, weight: Array) -> Array:
        return weight * self.columns(k, phase, probes, sources)

    def residues(self, probes: Sparse, sources: Sparse) -> Array:
        """Return the (rows, modes) numerators of probes·T⁻¹·sourcesᵀ, row by row."""
        return (probes @ self.modes.v) * (sources @ self.modes.w_bar)

    def coefficients(self, basis: Basis, k: Array, phase: Array, amplitudes: Array) -> Array:
        """Return Pₙ = wₙᴴb/(kₙ² − k²), as (modes, waves), for the load b = Σ fⱼ(k)·Lⱼ·s.

        The samples s are `basis.samples` @ `amplitudes`. This is Vial et al., Eqs. (19) and (20), whose source S has
        ∫S·w̄ₙ = −wₙᴴb.
        """
        couplings = basis.remember(
            "couplings", lambda: {f: self.modes.w_bar.T @ (load @ basis.samples) for f, load in self._loads.items()}
        )
        overlaps = sum(factor.at(k, phase) * (coupling @ amplitudes) for factor, coupling in couplings.items())
        return resonance(self.modes.k, k) * overlaps

    @cached_property
    def _orthonormal(self) -> tuple[Array, Array]:
        """A basis in which powers keep their digits, though large coefficients cancel, and the modes in it."""
        return np.linalg.qr(self.modes.v)

    def _solutions(
        self, waves: Incident, batch: int, fields: Array, modes_in_fields: Array | None
    ) -> Iterator[Solution]:
        amplitudes, samples = self._incident.coordinates(waves), self._incident.basis
        basis = self._bases[id(fields)] = Basis.renewed(self._bases.get(id(fields)), fields, samples)
        for part in chunks(np.arange(len(waves.k)), min(batch, WAVES_AT_ONCE)):
            k, given = waves.k[part], amplitudes[:, part]
            x = self.coefficients(basis, k, waves.phase[part], given)
            if modes_in_fields is not None:
                x = modes_in_fields @ x
            yield Solution(part, k, basis, np.concatenate([x, given]))
