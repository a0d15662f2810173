"""What is read from the solutions for plane waves and dipoles, for any vector field.

A source is a sum over sectors, which nothing couples. Along a rod there is one. Round an axis they are the harmonics,
and on tetrahedra the symmetry classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, Sparse, chunks
from qmem._core.formulation import Incident
from qmem._core.modes.spectrum import Spectrum
from qmem._core.response.modal import ModalSum, resonance
from qmem._core.response.solution import Solution, Solver
from qmem._formulations.scalar.far_field import can_be_seen
from qmem._formulations.vector.scattering import Scattering
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import Incidence, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.symmetry import SymmetryClass
from qmem._physics.vector_waves import VectorBareField, VectorWaves, admittance

ROWS_PER_DIRECTION = 200  # about how many values are read for each direction of a far field

_NO_FIELD = 1e-290  # a smaller energy density would overflow a volume
_FIELD_ENTRIES = 10_000_000  # the points times the waves whose fields are held at a time


class Solvers(Protocol):
    """T(k)⁻¹ for each sector."""

    @property
    def wavevector(self) -> Bloch | None:
        """The only one that they serve, if they are sums over modes."""

    @property
    def highest(self) -> int:
        """A harmonic that a sum must reach, whatever its terms."""

    def __call__(self, sector: int) -> Solver:
        """Return its solver. That of −n works on mirror images, which have the harmonic n, and may be that of n."""


class Term(NamedTuple):
    """The solution for one sector of some waves.

    Attributes:
        sector: That which it was solved in. Round an axis it is n ≥ 0.
        mirrored: Which of its waves are mirror images, and so stand for the harmonic −n of the waves that were asked.
        places: Which of the asked waves each is.
    """

    scattering: Scattering
    solution: Solution
    phase: Array
    sector: int
    mirrored: Array
    places: Array


Reading = Callable[[Term], Array]  # gives (..., waves of the term)


class Points(Protocol):
    """Points x + iy with a `third` coordinate, at which a `quantity`, "E" or "H", is read.

    Attributes:
        strata: That of the bare field at each, or −1 in a conductor.
    """

    quantity: str
    given: Array
    third: Array
    strata: Array

    def __len__(self) -> int: ...

    def magnetic_in_space(self, curl: Array, k: Array) -> Array:
        """Return H from (points, 3, len(k)) curls."""


class Balls(Protocol):
    """Dipoles, each spread over the (sources, q) points of a `cloud` with (q,) `weights`."""

    cloud: Array
    cloud_third: Array
    weights: Array

    def form_factor(self, k: Array) -> Array:
        """Return (sources, len(k)), what each makes of a wave's value at its centre."""


P = TypeVar("P", bound=Points)
D = TypeVar("D", bound=Balls)


