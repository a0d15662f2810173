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

from qmem._arrays import TINY, Array
from qmem._core.modes.discs import REAL_AXIS, DiscRules
from qmem._core.modes.prominent import half_width, prominent_poles
from qmem._core.modes.regions import EMPTY_AREA, Region, bounding_disc, disc, halves, holds, point
from qmem._core.modes.search import Search
from qmem._core.modes.shifted import SOLVES_PER_FACTORIZATION, Stalled
from qmem._errors import BackendError
from qmem._progress import Progress, progress

# Allowances, in direct solves. A small problem counts as one of _SMALL unknowns, since it is quick anyway.
_SMALL = 14_000
_ALLOWANCE = 400
_ALLOWANCE_AMID_ACCUMULATIONS = 70  # in its place if one is in reach, since many of the PML's modes trail from those
_ALLOWANCE_PER_MODE = 4  # is added for each resonance, so that a search goes on while it finds them
_RESONANT_Q = 3  # a mode counts as a resonance from this Q
_ALLOWANCE_NEAR_ACCUMULATIONS = 60
_ONE_DISC = 25  # what one disc may spend, or half of what is left if that is more
_MOST_MODES = 2000  # after so many, every allowance is spent
_FAILURES = 6  # after so many failures of the eigensolver with no success, it is at fault

# Distances, relative to k.
_NEAR = 0.1  # a piece whose middle is this close to an accumulation point is near it
_HEAD_START = 0.05  # is added to the distance from the target, so that no piece beside such a point counts as easy
_OUTLINE_POINTS = 24  # at which a piece's difficulty is sampled
_SMALLEST_DISC = 1e-5
_PROMINENT_DISC = 0.04  # the radius of the disc round an estimate of a pole, in its half widths

# The disc on a branch point.
_BRANCH_IN_REACH = 1e-3  # it is taken if the point is this near the region
_BRANCH_DISC = 0.06  # its radius relative to k,
_BRANCH_SPACING = 0.7  # or this share of the distance to the next such point if that is less
_SMALLEST_BRANCH_DISC = 1e-7


