"""A meshed scene with its finite-element space."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._backends.toolkit import Toolkit
from qmem._core.terms import Factor, Terms
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.sizes import Wavenumbers
from qmem._geometry.plane.mesh.build import snapping_tolerance
from qmem._geometry.plane.mesh.locate import Locator
from qmem._geometry.plane.mesh.triangulation import Triangulation, lattice
from qmem._physics.media import Medium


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

    def metric(self, elements: Array, frame: Frame | None = None) -> tuple[Array, Array, Array]:
        """Return the quadrature points, and J⁻¹ and det J of the map from straight triangles to stretched space."""
        pos, inverse, determinant = self.mesh.bending(elements[:, None], self.space.quadrature[0])
        inverse, determinant = inverse.astype(complex), determinant.astype(complex)
        pml = self.in_pml[elements]
        if pml.any():
            stretch = (frame or self.frame).metric(pos[pml], self.mesh.centres[elements[pml], None])
            inverse[pml], determinant[pml] = product(inverse[pml], stretch[0]), determinant[pml] * stretch[1]
        return pos, inverse, determinant

    def coefficients(self, elements: Array, frame: Frame | None = None) -> dict[Factor, Array]:
        """Return what each factor multiplies on the straight triangles: (e, q) for χ, and (e, q, 2, 2) for ξ."""
        pos, inverse, determinant = self.metric(elements, frame)
        found: dict[Factor, Array] = {}
        for region, medium, rows in self.by_region(elements):
            for factor, value in medium.xi_terms(pos[rows] - region.shift) + medium.chi_terms(pos[rows] - region.shift):
                if factor not in found:
                    found[factor] = np.zeros(pos.shape if factor.mass else inverse.shape, dtype=complex)
                if factor.mass:
                    found[factor][rows] = determinant[rows] * value
                else:
                    found[factor][rows] = determinant[rows, :, None, None] * congruence(inverse[rows], value)
        return found

    def assemble(self, elements: Array, coefficients: dict[Factor, Array] | None = None) -> Terms:
        """Return the operator's terms over the elements, with no boundary condition."""
        terms: Terms = {}
        for factor, value in (self.coefficients(elements) if coefficients is None else coefficients).items():
            used = value.reshape(len(elements), -1).any(axis=1)
            if used.any():
                terms[factor] = (self.space.mass if factor.mass else self.space.stiffness)(elements[used], value[used])
        return terms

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
            inverse = self.mesh.bending(elements.clip(0), local * (1 - 3e-9) + 1e-9)[1]  # off the tip of a cusp
            dx, dy = (scaled(inverse[:, 0, i], dx) + scaled(inverse[:, 1, i], dy) for i in (0, 1))
        return _masked(dx, elements >= 0), _masked(dy, elements >= 0)

    def interpolate(self, nodal: Array) -> Array:
        """Return the vectors that have these (elements, nodes, m) values at each element's `lattice`."""
        unknowns, inverses = self._nodal_basis
        vectors = np.zeros((self.size, nodal.shape[2]), dtype=complex)
        by_element = inverses @ np.ascontiguousarray(nodal, dtype=complex).view(float)
        vectors[unknowns] = by_element.view(complex).reshape(len(unknowns), nodal.shape[2])
        return vectors

    @cached_property
    def _nodal_basis(self) -> tuple[Array, Array]:
        """Each element's unknowns, in flat order, and the matrices that give them from its nodal values."""
        count, nodes = len(self.mesh), len(lattice(self.order))
        values = self.values(np.arange(count)[:, None], lattice(self.order)).real.tocoo()
        used = np.abs(values.data) > 1e-12 * np.abs(values.data).max()
        element, node = np.divmod(values.row[used].astype(np.int64), nodes)
        keys, place = np.unique(element * self.size + values.col[used], return_inverse=True)
        blocks = np.zeros((count, nodes, nodes))
        blocks[element, node, place % nodes] = values.data[used]
        return keys % self.size, np.linalg.inv(blocks)

    def locate(self, pos: Array, pml: bool = False) -> tuple[Array, Array, Array]:
        """Return elements, −1 in a conductor, local coordinates, and how far each point was moved into the cell."""
        period = self.scene.period
        shift = np.zeros(len(pos)) if period is None else period * np.round(pos.real / period)
        pos = pos - shift
        if not pml and np.any(beyond := self._beyond(pos)):
            raise self._in_pml(pos + shift, int(beyond.argmax()))
        elements, local = (self._everywhere if pml else self._physical)(pos)
        if pml:
            for side, absorber in self.frame.absorbers.items():
                elements[self.frame.depth_in(side, pos) > absorber.thickness + self.tolerance] = -2
        return elements, local, shift

    def _beyond(self, pos: Array) -> Array:
        return (self.frame.depth(pos) > self.tolerance) & ~((pos.imag < 0) & (self.scene.ground is not None))

    @cached_property
    def _physical(self) -> Locator:
        return Locator(self.mesh, np.flatnonzero(~self.in_pml), 4 * self.tolerance)

    @cached_property
    def _everywhere(self) -> Locator:
        return Locator(self.mesh, np.arange(len(self.mesh)), 4 * self.tolerance)

    def _in_pml(self, pos: Array, index: int) -> ArgumentError:
        point, unit = pos[index], self.scene.unit
        side = max(self.frame.absorbers, key=lambda side: float(self.frame.depth_in(side, point)))
        start = self.frame.absorbers[side].start
        if side == "radial":
            where = f"radius {start:.4g} {unit} from ({self.frame.center.real:.4g}, {self.frame.center.imag:.4g})"
        else:
            axis = "y" if side in ("above", "below") else "x"
            where = f"{axis} = {start if side in ('above', 'right') else -start:.4g} {unit}"
        window = f"(({pos.real.min():g}, {pos.real.max():g}), ({pos.imag.min():g}, {pos.imag.max():g}))"
        return ArgumentError(
            f"The point ({point.real:g}, {point.imag:g}) lies in the PML, which starts at {where}. "
            f"Pass window={window} to Simulation to keep the PML further out."
        )


def product(a: Array, b: Array) -> Array:
    """Return a @ b for stacks of 2×2 matrices, for which matmul is slow."""
    return a[..., :, :1] * b[..., :1, :] + a[..., :, 1:] * b[..., 1:, :]


def congruence(a: Array, b: Array) -> Array:
    """Return a @ b @ aᵀ."""
    return product(product(a, b), np.swapaxes(a, -1, -2))


def scaled(weights: Array, matrix: Sparse) -> Sparse:
    """Return the CSR matrix with each row times its weight."""
    data = matrix.data * np.repeat(np.ravel(weights), np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _masked(matrix: Sparse, keep: Array) -> Sparse:
    return matrix if keep.all() else scaled(keep, matrix)


def _flat(elements: Array, local: Array) -> tuple[Array, Array]:
    shape = np.broadcast_shapes(elements.shape, local.shape[:-1])
    return np.broadcast_to(elements, shape).ravel(), np.broadcast_to(local, (*shape, 2)).reshape(-1, 2)
