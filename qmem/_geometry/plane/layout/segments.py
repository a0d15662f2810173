"""The layout that a mesher is given: the segments between the nodes, and the faces that they enclose."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Line, xy
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.layout.size_field import SizeField
from qmem._geometry.plane.thresholds import CURVE_SAMPLES
from qmem.protocols import Face, Layout


class TooCoarse(Exception):
    """Elements at `places`, of these `sizes`, cannot follow the geometry."""

    def __init__(self, places: Array, sizes: Array) -> None:
        self.places, self.sizes = places, sizes


class _Segment(NamedTuple):
    """The piece of an edge between two nodes.

    Attributes:
        ends: The indices of its two points.
        left, right: The region that is meshed on each side of it, if any.
        curve: Its CURVE_SAMPLES points, if it is curved.
    """

    ends: tuple[int, int]
    left: Region | None
    right: Region | None
    curve: Array | None


def build_layout(field: SizeField, nodes: list[Array], regions: list[Region]) -> tuple[Layout, dict[int, int]]:
    """Return the layout, and the index in it of each of the arrangement's vertices."""
    used = sorted({end for edge in field.graph.edges for end in edge.ends})
    numbers = {vertex: number for number, vertex in enumerate(used)}
    pos, segments = _segments(field.graph, nodes, numbers)
    chords = shapely.linestrings(xy(pos[np.array([segment.ends for segment in segments])]))
    _check_chords(pos, segments, chords)
    faces = [
        Face(loops=loops, region=regions.index(region), size=field.phase / field.waves.in_bulk(region))
        for loops, region in _enclosed(pos, segments, chords)
    ]
    curved = [segment for segment in segments if segment.curve is not None]
    layout = Layout(
        points=xy(pos),
        faces=tuple(faces),
        curved_edges=np.array([segment.ends for segment in curved], dtype=int).reshape(-1, 2),
        curves=xy(np.array([segment.curve for segment in curved], dtype=complex).reshape(-1, CURVE_SAMPLES)),
    )
    return layout, numbers


def _segments(graph: Arrangement, nodes: list[Array], numbers: dict[int, int]) -> tuple[Array, list[_Segment]]:
    """Return the points, which are the numbered vertices and then each edge's inner nodes, and the segments."""
    points: list[complex] = graph.vertices[list(numbers)].tolist()
    segments = []
    for edge, t in zip(graph.edges, nodes, strict=True):
        inner = range(len(points), len(points) + len(t) - 2)
        points += graph.trace(edge, t[1:-1]).tolist()
        chain = [numbers[edge.ends[0]], *inner, numbers[edge.ends[1]]]
        left, right = edge.meshed(0), edge.meshed(1)
        for i, (start, end) in enumerate(pairwise(chain)):
            curve = None
            if not isinstance(edge.curve, Line):
                traced = graph.trace(edge, np.linspace(t[i], t[i + 1], CURVE_SAMPLES))
                curve = np.r_[points[start], traced[1:-1], points[end]]
            segments.append(_Segment((start, end), left, right, curve))
    return np.array(points), segments


def _check_chords(pos: Array, segments: list[_Segment], chords: Array) -> None:
    """Raise TooCoarse where the segments' chords cross, join the same two points, or end on points that coincide."""
    ends = np.array([segment.ends for segment in segments])
    crossing = shapely.STRtree(chords).query(chords, predicate="crosses")[0]
    repeated, seen = [], set()
    for index, segment in enumerate(segments):
        if frozenset(segment.ends) in seen:
            repeated.append(index)
        seen.add(frozenset(segment.ends))
    distinct, counts = np.unique(pos, return_counts=True)
    coincident = np.flatnonzero(np.isin(pos[ends], distinct[counts > 1]).any(axis=1))
    faulty = np.r_[crossing, repeated, coincident].astype(int)
    if len(faulty):
        raise _too_coarse(pos[ends[faulty]])


def _enclosed(pos: Array, segments: list[_Segment], chords: Array) -> list[tuple[tuple[Array, ...], Region]]:
    """Return the loops of each area that the chords enclose, with its region, if it is one that is meshed."""
    on_left: dict[tuple[int, int], Region | None] = {}
    for (start, end), left, right, _ in segments:
        on_left[start, end], on_left[end, start] = left, right
    number_at = {point: number for number, point in enumerate(pos.tolist())}
    areas = []
    for polygon in shapely.orient_polygons(shapely.get_parts(shapely.polygonize(chords))):
        rings = [polygon.exterior, *polygon.interiors]
        loops = [[number_at[complex(x, y)] for x, y in ring.coords[:-1]] for ring in rings]
        sides = [side for loop in loops for side in pairwise([*loop, loop[0]])]
        found = {on_left[side] for side in sides}
        if len(found) > 1:  # a chord has cut off a whole feature
            raise _too_coarse(pos[np.array(sides)])
        if (region := found.pop()) is not None:
            areas.append((tuple(np.array(loop) for loop in loops), region))
    return areas


def _too_coarse(ends: Array) -> TooCoarse:
    """Return the exception for segments between these (n, 2) points."""
    return TooCoarse(ends.mean(axis=1), np.abs(np.diff(ends)).ravel())
