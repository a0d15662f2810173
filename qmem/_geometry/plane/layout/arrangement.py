"""The planar graph of all interfaces, with what lies on each side of each edge."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Curve, Line, cross, curve_tree, curves_near, distance, xy
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.snapping import clear_tolerance, junctions
from qmem._geometry.plane.outlines import Outline
from qmem._specs.materials import Conductor


@dataclass
class Edge:
    """A curve between two vertices that meets no other on its way.

    Attributes:
        sides: What fills the plane on its left and on its right, were there no frame.
        inside: Whether each side lies within the frame.
        twin: On a side of a periodic cell, the index of the edge across from it. Both run upwards.
    """

    curve: Curve
    ends: tuple[int, int]
    owners: dict[int, bool] = field(default_factory=dict)  # the outlines along it, and whether each runs its way
    sides: tuple[Region | Conductor, ...] = ()
    inside: tuple[bool, ...] = ()
    twin: int | None = None

    def meshed(self, side: int) -> Region | None:
        region = self.sides[side]
        return region if self.inside[side] and isinstance(region, Region) else None


class Arrangement:
    """The visible interfaces within a frame, and the frame itself. Points within about `tolerance` are one."""

    def __init__(self, region_map: RegionMap, frame: Outline, tolerance: float) -> None:
        self.region_map, self.frame = region_map, frame
        scene = region_map.scene
        x0, x1 = frame.bounds[:2]
        self._levels = [*scene.levels, *([0.0] if scene.ground else [])]
        # Owner 0 is the frame, the levels follow, and then the placements. Each has its inside on its left.
        chains = [frame.curves, *((Line(complex(x0, y), complex(x1, y)),) for y in self._levels)]
        chains += [placement.outline.curves for placement in region_map.placements]
        owners = [owner for owner, chain in enumerate(chains) for _ in chain]
        curves = [curve for chain in chains for curve in chain]
        tree = curve_tree(curves)
        self.tolerance = clear_tolerance(region_map, curves, owners, tree, tolerance)
        self.vertices = self._find_vertices(curves, owners, tree)
        self.edges = self._cut(curves, owners, tree)
        self._classify()
        self.edges = [edge for edge in self.edges if edge.meshed(0) != edge.meshed(1)]
        if scene.period is not None:
            self._pair_sides()

    def trace(self, edge: Edge, t: Array) -> Array:
        """Return points of an edge as it is meshed. Its ends were snapped, and all of it moves with them."""
        start, end = self.vertices[list(edge.ends)]
        if isinstance(edge.curve, Line):
            return edge.curve.at(t)
        return edge.curve.at(t) + (1 - t) * (start - edge.curve.start) + t * (end - edge.curve.end)

    def behind(self, pos: Array, normals: Array) -> list[Conductor | None]:
        """Return the conductor, if any, that lies beyond the edge through each point, the way its normal points."""
        found: list[Conductor | None] = [None] * len(pos)
        least = np.full(len(pos), np.inf)
        for index, near in curves_near(curve_tree([edge.curve for edge in self.edges]), pos, 100 * self.tolerance):
            edge = self.edges[index]
            t = edge.curve.nearest(pos[near])
            apart, sides = np.abs(edge.curve.at(t) - pos[near]), cross(edge.curve.velocity(t), normals[near]) < 0
            for point, gap, side in zip(near.tolist(), apart, sides.astype(int).tolist(), strict=True):
                fill = edge.sides[side]
                if gap < least[point] and isinstance(fill, Conductor) and edge.meshed(1 - side):
                    least[point], found[point] = gap, fill
        return found

    def _find_vertices(self, curves: list[Curve], owners: list[int], tree: shapely.STRtree) -> Array:
        from scipy.spatial import KDTree

        pos = junctions(curves, owners, tree, self.tolerance)
        for level in self._levels:
            pos.imag[np.abs(pos.imag - level) <= self.tolerance] = level
        period = self.region_map.scene.period
        if period is not None:
            on_side = np.abs(np.abs(pos.real) - period / 2) <= 2 * self.tolerance
            pos = np.r_[np.add.outer(1j * pos.imag[on_side], [-period / 2, period / 2]).ravel(), pos[~on_side]]
        keep = np.ones(len(pos), dtype=bool)
        for index, close in enumerate(KDTree(xy(pos)).query_ball_point(xy(pos), 2 * self.tolerance)):
            if keep[index]:
                keep[[other for other in close if other > index]] = False
        return pos[keep]

    def _cut(self, curves: list[Curve], owners: list[int], tree: shapely.STRtree) -> list[Edge]:
        """Cut every curve at the vertices on it, and join the pieces that coincide."""
        between: dict[frozenset[int], list[Edge]] = defaultdict(list)
        reach = 3 * self.tolerance
        for index, near in curves_near(tree, self.vertices, reach):
            curve = curves[index]
            t = curve.nearest(self.vertices[near])
            on = np.abs(curve.at(t) - self.vertices[near]) <= reach
            for (t0, first), (t1, second) in pairwise(sorted(zip(t[on].tolist(), near[on].tolist(), strict=True))):
                chord = Line(self.vertices[first], self.vertices[second])
                piece = chord if isinstance(curve, Line) else curve.part(t0, t1)
                inner = piece.at([0.25, 0.5, 0.75])
                if t1 == t0 or distance(chord, inner).max() < 1e-2 * self.tolerance:
                    piece = chord
                rivals = between[frozenset((first, second))]
                same = next((edge for edge in rivals if distance(edge.curve, inner).max() <= 2 * reach), None)
                if same is None:
                    rivals.append(same := Edge(piece, (first, second)))
                forward = same.ends == (first, second)
                if same.owners.setdefault(owners[index], forward) != forward:
                    del same.owners[owners[index]]  # a spike thinner than the tolerance
        return [edge for rivals in between.values() for edge in rivals]

    def _classify(self) -> None:
        middles = np.array([edge.curve.at(0.5) for edge in self.edges])
        tests = [self.frame.contains(middles), *(middles.imag > level for level in self._levels)]
        tests += [placement.outline.contains(middles) for placement in self.region_map.placements]
        within = np.repeat(np.array(tests).T[:, None, :], 2, axis=1)
        first_placement, levels = 1 + len(self._levels), len(self.region_map.scene.levels)
        for edge, sides in zip(self.edges, within, strict=True):
            for owner, forward in edge.owners.items():
                sides[:, owner] = forward, not forward
            edge.inside = tuple(sides[:, 0].tolist())
            edge.sides = tuple(
                self.region_map.region(
                    int(np.flatnonzero(side[first_placement:]).max(initial=-1)),
                    levels - int(side[1 : 1 + levels].sum()),
                    not side[first_placement - 1],
                )
                for side in sides
            )

    def _pair_sides(self) -> None:
        left, right = self.frame.bounds[:2]
        spans: dict[tuple[float, float], list[int]] = defaultdict(list)
        for index, edge in enumerate(self.edges):
            start, end = self.vertices[list(edge.ends)]
            if 0 in edge.owners and start.real == end.real and start.real in (left, right):
                if start.imag > end.imag:
                    edge.curve, edge.ends = Line(end, start), (edge.ends[1], edge.ends[0])
                    edge.sides, edge.inside = edge.sides[::-1], edge.inside[::-1]
                    edge.owners = {owner: not forward for owner, forward in edge.owners.items()}
                spans[edge.curve.start.imag, edge.curve.end.imag].append(index)
        for pair in spans.values():
            if len(pair) == 2:
                self.edges[pair[0]].twin, self.edges[pair[1]].twin = pair[1], pair[0]
