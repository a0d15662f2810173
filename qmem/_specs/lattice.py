"""The two periods of a photonic crystal, and paths through its Brillouin zone."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted
from qmem._specs.base import Spec
from qmem._specs.numbers import Point, to_integer, to_real

_LEAST_SINE = 1e-6  # of the angle between the two periods
_ALIKE = 1e-4  # lengths and cosines this close are equal, so that a cell typed to a few digits has its points' names
_CENTRE = ("G", "Γ", "Gamma")


class Lattice(Spec):
    """The translations `a` and `b` that repeat a photonic crystal. Give it to a `Problem` as its `period`."""

    a: Point
    b: Point

    @model_validator(mode="after")
    def _check(self) -> Self:
        a, b = complex(*self.a), complex(*self.b)
        if abs((a.conjugate() * b).imag) <= _LEAST_SINE * abs(a) * abs(b):
            raise ValueError(f"a and b must span the plane, but {self.a} and {self.b} lie on one line")
        return self

    @classmethod
    def square(cls, a: float) -> Self:
        """Return the lattice with the periods (a, 0) and (0, a)."""
        return cls(a=(_side(a), 0), b=(0, a))

    @classmethod
    def hexagonal(cls, a: float) -> Self:
        """Return the lattice with the period (a, 0), and the same turned by 60°."""
        return cls(a=(_side(a), 0), b=(_side(a) / 2, _side(a) * np.sqrt(3) / 2))

    def path(self, points: Sequence[str | tuple[float, float]], n: int = 60) -> Array:
        """Return n Bloch wavevectors along straight lines through the points, as (n, 2), for `Simulation.bands`.

        The points themselves are among them. Each is a pair (αx, αy) or a name. "G" is the zone's centre. A hexagonal
        lattice has "M" and "K". Any other has "X" and "Y", which are half its reciprocal vectors, and their sum "M".
        """
        if isinstance(points, str) or not isinstance(points, Sequence | np.ndarray) or len(points) < 2:
            raise ArgumentError(f"A path takes a list of two points or more, such as ['G', 'M'], not {quoted(points)}.")
        corners = np.array([self._point(point) for point in points])
        lengths = np.abs(np.diff(corners))
        if not lengths.all():
            raise ArgumentError(f"The path has the point {quoted(points[int(lengths.argmin())])} twice in a row.")
        steps = np.ones(len(lengths), dtype=int)
        for _ in range(_count(n, len(corners)) - len(corners)):
            steps[(lengths / steps).argmax()] += 1
        legs = [np.linspace(corners[i], corners[i + 1], count, endpoint=False) for i, count in enumerate(steps)]
        alpha = np.concatenate([*legs, corners[-1:]])
        return np.c_[alpha.real, alpha.imag]

    def _point(self, point: Any) -> complex:
        named = named_points(self)
        if isinstance(point, str) and (name := "G" if point in _CENTRE else point) in named:
            return named[name]
        try:
            x, y = [point] if isinstance(point, str) else point
            return complex(to_real(x), to_real(y))
        except (TypeError, ValueError):
            raise ArgumentError(
                f"A point of this lattice's path is a pair (αx, αy) or one of {', '.join(named)}, not {quoted(point)}."
            ) from None


def named_points(lattice: Lattice) -> dict[str, complex]:
    """Return the zone's points of high symmetry, as αx + iαy."""
    a, b = complex(*lattice.a), complex(*lattice.b)
    first, second = reduced_basis(a, b)
    turn = second / first
    if abs(abs(turn) - 1) < _ALIKE and abs(abs(turn.real) - 0.5) < _ALIKE:
        first = a if abs(abs(a / first) - 1) < _ALIKE else first
        second = min(_neighbours(*reduced_basis(a, b)), key=lambda one: abs(one / first - np.exp(1j * np.pi / 3)))
        along_first, along_second = reciprocal_basis(first, second)
        return {"G": 0j, "M": (along_first + along_second) / 2, "K": (2 * along_first + along_second) / 3}
    if abs(a * b) > (1 + _ALIKE) * abs(first * second):  # the names belong to the least skewed cell
        a, b = first, second
    along_a, along_b = reciprocal_basis(a, b)
    return {"G": 0j, "X": along_a / 2, "Y": along_b / 2, "M": (along_a + along_b) / 2}


def reduced_basis(a: complex, b: complex) -> tuple[complex, complex]:
    """Return the two shortest periods of the same lattice, anticlockwise, by Lagrange's reduction."""
    while max(abs((b / a).real), abs((a / b).real)) > 0.5 + _ALIKE:
        if abs(b) >= abs(a):
            b -= round((b / a).real) * a
        else:
            a -= round((a / b).real) * b
    if abs(b.real / b) > abs(a.real / a) + _ALIKE:  # the first is the one nearer to x
        a, b = b, a
    a = a if a.real > 0 else -a
    return a, b if (b / a).imag > 0 else -b


def reciprocal_basis(a: complex, b: complex) -> tuple[complex, complex]:
    """Return the A and B with A·a = B·b = 2π and A·b = B·a = 0."""
    area = (a.conjugate() * b).imag
    return -2j * np.pi * b / area, 2j * np.pi * a / area


def _neighbours(a: complex, b: complex) -> list[complex]:
    return [sign * period for period in (a, b, a + b, a - b) for sign in (1, -1)]


def _side(a: Any) -> float:
    try:
        if (side := to_real(a)) > 0:
            return side
    except ValueError:
        pass
    raise ArgumentError(f"The lattice constant must be a number above 0, not {quoted(a)}.")


def _count(n: Any, least: int) -> int:
    try:
        if (count := to_integer(n)) >= least:
            return count
    except ValueError:
        pass
    raise ArgumentError(f"n counts all of the path's points, and must be {least} or more, not {quoted(n)}.")
