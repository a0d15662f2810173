"""The meshes on which assemblers are checked."""

from dataclasses import replace

import numpy as np

from qmem.protocols import Mesh


def uneven_square(scale: tuple[float, float] = (1, 1)) -> Mesh:
    """Return a unit square of uneven triangles, numbered to mix windings and edge directions, and then scaled."""
    points = [(1, 0.45), (0, 0), (0.55, 1), (1, 0), (0.45, 0.55), (0, 1), (0.6, 0), (1, 1), (0, 0.4)]
    triangles = [(1, 4, 6), (0, 3, 6), (0, 4, 6), (0, 4, 7), (2, 4, 7), (2, 5, 8), (2, 4, 8), (1, 4, 8)]
    return Mesh(
        points=np.array(points) * scale,
        triangles=np.array(triangles),
        regions=np.array([0, 0, 5, 5, 2, 0, 2, 5]),
        curved_edges=np.empty((0, 2), dtype=int),
        curves=np.empty((0, 5, 2)),
    )


def square_with_mixed_sides() -> Mesh:
    """Return that square, renumbered so that each of a triangle's three sides somewhere meets each of the other two.

    In `uneven_square` only like sides meet, so that a basis in which one side is flipped is still continuous there.
    """
    mesh = uneven_square()
    numbers = np.array([8, 5, 1, 0, 4, 7, 2, 6, 3])
    return replace(mesh, points=mesh.points[np.argsort(numbers)], triangles=np.sort(numbers[mesh.triangles]))
