"""A wave equation on triangles, as the core's `Formulation`: all that does not depend on which equation it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Generic, Self, TypeVar

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.formulation import Cells, Diagnosis, Landmarks, Refinement, Sources
from qmem._core.terms import Law, Terms, collect
from qmem._formulations.plane.diagnosis import Diagnostics
from qmem._formulations.plane.landmarks import find_landmarks, weyl_density
from qmem._formulations.plane.phase import fix_phase
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.mirroring import folded
from qmem._geometry.plane.mirrors import images
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass, lasting_mirrors, symmetry_classes
from qmem._sparse import scale_rows

_HUGE = 500_000  # unknowns, from which the terms on the whole space are made again if needed, to save memory


class Assembly(ABC):
    """The matrices of a domain, before any boundary condition. All its symmetry classes share them."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of a vector on the whole space."""

    @cached_property
    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @cached_property
    @abstractmethod
    def reciprocal(self) -> bool:
        """Whether the media's tensors are symmetric everywhere."""

    @abstractmethod
    def assemble(self, elements: Array) -> Terms:
        """Return the terms of T over some elements."""

    @abstractmethod
    def gram(self, elements: Array) -> Sparse:
        """Return the matrix of the field's plain L² product over them."""

    @abstractmethod
    def probe(self, elements: Array, local: Array) -> Sparse:
        """Return a row for each point, whose value fixes a mode's phase. Element −1 gives 0."""

    @abstractmethod
    def incidence(self) -> Sparse:
        """Return the (elements, size) matrix that is positive where a basis function reaches into an element."""

    @abstractmethod
    def copying(self, source: Self, elements: Array, originals: Array) -> tuple[Sparse, Array]:
        """Return what `Domain.copying` does, for these vectors."""

    @cached_property
    @abstractmethod
    def quartered(self) -> tuple[Self, Callable[[Array], Array]]:
        """That of half the element size, and the map of columns of vectors onto it."""

    def terms(self) -> Terms:
        terms = collect([*self._in_shapes.items(), *self.surroundings.items()])
        if self.size > _HUGE:
            del self._in_shapes, self.surroundings
        return terms

    @cached_property
    def surroundings(self) -> Terms:
        """The terms of the elements outside the shapes."""
        return self.assemble(np.flatnonzero(~self.domain.in_shape))

    @cached_property
    def _in_shapes(self) -> Terms:
        return self.assemble(np.flatnonzero(self.domain.in_shape))


A = TypeVar("A", bound=Assembly)


class Part(Generic[A]):
    """The half or the quarter of a domain that some mirrors repeat N times.

    A field of one class is u(Rr) = ±u(r)/√N on each image Rr of the part. The root keeps every integral of a product of
    two fields, and so the normalisation of modes.
    """

    def __init__(self, whole: A, mirrors: tuple[str, ...]) -> None:
        mesh, self.copies = folded(whole.domain.mesh, mirrors)
        self.assembly = type(whole)(whole.domain.on(mesh))
        self._whole, self._images = whole, images(mirrors)

    def unfolding(self, symmetry: SymmetryClass) -> Sparse:
        """Return the matrix from a class's vectors on the part to those on the whole domain."""
        matrix, image_of_unknown = self._onto_whole
        signs = np.array([symmetry.parity(image).prod() for image in self._images])
        return scale_rows(signs[image_of_unknown] / np.sqrt(len(signs)), matrix)

    @cached_property
    def folding(self) -> Sparse:
        """The matrix that takes them back."""
        own = np.arange(self.copies.shape[1])
        return np.sqrt(len(self.copies)) * self.assembly.copying(self._whole, own, self.copies[0])[0]

    @cached_property
    def _onto_whole(self) -> tuple[Sparse, Array]:
        count, size = self.copies.shape
        matrix, setters = self._whole.copying(self.assembly, self.copies.ravel(), np.tile(np.arange(size), count))
        return matrix, setters // size


