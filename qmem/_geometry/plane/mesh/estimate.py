"""How many triangles a mesh will have, and what asks for them, before any is made."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, Curve, xy
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.sizes import Wavenumbers, count_halvings
from qmem._geometry.plane.outlines import Outline
from qmem._geometry.plane.spline import SplineArc
from qmem._geometry.plane.thresholds import ARC_TURN, BLUNT_TURN, SMOOTH_ARC_TURN
from qmem._specs.materials import Conductor
from qmem._specs.pml import is_explicit
from qmem._specs.polarization import is_te
from qmem._specs.resolution import Resolution, element_density

_TRIANGLES_PER_SQUARE = 2.8  # in a square whose side is the element size
_TRIANGLES_PER_SEGMENT = 5.0  # in the graded bands on both sides of an outline
_TRIANGLES_PER_CORNER = 40.0  # where the field is singular
_TRIANGLES_PER_RING = 14.0  # round a small shape, each time that the element size doubles away from it
_FEWEST_COLUMNS = 3  # of elements in one side's PML


class Estimate(NamedTuple):
    """A count of triangles, by their cause.

    Attributes:
        waves: Those that follow the wavelength and the skin depth, in the PML too.
        outlines: Those that each shape's vertices and arcs ask for, whatever the wavelength.
    """

    waves: float
    outlines: Array

    @property
    def total(self) -> float:
        return self.waves + float(self.outlines.sum())


def estimate_triangles(region_map: RegionMap, frame: Frame, resolution: Resolution) -> Estimate:
    """Return about how many triangles the mesh will have, from areas, perimeters and corners alone."""
    waves, areas = Wavenumbers(region_map), _visible_areas(region_map)
    phase = 2 * np.pi / element_density(resolution)
    element_size = phase / waves.lowest
    in_bulk = _TRIANGLES_PER_SQUARE * _square_radians(region_map, frame, waves, areas) / phase**2
    at_surfaces = _TRIANGLES_PER_SEGMENT * _surface_radians(region_map, frame, waves) / phase
    in_pml = _for_pml(region_map, frame, resolution, element_size)
    at_outlines = np.where(np.array(areas) > 0, _for_outlines(region_map, resolution, element_size), 0)
    return Estimate(float(in_bulk + at_surfaces) + in_pml, at_outlines)


def _square_radians(region_map: RegionMap, frame: Frame, waves: Wavenumbers, areas: list[float]) -> float:
    """Return ∫(nk)² over the physical domain: that of the bare stack, and what each shape adds to it or takes away."""
    scene = region_map.scene
    x0, x1, y0, y1 = frame.outline.bounds
    thicknesses = -np.diff([y1, *scene.levels, y0])
    filled = frame.outline.area / ((x1 - x0) * (y1 - y0))  # π/4 for a disc
    bare = sum(
        thickness * (x1 - x0) * filled * waves.in_bulk(Region(stratum)) ** 2
        for stratum, thickness in enumerate(thicknesses)
    )
    added = []
    for shape, (outline, visible) in enumerate(zip(region_map.outlines, areas, strict=True)):
        region = _typical_region(region_map, shape)
        _, _, bottom, top = outline.bounds
        area = min(visible, (x1 - x0) * (top - bottom))  # a shape may be wider than a grating's cell
        own = 0.0 if isinstance(scene.fills[shape], Conductor) else waves.in_bulk(region)
        added.append(area * (own**2 - waves.in_bulk(Region(region.stratum)) ** 2))
    return bare + sum(added)


def _surface_radians(region_map: RegionMap, frame: Frame, waves: Wavenumbers) -> float:
    """Return ∫nk along the stack's interfaces and the shapes' outlines."""
    x0, x1, _, _ = frame.outline.bounds
    in_strata = [waves.at_surface(Region(stratum)) for stratum in range(len(region_map.scene.strata))]
    radians = (x1 - x0) * sum(max(above, below) for above, below in pairwise(in_strata))
    for shape, outline in enumerate(region_map.outlines):
        left, right, _, _ = outline.bounds
        share_in_frame = min(1, (x1 - x0) / (right - left))
        radians += outline.perimeter * share_in_frame * waves.at_surface(_typical_region(region_map, shape))
    return radians


def _typical_region(region_map: RegionMap, shape: int) -> Region:
    """Return the part of a shape that lies in the stratum at its mean height."""
    height = region_map.outlines[shape].points.imag.mean()
    return Region(int(region_map.scene.stratum_at(np.array(height))), shape)


def _for_pml(region_map: RegionMap, frame: Frame, resolution: Resolution, element_size: float) -> float:
    """Return the PML's triangles, which are two for each row of each column."""
    x0, x1, y0, y1 = frame.outline.bounds
    uniform, triangles = is_explicit(region_map.scene.problem.pml), 0.0
    for side, absorber in frame.absorbers.items():
        length = {"radial": np.pi * (x1 - x0), "above": x1 - x0, "below": x1 - x0}.get(side, y1 - y0)
        rows = absorber.rows(resolution.order, element_density(resolution), element_size, uniform).rows[-1]
        triangles += 2 * rows * max(length / element_size, _FEWEST_COLUMNS)
    return float(triangles)


