"""Holding any mesher to the faces' sizes, and to a gentle growth of the elements away from an interface."""

import numpy as np

from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem.protocols import Layout

_EXCESS = 1.45  # the most that an edge may exceed its face's size
_LEAP = 2.0  # the most that an edge which leaves an interface may exceed the segments there


def limit_grading(mesh: Triangulation, layout: Layout) -> Triangulation:
    """Split the edges that are too long, or that leap from fine segments: a field like 1/r needs several elements."""
    allowed = np.zeros(mesh.regions.max() + 1)
    for face in layout.faces:
        allowed[face.region] = _EXCESS * face.size
    for _ in range(2):
        slots, lengths = mesh.edge_slots, np.abs(np.diff(mesh.points[mesh.edges]))[:, 0]
        segment = (slots[:, 1] < 0) | (mesh.regions[slots[:, 0] // 3] != mesh.regions[slots[:, 1] // 3])
        size = np.zeros(len(mesh.points))
        np.maximum.at(size, mesh.edges[segment].ravel(), np.repeat(lengths[segment], 2))
        steep = (lengths[:, None] > _LEAP * size[mesh.edges]) & (size[mesh.edges] > 0)
        edges = np.flatnonzero((steep.any(axis=1) | (lengths > allowed[mesh.regions[slots[:, 0] // 3]])) & ~segment)
        if not len(edges):
            break
        mesh = split(mesh, edges, 0.5 + steep[edges] @ (-0.12, 0.12)).mesh
    return mesh
