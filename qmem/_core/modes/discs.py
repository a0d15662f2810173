"""Which discs are worth a factorisation. All lie in a search's plane of Λ."""

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._core.formulation import Accumulation
from qmem._core.modes.regions import Region, disc
from qmem._core.modes.search import OVERLAP, Search

REAL_AXIS = shapely.LineString([(0, 0), (1e6, 0)])

# What a disc must keep clear of.
_CLEARANCE = 1.15  # on its radius, wherever that is compared with a distance
_ACCUMULATION_SHARE = 0.62  # its largest radius, over its centre's distance from an accumulation point
_BRANCH_CLEARANCE = 1.05  # the least distance from a dense branch point, in radii
_LINEAR_REACH = 1.1  # of abs(Λ): a linear problem's disc may just hold the origin,
_ORIGIN_DISC = 0.02  # and one at the origin has this radius, in the band's least Λ
_NULL_SPACE_REACH = 0.85  # of abs(Λ), in their place if the origin is an eigenvalue many times over
_NONLINEAR_REACH = 0.65  # of Re Λ, since material laws are singular on the imaginary axis
_MOST_PHASE = 3.0  # the radians by which exp(ikL) may turn over its radius

# A disc costs the cube of the number of its modes, so it should find few that are not wanted.
_MOST_LINEAR_MODES, _MOST_NONLINEAR_MODES = 60, 25
_SURPLUS_MODES, _SURPLUS_ENTRIES = 4, 100_000  # with more than both beside its piece, two discs are cheaper
_MOST_KNOWN = 40  # the modes that it may find again, counted within _KNOWN_WITHIN radii
_KNOWN_WITHIN = 1.2
_LEAST_FILL = 0.12  # its piece's area, over its radius squared
_SMALL_DISC, _FEW_FOUND = 0.04, 30  # those two do not matter under this radius over abs(Λ), or among fewer modes

# A disc is enlarged by one of these factors, towards one of these directions, if it then covers that much more.
_ENLARGEMENTS = np.array([1.3, 1.7, 2.5, 4, 8, 16])
_DIRECTIONS = 0.999 * np.exp(2j * np.pi * np.arange(8) / 8)
_FIRST_GAIN, _FURTHER_GAIN = 1.2, 1.05


class DiscRules:
    """Judges discs by the spectrum's landmarks, and by what the search has met so far.

    Attributes:
        accumulations: Those of the landmarks, in units of the search.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.accumulations = [
            Accumulation(centre / search.unit, radius / search.unit)
            for centre, radius in search.landmarks.accumulations
        ]
        self._troubles: list[tuple[complex, float]] = []

    def to_accumulations(self, k: Array) -> Array:
        """Return the distance from each k/unit to the nearest accumulation point."""
        return np.abs(k[:, None] - [each.centre for each in self.accumulations]).min(axis=1, initial=np.inf)

    def resonances(self, centre: complex, length: float) -> float:
        """Return about how many lie along a length of the real axis, near a Λ."""
        search = self._search
        square_per_length = 1 if search.problem.linear else 2 * abs(centre)  # d(k/unit)²/dΛ
        return length * square_per_length * search.unit**2 * search.landmarks.density

    def fits(self, centre: complex, radius: float) -> bool:
        """Return whether a disc keeps clear of k = 0 and of accumulations, and spans little growth in exp(ikL)."""
        search, reach = self._search, _CLEARANCE * OVERLAP * radius
        if search.problem.linear and search.has_null_space:
            return reach < _NULL_SPACE_REACH * abs(centre)
        if search.problem.linear:
            return reach < max(_LINEAR_REACH * abs(centre), _ORIGIN_DISC * (search.band[0] / search.unit) ** 2)
        room = min((abs(centre - each.centre) - each.radius / 2 for each in self.accumulations), default=np.inf)
        return (
            radius < _ACCUMULATION_SHARE * room
            and reach < _NONLINEAR_REACH * centre.real
            and reach * search.unit * search.landmarks.delay < _MOST_PHASE
        )

    def suits(self, centre: complex, radius: float) -> bool:
        """Return whether a disc fits, has no dense branch point in it, and is likely to hold few enough modes."""
        search = self._search
        clear = np.all(np.abs(search.branch_points - centre) >= _BRANCH_CLEARANCE * OVERLAP * radius)
        most = _MOST_LINEAR_MODES if search.problem.linear else _MOST_NONLINEAR_MODES
        return bool(clear and self.resonances(centre, 2 * radius) <= most and self.fits(centre, radius))

    def is_thrifty(self, piece: Region, centre: complex, radius: float) -> bool:
        """Return whether a disc round a piece would find few modes that are known, or that lie beside the piece."""
        search = self._search
        chord = 2 * np.sqrt(max((OVERLAP * radius) ** 2 - centre.imag**2, 0))  # along the real axis
        beside = self.resonances(centre, chord - piece.intersection(REAL_AXIS).length)
        if beside > _SURPLUS_MODES and beside * search.problem.size > _SURPLUS_ENTRIES:
            return False
        if radius < _SMALL_DISC * abs(centre) or len(search.k) < _FEW_FOUND:
            return True
        known = np.sum(np.abs(search.eigenvalues - centre) < _KNOWN_WITHIN * radius) if search.problem.linear else 0
        return bool(piece.area > _LEAST_FILL * radius**2 and known <= _MOST_KNOWN)

    def enlarged(self, centre: complex, radius: float, uncovered: Region) -> tuple[complex, float]:
        """Return a disc that holds the given one and as much else as it may.

        Between accumulation points the pieces are slivers, and this saves a disc for each.
        """
        best = centre, radius
        if not self.accumulations:
            return best
        area_to_beat = _FIRST_GAIN * disc(centre, radius).intersection(uncovered).area
        for larger in radius * _ENLARGEMENTS:
            for moved in centre + (larger - radius) * _DIRECTIONS:
                if self.suits(moved, larger) and not self._is_in_trouble(moved):
                    area = disc(moved, larger).intersection(uncovered).area
                    if area > area_to_beat:
                        best, area_to_beat = (moved, larger), _FURTHER_GAIN * area
        return best

    def note_trouble(self, centre: complex, radius: float) -> None:
        """Enlarge no disc towards the surroundings of one that went badly."""
        self._troubles.append((centre, 2 * radius))

    def _is_in_trouble(self, point: complex) -> bool:
        return any(abs(point - centre) < radius for centre, radius in self._troubles)
