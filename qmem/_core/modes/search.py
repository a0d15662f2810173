"""Collecting eigenpairs disc by disc. `covering` chooses the discs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import COMPLEX_BYTES, Array
from qmem._core.formulation import Landmarks
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.pairs import Pairs
from qmem._core.modes.regions import Region, disc, mapped
from qmem._core.modes.shifted import SOLVES_PER_FACTORIZATION, Shifted, Work
from qmem._core.thresholds import FALSE_ROOT

# How many eigenvalues to ask of one disc.
_COUNT_RANGE = (40, 200)  # the bounds on the most, which otherwise follows from the memory for their vectors
_VECTOR_BYTES = 1e9
_NONLINEAR_ENTRIES = 3e6  # in the vectors of a nonlinear problem, whose full disc has likely met an accumulation point
_LEAST_NONLINEAR_COUNT = 20
DENSE_SHARE = 0.25  # from this share of all the eigenvalues on, they are taken in one go

# Where the shift lies, in radii from the centre. One that is too near an eigenvalue costs the others their digits.
_OFFSETS = (0.004 + 0.009j, -0.02 + 0.03j)  # the second serves if the first is too near
_BRANCH_POINT_OFFSET = 1e-4j
_TOO_NEAR = 1e-4

# Where a disc's edge lies: in the widest gap between eigenvalues, so that it cuts no cluster.
OVERLAP = 1.1  # how far a disc reaches past what it must cover, to have room for that
_GAP_FROM = 0.95  # of the radius
_GAP_FROM_IF_FULL = 0.98  # of the farthest eigenvalue's distance, or else within the last tenth of the eigenvalues
_IN_GAP = (0.3, 0.7)  # the weights of the gap's inner and outer ends
_JUST_INSIDE = 1 - 1e-6
_ADJOINT_REACH, _SPARE_ADJOINTS = 1.02, 2  # adjoints are sought a little further, lest rounding lose one

# Adjoints by inverse iteration, with a factorisation for each. Distances are relative to k.
_INVERSE_COST = 2 * (SOLVES_PER_FACTORIZATION + 5)  # in solves, and doubled so that it is chosen only for a clear gain
_INVERSE_SHIFT, _ISOLATED, _INVERSE_STEPS = 1e-8, 1e-4, 3  # each step gains the ratio of the first two

# A search by count.
_SLICE = 150  # the most eigenvalues in one of several slices
_SLICE_SURPLUS = 1.05
_SLICE_ADVANCE = 0.45  # of a slice's length: with under a half, each slice overlaps the last
_RAY_ANGLE = 0.3  # radians: eigenvalues within this of a ray lie along it
_USUAL_RADIUS = 0.01  # in Λ. It scales the shift's offset, since such a search has no radius of its own.
_SHORT_OF_BRANCH = 0.9  # of the distance to a branch point
_SHORT_OF_NULL_SPACE = 0.75  # of the distance to k = 0
_LEAST_ROOM = 1e-6  # in Λ


class _Solved(NamedTuple):
    """The eigenvalues Λ·scale nearest to a shift, their vectors, how many were asked for, and the `Work` that took."""

    shifted: Shifted
    values: Array
    v: Array
    asked: int
    cost: float

    @property
    def distances(self) -> Array:
        return np.abs(self.values - self.shifted.centre)

    @property
    def is_full(self) -> bool:
        """Whether the disc may hold more."""
        return len(self.values) >= self.asked


class Search:
    """The eigenpairs found so far. Each belongs to the first disc that holds it, so none comes twice.

    Discs lie in the plane of Λ = (k/unit)^power. The unit is the band's greatest k, and the power is 2 for a linear
    problem, and else 1.

    Attributes:
        covered: The part of the Λ plane whose eigenvalues are all known.
        wanted: Tells, of all the k found so far, those whose vectors may still be asked for.
        exhausted: Whether every eigenvalue of the problem is known.
    """

    def __init__(self, problem: Eigenproblem, landmarks: Landmarks) -> None:
        self.problem, self.landmarks = problem, landmarks
        self.band, self.has_null_space = problem.operator.formulation.band, problem.operator.formulation.has_null_space
        self.unit, self.power = self.band[1], 2 if problem.linear else 1
        self.branch_points = (np.array(landmarks.dense_branch_points, dtype=complex) / self.unit) ** self.power
        self.k = np.zeros(0, complex)
        self.covered = shapely.Polygon()
        self.wanted: Callable[[Array], Array] = np.isfinite
        self.exhausted = False
        self.work = Work()
        self._scale = self.unit**self.power
        self._discs: list[tuple[complex, float]] = []
        self._vectors: dict[int, tuple[Array, Array]] = {}
        self._count = int(np.clip(_VECTOR_BYTES / (COMPLEX_BYTES * problem.size), *_COUNT_RANGE))

    @property
    def eigenvalues(self) -> Array:
        """The Λ of all k."""
        return (self.k / self.unit) ** self.power

    def from_k(self, region: Region) -> Region:
        """Return the image in the Λ plane of a region of k/unit."""
        return region if self.power == 1 else mapped(region, np.square)

    def to_k(self, region: Region) -> Region:
        return region if self.power == 1 else mapped(region, np.sqrt)

    def result(self, which: Array) -> tuple[Array, Array, Array]:
        """End the search. Return some of k by rising real part, with their v and w̄."""
        which = which[np.argsort(self.k[which].real, kind="stable")]
        self.problem.release()
        v = np.empty((self.problem.size, len(which)), dtype=complex, order="F")
        w_bar = v if self.problem.symmetric else np.empty_like(v)
        for column, index in enumerate(which):
            v[:, column], w_bar[:, column] = self._vectors.pop(index)
        return self.k[which], v, w_bar

    def take_disc(self, centre: complex, radius: float, on_branch_point: bool = False) -> bool:
        """Search a disc and return True or, if it holds too many eigenvalues, search its middle and return False."""
        solved = self._solve(centre, OVERLAP * radius, (_BRANCH_POINT_OFFSET,) if on_branch_point else _OFFSETS)
        distances = solved.distances
        if solved.is_full:
            outer = distances[-1]
            inner = min(distances[-(solved.asked // 10)], _GAP_FROM_IF_FULL * outer)
        else:
            outer = solved.shifted.radius
            inner = _GAP_FROM * outer
        self._keep(solved, _widest_gap(distances, inner, outer))
        return not solved.is_full

    def take_around(self, centre: complex, count: int) -> None:
        """Search round a wavenumber, for a linear problem, until about `count` modes are known.

        One disc costs the cube of its count, so many modes come in slices. Most of them lie along a ray of the k²
        plane, evenly spaced, which tells where the next slice should be.
        """
        wanted, centre = _with_spares(count), (centre / self.unit) ** 2
        slices = int(np.ceil(wanted / min(_SLICE, self._count)))
        if slices == 1 or wanted > DENSE_SHARE * self.problem.size:
            self._take_nearest(centre, wanted)
            return
        each = int(_SLICE_SURPLUS * wanted / slices)
        for _ in range(slices):
            known = len(self.k)
            self._take_nearest(centre, each)
            latest = self.eigenvalues[known:]
            if len(latest) < each / 2 or (end := _end_of_ray(latest)) is None:
                return
            centre = end * (1 + _SLICE_ADVANCE * each / len(self.k))

    def _take_nearest(self, centre: complex, count: int) -> None:
        """Take the `count` nearest or, if they would reach a dense branch point, those short of it."""
        room = _SHORT_OF_BRANCH * np.abs(self.branch_points - centre).min(initial=np.inf)
        if count > DENSE_SHARE * self.problem.size:
            room = np.inf
        if self.has_null_space:
            room = min(room, _SHORT_OF_NULL_SPACE * abs(centre))
        radius = min(_USUAL_RADIUS, room)
        if radius < _LEAST_ROOM:
            return
        solved = self._solve(centre, radius, _OFFSETS, count, room / radius)
        distances = solved.distances
        if len(distances) == self.problem.size:
            self._keep(solved, 2 * distances.max())
            self.exhausted = True
        elif solved.is_full:
            first_spare = distances[-_spares_among(count)]
            self._keep(solved, _widest_gap(distances, first_spare * _JUST_INSIDE, distances[-1]))
        else:
            self._keep(solved, _widest_gap(distances, _GAP_FROM * room * self._scale, room * self._scale))

    def _solve(
        self, centre: complex, radius: float, offsets: tuple[complex, ...], count: int | None = None, reach: float = 1.0
    ) -> _Solved:
        """Return the eigenpairs within `reach` radii, at most the `count` nearest."""
        for offset in offsets:
            shifted = Shifted(self.problem, (centre + offset * radius) * self._scale, radius * self._scale, self.work)
            asked = count or self._count
            if not self.problem.linear:
                asked = min(asked, max(int(_NONLINEAR_ENTRIES / shifted.size), _LEAST_NONLINEAR_COUNT))
            before = self.work.entries
            solved = _Solved(shifted, *shifted.eigenpairs(asked, reach), asked, self.work.entries - before)
            if not len(solved.values) or solved.distances[0] > _TOO_NEAR * shifted.radius:
                break
        return solved

    def _keep(self, solved: _Solved, edge: float) -> None:
        """Add the pairs within `edge` of the shift that no earlier disc holds."""
        values, v = solved.values, solved.v
        new = solved.distances < edge
        for centre, radius in self._discs:
            new &= np.abs(values / self._scale - centre) >= radius
        w_bar = v
        if new.any() and not self.problem.symmetric:
            w_bar = self._few_adjoints(solved, new) if self._are_few(solved, new) else _adjoints(solved, edge)
        if not self.problem.linear and new.any():
            new[new] = Pairs(self.problem, v[:, new], w_bar[:, new]).residual(values[new]) < FALSE_ROOT
        columns = dict(enumerate(np.flatnonzero(new), start=len(self.k)))
        self.k = np.r_[self.k, np.sqrt(values[new]) if self.problem.linear else values[new]]
        wanted = self.wanted(self.k)
        self._vectors = {index: pair for index, pair in self._vectors.items() if wanted[index]}
        for index, column in columns.items():
            if wanted[index]:
                mode = v[:, column].copy()
                self._vectors[index] = mode, mode if w_bar is v else w_bar[:, column].copy()
        self._discs.append((solved.shifted.centre / self._scale, edge / self._scale))
        self.covered = self.covered.union(disc(*self._discs[-1]))

    def _are_few(self, solved: _Solved, new: Array) -> bool:
        """Return whether the new modes are isolated, and cheaper to factorise at than the disc is to search again.

        That needs the long vectors of a nonlinear problem, and no curl, whose factorisations may cost far more.
        """
        k = solved.values[new, None]
        is_isolated = np.count_nonzero(np.abs(solved.values - k) < _ISOLATED * np.abs(k)) == len(k)
        is_cheaper = len(k) * _INVERSE_COST * self.problem.size < solved.cost
        return bool(is_isolated and is_cheaper and not self.problem.linear and not self.has_null_space)

    def _few_adjoints(self, solved: _Solved, new: Array) -> Array:
        """Return the w̄ of the new columns of v, by T(σ)ᵀw̄ ← T′(σ)ᵀw̄ at a shift σ beside each k."""
        w_bar, problem = solved.v.conj(), self.problem
        for column in np.flatnonzero(new):
            k = solved.values[column]
            shift, own = k * (1 + _INVERSE_SHIFT), w_bar[:, [column]]
            factors = problem.factorize(shift)
            slopes = [(factor.slope(k, shift), matrix) for factor, matrix in problem.transposed.items()]
            for _ in range(_INVERSE_STEPS):
                load = np.sum([slope * (matrix @ own) for slope, matrix in slopes], axis=0)
                own = factors.solve(load, transpose=True)
                own /= np.linalg.norm(own)
            w_bar[:, [column]] = own
            self.work.entries += (SOLVES_PER_FACTORIZATION + _INVERSE_STEPS) * problem.size
        return w_bar


def _with_spares(count: int) -> int:
    """Return how many eigenvalues to ask for, so that a gap for the disc's edge lies beyond the first `count`."""
    return count + 3 + count // 12


