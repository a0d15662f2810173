"""The stages of a simulation on tetrahedra."""

import gc
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._core.model import Model
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import resolved_below
from qmem._engine.engine import Engine, Setup
from qmem._errors import ArgumentError, warn
from qmem._formulations.plane.accumulation import Gap
from qmem._formulations.solid import validity
from qmem._formulations.solid.formulation import SolidAssembly, SolidFormulation
from qmem._formulations.solid.landmarks import gaps
from qmem._formulations.solid.observables import SolidObservables
from qmem._formulations.solid.points import in_space
from qmem._geometry.plane.layout.pml import DAMPING
from qmem._geometry.solid.budget import Cost, SolidBudget, estimate_tetrahedra
from qmem._geometry.solid.build import build_mesh
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull, place_hull
from qmem._geometry.solid.layout import solid_layout, source_spots
from qmem._geometry.solid.tetrahedra import Tetrahedra
from qmem._physics.bloch import Bloch
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import SymmetryClass, symmetry_classes
from qmem._progress import progress
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import element_density
from qmem.protocols import SolidLayout

Mirrors = tuple[str, ...]

_SOLID_DAMPING = 4.0  # nepers each way by default, which leave an echo of 3e-4
_DOUBT = 2.0  # of the count of tetrahedra before they are made
_FEW_SOURCES = 16
_TOO_COARSE = 3e-3  # a nominal error in k


