"""The smooth closed curve through some points: a periodic spline r(φ) = x + iy, with φ from 0 to 2π.

It is a quintic spline, and φ follows the arc length in the coordinates in which the outline's ellipse of inertia is a
circle. So φ slows down at the tips of a long outline, where it bends most, and the error falls as the sixth power of
the points' spacing. Where the points are too noisy or uneven for that, a quintic overshoots. The curve is then a cubic
spline with centripetal steps, Δφ ∝ √chord, which keeps close to the polygon.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import factorial
from typing import TYPE_CHECKING

import numpy as np
import shapely

from qmem._arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_ROUNDING = 1e-10  # of the outline's size: points closer than this are one
# Two neighbours are also one point, written twice with different rounding, if the step between them is below both of
# these. The curve would otherwise have to turn along that step, whose direction means nothing.
_REPEAT_PER_SIZE = 1e-5  # of the outline's size, which is ample for single precision
_REPEAT_PER_STEP = 1e-2  # of the steps before and after it, so that points which crowd at a sharp tip are kept

_ARC_LENGTH_PASSES = 2  # chords as steps limit the error to fourth order, and each pass of arc lengths gains two orders
_GAUSS_POINTS = 6  # for the length of one span
_CACHED_CURVES = 64

# A quintic overshoots if both of these are exceeded. Uneven points on a smooth outline may exceed the first alone.
_MOST_BULGE = 2.0  # how far it strays from the polygon, over how far the centripetal cubic does
_MOST_EXTRA_TURN = np.radians(30)  # its ∫abs(curvature)·ds beyond the polygon's, which is the least of any curve

# A quintic has run wild if either of these is exceeded.
_MOST_DETOUR = 2.0  # its length over the polygon's, which is 1.2 for a circle through three points
_MOST_MISS = 1e-12  # of that length: how far a span ends from the next point, which shows an ill-conditioned system

# Sampling
_STEPS_PER_SPAN = 4  # at first: enough to see each change of sign of a span's curvature
_STEP_ERROR = 0.07  # a step is halved until r′·Δφ at both its ends is within this share of its chord, and so within 4°,
_MOST_HALVINGS = 24  # and one that still is not holds a cusp
_CHORD_ROUNDING = 1e-15  # of the largest coordinate: an error in a chord that no halving would cure
_CROSSING_SAMPLES = 30_000  # crossings are looked for on a polygon of at least so many, which is true to about 1e-8


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A closed curve.

    Attributes:
        path: r(φ), whose breakpoints `x` are the φ of the points.
        samples: Rising φ from 0 to 2π, those of the points among them, between which the curve is nearly straight.
    """

    path: "PPoly"
    samples: Array

    @cached_property
    def width(self) -> float:
        """2·area/perimeter, which is the radius of a disc, and the thickness of a thin strip."""
        pos = self.path(self.samples)
        return 2 * abs(_area(pos)) / float(np.abs(np.diff(pos)).sum())


@lru_cache(maxsize=_CACHED_CURVES)
def interpolate(points: tuple[tuple[float, float], ...]) -> Interpolant:
    """Return the anticlockwise curve through the points, or raise ValueError if it is not a simple outline."""
    pos = _canonical(points)
    cubic = _sampled(_periodic_spline(pos, np.sqrt(np.abs(np.roll(pos, -1) - pos)), degree=3))
    quintic = None if (path := _quintic(pos)) is None else _sampled(path)
    if quintic is not None and not _overshoots(quintic, cubic) and _crossing(quintic) is None:
        return _anticlockwise(quintic)
    if (place := _crossing(cubic)) is not None:
        raise ValueError(
            "the curve through the points must not cross or touch itself, as it does at "
            f"({place.real:g}, {place.imag:g}). List the points in their order round the outline. If they are, add "
            "points where it is narrow or bends sharply, or smooth them if they are noisy. Draw a hole as a later shape"
        )
    return _anticlockwise(cubic)


