"""Keeping thread pools out of each other's way, and out of other processes'.

NumPy, SciPy and NGSolve each bring an OpenBLAS, whose threads spin while they wait for work or for each other. qmem's
dense products are small or bound by memory, so a second thread gains little on an idle machine. On a shared one each
product waits for a thread that has lost its core, and a job takes many times as long.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any


class _Cap:
    """OpenBLAS's limit is the whole process's, so it holds from the first caller's start to the last one's end."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(_pools(len(sys.modules)).limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_CAP = _Cap()


@lru_cache(maxsize=1)
def _pools(modules: int) -> Any:
    """Return the OpenBLAS pools. Looking for them is slow, and only an import brings a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold OpenBLAS to one thread. This is a context, or a decorator."""
    with _CAP:
        yield
