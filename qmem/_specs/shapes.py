"""The five shapes."""

from typing import Annotated, Literal, Self

import numpy as np
import shapely
from pydantic import Field, model_validator

from qmem._arrays import Array
from qmem._specs.base import Spec
from qmem._specs.interpolant import interpolate
from qmem._specs.materials import Medium
from qmem._specs.numbers import NotNegative, Ordered, Point, Positive, PositivePair, Real

_ROUNDING = 1e-10  # of a polygon's size: vertices closer than this are one
_FILLET_SLACK = 1e-9  # two rounded corners may overrun their edge by this share


class _Shape(Spec):
    material: Medium
    name: str | None = None


class Circle(_Shape):
    """A disc."""

    type: Literal["Circle"] = "Circle"
    radius: Positive
    center: Point = (0.0, 0.0)


class Ellipse(_Shape):
    """An ellipse with `semi_axes` along x and y, then turned anticlockwise by `angle` degrees."""

    type: Literal["Ellipse"] = "Ellipse"
    semi_axes: PositivePair
    center: Point = (0.0, 0.0)
    angle: Real = 0.0


class Rectangle(_Shape):
    """A rectangle of `size` (width, height), turned anticlockwise about its centre by `angle` degrees."""

    type: Literal["Rectangle"] = "Rectangle"
    size: PositivePair
    center: Point = (0.0, 0.0)
    angle: Real = 0.0
    corner_radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.corner_radius > min(self.size) / 2 * (1 + _ROUNDING):
            raise ValueError(
                f"corner_radius can be half the shorter side at most, {min(self.size) / 2:g}, "
                f"not {self.corner_radius:g}"
            )
        return self

    def _corners(self) -> Array:
        """Return the corners anticlockwise, as complex numbers x + iy."""
        signs = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        return complex(*self.center) + (signs * self.size / 2) @ (1, 1j) * np.exp(1j * np.radians(self.angle))


class Polygon(_Shape):
    """A simple polygon, with its `vertices` in either winding. `corner_radius` rounds every corner."""

    type: Literal["Polygon"] = "Polygon"
    vertices: Annotated[tuple[Point, ...], Ordered, Field(min_length=3)]
    corner_radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        corners = self._corners()
        if len(corners) < 3:
            raise ValueError(f"the vertices must enclose an area, but they lie on one line through {self.vertices[0]}")
        reason = shapely.is_valid_reason(shapely.Polygon(np.c_[corners.real, corners.imag]))
        if reason != "Valid Geometry":
            x, y = (float(word) for word in reason.partition("[")[2].rstrip("]").split())
            raise ValueError(
                f"the vertices must not make an outline that crosses or touches itself, as it does at ({x:g}, {y:g}). "
                "List them in their order round the outline, and draw a hole as a later shape"
            )
        cuts = fillet_lengths(corners, self.corner_radius)
        needed = (cuts + np.roll(cuts, -1)) / np.abs(np.roll(corners, -1) - corners)
        if needed.max() > 1 + _FILLET_SLACK:
            start = corners[needed.argmax()]
            raise ValueError(
                f"corner_radius={self.corner_radius:g} does not fit on the edge from ({start.real:g}, {start.imag:g}); "
                f"the largest that fits is {self.corner_radius / needed.max():g}"
            )
        return self

    def _corners(self) -> Array:
        """Return the corners anticlockwise, as complex numbers, without repeated or collinear vertices."""
        pos = np.array(self.vertices) @ (1, 1j)
        tolerance = _ROUNDING * np.abs(pos - pos[0]).max()
        pos = pos[np.abs(pos - np.roll(pos, 1)) > tolerance]
        if len(pos) < 3:
            return pos
        ends = pos[np.abs(pos - pos[0]).argmax()] - pos[0]
        if np.abs(((pos - pos[0]) / ends).imag).max() <= _ROUNDING:
            return pos[:2]
        pos = pos[np.abs(turning_angles(pos)) > _ROUNDING]
        area = ((pos - pos[0]).conj() * np.roll(pos - pos[0], -1)).imag.sum()
        return pos if area >= 0 else pos[::-1]


class Spline(_Shape):
    """A smooth closed curve through the `points`, in either winding. The first may be repeated at the end.

    It is a periodic quintic spline, or a cubic one if the points are so noisy or uneven that a quintic would overshoot.
    The mesh follows the curve's bends, and not its points, so their number costs nothing on a smooth outline. It also
    follows every wiggle, so smooth away noise that is not real roughness.
    """

    type: Literal["Spline"] = "Spline"
    points: Annotated[tuple[Point, ...], Ordered, Field(min_length=3)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        interpolate(self.points)
        return self


def corners_of(shape: Rectangle | Polygon) -> Array:
    """Return the corners anticlockwise, as complex numbers x + iy, before any rounding."""
    return shape._corners()


def turning_angles(corners: Array) -> Array:
    """Return the angle through which an outline turns at each corner, positive to the left."""
    return np.angle((np.roll(corners, -1) - corners) / (corners - np.roll(corners, 1)))


def fillet_lengths(corners: Array, radius: float) -> Array:
    """Return how much of each edge beside a corner its rounding takes."""
    return radius * np.tan(np.abs(turning_angles(corners)) / 2)


Shape = Annotated[Circle | Ellipse | Rectangle | Polygon | Spline, Field(discriminator="type")]
