"""Rods and gratings under a wave that varies along them as exp(iβz)."""

from collections.abc import Callable, Iterator

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array
from qmem._core.formulation import Incident
from qmem._core.response.solution import Solution
from qmem._formulations.vector.diffraction import with_wavevector
from qmem._formulations.vector.dipoles import Dipoles
from qmem._formulations.vector.observables import Reading, Solvers, Term
from qmem._formulations.vector.plane_observables import PlaneObservables
from qmem._physics.plane_waves import half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_waves import VectorBareField, VectorWaves


class Conical(PlaneObservables):
    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        found = [(term.places, read(term)) for term in self.terms(solvers(0).scatter, waves, 0, rows)]
        values = np.zeros((*shape, len(waves)), dtype=np.result_type(float, *(part.dtype for _, part in found)))
        for places, part in found:
            values[..., places] = part
        return values

    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, sector: int, rows: int = 1
    ) -> Iterator[Term]:
        scattering = self.scattering(0)
        incident = scattering.source.incident(VectorBareField(self.scene, waves), None)
        for solution in scatter(incident, max(1, BLOCK_ENTRIES // rows)) if len(waves) else ():
            which = solution.which
            yield Term(scattering, solution, incident.phase[which], 0, np.zeros(len(which), dtype=bool), which)

    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        distinct, places = back.distinct()
        tests = self.scattering(0).source.incident(VectorBareField(self.scene, distinct, transposed=True), None)
        return term.scattering.overlaps(term.solution, term.phase, tests, places[pairs], None)

    def ldos(self, solvers: Solvers, dipoles: Dipoles, direction: Array, k: Array, alpha: Array) -> Array:
        probes, phase = dipoles.probes(direction), np.c_[self.scene.cell.bloch_factors(alpha), np.zeros(len(k))]
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        return solvers(0).diagonal(k, phase, probes, probes.conj(), weight).imag


def returning_cone(scene: Scene, waves: VectorWaves, angles: Array) -> VectorWaves:
    """Return the (angles, waves) that come back along each wave's cone, with these (angles, waves) in the plane."""
    from scipy.special import cosdg, sindg

    k, beta = (np.broadcast_to(each, angles.shape).ravel() for each in (waves.k, -waves.beta))
    angles = angles.ravel()
    index = half_space_values(scene, k, cosdg(angles) >= 0)[0].real
    across = np.sqrt(((index * k) ** 2 - beta**2).clip(0))
    return with_wavevector(k, across * sindg(angles), -across * cosdg(angles), beta, np.ones(len(k), dtype=complex))
