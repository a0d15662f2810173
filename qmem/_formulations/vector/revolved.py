"""Bodies of revolution: sums over the harmonics exp(int) round the axis.

The mirror t → −t takes the harmonic n to −n and leaves the body alone, so one factorisation serves both.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import jv

from qmem._arrays import BLOCK_ENTRIES, TINY_ROOT, Array
from qmem._core.formulation import Incident
from qmem._core.response.solution import Solution
from qmem._errors import ArgumentError, warn
from qmem._formulations.vector.dipoles import Dipoles
from qmem._formulations.vector.harmonics import MOST_HARMONICS, highest_optical_harmonic
from qmem._formulations.vector.observables import Reading, Solvers, Term
from qmem._formulations.vector.plane_observables import PlaneObservables
from qmem._physics.vector_waves import VectorBareField, VectorWaves
from qmem._progress import progress

_NEGLIGIBLE = 1e-10  # a wave's harmonic is left out if its Bessel functions stay below this over the whole body
_LAST_TERM = 1e-5  # of a wave's sum, whose terms then fall faster than exponentially
_TAIL = 1e-6  # of a dipole's sum, or of the vacuum's LDOS if that is more. Its terms fall geometrically.
_EVANESCENCE = 6.0  # the n·η from which they are taken to be the mesh's noise alone
_FEWEST_EVANESCENT = 3
_SLOWEST_FALL = 0.99  # from one term to the next


class Revolved(PlaneObservables):
    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        total, active = np.zeros((*shape, len(waves))), np.arange(len(waves) if self.scene.fills else 0)
        radius = max((outline.bounds[1] for outline in self.space.domain.region_map.outlines), default=0.0)
        size, least = np.abs(waves.plane.alpha) * radius, self._least(solvers, waves.k)
        with progress(None, "harmonics") as bar:
            for n in range(MOST_HARMONICS):
                lowest = abs(n - 1)  # the lowest order of Bessel function that the harmonic has in all polarisations
                driven = active[(size[active] >= lowest) | (np.abs(jv(lowest, size[active])) > _NEGLIGIBLE)]
                part = np.zeros((*shape, len(driven)))
                for term in self._both_signs(solvers, waves[driven], n, rows):
                    values = read(term)
                    part = part.astype(np.result_type(part, values), copy=False)
                    for half in (term.mirrored, ~term.mirrored):
                        part[..., term.places[half]] += values[..., half]
                total = total.astype(np.result_type(total, part), copy=False)
                total[..., driven] += part
                if n >= 1:
                    active = driven[(n < least) | (_peaks(part) > _LAST_TERM * _peaks(total[..., driven]))]
                if not len(active):
                    return total
                bar.update(1)
        warn(f"The sum over m has not converged at m = {MOST_HARMONICS - 1}, and the result may be wrong.")
        return total

    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, sector: int
    ) -> Iterator[Term]:
        return self._solved(scatter, waves, abs(sector), [sector < 0], 1)

    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        """Return it from the harmonic −n of the waves at the azimuth 0, which the turn to their own only phases."""
        distinct, places = replace(back, heading=np.ones(len(back), dtype=complex)).distinct()
        tests = self.scattering(term.sector).source.incident(
            VectorBareField(self.scene, distinct, transposed=True), -term.sector
        )
        found = term.scattering.overlaps(term.solution, term.phase, tests, places[pairs], term.sector)
        turn = back.heading[pairs] ** term.sector
        return found * np.where(term.mirrored, turn.conj() * np.where(back.s[pairs] == 0, 1, -1), turn)

    def ldos(self, solvers: Solvers, dipoles: Dipoles, direction: Array, k: Array, alpha: Array) -> Array:
        if not self.formulation.reciprocal:
            raise ArgumentError("The LDOS round an axis needs a reciprocal medium, and this Profile's tensor is not.")
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        total, last, active = np.zeros(weight.shape), np.zeros(weight.shape), np.arange(len(k))
        index = max(medium.index(self.scene.k).real.max() for medium in self.scene.strata)
        least = np.maximum(self._least(solvers, self.scene.k), index * max(*k, self.scene.k_max) * dipoles.pos.real + 1)
        most = least + _evanescent_harmonics(dipoles)
        harmonics = [int(not direction[1])] if dipoles.on_axis.all() else range(MOST_HARMONICS)
        with progress(None, "harmonics") as bar:
            for n in harmonics:
                probes, phase = dipoles.probes(direction, n), np.full((len(active), 1), n + 0j)
                counts = np.where(dipoles.on_axis, n == int(not direction[1]), n <= most)
                signs = [solvers(n), solvers(-n)] if n else [solvers(n)]
                part = counts[:, None] * sum(
                    signs.count(solver)
                    * solver.diagonal(k[active], phase, probes, probes.conj(), weight[:, active]).imag
                    for solver in dict.fromkeys(signs)
                )
                total[:, active] += part
                fall = np.minimum(np.abs(part) / last[:, active].clip(TINY_ROOT), _SLOWEST_FALL)
                tail, last[:, active] = np.abs(part) / (1 - fall), np.abs(part)
                unsettled = (n < least[:, None]) | (tail > _TAIL * total[:, active].clip(1))
                active = active[(unsettled & (n + 1 <= most[:, None])).any(axis=0)]
                if not len(active) or len(harmonics) == 1:
                    return total
                bar.update(1)
        warn(
            f"The LDOS may be too low, since its sum over m has not converged at m = {MOST_HARMONICS - 1}. "
            "The source is far closer to an absorber than to the axis."
        )
        return total

    def _least(self, solvers: Solvers, k: Array) -> int:
        return max(solvers.highest, highest_optical_harmonic(self.space.domain, k.max(initial=0)) + 1)

    def _both_signs(self, solvers: Solvers, waves: VectorWaves, n: int, rows: int) -> Iterator[Term]:
        if n and solvers(n) is solvers(-n):
            yield from self._solved(solvers(n).scatter, waves, n, [False, True], rows)
            return
        for signed in {n, -n}:
            yield from self._solved(solvers(signed).scatter, waves, n, [signed < 0], rows)

    def _solved(
        self,
        scatter: Callable[[Incident, int], Iterator[Solution]],
        waves: VectorWaves,
        n: int,
        mirrored: list[bool],
        rows: int,
    ) -> Iterator[Term]:
        """Yield the solutions for the harmonic n ≥ 0 of the waves, of their mirror images, or of both."""
        if not len(waves):
            return
        scattering = self.scattering(n)
        together = VectorWaves.joined([waves.mirrored() if each else waves for each in mirrored])
        incident = scattering.source.incident(VectorBareField(self.scene, together), n)
        for solution in scatter(incident, max(2, BLOCK_ENTRIES // rows)):
            copy, places = np.divmod(solution.which, len(waves))
            yield Term(scattering, solution, incident.phase[solution.which], n, np.array(mirrored)[copy], places)


def _evanescent_harmonics(dipoles: Dipoles) -> Array:
    """Return over how many harmonics each source's near field still reaches an interface.

    That of a ring falls as exp(−nη), with cosh η = 1 + d²/2rr′ at the distance d and the radius r′. Once the mesh
    cannot follow that fall, further terms would add only its error.
    """
    r, d = dipoles.pos.real, dipoles.clearance
    eta = np.arccosh(1 + d**2 / (2 * r * (r + d)).clip(TINY_ROOT))
    return _EVANESCENCE / eta.clip(TINY_ROOT) + _FEWEST_EVANESCENT


def _peaks(values: Array) -> Array:
    """Return the largest modulus for each wave."""
    return np.abs(values).reshape(-1, values.shape[-1]).max(axis=0, initial=0) if values.shape[-1] else np.zeros(0)
