"""How large the elements may be."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, curve_tree, curves_near, xy
from qmem._geometry.plane.layout.arrangement import Arrangement, Edge
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.hyperbolic import ShortWaves, short_waves
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.tails import guided_tail
from qmem._physics.media import Medium

BASE_DENSITY = 4.5  # elements per wavelength at which the limits below hold as they stand
_GRADING = 0.5  # the rise of the size per unit of distance
_TURN = np.radians(24)  # of a curved interface, within one element
_SMOOTH_TURN = np.radians(45)  # enough where ξ does not jump, so that the field has no kink
_FEW_CIRCLES = 8  # up to so many, fine arcs cost little, and they serve in-plane dipoles beside the rods
_PLASMON_TURN = np.radians(13)
_PEAK = 6.0  # how far above its median over the band a dispersive index, or a plasmon's, is followed
_SKIN = 8.0  # how far a skin depth may shorten the elements along a surface; across it, flat elements do the rest
_CAVITY_Q = 5e3  # up to which the mesh moves a planar cavity's resonance by under 0.3% of its half width
_MOST_FOR_CAVITY = 2.0  # how much finer its layers may be made, which keeps that up to a Q of 1e6


class Wavenumbers:
    """The fastest variation of the field in each region, over the band."""

    def __init__(self, region_map: RegionMap) -> None:
        self.region_map, self.scene = region_map, region_map.scene
        self._of = cache(self._sample)
        self.lowest = min(self._of(-1, stratum)[0] for stratum in range(len(self.scene.strata)))

    @cached_property
    def hyperbolic(self) -> dict[Region, ShortWaves]:
        return short_waves(self.region_map)

    def short(self, region: Region) -> ShortWaves | None:
        """Return the region's short waves, if it is hyperbolic."""
        return self.hyperbolic.get(Region(0, region.shape) if region.shape >= 0 else region)

    def across_surface(self, region: Region) -> float:
        """Return |n|k. The scattered field in a shape holds the bare stack's too, with its sign changed."""
        return max(self._of(region.shape, region.stratum)[0], self._of(-1, region.stratum)[0])

    def at_surface(self, region: Region) -> float:
        """Return what the elements follow along a surface. On a good conductor the field outside sets the pace."""
        return min(self.across_surface(region), _SKIN * self.in_bulk(region))

    def has_thin_skin(self, region: Region) -> bool:
        """Return whether the region's surfaces need flat elements, since the field dies out within a round one."""
        return self.across_surface(region) > self.at_surface(region)

    def in_bulk(self, region: Region) -> float:
        """Return the same, less what dies out within a skin depth."""
        return max(self._of(region.shape, region.stratum)[1], self._of(-1, region.stratum)[1], self.lowest)

    def largest_index(self, medium: Medium) -> Array:
        """Return the largest |n| in a medium that the mesh follows, at each of the scene's k."""
        return _followed(self._index(medium)).max(axis=1)

    def _index(self, medium: Medium, shape: int | None = None) -> Array:
        """Return (k, points): n over a shape, by default over all that the medium fills."""
        pos = np.zeros(1, complex)
        if medium.graded:
            shapes = [i for i, fill in enumerate(self.scene.fills) if fill is medium and shape in (None, i)]
            pos = np.concatenate([self.region_map.probes(i) for i in shapes])
            medium.check_profile(self.scene.k[0], pos)
        return medium.index(self.scene.k[:, None], pos)

    def _sample(self, shape: int, stratum: int) -> tuple[float, float]:
        medium = self.region_map.medium(Region(stratum, shape))
        n = self._index(medium, shape)
        size = _followed(n) * self.scene.k[:, None]
        opaque = medium.isotropic & (n.imag > 0.7 * np.abs(n))
        if 0 < stratum < len(self.scene.strata) - (self.scene.ground is None) or opaque.all():  # layers and mirrors
            size *= np.clip((self.scene.cutoff.q / _CAVITY_Q) ** (1 / 8), 1, _MOST_FOR_CAVITY)  # the error goes as h⁸
        floor = 0.5 * self.scene.k_max
        return max(float(size.max()), floor), max(float(np.where(opaque, 0, size).max()), floor)


