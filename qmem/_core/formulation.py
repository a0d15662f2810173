"""All that the core knows of a wave equation: one protocol, and the plain data that it hands over."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.terms import Law, Terms

Wavevector: TypeAlias = Any  # what modes depend on besides k, such as a Bloch wavenumber. The core only hashes it.


class Accumulation(NamedTuple):
    """A disc of the k plane round an accumulation point of eigenvalues. It is never searched."""

    centre: complex
    radius: float


@dataclass(frozen=True)
class Landmarks:
    """What is known of a spectrum before it is searched.

    Attributes:
        accumulations: Where eigenvalues pile up without end.
        branch_points: The k from which a continuum starts.
        dense_at_branch_points: Whether the discretised continuum's eigenvalues lie ever closer towards those.
        density: About how many resonances there are in a unit interval of k², by Weyl's law.
        delay: The largest L of any factor exp(ikL) in the terms.
        copies: How many times mirrors repeat the domain. The whole has that many times the resonances.
    """

    accumulations: tuple[Accumulation, ...] = ()
    branch_points: tuple[complex, ...] = ()
    dense_at_branch_points: bool = False
    density: float = 0.0
    delay: float = 0.0
    copies: int = 1

    @property
    def dense_branch_points(self) -> tuple[complex, ...]:
        return self.branch_points if self.dense_at_branch_points else ()


class Diagnosis(NamedTuple):
    """How far each of some modes depends on the PML and on the mesh.

    Attributes:
        pml_error: abs(d ln k / d ln s), for the PML's stretch s.
        pml_score: The same, over what a mode of the continuum has at this k. It is near 0 for a resonance.
        roughness: A rough relative error in k, from how far the field is from smooth.
        trapped: A further such error, for a mode whose energy lies at a singular point that no mesh resolves.
    """

    pml_error: Array
    pml_score: Array
    roughness: Array
    trapped: Array


class Sources(NamedTuple):
    """How an incident field drives the scattered one: T(k)u = Σ fⱼ(k)·Lⱼ·s, where s holds samples of the former.

    Attributes:
        loads: The Lⱼ, each (whole space, samples).
        blocks: The samples that are compressed together, such as those in one layer. Each is in one block.
        units: (samples,), the usual size of each, which is k times larger for a derivative.
        least_power: The power Im bᴴu of a load b is to be within a tolerance of itself, or of this if that is more.
    """

    loads: Terms
    blocks: list[Array]
    units: Array
    least_power: float = 0.0


class Incident(NamedTuple):
    """Incident waves, each with a real k and a phase: the Bloch factor of each period.

    Attributes:
        sample: Takes indices of samples and of waves, and returns those (samples, waves) of s.
        snapshots: Takes the same, with the samples of one block, and returns columns that span those waves there.
    """

    k: Array
    phase: Array
    sample: Callable[[Array | slice, Array], Array]
    snapshots: Callable[[Array, Array], Array]


class Cells(NamedTuple):
    """The pieces over which T is summed: the (cells, whole space) incidence matrix, and (cells, dimensions) centres."""

    incidence: Sparse
    centres: Array


class Refinement(NamedTuple):
    """The same problem at half the element size, and the map of columns on the whole space onto the finer one."""

    formulation: "Formulation"
    transfer: Callable[[Array], Array]


class Formulation(Protocol):
    """A discretised wave equation. Its vectors live on the whole space, before any boundary condition."""

    @property
    def band(self) -> tuple[float, float]:
        """The least and the greatest real k that it was discretised for."""

    @property
    def nominal_error(self) -> float:
        """The relative error in k that its elements are expected to leave."""

    @property
    def has_gain(self) -> bool:
        """Whether modes may grow."""

    @property
    def has_mesh_scale_modes(self) -> bool:
        """Whether modes as short as the elements may lie in the band, as they do beside an accumulation point."""

    @property
    def has_null_space(self) -> bool:
        """Whether k = 0 is an eigenvalue many times over, as it is for a curl. No search may then come near it."""

    @property
    def reciprocal(self) -> bool:
        """Whether every one of the `terms` is a symmetric matrix."""

    @property
    def constraints(self) -> Constraints:
        """Its walls and periodic sides."""

    @property
    def typical_phase(self) -> Array:
        """A phase at which every term has its usual size."""

    def terms(self) -> Terms:
        """Return T(k) = Σ fⱼ(k)·Mⱼ on the whole space."""

    def bloch_factor(self, wavevector: Wavevector) -> Array | Law:
        """Return the phase, with the factor between each pair of periodic sides. It is a function if it follows k."""

    def landmarks(self, wavevector: Wavevector) -> Landmarks:
        """Return what a search should know of the spectrum."""

    def diagnose(self, k: Array, v: Array, w_bar: Array, phase: Array) -> Diagnosis:
        """Return what tells the structure's normalised modes from the PML's and the mesh's."""

    def fix_phase(self, v: Array, w_bar: Array) -> None:
        """Scale each v and w̄ in place by c and 1/c, to a convention. If they are one array, only c = ±1 is free."""

    def refined(self) -> Refinement:
        """Return a finer copy, on which errors are estimated."""

    def sources(self) -> Sources:
        """Return how incident waves drive it."""

    def physical(self) -> Array:
        """Return which entries of a whole vector describe the field outside the PML."""

    def cells(self) -> Cells:
        """Return its elements, which order the elimination when many entries of T⁻¹ are wanted.

        If its constraints hold several symmetry classes, return only one of each set of mirror images.
        """


def phase_at(bloch_factor: Array | Law, k: Array | complex) -> Array:
    """Return the value of a `Formulation.bloch_factor` at each k, with the periods along a new last axis."""
    if callable(bloch_factor):
        return bloch_factor(np.asarray(k))
    return np.broadcast_to(bloch_factor, (*np.shape(k), len(bloch_factor)))