class SolidEngine(Engine):
    """Only the part of space between the mirrors is meshed. A wavevector that breaks one gets a larger part.

    The vectors of its modes are those of their own part.

    Attributes:
        built: The hull and the mesh of each part that has been made or loaded, by its mirrors.
    """

    scene: SolidScene
    budget: SolidBudget

    def __init__(self, setup: Setup, toolkit: Toolkit, built: dict[Mirrors, tuple[Hull, Tetrahedra]] | None = None):
        super().__init__(setup, toolkit)
        self.built, self.budget, self.drawing = dict(built or {}), SolidBudget(setup.max_memory), Drawing(self.scene)
        self._assemblies: dict[Mirrors, SolidAssembly] = {}
        self.drawing.check_mirrors()

    def __reduce__(self) -> tuple[Any, ...]:
        return SolidEngine, (self.setup, self.toolkit, self.built)

    def hull(self, mirrors: Mirrors) -> Hull:
        if mirrors in self.built:
            return self.built[mirrors][0]
        setup, damping = self.setup, self.setup.damping - DAMPING + _SOLID_DAMPING
        return place_hull(self.drawing, mirrors, setup.window, self._phase, setup.q_min, damping)

    def estimate(self) -> Cost:
        """Return about what one class costs, with no mesh made."""
        hull, order = self.hull(self.scene.mirrors), self.setup.resolution.order
        return Cost.of(estimate_tetrahedra(self.drawing, hull, *self._layout(hull)), order)

    def assembly(self, mirrors: Mirrors) -> SolidAssembly:
        if mirrors not in self._assemblies:
            gc.collect()  # the factors of simulations that were dropped
            order = self.setup.resolution.order
            if mirrors not in self.built:
                with progress(1, "mesh"):
                    self.built[mirrors] = self._build(self.hull(mirrors))
            domain = SolidDomain(self.drawing, *self.built[mirrors], order, self.toolkit)
            self.budget.require_tetrahedra(len(domain.mesh), order, self.drawing, domain.hull)
            domain.check_closed()
            self._assemblies[mirrors] = SolidAssembly(domain)
        return self._assemblies[mirrors]

    def domain_at(self, bloch: Bloch) -> SolidDomain:
        """Return the part on which the modes of a wavevector are found."""
        return self.assembly(symmetry_classes(self.scene, bloch)[0].mirrors).domain

    def model_of(self, symmetry: SymmetryClass) -> Model:
        """The classes that were used longest ago are let go, with their factors, once they crowd the memory."""
        if (model := self._class_models.pop(symmetry, None)) is None:
            formulation = SolidFormulation(self.assembly(symmetry.mirrors), self.nominal_error, self.budget, symmetry)
            model = Model(formulation, self.toolkit)
        domain = self.assembly(symmetry.mirrors).domain
        room = int(self.budget.limit / Cost.of(len(domain.mesh), domain.order).bytes / 2)
        self._class_models = dict(list(self._class_models.items())[::-1][:room][::-1]) | {symmetry: model}
        return model

    def unknowns_at(self, bloch: Bloch) -> int:
        return max(self.model_of(each).formulation.constraints.size for each in symmetry_classes(self.scene, bloch))

    @property
    def reciprocal(self) -> bool:
        return self.assembly(next(iter(self.built), self.scene.mirrors)).reciprocal

    @cached_property
    def vector_observables(self) -> SolidObservables:
        return SolidObservables(self.drawing, self.hull(self.scene.mirrors), self.assembly)

    def on_whole(self, symmetry: SymmetryClass, modes: Spectrum) -> Spectrum:
        return modes

    def on_part(self, symmetry: SymmetryClass, modes: Spectrum) -> Spectrum:
        return modes

    def known_gaps(self, bloch: Bloch, slope: float) -> list[Gap]:
        return gaps(self.domain_at(bloch), slope)

    def check_modes(self, modes: Spectrum) -> None:
        if self.nominal_error > _TOO_COARSE:
            return  # the whole mesh has been warned of
        errors = np.where(modes.kind == "leaky", modes.mesh_error, 0)
        if errors.max(initial=0) > resolved_below(self.nominal_error):
            warn(
                f"The mode at {2 * np.pi / modes.k[errors.argmax()].real:.5g} {self.scene.unit} may be off by about "
                f"{errors.max():.0e} in k, as happens at sharp edges and in narrow gaps. Check modes.error(), and "
                "raise the Resolution's corner_levels or its order."
            )

    def hyperbolic_gaps(self, slope: float) -> list[Gap]:
        return []

    @property
    def pml_lengths(self) -> dict[str, complex]:
        return {side: depths[-1] for side, depths in self.hull(self.scene.mirrors).depths.items()}

    def round_sources(self, pos: Array, third: Array) -> Engine:
        """A few dipoles that are near a surface get a mesh of their own, which is finer round them."""
        if len(pos) > _FEW_SOURCES:
            return self
        spots = source_spots(self.drawing, in_space(pos, third), self._phase)
        return self.relative(self.setup._replace(spots=tuple(map(tuple, spots.tolist()))))

    def by_shape(self) -> Engine:
        problem = self.scene.spec.replace(mirrors=self.drawing.mirrors_of_each_absorber())
        return self.relative(self.setup._replace(problem=problem))

    def check_request(self, k: Array, alpha: Array, beta: Array | None = None) -> None:
        along = alpha if beta is None else alpha - 1j * beta
        validity.check_request(self.scene, self.hull(self.scene.mirrors), k, along)
        if len(k):
            validity.check_edges(self._domain_for(along), np.unique(k))

    def check_dipoles(self, dipoles: Any, direction: Array, k: Array, alpha: Array) -> None:
        validity.check_dipoles(self._domain_for(alpha), dipoles)

    @property
    def region_map(self) -> NoReturn:
        raise ArgumentError("That needs a mesh of triangles, and this structure is solved on tetrahedra.")

    @property
    def _phase(self) -> float:
        return 2 * np.pi / element_density(self.setup.resolution)

    def _new_scene(self) -> SolidScene:
        assert isinstance(self.setup.problem, Problem3D)
        return SolidScene(self.setup.problem, self.setup.band)

    def _layout(self, hull: Hull) -> tuple[SolidLayout, Array]:
        spots = np.reshape(self.setup.spots, (-1, 4))
        return solid_layout(self.drawing, hull, self._phase, self.setup.resolution.order + 1, spots)

    def _domain_for(self, along: Array) -> SolidDomain:
        """Return the part on which the first of some wavevectors αx + iαy is solved."""
        broken = {"x": along[0].real != 0, "y": along[0].imag != 0} if self.scene.cell else {}
        return self.assembly(tuple(name for name in self.scene.mirrors if not broken.get(name))).domain

    def _build(self, hull: Hull) -> tuple[Hull, Tetrahedra]:
        resolution = self.setup.resolution
        layout, solids = self._layout(hull)
        count = estimate_tetrahedra(self.drawing, hull, layout, solids)
        self.budget.require_tetrahedra(count, resolution.order, self.drawing, hull, _DOUBT)
        if (error := self.nominal_error) > _TOO_COARSE:
            warn(
                f"The mesh is too coarse to trust: {element_density(resolution):g} tetrahedra of order "
                f"{resolution.order} a wavelength put k off by about {min(error, 1):.1%}. Raise the order, with "
                "backend='ngsolve', or elements_per_wavelength."
            )
        validity.check_media(self.scene)
        return hull, build_mesh(self.drawing, hull, layout, solids, resolution, self.toolkit)
