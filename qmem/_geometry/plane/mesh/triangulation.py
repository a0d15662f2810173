"""A mesh of curved triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross, xy
from qmem.protocols import Mesh

SIDES = np.array([(0, 1), (1, 2), (0, 2)])  # a triangle's edges, each from its lower vertex to its higher
VERTICES = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
CENTRE = np.array([1 / 3, 1 / 3])


def lattice(degree: int) -> Array:
    """Return the local coordinates of equally spaced nodes, which fix a polynomial of this degree."""
    return np.array([(a, b) for a in range(degree + 1) for b in range(degree + 1 - a)]) / degree


@dataclass(frozen=True, eq=False)
class Triangulation:
    """`qmem.protocols.Mesh` with complex points, and with each triangle's and edge's vertices in rising order.

    An edge's bulge, its departure from its chord, is carried into the triangle as λᵢλⱼ·D(λⱼ − λᵢ), with barycentric
    λ and a polynomial D. That leaves the other edges alone and keeps the elements' order of convergence.
    In a thin triangle D's argument is the position along the edge instead, so that both long sides bend as one.
    """

    points: Array
    triangles: Array
    regions: Array
    curved_edges: Array
    curves: Array

    @classmethod
    def ordered(cls, points: Array, triangles: Array, regions: Array, edges: Array, curves: Array) -> "Triangulation":
        """Return the triangulation of arrays in any vertex order, where a curve may be listed twice."""
        curves = np.where((edges[:, 0] > edges[:, 1])[:, None], curves[:, ::-1], curves)
        edges, first = np.unique(np.sort(edges, axis=1).astype(np.int64), axis=0, return_index=True)
        return cls(points, np.sort(triangles, axis=1).astype(np.int64), regions.astype(np.int64), edges, curves[first])

    @classmethod
    def of(cls, mesh: Mesh) -> "Triangulation":
        return cls.ordered(
            mesh.points @ (1, 1j), mesh.triangles, mesh.regions, mesh.curved_edges, mesh.curves @ (1, 1j)
        )

    def plain(self) -> Mesh:
        return Mesh(
            points=xy(self.points),
            triangles=self.triangles.copy(),
            regions=self.regions.copy(),
            curved_edges=self.curved_edges.copy(),
            curves=xy(self.curves),
        )

    def __len__(self) -> int:
        return len(self.triangles)

    @cached_property
    def _topology(self) -> tuple[Array, Array, Array]:
        keys = self.triangles[:, SIDES] @ (len(self.points), 1)
        keys, inverse = np.unique(keys.ravel(), return_inverse=True)
        slots = np.full((len(keys), 2), -1)
        order = np.argsort(inverse, kind="stable")
        slots[inverse[order], np.r_[0, np.diff(inverse[order]) == 0]] = order
        return keys, inverse.reshape(-1, 3), slots

    @cached_property
    def edges(self) -> Array:
        """(e, 2) vertices."""
        return np.stack(np.divmod(self._topology[0], len(self.points)), axis=1)

    @property
    def triangle_edges(self) -> Array:
        """(m, 3) edges, in the order of SIDES."""
        return self._topology[1]

    @property
    def edge_slots(self) -> Array:
        """(e, 2): 3·triangle + side for each edge's two triangles, the second −1 on the boundary."""
        return self._topology[2]

    @cached_property
    def boundary(self) -> Array:
        return np.flatnonzero(self.edge_slots[:, 1] < 0)

    @cached_property
    def centres(self) -> Array:
        return self.position(np.arange(len(self)), CENTRE)

    @cached_property
    def is_curved(self) -> Array:
        return self._curve_of[self.triangle_edges].max(axis=1) >= 0

    @cached_property
    def _curve_of(self) -> Array:
        curve = np.full(len(self.edges), -1)
        keys = self.curved_edges @ (len(self.points), 1)
        curve[np.searchsorted(self._topology[0], keys)] = np.arange(len(keys))
        return curve

    @cached_property
    def _bulges(self) -> Array:
        """(degree + 1, curves) coefficients of D."""
        s = np.linspace(-1, 1, self.curves.shape[1])[1:-1]
        start, end = self.curves[:, :1], self.curves[:, -1:]
        bulge = (self.curves[:, 1:-1] - start - (end - start) * (1 + s) / 2) * 4 / (1 - s**2)
        return np.linalg.solve(np.vander(s, increasing=True), bulge.T)

    @cached_property
    def _leans(self) -> Array:
        """(m, 3): where along each side of a thin triangle its third vertex lies, from −1 to 1. Otherwise 0."""
        pos = self.points[self.triangles]
        start, end = pos[:, SIDES[:, 0]], pos[:, SIDES[:, 1]]
        apex = (pos[:, 3 - SIDES.sum(axis=1)] - start) / (end - start)
        return (2 * apex.real - 1).clip(-1, 1) * (2 - 10 * np.abs(apex.imag)).clip(0, 1)

    def position(self, elements: Array, local: Array) -> Array:
        return self.chart(elements, local)[0]

    def chart(self, elements: Array, local: Array) -> tuple[Array, Array, Array]:
        """Return pos and its derivatives by the two local coordinates. `elements` broadcasts with `local[..., 0]`."""
        elements, a, b = np.broadcast_arrays(elements, local[..., 0], local[..., 1])
        origin, da, db = self.legs(elements)
        pos = origin + a * da + b * db
        for side, (i, j) in enumerate(SIDES):
            curve = self._curve_of[self.triangle_edges[elements, side]]
            on = curve >= 0
            if not on.any():
                continue
            weights = (1 - a[on] - b[on], a[on], b[on])
            lean = self._leans[elements[on], side]
            s = weights[j] - weights[i] + lean * weights[3 - i - j]
            value, slope = np.zeros((2, len(s)), dtype=complex)
            for coefficient in self._bulges[::-1]:
                slope, value = slope * s + value, value * s + coefficient[curve[on]]
            both = weights[i] * weights[j]
            partial = np.zeros((3, len(s)), dtype=complex)
            partial[i], partial[j] = weights[j] * value - both * slope, weights[i] * value + both * slope
            partial[3 - i - j] = both * slope * lean
            pos[on] += both * value
            da[on] += partial[1] - partial[0]
            db[on] += partial[2] - partial[0]
        return pos, da, db

    def legs(self, elements: Array) -> tuple[Array, Array, Array]:
        """Return the first vertex of each straight triangle, and the steps from it to the other two."""
        corners = self.points[self.triangles[elements]]
        return corners[..., 0], corners[..., 1] - corners[..., 0], corners[..., 2] - corners[..., 0]

    def bending(self, elements: Array, local: Array) -> tuple[Array, Array, Array]:
        """Return pos, and the inverse (..., 2, 2) and determinant of the Jacobian from straight triangle to curved."""
        pos, da, db = self.chart(elements, local)
        _, ea, eb = self.legs(elements)
        area = cross(da, db)
        columns = (ea * db.imag - eb * da.imag) / area, (eb * da.real - ea * db.real) / area
        return pos, np.stack([xy(column) for column in columns], axis=-1), area / cross(ea, eb)

    def along(self, slots: Array, t: Array) -> tuple[Array, Array]:
        """Return elements (n, 1) and local coordinates (n, len(t), 2) of points on edges, given as `edge_slots`."""
        ends = VERTICES[SIDES[slots % 3]]
        return slots[:, None] // 3, ends[:, None, 0] + t[:, None] * (ends[:, None, 1] - ends[:, None, 0])

    def normals(self, slots: Array, t: Array) -> Array:
        """Return the normals at those points that leave the triangle, as long as dz/dt."""
        _, da, db = self.chart(*self.along(slots, t))
        ends = VERTICES[SIDES[slots % 3]]
        step = ends[:, 1] - ends[:, 0]
        sense = np.sign(cross(*self.legs(slots // 3)[1:])) * np.where(slots % 3 == 2, -1, 1)
        return -1j * sense[:, None] * (da * step[:, :1] + db * step[:, 1:])

    def folded(self, among: Array | None = None) -> Array:
        """Return the triangles that their curved edges turn inside out, or nearly."""
        elements = np.flatnonzero(self.is_curved) if among is None else among[self.is_curved[among]]
        # The Jacobian vanishes at the tip of a cusp, so less is asked of it near the rim.
        local = CENTRE + np.array([0.85, 0.98])[:, None, None] * (lattice(6) - CENTRE)
        _, da, db = self.chart(elements[:, None, None], local)
        inner, rim = np.moveaxis(cross(da, db) / cross(*self.legs(elements)[1:])[:, None, None], 1, 0)
        return elements[(inner.min(axis=1) < 0.03 * np.abs(inner).max(axis=1)) | (rim.min(axis=1) <= 0)]

    def diameters(self, elements: Array) -> Array:
        _, ea, eb = self.legs(elements)
        return np.abs([ea, eb, ea - eb]).max(axis=0)
