"""Checks on single arguments."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from qmem._errors import ArgumentError
from qmem._specs.numbers import to_complex, to_integer, to_real

T = TypeVar("T")


def _converted(name: str, value: Any, convert: Callable[[Any], T]) -> T:
    try:
        if isinstance(value, str):
            raise ValueError(f"must be a number, not {value!r}")
        return convert(value)
    except ValueError as error:
        raise ArgumentError(f"{name} {error}.") from None


def number(name: str, value: Any) -> complex:
    return _converted(name, value, to_complex)


def real(name: str, value: Any) -> float:
    return _converted(name, value, to_real)


def positive(name: str, value: Any) -> float:
    if (checked := real(name, value)) <= 0:
        raise ArgumentError(f"{name} must be above 0, not {value!r}.")
    return checked


def integer(name: str, value: Any) -> int:
    return _converted(name, value, to_integer)


def spans(window: Any, names: str) -> list[tuple[float, float]]:
    """Return a window's least and greatest value of each of the named coordinates."""
    form = f"({', '.join(f'({name}0, {name}1)' for name in names)})"
    try:
        given = list(window)
    except TypeError:
        given = []
    if len(given) != len(names) or isinstance(window, str):
        raise ArgumentError(f"window must be {form}, not {window!r}.")
    found = [
        (real("window", low), real("window", high)) for low, high in (pair("window", span, form) for span in given)
    ]
    if any(low > high for low, high in found):
        raise ArgumentError(
            f"window must be {form} with {' and '.join(f'{n}0 ≤ {n}1' for n in names)}, not {window!r}."
        )
    return found


def count(name: str, value: Any) -> int:
    if (checked := _converted(name, value, to_integer)) < 1:
        raise ArgumentError(f"{name} must be 1 or more, not {value!r}.")
    return checked


def pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    try:
        if isinstance(value, str | set | frozenset | dict):
            raise TypeError
        first, second = value
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a pair {form}, not {value!r}.") from None
    return first, second


def choice(name: str, value: Any, *options: str) -> str:
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ArgumentError(f"{name} must be a qmem.{kind.__name__}, not {value!r}.")
    return value


def wavelength(name: str, value: Any) -> complex:
    """Return a wavelength that may be complex."""
    if (checked := number(name, value)).real <= 0:
        raise ArgumentError(f"{name} must be a wavelength with a real part above 0, not {value!r}.")
    return checked


def shape_or_word(names: list[str | None], shape: Any, *words: str) -> int | str:
    """Return the index of a shape that is given by its name or its index, or else one of the words."""
    if isinstance(shape, str) and shape in names:
        return names.index(shape)
    if isinstance(shape, int | np.integer) and not isinstance(shape, bool) and -len(names) <= shape < len(names):
        return int(shape) % len(names)
    if isinstance(shape, str) and shape in words:
        return shape
    others = " or ".join(map(repr, words))
    if not names:
        raise ArgumentError(
            f"shape = {shape!r} names nothing, since the problem has no shapes. Draw the part as one, or use {others}."
        )
    listed = ", ".join(repr(name) for name in names if name is not None)
    raise ArgumentError(
        f"shape must be an index from 0 to {len(names) - 1}, or a shape's name ({listed or 'none has one'}), "
        f"or {others}, not {shape!r}."
    )
