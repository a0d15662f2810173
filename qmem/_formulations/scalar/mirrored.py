"""The scalar equation on a mesh with mirrors, split into classes that are each solved on a part of it."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.formulation import Cells
from qmem._formulations.scalar.formulation import Assembly, ScalarFormulation
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.mirroring import folded
from qmem._geometry.plane.mirrors import images
from qmem._physics.symmetry import SymmetryClass, lasting_mirrors, symmetry_classes
from qmem._sparse import scale_rows


class Part:
    """The half or the quarter of a domain that some mirrors repeat N times.

    A field of one class is u(Rr) = ±u(r)/√N on each image Rr of the part. The root keeps every integral of a product of
    two fields, and so the normalisation of modes.
    """

    def __init__(self, whole: Domain, mirrors: tuple[str, ...]) -> None:
        mesh, self.copies = folded(whole.mesh, mirrors)
        self.assembly = Assembly(Domain(whole.region_map, whole.frame, mesh, whole.regions, whole.order, whole.toolkit))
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
        return np.sqrt(len(self.copies)) * self.assembly.domain.copying(self._whole, own, self.copies[0])[0]

    @cached_property
    def _onto_whole(self) -> tuple[Sparse, Array]:
        count, size = self.copies.shape
        matrix, setters = self._whole.copying(
            self.assembly.domain, self.copies.ravel(), np.tile(np.arange(size), count)
        )
        return matrix, setters // size


class MirroredFormulation(ScalarFormulation):
    """That of the whole domain. Its unknowns are those of all the classes that hold at every Bloch wavevector.

    T is then block diagonal, and any source is split among the classes by the constraints alone.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._parts: dict[tuple[str, ...], Part] = {}
        self._classes: dict[SymmetryClass, ScalarFormulation] = {}

    def part(self, mirrors: tuple[str, ...]) -> Part:
        if mirrors not in self._parts:
            self._parts[mirrors] = Part(self.domain, mirrors)
        return self._parts[mirrors]

    def of_class(self, symmetry: SymmetryClass) -> ScalarFormulation:
        """Return the formulation of one class, on its part."""
        if symmetry not in self._classes:
            assembly = self.part(symmetry.mirrors).assembly
            self._classes[symmetry] = ScalarFormulation(
                assembly, self.nominal_error, self.budget, self.metal_corners, symmetry
            )
        return self._classes[symmetry]

    @cached_property
    def constraints(self) -> Constraints:
        if not (mirrors := lasting_mirrors(self.scene)):
            return super().constraints
        classes = symmetry_classes(self.scene, None)
        return Constraints.joined([(self.part(mirrors).unfolding(c), self.of_class(c).constraints) for c in classes])

    def cells(self) -> Cells:
        incidence, centres = super().cells()
        own = self.part(mirrors).copies[0] if (mirrors := lasting_mirrors(self.scene)) else slice(None)
        return Cells(incidence[own], centres[own])
