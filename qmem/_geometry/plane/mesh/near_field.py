"""Finer elements round a body of revolution, and along its axis.

Its unknown E falls off as a dipole's 1/r³, and is a degree less accurate than a scalar field. On the axis the weight r
vanishes, so the values there are held less firmly still.
"""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.mesh.mirroring import edges_on
from qmem._geometry.plane.mesh.refine import split
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.thresholds import ROUNDING
from qmem._physics.symmetry import AXIS

_AT_SURFACE = 0.9  # the longest edge that may leave a surface, over the length of the segments there
_GRADING = 0.55  # how much longer it may be per unit of distance
_AT_AXIS = 0.6  # the factor on both, for an edge that touches the axis
_AMONG_LONGEST = 0.6  # an edge is halved only if it is this share of the longest beside it, to keep the elements round
_NEIGHBOURS = 8  # the segments that are looked at for each edge
_PASSES = 3
_CUBIC_PHASE = 0.4  # the radians of a wave along an edge of order 3 that touches the axis or an interface of the stack


def follow_near_field(mesh: Triangulation, is_surface: Array) -> Triangulation:
    """Halve the edges that are long for their distance from the edges that `is_surface` marks."""
    from scipy.spatial import KDTree

    if not is_surface.any():
        return mesh
    tree, segments = KDTree(xy(mesh.points[mesh.edges[is_surface]].mean(axis=1))), np.abs(mesh.edge_steps[is_surface])
    for _ in range(_PASSES):
        lengths, on_axis = np.abs(mesh.edge_steps), edges_on(mesh, AXIS)
        middles = xy(mesh.points[mesh.edges].mean(axis=1))
        distance, nearest = tree.query(middles, k=range(1, min(_NEIGHBOURS, len(segments)) + 1))
        allowed = (_AT_SURFACE * segments[nearest] + _GRADING * distance).min(axis=1)
        allowed[np.isin(mesh.edges, mesh.edges[on_axis]).any(axis=1)] *= _AT_AXIS
        is_free = ~mesh.is_wall
        is_free[on_axis] = True
        longest_beside = np.where(is_free, lengths, 0)[mesh.triangle_edges].max(axis=1)[mesh.edge_triangles].max(axis=1)
        edges = np.flatnonzero(is_free & (lengths > allowed) & (lengths > _AMONG_LONGEST * longest_beside))
        if not len(edges):
            break
        mesh = split(mesh, edges).mesh
    return mesh


def line_axis_and_stack(mesh: Triangulation, levels: Array, wavenumbers: Array) -> Triangulation:
    """Halve the edges that touch the axis or the heights `levels`, and are long for their regions' `wavenumbers`.

    Elements below order 4 need it, for H on the axis and for the near field of a dipole beside an interface.
    """
    on_axis = edges_on(mesh, AXIS)
    is_marked = (np.abs(mesh.points.imag[:, None] - levels) <= ROUNDING * np.abs(mesh.points).max()).any(axis=1)
    is_marked[mesh.edges[on_axis]] = True
    is_free = mesh.edge_slots[:, 1] >= 0  # the PML gets a column for each edge of the frame
    is_free[on_axis] = True
    phase = np.abs(mesh.edge_steps) * wavenumbers[mesh.regions[mesh.edge_triangles]].max(axis=1)
    edges = np.flatnonzero(is_free & is_marked[mesh.edges].any(axis=1) & (phase > _CUBIC_PHASE))
    return split(mesh, edges).mesh if len(edges) else mesh
