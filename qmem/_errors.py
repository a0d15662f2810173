"""What qmem raises and how it warns."""

import reprlib
import sys
import warnings
from types import FrameType

_LONGEST_QUOTE = 120  # characters, about a line of a terminal


class QmemError(Exception):
    """Base of every error that qmem raises, apart from pydantic's ValidationError for a bad spec."""


class ArgumentError(QmemError, ValueError):
    """A request that is malformed, or has no meaning for this problem."""


class BackendError(QmemError, RuntimeError):
    """A backend that cannot be loaded, that failed, or whose answer is wrong."""


class LimitError(QmemError, MemoryError):
    """A job that would not fit in memory."""


class QmemWarning(UserWarning):
    """A result that is doubtful."""


def clipped(text: str, longest: int = _LONGEST_QUOTE) -> str:
    """Return text from outside for a message, without its middle if it is long."""
    return text if len(text) <= longest else f"{text[: longest // 2]} ... {text[-(longest // 2) :]}"


def quoted(value: object) -> str:
    """Return a value's repr for a message, clipped. A large or deeply nested one is never written out in full."""
    brief = reprlib.Repr()
    brief.maxlevel, brief.maxlist, brief.maxtuple = 3, 12, 12
    brief.maxstring = brief.maxother = _LONGEST_QUOTE
    return clipped(brief.repr(value))


def warn(message: str) -> None:
    """Give a QmemWarning that points at the caller's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    inside = ("qmem", "pydantic", "functools", "contextlib")
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QmemWarning, stacklevel=level)
