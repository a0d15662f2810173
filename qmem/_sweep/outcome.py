"""What one point of a sweep gives, as plain data that can cross processes and be stored without pickle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted

UNNAMED = ""


class Variable(NamedTuple):
    """An array with named dimensions."""

    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


class Notice(NamedTuple):
    """A warning. `lineage` holds "module:name" for its category and each base of that."""

    message: str
    lineage: tuple[str, ...]
    filename: str
    lineno: int


@dataclass
class Outcome:
    """A point's result, or its failure, and the warnings on the way.

    Attributes:
        single: Whether the result is one array, not a collection of them.
        failure: One line that says what went wrong, empty if nothing did.
    """

    single: bool = False
    data: dict[str, Variable] = field(default_factory=dict)
    coords: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    failure: str = ""
    traceback: str = ""


def outcome_of(result: Any) -> Outcome:
    """Take apart what the function returned. xarray is imported only if the result holds its objects."""
    if hasattr(result, "data_vars"):
        return Outcome(False, _variables(result.data_vars), _variables(result.coords), _attrs(result.attrs))
    if _is_labelled(result):
        name = UNNAMED if result.name is None else result.name
        return Outcome(True, _variables({name: result}), _variables(result.coords))
    if not isinstance(result, Mapping):
        return Outcome(True, {UNNAMED: _bare(UNNAMED, result)})
    if not all(isinstance(name, str) and name for name in result):
        raise ArgumentError(f"The keys of the function's result must be names, not {quoted(list(result))}.")
    outcome = Outcome()
    if labelled := [value.rename(name) for name, value in result.items() if _is_labelled(value)]:
        import xarray as xr

        # A coordinate that shares a key's name, or differs between the entries, has no place in one Dataset.
        labelled = [each.drop_vars([n for n in each.coords if n in result and n not in each.dims]) for each in labelled]
        outcome = outcome_of(xr.merge(labelled, compat="minimal", join="outer", combine_attrs="override"))
        outcome.attrs = {}
    outcome.data = {
        name: outcome.data[name] if name in outcome.data else _bare(name, value)
        for name, value in result.items()
        if not (_is_labelled(value) and name in outcome.coords)
    }
    return outcome


def _is_labelled(value: Any) -> bool:
    return hasattr(value, "coords") and hasattr(value, "dims") and not hasattr(value, "data_vars")


def _variables(arrays: Mapping[Any, Any]) -> dict[str, Variable]:
    return {
        str(name): Variable(tuple(map(str, array.dims)), _plain(str(name), array.values), _attrs(array.attrs))
        for name, array in arrays.items()
    }


def _bare(name: str, value: Any) -> Variable:
    values = _plain(name, value)
    return Variable(tuple(f"{name}_dim_{i}" if name else f"dim_{i}" for i in range(values.ndim)), values, {})


def _plain(name: str, value: Any) -> Array:
    """Return a copy as an array of numbers or of strings."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        values = np.array(value) if isinstance(value, list | tuple) or _is_data(value) else np.array(None)
        if values.dtype.kind in "OT":
            values = np.array(values.tolist())
    except ValueError:  # rows of different lengths
        values = np.array(None)
    if values.dtype.kind not in "biufcU":
        what = "None" if value is None else f"a {type(value).__name__}"
        raise ArgumentError(
            f"The function returned {what}{f' for {name!r}' if name else ''}, which cannot be stacked. "
            "Return a number, an array of numbers or strings, a dict of those, a DataArray or a Dataset."
        )
    return values


def _is_data(value: Any) -> bool:
    return np.isscalar(value) or isinstance(value, range) or hasattr(value, "__array__")


def _attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep strings, numbers and arrays of them, and turn anything else into its text."""
    kept = {}
    for name, value in attrs.items():
        try:
            array = _plain("", value)
            kept[str(name)] = array if array.ndim else array.item()
        except ArgumentError:
            kept[str(name)] = str(value)
    return kept
