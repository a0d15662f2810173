"""A progress bar for long work, shown only to someone who is watching."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

_DELAY, _TICK = 2.0, 1.0  # seconds before a bar is drawn, and between its redrawings
_lock = threading.Lock()
_open = 0  # the bars and quiet stretches under way, in all threads


class Progress:
    """Counts steps, and draws a bar after the delay. Its clock goes on within a step, which in 3-D may take minutes."""

    def __init__(self, total: int | None, description: str, shown: bool) -> None:
        self._total, self._description, self._shown = total, description, shown
        self._start = monotonic()
        self._done = 0
        self._bar: Any = None
        self._drawing, self._closed = threading.Lock(), threading.Event()
        if shown:
            threading.Thread(target=self._tick, daemon=True).start()

    def update(self, n: int = 1) -> None:
        """Count n more steps. With 0 it only redraws."""
        with self._drawing:
            self._count(n)

    def _tick(self) -> None:
        while not self._closed.wait(_TICK):
            self.update(0)

    def _count(self, n: int) -> None:
        if self._bar is not None:
            self._bar.update(n)
        elif self._shown:
            self._done += n
            if (elapsed := monotonic() - self._start) >= _DELAY:
                from tqdm import tqdm

                self._bar = tqdm(total=self._total, desc=self._description, leave=False, smoothing=0, miniters=0)
                if self._bar.disable:  # by the environment variable TQDM_DISABLE
                    return
                self._bar.start_t -= elapsed
                self._bar.update(self._done)
                self._bar.refresh()

    def close(self) -> None:
        """Take the bar off the screen."""
        self._closed.set()
        with self._drawing:
            self._shown = False
            if self._bar is not None:
                self._bar.close()


@contextmanager
def quiet() -> Iterator[bool]:
    """Hide every bar that starts meanwhile. The value says whether bars could be shown before."""
    global _open
    with _lock:
        _open += 1
        outermost = _open == 1
    try:
        yield outermost
    finally:
        with _lock:
            _open -= 1


@contextmanager
def progress(total: int | None, description: str) -> Iterator[Progress]:
    """Show a bar on a terminal or in a notebook, if this is the outermost one and the work lasts."""
    with quiet() as outermost:
        steps = Progress(total, description, outermost and _watched())
        try:
            yield steps
        finally:
            steps.close()


def _watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # no stream, or a closed one
        return False