def _followed(n: Array) -> Array:
    """Return |n|, for (k, points), without the top of a material's resonance."""
    return np.minimum(np.abs(n), _PEAK * max(1, np.median(np.abs(n).max(axis=1))))


class SizeField:
    """Sizes along the edges of an arrangement, which change gradually from place to place.

    They follow the wavelength and skin depth, curvature, the distance from a corner to its neighbours, plasmons,
    and the room that a curved element needs in a thin gap.
    """

    def __init__(self, graph: Arrangement, corners: list[Corner], density: float) -> None:
        self.graph, self.waves = graph, Wavenumbers(graph.region_map)
        self.phase = 2 * np.pi / density
        self.scale = min(BASE_DENSITY / density, 1.4)
        self.tree = curve_tree([edge.curve for edge in graph.edges])
        self._plasmons = [self._plasmon(edge) for edge in graph.edges]
        turning = sum(
            abs(edge.curve.sweep) for edge in graph.edges if isinstance(edge.curve, Arc) and 0 not in edge.owners
        )
        self._many_arcs = turning > 2 * np.pi * (_FEW_CIRCLES + 0.5)
        self._limits = np.array([self._edge_limit(index) for index in range(len(graph.edges))])
        self._ends = np.array([edge.ends for edge in graph.edges])
        self._seeds = self._corner_seeds(corners)
        self.add_seeds(*self._skin_seeds(corners))

    def add_seeds(self, pos: Array, sizes: Array) -> None:
        self._seeds = np.r_[self._seeds[0], pos], np.r_[self._seeds[1], sizes]

    def sample(self, most: int) -> tuple[Array, Array, Array, Array]:
        """Return edge indices, parameters, points and sizes, dense enough to interpolate, or more than `most`."""
        edges = np.repeat(np.arange(len(self.graph.edges)), 3)
        t = np.tile([0.0, 0.5, 1.0], len(self.graph.edges))
        pos, limit = self._local(edges, t)
        while True:
            size = self._graded(pos, limit)
            room = np.abs(np.diff(pos)) / np.minimum(size[1:], size[:-1])
            coarse = np.flatnonzero((edges[1:] == edges[:-1]) & (room > 0.8))
            if not len(coarse) or len(t) > most:
                return edges, t, pos, size
            parts = np.where(np.abs(np.log(size[coarse] / size[coarse + 1])) < 0.5, np.ceil(room[coarse] / 0.7), 4)
            parts = np.clip(parts, 2, 16).astype(int)
            at = np.repeat(coarse, parts - 1)
            share = np.concatenate([np.arange(1, n) / n for n in parts])
            new_t = t[at] + share * (t[at + 1] - t[at])
            new_pos, new_limit = self._local(edges[at], new_t)
            edges, t = np.insert(edges, at + 1, edges[at]), np.insert(t, at + 1, new_t)
            pos, limit = np.insert(pos, at + 1, new_pos), np.insert(limit, at + 1, new_limit)

    def _edge_limit(self, index: int) -> float:
        edge, period = self.graph.edges[index], self.graph.region_map.scene.period
        regions = [side for side in edge.sides if isinstance(side, Region)]
        skin = edge.sides[0] != edge.sides[1]
        fastest = max(map(self.waves.at_surface if skin else self.waves.in_bulk, regions))
        if self._plasmons[index]:
            fastest = max(fastest, self._plasmons[index][0])
        limit = self.phase / fastest
        if period is not None:
            limit = min(limit, self.scale * period / self._per_period(edge))
        return limit

    def _per_period(self, edge: Edge) -> int:
        """Return the fewest elements in a period. A PML turns the error of tails that reach it into loss or gain."""
        if 0 not in edge.owners or edge.curve.start.imag != edge.curve.end.imag:
            return 3
        scene = self.graph.region_map.scene
        side = "above" if edge.curve.start.imag > self.graph.vertices.imag.mean() else "below"
        return 4 if scene.problem.pml.gap is None and guided_tail(scene, side) else 6

    def _turn(self, index: int) -> float:
        """Return the angle through which one element of an arc may turn."""
        if self._plasmons[index]:
            return _PLASMON_TURN
        edge = self.graph.edges[index]
        media = [self.graph.region_map.medium(side) for side in edge.sides if isinstance(side, Region)]
        smooth = len(media) == 2 and media[0].plane_entries == media[1].plane_entries and 0 not in edge.owners
        return _SMOOTH_TURN if smooth and self._many_arcs else _TURN

    def _plasmon(self, edge: Edge) -> tuple[float, ...]:
        """Return, where ξ changes sign across an edge, a, b and c of the plasmon's wavenumber a + b/gap + c/√gap."""
        region_map, k = self.graph.region_map, self.graph.region_map.scene.k
        if not all(isinstance(side, Region) for side in edge.sides):
            return ()
        pos = edge.curve.at(0.5)
        pair = [(region_map.medium(side), pos - side.shift) for side in edge.sides if isinstance(side, Region)]
        xi = np.array([np.trace(medium.xi(k, where), axis1=1, axis2=2) / 2 for medium, where in pair])
        opposed = (xi[0] * xi[1].conj()).real < 0.3 * np.abs(xi[0] * xi[1])
        if not opposed.any():
            return ()
        n = np.abs([medium.index(k, where) for medium, where in pair]).clip(0.5)
        clear = np.where(xi[0].real > xi[1].real, n[0], n[1])
        ratio = np.abs(xi).min(axis=0) / np.abs(xi).max(axis=0)
        flat = clear * np.sqrt(np.abs(xi).max(axis=0) / (np.abs(xi.sum(axis=0)) + np.abs(xi).max(axis=0) / _PEAK**2))
        parts = (flat * k, 2 * ratio, clear * np.sqrt(2 * k / n.max(axis=0)))
        return tuple(float(part[opposed].max()) for part in parts)

    def _corner_seeds(self, corners: list[Corner]) -> tuple[Array, Array]:
        """Size the elements at a singular corner by its distance from other edges and vertices."""
        vertices = np.array([corner.vertex for corner in corners if corner.exponent < 2], dtype=int)
        pos = self.graph.vertices[vertices]
        reach = np.array([self._limits[(self._ends == vertex).any(axis=1)].min() for vertex in vertices]) * 2
        room = reach.copy()
        for index, near in curves_near(self.tree, pos, reach):
            edge = self.graph.edges[index]
            if edge.sides[0] != edge.sides[1]:
                own = np.isin(vertices[near], edge.ends)
                apart = np.abs(edge.curve.at(edge.curve.nearest(pos[near])) - pos[near])
                room[near] = np.minimum(room[near], np.where(own, abs(edge.curve.end - edge.curve.start), apart))
        return pos, np.maximum(np.minimum(0.6 * self.scale * room, 0.35 * reach), 1e-4 * reach)

    def _skin_seeds(self, corners: list[Corner]) -> tuple[Array, Array]:
        """Size the elements at a good conductor's corners by its skin depth: there the field varies so both ways."""
        places, sizes = [], []
        for corner in corners:
            fills = [fill for _, fill in corner.wedges if isinstance(fill, Region)]
            if skins := [self.waves.across_surface(fill) for fill in fills if self.waves.has_thin_skin(fill)]:
                places.append(self.graph.vertices[corner.vertex])
                sizes.append(self.phase / max(skins))
        return np.array(places, dtype=complex), np.array(sizes)

    def _local(self, edges: Array, t: Array) -> tuple[Array, Array]:
        """Return the points, and the size that each asks for by itself."""
        pos, heading = np.empty(len(t), complex), np.empty(len(t), complex)
        inward, limit = np.zeros(len(t), complex), self._limits[edges]
        for index, rows in runs(edges):
            curve = self.graph.edges[index].curve
            pos[rows], heading[rows], inward[rows] = (
                curve.at(t[rows]),
                curve.velocity(t[rows]),
                curve.curvature(t[rows]),
            )
            if isinstance(curve, Arc):
                turn = self.scale * self._turn(index)
                step = np.minimum(1 / np.abs(inward[rows]), np.abs(heading[rows] / curve.sweep))
                limit[rows] = np.minimum(limit[rows], turn * step)
            else:
                limit[rows] = np.minimum(limit[rows], 2 * abs(curve.end - curve.start))
            for side in self.graph.edges[index].sides:
                if isinstance(side, Region) and (short := self.waves.short(side)):
                    limit[rows] = np.minimum(limit[rows], self.phase / short.phase(heading[rows] / abs(heading[rows])))
        plasmon = np.array([self._plasmons[index] or (0.0, 0.0, 0.0) for index in edges])
        matters = np.flatnonzero((inward != 0) | (plasmon[:, 1] > 0))
        gap, flare = self._gaps(edges[matters], pos[matters], heading[matters], inward[matters], 2 * limit[matters])
        narrow, flare, gap = matters[np.isfinite(gap)], flare[np.isfinite(gap)], gap[np.isfinite(gap)]
        bend = 0.8 * self.scale * np.sqrt(gap / np.maximum(flare, 1e-9 / limit[narrow]))
        wave = self.phase / (plasmon[narrow, 1] / gap + plasmon[narrow, 2] / np.sqrt(gap) + 1e-9 / limit[narrow])
        wanted = np.minimum(np.maximum(bend, limit[narrow] / 30), np.maximum(wave, limit[narrow] / 30))
        limit[narrow] = np.minimum(limit[narrow], wanted)
        return pos, np.maximum(limit, 10 * self.graph.tolerance)

    def _gaps(self, edges: Array, pos: Array, heading: Array, inward: Array, reach: Array) -> tuple[Array, Array]:
        """Return the distance to an interface that faces each point, or infinity, and how their curvatures differ."""
        gap, flare = np.full(len(pos), np.inf), np.zeros(len(pos))
        for index, near in curves_near(self.tree, pos, reach):
            edge = self.graph.edges[index]
            t = edge.curve.nearest(pos[near])
            offset = (edge.curve.at(t) - pos[near]) * np.exp(-1j * np.angle(heading[near]))
            parallel = np.abs(np.sin(np.angle(edge.curve.velocity(t) / heading[near]))) < 0.5
            facing = parallel & (np.abs(offset.real) < 0.6 * np.abs(offset.imag)) & (edges[near] != index)
            facing &= (np.abs(offset) > 4 * self.graph.tolerance) & (np.abs(offset) < gap[near])
            gap[near[facing]] = np.abs(offset[facing])
            theirs = edge.curve.curvature(t[facing])  # from across the gap, no bend looks tighter than the gap is wide
            flare[near[facing]] = np.abs(theirs / (1 + np.abs(theirs * offset[facing])) - inward[near[facing]])
        return gap, flare

    def _graded(self, pos: Array, limit: Array) -> Array:
        """Lower each size to what its neighbours' allow. Within half an octave of size, the nearest one decides."""
        from scipy.spatial import KDTree

        seeds, sizes = np.r_[pos, self._seeds[0]], np.r_[limit, self._seeds[1]]
        period = self.graph.region_map.scene.period
        if period is not None:
            seeds, sizes = np.r_[seeds, seeds - np.sign(seeds.real) * period], np.r_[sizes, sizes]
        classes = np.floor(2 * np.log2(sizes / sizes.min()) + 1e-6)
        size = limit.copy()
        for rank in np.unique(classes):
            members = classes == rank
            larger = np.flatnonzero(size > sizes[members].min())
            apart, nearest = KDTree(xy(seeds[members])).query(xy(pos[larger]))
            size[larger] = np.minimum(size[larger], sizes[members][nearest] + _GRADING * apart)
        return size


def runs(labels: Array) -> Iterator[tuple[int, slice]]:
    """Yield each value of a sorted array with the slice that it fills."""
    names, starts = np.unique(labels, return_index=True)
    for name, start, stop in zip(names.tolist(), starts, [*starts[1:], len(labels)], strict=False):
        yield name, slice(start, stop)
