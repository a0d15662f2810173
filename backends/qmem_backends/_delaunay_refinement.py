"""Adds points inside a triangulation until its triangles are small and round enough, and never splits a wall.

This is Delaunay refinement with off-centres: a poor triangle gets a point on the bisector of its shortest edge. A
point that would make a flat triangle with a wall is left out, so a thin strip or a cusp keeps its long triangles.
"""

import heapq
from math import sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qmem_backends._delaunay import Edge, Triangulation, in_circle

Array: TypeAlias = NDArray[Any]

GRADING = 0.6  # growth of the edge length per unit of distance
_RADIUS_TO_SIZE = 0.75  # an equilateral triangle has 0.58
_RADIUS_TO_EDGE = 1.4  # a smallest angle of 21 degrees
_WALL_COSINE = -0.4  # a new point sees a wall under 114 degrees at most


def refine(mesh: Triangulation, size: float) -> None:
    """Add points until edges grow gradually from the walls' lengths to `size`.

    A new point is farther from the others than the shortest edge, or than half the smallest size, so this ends.
    """
    z, apex = mesh.points, mesh.apex
    sizes = [size] * len(z)
    for a, b in mesh.walls:
        length = abs(z[a] - z[b])
        sizes[a], sizes[b] = min(sizes[a], length), min(sizes[b], length)
    queue: list[tuple[float, int, int, int, float, float]] = []

    def enqueue_if_poor(a: int, b: int, c: int) -> None:
        ab, bc, ca = abs(z[a] - z[b]), abs(z[b] - z[c]), abs(z[c] - z[a])
        shortest, a, b, c = min((ab, a, b, c), (bc, b, c, a), (ca, c, a, b))
        twice_area = ((z[b] - z[a]).conjugate() * (z[c] - z[a])).imag
        if twice_area > 0:
            radius = ab * bc * ca / (2 * twice_area)
            wanted = min(size, min(sizes[a], sizes[b], sizes[c]) + GRADING * radius)
            if radius > _RADIUS_TO_SIZE * wanted or radius > _RADIUS_TO_EDGE * shortest:
                heapq.heappush(queue, (shortest, a, b, c, radius, wanted))

    for triangle in mesh.triangles():
        enqueue_if_poor(*triangle)
    while queue:
        shortest, a, b, c, radius, wanted = heapq.heappop(queue)
        if apex.get((a, b)) != c:
            continue
        to_centre = sqrt(max(radius**2 - shortest**2 / 4, 0))
        leg = min(wanted, (1 + GRADING) * max(shortest, (sizes[a] + sizes[b]) / 2), 2 * shortest)
        height = max(sqrt(max(leg**2 - shortest**2 / 4, 0)), 0.87 * wanted if leg == wanted else shortest)
        for rise in (height, to_centre) if height < to_centre else (to_centre,):
            point = z[a] + (z[b] - z[a]) * complex(0.5, rise / shortest)
            rim = _clear_for(mesh, point, a, b, c)
            if rim:
                z.append(point)
                sizes.append(min(size, *(sizes[u] + GRADING * abs(z[u] - point) for u, _ in rim)))
                for u, v in rim:
                    mesh.add(u, v, len(z) - 1)
                    enqueue_if_poor(u, v, len(z) - 1)
                break


def _clear_for(mesh: Triangulation, point: complex, a: int, b: int, c: int) -> list[Edge]:
    """Remove a, b, c and its neighbours whose circumcircles hold a point, and return the rim of the hole.

    If the point is beyond a wall or too close to one, remove nothing and return no rim.
    """
    z, apex = mesh.points, mesh.apex
    stack, vertices = [(a, b), (b, c), (c, a)], {a, b, c}
    rim, inner = [], []
    while stack:
        u, v = stack.pop()
        w = apex.get((v, u))
        if w is not None and w not in vertices and in_circle(z[v], z[u], z[w], point):
            vertices.add(w)
            inner.append((u, v))
            stack += (u, w), (w, v)
            continue
        angle = (z[u] - point).conjugate() * (z[v] - point)
        if angle.imag <= 1e-12 * abs(angle) or (w is None and angle.real < _WALL_COSINE * abs(angle)):
            return []
        rim.append((u, v))
    for u, v in inner:
        del apex[u, v], apex[v, u]
    return rim


def smooth(points: Array, triangles: Array, fixed: int) -> Array:
    """Return complex points moved towards the mean of their neighbours where that does no harm, bar the first few."""
    own, neighbour = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    degree = np.bincount(own)
    for _ in range(3):
        pull = points[neighbour] - points[own]
        step = 0.8 * (np.bincount(own, pull.real) + 1j * np.bincount(own, pull.imag)) / degree
        step[:fixed] = 0
        floor = np.minimum(roundness(points, triangles), 0.75)
        while (harmed := triangles[roundness(points + step, triangles) < floor]).size and step[harmed].any():
            step[harmed] = 0
        points = points + step
    return points


def roundness(points: Array, triangles: Array) -> Array:
    """Return 1 for an equilateral triangle, 0 for a flat one, and less for one that is clockwise."""
    a, b, c = points[triangles].T
    return 2 * sqrt(3) * ((b - a).conj() * (c - a)).imag / (abs(b - a) ** 2 + abs(c - b) ** 2 + abs(a - c) ** 2)
