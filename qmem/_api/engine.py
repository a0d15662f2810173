"""The stages of one simulation, each made when it is first needed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._errors import warn
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.layout.pml import DAMPING, Frame, Window
from qmem._geometry.plane.layout.pml_placement import place_frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.build import build_mesh, snapping_tolerance
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._modes.accuracy import ErrorEstimator
from qmem._modes.diagnose import Diagnosis
from qmem._modes.family import Family
from qmem._modes.finder import Finder
from qmem._operator.operator import Bloch, Operator
from qmem._operator.sources import Sources
from qmem._operator.witness import Witness
from qmem._physics.scene import Scene
from qmem._response.doubts import check_corners, check_short_waves, check_wavenumbers
from qmem._response.emitters import Emitters
from qmem._response.observables import Observables
from qmem._response.sharpness import Sharpness
from qmem._solve.direct import DirectSolver
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution, element_density, nominal_error

_KEPT_FINDERS = 4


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
    """spec → layout → mesh → space → operator → modes or direct solve → observables."""

    def __init__(self, setup: Setup, toolkit: Toolkit, meshed: Meshed | None = None) -> None:
        self.setup, self.toolkit, self.known_mesh = setup, toolkit, meshed
        self.scene = Scene(setup.problem, setup.band)
        self.budget = Budget(setup.max_memory)
        self._finders: dict[Bloch, Finder] = {}
        self._emitters: Emitters | None = None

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
            if (error := nominal_error(resolution)) > 5e-3:
                warn(
                    f"The mesh is too coarse to trust: {element_density(resolution):g} elements of order "
                    f"{resolution.order} a wavelength put k off by about {min(error, 1):.0%}. Raise the order or "
                    "elements_per_wavelength."
                )
            self.known_mesh = Meshed(frame, *build_mesh(self.graph, frame, resolution, self.toolkit, self.budget))
        return self.known_mesh

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.region_map, *self.meshed, self.setup.resolution.order, self.toolkit)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.domain)

    @cached_property
    def observables(self) -> Observables:
        return Observables(Sources(self.operator))

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self.observables.sources, self.witness)

    @cached_property
    def witness(self) -> Witness:
        return Witness(self.operator)

    @cached_property
    def sharpness(self) -> Sharpness:
        return Sharpness(self.witness, self.diagnosis, self.direct.inverter)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.domain)

    @cached_property
    def estimator(self) -> ErrorEstimator:
        return ErrorEstimator(self.operator, self.budget)

    def finder(self, bloch: Bloch) -> Finder:
        if bloch not in self._finders:
            family = Family(self.operator, bloch)
            finder = Finder(family, self.diagnosis, self.estimator, self.setup.resolution, self.metal_corners)
            self._finders = dict(list(self._finders.items())[1 - _KEPT_FINDERS :]) | {bloch: finder}
        return self._finders[bloch]

    def emitters(self, pos: Array) -> Emitters:
        """Return sources at the points. The last set is kept, since maps come in series."""
        if self._emitters is None or not np.array_equal(self._emitters.pos + self._emitters.shift, pos):
            self._emitters = Emitters(self.domain, pos)
        return self._emitters

    def warn_of_doubts(self, k: Array, alpha: Array) -> None:
        check_wavenumbers(self.domain, k, alpha)
        check_short_waves(self.domain, k, self.setup.resolution)
        check_corners(self.domain, self.metal_corners, k)
