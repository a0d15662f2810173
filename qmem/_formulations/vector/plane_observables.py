"""What the observables along a rod and round an axis share: their points and their dipoles, on triangles."""

from functools import cache

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.modes.spectrum import Spectrum
from qmem._formulations.vector.dipoles import Dipoles
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.observables import Solvers, Term, VectorObservables
from qmem._formulations.vector.plane_scattering import PlaneScattering
from qmem._formulations.vector.point_fields import Probes, mode_fields
from qmem._formulations.vector.scattering import Scattering
from qmem._formulations.vector.weak_form import tensor_at
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass
from qmem._physics.vector_waves import VectorWaves


class PlaneObservables(VectorObservables[Probes, Dipoles]):
    def __init__(self, formulation: VectorFormulation) -> None:
        super().__init__(formulation.scene)
        self.formulation, self.space = formulation, formulation.space
        self._scattering = cache(lambda symmetry: PlaneScattering(formulation.of_class(symmetry)))

    def scattering(self, sector: int) -> PlaneScattering:
        return self._scattering(self.symmetry(sector))

    def symmetry(self, sector: int) -> SymmetryClass:
        return SymmetryClass(uniform=self.scene.is_revolved and sector == 0)

    def sectors_of(self, modes: Spectrum) -> Array:
        return modes.harmonic

    def probes(self, pos: Array, third: Array, quantity: str, pml: bool = False) -> Probes:
        return Probes(self.space, pos, third, quantity, pml)

    def dipoles(self, pos: Array, third: Array) -> Dipoles:
        return Dipoles(self.space, pos, third)

    def trial_points(self, count: int) -> tuple[Array, Array]:
        pos = self.space.domain.mesh.centres[~self.space.domain.in_pml]
        pos = pos[:: 1 + len(pos) // count]
        return pos, np.zeros(len(pos))

    def scattered_field(self, solvers: Solvers, waves: VectorWaves, probes: Probes) -> Array:
        of_image = np.array([1, 1, -1]) * (1 if probes.quantity == "E" else -1)
        known: dict[tuple[int, Scattering], Sparse] = {}

        def read(term: Term) -> Array:
            n = term.phase[:, -1].real

            def on_state(rows: Sparse) -> Sparse:
                if (key := (id(rows), term.scattering)) not in known:
                    known[key] = rows @ term.scattering.scattered
                return known[key]

            local = probes.local(lambda rows: term.solution.linear(on_state(rows)), term.solution.k, n)
            local[..., term.mirrored] *= of_image[:, None]
            return probes.turned(local, np.where(term.mirrored, -1, 1) * term.sector)

        values = self.summed(solvers, waves, read, (len(probes), 3), 3 * len(probes))
        return values * np.exp(1j * self.scene.cell.advance(probes.shift, waves.alpha))[:, None]

    def mode_fields(self, probes: Probes, modes: Spectrum, adjoint: bool) -> Array:
        return mode_fields(probes, modes, adjoint)

    def eps_along(self, probes: Probes, direction: Array, mode: Spectrum) -> Array:
        in_frame = (direction[0] + 1j * direction[2]) * probes.turn.conj()
        own = np.c_[in_frame.real, np.full(len(probes), direction[1]), in_frame.imag]
        eps = tensor_at(probes.domain, "eps", probes.elements, probes.pos, mode.k)[:, 0]
        return np.einsum("pi,pij,pj->p", own, eps, own)

    def dipole_rows(self, dipoles: Dipoles, direction: Array, sector: int, bloch: Bloch) -> Sparse:
        return dipoles.probes(direction, abs(sector))
