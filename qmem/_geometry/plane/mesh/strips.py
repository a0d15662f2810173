"""Elements in thin curved strips, such as a coating on a rod."""

import numpy as np

from qmem._geometry.plane.mesh.triangulation import Triangulation

_NEEDLE = 0.4  # a triangle's shortest edge, over its longest


def bend_diagonals(mesh: Triangulation) -> Triangulation:
    """Curve the edges that run along a strip from one wall to the other, so that they stay between the walls.

    With straight ones, an element could be no longer than about √(thickness·radius).
    """
    t = np.linspace(0, 1, mesh.curves.shape[1])
    lengths = np.abs(np.diff(mesh.points[mesh.edges]))[:, 0]
    owners = mesh.edge_slots // 3
    is_wall = (owners[:, 1] < 0) | (mesh.regions[owners[:, 0]] != mesh.regions[owners[:, 1]])
    short, *long = np.take_along_axis(mesh.triangle_edges, np.argsort(lengths[mesh.triangle_edges], axis=1), axis=1).T
    needle = (lengths[short] < _NEEDLE * lengths[long[1]]) & (is_wall[long[0]] != is_wall[long[1]])
    wall, inner = np.where(is_wall[long[0]], long, long[::-1])
    diagonals = np.flatnonzero(np.bincount(inner[needle], minlength=len(lengths)) == 2)
    diagonals = diagonals[mesh.is_curved[owners[diagonals]].any(axis=1)]
    if not len(diagonals):
        return mesh

    start, end = mesh.points[mesh.edges[diagonals]].T[:, :, None]
    bulges, gaps = [], []
    for triangles in owners[diagonals].T:
        slots = mesh.edge_slots[wall[triangles], 0]
        pos = mesh.position(*mesh.along(slots, t))
        pos = np.where(((pos[:, -1:] - pos[:, :1]) / (end - start)).real > 0, pos, pos[:, ::-1])
        bulges.append(pos - pos[:, :1] - t * (pos[:, -1:] - pos[:, :1]))
        gaps.append(lengths[short[triangles], None])
    # The wider of the two triangles takes up more of the difference between the walls.
    bulge = (bulges[0] * gaps[1] + bulges[1] * gaps[0]) / (gaps[0] + gaps[1])
    return Triangulation.ordered(
        mesh.points,
        mesh.triangles,
        mesh.regions,
        np.r_[mesh.curved_edges, mesh.edges[diagonals]],
        np.r_[mesh.curves, start + t * (end - start) + bulge],
    )
