"""How large the elements may be along the edges of an arrangement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY, Array
from qmem._geometry.plane.curves import Curve, Line, curves_near, distance, xy
from qmem._geometry.plane.layout.arrangement import Arrangement, Edge
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.gaps import EdgePoints, find_gaps
from qmem._geometry.plane.layout.plasmons import Plasmon, find_plasmon
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.layout.sizes import Wavenumbers
from qmem._geometry.plane.layout.tails import guided_tail
from qmem._geometry.plane.spline import SplineArc
from qmem._geometry.plane.thresholds import (
    ARC_TURN,
    BASE_DENSITY,
    MILD_EXPONENT,
    PLASMON_ARC_TURN,
    SMALLEST_ELEMENT,
    SMOOTH_ARC_TURN,
)

_MOST_COARSENING = 1.4  # how far a density below BASE_DENSITY may relax the limits that the geometry sets
_GRADING = 0.5  # the most that the size rises per unit of distance
_OCTAVE_SLACK = 1e-6  # keeps rounding from choosing the half octave that a size is graded in
_FEW_CIRCLES = 8  # up to so many circles, fine arcs cost little, and they serve in-plane dipoles beside the rods
_SHORT_EDGE = 2  # the size on a straight edge is at most this many times its length
_REACH = 2  # in element sizes: how far from a point other edges are looked for

# The fewest elements in a period. A PML turns the error of the tails that reach it into loss or gain.
_PER_PERIOD = 3
_PER_PERIOD_AT_PML = 6
_PER_PERIOD_AT_DISTANT_PML = 4  # where the gap has been widened for those tails

# The size at a singular corner, before the rings that are graded towards it
_CORNER_ROOM = 0.6  # at most this share of the distance to the next vertex or interface,
_CORNER_SIZES = (1e-4, 0.35)  # and between these shares of the corner's reach

# The size in a narrow gap
_GAP_BEND = 0.8  # of √(width/flare), the length over which a curved wall uses up the gap
_MOST_GAP_REFINEMENT = 30  # how many times a gap may shorten the elements, which bounds the cost of a cusp
_NEGLIGIBLE = 1e-9  # over the element size: a curvature or a wavenumber that only keeps a divisor from being zero

# Sampling the sizes
_WIDEST_STEP = 0.8  # in element sizes: a longer step between two samples is divided,
_AIMED_STEP = 0.7  # into steps of this length
_STEEP = 0.5  # if the size changes along it by less than this logarithm,
_STEEP_PARTS = 4  # and otherwise into so many parts
_MOST_PARTS = 16  # in one pass


class Samples(NamedTuple):
    """Points in order along each edge in turn: the edge's index, the parameter, the point, and the size there."""

    edges: Array
    t: Array
    pos: Array
    sizes: Array


