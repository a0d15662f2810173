"""The narrow gaps between interfaces that face each other."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import curves_near
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.thresholds import LEAST_GAP

# Two edges face each other where, to within about 30°, they are parallel and one lies along the other's normal.
_PARALLEL_SINE = 0.5
_FACING_TANGENT = 0.6


class EdgePoints(NamedTuple):
    """Points on an arrangement's edges: each one's edge, place, and the edge's velocity and curvature vector there."""

    edges: Array
    pos: Array
    velocity: Array
    curvature: Array

    def subset(self, which: Array) -> "EdgePoints":
        return EdgePoints(*(values[which] for values in self))


class Gaps(NamedTuple):
    """The `width` of the gap at each point, infinite where there is none, and how the walls' curvatures differ."""

    width: Array
    flare: Array


def find_gaps(graph: Arrangement, points: EdgePoints, reach: Array) -> Gaps:
    """Return the gap from each point to the nearest other edge that faces it, among those within about its reach."""
    width, flare = np.full(len(points.pos), np.inf), np.zeros(len(points.pos))
    for index, near in curves_near(graph.tree, points.pos, reach):
        wall, own = graph.edges[index].curve, points.subset(near)
        t = wall.nearest(own.pos)
        # The real part of the offset lies along the point's own edge, and the imaginary part across it.
        offset = (wall.at(t) - own.pos) * np.exp(-1j * np.angle(own.velocity))
        distance = np.abs(offset)
        is_parallel = np.abs(np.sin(np.angle(wall.velocity(t) / own.velocity))) < _PARALLEL_SINE
        is_across = np.abs(offset.real) < _FACING_TANGENT * np.abs(offset.imag)
        is_apart = (own.edges != index) & (distance > LEAST_GAP * graph.tolerance)
        facing = is_parallel & is_across & is_apart & (distance < width[near])
        # From across the gap, no bend looks tighter than the gap is wide.
        curvature = wall.curvature(t[facing])
        apparent = curvature / (1 + np.abs(curvature * offset[facing]))
        width[near[facing]] = distance[facing]
        flare[near[facing]] = np.abs(apparent - own.curvature[facing])
    return Gaps(width, flare)
