"""Collecting eigenpairs disc by disc. `covering` chooses the discs."""

from collections.abc import Callable

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem, Landmarks
from qmem._core.pairs import Pairs
from qmem._core.regions import Region, disc, mapped
from qmem._core.shifted import Shifted, Work
from qmem._core.thresholds import FALSE_ROOT

OVERLAP = 1.1  # how far a disc reaches past what it must cover, to find a gap for its edge
_SLICE = 150  # the most eigenvalues in one of several slices
_COUNT = 200  # the most eigenvalues to ask of one disc
_VECTOR_BYTES = 1e9  # and the most memory for their vectors
_NONLINEAR_ENTRIES = 3e6  # or their entries, where a full disc is likely to have met a pile-up and to be wasted
_LEAST_COUNT = 20
_OFFSETS = (0.004 + 0.009j, -0.02 + 0.03j)  # of the shift from the centre, in radii; the second if the first fails
_USUAL_RADIUS = 0.01  # in z: it scales the offset of a search by count, which has no radius of its own
_SHORT_OF_BRANCH = 0.9  # of the distance to a branch point
_LEAST_ROOM = 1e-6
_ON_A_MODE = 1e-4  # a shift this many radii from an eigenvalue costs the others their digits


class Search:
    """The eigenpairs found so far. Each belongs to the first disc that holds it, so none comes twice.

    Discs lie in the plane of z = (k/unit)^power: the power is 2 for a linear problem, and else 1.

    Attributes:
        covered: The part of the z plane whose eigenvalues are all known.
        wanted: Tells, of all the k found so far, those whose vectors may still be asked for.
        exhausted: Whether every eigenvalue of the problem is known.
    """

    def __init__(self, problem: Eigenproblem, landmarks: Landmarks) -> None:
        self.problem, self.landmarks, self.unit = problem, landmarks, landmarks.band[1]
        self.power = 2 if problem.linear else 1
        self.k = np.zeros(0, complex)
        self.covered = shapely.Polygon()
        self.wanted: Callable[[Array], Array] = np.isfinite
        self.exhausted = False
        self.work = Work()
        self._scale = self.unit**self.power
        self._discs: list[tuple[complex, float]] = []
        self._vectors: dict[int, tuple[Array, Array]] = {}
        self._count = int(np.clip(_VECTOR_BYTES / (16 * problem.size), 40, _COUNT))

    @property
    def z(self) -> Array:
        return (self.k / self.unit) ** self.power

    def to_z(self, region: Region) -> Region:
        """Return the image of a region of k/unit."""
        return region if self.power == 1 else mapped(region, np.square)

    def to_k(self, region: Region) -> Region:
        return region if self.power == 1 else mapped(region, np.sqrt)

    def result(self, which: Array) -> tuple[Array, Array, Array]:
        """End the search. Return some of k by rising real part, with their right and left eigenvectors."""
        which = which[np.argsort(self.k[which].real, kind="stable")]
        self.problem.release()
        v = np.empty((self.problem.size, len(which)), dtype=complex, order="F")
        y = v if self.problem.symmetric else np.empty_like(v)
        for column, index in enumerate(which):
            v[:, column], y[:, column] = self._vectors.pop(index)
        return self.k[which], v, y

    def take_disc(self, centre: complex, radius: float, on_branch_point: bool = False) -> bool:
        """Search a disc and return True or, if it holds too many eigenvalues, search its middle and return False."""
        offsets = (1e-4j,) if on_branch_point else _OFFSETS
        shifted, z, v, count = self._solve(centre, OVERLAP * radius, offsets)
        distances = np.abs(z - shifted.centre)
        if len(z) < count:
            edge = _widest_gap(distances, 0.95 * shifted.radius, shifted.radius)
        else:
            edge = _widest_gap(distances, min(distances[-(count // 10)], 0.98 * distances[-1]), distances[-1])
        self._keep(shifted, z, v, edge)
        return len(z) < count

    def take_around(self, centre: complex, count: int) -> None:
        """Search round a wavenumber, for a linear problem, until about `count` modes are known.

        One disc costs the cube of its count, so many modes come in slices. Most of them lie along a ray of the k²
        plane, evenly spaced, which tells where the next slice should be.
        """
        wanted = count + 3 + count // 12
        slices = 1 if 4 * wanted > self.problem.size else int(np.ceil(wanted / min(_SLICE, self._count)))
        each, z = wanted if slices == 1 else int(1.05 * wanted / slices), (centre / self.unit) ** 2
        for _ in range(slices):
            known = len(self.k)
            self._take_nearest(z, each)
            latest = self.z[known:]
            if slices == 1 or len(latest) < each / 2 or (end := _end_of_ray(latest)) is None:
                return
            z = end * (1 + 0.45 * each / len(self.k))

    def _take_nearest(self, centre: complex, count: int) -> None:
        """Take the `count` nearest or, if they would reach into the crowd at a branch point, those short of it."""
        branch_points = (np.array(self.landmarks.branch_points) / self.unit) ** 2
        room = _SHORT_OF_BRANCH * np.abs(branch_points - centre).min(initial=np.inf)
        if 4 * count > self.problem.size:
            room = np.inf
        if (radius := min(_USUAL_RADIUS, room)) < _LEAST_ROOM:
            return
        shifted, z, v, _ = self._solve(centre, radius, _OFFSETS, count, room / radius)
        distances = np.abs(z - shifted.centre)
        if len(z) == self.problem.size:
            self._keep(shifted, z, v, 2 * distances.max())
            self.exhausted = True
        elif len(z) < count:
            self._keep(shifted, z, v, _widest_gap(distances, 0.95 * room * self._scale, room * self._scale))
        else:
            spare = min(3 + (count - 3) // 13, 8)
            self._keep(shifted, z, v, _widest_gap(distances, distances[-spare] * (1 - 1e-6), distances[-1]))

    def _solve(
        self, centre: complex, radius: float, offsets: tuple[complex, ...], count: int | None = None, reach: float = 1.0
    ) -> tuple[Shifted, Array, Array, int]:
        """Return the eigenpairs within `reach` radii, at most the `count` nearest, and the most that were asked for."""
        for offset in offsets:
            shifted = Shifted(self.problem, (centre + offset * radius) * self._scale, radius * self._scale, self.work)
            most = count or self._count
            if not self.problem.linear:
                most = min(most, max(int(_NONLINEAR_ENTRIES / shifted.size), _LEAST_COUNT))
            z, v = shifted.eigenpairs(most, reach)
            if not len(z) or abs(z[0] - shifted.centre) > _ON_A_MODE * shifted.radius:
                break
        return shifted, z, v, most

    def _keep(self, shifted: Shifted, z: Array, v: Array, edge: float) -> None:
        """Add the pairs within `edge` of the shift that no earlier disc holds."""
        inside = np.abs(z - shifted.centre) < edge
        own = inside.copy()
        for centre, radius in self._discs:
            own &= np.abs(z / self._scale - centre) >= radius
        y = _adjoints(shifted, z, v, inside, edge) if own.any() and not self.problem.symmetric else v
        if not self.problem.linear and own.any():
            own[own] = Pairs(self.problem, v[:, own], y[:, own]).residual(z[own]) < FALSE_ROOT
        columns = dict(enumerate(np.flatnonzero(own), start=len(self.k)))
        self.k = np.r_[self.k, np.sqrt(z[own]) if self.problem.linear else z[own]]
        wanted = self.wanted(self.k)
        self._vectors = {index: pair for index, pair in self._vectors.items() if wanted[index]}
        for index, column in columns.items():
            if wanted[index]:
                right = v[:, column].copy()
                self._vectors[index] = right, right if y is v else y[:, column].copy()
        self._discs.append((shifted.centre / self._scale, edge / self._scale))
        self.covered = self.covered.union(disc(*self._discs[-1]))


def _adjoints(shifted: Shifted, z: Array, v: Array, inside: Array, edge: float) -> Array:
    """Return the left eigenvectors that go with the columns of v."""
    from scipy.optimize import linear_sum_assignment

    others, adjoints = shifted.eigenpairs(len(z) + 2, 1.02 * edge / shifted.radius, transpose=True)
    rows, columns = linear_sum_assignment(np.abs(z[inside, None] - others))
    y = v.conj()  # for a mode so ill-conditioned that it has no partner; its residual will show it
    y[:, np.flatnonzero(inside)[rows]] = adjoints[:, columns]
    return y


def _widest_gap(distances: Array, low: float, high: float) -> float:
    """Return a radius between the two that is far from every eigenvalue, so that it cuts no cluster."""
    marks = np.r_[low, np.sort(distances[(distances > low) & (distances < high)]), high]
    widest = np.diff(marks).argmax()
    return float(0.3 * marks[widest] + 0.7 * marks[widest + 1])


def _end_of_ray(z: Array) -> complex | None:
    """Return the outer end of the ray from 0 that most of the largest values lie along, if there is one."""
    outer = z[np.argsort(np.abs(z))[-len(z) // 3 :]]
    angles = np.angle(1j * outer)
    ray = outer[np.abs(angles - np.median(angles)) < 0.3]
    return complex(np.exp(1j * np.angle(ray.sum())) * abs(ray[-1])) if len(ray) >= len(outer) / 2 else None