class SizeField:
    """Sizes along the edges of an arrangement, which change gradually from place to place.

    They follow the wavelength and skin depth, curvature, the distance from a corner to its neighbours, plasmons,
    and the room that a curved element needs in a thin gap.

    Attributes:
        phase: The radians of a wave that one element may span.
        scale: The factor on the limits that the geometry sets, which is 1 at BASE_DENSITY.
    """

    def __init__(self, graph: Arrangement, corners: list[Corner], density: float) -> None:
        self.graph, self.waves = graph, Wavenumbers(graph.region_map)
        self.phase = 2 * np.pi / density
        self.scale = min(BASE_DENSITY / density, _MOST_COARSENING)
        self._plasmons = [find_plasmon(graph.region_map, edge) for edge in graph.edges]
        arcs = [edge.curve for edge in graph.edges if not isinstance(edge.curve, Line) and not edge.on_frame]
        copies = 2 ** len({plane.axis for plane in graph.planes})
        self._has_many_arcs = copies * sum(abs(arc.sweep) for arc in arcs) > 2 * np.pi * (_FEW_CIRCLES + 0.5)
        self._edge_limits = np.array([self._edge_limit(index) for index in range(len(graph.edges))])
        self._seed_pos, self._seed_sizes = self._corner_seeds(corners)
        self.add_seeds(*self._skin_seeds(corners))

    def add_seeds(self, pos: Array, sizes: Array) -> None:
        """Ask for these sizes at these points. The sizes round them are graded to suit."""
        self._seed_pos = np.r_[self._seed_pos, pos]
        self._seed_sizes = np.r_[self._seed_sizes, sizes]

    def sample(self, most: int) -> Samples:
        """Return samples that are dense enough to interpolate, or else stop once there are more than `most`."""
        starts = [_first_samples(edge.curve) for edge in self.graph.edges]
        edges, t = np.repeat(np.arange(len(starts)), [len(start) for start in starts]), np.concatenate(starts)
        pos, limits = self._local_limits(edges, t)
        while True:
            samples = Samples(edges, t, pos, self._graded(pos, limits))
            after, new_t = _subdivide(samples)
            if not len(after) or len(t) > most:
                return samples
            new_pos, new_limits = self._local_limits(edges[after], new_t)
            edges, t = np.insert(edges, after + 1, edges[after]), np.insert(t, after + 1, new_t)
            pos, limits = np.insert(pos, after + 1, new_pos), np.insert(limits, after + 1, new_limits)

    def _edge_limit(self, index: int) -> float:
        """Return the size that the waves and the period allow along the whole of an edge."""
        edge, period = self.graph.edges[index], self.graph.region_map.scene.cell.shortest
        wavenumber_in = self.waves.at_surface if edge.is_interface else self.waves.in_bulk
        fastest = max(wavenumber_in(region) for region in edge.regions)
        if plasmon := self._plasmons[index]:
            fastest = max(fastest, plasmon.flat)
        return min(self.phase / fastest, self.scale * period / self._per_period(edge))

    def _per_period(self, edge: Edge) -> int:
        """Return the fewest elements in a period, along an edge."""
        scene, height = self.graph.region_map.scene, edge.curve.start.imag
        starts_pml = edge.on_frame and not edge.on_mirror and edge.curve.end.imag == height
        if scene.period is None or not starts_pml:
            return _PER_PERIOD
        side = "above" if height > self.graph.vertices.imag.mean() else "below"
        is_widened = scene.problem.pml.gap is None and guided_tail(scene, side) > 0
        return _PER_PERIOD_AT_DISTANT_PML if is_widened else _PER_PERIOD_AT_PML

    def _corner_seeds(self, corners: list[Corner]) -> tuple[Array, Array]:
        """Return the singular corners' points, and sizes that suit their distance from other edges and vertices."""
        vertices = np.array([corner.vertex for corner in corners if corner.exponent < MILD_EXPONENT], dtype=int)
        pos = self.graph.vertices[vertices]
        ends = np.array([edge.ends for edge in self.graph.edges])
        reach = _REACH * np.array([self._edge_limits[(ends == vertex).any(axis=1)].min() for vertex in vertices])
        room = reach.copy()
        for index, near in curves_near(self.graph.tree, pos, reach):
            edge = self.graph.edges[index]
            if edge.is_interface:
                ends_here = np.isin(vertices[near], edge.ends)
                apart = np.where(ends_here, abs(edge.curve.end - edge.curve.start), distance(edge.curve, pos[near]))
                room[near] = np.minimum(room[near], apart)
            elif edge.on_mirror:  # the corner's own image lies twice as far away
                near = near[~np.isin(vertices[near], edge.ends)]
                room[near] = np.minimum(room[near], 2 * distance(edge.curve, pos[near]))
        least, most = _CORNER_SIZES
        return pos, np.clip(_CORNER_ROOM * self.scale * room, least * reach, most * reach)

    def _skin_seeds(self, corners: list[Corner]) -> tuple[Array, Array]:
        """Return the corners of good conductors, with sizes that suit the skin depth, which there acts both ways."""
        pos, sizes = [], []
        for corner in corners:
            regions = [wedge.fill for wedge in corner.wedges if isinstance(wedge.fill, Region)]
            skins = [self.waves.across_surface(region) for region in regions if self.waves.has_thin_skin(region)]
            if skins:
                pos.append(self.graph.vertices[corner.vertex])
                sizes.append(self.phase / max(skins))
        return np.array(pos, dtype=complex), np.array(sizes)

    def _local_limits(self, edges: Array, t: Array) -> tuple[Array, Array]:
        """Return the points at the parameters of sorted edges, and the size that each asks for by itself."""
        pos, velocity, curvature = np.zeros((3, len(t)), dtype=complex)
        limits = self._edge_limits[edges]
        for index, rows in runs(edges):
            curve = self.graph.edges[index].curve
            pos[rows] = curve.at(t[rows])
            velocity[rows] = curve.velocity(t[rows])
            curvature[rows] = curve.curvature(t[rows])
            limits[rows] = np.minimum(limits[rows], self._curve_limit(index, velocity[rows], curvature[rows]))
            for region in self.graph.edges[index].regions:
                if short := self.waves.short(region):
                    wavenumbers = short.phase(velocity[rows] / abs(velocity[rows]))
                    limits[rows] = np.minimum(limits[rows], self.phase / wavenumbers)
        limits = self._narrowed_in_gaps(EdgePoints(edges, pos, velocity, curvature), limits)
        return pos, np.maximum(limits, SMALLEST_ELEMENT * self.graph.tolerance)

    def _curve_limit(self, index: int, velocity: Array, curvature: Array) -> Array | float:
        """Return the size that an edge's own shape allows. On an arc, neither the tangent nor φ may turn too far."""
        curve = self.graph.edges[index].curve
        if isinstance(curve, Line):
            return _SHORT_EDGE * abs(curve.end - curve.start)
        radius = 1 / np.maximum(np.abs(curvature), TINY)  # a spline's curvature may vanish
        length_per_radian = np.minimum(radius, np.abs(velocity / curve.sweep))
        return self.scale * self._turn(index) * length_per_radian

    def _turn(self, index: int) -> float:
        """Return the angle through which one element of an arc may turn."""
        if self._plasmons[index]:
            return PLASMON_ARC_TURN
        edge = self.graph.edges[index]
        media = [self.graph.region_map.medium(region) for region in edge.regions]
        same_xi = len(media) == 2 and media[0].plane_entries == media[1].plane_entries
        return SMOOTH_ARC_TURN if same_xi and self._has_many_arcs and not edge.on_frame else ARC_TURN

    def _narrowed_in_gaps(self, points: EdgePoints, limits: Array) -> Array:
        """Return the limits, lowered where a gap has a curved wall, or holds a gap plasmon."""
        _, quasistatic, retarded = np.array([self._plasmons[index] or Plasmon(0, 0, 0) for index in points.edges]).T
        candidates = np.flatnonzero((points.curvature != 0) | (quasistatic > 0))
        gaps = find_gaps(self.graph, points.subset(candidates), _REACH * limits[candidates])
        found = np.isfinite(gaps.width)
        narrow, width, flare = candidates[found], gaps.width[found], gaps.flare[found]

        negligible = _NEGLIGIBLE / limits[narrow]
        for_bend = _GAP_BEND * self.scale * np.sqrt(width / np.maximum(flare, negligible))
        for_plasmon = self.phase / (quasistatic[narrow] / width + retarded[narrow] / np.sqrt(width) + negligible)
        wanted = np.minimum(for_bend, for_plasmon)
        narrowed = limits.copy()
        narrowed[narrow] = np.clip(wanted, limits[narrow] / _MOST_GAP_REFINEMENT, limits[narrow])
        return narrowed

    def _graded(self, pos: Array, limits: Array) -> Array:
        """Return the sizes h ≤ h′ + grading·distance, for the limit h′ of any other point or seed.

        To keep that cheap, the limits are grouped by half octaves, and of each group only the nearest counts.
        """
        from scipy.spatial import KDTree

        sources, source_sizes = np.r_[pos, self._seed_pos], np.r_[limits, self._seed_sizes]
        cell = self.graph.region_map.scene.cell
        for axis, period in enumerate(cell.periods):  # each acts across the nearer side of the cell too
            sources = np.r_[sources, sources - np.sign(cell.coordinates(sources)[:, axis]) * period]
            source_sizes = np.r_[source_sizes, source_sizes]
        half_octaves = np.floor(2 * np.log2(source_sizes / source_sizes.min()) + _OCTAVE_SLACK)
        sizes = limits.copy()
        for half_octave in np.unique(half_octaves):
            group = half_octaves == half_octave
            larger = np.flatnonzero(sizes > source_sizes[group].min())
            apart, nearest = KDTree(xy(sources[group])).query(xy(pos[larger]))
            sizes[larger] = np.minimum(sizes[larger], source_sizes[group][nearest] + _GRADING * apart)
        return sizes


