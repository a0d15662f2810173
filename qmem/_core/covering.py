"""Covering a region of the k plane with discs, with bounded work.

The easiest pieces come first: those near a target, by default the real axis with its high Q, and far from the points
at which eigenvalues accumulate. A piece's difficulty is the first distance over the second. The surroundings of
those points have an allowance of their own. What is left when an allowance is spent is recorded, so that the user
can be told.
"""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._core.eigenproblem import Hole
from qmem._core.prominent import half_width, prominent_poles
from qmem._core.regions import EMPTY_AREA, Region, bounding_disc, disc, halves, holds, point
from qmem._core.search import OVERLAP, Search
from qmem._core.shifted import SOLVES_PER_FACTORIZATION, Stalled
from qmem._errors import BackendError
from qmem._progress import Progress, progress

# Allowances, in direct solves. A small problem counts as one of _SMALL unknowns, since it is quick anyway.
_ALLOWANCE = 400
_ALLOWANCE_BETWEEN_HOLES = 70  # in its place if a pile-up is in reach, since crowds of the PML's modes trail from those
_ALLOWANCE_PER_MODE = 4  # so that a search goes on while it finds resonances
_RESONANT_Q = 3  # above which a mode counts as one
_ALLOWANCE_NEAR_HOLES = 60
_ONE_DISC = 25  # what one disc may spend, or half of what is left if that is more
_SMALL = 14_000
_MOST_MODES = 2000

_NEAR = 0.1  # of k: a piece whose middle is this close to a pile-up is near it
_HEAD_START = 0.05  # of k, added to the distance from the target, so that no piece beside a pile-up counts as easy
_HOLE_DISTANCE = 0.62  # the largest radius of a disc, over its centre's distance from a pile-up
_MODES_PER_DISC = {True: 60, False: 25}  # of a linear and a nonlinear problem, since a disc costs the cube of its count
_SURPLUS_ENTRIES = 100_000  # in the modes that a disc should find beside its piece, or else two discs are cheaper
_KNOWN = 40  # the most that a disc should find again
_CLEARANCE = 1.15  # in radii, from a disc's centre to whatever it must avoid
_BRANCH_DISC = 0.06  # the radius of the disc on a branch point, relative to its k
_MOST_PHASE = 3.0  # the radians by which exp(ikL) may turn over a disc's radius
_SMALLEST_DISC = 1e-5
_PROMINENT_DISC = 0.04  # the radius of the disc round an estimate of a pole, in its half widths
_FAILURES = 6  # of the eigensolver, after which it is at fault if no disc has succeeded

_ENLARGEMENTS = np.array([1.3, 1.7, 2.5, 4, 8, 16])
_DIRECTIONS = 0.999 * np.exp(2j * np.pi * np.arange(8) / 8)
_REAL_AXIS = shapely.LineString([(0, 0), (1e6, 0)])


