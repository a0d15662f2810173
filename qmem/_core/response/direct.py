"""One factorisation for each k and Bloch factor."""

from collections.abc import Iterator

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, chunks, groups
from qmem._core.formulation import Incident
from qmem._core.operator import Inverter, Resolvent
from qmem._core.response.random_source import RandomSource
from qmem._core.response.solution import Basis, Solution
from qmem._core.terms import apply
from qmem._progress import progress


class DirectSolver:
    """Keeps its last factorisation, whose ordering serves the next."""

    def __init__(self, random_source: RandomSource) -> None:
        self._random_source, self.operator = random_source, random_source.operator
        self.inverter = Inverter(self.operator)

    def scatter(self, waves: Incident, batch: int) -> Iterator[Solution]:
        sources, size = self.operator.formulation.sources(), self.operator.constraints.whole_size
        loads, batch = sources.loads, min(batch, BLOCK_ENTRIES // (size + len(sources.units)))
        for which, k, phase in _distinct(waves.k, waves.phase):
            for part in chunks(which, batch):
                resolvent, samples = self._resolvent(k, phase), waves.sample(slice(None), part)
                fields = resolvent(apply(loads, k, samples, phase)) if loads else np.zeros((size, len(part)))
                yield Solution(part, waves.k[part], Basis(), np.concatenate([fields, samples]))

    def columns(self, k: Array, phase: Array, probes: Sparse, source: Sparse) -> Array:
        values = np.empty((probes.shape[0], len(k)), dtype=complex)
        for which, own_k, own_phase in _distinct(k, phase):
            values[:, which] = probes @ self._resolvent(own_k, own_phase)(source.T.toarray())
        return values

    def diagonal(self, k: Array, phase: Array, probes: Sparse, sources: Sparse, weight: Array) -> Array:
        values = np.empty((probes.shape[0], len(k)), dtype=complex)
        for which, own_k, own_phase in _distinct(k, phase):
            values[:, which] = self._resolvent(own_k, own_phase).diagonal(probes, sources)[:, None]
        return weight * values

    def _resolvent(self, k: float, phase: Array) -> Resolvent:
        load = self._random_source.load  # first, since making it may take factors of its own
        resolvent = Resolvent(self.inverter, k, phase)
        gain = np.linalg.norm(resolvent.factors.solve(load), axis=0)
        self._random_source.report(gain, np.array([k]), np.array([phase]))
        return resolvent


def _distinct(k: Array, phase: Array) -> Iterator[tuple[Array, float, Array]]:
    """Yield the indices of the points that share an operator, with its k and Bloch factor."""
    shared = groups(k, *phase.real.T, *phase.imag.T)
    with progress(len(shared), "direct solves") as bar:
        for which in shared:
            yield which, k[which[0]], phase[which[0]]
            bar.update()
