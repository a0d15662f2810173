"""How finely a problem is discretised."""

from math import factorial, pi
from typing import Annotated, Self

from pydantic import Field

from qmem._specs.base import Spec
from qmem._specs.numbers import Integer, Positive

# Elements per wavelength by order. From order 3 up they give fields to about 1e-3; below, that would cost too much.
_DENSITY = {1: 30.0, 2: 14.0, 3: 8.0, 4: 4.5, 5: 3.5, 6: 3.0, 7: 2.5, 8: 2.5}


class Resolution(Spec):
    """The polynomial `order` of the elements, and their size.

    `elements_per_wavelength` counts in the band's shortest wavelength, in the local material; by default it suits
    the order. `corner_levels` is how many times the elements shrink towards a corner; by default it suits the
    field's singularity there.
    """

    order: Annotated[Integer, Field(ge=1)] = 4
    elements_per_wavelength: Positive | None = None
    corner_levels: Annotated[Integer, Field(ge=0, le=20)] | None = None

    @classmethod
    def fine(cls) -> Self:
        """Return settings for about 1e-6 in k and 2e-5 in fields, on either built-in assembler."""
        return cls(order=4, elements_per_wavelength=12.5)

    def _density(self) -> float:
        return self.elements_per_wavelength or _DENSITY.get(self.order, 2.0)

    def _nominal_error(self) -> float:
        """Return the relative error in k of a plane wave on a regular grid of these elements."""
        p = self.order
        return (factorial(p) / factorial(2 * p)) ** 2 * (2 * pi / self._density()) ** (2 * p) / (4 * p + 2)
