"""Opening files, and writing them so that they are either whole or untouched."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qmem._errors import ArgumentError, QmemError, quoted
from qmem._whole_file import write_whole


class FileError(QmemError, OSError):
    """A file that cannot be opened or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or a folder that does not exist."""


class FormatError(QmemError, ValueError):
    """A file whose content is foreign, damaged or too new."""


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield the open file. A FormatError from the block gains the file's name."""
    source = checked_path(path)
    try:
        if source.exists() and not source.is_file():
            raise OSError("it is not a file")
        with source.open("rb") as file:
            yield file
    except FormatError as error:
        raise FormatError(f"Cannot load {source}: {error}") from error.__cause__
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"Cannot load {source.absolute()}: {error.strerror or error}.") from error


def write(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Replace the file by the content, or raise and leave it as it was."""
    target = Path(os.path.realpath(checked_path(path)))
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a file. Give a file's name")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        write_whole(target, content)
    except FileNotFoundError as error:
        raise MissingFileError(f"Cannot save {target}: the folder {target.parent} does not exist.") from error
    except OSError as error:
        raise FileError(f"Cannot save {target}: {error.strerror or error}.") from error


def check_format(name: object, version: object, expected: str, newest: int) -> None:
    """Refuse a file that is of another format, or of a version that this release does not know."""
    if name != expected:
        found = "no format" if name is None else f"the format {name!r:.60}"
        raise FormatError(f"it declares {found}, not {expected!r}, so qmem's save did not write it.")
    if isinstance(version, str) and version.strip().isdecimal():
        version = int(version)
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise FormatError(f"its format version must be a whole number from 1 up, not {version!r:.60}.")
    if version > newest:
        raise FormatError(
            f"it has format version {version}, and this release reads up to {newest}. "
            "A newer qmem wrote it: upgrade qmem-photonics."
        )


def checked_path(path: object) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise ArgumentError(f"path must be a file's name, as a string or a pathlib.Path, not {quoted(path)}.")
    return Path(os.path.expanduser(text))
