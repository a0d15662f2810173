"""Holding any mesher to the faces' sizes, and to a gentle growth of the elements away from an interface."""

import numpy as np

from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem.protocols import Layout

_EXCESS = 1.45  # an edge may be this many times its face's size
_LEAP = 2.0  # an edge that leaves an interface may be this many times the longest segment there
_TOWARDS_FINE = 0.12  # one that is longer is split this share of its length off its middle, towards the interface
_PASSES = 2


def limit_grading(mesh: Triangulation, layout: Layout) -> Triangulation:
    """Split the edges that are too long, or that leap from fine segments: a field like 1/r needs several elements."""
    allowed = np.zeros(mesh.regions.max() + 1)
    for face in layout.faces:
        allowed[face.region] = _EXCESS * face.size
    for _ in range(_PASSES):
        lengths, is_segment = np.abs(mesh.edge_steps), mesh.is_wall
        longest_segment = np.zeros(len(mesh.points))  # at each vertex, and 0 away from the segments
        np.maximum.at(longest_segment, mesh.edges[is_segment].ravel(), np.repeat(lengths[is_segment], 2))
        at_ends = longest_segment[mesh.edges]
        leaps_from = (at_ends > 0) & (lengths[:, None] > _LEAP * at_ends)
        too_long = lengths > allowed[mesh.regions[mesh.edge_triangles[:, 0]]]
        edges = np.flatnonzero((leaps_from.any(axis=1) | too_long) & ~is_segment)
        if not len(edges):
            break
        shifts = np.where(leaps_from[edges], [-_TOWARDS_FINE, _TOWARDS_FINE], 0).sum(axis=1)
        mesh = split(mesh, edges, 0.5 + shifts).mesh
    return mesh
