"""Straight lines and elliptic arcs. Points are complex numbers, and each curve's parameter runs from 0 to 1."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from qmem._arrays import Array


def cross(a: ArrayLike, b: ArrayLike) -> Array:
    return (np.conj(a) * np.asarray(b)).imag


def xy(pos: Array) -> Array:
    """Return complex points as pairs of coordinates along a new last axis."""
    return np.stack([pos.real, pos.imag], axis=-1)


@dataclass(frozen=True)
class Line:
    start: complex
    end: complex

    def at(self, t: ArrayLike) -> Array:
        return self.start + (self.end - self.start) * np.asarray(t)

    def velocity(self, t: ArrayLike) -> Array:
        return np.full(np.shape(t), self.end - self.start)

    def curvature(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))

    def nearest(self, pos: Array) -> Array:
        """Return the parameter of the curve's point nearest to each pos."""
        return np.clip(((pos - self.start) / (self.end - self.start)).real, 0, 1)

    def part(self, t0: float, t1: float) -> "Line":
        return Line(complex(self.at(t0)), complex(self.at(t1)))

    def shifted(self, by: complex) -> "Line":
        return Line(self.start + by, self.end + by)

    @cached_property
    def hull(self) -> Array:
        """Points whose convex hull holds the curve."""
        return np.array([self.start, self.end])

    def subtended(self, pos: Array) -> Array:
        """Return the signed angle that the curve sweeps as seen from each pos."""
        return np.angle((self.end - pos) * np.conj(self.start - pos))


@dataclass(frozen=True)
class Arc:
    """center + turn·(a·cos φ + i·b·sin φ), for φ from `first` through `sweep`, which is under a half turn."""

    center: complex
    a: float
    b: float
    turn: complex
    first: float
    sweep: float

    @property
    def start(self) -> complex:
        return complex(self.at(0.0))

    @property
    def end(self) -> complex:
        return complex(self.at(1.0))

    def at(self, t: ArrayLike) -> Array:
        phi = self.first + self.sweep * np.asarray(t)
        return self.center + self.turn * (self.a * np.cos(phi) + 1j * self.b * np.sin(phi))

    def velocity(self, t: ArrayLike) -> Array:
        phi = self.first + self.sweep * np.asarray(t)
        return self.sweep * self.turn * (1j * self.b * np.cos(phi) - self.a * np.sin(phi))

    def curvature(self, t: ArrayLike) -> Array:
        """Return the curvature as a vector, which points inwards."""
        velocity = self.velocity(t) / self.sweep
        return 1j * velocity * self.a * self.b / np.abs(velocity) ** 4

    def nearest(self, pos: Array) -> Array:
        middle = np.exp(1j * (self.first + self.sweep / 2))
        t = np.clip(0.5 + np.angle(self.to_unit_circle(pos) / middle) / self.sweep, 0, 1)
        if self.a != self.b:
            starts = np.c_[t, np.tile(np.linspace(0, 1, 17), (len(pos), 1))]
            t = starts[np.arange(len(pos)), np.abs(self.at(starts) - pos[:, None]).argmin(axis=1)]
            for _ in range(8):
                trial = np.clip(t + ((pos - self.at(t)) / self.velocity(t)).real, 0, 1)
                t = np.where(np.abs(self.at(trial) - pos) < np.abs(self.at(t) - pos), trial, t)
        return t

    def part(self, t0: float, t1: float) -> "Arc":
        return replace(self, first=self.first + self.sweep * t0, sweep=self.sweep * (t1 - t0))

    def shifted(self, by: complex) -> "Arc":
        return replace(self, center=self.center + by)

    @cached_property
    def hull(self) -> Array:
        bulge = (self.at((np.arange(8) + 0.5) / 8) - self.center) / np.cos(self.sweep / 16)
        return np.r_[self.start, self.center + bulge, self.end]

    def subtended(self, pos: Array) -> Array:
        angle = np.angle((self.end - pos) * np.conj(self.start - pos))
        sense = np.sign(self.sweep)
        return np.where(np.abs(self.to_unit_circle(pos)) < 1, sense * np.mod(sense * angle, 2 * np.pi), angle)

    def to_unit_circle(self, pos: ArrayLike) -> Array:
        """Return pos in the coordinates where the whole ellipse is the unit circle."""
        w = (np.asarray(pos) - self.center) / self.turn
        return w.real / self.a + 1j * w.imag / self.b