def _spares_among(asked: int) -> int:
    """Return how many of the last eigenvalues may be given up for that gap: what `_with_spares` added, up to 8."""
    return min(3 + (asked - 3) // 13, 8)


def _adjoints(solved: _Solved, edge: float) -> Array:
    """Return the w̄ that go with the columns of v within the edge, from the transposed factors."""
    from scipy.optimize import linear_sum_assignment

    shifted, inside = solved.shifted, np.flatnonzero(solved.distances < edge)
    count, reach = len(solved.values) + _SPARE_ADJOINTS, _ADJOINT_REACH * edge / shifted.radius
    others, adjoints = shifted.eigenpairs(count, reach, transpose=True)
    rows, columns = linear_sum_assignment(np.abs(solved.values[inside, None] - others))
    w_bar = solved.v.conj()  # for a mode so ill-conditioned that it has no partner; its residual will show it
    w_bar[:, inside[rows]] = adjoints[:, columns]
    return w_bar


def _widest_gap(distances: Array, inner: float, outer: float) -> float:
    """Return a radius between the two that is far from every eigenvalue."""
    marks = np.r_[inner, np.sort(distances[(distances > inner) & (distances < outer)]), outer]
    widest = np.diff(marks).argmax()
    return float(_IN_GAP[0] * marks[widest] + _IN_GAP[1] * marks[widest + 1])


def _end_of_ray(values: Array) -> complex | None:
    """Return the outer end of the ray from 0 that most of the largest third of the values lie along, if any."""
    outer = values[np.argsort(np.abs(values))[-len(values) // 3 :]]
    angles = np.angle(1j * outer)
    ray = outer[np.abs(angles - np.median(angles)) < _RAY_ANGLE]
    return complex(np.exp(1j * np.angle(ray.sum())) * abs(ray[-1])) if len(ray) >= len(outer) / 2 else None
