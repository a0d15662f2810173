"""What a worker does with one point."""

import math
import os
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from qmem._memory import Share, sharing
from qmem._progress import quiet
from qmem._sweep.outcome import Notice, Outcome, outcome_of
from qmem._sweep.payload import Payload


def evaluate(function: Payload, point: Payload, share: Share) -> Outcome:
    """Call the function at the point, with a share of the memory. Only an interruption is raised."""
    with quiet(), sharing(share), _recorder.recording() as notices:
        try:
            outcome = outcome_of(function.open()(**point.open()))
        except (Exception, SystemExit) as error:
            outcome = failed(error)
    outcome.notices = list(dict.fromkeys(notices))
    return outcome


def evaluate_on_dask(function: Payload, point: Payload, points: int) -> Outcome:
    """Do the same on a Dask worker, whose threads share its memory_limit. The sweep has so many `points`."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit or math.inf
    return evaluate(function, point, Share(threads=min(worker.state.nthreads, points), process_limit=limit))


def failed(error: BaseException) -> Outcome:
    """Return the outcome of a point that raised."""
    summary = " ".join("".join(traceback.format_exception_only(error)).split())
    qualified = f"{type(error).__module__}.{type(error).__qualname__}"
    summary = summary.replace(qualified, type(error).__name__, 1)
    return Outcome(failure=summary, traceback="".join(traceback.format_exception(error)))


class _Recorder:
    """Records warnings for each thread apart, which `warnings.catch_warnings` alone cannot."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._lists: dict[int, list[Notice]] = {}
        self._restore = ExitStack()

    @contextmanager
    def recording(self) -> Iterator[list[Notice]]:
        thread = threading.get_ident()
        notices: list[Notice] = []
        with self._lock:
            if not self._lists:
                self._restore.enter_context(warnings.catch_warnings(action="always"))
                self._show = warnings.showwarning
                warnings.showwarning = self._record
            outer = self._lists.get(thread)  # that of a sweep which this one runs within
            self._lists[thread] = notices
        try:
            yield notices
        finally:
            with self._lock:
                if outer is not None:
                    self._lists[thread] = outer
                else:
                    del self._lists[thread]
                if not self._lists:
                    self._restore.close()

    def _record(
        self, message: Any, category: type[Warning], filename: str, lineno: int, file: Any = None, line: Any = None
    ) -> None:
        lists = dict(self._lists)
        notices = lists.get(threading.get_ident())
        if notices is None and len(lists) == 1 and threading.current_thread() is not threading.main_thread():
            (notices,) = lists.values()  # a thread that the function started
        if notices is None:
            self._show(message, category, filename, lineno, file, line)
        else:
            bases = [base for base in category.__mro__ if issubclass(base, Warning)]
            lineage = tuple(f"{base.__module__}:{base.__name__}" for base in bases)
            notices.append(Notice(str(message), lineage, filename, lineno))


_recorder = _Recorder()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_recorder.reset)
