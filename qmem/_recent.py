"""A small cache."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """Keeps the values that were last asked for, up to a count."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the key's value, which is made if it is not kept."""
        value = self._values[key] if key in self._values else make()
        others = [item for item in self._values.items() if item[0] != key]
        self._values = dict([*others, (key, value)][-self._count :])
        return value
