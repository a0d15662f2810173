"""From arguments to flat arrays, and from flat results to labelled ones."""

from collections.abc import Hashable, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from qmem._arrays import Array
from qmem._errors import ArgumentError


def units_of(name: str, unit: str) -> str:
    if name in ("alpha", "alpha_x", "alpha_y", "beta"):
        return f"rad/{unit}"
    return "degree" if name in ("angle", "azimuth", "direction", "direction_azimuth") else unit


class Axes:
    """Arguments that are broadcast together: a scalar adds no dimension, and a 1-D array one of its own name.

    DataArrays bring their own dimensions, and are paired along those that they share.
    """

    def __init__(self, unit: str, **arguments: Any) -> None:
        self.coords: dict[Hashable, Any] = {}
        self._variables = {name: _variable(name, value, units_of(name, unit)) for name, value in arguments.items()}
        for value in arguments.values():
            if isinstance(value, xr.DataArray):
                _merge(self.coords, {name: coord.variable for name, coord in value.coords.items()})
        self.coords.update(self._variables.items())
        self.sizes = _sizes(*(variable.sizes for variable in self._variables.values()))

    @classmethod
    def along(cls, dim: str, **coords: Any) -> "Axes":
        """Return one new dimension, with labels that need no checks."""
        axes = cls("")
        axes.coords = {
            name: xr.Variable(dim, *v) if isinstance(v, tuple) else xr.Variable(dim, v) for name, v in coords.items()
        }
        axes.sizes = {dim: len(axes.coords[dim])}
        return axes

    @property
    def pos(self) -> Array:
        """The points x + iy of the arguments x and y."""
        return self["x"] + 1j * self["y"]

    def __len__(self) -> int:
        return prod(self.sizes.values())

    def __getitem__(self, name: str) -> Array:
        return self._variables[name].set_dims(self.sizes).values.ravel()


def label(values: Array, axes: list[Axes], name: str, **attrs: str) -> xr.DataArray:
    """Return an array that has one flat dimension for each of the axes, with their dimensions in its place."""
    sizes = _sizes(*(one.sizes for one in axes))
    if len(sizes) == sum(len(one.sizes) for one in axes):
        values = values.reshape(tuple(sizes.values()))
    else:
        places = [xr.Variable(tuple(one.sizes), np.arange(len(one)).reshape(tuple(one.sizes.values()))) for one in axes]
        values = values[tuple(place.set_dims(sizes).values for place in places)]
    coords: dict[Hashable, Any] = {}
    for one in axes:
        coords = one.coords | coords | one._variables
    # A scalar or paired coordinate cannot share its name with a dimension that it does not run along.
    coords = {key: coord for key, coord in coords.items() if key not in sizes or coord.dims == (key,)}
    return xr.DataArray(values, dims=tuple(sizes), coords=coords, name=name, attrs=attrs)


def real_array(name: str, value: Any) -> Array:
    """Return finite real numbers, or say what is wrong with the argument."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or np.ma.is_masked(value):
        raise ArgumentError(f"{name} must be a real number or an array of them, not {value!r}.")
    if np.any(array.imag != 0):
        raise ArgumentError(f"{name} must be real, not {array[array.imag != 0].flat[0]}.")
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} must be finite, not {array[~np.isfinite(array)].flat[0]}.")
    return array.real.astype(float)


def _variable(name: str, value: Any, units: str) -> xr.Variable:
    array = real_array(name, value)
    if isinstance(value, xr.DataArray | xr.Variable):
        return xr.Variable(value.dims, array, {"units": units})
    if array.ndim > 1:
        raise ArgumentError(
            f"{name} must be a number or a 1-D array, not one of shape {array.shape}. 1-D arguments make a grid by "
            "themselves; to pair values, pass xarray.DataArrays that share their dimensions."
        )
    return xr.Variable((name,) * array.ndim, array, {"units": units})


def _merge(coords: dict[Hashable, Any], more: dict[Hashable, Any]) -> None:
    for name, coord in more.items():
        if coord.dims == (name,) and not coords.setdefault(name, coord).equals(coord):
            raise ArgumentError(f"Arguments that share the dimension {name!r} must have the same labels along it.")
        coords.setdefault(name, coord)


def _sizes(*parts: Mapping[Hashable, int]) -> dict[Hashable, int]:
    sizes: dict[Hashable, int] = {}
    for part in parts:
        for dim, size in part.items():
            if sizes.setdefault(dim, size) != size:
                raise ArgumentError(
                    f"Arguments that share the dimension {dim!r} are paired along it, "
                    f"but have {sizes[dim]} and {size} values."
                )
    return sizes


def real_list(name: str, values: Any) -> Array:
    """Return one real number or more, as a 1-D array."""
    steps = real_array(name, values)
    if steps.ndim > 1 or not steps.size:
        raise ArgumentError(f"{name} must be a 1-D array of at least one number, not one of shape {steps.shape}.")
    return steps.ravel()
