"""The stages of one simulation, each made when it is first needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._core.model import Model
from qmem._core.response.sharpness import misplaced_resonance
from qmem._errors import warn
from qmem._formulations.scalar.emitters import Emitters
from qmem._formulations.scalar.formulation import Assembly, ScalarFormulation
from qmem._formulations.scalar.mirrored import MirroredFormulation
from qmem._formulations.scalar.observables import Observables
from qmem._formulations.scalar.validity import check_request, warn_of_sharpness
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.layout.folding import folded_arrangement
from qmem._geometry.plane.layout.pml import DAMPING, Frame, Window
from qmem._geometry.plane.layout.pml_placement import place_frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.build import build_mesh, snapping_tolerance
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.symmetry import SymmetryClass, symmetry_classes
from qmem._recent import Recent
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution, element_density, nominal_error

KEPT_RELATIVES = 3
_TOO_COARSE = 5e-3  # a nominal error in k


class Setup(NamedTuple):
    """All that a simulation is made from.

    `q_min` is the lowest Q that an automatic PML is to uncover, and `damping` its nepers each way.
    """

    problem: Problem
    band: tuple[float, float]
    resolution: Resolution
    window: Window | None
    max_memory: float | None
    q_min: float = 1.0
    damping: float = DAMPING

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
        self.scene = Scene(setup.problem, setup.band)
        self.budget = Budget(setup.max_memory)
        self._relatives: Recent[Engine] = Recent(KEPT_RELATIVES)
        self._emitters: Emitters | None = None
        self._class_models: dict[SymmetryClass, Model] = {}

    def __reduce__(self) -> tuple[type["Engine"], tuple[Setup, Toolkit, Meshed | None]]:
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
        return Arrangement(self.region_map, self.frame.outline, snapping_tolerance(self.region_map, self.frame))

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
            if (error := nominal_error(resolution)) > _TOO_COARSE:
                warn(
                    f"The mesh is too coarse to trust: {element_density(resolution):g} elements of order "
                    f"{resolution.order} a wavelength put k off by about {min(error, 1):.0%}. Raise the order or "
                    "elements_per_wavelength."
                )
            if self.setup.problem.mirrors:
                graph = folded_arrangement(self.region_map, frame, snapping_tolerance(self.region_map, frame))
            else:
                graph = self.graph
            self.known_mesh = Meshed(frame, *build_mesh(graph, frame, resolution, self.toolkit, self.budget))
        return self.known_mesh

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.region_map, *self.meshed, self.setup.resolution.order, self.toolkit)

    @cached_property
    def formulation(self) -> ScalarFormulation:
        kind = MirroredFormulation if self.setup.problem.mirrors else ScalarFormulation
        return kind(Assembly(self.domain), nominal_error(self.setup.resolution), self.budget, self.metal_corners)

    @cached_property
    def model(self) -> Model:
        """That of the whole domain."""
        return self._model(self.formulation)

    def model_of(self, symmetry: SymmetryClass) -> Model:
        """Return that of one symmetry class, on its part of the domain."""
        if not symmetry.mirrors:
            return self.model
        if symmetry not in self._class_models:
            self._class_models[symmetry] = self._model(self.formulation_of(symmetry))
        return self._class_models[symmetry]

    def formulation_of(self, symmetry: SymmetryClass) -> ScalarFormulation:
        whole = self.formulation
        return whole.of_class(symmetry) if symmetry.mirrors and isinstance(whole, MirroredFormulation) else whole

    @property
    def unknowns(self) -> int:
        """The size of the largest eigenproblem at α = 0."""
        return max(self.formulation_of(each).constraints.size for each in symmetry_classes(self.scene, Bloch()))

    def _model(self, formulation: ScalarFormulation) -> Model:
        if formulation.symmetry.mirrors != self.setup.problem.mirrors:
            self.budget.require_unfolded(len(formulation.domain.mesh), formulation.domain.order)
        return Model(formulation, self.toolkit)

    @cached_property
    def observables(self) -> Observables:
        return Observables(self.formulation)

    def relative(self, setup: Setup) -> "Engine":
        """Return the engine of a setup that derives from this one's. The last few are kept."""
        return self if setup == self.setup else self._relatives.get(setup, lambda: Engine(setup, self.toolkit))

    def emitters(self, pos: Array) -> Emitters:
        """Return sources at the points. The last set is kept, since maps come in series."""
        if self._emitters is None or not np.array_equal(self._emitters.pos + self._emitters.shift, pos):
            self._emitters = Emitters(self.domain, pos)
        return self._emitters

    def check_request(self, k: Array, alpha: Array) -> None:
        """Warn if the mesh or the PML was not made for some of these points."""
        check_request(self.domain, self.setup.resolution, self.metal_corners, k, alpha)

    @contextmanager
    def watching_sharpness(self, near_field: bool) -> Iterator[None]:
        """Warn if what is solved within lies on a resonance that is too sharp for the mesh to place."""
        random_source = self.model.random_source
        random_source.reports.clear()
        yield
        if found := misplaced_resonance(random_source, self.model.direct.inverter, near_field):
            warn_of_sharpness(self.scene, found)