Curve: TypeAlias = Line | Arc


def distance(curve: Curve, pos: Array) -> Array:
    return np.abs(curve.at(curve.nearest(pos)) - pos)


def curve_tree(curves: list[Curve]) -> shapely.STRtree:
    """Return a spatial index of the curves' hulls."""
    owners = np.repeat(np.arange(len(curves)), [len(curve.hull) for curve in curves])
    points = xy(np.concatenate([curve.hull for curve in curves]))
    return shapely.STRtree(shapely.convex_hull(shapely.multipoints(points, indices=owners)))


def curves_near(tree: shapely.STRtree, pos: Array, reach: Array | float) -> list[tuple[int, Array]]:
    """Return each curve that may be within reach of some of the points, with the indices of those."""
    points, curves = tree.query(shapely.box(pos.real - reach, pos.imag - reach, pos.real + reach, pos.imag + reach))
    order = np.argsort(curves, kind="stable")
    names, starts = np.unique(curves[order], return_index=True)
    return list(zip(names.tolist(), np.split(points[order], starts[1:]), strict=False))


def turning_points(curve: Curve, ellipse: Arc) -> Array:
    """Return the parameters, ends included, between which the curve only nears or only leaves an ellipse's centre."""
    if isinstance(curve, Line):
        w0, w1 = ellipse.to_unit_circle(curve.hull)
        return np.unique([0, np.clip((w0 / (w0 - w1)).real, 0, 1), 1])
    # Along an arc, |w|² is a trigonometric polynomial of degree 2.
    phi = 2 * np.pi * np.arange(5) / 5
    c = np.fft.fft(np.abs(ellipse.to_unit_circle(curve.at((phi - curve.first) / curve.sweep))) ** 2)
    c[np.abs(c) < 1e-13 * abs(c[0])] = 0
    roots = np.roots([2 * c[2], c[1], 0, -c[4], -2 * c[3]])
    t = 0.5 + np.angle(roots[roots != 0] / np.exp(1j * (curve.first + curve.sweep / 2))) / curve.sweep
    return np.unique(np.r_[0, np.clip(t, 0, 1), 1])


def meetings(one: Curve, other: Curve, tolerance: float) -> list[complex]:
    """Return the points where two curves cross or are tangent. Where they run together, only the ends count."""
    from scipy.optimize import brentq

    if isinstance(other, Line):
        one, other = other, one
    if isinstance(other, Line):
        along = (other.end - other.start) / abs(other.end - other.start)
        h0, h1 = cross(along, one.hull - other.start)
        found = [complex(one.at(h0 / (h0 - h1)))] if h0 * h1 < 0 and min(abs(h0), abs(h1)) > tolerance else []
    else:
        ellipse = other

        def height(t: ArrayLike) -> Array:
            """Return the signed distance from the ellipse, to first order."""
            w = ellipse.to_unit_circle(one.at(t))
            slope = np.hypot(w.real / ellipse.a, w.imag / ellipse.b)
            return (np.abs(w) - 1) * (np.abs(w) + 1e-9) / (slope + 1e-9 / ellipse.a)

        t = turning_points(one, ellipse)
        h = height(t)
        h[np.abs(h) <= tolerance] = 0
        roots = [
            brentq(height, a, b, xtol=1e-15) for (a, ha), (b, hb) in pairwise(zip(t, h, strict=True)) if ha * hb < 0
        ]
        found = [complex(pos) for pos in one.at(np.r_[roots, t[h == 0]])] if h.any() else []
    return [pos for pos in found if distance(other, np.array([pos]))[0] <= 2 * tolerance]
