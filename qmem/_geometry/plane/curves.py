"""Straight lines, elliptic arcs, and what holds for any curve. Points are complex; parameters run from 0 to 1."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._geometry.plane.spline import SplineArc, spline_meetings
from qmem._geometry.plane.thresholds import SAME_POINT

_HULL_PIECES = 8  # an arc's hull is made of the tangents to so many pieces; with more it is tighter, and slower to test
_NEAREST_STARTS = 17  # points of an elliptic arc that are tried as starts, since the distance may have several minima
_NEAREST_STEPS = 8  # Gauss–Newton steps from the best of those starts
_NEGLIGIBLE_HARMONIC = 1e-13  # of the mean: a Fourier coefficient below this is rounding, and would give false roots
_OFF_CENTRE = 1e-9  # keeps the distance from an ellipse finite at its centre, where the gradient vanishes
_CROSSING_TOLERANCE = 1e-15  # on the parameter at which a curve crosses an ellipse: about the rounding of 1


def cross(a: ArrayLike, b: ArrayLike) -> Array:
    """Return the cross product a_x·b_y − a_y·b_x of vectors that are given as complex numbers."""
    return (np.conj(a) * np.asarray(b)).imag


def xy(pos: Array) -> Array:
    """Return complex points as pairs of coordinates along a new last axis."""
    return np.stack([pos.real, pos.imag], axis=-1)


def reflect(pos: Any, normal: complex) -> Any:
    """Return the mirror images of points in the line through the origin that has this unit normal."""
    return -normal * normal * pos.conjugate()


@dataclass(frozen=True)
class Line:
    """The points start + t·(end − start)."""

    start: complex
    end: complex

    def at(self, t: ArrayLike) -> Array:
        return self.start + (self.end - self.start) * np.asarray(t)

    def velocity(self, t: ArrayLike) -> Array:
        """Return the derivative of the point by the parameter."""
        return np.full(np.shape(t), self.end - self.start)

    def curvature(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))

    def nearest(self, pos: Array) -> Array:
        """Return the parameter at which the curve is nearest to each of the points."""
        return np.clip(((pos - self.start) / (self.end - self.start)).real, 0, 1)

    def part(self, t0: float, t1: float) -> "Line":
        return Line(complex(self.at(t0)), complex(self.at(t1)))

    def shifted(self, by: complex) -> "Line":
        return Line(self.start + by, self.end + by)

    def reflected(self, normal: complex) -> "Line":
        return Line(reflect(self.start, normal), reflect(self.end, normal))

    @cached_property
    def hull(self) -> Array:
        """Points whose convex hull holds the curve."""
        return np.array([self.start, self.end])

    def subtended(self, pos: Array) -> Array:
        """Return the signed angle that the curve sweeps as seen from each of the points."""
        return np.angle((self.end - pos) * np.conj(self.start - pos))


@dataclass(frozen=True)
class Arc:
    """The points center + axis·(a·cos φ + i·b·sin φ), with φ = start_angle + t·sweep.

    `axis` is the direction of the semi-axis a, of modulus 1. The sweep is less than half a turn.
    """

    center: complex
    a: float
    b: float
    axis: complex
    start_angle: float
    sweep: float

    @property
    def start(self) -> complex:
        return complex(self.at(0.0))

    @property
    def end(self) -> complex:
        return complex(self.at(1.0))

    def at(self, t: ArrayLike) -> Array:
        phi = self.start_angle + self.sweep * np.asarray(t)
        return self.center + self.axis * (self.a * np.cos(phi) + 1j * self.b * np.sin(phi))

    def velocity(self, t: ArrayLike) -> Array:
        phi = self.start_angle + self.sweep * np.asarray(t)
        return self.sweep * self.axis * (1j * self.b * np.cos(phi) - self.a * np.sin(phi))

    def curvature(self, t: ArrayLike) -> Array:
        """Return the curvature as a vector, which points inwards."""
        velocity = self.velocity(t) / self.sweep
        return 1j * velocity * self.a * self.b / np.abs(velocity) ** 4

    def nearest(self, pos: Array) -> Array:
        """Return the parameter at which the curve is nearest to each of the points."""
        t = np.clip(self.parameter_towards(self.to_unit_circle(pos)), 0, 1)
        if self.a == self.b:
            return t
        starts = np.c_[t, np.tile(np.linspace(0, 1, _NEAREST_STARTS), (len(pos), 1))]
        best = np.abs(self.at(starts) - pos[:, None]).argmin(axis=1)
        t = starts[np.arange(len(pos)), best]
        for _ in range(_NEAREST_STEPS):
            trial = np.clip(t + ((pos - self.at(t)) / self.velocity(t)).real, 0, 1)
            is_nearer = np.abs(self.at(trial) - pos) < np.abs(self.at(t) - pos)
            t = np.where(is_nearer, trial, t)
        return t

    def parameter_towards(self, direction: Array) -> Array:
        """Return the parameter at which φ = arg(direction), within half a turn of the arc's middle."""
        middle = np.exp(1j * (self.start_angle + self.sweep / 2))
        return 0.5 + np.angle(direction / middle) / self.sweep

    def reflected(self, normal: complex) -> "Arc":
        center, axis = reflect(self.center, normal), reflect(self.axis, normal)
        return replace(self, center=center, axis=axis, start_angle=-self.start_angle, sweep=-self.sweep)

    def part(self, t0: float, t1: float) -> "Arc":
        return replace(self, start_angle=self.start_angle + self.sweep * t0, sweep=self.sweep * (t1 - t0))

    def shifted(self, by: complex) -> "Arc":
        return replace(self, center=self.center + by)

    @cached_property
    def hull(self) -> Array:
        """The ends, and the points where the tangents at the ends of each piece of the arc meet."""
        middles = self.at((np.arange(_HULL_PIECES) + 0.5) / _HULL_PIECES)
        half_angle = self.sweep / (2 * _HULL_PIECES)
        return np.r_[self.start, self.center + (middles - self.center) / np.cos(half_angle), self.end]

    def subtended(self, pos: Array) -> Array:
        """Return the angle that the chord sweeps, except from inside the ellipse, where it has the arc's sense."""
        angle = np.angle((self.end - pos) * np.conj(self.start - pos))
        sense = np.sign(self.sweep)
        is_inside = np.abs(self.to_unit_circle(pos)) < 1
        return np.where(is_inside, sense * np.mod(sense * angle, 2 * np.pi), angle)

    def to_unit_circle(self, pos: ArrayLike) -> Array:
        """Return the points in the coordinates w in which the whole ellipse is the unit circle."""
        aligned = (np.asarray(pos) - self.center) / self.axis
        return aligned.real / self.a + 1j * aligned.imag / self.b

    def signed_distance(self, pos: Array) -> Array:
        """Return how far the points lie outside the whole ellipse, to first order: (abs(w) − 1)/abs(∇abs(w))."""
        w = self.to_unit_circle(pos)
        slope = np.hypot(w.real / self.a, w.imag / self.b)
        return (np.abs(w) - 1) * (np.abs(w) + _OFF_CENTRE) / (slope + _OFF_CENTRE / self.a)


