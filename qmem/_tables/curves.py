"""One optical constant over wavelength, and how it is interpolated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._errors import ArgumentError, warn


class Curve(NamedTuple):
    """Values at wavelengths, in any order."""

    wavelength: Array
    value: Array


class Table(NamedTuple):
    """What a file holds: n and k at common wavelengths, which are in `unit`.

    `n_range` is the range of the file's n, if that was given apart from k.
    """

    wavelength: Array
    n: Array
    k: Array
    unit: str
    n_range: tuple[float, float] | None = None
    credit: str | None = None


def interpolant(wavelength: ArrayLike, values: ArrayLike) -> Callable[[Array], Array]:
    """Return the piecewise cubic through rows at rising wavelengths that is monotonic between each two (PCHIP)."""
    from scipy.interpolate import PchipInterpolator

    # Its harmonic mean of slopes overflows, harmlessly, where k is all but zero.
    with np.errstate(over="ignore"):
        return PchipInterpolator(wavelength, values)


def rising(curve: Curve, name: str) -> Curve:
    """Return a curve sorted by wavelength, without repeated rows."""
    wavelength, value = np.unique(np.c_[curve.wavelength, curve.value], axis=0).T
    for row in np.flatnonzero(np.diff(wavelength) == 0):
        raise ArgumentError(
            f"a wavelength can have one {name} only, but {wavelength[row]:.10g} has {value[row]:.10g} and "
            f"{value[row + 1]:.10g}. Keep one of the two rows."
        )
    if len(wavelength) < 2:
        raise ArgumentError(
            f"a table needs {name} at two wavelengths or more, not {len(wavelength)}. "
            "For a constant index use Material.from_index."
        )
    return Curve(wavelength, value)


def without_repeats(rows: Array, unit: str) -> Array:
    """Average the rows that share a wavelength, as rounding makes some do in published collections."""
    rows = np.unique(rows, axis=0)
    wavelength, first, count = np.unique(rows[:, 0], return_index=True, return_counts=True)
    if len(wavelength) == len(rows):
        return rows
    repeated = wavelength[count > 1]
    warn(
        f"The file gives different values at the same wavelength, {len(repeated)} time(s) from {repeated[0]:g} to "
        f"{repeated[-1]:g} {unit}. Their mean is used; remove rows from the file to choose for yourself."
    )
    return np.c_[wavelength, np.add.reduceat(rows[:, 1:], first) / count[:, None]]


def join(first: Curve, second: Curve, names: tuple[str, str]) -> tuple[Array, Array, Array]:
    """Return the wavelengths of two curves over the range that they share, and the values of both there."""
    curves = rising(first, names[0]), rising(second, names[1])
    shortest, longest = max(c.wavelength[0] for c in curves), min(c.wavelength[-1] for c in curves)
    if shortest >= longest:
        ranges = [f"{name} {c.wavelength[0]:g} to {c.wavelength[-1]:g}" for name, c in zip(names, curves, strict=True)]
        raise ArgumentError(f"the two parts must share a range of wavelengths, but cover {' and '.join(ranges)}.")
    wavelength = np.union1d(curves[0].wavelength, curves[1].wavelength)
    wavelength = wavelength[(shortest <= wavelength) & (wavelength <= longest)]
    return wavelength, _resample(curves[0], wavelength), _resample(curves[1], wavelength)


def _resample(curve: Curve, wavelength: Array) -> Array:
    """Return a curve's values within its range, with its own rows exact and no sign changed by rounding."""
    after = np.searchsorted(curve.wavelength, wavelength)
    between = np.clip(interpolant(*curve)(wavelength), curve.value.min(), curve.value.max())
    return np.where(curve.wavelength[after] == wavelength, curve.value[after], between)
