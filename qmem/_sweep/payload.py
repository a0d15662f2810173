"""Carrying functions and values to workers."""

import functools
import io
import pickle
import sys
import threading
from typing import Any

import cloudpickle

from qmem._errors import ArgumentError
from qmem._sweep.origins import is_library, is_loose_file

_PLAIN_TYPES = (bool, int, float, complex, str)
_registry_lock = threading.Lock()


class Payload:
    """An object that any executor can carry, lambdas and closures included.

    It is pickled only if it leaves the process, and unpickled only by `open`, where a failure harms one point alone.
    """

    def __init__(self, content: Any, description: str) -> None:
        self._content = content
        self._description = description
        self._packed: bytes | None = None
        self._in_worker = False

    def __getstate__(self) -> dict[str, Any]:
        return {"_packed": self.pack(), "_in_worker": True}

    def open(self) -> Any:
        """Return the object itself in the caller's process, and a fresh copy in any other."""
        return pickle.loads(self.pack()) if self._in_worker else self._content

    def pack(self) -> bytes:
        """Pickle the object, once."""
        if self._packed is None:
            try:
                self._packed = _dumps(self._content)
            except Exception as error:
                raise ArgumentError(
                    f"{self._description} cannot be sent to another process: {error}. "
                    "Create that object inside the function, or pass executor=ThreadPoolExecutor()."
                ) from error
        return self._packed


class _Pickler(cloudpickle.Pickler):
    """Also carries the user's functions behind `functools.cache`, which would go by name alone."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, functools._lru_cache_wrapper) and not is_library(thing.__wrapped__.__module__):
            return _memoized, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)

    @classmethod
    def dumps(cls, content: Any) -> bytes:
        file = io.BytesIO()
        cls(file).dump(content)
        return file.getvalue()


def _memoized(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dumps(content: Any) -> bytes:
    """Send the user's loose files by value where possible: a worker may not find them, or find them changed."""
    if type(content) is dict and all(type(value) in _PLAIN_TYPES for value in content.values()):
        return pickle.dumps(content)  # most points: this spares each a search of all modules
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in list(sys.modules) if name not in already and is_loose_file(name)]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _Pickler.dumps(content)
        except Exception:  # such a file holds something that only an import can make
            pass
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return _Pickler.dumps(content)
