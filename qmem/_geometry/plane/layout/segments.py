"""Cutting an arrangement's edges into the segments of a layout."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, curves_near, xy
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.layout.sizes import SizeField, runs
from qmem.protocols import Face, Layout

CURVE_SAMPLES = 9


class TooCoarse(Exception):
    """Elements at `places`, of these `sizes`, cannot follow the geometry."""

    def __init__(self, places: Array, sizes: Array) -> None:
        self.places, self.sizes = places, sizes


def cut_edges(field: SizeField, samples: tuple[Array, Array, Array, Array]) -> list[Array]:
    """Return the parameters of each edge's nodes.

    Across a gap that is thin beside the elements, nodes face each other. Staggered ones would make triangles with
    angles near 180°, which tie the two sides' fields together.
    """
    graph = field.graph
    edges, t, pos, size = samples
    measure = {}
    for index, rows in runs(edges):
        steps = np.abs(np.diff(pos[rows])) * 2 / (size[rows][1:] + size[rows][:-1])
        measure[index] = t[rows], np.r_[0, np.cumsum(steps)], size[rows]
    # Edges with a neighbour within an element's size, other than at their own ends.
    neighbours: dict[int, set[int]] = defaultdict(set)
    inner = np.flatnonzero((t > 0) & (t < 1))
    for index, near in curves_near(field.tree, pos[inner], 0.4 * size[inner]):
        for other in set(edges[inner[near]].tolist()) - {index}:
            neighbours[index].add(other)
            neighbours[other].add(index)
    nodes: dict[int, Array] = {}
    for index in sorted(measure, key=lambda i: (not isinstance(graph.edges[i].curve, Arc), -measure[i][1][-1], i)):
        if index in nodes:
            continue
        twin = graph.edges[index].twin
        knots, count, sizes = measure[index]
        wanted = []
        for own in {index, twin} - {None}:
            assert own is not None
            curve = graph.edges[own].curve
            for other in sorted(neighbours[own]):
                points = graph.edges[other].curve.at(nodes.get(other, np.array([0.0, 1.0])))
                foot = curve.nearest(points)
                gap = np.abs(curve.at(foot) - points) / np.interp(foot, knots, sizes)
                wanted += [(g, c) for g, c in zip(gap, np.interp(foot, knots, count), strict=True) if g < 0.3]
        # On a curve, nodes that are even slightly staggered make chords that cross.
        marks, closest = [0.0, count[-1]], 1e-5 if isinstance(graph.edges[index].curve, Arc) else 0.02
        for gap, mark in sorted(wanted):
            if np.abs(np.array(marks) - mark).min() > max(1.5 * gap, closest):
                marks.append(mark)
        marks.sort()
        slack = 0.05 if len(marks) == 2 else 0.45
        parts = [np.linspace(a, b, max(1, int(np.ceil(b - a - slack))) + 1)[1:] for a, b in pairwise(marks)]
        nodes[index] = np.interp(np.concatenate([[0], *parts]), count, knots)
        if twin is not None:
            nodes[twin] = nodes[index]
    return [nodes[index] for index in range(len(graph.edges))]


def build_layout(field: SizeField, nodes: list[Array], regions: list[Region]) -> tuple[Layout, dict[int, int]]:
    """Return the layout, and the index in it of each of the arrangement's vertices."""
    graph: Arrangement = field.graph
    numbers = {vertex: i for i, vertex in enumerate(sorted({end for edge in graph.edges for end in edge.ends}))}
    points: list[complex] = graph.vertices[list(numbers)].tolist()
    left: dict[tuple[int, int], Region | None] = {}
    segments: list[tuple[int, int]] = []
    curved, curves, doubled = [], [], []
    for edge, t in zip(graph.edges, nodes, strict=True):
        chain = [numbers[edge.ends[0]], *range(len(points), len(points) + len(t) - 2), numbers[edge.ends[1]]]
        points += graph.trace(edge, t[1:-1]).tolist()
        for i, pair in enumerate(pairwise(chain)):
            if pair in left:
                doubled.append(len(segments))
            left[pair], left[pair[1], pair[0]] = edge.meshed(0), edge.meshed(1)
            segments.append(pair)
            if isinstance(edge.curve, Arc):
                curve = graph.trace(edge, np.linspace(t[i], t[i + 1], CURVE_SAMPLES))
                curves.append(np.r_[points[pair[0]], curve[1:-1], points[pair[1]]])
                curved.append(pair)
    pos = np.array(points)
    ends = pos[np.array(segments)]
    lines = shapely.linestrings(xy(ends))
    distinct, counts = np.unique(pos, return_counts=True)
    doubled += np.flatnonzero(np.isin(ends, distinct[counts > 1]).any(axis=1)).tolist()
    crossing = np.r_[shapely.STRtree(lines).query(lines, predicate="crosses")[0], doubled].astype(int)
    if len(crossing):
        raise TooCoarse(ends[crossing].mean(axis=1), np.abs(np.diff(ends[crossing])).ravel())
    index = {point: i for i, point in enumerate(points)}
    faces = []
    for polygon in shapely.orient_polygons(shapely.get_parts(shapely.polygonize(lines))):
        rings = [polygon.exterior, *polygon.interiors]
        loops = [[index[complex(x, y)] for x, y in ring.coords[:-1]] for ring in rings]
        sides = [(a, b) for loop in loops for a, b in zip(loop, [*loop[1:], loop[0]], strict=True)]
        found = [left[side] for side in sides]
        if len(set(found)) > 1:  # a chord has cut off a whole feature
            wrong = pos[np.array(sides)]
            raise TooCoarse(wrong.mean(axis=1), np.abs(np.diff(wrong)).ravel())
        if found[0] is not None:
            size = field.phase / field.waves.in_bulk(found[0])
            faces.append(Face(loops=tuple(map(np.array, loops)), region=regions.index(found[0]), size=size))
    layout = Layout(
        points=xy(pos),
        faces=tuple(faces),
        curved_edges=np.array(curved, dtype=int).reshape(-1, 2),
        curves=xy(np.array(curves, dtype=complex).reshape(-1, CURVE_SAMPLES)),
    )
    return layout, numbers