class Covering:
    """Drives a search. Regions lie in the plane of k/unit, and `missed` is what has been given up.

    `dense_curve` says that eigenvalues are known to accumulate along a curve through the region.
    """

    def __init__(self, search: Search, bounded: bool = True, dense_curve: bool = False) -> None:
        self.search, self.missed = search, shapely.Polygon()
        self._bounded, self._rules = bounded, DiscRules(search)
        self._allowance = _ALLOWANCE_AMID_ACCUMULATIONS if dense_curve else _ALLOWANCE
        self._spent = {False: 0.0, True: 0.0}  # in direct solves, by whether they were near an accumulation point
        self._expected, self._failures = 0.0, 0

    def cover(self, region: Region, target: Region = REAL_AXIS, reach: Callable[[], float] = lambda: np.inf) -> None:
        """Find the eigenvalues in a region, but for the accumulations and what lies beyond `reach` of the target."""
        search, accumulations = self.search, self._rules.accumulations
        for each in accumulations:
            region = region.difference(disc(*each))
        if any(region.distance(point(each.centre)) < _NEAR * abs(each.centre) for each in accumulations):
            self._allowance = _ALLOWANCE_AMID_ACCUMULATIONS
        whole = search.from_k(region)
        if whole.is_empty:
            return
        self._expected = self._rules.resonances(bounding_disc(whole)[0], whole.intersection(REAL_AXIS).length)
        with progress(None, "modes") as bar:
            self._take_branch_points(whole, bar)
            self._take_pieces(whole, target, reach, bar)
        if not self.missed.is_empty:
            self.missed = self.missed.difference(search.to_k(search.covered))

    def take_prominent(self, sources: Array, region: Region) -> None:
        """In what was given up of a region, find the modes of a nonlinear problem that the sources excite most."""
        search, given_up = self.search, self.missed.intersection(region)
        if given_up.area < EMPTY_AREA:
            return
        low, _, high, _ = search.unit * np.array(given_up.bounds)
        found = prominent_poles(search.problem, sources, (low, high), lambda k: holds(given_up, k / search.unit))
        poles = found / search.unit
        with progress(None, "modes") as bar:
            for pole, radius in zip(poles, _PROMINENT_DISC * half_width(poles), strict=True):
                if self._rules.fits(pole, radius):
                    self._take(pole, radius, near=False, bar=bar)

    def _take_pieces(self, whole: Region, target: Region, reach: Callable[[], float], bar: Progress) -> None:
        """Put a disc round the easiest piece if one suits it, and queue the halves of what is left of the piece."""
        search, rules, ticket = self.search, self._rules, count()
        queue = [(0.0, next(ticket), whole)]
        while queue:
            difficulty, _, piece = heapq.heappop(queue)
            piece = piece.difference(search.covered)
            if piece.area < EMPTY_AREA or (not search.problem.linear and piece.distance(target) > reach()):
                continue
            centre, radius = bounding_disc(piece)
            near = bool(rules.to_accumulations(np.array([centre]))[0] < _NEAR * abs(centre))
            if self._is_hopeless(centre, radius, near):
                self.missed = self.missed.union(search.to_k(piece))
                continue
            if self._left(near) > 0 and rules.suits(centre, radius) and rules.is_thrifty(piece, centre, radius):
                if not search.problem.linear:
                    centre, radius = rules.enlarged(centre, radius, whole.difference(search.covered))
                if not self._take(centre, radius, near, bar):
                    difficulty = 2 * difficulty + 1  # behind all pieces that are far from accumulation points
                piece = piece.difference(search.covered)
                if piece.area < EMPTY_AREA:
                    continue
            for half in halves(piece):
                if half.area >= EMPTY_AREA:
                    own = self._difficulty(search.to_k(half), target)
                    heapq.heappush(queue, (max(own, difficulty), next(ticket), half))

    def _is_hopeless(self, centre: complex, radius: float, near: bool) -> bool:
        """Return whether to give a piece up. A large one may have a part that the other allowance pays for."""
        if radius < _SMALLEST_DISC:
            return True
        if self._left(near) > 0:
            return False
        all_spent = self._left(near=False) <= 0 and (not self._rules.accumulations or self._left(near=True) <= 0)
        return all_spent or radius < _NEAR * abs(centre) / 4

    def _difficulty(self, piece: Region, target: Region) -> float:
        """Return that of the piece's easiest point. Where no accumulation point is near it stays under 1."""
        points = shapely.get_coordinates(shapely.segmentize(piece, piece.length / _OUTLINE_POINTS))
        k = points @ (1, 1j)
        from_target = shapely.distance(shapely.points(points), target) + _HEAD_START * np.abs(k)
        from_trouble = np.minimum(self._rules.to_accumulations(k), from_target + np.abs(k))
        return float((from_target / from_trouble.clip(TINY)).min())

    def _take_branch_points(self, region: Region, bar: Progress) -> None:
        """Search round each dense branch point. From afar its modes look like one; from the point they are apart."""
        search = self.search
        for centre in search.branch_points:
            if region.distance(point(centre)) >= _BRANCH_IN_REACH or search.covered.contains(point(centre)):
                continue
            others = np.abs(search.branch_points - centre)
            nearest = others[others > 0].min(initial=np.inf)
            radius = min(_BRANCH_DISC * search.power * abs(centre), _BRANCH_SPACING * nearest)
            while radius > _SMALLEST_BRANCH_DISC and not self._rules.fits(centre, radius):
                radius /= 2
            if radius > _SMALLEST_BRANCH_DISC and self._left(near=False) > 0:
                self._take(centre, radius, near=False, bar=bar, on_branch_point=True)

    def _take(self, centre: complex, radius: float, near: bool, bar: Progress, on_branch_point: bool = False) -> bool:
        """Search a disc, and return whether that went well. Near an accumulation point it may stall, or overflow."""
        search, work = self.search, self.search.work
        known, before = len(search.k), work.entries
        direct_solve = SOLVES_PER_FACTORIZATION * max(search.problem.size, _SMALL)
        work.limit = before + max(self._left(near) / 2, _ONE_DISC) * direct_solve
        went_well = False
        try:
            went_well = search.take_disc(centre, radius, on_branch_point) or not self._rules.accumulations
        except Stalled:
            pass
        except BackendError as error:
            self._failures += 1
            at_fault = self._failures >= _FAILURES and search.covered.is_empty
            gave_a_wrong_answer = error.__cause__ is None  # and did not merely raise
            if search.problem.linear or gave_a_wrong_answer or at_fault:
                raise
        self._spent[near] += (work.entries - before) / direct_solve
        if not went_well:
            self._rules.note_trouble(centre, radius)
        bar.update(len(search.k) - known)
        return went_well

    def _left(self, near: bool) -> float:
        """Return what is left of the allowance near the accumulation points, or of that away from them."""
        k = self.search.k
        if not self._bounded:
            return np.inf
        if len(k) > _MOST_MODES:
            return 0.0
        resonances = max(np.sum(k.real > -2 * _RESONANT_Q * k.imag), self._expected)
        allowance = _ALLOWANCE_NEAR_ACCUMULATIONS if near else self._allowance + _ALLOWANCE_PER_MODE * resonances
        return allowance - self._spent[near]
