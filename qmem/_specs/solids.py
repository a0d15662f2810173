"""Solids in three dimensions. z is the stack's normal."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qmem._specs.base import Spec
from qmem._specs.materials import Conductor, Material, Medium, is_graded
from qmem._specs.numbers import NotNegative, Ordered, Point, Positive, Real
from qmem._specs.shapes import Shape

Triple = Annotated[tuple[Real, Real, Real], Ordered]
PositiveTriple = Annotated[tuple[Positive, Positive, Positive], Ordered]

_ROUNDING = 1e-10  # by this share a corner's radius may exceed the room for it


class _Solid(Spec):
    material: Medium
    center: Triple = (0.0, 0.0, 0.0)
    name: str | None = None

    @model_validator(mode="after")
    def _check_material(self) -> Self:
        if isinstance(self.material, Material) and is_graded(self.material):
            raise ValueError("a Profile is a function of two coordinates: give it to the shape of a Revolved")
        return self


class Sphere(_Solid):
    """A ball."""

    type: Literal["Sphere"] = "Sphere"
    radius: Positive


class Ellipsoid(_Solid):
    """An ellipsoid with `semi_axes` along x, y and z."""

    type: Literal["Ellipsoid"] = "Ellipsoid"
    semi_axes: PositiveTriple


class Cylinder(_Solid):
    """A circular cylinder about its `center`, with its `height` along the `axis`. `corner_radius` rounds both rims."""

    type: Literal["Cylinder"] = "Cylinder"
    radius: Positive
    height: Positive
    axis: Literal["x", "y", "z"] = "z"
    corner_radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rounding(self.corner_radius, min(self.radius, self.height / 2), "the radius, and half the height,")
        return self


class Box(_Solid):
    """A block of `size` along x, y and z, then turned anticlockwise about z by `angle` degrees."""

    type: Literal["Box"] = "Box"
    size: PositiveTriple
    angle: Real = 0.0
    corner_radius: NotNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rounding(self.corner_radius, min(self.size) / 2, "half the shortest side")
        return self


class _FromShape(Spec):
    shape: Shape

    @property
    def material(self) -> Material | Conductor:
        """That of its shape."""
        return self.shape.material

    @property
    def name(self) -> str | None:
        """That of its shape."""
        return self.shape.name


class Extruded(_FromShape):
    """A prism: a 2-D shape in x and y, between the two heights `z`."""

    type: Literal["Extruded"] = "Extruded"
    z: Point

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.z[0] >= self.z[1]:
            raise ValueError(f"z must run from the bottom up to the top, not {self.z}")
        return self


class Revolved(_FromShape):
    """A 2-D shape, whose x and y are r and z, turned about the z axis. Only its part with x > 0 counts."""

    type: Literal["Revolved"] = "Revolved"


def _check_rounding(radius: float, room: float, what: str) -> None:
    if radius > room * (1 + _ROUNDING):
        raise ValueError(f"corner_radius can be {what} at most, {room:g}, not {radius:g}")


Solid = Annotated[Sphere | Ellipsoid | Cylinder | Box | Extruded | Revolved, Field(discriminator="type")]
