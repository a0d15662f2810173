"""A meshed scene with its nodal finite-element space."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._backends.toolkit import Toolkit
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.sizes import Wavenumbers
from qmem._geometry.plane.mesh.build import snapping_tolerance
from qmem._geometry.plane.mesh.locate import Locator
from qmem._geometry.plane.mesh.refine import quarter
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.tensors import Jacobian, product
from qmem._geometry.plane.thresholds import LEAST_GAP
from qmem._physics.media import Medium
from qmem._sparse import scale_rows
from qmem._triangle import lattice

BEYOND_PML = -2  # in place of an element. That of a point in a conductor is −1.
POINTS_AT_ONCE = 100_000  # that are located and evaluated at a time

_INWARDS = 1e-9  # in local coordinates, off the tip of a cusp, where the Jacobian vanishes
_ROUNDING = 1e-12  # of a basis function's value at a node
_FILL_IN = 1e-9  # a smaller entry of a map between two bases is rounding


class Location(NamedTuple):
    """Points' elements, −1 in a conductor, their local coordinates, and how far each was moved into the cell."""

    elements: Array
    local: Array
    shift: Array


class Domain:
    """Integrals and point values on the curved, stretched mesh, through a space that knows only straight triangles."""

    def __init__(
        self,
        region_map: RegionMap,
        frame: Frame,
        mesh: Triangulation,
        regions: list[Region],
        order: int,
        toolkit: Toolkit,
    ) -> None:
        self.region_map, self.scene, self.frame, self.mesh, self.regions = (
            region_map,
            region_map.scene,
            frame,
            mesh,
            regions,
        )
        self.order, self.toolkit = order, toolkit
        self.tolerance = snapping_tolerance(region_map, frame)
        self.space = toolkit.space(mesh.plain(), order)
        self.size: int = self.space.n_dofs
        self.in_pml = frame.depth(mesh.centres) > 0
        self.in_shape = np.array([region.shape >= 0 for region in regions])[mesh.regions]
        self.strata = np.array([region.stratum for region in regions])[mesh.regions]

    @cached_property
    def wavenumbers(self) -> Wavenumbers:
        """The variation of the field that the mesh was made to follow."""
        return Wavenumbers(self.region_map)

    def by_region(self, elements: Array) -> Iterator[tuple[Region, Medium, Array]]:
        """Yield each region among the elements, its medium, and which of them are in it."""
        tags = self.mesh.regions[elements]
        for tag in np.unique(tags):
            yield self.regions[tag], self.region_map.medium(self.regions[tag]), np.flatnonzero(tags == tag)

    def quadrature(self, elements: Array) -> tuple[Array, Array]:
        """Return the (e, q) points and weights of the curved elements."""
        local, weights = self.space.quadrature
        pos, da, db = self.mesh.chart(elements[:, None], local)
        return pos, weights * np.abs(cross(da, db))

    def jacobian(self, elements: Array, frame: Frame | None = None) -> tuple[Array, Jacobian]:
        """Return the quadrature points, and there the Jacobian of the map from straight triangles to stretched space.

        That is the elements' curvature, followed by the PML's complex stretch: the domain's own, or that of `frame`.
        """
        pos, inverse, determinant = self.mesh.bending(elements[:, None], self.space.quadrature[0])
        inverse, determinant = inverse.astype(complex), determinant.astype(complex)
        pml = self.in_pml[elements]
        if pml.any():
            stretch = Jacobian(*(frame or self.frame).metric(pos[pml], self.mesh.centres[elements[pml], None]))
            inverse[pml] = product(inverse[pml], stretch.inverse)
            determinant[pml] = determinant[pml] * stretch.determinant
        return pos, Jacobian(inverse, determinant)

    def gram(self, elements: Array) -> Sparse:
        """Return the matrix of the plain L² product over the elements."""
        determinant = self.mesh.bending(elements[:, None], self.space.quadrature[0])[2]
        return self.space.mass(elements, determinant.astype(complex))

    def values(self, elements: Array, local: Array) -> Sparse:
        """Return the matrix that gives u at points, in flat order. Element −1 gives 0."""
        elements, local = _flat(elements, local)
        return _masked(self.space.values(elements.clip(0), local), elements >= 0)

    def gradients(self, elements: Array, local: Array) -> tuple[Sparse, Sparse]:
        """Return those that give ∂u/∂x and ∂u/∂y."""
        elements, local = _flat(elements, local)
        dx, dy = self.space.gradients(elements.clip(0), local)
        if self.mesh.is_curved[elements].any():
            inverse = self.mesh.bending(elements.clip(0), local * (1 - 3 * _INWARDS) + _INWARDS)[1]
            dx, dy = (scale_rows(inverse[:, 0, i], dx) + scale_rows(inverse[:, 1, i], dy) for i in (0, 1))
        return _masked(dx, elements >= 0), _masked(dy, elements >= 0)

    def on(self, mesh: Triangulation) -> "Domain":
        """Return the domain with another mesh, which has the same tags."""
        return Domain(self.region_map, self.frame, mesh, self.regions, self.order, self.toolkit)

    def quartered(self) -> tuple["Domain", Callable[[Array], Array]]:
        """Return the domain with half the element size, and the map of columns of vectors onto it."""
        mesh, parents, corners = quarter(self.mesh)
        fine, nodes = self.on(mesh), lattice(self.order)
        at_fine_nodes = self.values(parents[:, None], np.c_[1 - nodes.sum(axis=1), nodes] @ corners)

        def transfer(vectors: Array) -> Array:
            return fine.interpolate((at_fine_nodes @ vectors).reshape(len(mesh), -1, vectors.shape[1]))

        return fine, transfer

    def has_same_mesh(self, other: "Domain") -> bool:
        own, theirs = self.mesh, other.mesh
        return np.array_equal(own.points, theirs.points) and np.array_equal(own.triangles, theirs.triangles)

    def interpolate(self, nodal: Array) -> Array:
        """Return the vectors that have these (elements, nodes, m) values at each element's `lattice`."""
        unknowns, inverses = self.nodal_basis
        vectors = np.zeros((self.size, nodal.shape[2]), dtype=complex)
        by_element = inverses @ np.ascontiguousarray(nodal, dtype=complex).view(float)
        vectors[unknowns] = by_element.view(complex).reshape(len(unknowns), nodal.shape[2])
        return vectors

    def copying(self, source: "Domain", elements: Array, originals: Array) -> tuple[Sparse, Array]:
        """Return the matrix that gives these elements the values that a vector of `source` has in its `originals`.

        Also return which of the elements, by its place in their list, sets each unknown: the first that holds it.
        """
        unknowns, inverses = self.nodal_basis
        nodes = inverses.shape[1]
        first = np.unique(unknowns.reshape(-1, nodes)[elements], return_index=True)[1]
        setters, rows = np.divmod(first, nodes)
        distinct, original = np.unique(originals, return_inverse=True)
        columns = (original[setters, None] * nodes + np.arange(nodes)).ravel()
        from_values = sparse.csr_array(
            (inverses[elements[setters], rows].ravel(), columns, np.arange(self.size + 1) * nodes),
            shape=(self.size, len(distinct) * nodes),
        )
        matrix = sparse.csr_array(from_values @ source.values(distinct[:, None], lattice(self.order)).real)
        matrix.data[np.abs(matrix.data) < _FILL_IN] = 0
        matrix.eliminate_zeros()
        return matrix, setters

    @cached_property
    def nodal_basis(self) -> tuple[Array, Array]:
        """Each element's unknowns, in flat order, and the matrices that give them from its nodal values."""
        count, nodes = len(self.mesh), len(lattice(self.order))
        values = self.values(np.arange(count)[:, None], lattice(self.order)).real.tocoo()
        used = np.abs(values.data) > _ROUNDING * np.abs(values.data).max()
        element, node = np.divmod(values.row[used].astype(np.int64), nodes)
        keys, place = np.unique(element * self.size + values.col[used], return_inverse=True)
        blocks = np.zeros((count, nodes, nodes))
        blocks[element, node, place % nodes] = values.data[used]
        return keys % self.size, np.linalg.inv(blocks)

    def locate(self, pos: Array, pml: bool = False) -> Location:
        """Return where points lie in the mesh. Those in the PML are refused, unless `pml` is set."""
        shift = self.scene.cell.shift(pos)
        pos = pos - shift
        if not pml and np.any(beyond := self._beyond(pos)):
            raise self._in_pml(pos + shift, int(beyond.argmax()))
        elements, local = (self._everywhere if pml else self._physical)(pos)
        if pml:
            for side, absorber in self.frame.absorbers.items():
                elements[self.frame.depth_in(side, pos) > absorber.thickness + self.tolerance] = BEYOND_PML
        return Location(elements, local, shift)

    def _beyond(self, pos: Array) -> Array:
        return (self.frame.depth(pos) > self.tolerance) & ~self.scene.is_behind_wall(pos.imag)

    @cached_property
    def _physical(self) -> Locator:
        return Locator(self.mesh, np.flatnonzero(~self.in_pml), LEAST_GAP * self.tolerance)

    @cached_property
    def _everywhere(self) -> Locator:
        return Locator(self.mesh, np.arange(len(self.mesh)), LEAST_GAP * self.tolerance)

    def _in_pml(self, pos: Array, index: int) -> ArgumentError:
        point, unit, is_revolved = pos[index], self.scene.unit, self.scene.is_revolved
        side = max(self.frame.absorbers, key=lambda side: float(self.frame.depth_in(side, point)))
        start = self.frame.absorbers[side].start
        if side == "radial":
            where = f"radius {start:.4g} {unit} from ({self.frame.center.real:.4g}, {self.frame.center.imag:.4g})"
        else:
            axis = ("rz" if is_revolved else "xy")[side in ("above", "below")]
            where = f"{axis} = {start if side in ('above', 'right') else -start:.4g} {unit}"
        across, up = (f"({each.min():g}, {each.max():g})" for each in (pos.real, pos.imag))
        remedy = f"({across}, (0, 0), {up}) to Simulation3D" if is_revolved else f"({across}, {up}) to Simulation"
        return ArgumentError(
            f"The point {'(r, z) = ' if is_revolved else ''}({point.real:g}, {point.imag:g}) lies in the PML, which "
            f"starts at {where}. Pass window={remedy} to keep the PML further out."
        )


def _masked(matrix: Sparse, keep: Array) -> Sparse:
    return matrix if keep.all() else scale_rows(keep, matrix)


def _flat(elements: Array, local: Array) -> tuple[Array, Array]:
    shape = np.broadcast_shapes(elements.shape, local.shape[:-1])
    return np.broadcast_to(elements, shape).ravel(), np.broadcast_to(local, (*shape, 2)).reshape(-1, 2)
