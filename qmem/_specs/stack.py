"""Planar multilayers."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import field_validator, model_validator

from qmem._errors import quoted
from qmem._specs.base import Spec
from qmem._specs.materials import VACUUM, Conductor, Material, Medium, Profile, Tensor, is_graded
from qmem._specs.numbers import Ordered, Positive


class Layer(Spec):
    """A homogeneous film, which may be anisotropic."""

    thickness: Positive
    material: Material

    @field_validator("material", mode="before")
    @classmethod
    def _is_material(cls, value: object) -> object:
        if not isinstance(value, Material | Mapping):
            raise ValueError(
                f"must be a Material, such as Material(eps=2.25) or Material(eps=table), not {quoted(value)}"
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if is_graded(self.material):
            raise ValueError("a layer's material must be homogeneous: put a Profile in a shape, or use several layers")
        return self


class Stack(Spec):
    """Layers, listed from the top down, on a substrate whose top is y = 0. Either half space may be PEC or PMC."""

    superstrate: Medium = VACUUM
    layers: Annotated[tuple[Layer, ...], Ordered] = ()
    substrate: Medium = VACUUM

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, medium in (("superstrate", self.superstrate), ("substrate", self.substrate)):
            if isinstance(medium, Material) and any(isinstance(v, Tensor | Profile) for v in (medium.eps, medium.mu)):
                raise ValueError(f"the {name} must be homogeneous and isotropic: it cannot hold a Tensor or a Profile")
        if isinstance(self.superstrate, Conductor) and isinstance(self.substrate, Conductor) and not self.layers:
            raise ValueError("two conductors need a layer between them, or there is no room for a field")
        return self

    @classmethod
    def uniform(cls, material: Material) -> Self:
        """Return one medium everywhere."""
        return cls(superstrate=material, substrate=material)


def is_uniform(stack: Stack) -> bool:
    """Return whether one isotropic medium fills all space."""
    media = [stack.substrate, *(layer.material for layer in stack.layers)]
    top = stack.superstrate
    if isinstance(top, Conductor):
        return False
    return all(isinstance(m, Material) and (m.eps, m.mu) == (top.eps, top.mu) for m in media)