class VectorObservables(ABC, Generic[P, D]):
    """Its vectors have their components in the frame of the bare stack's waves, in which y is the normal."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @abstractmethod
    def symmetry(self, sector: int) -> SymmetryClass:
        """Return the class that holds a sector."""

    @abstractmethod
    def sectors_of(self, modes: Spectrum) -> Array:
        """Return that of each mode."""

    @abstractmethod
    def probes(self, pos: Array, third: Array, quantity: str, pml: bool = False) -> P: ...

    @abstractmethod
    def dipoles(self, pos: Array, third: Array) -> D: ...

    @abstractmethod
    def trial_points(self, count: int) -> tuple[Array, Array]:
        """Return about so many that are spread over the mesh, outside the PML."""

    @abstractmethod
    def scattered_field(self, solvers: Solvers, waves: VectorWaves, probes: P) -> Array:
        """Return what the solver's field is at the points, as (points, 3, waves)."""

    @abstractmethod
    def mode_fields(self, probes: P, modes: Spectrum, adjoint: bool) -> Array:
        """Return v, or the adjoint w, as (points, 3, modes)."""

    @abstractmethod
    def eps_along(self, probes: P, direction: Array, mode: Spectrum) -> Array:
        """Return the entry of ε along a direction, at one mode's k."""

    @abstractmethod
    def dipole_rows(self, dipoles: D, direction: Array, sector: int, bloch: Bloch) -> Sparse:
        """Return the rows that give each ball's mean of E along a direction. The sources' loads are the conjugates."""

    @abstractmethod
    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        """Return (*shape, waves), the sum of a reading over all terms. It takes about `rows` values from each wave."""

    @abstractmethod
    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, sector: int
    ) -> Iterator[Term]:
        """Yield a solver's solutions for one sector."""

    @abstractmethod
    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        """Return a term's part of `Scattering.overlaps`, for the waves `back` that `pairs` gives each of its own."""

    @abstractmethod
    def ldos(self, solvers: Solvers, dipoles: D, direction: Array, k: Array, alpha: Array) -> Array:
        """Return the LDOS relative to vacuum, as (sources, len(k))."""

    def pattern(self, squared_overlaps: Array, back: Incidence) -> Array:
        """Return the intensity far away, times the girth of the sphere or the circle there.

        In space that is nμ·abs(A)²/4π, from the Green function μ·exp(inkr)/4πr. Along a rod it is μ·abs(A)²/4k, from
        (i/4)·μ·H₀⁽¹⁾(κr), whose power leaves at the slant κ/nk.
        """
        index, inverse_mu = half_space_values(self.scene.bare_scenes[0], back.k, back.from_above)
        if self.scene.is_3d:
            return squared_overlaps * (index / inverse_mu).real / (4 * np.pi)
        return squared_overlaps / (4 * back.k * inverse_mu.real)

    def per_vacuum(self, direction: Array, k: Array) -> Array:
        """Return 1/Im(T⁻¹) for a dipole in vacuum."""
        return 6 * np.pi / k if self.scene.is_3d else np.full(len(k), 4.0 if direction[2] else 8.0)

    def field(self, solvers: Solvers, waves: VectorWaves, probes: P, total: bool) -> Array:
        """Return the total or the scattered field, as (points, 3, waves)."""
        values = self.scattered_field(solvers, waves, probes)
        # The solver's bare field goes on into any groove of a conducting half space, but the stack's own is 0 there.
        meshed = np.flatnonzero(probes.strata >= 0)
        pos, third = probes.given[meshed], probes.third[meshed]
        for which in chunks(np.arange(len(waves)), BLOCK_ENTRIES // (6 * len(probes))):
            bare, given = VectorBareField(self.scene, waves[which]), np.zeros((len(probes), 6, len(which)), complex)
            given[meshed] = bare.at(pos, probes.strata[meshed], third)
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

    def emission(self, solvers: Solvers, back: VectorWaves, dipoles: D, direction: Array) -> Array:
        """Return (sources, directions). By reciprocity it follows from the fields of the waves that come `back`."""
        both = VectorWaves.joined([back.polarised(1, 0), back.polarised(0, 1)])
        probes = self.probes(dipoles.cloud.ravel(), dipoles.cloud_third.ravel(), "E")
        squares = np.zeros((len(dipoles.cloud), len(both)))
        for which in chunks(np.argsort(both.k, kind="stable"), _FIELD_ENTRIES // len(probes)):
            along = np.tensordot(self.field(solvers, both[which], probes, total=True), direction, (1, 0))
            mean = np.tensordot(along.reshape(*dipoles.cloud.shape, -1), dipoles.weights, (1, 0))
            squares[:, which] = np.abs(mean / dipoles.form_factor(both.k[which])) ** 2
        pattern = self.pattern(squares.reshape(len(squares), 2, -1).sum(axis=1), back.plane)
        return pattern * back.k * self.per_vacuum(direction, back.k)

    def mode_volume(self, probes: P, mode: Spectrum, direction: Array) -> Array:
        """Return one mode's V = 1/(ε·v·conj w), with the components along a dipole. It is infinite in a conductor."""
        v, w = (direction @ self.mode_fields(probes, mode, adjoint)[..., 0].T for adjoint in (False, True))
        density = self.eps_along(probes, direction, mode) * v * w.conj()
        return np.divide(1, density, out=np.full(len(probes), np.inf, dtype=complex), where=np.abs(density) > _NO_FIELD)

    def coefficients(self, modal: ModalSum, waves: VectorWaves, sector: int) -> Array:
        """Return the (modes, waves) Pₙ of the modes of one sector."""
        values = np.zeros((len(modal.modes), len(waves)), dtype=complex)
        for term in self.terms(modal.by_mode, waves, sector):
            values[:, term.places] = term.solution.coordinates[: len(values)]
        return values

    def extinction_shares(self, modal: ModalSum, waves: VectorWaves, sector: int) -> Array:
        """Return their (modes, waves) shares of the extinction."""
        values = np.zeros((len(modal.modes), len(waves)))
        for term in self.terms(modal.by_mode, waves, sector):
            values[:, term.places] = term.scattering.extinction_shares(term.solution, term.phase)
        return values / self.intensity(waves)

    def ldos_shares(self, modal: ModalSum, dipoles: D, direction: Array, k: Array, sector: int) -> Array:
        """Return their (sources, len(k), modes) shares of the LDOS."""
        probes = self.dipole_rows(dipoles, direction, sector, modal.modes.wavevector)
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        lines = modal.residues(probes, probes.conj())[:, None] * resonance(modal.modes.k, k).T
        return weight[..., None] * lines.imag
