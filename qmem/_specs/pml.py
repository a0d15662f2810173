"""The perfectly matched layer that closes the domain."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from qmem._specs.base import Spec
from qmem._specs.numbers import Complex, NotNegative, Point, Positive, PositivePair


def _form(value: Any) -> str:
    return "pair" if isinstance(value, tuple | list) or np.ndim(value) > 0 else "length"


Lengths = Annotated[Annotated[Positive, Tag("length")] | Annotated[PositivePair, Tag("pair")], Discriminator(_form)]


class PML(Spec):
    """A layer in which the outward coordinate is stretched by s = stretch·exp(growth·depth/thickness).

    What is not given is chosen from the problem and the band, but a `stretch` given without `growth` is constant.
    `gap` runs from the outermost shape, interface or window to the PML. `thickness` and `gap` are a length or, for a
    Cartesian PML, an (above, below) pair, of which the sides take the larger. `center` is a cylindrical PML's.
    """

    shape: Literal["cylindrical", "cartesian"] | None = None
    stretch: Complex | None = None
    growth: Annotated[NotNegative, Field(le=20)] | None = None
    thickness: Lengths | None = None
    gap: Lengths | None = None
    center: Point | None = None
    boundary: Literal["dirichlet", "neumann"] = "dirichlet"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stretch is not None and not (self.stretch.real > 0 and self.stretch.imag > 0):
            raise ValueError(
                f"stretch needs positive real and imaginary parts to absorb under exp(-iωt), such as 1+1j, "
                f"not {self.stretch}"
            )
        if differs_by_side(self) and (self.shape == "cylindrical" or self.center is not None):
            raise ValueError("a cylindrical PML takes one thickness and one gap, not an (above, below) pair")
        if self.shape == "cartesian" and self.center is not None:
            raise ValueError("center belongs to a cylindrical PML; a Cartesian one is placed by its gap")
        return self


def differs_by_side(pml: PML) -> bool:
    """Return whether the thickness or the gap is an (above, below) pair."""
    return isinstance(pml.thickness, tuple) or isinstance(pml.gap, tuple)


def is_explicit(pml: PML) -> bool:
    """Return whether the user fixed a constant stretch and its thickness, and so the PML's own modes."""
    return pml.stretch is not None and pml.thickness is not None and not pml.growth
