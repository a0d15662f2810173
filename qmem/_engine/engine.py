"""The stages of one simulation, each made when it is first needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._core.model import Model
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import SHARP_Q
from qmem._errors import warn
from qmem._formulations.plane.accumulation import Gap, gaps, hyperbolic_gaps
from qmem._formulations.scalar.emitters import Emitters
from qmem._formulations.scalar.formulation import ScalarAssembly, ScalarFormulation
from qmem._formulations.scalar.observables import Observables
from qmem._formulations.scalar.validity import check_request, check_sources, warn_of_sharpness
from qmem._formulations.vector.conical import Conical
from qmem._formulations.vector.formulation import VectorAssembly, VectorFormulation
from qmem._formulations.vector.observables import VectorObservables
from qmem._formulations.vector.revolved import Revolved
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.layout.folding import folded_arrangement
from qmem._geometry.plane.layout.pml import DAMPING, Frame
from qmem._geometry.plane.layout.pml_placement import place_frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.build import build_mesh, snapping_tolerance
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.symmetry import AXIS, SymmetryClass, symmetry_classes
from qmem._recent import Recent
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution, element_density, nominal_error

KEPT_RELATIVES = 3
_TOO_COARSE = 5e-3  # a nominal error in k


class Setup(NamedTuple):
    """All that a simulation is made from.

    `q_min` is the lowest Q that an automatic PML is to uncover, and `damping` its nepers each way. Tetrahedra
    shrink towards the `spots`, each of which is x, y, z and a size.
    """

    problem: Problem | Problem3D
    band: tuple[float, float]
    resolution: Resolution
    window: Any  # the spans of x and y, of r and z round an axis, or of all three on tetrahedra
    max_memory: float | None
    q_min: float = 1.0
    damping: float = DAMPING
    spots: tuple[tuple[float, ...], ...] = ()

    def same_discretisation(self, other: "Setup") -> bool:
        return (self.band, self.resolution, self.window) == (other.band, other.resolution, other.window)


class Meshed(NamedTuple):
    frame: Frame
    mesh: Triangulation
    regions: list[Region]


class Engine:
    """spec → layout → mesh → space → formulation → the core's modes and solvers → observables."""

    def __init__(self, setup: Setup, toolkit: Toolkit, meshed: Meshed | None = None) -> None:
        self.setup, self.toolkit, self.known_mesh = setup, toolkit, meshed
        self.scene, self.nominal_error = self._new_scene(), nominal_error(setup.resolution)
        self.budget = Budget(setup.max_memory, self.scene.is_vector)
        self._relatives: Recent[Engine] = Recent(KEPT_RELATIVES)
        self._emitters: Emitters | None = None
        self._class_models: dict[SymmetryClass, Model] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.setup, self.toolkit, self.known_mesh)

    @cached_property
    def region_map(self) -> RegionMap:
        return RegionMap(self.scene)

    @cached_property
    def frame(self) -> Frame:
        if self.known_mesh:
            return self.known_mesh.frame
        return place_frame(self.region_map, self.setup.window, self.setup.q_min, self.setup.damping)

    @cached_property
    def graph(self) -> Arrangement:
        """The interfaces of the whole domain, which for a body of revolution is its half plane."""
        outline, planes = (self.frame.part(("x",)), [AXIS]) if self.scene.is_revolved else (self.frame.outline, [])
        return Arrangement(self.region_map, outline, snapping_tolerance(self.region_map, self.frame), planes)

    @cached_property
    def metal_corners(self) -> list[Corner]:
        """The corners, if any medium's ξ may be negative, and else none."""
        plain = [m for m in self.scene.media if not m.graded]
        metallic = any(m.has_dispersive_xi or (m.xi(self.scene.k)[:, 0, 0].real < 0).any() for m in plain)
        return find_corners(self.graph) if metallic else []

    @property
    def meshed(self) -> Meshed:
        if self.known_mesh is None:
            resolution, frame = self.setup.resolution, self.frame
            self.budget.require_mesh(self.region_map, frame, resolution)
            if (error := self.nominal_error) > _TOO_COARSE:
                warn(
                    f"The mesh is too coarse to trust: {element_density(resolution):g} elements of order "
                    f"{resolution.order} a wavelength put k off by about {min(error, 1):.0%}. Raise the order or "
                    "elements_per_wavelength."
                )
            if self.scene.problem.mirrors:
                graph = folded_arrangement(self.region_map, frame, snapping_tolerance(self.region_map, frame))
            else:
                graph = self.graph
            self.known_mesh = Meshed(frame, *build_mesh(graph, frame, resolution, self.toolkit, self.budget))
        return self.known_mesh

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.region_map, *self.meshed, self.setup.resolution.order, self.toolkit)

    @cached_property
    def formulation(self) -> ScalarFormulation | VectorFormulation:
        """That of the whole domain. Round an axis it is the one for every harmonic but 0."""
        shared = self.nominal_error, self.budget, self.metal_corners
        if self.scene.is_vector:
            return VectorFormulation(VectorAssembly(self.domain), *shared)
        return ScalarFormulation(ScalarAssembly(self.domain), *shared)

    @property
    def model(self) -> Model:
        """Likewise."""
        return self.model_of(SymmetryClass())

    def model_of(self, symmetry: SymmetryClass) -> Model:
        """Return that of one symmetry class, on its part of the domain."""
        if symmetry not in self._class_models:
            formulation = self.formulation.of_class(symmetry)
            if symmetry.mirrors != self.scene.problem.mirrors:
                self.budget.require_unfolded(len(formulation.domain.mesh), formulation.domain.order)
            self._class_models[symmetry] = Model(formulation, self.toolkit)
        return self._class_models[symmetry]

    @property
    def unknowns(self) -> int:
        """The size of the largest eigenproblem at α = 0."""
        return self.unknowns_at(Bloch())

    def unknowns_at(self, bloch: Bloch) -> int:
        return max(self.formulation.of_class(each).constraints.size for each in symmetry_classes(self.scene, bloch))

    @property
    def reciprocal(self) -> bool:
        return self.formulation.reciprocal

    def on_whole(self, symmetry: SymmetryClass, modes: Spectrum) -> Spectrum:
        """Return one class's modes as a list of all classes holds them."""
        if symmetry.mirrors:
            modes = modes.mapped(self.formulation.part(symmetry.mirrors).unfolding(symmetry))
            self.formulation.fix_phase(modes.v, modes.w_bar)
        return modes

    def on_part(self, symmetry: SymmetryClass, modes: Spectrum) -> Spectrum:
        """Return them as their class's model has them."""
        return modes.mapped(self.formulation.part(symmetry.mirrors).folding) if symmetry.mirrors else modes

    def known_gaps(self, bloch: Bloch, slope: float) -> list[Gap]:
        """Return where no list of modes is complete, down to Im k = −slope·Re k."""
        return gaps(self.domain, bloch, self.metal_corners, slope)

    def check_modes(self, modes: Spectrum) -> None:
        """Warn of leaky modes that are less accurate than the resolution promises, if the mesh can tell."""

    def hyperbolic_gaps(self, slope: float) -> list[Gap]:
        return hyperbolic_gaps(self.domain, slope)

    @property
    def pml_lengths(self) -> dict[str, complex]:
        """The stretched thickness of each side."""
        return {side: complex(each.stretched(each.thickness)) for side, each in self.frame.absorbers.items()}

    @cached_property
    def observables(self) -> Observables:
        assert isinstance(self.formulation, ScalarFormulation)
        return Observables(self.formulation)

    @cached_property
    def vector_observables(self) -> VectorObservables[Any, Any]:
        assert isinstance(self.formulation, VectorFormulation)
        return (Revolved if self.scene.is_revolved else Conical)(self.formulation)

    def relative(self, setup: Setup) -> "Engine":
        """Return the engine of a setup that derives from this one's. The last few are kept."""
        return self if setup == self.setup else self._relatives.get(setup, lambda: type(self)(setup, self.toolkit))

    def round_sources(self, pos: Array, third: Array) -> "Engine":
        """Return the engine whose mesh suits dipoles at these points. Triangles are made for any."""
        return self

    def by_shape(self) -> "Engine":
        """Return the engine whose solutions tell each shape's absorption from that of its mirror image."""
        return self

    def emitters(self, pos: Array) -> Emitters:
        """Return sources at the points. The last set is kept, since maps come in series."""
        if self._emitters is None or not np.array_equal(self._emitters.pos + self._emitters.shift, pos):
            self._emitters = Emitters(self.domain, pos)
        return self._emitters

    def check_request(self, k: Array, alpha: Array, beta: Array | None = None) -> None:
        """Warn if the mesh or the PML was not made for some of these points."""
        along_z = np.zeros(len(k)) if beta is None or self.scene.is_revolved else beta
        check_request(self.domain, self.setup.resolution, self.metal_corners, k, alpha, along_z)

    def check_dipoles(self, dipoles: Any, direction: Array, k: Array, alpha: Array) -> None:
        """Warn of a vector problem's sources whose LDOS is infinite, or is set by the mesh."""
        check_sources(self.emitters(dipoles.pos), k, in_plane=self.scene.is_revolved or not direction[2])

    @contextmanager
    def watching_sharpness(self, near_field: bool, least_q: float = SHARP_Q) -> Iterator[None]:
        """Warn if what is solved within lies on a resonance that is too sharp for the mesh to place."""
        for model in self._class_models.values():
            model.forget_gains()
        yield
        for model in self._class_models.values():
            if found := model.misplaced_resonance(near_field, least_q):
                warn_of_sharpness(self.scene, found)
                break

    def _new_scene(self) -> Scene:
        return Scene(self.setup.problem, self.setup.band)
