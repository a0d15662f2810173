"""Where the nodes of the mesh lie along an arrangement's edges.

Across a gap that is thin beside the elements, nodes face each other. Staggered ones would make triangles with angles
near 180°, which tie the two sides' fields together.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import Curve, Line, curves_near
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.knots import allowed_departure, missed_knots
from qmem._geometry.plane.layout.size_field import Samples, runs
from qmem._geometry.plane.spline import SplineArc

# All of these are in element sizes.
_THIN_GAP = 0.3  # a node that is nearer to an edge than this gets a node on that edge to face it
_NEIGHBOURHOOD = 0.4  # how far from the samples such edges are looked for, which must be more than that
_CLOSEST_ON_LINE = 0.02  # a facing node is left out if it would lie this close to another
_CLOSEST_ON_ARC = 1e-5  # far less on an arc, where nodes that are even slightly staggered make chords that cross
_EDGE_SLACK = 0.05  # an edge may be this much longer than a whole number of elements without getting one more,
_FACING_SLACK = 0.45  # and a piece between facing nodes this much, since a node there would face none

_CLOSEST_IN_GAPS = 1.5  # a facing node is also left out if another lies within so many widths of the gap


class _Ruler(NamedTuple):
    """Samples along one edge: the parameter, the mark ∫ds/size, which counts elements, and the size."""

    t: Array
    marks: Array
    sizes: Array


class _Facing(NamedTuple):
    """A node of another edge: its distance in element sizes, and the ruler's mark at the point that faces it."""

    gap: float
    mark: float


def cut_edges(graph: Arrangement, samples: Samples, error: float) -> list[Array]:
    """Return the parameters of each edge's nodes. The twin edges on the sides of a periodic cell are cut alike.

    `error` is the resolution's nominal error, which sets how closely a spline is followed.
    """
    rulers = {index: _ruler(samples, rows) for index, rows in runs(samples.edges)}
    neighbours = _neighbours(graph, samples)

    def arcs_then_longest(index: int) -> tuple[bool, float, int]:
        return isinstance(graph.edges[index].curve, Line), -rulers[index].marks[-1], index

    nodes: dict[int, Array] = {}
    for index in sorted(rulers, key=arcs_then_longest):
        if index in nodes:
            continue
        edge, ruler = graph.edges[index], rulers[index]
        alike = [index] if edge.twin is None else [index, edge.twin]
        facing = []
        for own in alike:
            for other in neighbours[own]:
                t = nodes.get(other, np.array([0.0, 1.0]))  # an edge that is not yet cut has only its ends
                facing += _facing(graph.edges[own].curve, ruler, graph.edges[other].curve.at(t))
        closest = _CLOSEST_ON_LINE if isinstance(edge.curve, Line) else _CLOSEST_ON_ARC
        fixed = _fixed_nodes(ruler, facing, closest)
        if isinstance(edge.curve, SplineArc):
            fixed = _with_knots(edge.curve, ruler, fixed, allowed_departure(graph, edge.curve, error))
        marks = _fill_between(fixed)
        nodes.update(dict.fromkeys(alike, np.interp(marks, ruler.marks, ruler.t)))
    return [nodes[index] for index in range(len(graph.edges))]


def _ruler(samples: Samples, rows: slice) -> _Ruler:
    sizes = samples.sizes[rows]
    steps = np.abs(np.diff(samples.pos[rows])) * 2 / (sizes[1:] + sizes[:-1])
    return _Ruler(samples.t[rows], np.r_[0, np.cumsum(steps)], sizes)


def _neighbours(graph: Arrangement, samples: Samples) -> dict[int, set[int]]:
    """Return, for each edge, the others that may come within a part of an element of it, other than at their ends."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    inner = np.flatnonzero((samples.t > 0) & (samples.t < 1))
    for index, near in curves_near(graph.tree, samples.pos[inner], _NEIGHBOURHOOD * samples.sizes[inner]):
        for other in set(samples.edges[inner[near]].tolist()) - {index}:
            neighbours[index].add(other)
            neighbours[other].add(index)
    return neighbours


def _facing(curve: Curve, ruler: _Ruler, pos: Array) -> list[_Facing]:
    """Return those of the nodes at the points that lie across a thin gap from the curve."""
    feet = curve.nearest(pos)
    gaps = np.abs(curve.at(feet) - pos) / np.interp(feet, ruler.t, ruler.sizes)
    marks = np.interp(feet, ruler.t, ruler.marks)
    return [_Facing(gap, mark) for gap, mark in zip(gaps, marks, strict=True) if gap < _THIN_GAP]


def _fixed_nodes(ruler: _Ruler, facing: list[_Facing], closest: float) -> list[float]:
    """Return the rising marks of the edge's ends and of its facing nodes. The thinnest gaps are served first."""
    fixed = [0.0, ruler.marks[-1]]
    for gap, mark in sorted(facing):
        if np.abs(np.array(fixed) - mark).min() > max(_CLOSEST_IN_GAPS * gap, closest):
            fixed.append(mark)
    return sorted(fixed)


def _with_knots(curve: SplineArc, ruler: _Ruler, fixed: list[float], allowed: float) -> list[float]:
    """Return the fixed marks, and those of the knots without which the mesh would not follow a spline."""
    while True:
        knots = missed_knots(curve, np.interp(_fill_between(fixed), ruler.marks, ruler.t), allowed)
        marks = np.interp(knots, ruler.t, ruler.marks)
        marks = marks[np.abs(np.subtract.outer(marks, fixed)).min(axis=1) > _CLOSEST_ON_LINE]
        if not len(marks):
            return fixed
        fixed = sorted([*fixed, *marks])


def _fill_between(fixed: list[float]) -> Array:
    """Return the marks of all the nodes, with equal elements from each fixed one to the next."""
    slack = _EDGE_SLACK if len(fixed) == 2 else _FACING_SLACK
    marks = [np.zeros(1)]
    for start, end in pairwise(fixed):
        elements = max(1, int(np.ceil(end - start - slack)))
        marks.append(np.linspace(start, end, elements + 1)[1:])
    return np.concatenate(marks)
