"""One factorisation for each frequency and Bloch wavenumber."""

from collections.abc import Iterator

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.terms import apply
from qmem._operator.operator import BLOCK_ENTRIES, Inverter, Resolvent, bloch_factor
from qmem._operator.sources import Sources
from qmem._operator.witness import Witness
from qmem._physics.plane_waves import BareField
from qmem._progress import progress
from qmem._solve.solution import Basis, Solution, chunks, groups


def solve_states(sources: Sources, resolvent: Resolvent, bare: BareField) -> Array:
    samples = sources.sample(bare)
    if not sources.loads:
        return np.concatenate([np.zeros((sources.operator.domain.size, samples.shape[1])), samples])
    return np.concatenate([resolvent(apply(sources.loads, resolvent.k, samples)), samples])


class DirectSolver:
    """Keeps its last factorisation, whose ordering serves the next."""

    def __init__(self, sources: Sources, witness: Witness) -> None:
        self.sources, self.operator, self._witness = sources, sources.operator, witness
        self.inverter = Inverter(self.operator)

    def scatter(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        batch = min(batch, BLOCK_ENTRIES // (self.operator.domain.size + self.sources.count))
        for which, at in self._each(waves.waves.k, waves.waves.alpha):
            for part in chunks(which, batch):
                yield part, Solution(waves[part], Basis(), solve_states(self.sources, self._at(*at), waves[part]))

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        values = np.empty((left.shape[0], len(k)), dtype=complex)
        for which, at in self._each(k, alpha):
            values[:, which] = left @ self._at(*at)(right.T.toarray())
        return values

    def diagonal(self, k: Array, alpha: Array, left: Sparse, right: Sparse, weight: Array) -> Array:
        values = np.empty((left.shape[0], len(k)), dtype=complex)
        for which, at in self._each(k, alpha):
            values[:, which] = self._at(*at).diagonal(left, right)[:, None]
        return weight * values

    def _each(self, k: Array, alpha: Array) -> Iterator[tuple[Array, tuple[float, complex]]]:
        """Yield the indices that share an operator, with its k and Bloch factor."""
        scene = self.operator.scene
        shared = groups(k) if scene.period is None else groups(k, alpha)
        with progress(len(shared), "direct solves") as bar:
            for which in shared:
                yield which, (k[which[0]], complex(bloch_factor(scene, alpha[which[0]])))
                bar.update()

    def _at(self, k: float, phase: complex) -> Resolvent:
        resolvent = Resolvent(self.inverter, k, phase)
        gain = np.linalg.norm(resolvent.factors.solve(self._witness.load), axis=0)
        self._witness.report(gain, np.array([k]), np.array([phase]))
        return resolvent
