"""Edge elements for the field in the plane, and nodal ones for its third component.

With the coordinates (x, y, t), the field is (Eₓ, E_y, i·w/h)·exp(int). Along a rod t is z, n is β, and h = 1. Round an
axis t is an angle, x is the radius, n is an integer, and h = x. A vector holds the edge unknowns, and then those of w.
The gradient of w lies in the edge space, so the curl has its whole null space and no spurious mode.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, slices
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.mesh.refine import quarter
from qmem._geometry.plane.tensors import Jacobian, product
from qmem._geometry.plane.thresholds import ROUNDING
from qmem._triangle import gauss_rule, lagrange, lattice

_INWARDS = 1e-7  # in local coordinates: off the axis, where h = 0, and off the tip of a cusp
_POINTS_AT_ONCE = 10_000
_FILL_IN = 1e-13  # of a row's largest entry


class Metric(NamedTuple):
    """Points, the Jacobian from local to stretched coordinates with abs(det) of its real part, its sign, and h."""

    pos: Array
    jacobian: Jacobian
    winding: Array
    h: Array


class Rows(NamedTuple):
    """The matrices that give three components at each point in turn: E, and curl E = `curl` + n·`curl_per_n`."""

    electric: Sparse
    curl: Sparse
    curl_per_n: Sparse

    def conjugate(self) -> "Rows":
        return Rows(*(rows.conj() for rows in self))

    def of_test_functions(self) -> "Rows":
        """Return those for fields that vary as exp(−int), in which the unit i of the third component changes sign."""
        count = self.electric.shape[0] // 3
        for_field, for_curl = (sparse.diags_array(np.tile(signs, count)) for signs in ((1.0, 1, -1), (-1.0, -1, 1)))
        return Rows(for_field @ self.electric, for_curl @ self.curl, for_curl @ self.curl_per_n)


class VectorSpace:
    """The basis functions of both kinds on a domain's curved, stretched elements.

    Attributes:
        edge_size, size: The number of edge unknowns, and of all.
        dofs: (elements, f): each element's edge unknowns, and then its nodal ones.
        nodal: (elements, nodes, nodal functions), their values on the `lattice`.
        rule: The local coordinates and the weights of the quadrature.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.order = domain, domain.order
        self.edges = domain.toolkit.edge_basis(domain.mesh.plain(), domain.order)
        self.edge_size = self.edges.size
        self.size = self.edge_size + domain.size
        unknowns, inverses = domain.nodal_basis
        self.nodal = np.linalg.inv(inverses)
        self.dofs = np.c_[self.edges.dofs, self.edge_size + unknowns.reshape(len(domain.mesh), -1)]
        self.rule = gauss_rule(2 * domain.order + 2)

    def metric(self, elements: Array, local: Array, frame: Frame | None = None) -> Metric:
        """Return it at points that broadcast as in `Triangulation.chart`, with the domain's PML or that of `frame`."""
        domain, frame = self.domain, frame or self.domain.frame
        pos, da, db = domain.mesh.chart(elements, local)
        area = cross(da, db)
        inverse = np.stack([xy(-1j * db), xy(1j * da)], axis=-2) / (area[..., None, None] + 0j)
        determinant = np.abs(area) + 0j
        h = (pos.real if domain.scene.is_revolved else np.ones(pos.shape)) + 0j
        if (pml := np.broadcast_to(domain.in_pml[elements], pos.shape)).any():
            inner = np.broadcast_to(domain.mesh.centres[elements], pos.shape)[pml]
            stretch = Jacobian(*frame.metric(pos[pml], inner))
            inverse[pml] = product(inverse[pml], stretch.inverse)
            determinant[pml] *= stretch.determinant
            if domain.scene.is_revolved:
                h[pml] = frame.stretched_x(pos[pml], inner)
        return Metric(pos, Jacobian(inverse, determinant), np.sign(area), h)

    def quadrature(self, elements: Array) -> tuple[Array, Array]:
        """Return the (e, q) points, and the areas or the volumes that they stand for, without the PML's stretch."""
        pos, da, db = self.domain.mesh.chart(elements[:, None], self.rule[0])
        return pos, self.rule[1] * np.abs(cross(da, db)) * self.girth(pos)

    def girth(self, pos: Array) -> Array:
        """Return the length along t that a point stands for."""
        return 2 * np.pi * pos.real if self.domain.scene.is_revolved else np.ones(pos.shape)

    def rows(self, elements: Array, local: Array, regular: bool = False, with_curl: bool = True) -> Rows:
        """Return the fields at points, in flat order. Element −1 gives 0.

        The curl has the parts g/h, and the weak form makes g small on the axis but not 0. `regular` takes that
        remainder away, as values near the axis need.
        """
        shape = np.broadcast_shapes(elements.shape, local.shape[:-1])
        elements, local = np.broadcast_to(elements, shape).ravel(), np.broadcast_to(local, (*shape, 2)).reshape(-1, 2)
        parts = slices(len(elements), _POINTS_AT_ONCE) if len(elements) else [slice(None)]
        blocks = [self._rows(elements[part], local[part], regular, with_curl) for part in parts]
        return Rows(*(sparse.vstack(each, format="csr") for each in zip(*blocks, strict=True)))

    def electric(self, elements: Array, local: Array) -> Sparse:
        return self.rows(elements, local, with_curl=False).electric

    def reversal(self) -> Array:
        """Return the signs that turn a solution for n into its mirror image in t, which is one for −n."""
        return np.where(np.arange(self.size) < self.edge_size, 1.0, -1.0)

    def covariant(self, vectors: Array, elements: Array, local: Array) -> Array:
        """Return E·∂r/∂a and E·∂r/∂b as (e, q, 2, columns), at (e, q, 2) local coordinates."""
        values = lagrange(self.order, local.reshape(-1, 2))[0] @ self.edges.values.reshape(len(self.edges.values), -1)
        by_function = values.reshape(*local.shape[:2], -1, 2)
        return np.einsum("eqfc,efm->eqcm", by_function, vectors[self.edges.dofs[elements]], optimize=True)

    def interpolate(self, covariant: Array, third: Array) -> Array:
        """Return the vectors that have those components, and (elements, nodes, columns) of w, on each `lattice`."""
        vectors = np.zeros((self.edge_size, third.shape[2]), dtype=complex)
        vectors[self.edges.dofs] = self._from_covariant @ covariant.reshape(len(covariant), -1, third.shape[2])
        return np.concatenate([vectors, self.domain.interpolate(third)])

    def quartered(self) -> tuple[Domain, Callable[["VectorSpace", Array], Array]]:
        """Return the domain of half the element size, and the map of columns of vectors onto its space."""
        mesh, parents, corners = quarter(self.domain.mesh)
        nodes = lattice(self.order)
        local, legs = np.c_[1 - nodes.sum(axis=1), nodes] @ corners, corners[:, 1:] - corners[:, :1]

        def transfer(fine: "VectorSpace", vectors: Array) -> Array:
            third = self.domain.values(parents[:, None], local) @ vectors[self.edge_size :]
            covariant = legs[:, None] @ self.covariant(vectors, parents, local)
            return fine.interpolate(covariant, third.reshape(*local.shape[:2], -1))

        return self.domain.on(mesh), transfer

    def copying(self, source: "VectorSpace", elements: Array, originals: Array) -> tuple[Sparse, Array]:
        """Return what `Domain.copying` does. A mirror image has the same covariant components."""
        first = np.unique(self.edges.dofs[elements], return_index=True)[1]
        taken = source.edges.dofs[originals].ravel()[first]
        of_edges = sparse.csr_array(
            (np.ones(len(first)), taken, np.arange(len(first) + 1)), shape=(self.edge_size, source.edge_size)
        )
        of_nodes, setters = self.domain.copying(source.domain, elements, originals)
        return sparse.block_diag([of_edges, of_nodes], format="csr"), np.r_[first // self.edges.dofs.shape[1], setters]

    @cached_property
    def _from_covariant(self) -> Array:
        return np.linalg.pinv(self.edges.values.transpose(0, 2, 1).reshape(-1, self.edges.dofs.shape[1]))

    @cached_property
    def _on_axis(self) -> Array:
        """(elements, 3): which vertices lie on an axis of revolution."""
        points = self.domain.mesh.points
        on_axis = self.domain.scene.is_revolved & (np.abs(points.real) <= ROUNDING * np.abs(points).max())
        return on_axis[self.domain.mesh.triangles]

    def _rows(self, elements: Array, local: Array, regular: bool, with_curl: bool) -> Rows:
        meshed, elements = elements >= 0, elements.clip(0)
        local = local * (1 - 3 * _INWARDS) + _INWARDS
        metric = self.metric(elements, local)
        in_plane, gradient, curl, third = self._functions(elements, local, metric)
        g_per_n = -in_plane
        if regular and with_curl and (near := self._on_axis[elements].any(axis=1)).any():
            weights = np.c_[1 - local[near].sum(axis=1), local[near]] * self._on_axis[elements[near]]
            foot = (weights / weights.sum(axis=1, keepdims=True))[:, 1:]
            on_axis = self._functions(
                elements[near],
                foot,
                Metric(
                    metric.pos[near], metric.jacobian.take(np.flatnonzero(near)), metric.winding[near], metric.h[near]
                ),
            )
            g_per_n[near] += on_axis[0]
            gradient[near] -= on_axis[1]
        unit, count = 1j / metric.h[:, None], in_plane.shape[2]
        data = np.zeros((3 if with_curl else 1, len(elements), 3, self.dofs.shape[1]), dtype=complex)
        data[0, :, :2, :count], data[0, :, 2, count:] = in_plane, unit * third
        if with_curl:
            data[1, :, 0, count:], data[1, :, 1, count:] = unit * gradient[:, 1], -unit * gradient[:, 0]
            data[1, :, 2, :count] = curl
            data[2, :, 0, :count], data[2, :, 1, :count] = unit * g_per_n[:, 1], -unit * g_per_n[:, 0]
        data[:, ~meshed] = 0
        columns = np.repeat(self.dofs[elements], 3, axis=0)
        matrices = [_matrix(each.reshape(columns.shape), columns, self.size) for each in data]
        return Rows(*matrices, *(3 - len(data)) * [sparse.csr_array(matrices[0].shape)])

    def _functions(self, elements: Array, local: Array, metric: Metric) -> tuple[Array, Array, Array, Array]:
        """Return the edge functions (n, 2, f), the nodal ones' gradients, the former's curls, and the latter."""
        values, by_a, by_b = lagrange(self.order, local)
        nodal = np.stack([values, by_a, by_b], axis=1) @ self.nodal[elements]
        to_space = np.swapaxes(metric.jacobian.inverse, -1, -2)
        covariant = np.tensordot(values, self.edges.values, 1).transpose(0, 2, 1)
        curl = values @ self.edges.curls * (metric.winding / metric.jacobian.determinant)[:, None]
        return to_space @ covariant, to_space @ nodal[:, 1:], curl, nodal[:, 0]


def _matrix(data: Array, columns: Array, size: int) -> Sparse:
    used = np.abs(data) > _FILL_IN * np.abs(data).max(axis=1, keepdims=True, initial=0)
    return sparse.csr_array((data[used], columns[used], np.r_[0, np.cumsum(used.sum(axis=1))]), shape=(len(data), size))
