"""How many triangles a mesh will have, and what asks for them, before any is made."""

from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, xy
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.sizes import BASE_DENSITY, Wavenumbers
from qmem._geometry.plane.thresholds import BLUNT_TURN
from qmem._specs.materials import Conductor
from qmem._specs.pml import is_explicit
from qmem._specs.polarization import is_te
from qmem._specs.resolution import Resolution, element_density

_TRIANGLES_PER_SQUARE = 2.8  # in a square whose side is the element size
_TRIANGLES_PER_SEGMENT = 5.0  # in the graded bands on both sides of an outline
_TRIANGLES_PER_CORNER = 40.0  # where the field is singular
_TRIANGLES_PER_RING = 14.0  # round a small shape, each time that the element size doubles away from it
_SMOOTH_TURN, _KINKED_TURN = np.radians([45, 24])  # of an arc within one segment, by whether the field has a kink on it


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
    element_size = 2 * np.pi / element_density(resolution) / waves.lowest
    return Estimate(
        _for_waves(region_map, frame, resolution, waves, areas) + _for_pml(region_map, frame, resolution, element_size),
        _for_outlines(region_map, resolution, element_size) * (np.array(areas) > 0),
    )


def _for_waves(
    region_map: RegionMap, frame: Frame, resolution: Resolution, waves: Wavenumbers, areas: list[float]
) -> float:
    scene, phase = region_map.scene, 2 * np.pi / element_density(resolution)
    x0, x1, y0, y1 = frame.outline.bounds
    heights = -np.diff([y1, *scene.levels, y0])
    share = frame.outline.area / ((x1 - x0) * (y1 - y0))
    squares = sum(h * (x1 - x0) * share * waves.in_bulk(Region(i)) ** 2 for i, h in enumerate(heights))
    segments = (x1 - x0) * sum(max(waves.at_surface(Region(i + j)) for j in (0, 1)) for i in range(len(scene.levels)))
    added = []
    for shape, (line, visible) in enumerate(zip(region_map.outlines, areas, strict=True)):
        region = Region(int(scene.stratum_at(np.array(line.points.imag.mean()))), shape)
        left, right, bottom, top = line.bounds
        area = min(visible, (x1 - x0) * (top - bottom))
        own = 0.0 if isinstance(scene.fills[shape], Conductor) else waves.in_bulk(region)
        added.append(area * (own**2 - waves.in_bulk(Region(region.stratum)) ** 2))
        segments += line.perimeter * min(1, (x1 - x0) / (right - left)) * waves.at_surface(region)
    return float(_TRIANGLES_PER_SQUARE * (squares + sum(added)) / phase**2 + _TRIANGLES_PER_SEGMENT * segments / phase)


def _for_pml(region_map: RegionMap, frame: Frame, resolution: Resolution, width: float) -> float:
    x0, x1, y0, y1 = frame.outline.bounds
    explicit, triangles = is_explicit(region_map.scene.problem.pml), 0.0
    for side, absorber in frame.absorbers.items():
        length = {"radial": np.pi * (x1 - x0), "above": x1 - x0, "below": x1 - x0}.get(side, y1 - y0)
        rows = absorber.rows(resolution.order, element_density(resolution), width, explicit)[1][-1]
        triangles += 2 * rows * max(length / width, 3)
    return float(triangles)


def _for_outlines(region_map: RegionMap, resolution: Resolution, element_size: float) -> Array:
    """Return each shape's triangles: along its segments, in the rings where they grow, and at its corners."""
    scene, counts = region_map.scene, []
    halvings = max(
        0, int(np.log2(element_density(resolution) / BASE_DENSITY + 1e-9))
    )  # a dense mesh is a quartered one
    largest = np.minimum(element_size * 2**halvings, _spacings(region_map) / 2)
    for line, fill, size in zip(region_map.outlines, scene.fills, largest, strict=True):
        singular = isinstance(fill, Conductor) or not is_te(scene.problem.polarization)
        turn = _KINKED_TURN if singular else _SMOOTH_TURN
        segments = sum(max(abs(curve.sweep) / turn, 1) if isinstance(curve, Arc) else 1 for curve in line.curves)
        rings = np.log2(max(size * segments / line.perimeter, 1))
        headings = np.array([curve.velocity([0.0, 1.0]) for curve in line.curves])
        corners = np.count_nonzero(np.abs(np.angle(headings[:, 0] / np.roll(headings[:, 1], 1))) > BLUNT_TURN)
        graded = _TRIANGLES_PER_SEGMENT * segments + _TRIANGLES_PER_RING * rings
        counts.append(graded * 4**halvings + _TRIANGLES_PER_CORNER * corners * singular)
    return np.array(counts)


def _spacings(region_map: RegionMap) -> Array:
    """Return how far each shape's middle is from the nearest other's, or infinity."""
    from scipy.spatial import KDTree

    middles = np.array([line.bounds for line in region_map.outlines]).reshape(-1, 2, 2).mean(axis=2)
    return KDTree(middles).query(middles, k=2)[0][:, 1]


def _visible_areas(region_map: RegionMap) -> list[float]:
    """Return about how much of each shape the later ones leave."""
    drawn = [shapely.make_valid(shapely.Polygon(xy(line.points)), method="structure") for line in region_map.outlines]
    tree = shapely.STRtree(drawn)
    return [
        part.difference(shapely.union_all([drawn[other] for other in tree.query(part) if other > index])).area
        for index, part in enumerate(drawn)
    ]