Curve: TypeAlias = Line | Arc | SplineArc


def distance(curve: Curve, pos: Array) -> Array:
    """Return how far each of the points is from the curve."""
    return np.abs(curve.at(curve.nearest(pos)) - pos)


def curve_tree(curves: list[Curve]) -> shapely.STRtree:
    """Return a spatial index of the curves' hulls."""
    owners = np.repeat(np.arange(len(curves)), [len(curve.hull) for curve in curves])
    points = xy(np.concatenate([curve.hull for curve in curves]))
    return shapely.STRtree(shapely.convex_hull(shapely.multipoints(points, indices=owners)))


def curves_near(tree: shapely.STRtree, pos: Array, reach: Array | float) -> list[tuple[int, Array]]:
    """Return the index of each curve that may be within reach of some of the points, with those points' indices."""
    boxes = shapely.box(pos.real - reach, pos.imag - reach, pos.real + reach, pos.imag + reach)
    points, curves = tree.query(boxes)
    order = np.argsort(curves, kind="stable")
    indices, starts = np.unique(curves[order], return_index=True)
    return list(zip(indices.tolist(), np.split(points[order], starts[1:]), strict=False))


def meetings(one: Curve, other: Curve, tolerance: float) -> list[complex]:
    """Return the points where two curves cross or are tangent. Where they run together, only the ends count."""
    if isinstance(other, SplineArc) or (isinstance(other, Line) and isinstance(one, Arc | Line)):
        one, other = other, one
    # Now `one` is a spline if either is. Otherwise `other` is a line only if both are.
    if isinstance(one, SplineArc):
        found = spline_meetings(one, other, tolerance)
    elif isinstance(other, Line):
        found = _meetings_with_line(one, other, tolerance)
    else:
        assert isinstance(other, Arc)
        found = _meetings_with_ellipse(one, other, tolerance)
    return [pos for pos in found if distance(other, np.array([pos]))[0] <= SAME_POINT * tolerance]


