"""The two questions that a user asks of the spectrum: all the modes in the band, or the nearest few."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import TINY, Array
from qmem._core.modes.accuracy import ErrorEstimator
from qmem._core.modes.covering import Covering
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.labels import labelled
from qmem._core.modes.regions import Region, disc, holds, widened
from qmem._core.modes.search import DENSE_SHARE, Search
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import CLOSE, degeneracy

# The sector of the band, and the margin round it. Widths are in ln k.
_ABOVE_AXIS = 2e-3  # the Im k/Re k up to which a passive structure is searched, since errors put modes there
_LEAST_WIDTH = 1e-6  # of a sector, for a band of one wavelength
_MARGIN_RANGE = (0.02, 0.15)  # the margin is as wide as the band, within these bounds
_MARGIN_ENTRIES = 100_000  # in the modes that it is expected to hold,
_MARGIN_SHARE = 0.25  # or this share of the band's modes if that is more
_MARGIN_DEPTH = 1.5  # its −Im k/Re k, over its width
_SHALLOW_DEPTH = 1.5  # or at most this many times the sector's, if it is to be shallow
_MARGIN_CLEARANCE = 0.12  # from an accumulation point, relative to its k
_TOWARDS_BRANCH = 0.5  # it goes this share of the way to a branch point outside the band,
_ON_THE_EDGE = 2e-3  # unless that is as good as on the band's edge

# The search for the nearest modes widens round its target.
_FEW = 8  # up to so many are sought in one disc, even among dense branch points
_LEAST_LENGTH = 1e-9  # of a target, relative to its k, since a point is no line
_FIRST_RADIUS = 0.04  # relative to k
_LINEAR_GROWTH, _NONLINEAR_GROWTH = 1.6, 2.2  # of the radius, while too few modes are known
_LEAST_GROWTH = 1.25  # of the radius, after that
_FIRST_SHARE, _MODES_PER_SHARE = 0.8, 2000  # see `_next_radius`
_OVERSHOOT = 1.003  # a polygon that stands for a circle must hold all of it
_LINEAR_FARTHEST, _NONLINEAR_FARTHEST = 1e4, 4  # the radius at which it ends, in the band's or the target's k
_GIVEN_UP = 1e-8  # it ends too if this area has been missed
# A linear search takes the right half plane, to a little above the real axis or, with gain, nearly all of it.
_PASSIVE_PLANE = shapely.Polygon([(0, 0), (1e-3, -1e6), (1e6, -1e6), (1e6, 3e4)])
_ACTIVE_PLANE = shapely.Polygon([(0, 0), (1e-3, -1e6), (1e6, -1e6), (1e6, 1e8)])
# A nonlinear one stops short of the imaginary axis, where relaxation terms pile up.
_NONLINEAR_SPAN, _NONLINEAR_SLOPE = (0.1, 10), 2.0


class Listing(NamedTuple):
    """A search's answer.

    Attributes:
        sought: The region of the k plane, in units of the band's greatest k, in which the list should be complete.
        missed: The part of that which was given up.
    """

    modes: Spectrum
    sought: Region
    missed: Region


def sector_slope(q_min: float) -> float:
    """Return the −Im k/Re k of a mode with this Q."""
    return 0.5 / q_min


class Finder:
    """Searches for the modes at one wavevector, and keeps the lists of the band."""

    def __init__(self, problem: Eigenproblem, estimator: ErrorEstimator) -> None:
        self.problem, self._estimator = problem, estimator
        self._formulation = problem.operator.formulation
        self._landmarks = self._formulation.landmarks(problem.wavevector)
        self._k_min, self._k_max = self._formulation.band
        self._degeneracy = degeneracy(self._formulation.nominal_error)
        self._sectors: dict[tuple[float, bool], Listing] = {}

    def in_sector(self, q_min: float, probes: Array | None = None, shallow: bool = False) -> Listing:
        """Return the modes in the band with Q ≥ q_min, and those in the margin round it.

        Where eigenvalues accumulate along a curve through that sector, pass a few loads on the free unknowns as
        `probes`. Of the modes that cannot all be listed, those that they excite most are then found.
        A `shallow` margin stops a little below the sector, and so spares the broad modes that only a response needs.
        """
        if (key := (q_min, shallow)) not in self._sectors:
            sector = self._wedge(self._k_min, max(self._k_max, self._k_min * (1 + _LEAST_WIDTH)), sector_slope(q_min))
            region, search = sector.union(self._margin), Search(self.problem, self._landmarks)
            if shallow:
                region &= self._wedge(0.0, 2 * self._k_max, _SHALLOW_DEPTH * sector_slope(q_min))
            covering = Covering(search, dense_curve=probes is not None)
            covering.cover(region)
            if probes is not None:
                covering.take_prominent(probes, sector)
            modes = self._finish(search, holds(region, search.k / self._k_max))
            self._sectors[key] = Listing(modes, sector, covering.missed.intersection(sector))
        return self._sectors[key]

    def nearest(self, count: int, near: complex | None, rivals: Sequence[Array] = ()) -> Listing:
        """Return the modes nearest to a wavenumber, or to the band.

        `rivals` holds the k of other symmetry classes. The list then ends where the nearest of all of them do.
        """
        search, (low, high) = Search(self.problem, self._landmarks), self._target(near)
        distance, share = partial(self.distance, near), int(np.ceil(count / (1 + len(rivals))))

        def reach(k: Array) -> float:
            """Return how far from the target all modes must be known: past the last one, and any partner of it."""
            k = np.concatenate([k, *rivals])
            if len(k) < count:
                return np.inf
            last = float(np.sort(distance(k))[count - 1])
            return last + 2 * self._degeneracy * (abs(high) + last)

        search.wanted = lambda k: distance(k) <= reach(k)
        meets_branch_points = len(search.branch_points) and _FEW < count < DENSE_SHARE * self.problem.size
        if self.problem.linear and not meets_branch_points:
            search.take_around(complex(np.sqrt((low**2 + high**2) / 2)), share)
        covering = Covering(search, bounded=not self.problem.linear)
        self._widen(covering, self._line(near), low, high, reach)
        by_distance = np.argsort(distance(search.k), kind="stable")[:count]
        modes = self._finish(search, by_distance[search.wanted(search.k)[by_distance]])
        farthest = reach(search.k) if rivals else distance(modes.k).max(initial=0)
        sought = self.within(near, min(farthest, _LINEAR_FARTHEST * self._k_max))
        return Listing(modes, sought, covering.missed.intersection(sought))

    def below_band(self, share: float, q_min: float) -> Spectrum:
        """Return the modes with Q ≥ q_min, from a share of the band's least k up to that."""
        return self._within(self._wedge(share * self._k_min, self._k_min, sector_slope(q_min)))

    def beside(self, k: Array) -> Spectrum:
        """Return the modes that may be degenerate with some of another symmetry class."""
        return self._within(shapely.union_all([disc(one, CLOSE * abs(one)) for one in (k / self._k_max).tolist()]))

    def _within(self, region: Region) -> Spectrum:
        search = Search(self.problem, self._landmarks)
        Covering(search).cover(region)
        return self._finish(search, holds(region, search.k / self._k_max))

    def distance(self, near: complex | None, k: Array) -> Array:
        """Return how far each k is from a wavenumber, or from the band."""
        low, high = self._target(near)
        return np.abs(k - 1j * low.imag - np.clip(k.real, low.real, high.real))

    def within(self, near: complex | None, distance: float) -> Region:
        """Return the region of k/k_max that lies so near to it."""
        return self._line(near).buffer(distance / self._k_max)

    def with_partners(self, k: Array, chosen: Array) -> Array:
        """Return a mask of the chosen k, and of the rest of any degenerate cluster that they belong to."""
        return (np.abs(k[:, None] - k[chosen]) <= self._degeneracy * np.abs(k[chosen])).any(axis=1)

    def _target(self, near: complex | None) -> tuple[complex, complex]:
        return (complex(self._k_min), complex(self._k_max)) if near is None else (near, near)

    def _line(self, near: complex | None) -> Region:
        ends = np.multiply(self._target(near), (1, 1 + _LEAST_LENGTH)) / self._k_max
        return shapely.LineString(np.c_[ends.real, ends.imag])

    def _widen(
        self, covering: Covering, target: Region, low: complex, high: complex, reach: Callable[[Array], float]
    ) -> None:
        """Cover ever more of the plane round the target, from `low` to `high`, until that holds the nearest modes."""
        search, unit = covering.search, self._k_max
        if self.problem.linear:
            allowed = _ACTIVE_PLANE if self._formulation.has_gain else _PASSIVE_PLANE
            if self._formulation.has_null_space:
                allowed = allowed.difference(disc(0j, _NONLINEAR_SPAN[0] * abs(low) / unit))
            growth, farthest = _LINEAR_GROWTH, _LINEAR_FARTHEST * max(abs(high), unit)
        else:
            allowed = self._wedge(_NONLINEAR_SPAN[0] * low.real, _NONLINEAR_SPAN[1] * high.real, _NONLINEAR_SLOPE)
            growth, farthest = _NONLINEAR_GROWTH, _NONLINEAR_FARTHEST * max(abs(high), unit)
        radius = 0.0
        while not search.exhausted and covering.missed.area < _GIVEN_UP:
            needed = reach(search.k)
            if needed <= radius or radius > farthest:
                return
            if needed == np.inf:
                radius = max(growth * radius, _FIRST_RADIUS * abs(high))
            else:
                radius = _next_radius(radius, needed, len(search.k))
            region = widened(target, radius / unit).intersection(allowed)
            covering.cover(region, target, lambda: _OVERSHOOT * reach(search.k) / unit)

    def _finish(self, search: Search, chosen: Array) -> Spectrum:
        """Return the chosen modes and their degenerate partners, normalised and labelled."""
        partnered = np.flatnonzero(self.with_partners(search.k, chosen))
        return labelled(self.problem, self._estimator, *search.result(partnered))

    @cached_property
    def _margin(self) -> Region:
        """The region round the band whose modes shape the response in it.

        It stops short of outside branch points and of accumulations, and is narrower where the modes are many.
        """
        low, high, copies = self._k_min, self._k_max, self._landmarks.copies
        density, size = copies * self._landmarks.density, copies * self.problem.size  # as for the whole domain
        modes_in_band, modes_per_width = density * (high**2 - low**2), 2 * density * (high**2 + low**2)
        affordable_modes = max(_MARGIN_ENTRIES / size, _MARGIN_SHARE * modes_in_band)
        width = min(float(np.clip(np.log(high / low), *_MARGIN_RANGE)), affordable_modes / max(modes_per_width, TINY))
        branch_points = np.real(self._landmarks.branch_points)
        below, above = (
            min(width, _TOWARDS_BRANCH * beyond[beyond > _ON_THE_EDGE].min(initial=np.inf))
            for beyond in (np.log(low / branch_points), np.log(branch_points / high))
        )
        margin = self._wedge(low * np.exp(-below), high * np.exp(above), _MARGIN_DEPTH * width)
        for centre, _ in self._landmarks.accumulations:
            margin = margin.difference(disc(centre / high, _MARGIN_CLEARANCE * abs(centre) / high))
        return margin

    def _wedge(self, low: float, high: float, slope: float) -> Region:
        """Return the region low ≤ Re k ≤ high, Im k ≥ −slope·Re k, up to the real axis or, with gain, its mirror."""
        top = slope if self._formulation.has_gain else _ABOVE_AXIS
        corners = np.array([(low, top * low), (low, -slope * low), (high, -slope * high), (high, top * high)])
        return shapely.Polygon(corners / self._k_max)


def nearest_of_all(finder: Finder, listings: list[Listing], count: int, near: complex | None) -> list[Listing]:
    """Return each symmetry class's share of the modes that are nearest to a wavenumber, or to the band."""
    if len(listings) == 1:
        return listings
    k = np.concatenate([listing.modes.k for listing in listings])
    kept = finder.with_partners(k, np.argsort(finder.distance(near, k), kind="stable")[:count])
    by_class = np.split(kept, np.cumsum([len(listing.modes) for listing in listings])[:-1])
    sought = finder.within(near, finder.distance(near, k[kept]).max(initial=0))
    return [
        Listing(listing.modes.take(own), sought, listing.missed.intersection(sought))
        for listing, own in zip(listings, by_class, strict=True)
    ]


def _next_radius(radius: float, needed: float, known: int) -> float:
    """Return how far to search next, where the modes that are `known` say that `needed` is enough.

    Among few modes, those that are still unknown may bring the last one much nearer, so the first try stops short.
    Among many it cannot come much nearer, and a second ring would cost more than the surplus.
    """
    share = _FIRST_SHARE + known / _MODES_PER_SHARE
    return min(_OVERSHOOT * needed, max(_LEAST_GROWTH * radius, share * needed))
