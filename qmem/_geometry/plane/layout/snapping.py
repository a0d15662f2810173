"""Which outlines are taken to meet."""

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import Curve, curves_near, distance, meetings, xy
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label

_JOINED = 2e-8  # of the wavelength, the period or the largest shape, whichever is least
_ROUNDING = 1e-14  # of the largest coordinate
_LADDER = (1, 3, 9, 27, 1 / 3, 1 / 9, 81, 1 / 27, 1 / 81, 1 / 243)
_CLEAR = 0.4, 12  # in tolerances: the distances that are neither plainly nothing nor plainly a gap


def nominal_tolerance(region_map: RegionMap, reach: float) -> float:
    """Return the distance below which edges meet, where coordinates are as large as `reach`."""
    scene = region_map.scene
    size = max((np.abs(line.points - line.points[0]).max() for line in region_map.outlines), default=np.inf)
    tolerance = _JOINED * min(scene.band[0], size, scene.period or np.inf)
    return float(min(tolerance, _thinnest_conductor(region_map, reach) / 40) + _ROUNDING * reach)


def clear_tolerance(
    region_map: RegionMap, curves: list[Curve], owners: list[int], tree: shapely.STRtree, nominal: float
) -> float:
    """Return a tolerance near the nominal one that no distance in the drawing comes close to.

    Every test of whether two things meet then has the same answer, however it is made.
    """
    from scipy.spatial import KDTree

    reach = max(abs(curve.start) for curve in curves)
    ladder = [nominal * step for step in _LADDER]
    ladder[1:] = [rung for rung in ladder[1:] if _ROUNDING * reach < rung < _thinnest_conductor(region_map, reach) / 20]
    doubts = []
    for tolerance in ladder:
        low, high = np.multiply(tolerance, _CLEAR)
        pos = np.unique(np.r_[junctions(curves, owners, tree, tolerance), junctions(curves, owners, tree, high)])
        pairs = KDTree(xy(pos)).query_pairs(high, output_type="ndarray")
        apart = np.concatenate(
            [
                np.abs(np.diff(pos[pairs])).ravel(),
                *(distance(curves[i], pos[near]) for i, near in curves_near(tree, pos, high)),
            ]
        )
        doubts.append(np.count_nonzero((apart > low) & (apart < high)))
        if not doubts[-1]:
            break
    return ladder[int(np.argmin(doubts))]


def junctions(curves: list[Curve], owners: list[int], tree: shapely.STRtree, tolerance: float) -> Array:
    """Return the curves' ends, and the points where those of different owners cross or touch."""
    points = [pos for curve in curves for pos in (curve.start, curve.end)]
    for i, j in tree.query(tree.geometries, predicate="dwithin", distance=2 * tolerance).T:
        if owners[i] < owners[j]:
            points += meetings(curves[i], curves[j], tolerance)
    return np.array(points)


def _thinnest_conductor(region_map: RegionMap, reach: float) -> float:
    """Return the least width of a conductor. However thin one is, it is not negligible, so it must not be lost."""
    least, scene = np.inf, region_map.scene
    for index, (line, fill) in enumerate(zip(region_map.outlines, scene.fills, strict=True)):
        if isinstance(fill, Conductor):
            width, needed = 2 * line.area / line.perimeter, 1e4 * _ROUNDING * reach
            if width < needed:
                raise ArgumentError(
                    f"The conducting {shape_label(scene.problem, index)} is {width:.3g} {scene.unit} thin, which "
                    f"rounding would lose. Make it at least {2 * needed:.1g} {scene.unit} thick."
                )
            least = min(least, width)
    return least
