"""The points of a sweep."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Set
from numbers import Number
from typing import Any

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted


class Grid:
    """Every combination of the parameters' values, the last parameter running fastest."""

    def __init__(self, parameters: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(parameters, Mapping) or not parameters or not all(isinstance(n, str) for n in parameters):
            raise ArgumentError(
                f"The parameters must map one name or more to their values, not be {quoted(parameters)}. "
                'Pass a dict such as {"radius": [1.0, 1.5]}.'
            )
        self.axes = {name: _values(name, values) for name, values in parameters.items()}
        self.attrs = {name: dict(getattr(values, "attrs", {})) for name, values in parameters.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self.points = [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())]

    def check_accepted_by(self, function: Callable[..., Any]) -> None:
        """Refuse a function that no point could be passed to."""
        if not callable(function):
            raise ArgumentError(f"The first argument of sweep must be a function, not {quoted(function)}.")
        try:
            signature = inspect.signature(function, follow_wrapped=False)
        except (TypeError, ValueError):  # a compiled function that does not tell
            return
        try:
            signature.bind(**self.points[0])
        except TypeError as error:
            raise ArgumentError(
                f"The function must take the parameters {', '.join(self.axes)} as keywords, but its signature is "
                f"{signature} ({error}). Rename them, and give any other argument a default."
            ) from None

    def labels(self, name: str) -> Array:
        """Return a parameter's values as a coordinate."""
        values = self.axes[name]
        if any(all(isinstance(value, kind) for value in values) for kind in (Number, str, np.generic)):
            return np.array(values)
        return np.fromiter(values, dtype=object, count=len(values))

    def describe(self, index: int) -> str:
        """Return a point as it would be written in a call."""
        plain = {n: v.item() if isinstance(v, np.generic) else v for n, v in self.points[index].items()}
        return ", ".join(f"{name}={value!r}" for name, value in plain.items())


def _values(name: str, values: Any) -> list[Any]:
    sequence = values
    if hasattr(values, "__array__"):
        sequence = np.asarray(values)
        is_time = sequence.dtype.kind in "mM"  # tolist would turn these into integers
        if sequence.ndim <= 1 and not is_time:
            sequence = sequence.tolist()
    is_unordered = isinstance(values, Mapping | Set) and not isinstance(values, type({}.keys()))
    is_spec = hasattr(type(values), "model_fields")  # which iterates over its fields
    if isinstance(values, str | bytes) or is_unordered or is_spec or not np.iterable(sequence):
        raise ArgumentError(f"The values of {name!r} must be a sequence, not {quoted(values)}. Put them in a list.")
    listed = list(sequence)
    if not listed:
        raise ArgumentError(f"The parameter {name!r} has no values. Give it one at least.")
    return listed
