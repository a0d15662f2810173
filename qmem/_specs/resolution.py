"""How finely a problem is discretised."""

from math import factorial, pi
from typing import Annotated, Self

from pydantic import Field

from qmem._specs.base import Spec
from qmem._specs.numbers import Integer, Positive

# Elements per wavelength by order. From order 3 up they give fields to about 1e-3; below, that would cost too much.
_DENSITY = {1: 30.0, 2: 14.0, 3: 8.0, 4: 4.5, 5: 3.5, 6: 3.0, 7: 2.5, 8: 2.5}
_HIGH_ORDER_DENSITY = 2.0
# The same on tetrahedra, where from order 3 up they give k to about 1e-3 and fields to 1e-2.
_SOLID_DENSITY = {1: 12.0, 2: 6.0, 3: 4.0}
_HIGH_ORDER_SOLID_DENSITY = 2.6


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
        """Return settings for about 1e-6 in k and 2e-5 in fields, on either built-in assembler.

        On tetrahedra it is one order above the default, which promises neither. Check `modes.error()`.
        """
        return cls(order=4, elements_per_wavelength=12.5)


def up_to_order(resolution: Resolution, highest: int) -> Resolution:
    """Return one as accurate at the highest order on offer, unless the user has chosen the order."""
    is_chosen = "order" in resolution.model_fields_set and resolution != Resolution.fine()
    if resolution.order <= highest or is_chosen:
        return resolution
    given = resolution.elements_per_wavelength
    density = given and given * _DENSITY[highest] / _DENSITY[resolution.order]
    return resolution.replace(order=highest, elements_per_wavelength=density)


def on_tetrahedra(resolution: Resolution, highest: int) -> Resolution:
    """Return it with the defaults of three dimensions filled in, for an assembler's highest order."""
    if resolution == Resolution.fine():
        resolution = Resolution(order=min(resolution.order + 1, highest))
    order = resolution.order if "order" in resolution.model_fields_set else min(resolution.order, highest)
    density = resolution.elements_per_wavelength or _SOLID_DENSITY.get(order, _HIGH_ORDER_SOLID_DENSITY)
    return resolution.replace(order=order, elements_per_wavelength=density)


def element_density(resolution: Resolution) -> float:
    """Return the elements per wavelength: those that were given, or else the default for the order."""
    return resolution.elements_per_wavelength or _DENSITY.get(resolution.order, _HIGH_ORDER_DENSITY)


def nominal_error(resolution: Resolution) -> float:
    """Return the relative error in k of a plane wave on a regular grid of elements of order p and size h.

    It is [p!/(2p)!]²·(kh)^2p/(4p + 2), from M. Ainsworth, "Discrete dispersion relation for hp-version finite element
    approximation at high wave number".
    """
    p, kh = resolution.order, 2 * pi / element_density(resolution)
    return (factorial(p) / factorial(2 * p)) ** 2 * kh ** (2 * p) / (4 * p + 2)
