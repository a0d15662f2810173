"""Which outlines are taken to meet."""

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import Curve, curves_near, distance, meetings, xy
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.thresholds import AMBIGUOUS, ROUNDING, SAME_POINT
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label

_JOINED = 2e-8  # the nominal tolerance, as a share of the wavelength, the period or the largest shape if that is less
_ALTERNATIVES = (3, 9, 27, 1 / 3, 1 / 9, 81, 1 / 27, 1 / 81, 1 / 243)  # its multiples, in the order they are tried

# However thin a conductor is, it is not negligible, so snapping must not lose it.
_NOMINAL_PER_CONDUCTOR = 40  # the thinnest one is at least this many nominal tolerances wide,
_FEWEST_PER_CONDUCTOR = 20  # and this many of any alternative, which is still beyond the ambiguous range
_THINNEST_CONDUCTOR = 1e4  # a conductor that is thinner than this many roundings is refused


def nominal_tolerance(region_map: RegionMap, reach: float) -> float:
    """Return the distance below which edges meet, where coordinates are as large as `reach`."""
    scene = region_map.scene
    sizes = [np.abs(outline.points - outline.points[0]).max() for outline in region_map.outlines]
    for_structure = _JOINED * min(scene.band[0], max(sizes, default=np.inf), scene.cell.shortest)
    for_conductors = _thinnest_conductor(region_map, reach) / _NOMINAL_PER_CONDUCTOR
    return float(min(for_structure, for_conductors) + ROUNDING * reach)


def clear_tolerance(
    region_map: RegionMap, curves: list[Curve], owners: list[int], tree: shapely.STRtree, nominal: float
) -> float:
    """Return a tolerance near the nominal one that no distance in the drawing comes close to.

    Every test of whether two things meet then has the same answer, however it is made. If no tolerance is clear, the
    one with the fewest ambiguous distances is taken.
    """
    reach = max(abs(curve.start) for curve in curves)
    least, most = ROUNDING * reach, _thinnest_conductor(region_map, reach) / _FEWEST_PER_CONDUCTOR
    candidates = [nominal, *(nominal * factor for factor in _ALTERNATIVES if least < nominal * factor < most)]
    counts = []
    for tolerance in candidates:
        counts.append(_count_ambiguous(curves, owners, tree, tolerance))
        if counts[-1] == 0:
            break
    return candidates[int(np.argmin(counts))]


def junctions(curves: list[Curve], owners: list[int], tree: shapely.STRtree, tolerance: float) -> Array:
    """Return the curves' ends, and the points where those of different owners cross or touch."""
    points = [pos for curve in curves for pos in (curve.start, curve.end)]
    for i, j in tree.query(tree.geometries, predicate="dwithin", distance=SAME_POINT * tolerance).T:
        if owners[i] < owners[j]:
            points += meetings(curves[i], curves[j], tolerance)
    return np.array(points)


def _count_ambiguous(curves: list[Curve], owners: list[int], tree: shapely.STRtree, tolerance: float) -> int:
    """Return how many distances, from a junction to another or to a curve, lie in the tolerance's ambiguous range."""
    from scipy.spatial import KDTree

    low, high = np.multiply(tolerance, AMBIGUOUS)
    pos = np.unique(np.r_[junctions(curves, owners, tree, tolerance), junctions(curves, owners, tree, high)])
    pairs = KDTree(xy(pos)).query_pairs(high, output_type="ndarray")
    to_junctions = np.abs(np.diff(pos[pairs])).ravel()
    to_curves = [distance(curves[index], pos[near]) for index, near in curves_near(tree, pos, high)]
    distances = np.concatenate([to_junctions, *to_curves])
    return int(np.count_nonzero((distances > low) & (distances < high)))


def _thinnest_conductor(region_map: RegionMap, reach: float) -> float:
    """Return the least width of a conducting shape, or infinity. Refuse one that rounding would lose."""
    scene = region_map.scene
    least, needed = np.inf, _THINNEST_CONDUCTOR * ROUNDING * reach
    for index, (outline, fill) in enumerate(zip(region_map.outlines, scene.fills, strict=True)):
        if isinstance(fill, Conductor):
            width = outline.width
            if width < needed:
                raise ArgumentError(
                    f"The conducting {shape_label(scene.problem, index)} is {width:.3g} {scene.unit} thin, which "
                    f"rounding would lose. Make it at least {2 * needed:.1g} {scene.unit} thick."
                )
            least = min(least, width)
    return least
