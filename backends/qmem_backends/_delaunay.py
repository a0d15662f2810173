"""The constrained Delaunay triangulation of a polygon with holes.

Which side of a line a point lies on is decided exactly, so the triangulation is valid however thin the polygon is.
Points are complex numbers.
"""

from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

Edge: TypeAlias = tuple[int, int]


def turn(a: complex, b: complex, c: complex) -> float:
    """Return a number that is positive if a, b, c turn anticlockwise, negative if clockwise, and 0 on a line."""
    u, v = b - a, c - a
    left, right = u.real * v.imag, u.imag * v.real
    if abs(left - right) >= 1e-15 * (abs(left) + abs(right)):
        return left - right
    ax, ay, bx, by, cx, cy = map(Fraction, (a.real, a.imag, b.real, b.imag, c.real, c.imag))
    exact = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
    return (exact > 0) - (exact < 0)


def in_circle(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Return whether d lies in the circle through the anticlockwise a, b, c, by more than rounding can explain."""
    a, b, c = a - d, b - d, c - d
    ra, rb, rc = abs(a), abs(b), abs(c)
    det = ra * ra * (b.conjugate() * c).imag + rb * rb * (c.conjugate() * a).imag + rc * rc * (a.conjugate() * b).imag
    return det > 1e-14 * ra * rb * rc * (ra + rb + rc)


class Triangulation:
    """Anticlockwise triangles that fill the area to the left of the given segments.

    Attributes:
        points: The given points, then any that are added.
        apex: For each directed edge, the third vertex of the triangle on its left.
        walls: The segments.
    """

    def __init__(self, points: list[complex], segments: list[Edge]) -> None:
        count = len(points)
        reach = 16 * max(abs(point - points[0]) for point in points)
        self.points = points + [points[0] + reach * corner for corner in (-1 - 1j, 1 - 1j, 1j)]
        self.apex: dict[Edge, int] = {}
        self.walls: set[Edge] = set()
        self._next: dict[int, int] = {}  # one neighbour of each vertex
        self.add(count, count + 1, count + 2)

        # Every 2ⁿth point first, for falling n: few flips, and in a loop's own order a near point to search from.
        self._insert(0, count)
        for vertex in sorted(range(1, count), key=lambda i: -(i & -i)):
            self._insert(vertex, vertex & (vertex - 1))
        for segment in segments:
            self._recover(*segment)
            self.walls.add(segment)
        self._keep_inside(segments, count)
        self.make_delaunay(self.apex)

    def triangles(self) -> list[tuple[int, int, int]]:
        """Return each triangle once."""
        return [(a, b, c) for (a, b), c in self.apex.items() if a < b and a < c]

    def add(self, a: int, b: int, c: int) -> None:
        """Add a triangle, in place of any that has one of its directed edges."""
        self.apex[a, b], self.apex[b, c], self.apex[c, a] = c, a, b
        self._next[a], self._next[b], self._next[c] = b, c, a

    def make_delaunay(self, edges: Iterable[Edge]) -> None:
        """Flip these edges, and those that the flips affect, until no circumcircle holds a neighbour's vertex."""
        apex, z, stack = self.apex, self.points, list(edges)
        while stack:
            a, b = stack.pop()
            c, d = apex.get((a, b)), apex.get((b, a))
            if c is not None and d is not None and in_circle(z[a], z[b], z[c], z[d]) and self._flip(a, b):
                stack += (a, d), (d, b), (b, c), (c, a)

    def _flip(self, a: int, b: int) -> bool:
        """Swap an edge for the other diagonal of its two triangles, if they are convex together."""
        c, d, z = self.apex[a, b], self.apex[b, a], self.points
        if turn(z[a], z[d], z[c]) <= 0 or turn(z[b], z[c], z[d]) <= 0:
            return False
        del self.apex[a, b], self.apex[b, a]
        self.add(a, d, c)
        self.add(b, c, d)
        return True

    def _insert(self, vertex: int, near: int) -> None:
        a, b, c = self._locate(self.points[vertex], near)
        z, rim = self.points, [(a, b), (b, c), (c, a)]
        touched = [(a, b) for a, b in rim if turn(z[a], z[b], z[vertex]) == 0]
        if len(touched) > 1:
            raise ValueError(f"Two points of a face coincide at {self._place(vertex)}.")
        for a, b in touched:
            d = self.apex.pop((b, a))
            del self.apex[a, b]
            rim.remove((a, b))
            rim += (a, d), (d, b)
        for a, b in rim:
            self.add(a, b, vertex)
        self.make_delaunay(rim)

    def _locate(self, point: complex, near: int) -> tuple[int, int, int]:
        """Return the triangle that holds a point, by walking towards it from a vertex."""
        z, a, b = self.points, near, self._next[near]
        for _ in range(len(self.apex)):
            c = self.apex[a, b]
            for start, end in (b, c), (c, a), (a, b):
                if turn(z[start], z[end], point) < 0:
                    a, b = end, start
                    break
            else:
                return a, b, c
        # Among points that are on one circle to rounding, the walk can go round for ever.
        return next(t for t in self.triangles() if all(turn(z[t[i - 1]], z[t[i]], point) >= 0 for i in range(3)))

    def _recover(self, a: int, b: int) -> None:
        """Flip the edges that cross a segment until it is an edge (Sloan's method)."""
        z = self.points
        crossing = deque(self._crossing(a, b))
        while crossing:
            u, v = crossing.popleft()
            c, d = self.apex[u, v], self.apex[v, u]
            if not self._flip(u, v):
                crossing.append((u, v))
            elif turn(z[a], z[b], z[c]) * turn(z[a], z[b], z[d]) < 0:
                crossing.append((c, d))

    def _crossing(self, a: int, b: int) -> list[Edge]:
        if (a, b) in self.apex:
            return []
        z, right = self.points, self._next[a]
        while not turn(z[a], z[b], z[right]) <= 0 < turn(z[a], z[b], z[self.apex[a, right]]):
            right = self.apex[a, right]
        left, edges = self.apex[a, right], []
        while right != b:
            if turn(z[a], z[b], z[right]) == 0 or (left, right) in self.walls or (right, left) in self.walls:
                raise ValueError(f"The loops of a face cross between {self._place(a)} and {self._place(b)}.")
            edges.append((left, right))
            beyond = self.apex[left, right]
            left, right = (beyond, right) if turn(z[a], z[b], z[beyond]) > 0 else (left, beyond)
        return edges

    def _keep_inside(self, segments: list[Edge], count: int) -> None:
        inside: dict[Edge, int] = {}
        stack = list(segments)
        while stack:
            a, b = stack.pop()
            if (a, b) in inside:
                continue
            c = self.apex[a, b]
            if c >= count:
                raise ValueError("The outline of a face must run anticlockwise, and its holes clockwise inside it.")
            inside[a, b], inside[b, c], inside[c, a] = c, a, b
            stack += [(v, u) for u, v in ((a, b), (b, c), (c, a)) if (u, v) not in self.walls]
        self.apex = inside
        del self.points[count:]

    def _place(self, vertex: int) -> str:
        return f"({self.points[vertex].real:.9g}, {self.points[vertex].imag:.9g})"