def _canonical(points: tuple[tuple[float, float], ...]) -> Array:
    """Return the distinct points anticlockwise from the leftmost, so that not even rounding depends on their order."""
    pos = _distinct(np.array(points) @ (1, 1j))
    spokes = pos - pos[:1]
    if len(pos) < 3 or np.abs((spokes / spokes[np.abs(spokes).argmax()]).imag).max() <= _ROUNDING:
        raise ValueError(
            f"the points must enclose an area, but they lie on one line through {points[0]}. Give at least 3 distinct "
            "points round the outline"
        )
    pos = pos if _area(pos) >= 0 else pos[::-1]
    return np.roll(pos, -np.lexsort((pos.imag, pos.real))[0])


def _distinct(pos: Array) -> Array:
    """Return a ring of points in which each that is repeated, as the closing one often is, stands once."""
    size = np.hypot(np.ptp(pos.real), np.ptp(pos.imag))
    pos = pos[np.abs(np.roll(pos, -1) - pos) > _ROUNDING * size]
    following = np.roll(pos, -1)
    steps = np.abs(following - pos)
    beside = np.minimum(np.roll(steps, 1), np.roll(steps, -1))
    is_repeated = steps < np.minimum(_REPEAT_PER_SIZE * size, _REPEAT_PER_STEP * beside)
    return np.where(is_repeated, (pos + following) / 2, pos)[~np.roll(is_repeated, 1)]


def _area(pos: Array) -> float:
    """Return a polygon's area, which is negative if it runs clockwise."""
    spokes = pos - pos[0]
    return float((spokes.conj() * np.roll(spokes, -1)).imag.sum() / 2)


def _periodic_spline(pos: Array, steps: Array, degree: int) -> "PPoly":
    """Return the spline through the points, with Δφ from each to the next in proportion to `steps`."""
    from scipy.interpolate import PPoly, make_interp_spline

    phi = np.r_[0, np.cumsum(steps)]
    phi = 2 * np.pi * (phi / phi[-1])
    spokes = np.r_[pos, pos[0]] - pos.mean()
    spline = make_interp_spline(phi, np.c_[spokes.real, spokes.imag], k=degree, bc_type="periodic")
    taylor = [spline(phi[:-1], power) @ (1, 1j) / factorial(power) for power in range(degree, 0, -1)]
    return PPoly(np.array([*taylor, pos]), phi, extrapolate="periodic")


def _quintic(pos: Array) -> "PPoly | None":
    """Return the quintic whose φ follows the length abs(dr − μ·dr̄), for the μ that makes the outline round.

    Return None if it runs wild, as it does where a cluster of points magnifies their noise or their rounding.
    """
    from scipy.linalg import LinAlgWarning

    mu, chords = _elongation(pos), np.roll(pos, -1) - pos
    steps = np.abs(chords - mu * chords.conj())
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    for _ in range(1 + _ARC_LENGTH_PASSES):
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):  # the result is judged instead
            path = _periodic_spline(pos, steps, degree=5)
        spans = np.diff(path.x)
        phi = path.x[:-1, None] + spans[:, None] * (1 + nodes) / 2
        velocity = path(phi, 1)
        if not spans @ np.abs(velocity) @ weights / 2 < _MOST_DETOUR * np.abs(chords).sum():
            return None
        mu = _elongation(path(phi).ravel())
        steps = spans * (np.abs(velocity - mu * velocity.conj()) @ weights)
    misses = np.abs(spans * np.polyval(path.c[:-1], spans) - chords)
    return path if misses.max() < _MOST_MISS * np.abs(chords).sum() else None


