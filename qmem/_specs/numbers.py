"""Field types for numbers.

pydantic's own drop the imaginary part of a NumPy complex, and let NaN and True through.
"""

import cmath
import numbers
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator

from qmem._errors import quoted


def to_complex(value: Any) -> complex:
    """Return a finite complex number from a number, or from text such as "13 + 0.2i"."""
    if hasattr(value, "__array__") and np.ndim(value) == 0:
        value = np.asanyarray(value).tolist()
    if isinstance(value, str):
        text = value.replace("−", "-").replace(" + ", "+").replace(" - ", "-").strip()
        try:
            value = complex(text[:-1] + "j" if text.endswith("i") else text)
        except ValueError:
            raise ValueError(f"must be a number such as 2.25 or 13+0.2j, not {quoted(value)}") from None
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise ValueError(f"must be a single number, not {quoted(value)}")
    try:
        number = complex(value)
    except OverflowError:
        number = complex("inf")
    if not cmath.isfinite(number):
        raise ValueError(f"must be finite, not {quoted(value)}")
    return number


def to_real(value: Any) -> float:
    """Return a finite real number."""
    number = to_complex(value)
    if number.imag != 0:
        raise ValueError(f"must be real, not {quoted(value)}")
    return number.real


def to_integer(value: Any) -> int:
    """Return a whole number."""
    number = to_real(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {quoted(value)}")
    return int(number)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"must be above 0, not {quoted(value)}")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"must be 0 or more, not {quoted(value)}")
    return value


def _positive_or_imaginary(value: Any) -> float | complex:
    """Return the root of a real number other than 0: a float above 0, or i times one."""
    number = to_complex(value)
    if number.real == 0 and number.imag > 0:
        return complex(0, number.imag)
    if number.imag != 0:
        raise ValueError(f"must be above 0, or 1j times such a number, not {quoted(value)}")
    return _positive(number.real)


def _ordered(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        raise ValueError("must be a list, a tuple or an array: a set has no order")
    return np.asanyarray(value).tolist() if hasattr(value, "__array__") else value


def complex_to_json(value: complex) -> float | str:
    """Return a plain number if the value is real, or else text that reads back exactly."""
    return value.real if value.imag == 0 else repr(complex(value)).strip("()")


Ordered = BeforeValidator(_ordered)
Complex = Annotated[complex, PlainValidator(to_complex), PlainSerializer(complex_to_json, when_used="json")]
Real = Annotated[float, BeforeValidator(to_real)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Positive = Annotated[Real, AfterValidator(_positive)]
PositiveOrImaginary = Annotated[
    float | complex, PlainValidator(_positive_or_imaginary), PlainSerializer(complex_to_json, when_used="json")
]
NotNegative = Annotated[Real, AfterValidator(_not_negative)]
Point = Annotated[tuple[Real, Real], Ordered]
PositivePair = Annotated[tuple[Positive, Positive], Ordered]
