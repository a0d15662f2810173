"""What one point of a sweep gives, as plain data that can cross processes and be stored without pickle."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted

UNNAMED = ""
_STACKABLE_KINDS = "biufcU"  # of dtype: booleans, numbers and strings of a fixed width
_OBJECT_KINDS = "OT"  # Python objects, and strings of any width


class Variable(NamedTuple):
    """An array with named dimensions."""

    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


class Notice(NamedTuple):
    """A warning. `lineage` holds "module:name" for its category and each base of that."""

    message: str
    lineage: Sequence[str]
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

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Outcome":
        """Rebuild an outcome from its fields as JSON returns them, with lists for tuples."""
        outcome = cls(**fields)
        for variables in (outcome.data, outcome.coords):
            for name, (dims, values, attrs) in variables.items():
                variables[name] = Variable(tuple(dims), values, attrs)
        outcome.notices = [Notice(*notice) for notice in fields["notices"]]
        return outcome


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
    return _outcome_of_dict(result)


def _outcome_of_dict(result: Mapping[str, Any]) -> Outcome:
    """Let xarray merge the entries that are DataArrays, and name the dimensions of the others."""
    labelled = []
    for name, value in result.items():
        if _is_labelled(value):
            clashing = [coord for coord in value.coords if coord in result and coord not in value.dims]
            labelled.append(value.drop_vars(clashing).rename(name))
    merged = Outcome()
    if labelled:
        import xarray as xr

        # "minimal" drops a coordinate that differs between the entries.
        merged = outcome_of(xr.merge(labelled, compat="minimal", join="outer", combine_attrs="override"))
    data = {}
    for name, value in result.items():
        if name in merged.data:
            data[name] = merged.data[name]
        elif not (_is_labelled(value) and name in merged.coords):
            data[name] = _bare(name, value)
    return Outcome(False, data, merged.coords)


def _is_labelled(value: Any) -> bool:
    return hasattr(value, "coords") and hasattr(value, "dims") and not hasattr(value, "data_vars")


def _variables(arrays: Mapping[Any, Any]) -> dict[str, Variable]:
    return {
        str(name): Variable(tuple(map(str, array.dims)), _plain(str(name), array.values), _attrs(array.attrs))
        for name, array in arrays.items()
    }


def _bare(name: str, value: Any) -> Variable:
    values = _plain(name, value)
    prefix = f"{name}_" if name else ""
    return Variable(tuple(f"{prefix}dim_{axis}" for axis in range(values.ndim)), values, {})


def _plain(name: str, value: Any) -> Array:
    """Return a copy as an array of numbers or of strings."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, list | tuple | range) or np.isscalar(value) or hasattr(value, "__array__"):
        with suppress(ValueError):  # rows of different lengths
            values = np.array(value)
            if values.dtype.kind in _OBJECT_KINDS:
                values = np.array(values.tolist())
            if values.dtype.kind in _STACKABLE_KINDS:
                return values
    what = "None" if value is None else f"a {type(value).__name__}"
    where = f" for {name!r}" if name else ""
    raise ArgumentError(
        f"The function returned {what}{where}, which cannot be stacked. "
        "Return a number, an array of numbers or strings, a dict of those, a DataArray or a Dataset."
    )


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
