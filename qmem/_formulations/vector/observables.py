"""What is read from the solutions for plane waves and dipoles, along a rod and round an axis alike.

Along a rod a wave has one n, which is its β. Round an axis it is a sum over harmonics, each with its own solution.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, chunks
from qmem._core.formulation import Incident
from qmem._core.response.modal import ModalSum, resonance
from qmem._core.response.solution import Solution, Solver
from qmem._formulations.scalar.far_field import can_be_seen
from qmem._formulations.vector.dipoles import Dipoles
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.point_fields import Probes
from qmem._formulations.vector.scattering import Scattering
from qmem._physics.plane_waves import Incidence
from qmem._physics.symmetry import SymmetryClass
from qmem._physics.vector_waves import VectorBareField, VectorWaves, admittance

ROWS_PER_DIRECTION = 200  # about how many values are read for each direction of a far field

_FIELD_ENTRIES = 10_000_000  # the points times the waves whose fields are held at a time


class Solvers(Protocol):
    """T(k)⁻¹ for each harmonic, or for 0 along a rod."""

    @property
    def highest(self) -> int:
        """A harmonic that a sum must reach, whatever its terms."""

    def __call__(self, harmonic: int) -> Solver:
        """Return its solver. That of −n works on mirror images, which have the harmonic n, and may be that of n."""


class Term(NamedTuple):
    """The solution for one harmonic of some waves.

    Attributes:
        harmonic: The n that it was solved with, or None along a rod.
        mirrored: Which of its waves are mirror images, and so stand for the harmonic −n of the waves that were asked.
        places: Which of the asked waves each is.
    """

    scattering: Scattering
    solution: Solution
    phase: Array
    harmonic: int | None
    mirrored: Array
    places: Array


Reading = Callable[[Term], Array]  # gives (..., waves of the term)


class VectorObservables(ABC):
    def __init__(self, formulation: VectorFormulation) -> None:
        self.formulation, self.space, self.scene = formulation, formulation.space, formulation.scene
        self._scattering = cache(lambda symmetry: Scattering(formulation.of_class(symmetry)))

    @abstractmethod
    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        """Return (*shape, waves), the sum of a reading over all terms. It takes about `rows` values from each wave."""

    @abstractmethod
    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, harmonic: int
    ) -> Iterator[Term]:
        """Yield a solver's solutions for one harmonic, which is 0 along a rod."""

    @abstractmethod
    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        """Return a term's part of `Scattering.overlaps`, for the waves `back` that `pairs` gives each of its own."""

    @abstractmethod
    def pattern(self, squared_overlaps: Array, back: Incidence) -> Array:
        """Return the intensity far away, times the girth of the circle or the sphere there."""

    @abstractmethod
    def ldos(self, solvers: Solvers, dipoles: Dipoles, direction: Array, k: Array, alpha: Array) -> Array:
        """Return the LDOS relative to vacuum, as (sources, len(k))."""

    @abstractmethod
    def per_vacuum(self, direction: Array, k: Array) -> Array:
        """Return 1/Im(T⁻¹) for a dipole in vacuum."""

    def scattering(self, harmonic: int) -> Scattering:
        return self._scattering(self.symmetry(harmonic))

    def symmetry(self, harmonic: int) -> SymmetryClass:
        """Return the class that holds a harmonic."""
        return SymmetryClass(uniform=self.scene.is_revolved and harmonic == 0)

    def field(self, solvers: Solvers, waves: VectorWaves, probes: Probes, total: bool) -> Array:
        """Return the total or the scattered field, as (points, 3, waves)."""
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
            return probes.turned(local, np.where(term.mirrored, -1, 1) * (term.harmonic or 0))

        values = self.summed(solvers, waves, read, (len(probes), 3), 3 * len(probes)).astype(complex, copy=False)
        values *= np.exp(1j * self.scene.cell.advance(probes.shift, waves.alpha))[:, None]
        # The solver's bare field goes on into any groove of a conducting half space, but the stack's own is 0 there.
        meshed = np.flatnonzero(probes.elements >= 0)
        pos, third = probes.given[meshed], probes.third[meshed]
        for which in chunks(np.arange(len(waves)), BLOCK_ENTRIES // (6 * len(probes))):
            bare, given = VectorBareField(self.scene, waves[which]), np.zeros((len(probes), 6, len(which)), complex)
            given[meshed] = bare.at(pos, self.scene.stratum_at(pos.imag), third)
            own = given[:, :3] if probes.quantity == "E" else probes.magnetic_in_space(given[:, 3:], waves.k[which])
            values[..., which] += own if total else own - bare.field(probes.quantity, probes.given, probes.third)
        return values

    def widths(self, solvers: Solvers, waves: VectorWaves) -> Array:
        """Return (3, waves): the cross-sections of scattering, absorption and extinction."""
        powers = self.summed(solvers, waves, lambda t: t.scattering.widths(t.solution, t.phase), (3,), 1)
        return powers / self.intensity(waves)

    def by_shape(self, solvers: Solvers, waves: VectorWaves) -> Array:
        """Return (shapes, waves), the power that each absorbs."""
        return self.summed(
            solvers, waves, lambda t: t.scattering.by_shape(t.solution, t.phase), (len(self.scene.fills),), 1
        )

    def intensity(self, waves: VectorWaves) -> Array:
        return waves.k * admittance(self.scene, waves.plane)

    def read_overlaps(self, term: Term, back: Callable[[Array], VectorWaves], count: int) -> Array:
        """Return (2, count, waves): `Scattering.overlaps` with the s and the p wave from each of `count` directions.

        `back` takes indices of the asked waves, and returns their (count, indices) directions in flat order.
        """
        directions = back(term.places)
        seen = np.flatnonzero(can_be_seen(self.scene, directions.plane))
        if not len(seen):
            return np.zeros((2, count, len(term.places)), dtype=complex)
        both = VectorWaves.joined([directions[seen].polarised(*unit) for unit in ((1, 0), (0, 1))])
        pairs: Array = np.full((2, len(directions)), -1)
        pairs[:, seen] = np.arange(len(both)).reshape(2, -1)
        pairs = pairs.reshape(2, count, -1)
        return np.where(pairs >= 0, self.radiated(term, both, pairs.clip(0)), 0)

    def far_field(
        self, solvers: Solvers, waves: VectorWaves, back: Callable[[Array], VectorWaves], count: int
    ) -> Array:
        """Return (count, waves), the cross-section by direction, whose mean is the radiated one."""
        read = partial(self.read_overlaps, back=back, count=count)
        squares = (np.abs(self.summed(solvers, waves, read, (2, count), ROWS_PER_DIRECTION * count)) ** 2).sum(axis=0)
        pattern = self.pattern(squares.ravel(), back(np.arange(len(waves))).plane)
        return pattern.reshape(squares.shape) / admittance(self.scene, waves.plane)

    def emission(self, solvers: Solvers, back: VectorWaves, dipoles: Dipoles, direction: Array) -> Array:
        """Return (sources, directions). By reciprocity it follows from the fields of the waves that come `back`."""
        both = VectorWaves.joined([back.polarised(1, 0), back.polarised(0, 1)])
        probes = Probes(self.space, dipoles.cloud.ravel(), dipoles.cloud_third.ravel(), "E")
        squares = np.zeros((len(dipoles.pos), len(both)))
        for which in chunks(np.argsort(both.k, kind="stable"), _FIELD_ENTRIES // len(probes)):
            along = np.tensordot(self.field(solvers, both[which], probes, total=True), direction, (1, 0))
            mean = np.tensordot(along.reshape(*dipoles.cloud.shape, -1), dipoles.weights, (1, 0))
            squares[:, which] = np.abs(mean / dipoles.form_factor(both.k[which])) ** 2
        pattern = self.pattern(squares.reshape(len(squares), 2, -1).sum(axis=1), back.plane)
        return pattern * back.k * self.per_vacuum(direction, back.k)

    def coefficients(self, modal: ModalSum, waves: VectorWaves, harmonic: int) -> Array:
        """Return the (modes, waves) Pₙ of the modes of one harmonic."""
        values = np.zeros((len(modal.modes), len(waves)), dtype=complex)
        for term in self.terms(modal.by_mode, waves, harmonic):
            values[:, term.places] = term.solution.coordinates[: len(values)]
        return values

    def extinction_shares(self, modal: ModalSum, waves: VectorWaves, harmonic: int) -> Array:
        """Return their (modes, waves) shares of the extinction."""
        values = np.zeros((len(modal.modes), len(waves)))
        for term in self.terms(modal.by_mode, waves, harmonic):
            values[:, term.places] = term.scattering.extinction_shares(term.solution, term.phase)
        return values / self.intensity(waves)

    def ldos_shares(self, modal: ModalSum, dipoles: Dipoles, direction: Array, k: Array, harmonic: int) -> Array:
        """Return their (sources, len(k), modes) shares of the LDOS."""
        probes = dipoles.probes(direction, abs(harmonic))
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        lines = modal.residues(probes, probes.conj())[:, None] * resonance(modal.modes.k, k).T
        return weight[..., None] * lines.imag