@dataclass(eq=False)
class PlaneFormulation(ABC, Generic[A]):
    """Its wavevector is a `Bloch`.

    On a whole domain with mirrors, its unknowns are those of all the classes that hold at every wavevector. T is then
    block diagonal, and any source is split among the classes by the constraints alone.

    Attributes:
        metal_corners: Those at which ξ may change sign.
        symmetry: The class that it is for. If that has mirrors, its domain is only the part between them.
    """

    assembly: A
    nominal_error: float
    budget: Budget
    metal_corners: list[Corner]
    symmetry: SymmetryClass = field(default_factory=SymmetryClass)

    def __post_init__(self) -> None:
        self.domain, self.scene = self.assembly.domain, self.assembly.domain.scene
        self.band = self.scene.k_min, self.scene.k_max
        self.has_mesh_scale_modes = any(medium.has_dispersive_xi for medium in self.scene.media)  # short plasmons
        self.has_null_space = self.scene.is_vector
        self._parts: dict[tuple[str, ...], Part[A]] = {}
        self._classes: dict[SymmetryClass, Self] = {}

    @property
    @abstractmethod
    def wall_constraints(self) -> Constraints:
        """Those of its own domain's boundary."""

    @abstractmethod
    def sources(self) -> Sources: ...

    @property
    def has_gain(self) -> bool:
        return self.scene.has_gain

    @property
    def reciprocal(self) -> bool:
        return self.assembly.reciprocal

    @property
    def surroundings(self) -> Terms:
        return self.assembly.surroundings

    def terms(self) -> Terms:
        return self.assembly.terms()

    def part(self, mirrors: tuple[str, ...]) -> Part[A]:
        if mirrors not in self._parts:
            self._parts[mirrors] = Part(self.assembly, mirrors)
        return self._parts[mirrors]

    def of_class(self, symmetry: SymmetryClass) -> Self:
        """Return the formulation of one class of this whole domain."""
        if symmetry != self.symmetry and symmetry not in self._classes:
            assembly = self.part(symmetry.mirrors).assembly if symmetry.mirrors else self.assembly
            self._classes[symmetry] = own = replace(self, assembly=assembly, symmetry=symmetry)
            if not symmetry.mirrors:
                own._parts = self._parts
        return self._classes.get(symmetry, self)

    @cached_property
    def constraints(self) -> Constraints:
        if not self._joined_mirrors:
            return self.wall_constraints
        part = self.part(self._joined_mirrors)
        classes = [replace(each, uniform=self.symmetry.uniform) for each in symmetry_classes(self.scene, None)]
        return Constraints.joined([(part.unfolding(each), self.of_class(each).constraints) for each in classes])

    def bloch_factor(self, wavevector: Bloch) -> Array | Law:
        if wavevector.angle is None:
            return wavevector.phase(self.scene, 0.0)
        return partial(wavevector.phase, self.scene)

    @property
    def typical_phase(self) -> Array:
        return Bloch(beta=1.0 if self.scene.is_revolved else self.scene.k_min).phase(self.scene, 0.0)

    def landmarks(self, wavevector: Bloch) -> Landmarks:
        landmarks = find_landmarks(self.domain, wavevector, self.metal_corners, self.resonance_density)
        return replace(landmarks, copies=2 ** len(self.symmetry.mirrors))

    @cached_property
    def resonance_density(self) -> float:
        return weyl_density(self.domain)

    def diagnose(self, k: Array, v: Array, w_bar: Array, phase: Array) -> Diagnosis:
        return self.assembly.diagnostics(k, v, w_bar, phase)

    def fix_phase(self, v: Array, w_bar: Array) -> None:
        if not self.symmetry.mirrors:  # a part's modes get their phase once they are unfolded
            fix_phase(self.domain, self.assembly.probe, self.assembly.gram, v, w_bar)

    def refined(self) -> Refinement:
        self.budget.require_quartered(len(self.domain.mesh), self.domain.order)
        fine, transfer = self.assembly.quartered
        nominal_error = self.nominal_error / 2 ** (2 * self.domain.order)
        return Refinement(replace(self, assembly=fine, nominal_error=nominal_error), transfer)

    def physical(self) -> Array:
        return (~self.domain.in_pml).astype(float) @ self._incidence > 0

    def cells(self) -> Cells:
        own = self.part(self._joined_mirrors).copies[0] if self._joined_mirrors else slice(None)
        return Cells(self._incidence[own], xy(self.domain.mesh.centres[own]))

    @cached_property
    def _incidence(self) -> Sparse:
        return self.assembly.incidence()

    @property
    def _joined_mirrors(self) -> tuple[str, ...]:
        return () if self.symmetry.mirrors else lasting_mirrors(self.scene)
