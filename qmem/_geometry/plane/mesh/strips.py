"""Elements in thin curved strips, such as a coating on a rod."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.mesh.triangulation import Triangulation, departure_from_chord

_NEEDLE = 0.4  # a triangle may lie in a strip if its shortest edge is below this share of its longest


def bend_diagonals(mesh: Triangulation) -> Triangulation:
    """Curve the edges that run along a strip from one wall to the other, so that they stay between the walls.

    With straight ones, an element could be no longer than about √(thickness·radius).
    """
    lengths, is_wall = np.abs(mesh.edge_steps), mesh.is_wall
    by_length = np.argsort(lengths[mesh.triangle_edges], axis=1)
    shortest, middle, longest = np.take_along_axis(mesh.triangle_edges, by_length, axis=1).T
    # A needle has one long edge on a wall and the other inside the strip. A diagonal has a needle on each side.
    is_needle = (lengths[shortest] < _NEEDLE * lengths[longest]) & (is_wall[middle] != is_wall[longest])
    wall = np.where(is_wall[middle], middle, longest)
    inner = np.where(is_wall[middle], longest, middle)
    diagonals = np.flatnonzero(np.bincount(inner[is_needle], minlength=len(lengths)) == 2)
    diagonals = diagonals[mesh.is_curved[mesh.edge_triangles[diagonals]].any(axis=1)]
    if not len(diagonals):
        return mesh

    t = np.linspace(0, 1, mesh.curves.shape[1])
    start, end = mesh.points[mesh.edges[diagonals]].T[:, :, None]
    needles = mesh.edge_triangles[diagonals].T
    bulges = [_wall_bulge(mesh, wall[triangles], t, end - start) for triangles in needles]
    widths = lengths[shortest[needles], None]
    # The wider of the two needles takes up more of the difference between the walls.
    bulge = (bulges[0] * widths[1] + bulges[1] * widths[0]) / (widths[0] + widths[1])
    return Triangulation.ordered(
        mesh.points,
        mesh.triangles,
        mesh.regions,
        np.r_[mesh.curved_edges, mesh.edges[diagonals]],
        np.r_[mesh.curves, start + t * (end - start) + bulge],
    )


def _wall_bulge(mesh: Triangulation, walls: Array, t: Array, heading: Array) -> Array:
    """Return each wall edge's departure from its chord at the parameters, counted the way that its heading points."""
    pos = mesh.position(*mesh.along(mesh.edge_slots[walls, 0], t))
    runs_along = ((pos[:, -1:] - pos[:, :1]) / heading).real > 0
    return departure_from_chord(np.where(runs_along, pos, pos[:, ::-1]))
