"""Errors that name the backend at fault."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from qmem._arrays import Array
from qmem._backends.registry import spoken
from qmem._errors import BackendError


@dataclass(frozen=True)
class Guard:
    """One backend, as the subject of error messages."""

    part: str
    name: str

    def error(self, deed: str) -> BackendError:
        """Return the error for a deed such as "returned NaN"."""
        return BackendError(
            f"The {spoken(self.part)} {self.name!r} {deed}.\nChoose another with Backend({self.part}=...), "
            f"or test this one with qmem.testing.check_{self.part}."
        )

    @contextmanager
    def during(self, task: str) -> Iterator[None]:
        """Turn what the backend raises into a BackendError."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            raise self.error(f"failed to {task}: {type(error).__name__}: {str(error).rstrip('.')}") from error

    def array(self, what: str, value: object, shape: tuple[int | None, ...], kinds: str = "fc") -> Array:
        """Return the value if it is a finite array of this shape, in double precision. None stands for any length."""
        if not isinstance(value, np.ndarray):
            raise self.error(f"returned a {type(value).__name__} for {what}, which must be a NumPy array")
        if value.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, value.shape, strict=True)):
            raise self.error(f"returned {what} with the shape {value.shape}, not {str(shape).replace('None', 'any')}")
        if value.dtype.kind not in kinds or np.finfo(value.dtype).bits < 64:
            wanted = "complex128" if "c" in kinds else "float64"
            raise self.error(f"returned {what} with the dtype {value.dtype}, not {wanted}")
        if not np.isfinite(value).all():
            raise self.error(f"returned {what} with entries that are not finite")
        return np.asarray(value)

    def pair(self, what: str, value: object) -> tuple[object, object]:
        """Return the value if it is a pair."""
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise self.error(f"returned a {type(value).__name__} for {what}, which must be a pair")
        return value[0], value[1]
