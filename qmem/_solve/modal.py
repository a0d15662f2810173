"""T(k)⁻¹ as a sum over modes."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._modes.spectrum import Spectrum
from qmem._operator.sources import Sources
from qmem._physics.plane_waves import BareField
from qmem._solve.skeleton import Skeleton
from qmem._solve.solution import Basis, Solution, chunks, groups


def reduced_solutions(
    waves: BareField, batch: int, skeleton: Skeleton, basis: Basis, transfer: Callable[[float], Array]
) -> Iterator[tuple[Array, Solution]]:
    """Yield solutions, given the matrix that takes the samples' coordinates to the field's at each k."""
    rank, few = skeleton.basis.shape[1], []
    for which in groups(waves.waves.k):
        if len(which) <= rank:
            few.append(which)
            continue
        x = np.concatenate([transfer(waves.waves.k[which[0]]), np.eye(rank)])
        for part in chunks(which, batch):
            yield part, Solution(waves[part], basis, x, skeleton.coordinates(waves[part]))
    for part in chunks(np.concatenate(few), min(batch, 4096)) if few else ():
        bare = waves[part]
        given = skeleton.coordinates(bare)
        fields = np.hstack([transfer(bare.waves.k[same[0]]) @ given[:, same] for same in groups(bare.waves.k)])
        yield part, Solution(bare, basis, np.concatenate([fields, given]))


def resonance(poles: Array, k: Array | float) -> Array:
    """Return 1/(kₙ² − k²), as (poles, ...)."""
    gap = np.subtract.outer(poles, k) * np.add.outer(poles, k)
    return 1 / np.where(gap == 0, 1e-16 * np.square(k), gap)


class ModalSum:
    """The bare sum Σ vₙ·wₙᴴ/(kₙ² − k²)."""

    def __init__(self, sources: Sources, modes: Spectrum) -> None:
        self.sources, self.modes = sources, modes

    @cached_property
    def _skeleton(self) -> Skeleton:
        scene = self.sources.operator.scene
        return Skeleton(self.sources, self.modes.bloch, (scene.k_min, scene.k_max), 3e-14)

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.modes.v, self._skeleton.basis)

    @cached_property
    def _orthonormal(self) -> tuple[Basis, Array]:
        """A basis in which powers keep their digits, though large coefficients cancel, and the modes in it."""
        fields, upper = np.linalg.qr(self.modes.v)
        return Basis(fields, self._skeleton.basis), upper

    @cached_property
    def _couplings(self) -> dict[Callable[[float], Array], Array]:
        return {factor: self.modes.y.T @ (m @ self._skeleton.basis) for factor, m in self.sources.loads.items()}

    def scatter(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        basis, upper = self._orthonormal
        return reduced_solutions(waves, batch, self._skeleton, basis, lambda k: upper @ self._transfer(k))

    def by_mode(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        """Yield the same in the modes themselves, so that a field's coordinates are its coefficients Pₙ."""
        return reduced_solutions(waves, batch, self._skeleton, self._basis, self._transfer)

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        return self.residues(left, right) @ resonance(self.modes.k, k)

    diagonal = columns

    def residues(self, left: Sparse, right: Sparse) -> Array:
        """Return (rows, modes) numerators of left·T⁻¹·rightᵀ, row by row."""
        return (left @ self.modes.v) * (right @ self.modes.y)

    def _transfer(self, k: float) -> Array:
        empty = np.zeros((len(self.modes), self._skeleton.basis.shape[1]))
        return resonance(self.modes.k, k)[:, None] * sum((f(k) * m for f, m in self._couplings.items()), empty)
