"""A mesh of curved triangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross, xy
from qmem._triangle import CENTRE, SIDES, VERTICES, lattice
from qmem.protocols import Mesh

# A triangle is wholly thin up to a height of 1/_THIN_ASPECT of a side, and not thin at all from twice that.
_THIN_ASPECT = 10

# The test for folded triangles. The Jacobian vanishes at the tip of a cusp, so near the rim it need only be positive.
_FOLD_LATTICE = 6  # the degree of the lattice on which the Jacobian is sampled
_FOLD_SCALES = (0.85, 0.98)  # that lattice is shrunk about the centre by these factors, for the inside and the rim
_LEAST_JACOBIAN = 0.03  # inside, a Jacobian that falls below this share of its greatest value counts as a fold


def departure_from_chord(curves: Array) -> Array:
    """Return how far the (curves, samples) points, at equal steps of the parameter, lie from those of the chords."""
    t = np.linspace(0, 1, curves.shape[1])
    return curves - curves[:, :1] - t * (curves[:, -1:] - curves[:, :1])


class _Topology(NamedTuple):
    keys: Array
    triangle_edges: Array
    edge_slots: Array


@dataclass(frozen=True, eq=False)
class Triangulation:
    """`qmem.protocols.Mesh` with complex points, and with each triangle's and edge's vertices in rising order.

    An edge's bulge, its departure from its chord, is carried into the triangle as λᵢλⱼ·D(λⱼ − λᵢ), with barycentric
    λ and a polynomial D. That leaves the other edges alone and keeps the elements' order of convergence.
    In a thin triangle D's argument is the position along the edge instead, so that both long sides bend as one.

    Attributes:
        points: (n,) vertices.
        triangles, regions: (m, 3) indices into the points, and (m,) tags.
        curved_edges, curves: (c, 2) indices of the ends of the curved edges, and (c, samples) points along each.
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
    def _topology(self) -> _Topology:
        keys, slot_edges = np.unique(self._keys(self.triangles[:, SIDES]).ravel(), return_inverse=True)
        by_edge = np.argsort(slot_edges, kind="stable")
        is_second = np.r_[False, np.diff(slot_edges[by_edge]) == 0]
        slots = np.full((len(keys), 2), -1)
        slots[slot_edges[by_edge], np.where(is_second, 1, 0)] = by_edge
        return _Topology(keys, slot_edges.reshape(-1, 3), slots)

    def _keys(self, pairs: Array) -> Array:
        """Return one integer for each rising pair of vertices, by which the edges are sorted."""
        return pairs @ (len(self.points), 1)

    def edges_between(self, pairs: Array) -> Array:
        """Return the index of the edge that joins each rising pair of vertices."""
        return np.searchsorted(self._topology.keys, self._keys(pairs))

    @cached_property
    def edges(self) -> Array:
        """The (e, 2) vertices of the edges."""
        return np.stack(np.divmod(self._topology.keys, len(self.points)), axis=1)

    @property
    def triangle_edges(self) -> Array:
        """The (m, 3) edges of the triangles, in the order of SIDES."""
        return self._topology.triangle_edges

    @property
    def edge_slots(self) -> Array:
        """The (e, 2) slots, 3·triangle + side, of each edge in its two triangles. On the boundary the second is −1."""
        return self._topology.edge_slots

    @property
    def edge_triangles(self) -> Array:
        """The (e, 2) triangles on the two sides of each edge. On the boundary both are the same."""
        triangles = self.edge_slots // 3
        triangles[self.boundary, 1] = triangles[self.boundary, 0]
        return triangles

    @property
    def edge_steps(self) -> Array:
        """The step along each edge's chord, from its lower vertex to its higher."""
        return np.diff(self.points[self.edges])[:, 0]

    @property
    def is_wall(self) -> Array:
        """Whether each edge bounds a region: it lies on the boundary, or on an interface."""
        sides = self.regions[self.edge_triangles]
        return (self.edge_slots[:, 1] < 0) | (sides[:, 0] != sides[:, 1])

    @cached_property
    def boundary(self) -> Array:
        """The indices of the edges that have only one triangle."""
        return np.flatnonzero(self.edge_slots[:, 1] < 0)

    @cached_property
    def centres(self) -> Array:
        return self.position(np.arange(len(self)), CENTRE)

    @cached_property
    def is_curved(self) -> Array:
        """Whether each triangle has a curved edge."""
        return self._curve_of[self.triangle_edges].max(axis=1) >= 0

    @cached_property
    def _curve_of(self) -> Array:
        """Each edge's index in `curves`, or −1."""
        curve = np.full(len(self.edges), -1)
        curve[self.edges_between(self.curved_edges)] = np.arange(len(self.curved_edges))
        return curve

    @cached_property
    def _bulges(self) -> Array:
        """The (degree + 1, curves) coefficients of D. Along an edge, s runs from −1 to 1, and λᵢλⱼ = (1 − s²)/4."""
        s = np.linspace(-1, 1, self.curves.shape[1])[1:-1]
        start, end = self.curves[:, :1], self.curves[:, -1:]
        bulge = self.curves[:, 1:-1] - start - (end - start) * (1 + s) / 2
        return np.linalg.solve(np.vander(s, increasing=True), (bulge * 4 / (1 - s**2)).T)

    @cached_property
    def _leans(self) -> Array:
        """(m, 3): where along each side of a thin triangle its third vertex lies, from −1 to 1. Otherwise 0."""
        pos = self.points[self.triangles]
        start, end = pos[:, SIDES[:, 0]], pos[:, SIDES[:, 1]]
        apex = (pos[:, 3 - SIDES.sum(axis=1)] - start) / (end - start)
        thinness = (2 - _THIN_ASPECT * np.abs(apex.imag)).clip(0, 1)
        return (2 * apex.real - 1).clip(-1, 1) * thinness

    def position(self, elements: Array, local: Array) -> Array:
        return self.chart(elements, local)[0]

    def chart(self, elements: Array, local: Array) -> tuple[Array, Array, Array]:
        """Return the points at local coordinates (a, b), and their derivatives by a and by b.

        `elements` broadcasts with `local[..., 0]`. The barycentric coordinates are λ = (1 − a − b, a, b).
        """
        elements, a, b = np.broadcast_arrays(elements, local[..., 0], local[..., 1])
        origin, da, db = self.legs(elements)
        pos = origin + a * da + b * db
        for side in range(3):
            on = self._curve_of[self.triangle_edges[elements, side]] >= 0
            if on.any():
                bulge, gradient = self._bulge(elements[on], side, (1 - a[on] - b[on], a[on], b[on]))
                pos[on] += bulge
                da[on] += gradient[1] - gradient[0]
                db[on] += gradient[2] - gradient[0]
        return pos, da, db

    def _bulge(self, elements: Array, side: int, barycentric: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """Return a curved side's λᵢλⱼ·D(s), with s = λⱼ − λᵢ + lean·λ_apex, and its derivatives by the three λ."""
        i, j = SIDES[side]
        apex = 3 - i - j
        curves, lean = self._curve_of[self.triangle_edges[elements, side]], self._leans[elements, side]
        s = barycentric[j] - barycentric[i] + lean * barycentric[apex]
        value, slope = np.zeros((2, len(s)), dtype=complex)
        for coefficient in self._bulges[::-1]:  # Horner's rule for D and D′
            slope, value = slope * s + value, value * s + coefficient[curves]
        blend = barycentric[i] * barycentric[j]
        gradient = np.zeros((3, len(s)), dtype=complex)
        gradient[i] = barycentric[j] * value - blend * slope
        gradient[j] = barycentric[i] * value + blend * slope
        gradient[apex] = blend * slope * lean
        return blend * value, gradient

    def legs(self, elements: Array) -> tuple[Array, Array, Array]:
        """Return the first vertex of each straight triangle, and the steps from it to the other two."""
        corners = self.points[self.triangles[elements]]
        return corners[..., 0], corners[..., 1] - corners[..., 0], corners[..., 2] - corners[..., 0]

    def leg_areas(self, elements: Array) -> Array:
        """Return the signed area that each triangle's legs span, which is twice the straight triangle's."""
        _, leg_a, leg_b = self.legs(elements)
        return cross(leg_a, leg_b)

    def bending(self, elements: Array, local: Array) -> tuple[Array, Array, Array]:
        """Return the points, J⁻¹ as (..., 2, 2), and det J, for the map from the straight triangle to the curved."""
        pos, da, db = self.chart(elements, local)
        _, leg_a, leg_b = self.legs(elements)
        area = cross(da, db)
        by_x = (leg_a * db.imag - leg_b * da.imag) / area
        by_y = (leg_b * da.real - leg_a * db.real) / area
        return pos, np.stack([xy(by_x), xy(by_y)], axis=-1), area / cross(leg_a, leg_b)

    def along(self, slots: Array, t: Array) -> tuple[Array, Array]:
        """Return elements (n, 1) and local coordinates (n, len(t), 2) of points on edges, given as `edge_slots`."""
        ends = VERTICES[SIDES[slots % 3]]
        return slots[:, None] // 3, ends[:, None, 0] + t[:, None] * (ends[:, None, 1] - ends[:, None, 0])

    def normals(self, slots: Array, t: Array) -> Array:
        """Return the normals at those points that leave the triangle, each as long as d(pos)/dt."""
        _, da, db = self.chart(*self.along(slots, t))
        ends = VERTICES[SIDES[slots % 3]]
        step = ends[:, 1] - ends[:, 0]
        # Sides 0 and 1 run the way that the vertices wind, and side 2 against it.
        sense = np.sign(self.leg_areas(slots // 3)) * np.where(slots % 3 == 2, -1, 1)
        return -1j * sense[:, None] * (da * step[:, :1] + db * step[:, 1:])

    def folded(self, among: Array | None = None) -> Array:
        """Return the triangles that their curved edges turn inside out, or nearly."""
        elements = np.flatnonzero(self.is_curved) if among is None else among[self.is_curved[among]]
        local = CENTRE + np.array(_FOLD_SCALES)[:, None, None] * (lattice(_FOLD_LATTICE) - CENTRE)
        _, da, db = self.chart(elements[:, None, None], local)
        jacobian = cross(da, db) / self.leg_areas(elements)[:, None, None]
        inside, rim = jacobian[:, 0], jacobian[:, 1]
        nearly_folded = inside.min(axis=1) < _LEAST_JACOBIAN * np.abs(inside).max(axis=1)
        return elements[nearly_folded | (rim.min(axis=1) <= 0)]

    def diameters(self, elements: Array) -> Array:
        """Return the longest side of each straight triangle."""
        _, leg_a, leg_b = self.legs(elements)
        return np.abs([leg_a, leg_b, leg_a - leg_b]).max(axis=0)
