"""From a layout to a mesh."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from qmem._arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Face:
    """A connected piece of one region.

    Attributes:
        loops: Closed chains of indices into `Layout.points`, the first point not repeated. The outline comes first,
            anticlockwise, then the holes, clockwise. Loops may touch each other at a point, but never cross.
        region: The tag that the face's triangles get.
        size: The edge length to aim for, away from shorter segments of the loops.
    """

    loops: tuple[Array, ...]
    region: int
    size: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """Faces that do not overlap, with their outlines already cut into the segments that the mesh must have.

    Neighbouring faces share their points, and the two sides of a periodic cell are cut alike, so a mesher that keeps
    every segment whole gives a conforming mesh with matched sides.

    Attributes:
        points: (n, 2) coordinates.
        faces: What to fill. An area that no face covers, such as a conductor, stays empty.
        curved_edges: (c, 2) indices of the ends of those segments that stand for a curve.
        curves: (c, m, 2) points on each of these curves, at equal steps of its parameter, from its first end to its
            second. The curve is the polynomial through them.
    """

    points: Array
    faces: tuple[Face, ...]
    curved_edges: Array
    curves: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Mesh:
    """A conforming triangulation.

    Attributes:
        points: (n, 2) coordinates. Each belongs to a triangle.
        triangles: (m, 3) indices into `points`, in either winding.
        regions: (m,) tags.
        curved_edges: (c, 2) indices of the ends of the edges that stand for a curve.
        curves: (c, m, 2) points on these curves, as in `Layout`.
    """

    points: Array
    triangles: Array
    regions: Array
    curved_edges: Array
    curves: Array


@runtime_checkable
class Mesher(Protocol):
    """Fills faces with triangles."""

    def mesh(self, layout: Layout) -> Mesh:
        """Return a mesh of the faces in which each segment of each loop is one edge.

        The mesh's points begin with the layout's, in their order, and it keeps the layout's curves. New points lie
        strictly inside faces. Edges grow gradually from the length of the nearby segments to the face's `size`.

        If this raises, the engine tries again with a finer layout, a few times.
        """
        ...