def _meetings_with_line(straight: Curve, line: Line, tolerance: float) -> list[complex]:
    """Return the point, if any, where a straight curve crosses an endless line, with both its ends clear of it."""
    along = (line.end - line.start) / abs(line.end - line.start)
    start_height, end_height = cross(along, straight.hull - line.start)
    if start_height * end_height < 0 and min(abs(start_height), abs(end_height)) > tolerance:
        return [complex(straight.at(start_height / (start_height - end_height)))]
    return []


def _meetings_with_ellipse(curve: Line | Arc, ellipse: Arc, tolerance: float) -> list[complex]:
    """Return the points where a curve crosses or touches the whole ellipse of an arc."""
    from scipy.optimize import brentq

    def height(t: ArrayLike) -> Array:
        return ellipse.signed_distance(curve.at(t))

    t = _turning_points(curve, ellipse)
    heights = height(t)
    heights[np.abs(heights) <= tolerance] = 0
    if not heights.any():  # the curve runs along the ellipse
        return []
    brackets = np.flatnonzero(heights[:-1] * heights[1:] < 0)
    crossings = [brentq(height, t[i], t[i + 1], xtol=_CROSSING_TOLERANCE) for i in brackets]
    return [complex(pos) for pos in curve.at(np.r_[crossings, t[heights == 0]])]


def _turning_points(curve: Line | Arc, ellipse: Arc) -> Array:
    """Return the parameters, ends included, between which abs(w) is monotonic, where the ellipse is abs(w) = 1.

    Along an arc, abs(w)² = Σ cₘ·ζᵐ with ζ = exp(iφ) and m from −2 to 2, so five samples give the cₘ. Its derivative
    vanishes where 2c₂·ζ⁴ + c₁·ζ³ − c₋₁·ζ − 2c₋₂ = 0.
    """
    if isinstance(curve, Line):
        start, end = ellipse.to_unit_circle(curve.hull)
        return np.unique([0, np.clip((start / (start - end)).real, 0, 1), 1])
    phi = 2 * np.pi * np.arange(5) / 5
    w = ellipse.to_unit_circle(curve.at((phi - curve.start_angle) / curve.sweep))
    c = np.fft.fft(np.abs(w) ** 2)
    c[np.abs(c) < _NEGLIGIBLE_HARMONIC * abs(c[0])] = 0
    roots = np.roots([2 * c[2], c[1], 0, -c[-1], -2 * c[-2]])
    t = curve.parameter_towards(roots[roots != 0])
    return np.unique(np.r_[0, np.clip(t, 0, 1), 1])