class Covering:
    """Drives a search. Regions lie in the plane of k/unit, and `missed` is what has been given up.

    A search is `crowded` if eigenvalues are known to lie densely along a curve through its region.
    """

    def __init__(self, search: Search, bounded: bool = True, crowded: bool = False) -> None:
        self.search, self.missed, self._bounded = search, shapely.Polygon(), bounded
        landmarks, unit = search.landmarks, search.unit
        self._holes = [Hole(hole.centre / unit, hole.radius / unit) for hole in landmarks.holes]
        self._branch_points = (np.array(landmarks.branch_points, dtype=complex) / unit) ** search.power
        self._spent = {False: 0.0, True: 0.0}  # in direct solves: away from the holes, and near them
        self._allowance = _ALLOWANCE_BETWEEN_HOLES if crowded else _ALLOWANCE
        self._expected, self._failures = 0.0, 0
        self._troubles: list[tuple[complex, float]] = []  # where no disc is enlarged

    def cover(self, region: Region, target: Region = _REAL_AXIS, reach: Callable[[], float] = lambda: np.inf) -> None:
        """Find the eigenvalues in a region, but for the holes and what lies beyond `reach` of the target."""
        search, ticket = self.search, count()
        for hole in self._holes:
            region = region.difference(disc(*hole))
        if any(region.distance(point(hole.centre)) < _NEAR * abs(hole.centre) for hole in self._holes):
            self._allowance = _ALLOWANCE_BETWEEN_HOLES
        if (whole := search.to_z(region)).is_empty:
            return
        self._expected = self._resonances(bounding_disc(whole)[0], whole.intersection(_REAL_AXIS).length)
        queue = [(0.0, next(ticket), whole)]
        with progress(None, "modes") as bar:
            self._take_branch_points(whole, bar)
            while queue:
                difficulty, _, piece = heapq.heappop(queue)
                piece = piece.difference(search.covered)
                if piece.area < EMPTY_AREA or (not search.problem.linear and piece.distance(target) > reach()):
                    continue
                centre, radius = bounding_disc(piece)
                hard = bool(self._from_holes(np.array([centre]))[0] < _NEAR * abs(centre))
                if radius < _SMALLEST_DISC or (
                    self._left(hard) <= 0 and (radius < _NEAR * abs(centre) / 4 or self._is_spent)
                ):
                    self.missed = self.missed.union(search.to_k(piece))
                    continue
                if self._left(hard) > 0 and self._suits(centre, radius) and self._is_thrifty(piece, centre, radius):
                    if not search.problem.linear:
                        centre, radius = self._enlarged(centre, radius, whole.difference(search.covered))
                    if not self._take(centre, radius, hard, bar):
                        difficulty = 2 * difficulty + 1
                    piece = piece.difference(search.covered)
                for half in halves(piece) if piece.area >= EMPTY_AREA else ():
                    if half.area >= EMPTY_AREA:
                        own = self._difficulty(search.to_k(half), target)
                        heapq.heappush(queue, (max(own, difficulty), next(ticket), half))
        if not self.missed.is_empty:
            self.missed = self.missed.difference(search.to_k(search.covered))

    def take_prominent(self, sources: Array, region: Region) -> None:
        """In what was given up of a region, find the modes of a nonlinear problem that the sources excite most."""
        search, left = self.search, self.missed.intersection(region)
        if left.area < EMPTY_AREA:
            return
        low, _, high, _ = search.unit * np.array(left.bounds)
        found = prominent_poles(search.problem, sources, (low, high), lambda k: holds(left, k / search.unit))
        poles = found / search.unit
        with progress(None, "modes") as bar:
            for pole, radius in zip(poles, _PROMINENT_DISC * half_width(poles), strict=True):
                if self._fits(pole, radius):
                    self._take(pole, radius, False, bar)

    def _difficulty(self, piece: Region, target: Region) -> float:
        """Return that of the piece's easiest point. Where no pile-up is near it stays under 1."""
        points = shapely.get_coordinates(shapely.segmentize(piece, piece.length / 24))
        k = points @ (1, 1j)
        away = shapely.distance(shapely.points(points), target) + _HEAD_START * np.abs(k)
        return float((away / np.minimum(self._from_holes(k), away + np.abs(k)).clip(1e-300)).min())

    def _from_holes(self, k: Array) -> Array:
        return np.abs(k[:, None] - [hole.centre for hole in self._holes]).min(axis=1, initial=np.inf)

    def _take_branch_points(self, region: Region, bar: Progress) -> None:
        """From afar the modes that crowd at a branch point look like one. From the point itself they are far apart."""
        for centre in self._branch_points:
            if region.distance(point(centre)) < 1e-3 and not self.search.covered.contains(point(centre)):
                others = np.abs(self._branch_points - centre)
                nearest = others[others > 0].min(initial=np.inf)
                radius = min(_BRANCH_DISC * self.search.power * abs(centre), 0.7 * nearest)
                while radius > 1e-7 and not self._fits(centre, radius):
                    radius /= 2
                if radius > 1e-7 and self._left(hard=False) > 0:
                    self._take(centre, radius, False, bar, on_branch_point=True)

    def _enlarged(self, centre: complex, radius: float, uncovered: Region) -> tuple[complex, float]:
        """Return a disc that holds the given one and as much else as it may, which saves a disc for each sliver."""
        best, area = (centre, radius), 1.2 * disc(centre, radius).intersection(uncovered).area
        for larger in radius * _ENLARGEMENTS if self._holes else ():
            for moved in centre + (larger - radius) * _DIRECTIONS:
                if self._suits(moved, larger) and not any(abs(moved - c) < r for c, r in self._troubles):
                    part = disc(moved, larger).intersection(uncovered)
                    if part.area > area:
                        best, area = (moved, larger), 1.05 * part.area
        return best

    def _take(self, centre: complex, radius: float, hard: bool, bar: Progress, on_branch_point: bool = False) -> bool:
        """Search a disc, and return whether that went well. Beside a pile-up the iteration may stall, or overflow."""
        search, work = self.search, self.search.work
        known, before = len(search.k), work.entries
        direct_solve = SOLVES_PER_FACTORIZATION * max(search.problem.size, _SMALL)
        work.limit, done = before + max(self._left(hard) / 2, _ONE_DISC) * direct_solve, False
        try:
            done = search.take_disc(centre, radius, on_branch_point) or not self._holes
        except Stalled:
            pass
        except BackendError as error:
            self._failures += 1
            hopeless = self._failures >= _FAILURES and search.covered.is_empty
            if search.problem.linear or error.__cause__ is None or hopeless:
                raise
        self._spent[hard] += (work.entries - before) / direct_solve
        self._troubles += [] if done else [(centre, 2 * radius)]
        bar.update(len(search.k) - known)
        return done

    def _left(self, hard: bool) -> float:
        """Return what is left of an allowance."""
        k = self.search.k
        if not self._bounded:
            return np.inf
        resonances = max(np.sum(k.real > -2 * _RESONANT_Q * k.imag), self._expected)
        allowance = _ALLOWANCE_NEAR_HOLES if hard else self._allowance + _ALLOWANCE_PER_MODE * resonances
        return allowance - self._spent[hard] if len(k) <= _MOST_MODES else 0.0

    @property
    def _is_spent(self) -> bool:
        return self._left(False) <= 0 and (not self._holes or self._left(True) <= 0)

    def _is_thrifty(self, piece: Region, centre: complex, radius: float) -> bool:
        """Return whether a disc round a piece would find few modes that are known, or that lie beside it."""
        search = self.search
        chord = 2 * np.sqrt(max((OVERLAP * radius) ** 2 - centre.imag**2, 0))  # along the real axis
        beside = self._resonances(centre, chord - piece.intersection(_REAL_AXIS).length)
        if beside > 4 and beside * search.problem.size > _SURPLUS_ENTRIES:
            return False
        if radius < 0.04 * abs(centre) or len(search.k) < 30:
            return True
        known = np.sum(np.abs(search.z - centre) < 1.2 * radius) if search.problem.linear else 0
        return bool(piece.area > 0.12 * radius**2 and known <= _KNOWN)

    def _suits(self, centre: complex, radius: float) -> bool:
        """Return whether a disc fits, has no branch point in it, and is likely to hold few enough modes."""
        clear = np.all(np.abs(self._branch_points - centre) >= 1.05 * OVERLAP * radius)
        few = self._resonances(centre, 2 * radius) <= _MODES_PER_DISC[self.search.problem.linear]
        return bool(clear and few and self._fits(centre, radius))

    def _resonances(self, z: complex, length: float) -> float:
        """Return about how many lie along a length of the real axis, near z."""
        search = self.search
        return length * (1 if search.problem.linear else 2 * abs(z)) * search.unit**2 * search.landmarks.density

    def _fits(self, centre: complex, radius: float) -> bool:
        """Return whether a disc keeps clear of k = 0 and of the holes, and spans little growth in exp(ikL)."""
        landmarks, reach = self.search.landmarks, _CLEARANCE * OVERLAP * radius
        if self.search.problem.linear:
            return reach < max(1.1 * abs(centre), 0.02 * (landmarks.band[0] / self.search.unit) ** 2)
        clear = all(radius < _HOLE_DISTANCE * (abs(centre - hole.centre) - hole.radius / 2) for hole in self._holes)
        return clear and reach < 0.65 * centre.real and reach * self.search.unit * landmarks.delay < _MOST_PHASE
