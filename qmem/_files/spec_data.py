"""Specs as the plain data that both formats hold."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError

from qmem._errors import clipped, quoted
from qmem._files.disk import FormatError
from qmem._specs.base import Spec
from qmem._specs.materials import TILTED, Profile
from qmem._specs.numbers import complex_to_json

S = TypeVar("S", bound=Spec)

_PROFILE = {"type": "Profile"}
_ROUNDING = 1e-13  # a relative difference that does not make two specs differ
_MOST_FAULTS = 5
_LONGEST_RULE = 400  # characters: pydantic quotes an unknown tag whole


def to_data(value: Any) -> Any:
    """Return JSON data. Defaults are spelt out, and a Profile leaves only its tag.

    None is left out, as are a tensor's xz, zx, yz and zy where they are 0.
    """
    if isinstance(value, Profile):
        return dict(_PROFILE)
    if isinstance(value, Spec):
        fields = sorted(value, key=lambda field: (field[0] != "type", field[0] != "name", field[0] == "material"))
        return {name: to_data(item) for name, item in fields if item is not None and not (name in TILTED and item == 0)}
    if isinstance(value, tuple):
        return [to_data(item) for item in value]
    return complex_to_json(value) if isinstance(value, complex) else value


def from_data(kind: type[S], data: Any) -> S:
    """Return the spec, or say where the data break its rules."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        faults = []
        for fault in error.errors()[:_MOST_FAULTS]:
            rule = clipped(fault["msg"].removeprefix("Value error, "), _LONGEST_RULE)
            found = f", not {quoted(fault['input'])}" if rule.startswith("Input should") else ""
            faults.append(f"\n  {clipped('.'.join(map(str, fault['loc']))) or kind.__name__}: {rule}{found}")
        raise FormatError(f"its {kind.__name__} is not valid.{''.join(faults)}") from error


def profile_places(data: Any, place: str = "") -> Iterator[str]:
    """Yield where the data hold a Profile, such as "shapes.0.material.eps"."""
    if data == _PROFILE:
        yield place[1:]
    for key, item in _children(data).items():
        yield from profile_places(item, f"{place}.{key}")


def differences(saved: Any, given: Any, place: str = "") -> Iterator[str]:
    """Yield, as clauses, how two specs' data differ by more than rounding and the credit of their tables."""
    ours, theirs = _children(saved), _children(given)
    if ours and theirs and type(saved) is type(given):
        for key in ours | theirs:
            if key != "credit":
                yield from differences(ours.get(key), theirs.get(key), f"{place}.{key}")
    elif saved != given and not (type(saved) is type(given) is float and math.isclose(saved, given, rel_tol=_ROUNDING)):
        yield f"{place[1:]} is {saved!r:.80} in the file and {given!r:.80} in the one given"


def _children(data: Any) -> dict[Any, Any]:
    return data if isinstance(data, dict) else dict(enumerate(data)) if isinstance(data, list) else {}
