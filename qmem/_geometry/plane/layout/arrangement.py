"""The planar graph of all interfaces, with what lies on each side of each edge."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Curve, Line, cross, curve_tree, curves_near, distance, xy
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.snapping import clear_tolerance, junctions
from qmem._geometry.plane.mirrors import beyond, normal_of
from qmem._geometry.plane.outlines import Outline
from qmem._geometry.plane.periodic import along_side, facing_segments
from qmem._geometry.plane.thresholds import NEAR_EDGE, ON_CURVE, SAME_CURVE, SAME_POINT, STRAIGHT_ARC
from qmem._physics.symmetry import Plane
from qmem._specs.materials import Conductor

# The owners of the curves are numbered: the frame, the scene's interfaces from the top down, and then the placements.
# Each has its inside on its left, and the inside of an interface is what lies above it.
_FRAME = 0
_COMPARED_AT = (0.25, 0.5, 0.75)  # the parameters at which a piece of a curve is compared with another


@dataclass
class Edge:
    """A curve between two vertices that meets no other on its way.

    Attributes:
        ends: The indices of its two vertices.
        owners: The number of each outline or interface that runs along it, and whether that runs the same way.
        sides: What fills the plane on its left and on its right, were there no frame.
        inside: Whether each side lies within the frame.
        twin: On a side of a periodic cell, the index of the edge across from it. Both run the same way.
        on_mirror: Whether it lies on one of the mirror planes that bound the frame. Its sides are then alike.
    """

    curve: Curve
    ends: tuple[int, int]
    owners: dict[int, bool] = field(default_factory=dict)
    sides: tuple[Region | Conductor, ...] = ()
    inside: tuple[bool, ...] = ()
    twin: int | None = None
    on_mirror: bool = False

    @property
    def on_frame(self) -> bool:
        return _FRAME in self.owners

    @property
    def is_interface(self) -> bool:
        """Whether its two sides differ, as they need not on the frame."""
        return self.sides[0] != self.sides[1]

    @property
    def regions(self) -> list[Region]:
        """Those of its sides that are not conductors."""
        return [side for side in self.sides if isinstance(side, Region)]

    def meshed(self, side: int) -> Region | None:
        """Return the region on the left (0) or the right (1), or None in a conductor and beyond the frame."""
        region = self.sides[side]
        return region if self.inside[side] and isinstance(region, Region) else None


class Arrangement:
    """The visible interfaces within a frame, and the frame itself.

    Attributes:
        planes: The mirror planes that bound the frame, if that is only a part of the domain.
        tolerance: About the distance within which points are one.
        vertices: The points at which curves end or meet.
        edges: The pieces between them that bound a meshed region.
        tree: A spatial index of the edges.
    """

    def __init__(self, region_map: RegionMap, frame: Outline, tolerance: float, planes: Sequence[Plane] = ()) -> None:
        self.region_map, self.frame, self.planes = region_map, frame, planes
        scene = region_map.scene
        x0, x1 = frame.bounds[:2]
        chains = [frame.curves]
        chains += [(Line(complex(x0, y), complex(x1, y)),) for y in scene.interfaces]
        chains += [placement.outline.curves for placement in region_map.placements]
        owners = [owner for owner, chain in enumerate(chains) for _ in chain]
        curves = [curve for chain in chains for curve in chain]
        tree = curve_tree(curves)
        self.tolerance = clear_tolerance(region_map, curves, owners, tree, tolerance)
        self.vertices = self._find_vertices(curves, owners, tree)
        self.edges = self._cut(curves, owners, tree)
        self._find_sides()
        self.edges = [edge for edge in self.edges if edge.meshed(0) != edge.meshed(1)]
        self._mark_sides()
        self.tree = curve_tree([edge.curve for edge in self.edges])

    def trace(self, edge: Edge, t: Array) -> Array:
        """Return points of an edge as it is meshed. Its ends were snapped, and all of it moves with them."""
        if isinstance(edge.curve, Line):  # it was drawn between the snapped ends
            return edge.curve.at(t)
        start, end = self.vertices[list(edge.ends)]
        return edge.curve.at(t) + (1 - t) * (start - edge.curve.start) + t * (end - edge.curve.end)

    def behind(self, pos: Array, normals: Array) -> list[Conductor | None]:
        """Return the conductor, if any, that lies beyond the edge through each point, the way its normal points."""
        found: list[Conductor | None] = [None] * len(pos)
        least = np.full(len(pos), np.inf)
        for index, near in curves_near(self.tree, pos, NEAR_EDGE * self.tolerance):
            edge = self.edges[index]
            t = edge.curve.nearest(pos[near])
            distances = np.abs(edge.curve.at(t) - pos[near])
            points_right = cross(edge.curve.velocity(t), normals[near]) < 0
            for point, apart, side in zip(near.tolist(), distances, np.where(points_right, 1, 0).tolist(), strict=True):
                fill = edge.sides[side]
                if apart < least[point] and isinstance(fill, Conductor) and edge.meshed(1 - side):
                    least[point], found[point] = apart, fill
        return found

    def _find_vertices(self, curves: list[Curve], owners: list[int], tree: shapely.STRtree) -> Array:
        """Return the junctions, snapped to interfaces, mirrors and the cell's sides. Of close ones, one is kept."""
        from scipy.spatial import KDTree

        scene, merging = self.region_map.scene, SAME_POINT * self.tolerance
        pos = junctions(curves, owners, tree, self.tolerance)
        for height in scene.interfaces:
            pos.imag[np.abs(pos.imag - height) <= self.tolerance] = height
        for plane in self.planes:
            offset = beyond(plane, pos)
            pos -= np.where(np.abs(offset) <= merging, offset, 0) * normal_of(plane)
        for axis in range(len(scene.cell)):  # a vertex on one side of the cell is put on both
            on_side = scene.cell.sides(pos, merging)[:, axis] != 0
            pos = np.r_[scene.cell.on_both_sides(pos[on_side], axis).ravel(), pos[~on_side]]
        keep = np.ones(len(pos), dtype=bool)
        for index, close in enumerate(KDTree(xy(pos)).query_ball_point(xy(pos), merging)):
            if keep[index]:
                keep[[other for other in close if other > index]] = False
        return pos[keep]

    def _cut(self, curves: list[Curve], owners: list[int], tree: shapely.STRtree) -> list[Edge]:
        """Cut every curve at the vertices on it, and join the pieces that coincide."""
        between: dict[frozenset[int], list[Edge]] = defaultdict(list)
        reach = ON_CURVE * self.tolerance
        for index, near in curves_near(tree, self.vertices, reach):
            curve, owner = curves[index], owners[index]
            t = curve.nearest(self.vertices[near])
            on = np.abs(curve.at(t) - self.vertices[near]) <= reach
            cuts = sorted(zip(t[on].tolist(), near[on].tolist(), strict=True))
            for (t0, first), (t1, second) in pairwise(cuts):
                edge = self._edge_along(curve, (t0, t1), (first, second), between[frozenset((first, second))])
                forward = edge.ends == (first, second)
                if owner not in edge.owners:
                    edge.owners[owner] = forward
                elif edge.owners[owner] != forward:  # there and back: a spike that is thinner than the tolerance
                    del edge.owners[owner]
        return [edge for edges in between.values() for edge in edges]

    def _edge_along(self, curve: Curve, span: tuple[float, float], ends: tuple[int, int], known: list[Edge]) -> Edge:
        """Return the edge along a span of a curve's parameter: one that is `known`, or a new one, which is added."""
        chord = Line(self.vertices[ends[0]], self.vertices[ends[1]])
        piece = chord if isinstance(curve, Line) else curve.part(*span)
        inner = piece.at(_COMPARED_AT)
        for edge in known:
            if distance(edge.curve, inner).max() <= SAME_CURVE * self.tolerance:
                return edge
        is_straight = span[0] == span[1] or distance(chord, inner).max() < STRAIGHT_ARC * self.tolerance
        known.append(Edge(chord if is_straight else piece, ends))
        return known[-1]

    def _find_sides(self) -> None:
        """Fill in each edge's `sides` and `inside`, from the owners that hold its middle or run along it."""
        middles = np.array([edge.curve.at(0.5) for edge in self.edges])
        holds = [self.frame.contains(middles)]
        holds += [middles.imag > height for height in self.region_map.scene.interfaces]
        holds += [placement.outline.contains(middles) for placement in self.region_map.placements]
        for edge, within in zip(self.edges, np.array(holds).T, strict=True):
            left, right = within.copy(), within.copy()
            for owner, forward in edge.owners.items():
                left[owner], right[owner] = forward, not forward
            edge.inside = bool(left[_FRAME]), bool(right[_FRAME])
            edge.sides = self._fill(left), self._fill(right)

    def _fill(self, within: Array) -> Region | Conductor:
        """Return what fills a place, given whether it lies inside each owner."""
        scene = self.region_map.scene
        is_above, in_placement = within[1 : 1 + len(scene.interfaces)], within[1 + len(scene.interfaces) :]
        crossed = int(np.count_nonzero(~is_above))  # on the way down to it
        stratum = int(np.clip(crossed - (scene.ceiling is not None), 0, len(scene.levels)))
        wall = scene.ground if crossed == len(is_above) else scene.ceiling if crossed == 0 else None
        return self.region_map.covering(in_placement, stratum, wall, bool(within[_FRAME]))

    def _mark_sides(self) -> None:
        """Mark the edges on the mirrors, and pair those that face each other across a periodic cell."""
        cell = self.region_map.scene.cell
        indices = np.flatnonzero([edge.on_frame for edge in self.edges])
        ends = self.vertices[np.array([self.edges[index].ends for index in indices], dtype=int).reshape(-1, 2)]
        for plane in self.planes:
            for index in indices[(np.abs(beyond(plane, ends)) <= self.tolerance).all(axis=1)]:
                edge = self.edges[index]
                edge.on_mirror, edge.sides = True, (edge.sides[edge.inside.index(True)],) * 2
        for axis in range(len(cell)):
            on_side = np.abs(cell.sides(ends, self.tolerance)[..., axis].sum(axis=1)) == 2
            for index in indices[on_side & (np.diff(along_side(cell, axis, ends))[:, 0] < 0)]:
                self._reverse(self.edges[index])
            for near, far in indices[np.transpose(facing_segments(cell, axis, ends, self.tolerance))].tolist():
                self.edges[near].twin, self.edges[far].twin = far, near

    def _reverse(self, edge: Edge) -> None:
        """Turn a straight edge round."""
        start, end = self.vertices[list(edge.ends)]
        edge.curve, edge.ends = Line(end, start), (edge.ends[1], edge.ends[0])
        edge.sides, edge.inside = edge.sides[::-1], edge.inside[::-1]
        edge.owners = {owner: not forward for owner, forward in edge.owners.items()}