def _elongation(pos: Array) -> complex:
    """Return μ = exp(2iθ)·(a − b)/(a + b) of the convex hull's ellipse of inertia, whose semi-axis a lies along θ.

    About the centroid, μ = Q/(P + √(P² − abs(Q)²)), with the moments P = ∫abs(r)² and Q = ∫r² of the area.
    """
    hull = shapely.LineString(np.c_[pos.real, pos.imag]).convex_hull
    ring = shapely.get_coordinates(hull) @ (1, 1j) - complex(hull.centroid.x, hull.centroid.y)
    start, end = ring[:-1], ring[1:]
    areas = np.abs((start.conj() * end).imag)  # of the triangles from the centroid, up to a common factor
    polar = areas @ (np.abs(start) ** 2 + (start.conj() * end).real + np.abs(end) ** 2)
    quadrupole = areas @ (start**2 + start * end + end**2)
    return complex(quadrupole / (polar + np.sqrt(max(polar**2 - abs(quadrupole) ** 2, 0))))


def _subdivided(phi: Array, parts: int) -> Array:
    return np.r_[(phi[:-1, None] + np.diff(phi)[:, None] * np.arange(parts) / parts).ravel(), phi[-1]]


def _bent_steps(path: "PPoly", phi: Array) -> Array:
    """Return the indices of the steps of φ along which the curve is not nearly straight, or its speed not steady."""
    pos, velocity = path(phi), path(phi, 1)
    chords = np.diff(pos)
    tangents = np.diff(phi) * np.array([velocity[:-1], velocity[1:]])
    allowed = _STEP_ERROR * np.abs(chords) + _CHORD_ROUNDING * np.abs(pos).max()
    return np.flatnonzero(np.abs(tangents - chords).max(axis=0) > allowed)


def _sampled(path: "PPoly") -> Interpolant:
    phi = _subdivided(path.x, _STEPS_PER_SPAN)
    for _ in range(_MOST_HALVINGS):
        if not len(bent := _bent_steps(path, phi)):
            break
        phi = np.insert(phi, bent + 1, (phi[bent] + phi[bent + 1]) / 2)
    return Interpolant(path, phi)


def _anticlockwise(curve: Interpolant) -> Interpolant:
    """Return the curve, reversed if need be. A thin, bent outline may wind against the polygon of its points."""
    if _area(curve.path(curve.samples)) > 0:
        return curve
    knots = curve.path.x[::-1]
    return _sampled(_periodic_spline(curve.path(knots[:-1]), -np.diff(knots), degree=len(curve.path.c) - 1))


def _overshoots(quintic: Interpolant, cubic: Interpolant) -> bool:
    return _bulge(quintic) > _MOST_BULGE * _bulge(cubic) and _extra_turn(quintic) > _MOST_EXTRA_TURN


def _bulge(curve: Interpolant) -> float:
    """Return the greatest distance of a span from its chord."""
    path, phi = curve.path, curve.samples[:-1]
    spans, pos = np.searchsorted(path.x, phi, side="right") - 1, path(path.x)
    chords = np.diff(pos)[spans]
    along = (path(phi) - pos[spans]) / chords
    return float(np.abs((along - along.real.clip(0, 1)) * chords).max())


def _extra_turn(curve: Interpolant) -> float:
    """Return how much more the curve turns, to the left and right together, than the polygon of its points."""

    def total_turn(phi: Array) -> float:
        chords = np.diff(curve.path(phi))
        return float(np.abs(np.angle(chords * np.roll(chords, 1).conj())).sum())

    return total_turn(curve.samples) - total_turn(curve.path.x)


def _crossing(curve: Interpolant) -> complex | None:
    """Return a point, if there is one, where the curve crosses or touches itself, or has a cusp."""
    pos = curve.path(_subdivided(curve.samples, 1 + _CROSSING_SAMPLES // len(curve.samples))[:-1])
    reason = shapely.is_valid_reason(shapely.Polygon(np.c_[pos.real, pos.imag]))
    if reason != "Valid Geometry":
        return complex(*(float(word) for word in reason.partition("[")[2].rstrip("]").split()))
    cusps = _bent_steps(curve.path, curve.samples)
    return complex(curve.path(curve.samples[cusps[0]])) if len(cusps) else None
