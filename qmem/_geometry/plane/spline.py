"""Pieces of a closed spline, as curves like those of `curves.py`, and the points where they meet other curves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
import shapely
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._specs.interpolant import Interpolant

_WIDEST_FAN = np.radians(135)  # of one piece's tangents: no piece then faces itself across a gap, which takes 150°
_FEWEST_STEPS = 8  # between the samples of a piece, however short it is
_BEND_TURN = np.radians(5)  # a bend of this angle holds one of the `bends`; an element may turn through several
_SAME_PARAMETER = 1e-9  # a sample or a knot that is this close to an end of a piece is that end
_NEWTON_STEPS = 6  # from the nearest step, which turns by a few degrees, four reach rounding
_LAST_STEP = 1e-8  # of the bracket: a Newton step this short leaves its square, which is rounding
_LEAST_CONVEXITY = 0.1  # keeps Newton's step downhill from a point that lies beyond the centre of curvature
_SECTIONS = 32  # a bracket round a root is cut into so many at a time, since many points cost little more than one,
_SECTION_PASSES = 10  # and so many times, which reaches rounding


class _Curve(Protocol):
    """What a spline asks of a curve that it meets."""

    def at(self, t: ArrayLike) -> Array: ...
    def velocity(self, t: ArrayLike) -> Array: ...
    def nearest(self, pos: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class SplineArc:
    """The points origin + axis·r(φ) of a closed spline r, with φ = start_angle + t·sweep, or with r̄ if `mirrored`.

    φ rises by 2π round the whole spline, as on an ellipse. The tangents of one piece span less than half a turn.
    """

    whole: Interpolant
    start_angle: float
    sweep: float
    origin: complex = 0
    axis: complex = 1
    mirrored: bool = False

    @cached_property
    def start(self) -> complex:
        return complex(self.at(0.0))

    @cached_property
    def end(self) -> complex:
        return complex(self.at(1.0))

    def at(self, t: ArrayLike) -> Array:
        return self.origin + self._derivative(t, 0)

    def velocity(self, t: ArrayLike) -> Array:
        return self._derivative(t, 1)

    def curvature(self, t: ArrayLike) -> Array:
        """Return the curvature as a vector, which points to the centre of curvature."""
        velocity = self.velocity(t)
        return 1j * velocity * (self._derivative(t, 2) / velocity).imag / np.abs(velocity) ** 2

    def nearest(self, pos: Array) -> Array:
        """Return the parameter at which the curve is nearest to each of the points."""
        index = self._chords.query_nearest(shapely.points(pos.real, pos.imag), all_matches=False)[1]
        low, start, end, high = (self.samples.take(index + step, mode="clip") for step in (-1, 0, 1, 2))
        t = (start + end) / 2
        for _ in range(_NEWTON_STEPS):
            velocity = self.velocity(t)
            offset = (pos - self.at(t)) / velocity
            convexity = 1 - (offset.conj() * self._derivative(t, 2) / velocity).real
            t, before = np.clip(t + offset.real / np.maximum(convexity, _LEAST_CONVEXITY), low, high), t
            if (np.abs(t - before) <= _LAST_STEP * (high - low)).all():
                break
        return t

    def part(self, t0: float, t1: float) -> "SplineArc":
        return replace(self, start_angle=self.start_angle + self.sweep * t0, sweep=self.sweep * (t1 - t0))

    def shifted(self, by: complex) -> "SplineArc":
        return replace(self, origin=self.origin + by)

    def reflected(self, normal: complex) -> "SplineArc":
        origin, axis = (-normal * normal * value.conjugate() for value in (self.origin, self.axis))
        return replace(self, origin=origin, axis=axis, mirrored=not self.mirrored)

    @cached_property
    def knots(self) -> Array:
        """The rising parameters, without the ends, at which one polynomial gives way to the next."""
        return self._inner_parameters(self.whole.path.x)

    @cached_property
    def samples(self) -> Array:
        """Rising parameters from 0 to 1, between which the curve is nearly straight."""
        t = np.r_[0, self._inner_parameters(self.whole.samples), 1]
        if len(t) > _FEWEST_STEPS:
            return t
        return np.interp(np.arange((len(t) - 1) * _FEWEST_STEPS + 1) / _FEWEST_STEPS, np.arange(len(t)), t)

    @cached_property
    def headings(self) -> Array:
        """The angle of the tangent at each sample, without jumps of 2π."""
        return np.unwrap(np.angle(self.velocity(self.samples)))

    @cached_property
    def turns(self) -> Array:
        """∫abs(curvature)·ds up to each sample: the angle turned through, to the left and to the right together."""
        return np.r_[0, np.cumsum(np.abs(np.diff(self.headings)))]

    @cached_property
    def bends(self) -> Array:
        """The ends, the middle, and a sample in every bend. Their number follows the shape, and not its points."""
        after = np.flatnonzero(np.diff(self.turns // _BEND_TURN)) + 1
        inner = self.samples[after]
        return np.union1d([0, 0.5, 1], inner[np.abs(inner - 0.5) > _SAME_PARAMETER])

    @cached_property
    def hull(self) -> Array:
        """The ends, and a rhombus on each step between samples, with twice the slope that the curve has to it."""
        pos, velocity = self.at(self.samples), self.velocity(self.samples)
        chords = np.diff(pos)
        slopes = np.abs(np.angle([velocity[:-1] * chords.conj(), velocity[1:] * chords.conj()])).max(axis=0)
        return np.r_[pos, pos[:-1] + chords * (0.5 + 1j * slopes), pos[:-1] + chords * (0.5 - 1j * slopes)]

    def subtended(self, pos: Array) -> Array:
        """Return the signed angle that the curve sweeps as seen from each of the points.

        The curve is the graph of a function over its middle heading. From a point above that graph the angle lies
        between 0 and 2π, and from one below between −2π and 0. From any other it is the chord's.
        """
        angle = np.angle((self.end - pos) * np.conj(self.start - pos))
        heading = np.exp(0.5j * (self.headings.min() + self.headings.max()))
        abscissae, along = (self.at(self.samples) / heading).real, (pos / heading).real
        beside = (along > abscissae[0]) & (along < abscissae[-1])
        if beside.any():
            t = np.interp(along[beside], abscissae, self.samples)
            for _ in range(_NEWTON_STEPS):
                t = np.clip(t + ((pos[beside] - self.at(t)) / heading).real / (self.velocity(t) / heading).real, 0, 1)
            sense = np.where(((pos[beside] - self.at(t)) / heading).imag > 0, 1, -1)
            angle[beside] += 2 * np.pi * sense * (sense * angle[beside] < 0)
        return angle

    def _derivative(self, t: ArrayLike, order: int) -> Array:
        value = self.whole.path(self.start_angle + self.sweep * np.asarray(t), order)
        return self.axis * self.sweep**order * (value.conj() if self.mirrored else value)

    def _inner_parameters(self, phi: Array) -> Array:
        """Return the rising parameters of those of the φ, from 0 to 2π, that lie within the piece."""
        t = np.mod((phi[:-1] - self.start_angle) * np.sign(self.sweep), 2 * np.pi) / abs(self.sweep)
        return np.sort(t[(t > _SAME_PARAMETER) & (t < 1 - _SAME_PARAMETER)])

    @cached_property
    def _chords(self) -> shapely.STRtree:
        """A spatial index of the steps between samples."""
        pos = self.at(self.samples)
        points = np.c_[pos.real, pos.imag]
        return shapely.STRtree(shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)))


def spline_arcs(whole: Interpolant) -> tuple[SplineArc, ...]:
    """Return a closed spline in pieces: cut at its extremes in x and y, and again where a piece turns too far."""
    cuts = sorted(_extreme(whole, direction) for direction in (1, 1j, -1, -1j))
    pending = [SplineArc(whole, start, end - start) for start, end in pairwise([*cuts, cuts[0] + 2 * np.pi])][::-1]
    arcs = []
    while pending:
        arc = pending.pop()
        if np.ptp(arc.headings) <= _WIDEST_FAN:
            arcs.append(arc)
            continue
        first, last = sorted((arc.headings.argmin(), arc.headings.argmax()))
        off_middle = np.abs(arc.headings[first:last] - (arc.headings[first] + arc.headings[last]) / 2)
        cut = arc.samples[first + off_middle.argmin()]
        pending += [arc.part(cut, 1), arc.part(0, cut)]
    return tuple(arcs)


def _extreme(whole: Interpolant, direction: complex) -> float:
    """Return the φ at which a closed spline reaches furthest in a direction."""
    path, phi = whole.path, np.r_[whole.samples[-2] - 2 * np.pi, whole.samples]
    best = 1 + (path(phi[1:-1]) / direction).real.argmax()
    found = np.r_[_roots(lambda phi: (path(phi, 1) / direction).real, phi[best - 1 : best + 2]), phi[best]]
    return float(found[0] % (2 * np.pi))


def _roots(function: Callable[[Array], Array], t: Array, among: Array | bool = True) -> Array:
    """Return a root in each of the steps of `t` over which the function changes sign, or in those `among` them."""
    signs = np.sign(function(t))
    steps = np.flatnonzero((signs[:-1] != signs[1:]) & among)
    low, width = t[steps], np.diff(t)[steps]
    for _ in range(_SECTION_PASSES if len(steps) else 0):
        width = width / _SECTIONS
        inner = low[:, None] + width[:, None] * np.arange(1, _SECTIONS)
        unchanged = np.sign(function(inner.ravel())).reshape(inner.shape) == signs[steps, None]
        low = low + width * np.cumprod(unchanged, axis=1).sum(axis=1)
    return low


def spline_meetings(arc: SplineArc, other: _Curve, tolerance: float) -> list[complex]:
    """Return the points where a spline crosses or touches another curve, or the tangents that continue that curve.

    The spline's height above the other curve is monotonic between the places where the two are parallel. So each
    change of sign between those is one crossing, and each of them at no height is a point of contact.
    """

    def in_frame(t: Array) -> tuple[Array, Array]:
        """Return the spline's offset from the other curve, and its velocity, with that curve's tangent as real axis."""
        feet = other.nearest(arc.at(t))
        turn = np.exp(-1j * np.angle(other.velocity(feet)))
        return (arc.at(t) - other.at(feet)) * turn, arc.velocity(t) * turn

    theirs = other.samples if isinstance(other, SplineArc) else np.linspace(0, 1, _SECTIONS + 1)
    facing = arc.nearest(other.at(theirs))
    t = np.union1d(arc.samples, facing)
    apart = np.abs(in_frame(t)[0])
    is_near = np.minimum(apart[:-1], apart[1:]) <= np.abs(np.diff(arc.at(t))) + 2 * tolerance
    if not is_near.any():
        return []
    parallel = _roots(lambda t: in_frame(t)[1].imag, t, is_near)
    ends_of_near = t[1:-1][is_near[:-1] != is_near[1:]]
    t = np.unique(np.r_[0, parallel, ends_of_near, facing[[0, -1]], 1])
    heights = in_frame(t)[0].imag
    is_level = np.abs(heights) <= tolerance
    crossings = _roots(lambda t: in_frame(t)[0].imag, t, ~is_level[:-1] & ~is_level[1:])
    runs_along = np.r_[True, is_level[:-1]] & np.r_[is_level[1:], True]
    return [complex(pos) for pos in arc.at(np.r_[crossings, t[is_level & ~runs_along]])]