def _first_samples(curve: Curve) -> Array:
    """Return the parameters from which the sampling starts. A spline may bend anywhere, and knows where it does."""
    return curve.bends if isinstance(curve, SplineArc) else np.array([0.0, 0.5, 1.0])


def _subdivide(samples: Samples) -> tuple[Array, Array]:
    """Return the new samples that divide the steps which are too long: the sample before each, and its parameter."""
    edges, t, pos, sizes = samples
    steps = np.abs(np.diff(pos)) / np.minimum(sizes[1:], sizes[:-1])
    long = np.flatnonzero((edges[1:] == edges[:-1]) & (steps > _WIDEST_STEP))
    is_gentle = np.abs(np.log(sizes[long] / sizes[long + 1])) < _STEEP
    parts = np.where(is_gentle, np.ceil(steps[long] / _AIMED_STEP), _STEEP_PARTS)
    parts = np.clip(parts, 2, _MOST_PARTS).astype(int)
    after = np.repeat(long, parts - 1)
    shares = np.concatenate([np.zeros(0), *(np.arange(1, count) / count for count in parts)])
    return after, t[after] + shares * (t[after + 1] - t[after])


def runs(labels: Array) -> Iterator[tuple[int, slice]]:
    """Yield each value of a sorted array with the slice that it fills."""
    values, starts = np.unique(labels, return_index=True)
    for value, start, stop in zip(values.tolist(), starts, [*starts[1:], len(labels)], strict=False):
        yield value, slice(start, stop)