def _for_outlines(region_map: RegionMap, resolution: Resolution, element_size: float) -> Array:
    """Return each shape's triangles: along its segments, in the rings where they grow, and at its corners."""
    scene, counts = region_map.scene, []
    halvings = count_halvings(element_density(resolution))
    largest_sizes = np.minimum(element_size * 2**halvings, _spacings(region_map) / 2)
    for outline, fill, largest in zip(region_map.outlines, scene.fills, largest_sizes, strict=True):
        xi_jumps = isinstance(fill, Conductor) or not is_te(scene.problem.polarization)
        segments = _count_segments(outline, ARC_TURN if xi_jumps else SMOOTH_ARC_TURN)
        rings = np.log2(max(largest * segments / outline.perimeter, 1))
        count = (_TRIANGLES_PER_SEGMENT * segments + _TRIANGLES_PER_RING * rings) * 4**halvings
        if xi_jumps:
            count += _TRIANGLES_PER_CORNER * _count_corners(outline)
        counts.append(count)
    return np.array(counts)


def _count_segments(outline: Outline, turn: float) -> float:
    """Return the fewest segments on an outline, if one on an arc may turn through this angle."""
    return sum(max(_total_turn(curve) / turn, 1) for curve in outline.curves)


def _total_turn(curve: Curve) -> float:
    """Return the angle through which a curve turns, to the left and to the right together."""
    if isinstance(curve, SplineArc):
        return float(curve.turns[-1])
    return abs(curve.sweep) if isinstance(curve, Arc) else 0.0


def _count_corners(outline: Outline) -> int:
    leaving, arriving = np.array([curve.velocity([0.0, 1.0]) for curve in outline.curves]).T
    turns = np.abs(np.angle(leaving / np.roll(arriving, 1)))
    return int(np.count_nonzero(turns > BLUNT_TURN))


def _spacings(region_map: RegionMap) -> Array:
    """Return how far each shape's middle is from the nearest other's, or infinity."""
    from scipy.spatial import KDTree

    middles = np.array([outline.bounds for outline in region_map.outlines]).reshape(-1, 2, 2).mean(axis=2)
    return KDTree(middles).query(middles, k=2)[0][:, 1]


def _visible_areas(region_map: RegionMap) -> list[float]:
    """Return about how much of each shape the later ones leave."""
    polygons = [shapely.Polygon(xy(outline.points)) for outline in region_map.outlines]
    polygons = [shapely.make_valid(polygon, method="structure") for polygon in polygons]
    tree = shapely.STRtree(polygons)
    areas = []
    for shape, polygon in enumerate(polygons):
        later = [polygons[other] for other in tree.query(polygon) if other > shape]
        areas.append(polygon.difference(shapely.union_all(later)).area)
    return areas
