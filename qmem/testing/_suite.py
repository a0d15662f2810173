"""Named checks, and lists of them that can be run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from qmem._errors import QmemError


class ConformanceError(QmemError, AssertionError):
    """A backend that breaks its protocol."""


def require(holds: object, message: str) -> None:
    """Fail the running check unless `holds` is true."""
    if not holds:
        raise ConformanceError(message)


@dataclass(frozen=True)
class Check:
    """One fact that a backend must satisfy. Call it with the backend; it prints as its name."""

    function: Callable[[Any], None]

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, backend: Any) -> None:
        self.function(backend)

    def __repr__(self) -> str:
        return self.__name__


class Suite:
    """Checks to call all at once with a backend, or to iterate over, as `pytest.mark.parametrize` does."""

    def __init__(self, *functions: Callable[[Any], None]) -> None:
        self._checks = tuple(map(Check, functions))

    def __iter__(self) -> Iterator[Check]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def __contains__(self, check: object) -> bool:
        return check in self._checks

    def __call__(self, backend: Any) -> None:
        """Run every check, and raise an AssertionError that names all that failed."""
        failures: dict[Check, Exception] = {}
        for check in self:
            try:
                check(backend)
            except Exception as error:
                failures[check] = error
        if failures:
            lines = "".join(f"\n  {check}: {type(error).__name__}: {error}" for check, error in failures.items())
            raise ConformanceError(
                f"{type(backend).__name__} fails {len(failures)} of {len(self)} checks:{lines}"
            ) from next(iter(failures.values()))
