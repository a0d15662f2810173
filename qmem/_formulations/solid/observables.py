"""What is read from the solutions on tetrahedra: sums over the symmetry classes that a source drives."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, groups
from qmem._core.formulation import Incident
from qmem._core.modes.spectrum import Spectrum
from qmem._core.response.solution import Solution
from qmem._errors import ArgumentError
from qmem._formulations.solid.formulation import SolidAssembly
from qmem._formulations.solid.points import SolidDipoles, SolidProbes
from qmem._formulations.solid.samples import FROM_WAVES, class_field
from qmem._formulations.solid.scattering import SolidScattering
from qmem._formulations.vector.observables import Reading, Solvers, Term, VectorObservables
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull
from qmem._physics.bloch import Bloch
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import SymmetryClass, symmetry_classes
from qmem._physics.vector_waves import PARTIAL_WAVES, VectorBareField, VectorWaves

_UNDRIVEN = 1e-12  # a wave with a smaller amplitude in a class leaves it alone
_ANYWHERE = np.array([(0.137, 0.392, 0.211), (-0.211, 0.183, -0.097), (0.071, -0.113, 0.353)])  # in wavelengths


class SolidObservables(VectorObservables[SolidProbes, SolidDipoles]):
    """A sector is a symmetry class, by the order in which they were first met.

    `assembly` gives that of the part between some mirrors. A direction that breaks a mirror is solved on a larger part.
    """

    scene: SolidScene

    def __init__(self, drawing: Drawing, hull: Hull, assembly: Callable[[tuple[str, ...]], SolidAssembly]) -> None:
        super().__init__(drawing.scene)
        self._drawing, self._hull, self._assembly = drawing, hull, assembly
        self._scattering = cache(lambda mirrors: SolidScattering(assembly(mirrors)))
        self._classes: list[SymmetryClass] = []

    def symmetry(self, sector: int) -> SymmetryClass:
        return self._classes[sector]

    def sectors_of(self, modes: Spectrum) -> Array:
        found = np.zeros(len(modes), dtype=int)
        for sector in self._sectors(modes.wavevector):
            found[(modes.parity == self.symmetry(sector).parity(self.scene.mirrors)).all(axis=1)] = sector
        return found

    def probes(self, pos: Array, third: Array, quantity: str, pml: bool = False) -> SolidProbes:
        if pml:
            raise ArgumentError("On tetrahedra the PML has no place in space. Give the Simulation3D a window instead.")
        return SolidProbes(self._drawing, self._domain, pos, third, quantity)

    def dipoles(self, pos: Array, third: Array) -> SolidDipoles:
        return SolidDipoles(self._drawing, self._hull, self._domain, pos, third)

    def trial_points(self, count: int) -> tuple[Array, Array]:
        domain = self._domain(self.scene.mirrors)
        points = domain.mesh.corners[~domain.in_pml].mean(axis=1)
        x, y, z = points[:: 1 + len(points) // count].T
        return x + 1j * z, -y

    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        total = np.zeros((*shape, len(waves)))
        if not self.scene.fills:
            return total
        for sector, which in self._by_sector(solvers, waves.alpha, waves.beta):
            if len(which := which[self._drives(waves[which], self.symmetry(sector))]):
                for term in self.terms(solvers(sector).scatter, waves[which], sector, rows):
                    values = read(term._replace(places=which[term.places]))
                    total = total.astype(np.result_type(total, values), copy=False)
                    total[..., which[term.places]] += values
        return total

    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, sector: int, rows: int = 1
    ) -> Iterator[Term]:
        symmetry = self.symmetry(sector)
        scattering = self._scattering(symmetry.mirrors)
        incident = scattering.source.incident(VectorBareField(self.scene, waves), symmetry)
        for solution in scatter(incident, max(1, BLOCK_ENTRIES // rows)) if len(waves) else ():
            which = solution.which
            yield Term(scattering, solution, incident.phase[which], sector, np.zeros(len(which), dtype=bool), which)

    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        (distinct, places), symmetry = back.distinct(), self.symmetry(term.sector)
        bare = VectorBareField(self.scene, distinct, transposed=True)
        tests = self._scattering(symmetry.mirrors).source.incident(bare, symmetry)
        return term.scattering.overlaps(term.solution, term.phase, tests, places[pairs], term.sector)

    def scattered_field(self, solvers: Solvers, waves: VectorWaves, probes: SolidProbes) -> Array:
        @cache
        def on_state(mirrors: tuple[str, ...]) -> Sparse:
            return probes.on_part(mirrors).rows @ self._scattering(mirrors).scattered

        def read(term: Term) -> Array:
            symmetry, own = self.symmetry(term.sector), waves[term.places]
            return probes.read(symmetry, term.solution.linear(on_state(symmetry.mirrors)), own.k, own.alpha, own.beta)

        for sector, _ in self._by_sector(solvers, waves.alpha, waves.beta):
            probes.on_part(self.symmetry(sector).mirrors)  # refuses a point before any solve
        return self.summed(solvers, waves, read, (len(probes), 3), 3 * len(probes)) + 0j

    def mode_fields(self, probes: SolidProbes, modes: Spectrum, adjoint: bool) -> Array:
        values, bloch = np.zeros((len(probes), 3, len(modes)), dtype=complex), modes.wavevector
        sectors, vectors = self.sectors_of(modes), modes.w_bar if adjoint else modes.v
        for own in groups(sectors):
            symmetry, k = self.symmetry(sectors[own[0]]), modes.k[own]
            alpha, beta = bloch.alpha_at(self.scene, k), bloch.beta_at(self.scene, k)
            on_part = probes.on_part(symmetry.mirrors).rows @ vectors[:, own]
            values[..., own] = probes.read(symmetry, on_part, k, alpha, beta, -1 if adjoint else 1)
        return values.conj() if adjoint else values

    def eps_along(self, probes: SolidProbes, direction: Array, mode: Spectrum) -> Array:
        along, symmetry = FROM_WAVES @ direction, self.symmetry(self.sectors_of(mode)[0])
        return along @ probes.tensor("eps", symmetry, mode.k)[:, 0] @ along

    def dipole_rows(self, dipoles: SolidDipoles, direction: Array, sector: int, bloch: Bloch) -> Sparse:
        return dipoles.rows(direction, self.symmetry(sector), complex(bloch.alpha.real, -bloch.beta))

    def ldos(self, solvers: Solvers, dipoles: SolidDipoles, direction: Array, k: Array, alpha: Array) -> Array:
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        total = np.zeros(weight.shape)
        for sector, which in self._by_sector(solvers, alpha.real, -alpha.imag):
            symmetry = self.symmetry(sector)
            for own in (which[each] for each in groups(alpha[which].real, alpha[which].imag)):
                if (probes := dipoles.rows(direction, symmetry, alpha[own[0]])).nnz:
                    factors = self.scene.bloch_factors(alpha[own].real, -alpha[own].imag)
                    phase = self._domain(symmetry.mirrors).own_factors(factors)
                    total[:, own] += solvers(sector).diagonal(k[own], phase, probes, probes.conj(), weight[:, own]).imag
        return total

    def _domain(self, mirrors: tuple[str, ...]) -> SolidDomain:
        return self._assembly(mirrors).domain

    def _sectors(self, bloch: Bloch) -> list[int]:
        classes = symmetry_classes(self.scene, bloch)
        self._classes += [each for each in classes if each not in self._classes]
        return [self._classes.index(each) for each in classes]

    def _by_sector(self, solvers: Solvers, alpha: Array, beta: Array) -> Iterator[tuple[int, Array]]:
        """Yield each sector, and which wavevectors along the stack have it. A mirror holds if they lie in it."""
        if solvers.wavevector is not None or not self.scene.cell:
            families = [(solvers.wavevector or Bloch(), np.arange(len(alpha)))]
        else:
            generic = _ANYWHERE[0] / self.scene.cell.shortest
            families = [
                (Bloch(generic[0] * (alpha[own[0]] != 0), beta=generic[1] * (beta[own[0]] != 0)), own)
                for own in groups(alpha != 0, beta != 0)
            ]
        for bloch, own in families:
            for sector in self._sectors(bloch):
                yield sector, own

    def _drives(self, waves: VectorWaves, symmetry: SymmetryClass) -> Array:
        """Return which waves have a part in a class, in the half space that they come from."""
        found, bare = np.zeros(len(waves), dtype=bool), VectorBareField(self.scene, waves)
        for own in groups(waves.plane.from_above):
            stratum = 0 if waves.plane.from_above[own[0]] else len(self.scene.strata) - 1
            field = class_field(bare, symmetry, _ANYWHERE * self.scene.band[0], stratum, "E", own, PARTIAL_WAVES)
            found[own] = field is not None and np.abs(field).max(axis=(0, 1)) > _UNDRIVEN
        return found
