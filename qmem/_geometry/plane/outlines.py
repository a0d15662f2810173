"""Shapes as closed chains of curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import Arc, Curve, Line, cross
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle, corners_of, fillet_lengths, turning_angles


@dataclass(frozen=True, eq=False)
class Outline:
    """A simple closed chain that runs anticlockwise."""

    curves: tuple[Curve, ...]

    @cached_property
    def points(self) -> Array:
        """Its corners, and many points on its arcs."""
        return np.concatenate([c.hull if isinstance(c, Line) else c.at(np.linspace(0, 1, 91)) for c in self.curves])

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """x₀, x₁, y₀, y₁ of its points."""
        pos = self.points
        return pos.real.min(), pos.real.max(), pos.imag.min(), pos.imag.max()

    @property
    def area(self) -> float:
        pos = self.points - self.points[0]
        return float(cross(pos, np.roll(pos, -1)).sum() / 2)

    @property
    def perimeter(self) -> float:
        return float(np.abs(np.diff(self.points)).sum())

    def contains(self, pos: Array) -> Array:
        x0, x1, y0, y1 = self.bounds
        slack = 1e-3 * max(x1 - x0, y1 - y0)
        near = (pos.real > x0 - slack) & (pos.real < x1 + slack) & (pos.imag > y0 - slack) & (pos.imag < y1 + slack)
        if near.any():
            inner = pos[near]
            near[near] = sum(curve.subtended(inner) for curve in self.curves) > np.pi
        return near

    def shifted(self, by: complex) -> "Outline":
        return Outline(tuple(curve.shifted(by) for curve in self.curves))


def ellipse(center: complex, a: float, b: float, degrees: float = 0.0) -> Outline:
    turn = complex(np.exp(1j * np.radians(degrees)))
    return Outline(tuple(Arc(center, a, b, turn, quarter * np.pi / 2, np.pi / 2) for quarter in range(4)))


def polygon(corners: Array, radius: float = 0.0) -> Outline:
    """Return the outline through anticlockwise corners, each rounded to the radius."""
    following = np.roll(corners, -1)
    heading = (following - corners) / np.abs(following - corners)
    cuts, angles = fillet_lengths(corners, radius), turning_angles(corners)
    starts, ends = corners + cuts * heading, following - np.roll(cuts, -1) * heading
    curves: list[Curve] = []
    for start, end, along, angle, side in zip(starts, ends, heading, angles, following - corners, strict=True):
        if radius > 0:
            inward = 1j * along * np.sign(angle)
            curves.append(Arc(start + radius * inward, radius, radius, 1, float(np.angle(-inward) - angle), angle))
        if ((end - start) / side).real > 1e-9:
            curves.append(Line(complex(start), complex(end)))
    return Outline(tuple(curves))


def outline(shape: Circle | Ellipse | Rectangle | Polygon) -> Outline:
    if isinstance(shape, Circle):
        return ellipse(complex(*shape.center), shape.radius, shape.radius)
    if isinstance(shape, Ellipse):
        return ellipse(complex(*shape.center), *shape.semi_axes, shape.angle)
    return polygon(corners_of(shape), shape.corner_radius)
