"""Tetrahedra, which a mesher may offer beside its triangles. Structures in three dimensions need them."""

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from qmem._arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Body:
    """A solid in its own frame, and its place: its point p lies at `turn` @ p + `shift`.

    Attributes:
        kind: A "prism" is an outline in x and y, from z = 0 up to `lengths[0]`. A "revolved" is the part with x > 0 of
            an outline in x and z, turned about z. An "ellipsoid" has the semi-axes `lengths`. A "box" has the half
            sides `lengths[:3]`, and edges that are rounded to the radius `lengths[3]`.
        curve: A "chain" of lines and circular arcs has `points` of the shape (n, 3, 2): the start, the middle and the
            end of each. An "ellipse" has (3, 2): its centre and the ends of two semi-axes. A "spline" has (n, 2), which
            lie close together on a smooth closed curve. The last two kinds of body have no outline.
        bounds: (2, 3), the least and the greatest coordinates in space.
        size: The longest that an edge within it should be.
    """

    kind: Literal["prism", "revolved", "ellipsoid", "box"]
    lengths: tuple[float, ...] = ()
    curve: Literal["chain", "ellipse", "spline"] | None = None
    points: Array | None = None
    turn: Array
    shift: Array
    bounds: Array
    size: float = float("inf")


@dataclass(frozen=True, kw_only=True, eq=False)
class SolidLayout:
    """What to fill with tetrahedra. Lengths may be of any magnitude.

    Attributes:
        hull: The body to fill. Whatever lies outside it is left out.
        halves: The axes, from 0 to 2, along which only the positive half of the hull is filled.
        bodies: Their surfaces are faces of the mesh. A later one covers an earlier one.
        levels: The heights, rising, of planes that are faces of the mesh too.
        sizes: The `size` outside the bodies: below the first level, between each two, and above the last.
        spots: (n, 4): points, and the size wanted there.
        periods: (n, 3): translations that take one plane side of the hull onto another. Their triangles must match.
        per_radius: How many edges there should be along a radius of curvature.
        grading: About how much longer an edge may be, for each unit of distance from a shorter one.
        degree: That of the polynomials which curve the elements.
    """

    hull: Body
    halves: tuple[int, ...]
    bodies: tuple[Body, ...]
    levels: tuple[float, ...]
    sizes: tuple[float, ...]
    spots: Array
    periods: Array
    per_radius: float
    grading: float
    degree: int


@dataclass(frozen=True, kw_only=True, eq=False)
class SolidMesh:
    """Curved tetrahedra that meet in whole faces, edges and vertices.

    Attributes:
        points: (n, 3), the vertices.
        tetrahedra: (m, 4), the indices of each one's vertices p₀ to p₃, in any order.
        bodies: (m,), the index of the body that each lies in, or −1.
        nodes: (m, nodes, 3): where each has the local coordinates (i, j, k)/degree, for all i + j + k ≤ degree, with
            i changing slowest and k fastest. If it is straight, that is p₀ + Σ (i, j, k)·(p₁₂₃ − p₀)/degree.
    """

    points: Array
    tetrahedra: Array
    bodies: Array
    nodes: Array


@runtime_checkable
class SolidMesher(Protocol):
    """A `Mesher` that has this method too can mesh any `Problem3D`."""

    def mesh_solids(self, layout: SolidLayout) -> SolidMesh:
        """Return the mesh, or raise. It must return in a bounded time, and leave the interpreter running."""
        ...
