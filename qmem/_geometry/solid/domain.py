"""A mesh without its conductors, with its walls and its edge elements."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.solid_basis import SolidBasis
from qmem._backends.toolkit import Toolkit
from qmem._errors import ArgumentError, BackendError
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.grading import sharp_edges
from qmem._geometry.solid.hull import Hull
from qmem._geometry.solid.locate import Locator
from qmem._geometry.solid.tetrahedra import Tetrahedra
from qmem._physics.symmetry import Plane
from qmem._physics.vector_media import VectorMedium
from qmem._specs.materials import Conductor

UP = np.array([0.0, 0.0, 1.0])

_PML_END = 0.99  # of its depth
_ABOVE = 0.01  # of the mesh's tolerance: a point on an interface belongs to the stratum above it


class Walls(NamedTuple):
    """The slots of the faces on conductors, which of them are PECs, and which the bare stack does not have."""

    slots: Array
    is_electric: Array
    is_driven: Array


class Places(NamedTuple):
    """Points in a mesh: their elements, which are −1 in a conductor, and their local coordinates.

    Attributes:
        shift: The lattice's translation x + iy that was taken off each.
        flips: (n, 3), −1 along each axis by whose mirror it was then brought into the meshed part, and else 1.
        points: Where that left it.
    """

    elements: Array
    local: Array
    shift: Array
    flips: Array
    points: Array


class SolidDomain:
    """The part of space that is solved on.

    Attributes:
        with_conductors: The mesh as it was built.
        solids: The index of the solid that each element lies in, or −1.
    """

    def __init__(self, drawing: Drawing, hull: Hull, built: Tetrahedra, order: int, toolkit: Toolkit) -> None:
        self.drawing, self.scene, self.hull, self.order, self.toolkit = drawing, drawing.scene, hull, order, toolkit
        self._is_conductor = np.array([isinstance(fill, Conductor) for fill in drawing.fills])
        self._kept = np.flatnonzero(~self._is_conductor[built.fills])
        self.with_conductors, self.mesh = built, built.take(self._kept) if len(self._kept) < len(built) else built
        self.in_pml = self.mesh.in_pml
        self.solids = np.where(self.mesh.fills < len(self.scene.fills), self.mesh.fills, -1)

    @cached_property
    def basis(self) -> SolidBasis:
        used, vertices = np.unique(self.mesh.vertices, return_inverse=True)
        return self.toolkit.solid_basis(self.mesh.points[used], vertices.reshape(-1, 4), self.order)

    def at_order(self, order: int) -> "SolidDomain":
        return SolidDomain(self.drawing, self.hull, self.with_conductors, order, self.toolkit)

    def own_factors(self, factors: Array) -> Array:
        """Return those of the cell's Bloch factors, along the last axis, that no mirror stands in for."""
        return factors[..., [axis for axis in range(len(self.scene.cell)) if axis not in self.hull.halves]]

    def medium(self, fill: int) -> VectorMedium:
        medium = self.drawing.fills[fill]
        assert isinstance(medium, VectorMedium)
        return medium

    @cached_property
    def boundary(self) -> Array:
        """The slots of the faces that have no neighbour."""
        return np.flatnonzero(self.mesh.partners < 0)

    def on_plane(self, plane: Plane, slots: Array | None = None) -> Array:
        """Return those of some slots, by default of the boundary's, that lie in a plane."""
        slots = self.boundary if slots is None else slots
        places = self.mesh.points[self.mesh.face_vertices(slots), plane.axis]
        return slots[(np.abs(places - plane.position) < self.mesh.tolerance).all(axis=1)]

    @cached_property
    def walls(self) -> Walls:
        slots, built, fills = self.boundary, self.with_conductors, self.drawing.fills
        behind = built.partners[4 * self._kept[slots // 4] + slots % 4]
        beyond, is_own = np.where(behind >= 0, built.fills[behind // 4], -1), np.zeros(len(slots), dtype=bool)
        for index, wall in enumerate(self.scene.walls.values(), len(fills) - len(self.scene.walls)):
            on_face = np.isin(slots, self.on_plane(Plane(2, wall.height))) & np.isin(beyond, (-1, index))
            beyond[on_face], is_own[on_face] = index, True
        is_electric = np.array([isinstance(fill, Conductor) and fill.type == "PEC" for fill in fills])
        return Walls(*(each[beyond >= 0] for each in (slots, is_electric[beyond], ~is_own)))

    @cached_property
    def sharp_pairs(self) -> Array:
        """(n, 2), the fills that meet at sharp edges."""
        return sharp_edges(self.with_conductors, self.drawing, self.hull)[1]

    @cached_property
    def seams(self) -> list[tuple[Array, Array]]:
        """For each period, the slots on its near side, and those of their images."""
        from scipy.spatial import KDTree

        centres, found = self.mesh.points[self.mesh.face_vertices(self.boundary)].mean(axis=1), []
        for period in self.hull.periods:
            distances, images = KDTree(centres).query(centres + period, distance_upper_bound=self.mesh.tolerance)
            found.append((self.boundary[np.isfinite(distances)], self.boundary[images[np.isfinite(distances)]]))
        return found

    def check_closed(self) -> None:
        """Refuse a mesh with a crack, which would act as a conducting sheet."""
        hull, cell = self.hull, self.scene.cell
        planes = [Plane(axis, at) for axis in hull.halves for at in (0, *(abs(d) / 2 for d in cell.periods[axis:][:1]))]
        known = [self.walls.slots, *(side for seam in self.seams for side in seam), *map(self.on_plane, planes)]
        points = self.mesh.points[self.mesh.face_vertices(np.setdiff1d(self.boundary, np.concatenate(known)))]
        thinnest = min((abs(depths[-1]) for depths in hull.depths.values()), default=np.inf)
        for x, y, z in points.reshape(-1, 3)[hull.clearance(points.reshape(-1, 3)) > -_PML_END * thinnest][:1]:
            raise BackendError(f"The mesh has a crack at ({x:.4g}, {y:.4g}, {z:.4g}). Try another resolution.")

    def locate(self, given: Array) -> Places:
        """Return the places of (n, 3) points, unless one lies in the PML."""
        hull, cell = self.hull, self.scene.cell
        shift = cell.shift((given[:, :2] - hull.centre[:2]) @ (1, 1j))
        points = given - np.c_[xy(shift), np.zeros(len(given))]
        flips = np.where((points < 0) & np.isin(np.arange(3), hull.halves), -1.0, 1.0)
        points = points * flips
        is_outside = (hull.clearance(points) < -self.mesh.tolerance) & ~self.scene.is_behind_wall(points[:, 2])
        for x, y, z in given[is_outside][:1]:
            spans = np.c_[given.min(axis=0), given.max(axis=0)]
            raise ArgumentError(
                f"The point ({x:g}, {y:g}, {z:g}) lies in the PML. Pass "
                f"window=({', '.join(f'({low:g}, {high:g})' for low, high in spans)}) to Simulation3D to keep the PML "
                "further out."
            )
        elements, local = self._locator(points + _ABOVE * self.mesh.tolerance * UP)
        if self._is_conductor.any():
            elements[self._is_conductor[self.drawing.fill_at(points + self.mesh.tolerance * UP)]] = -1
        return Places(elements, local, shift, flips, points)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh, np.flatnonzero(~self.in_pml))
