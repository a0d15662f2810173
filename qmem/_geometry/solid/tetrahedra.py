"""Curved tetrahedra, with the complex offsets of a PML."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array, groups
from qmem._backends.solid_basis import simplex_keys
from qmem._tetrahedron import FACES, NORMALS, VERTICES, barycentric, degree_of, lagrange, lattice

_SAME_POINT = 1e-7  # of the mesh's extent
_PATTERN_DIGITS = 12


class Pieces(NamedTuple):
    """New elements: their (m, 4) vertices, the element that each is cut from, and its (m, 4, 3) corners in that one."""

    vertices: Array
    parents: Array
    corners: Array

    @classmethod
    def whole(cls, vertices: Array) -> "Pieces":
        return cls(vertices, np.arange(len(vertices)), np.tile(VERTICES, (len(vertices), 1, 1)))


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """An element maps its local coordinates to `nodes` + `offsets`, each a polynomial that is given on a `lattice`.

    Attributes:
        points: (n, 3), which tell on which plane a vertex lies. In the PML they are moved by the offset's modulus.
        vertices: (m, 4).
        fills: (m,), each element's index in `Drawing.fills`.
        strata: (m,), the stratum of the bare stack in its place.
        nodes: (m, nodes, 3). Those of the PML lie on the hull.
        offsets: The same shape, complex, and 0 outside the PML.
    """

    points: Array
    vertices: Array
    fills: Array
    strata: Array
    nodes: Array
    offsets: Array

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def degree(self) -> int:
        return degree_of(self.nodes.shape[1])

    @cached_property
    def in_pml(self) -> Array:
        return np.asarray(self.offsets.any(axis=(1, 2)))

    @property
    def tolerance(self) -> float:
        """The distance within which two points are one."""
        return _SAME_POINT * float(np.ptp(self.nodes, axis=(0, 1)).max())

    @cached_property
    def corners(self) -> Array:
        """(m, 4, 3), where the vertices are."""
        return self.nodes[:, barycentric(lattice(self.degree)).argmax(axis=0)]

    @cached_property
    def partners(self) -> Array:
        """For each slot, which is 4·element + face, that of the same face in the neighbour, or −1."""
        keys = simplex_keys(self.vertices[:, FACES]).ravel()
        order, partners = np.argsort(keys, kind="stable"), np.full(len(keys), -1)
        first = np.flatnonzero(np.diff(keys[order]) == 0)
        partners[order[first]], partners[order[first + 1]] = order[first + 1], order[first]
        return partners

    def face_vertices(self, slots: Array) -> Array:
        return self.vertices[slots[:, None] // 4, FACES[slots % 4]]

    def position(self, elements: Array, local: Array) -> Array:
        """Return (e, q, 3) at (q, 3) local coordinates."""
        return lagrange(self.degree, local)[0] @ self.nodes[elements]

    def jacobian(self, elements: Array, local: Array, stretch: float = 1.0) -> Array:
        """Return ∂r̃ᵢ/∂aⱼ as (e, q, i, j), with Im of the offsets times `stretch`. It is real outside the PML."""
        nodes = self.nodes[elements]
        nodes = nodes - nodes[:, :1]
        if self.in_pml[elements].any():
            nodes = nodes + self.offsets[elements].real + 1j * stretch * self.offsets[elements].imag
        by_node = np.moveaxis(lagrange(self.degree, local)[1], 1, 0).reshape(nodes.shape[1], -1)
        slopes = np.swapaxes(nodes, 1, 2).reshape(-1, nodes.shape[1]) @ by_node
        return np.swapaxes(slopes.reshape(len(elements), 3, len(local), 3), 1, 2)

    def normals(self, slots: Array, local: Array) -> Array:
        """Return normals as long as dS/da·db, (slots, q, 3), at (4, q, 3) points of the faces, outside the PML."""
        found = np.zeros((len(slots), local.shape[1], 3))
        for rows in groups(slots % 4):
            face = slots[rows[0]] % 4
            cofactors, determinant = adjugate(self.jacobian(slots[rows] // 4, local[face]))
            found[rows] = np.sign(determinant)[..., None] * (NORMALS[face] @ cofactors)
        return found

    def masters(self, periods: Array) -> Array:
        return masters(self.points, periods, self.tolerance)

    def cut(self, points: Array, pieces: Pieces) -> "Tetrahedra":
        """Return the pieces, which keep the curved shape exactly."""
        shape = len(pieces.parents), *self.nodes.shape[1:]
        nodes, offsets, weights = np.empty(shape), np.zeros(shape, dtype=complex), barycentric(lattice(self.degree))
        for rows in groups(*pieces.corners.reshape(-1, 12).round(_PATTERN_DIGITS).T):
            matrix, parents = lagrange(self.degree, weights @ pieces.corners[rows[0]])[0], pieces.parents[rows]
            nodes[rows] = matrix @ self.nodes[parents]
            if self.in_pml[parents].any():
                offsets[rows] = matrix @ self.offsets[parents]
        own = pieces.parents
        return Tetrahedra(points, pieces.vertices, self.fills[own], self.strata[own], nodes, offsets)

    def take(self, elements: Array) -> "Tetrahedra":
        return replace(self, **{name: getattr(self, name)[elements] for name in _BY_ELEMENT})

    def joined(self, other: "Tetrahedra") -> "Tetrahedra":
        """Return both, where the other's points start with these."""
        return replace(other, **{name: np.r_[getattr(self, name), getattr(other, name)] for name in _BY_ELEMENT})

    def sorted(self, periods: Array) -> "Tetrahedra":
        """Return it with each element's vertices rising, and in the same order on a face as on its periodic image."""
        order = np.argsort(self.masters(periods), kind="stable")
        numbers = np.argsort(order)[self.vertices]
        turn = np.argsort(numbers, axis=1)
        return self.cut(self.points[order], Pieces(np.sort(numbers, axis=1), np.arange(len(self)), VERTICES[turn]))


_BY_ELEMENT = ("vertices", "fills", "strata", "nodes", "offsets")


def masters(points: Array, periods: Array, tolerance: float) -> Array:
    """Return a rank for each point, which orders the points of a side as it does their images on the opposite one.

    It follows the point's image on the cell's near sides. No two are equal, since an edge may span a whole period.
    """
    found, on_far_sides = near_images(points, periods, tolerance)
    return np.argsort(np.lexsort([*on_far_sides, found]))


def near_images(points: Array, periods: Array, tolerance: float) -> tuple[Array, list[Array]]:
    """Return each point's image on the cell's near sides, which for most is itself, and who crossed each period."""
    from scipy.spatial import KDTree

    found, on_far_sides, tree = np.arange(len(points)), [], KDTree(points)
    for period in periods:
        distances, images = tree.query(points[found] - period, distance_upper_bound=tolerance)
        found = np.where(np.isfinite(distances), images, found)
        on_far_sides.append(np.isfinite(distances))
    return found, on_far_sides


def adjugate(matrices: Array) -> tuple[Array, Array]:
    """Return det J·J⁻¹ and det J of (..., 3, 3) matrices."""
    a, b, c = np.moveaxis(matrices, -1, 0)
    rows = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=-2)
    return rows, np.sum(rows[..., 0, :] * a, axis=-1)
