"""Shapes as closed chains of curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, Curve, Line, cross
from qmem._geometry.plane.spline import SplineArc, spline_arcs
from qmem._geometry.plane.thresholds import ARC_POINTS, BOUNDS_SLACK
from qmem._specs.interpolant import interpolate
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle, Spline, corners_of, fillet_lengths, turning_angles

_LEAST_STRAIGHT = 1e-9  # of a polygon's side: where its two fillets leave less of it, they join directly


@dataclass(frozen=True, eq=False)
class Outline:
    """A simple closed chain that runs anticlockwise."""

    curves: tuple[Curve, ...]

    @cached_property
    def points(self) -> Array:
        """Its corners, and many points on its arcs."""
        return np.concatenate([_points_on(curve) for curve in self.curves])

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest x of its points, and then the least and the greatest y."""
        pos = self.points
        return pos.real.min(), pos.real.max(), pos.imag.min(), pos.imag.max()

    @property
    def area(self) -> float:
        """The area within its points, by the shoelace formula."""
        pos = self.points - self.points[0]
        return float(cross(pos, np.roll(pos, -1)).sum() / 2)

    @property
    def perimeter(self) -> float:
        return float(np.abs(np.diff(self.points)).sum())

    @property
    def width(self) -> float:
        """2·area/perimeter, which is the radius of a disc, and the thickness of a thin strip."""
        return 2 * self.area / self.perimeter

    def contains(self, pos: Array) -> Array:
        """Return whether each point is inside, by its winding number: the curves subtend 2π there, and 0 outside."""
        x0, x1, y0, y1 = self.bounds
        slack = BOUNDS_SLACK * max(x1 - x0, y1 - y0)
        near = (pos.real > x0 - slack) & (pos.real < x1 + slack) & (pos.imag > y0 - slack) & (pos.imag < y1 + slack)
        inside = np.zeros_like(near)
        if near.any():
            candidates = pos[near]
            inside[near] = sum(curve.subtended(candidates) for curve in self.curves) > np.pi
        return inside

    def shifted(self, by: complex) -> "Outline":
        return Outline(tuple(curve.shifted(by) for curve in self.curves))

    def reflected(self, normal: complex) -> "Outline":
        """Return its mirror image in the line through the origin with this normal, anticlockwise again."""
        return Outline(tuple(curve.reflected(normal).part(1, 0) for curve in reversed(self.curves)))


def _points_on(curve: Curve) -> Array:
    if isinstance(curve, Line):
        return curve.hull
    t = np.linspace(0, 1, ARC_POINTS)
    if isinstance(curve, SplineArc):  # it may have bends that fall between those
        t = np.union1d(t, curve.bends)
    return curve.at(t)


def ellipse(center: complex, a: float, b: float, degrees: float = 0.0) -> Outline:
    """Return four quarter arcs, with the semi-axis a turned by `degrees` from x."""
    axis = complex(np.exp(1j * np.radians(degrees)))
    return Outline(tuple(Arc(center, a, b, axis, quarter * np.pi / 2, np.pi / 2) for quarter in range(4)))


def polygon(corners: Array, radius: float = 0.0) -> Outline:
    """Return the outline through anticlockwise corners, each rounded to the radius."""
    following = np.roll(corners, -1)
    sides = following - corners
    headings = sides / np.abs(sides)
    cuts, turns = fillet_lengths(corners, radius), turning_angles(corners)
    starts, ends = corners + cuts * headings, following - np.roll(cuts, -1) * headings
    curves: list[Curve] = []
    for start, end, heading, turn, side in zip(starts, ends, headings, turns, sides, strict=True):
        if radius > 0:  # the fillet that ends where this side starts
            to_center = 1j * heading * np.sign(turn)
            start_angle = float(np.angle(-to_center) - turn)
            curves.append(Arc(start + radius * to_center, radius, radius, 1, start_angle, turn))
        if ((end - start) / side).real > _LEAST_STRAIGHT:
            curves.append(Line(complex(start), complex(end)))
    return Outline(tuple(curves))


def outline(shape: Circle | Ellipse | Rectangle | Polygon | Spline) -> Outline:
    if isinstance(shape, Spline):
        return Outline(spline_arcs(interpolate(shape.points)))
    if isinstance(shape, Circle):
        return ellipse(complex(*shape.center), shape.radius, shape.radius)
    if isinstance(shape, Ellipse):
        return ellipse(complex(*shape.center), *shape.semi_axes, shape.angle)
    return polygon(corners_of(shape), shape.corner_radius)
