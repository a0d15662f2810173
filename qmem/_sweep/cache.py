"""Finished points on disk, one NumPy archive each, with no pickle."""

import io
import json
import os
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from qmem._errors import ArgumentError
from qmem._sweep.fingerprint import fingerprint
from qmem._sweep.grid import Grid
from qmem._sweep.outcome import Notice, Outcome, Variable
from qmem._whole_file import write_whole

FORMAT = 1


class Cache:
    """The subfolder that belongs to one function on one grid."""

    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., Any], grid: Grid) -> None:
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise ArgumentError(f"The cache must be the path of a folder, not {folder!r}.")
        self._key = fingerprint(sys.implementation.cache_tag, version("qmem-photonics"), function, grid.axes)
        self.folder = Path(folder).expanduser().absolute() / self._key[:20]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise ArgumentError(
                f"The cache must be a folder that can be written to, and {str(folder)!r} is not: {error.strerror}. "
                "Pass another path."
            ) from error

    def load(self, index: int) -> Outcome | None:
        """Return a stored point, or None if its file is absent, damaged, or not this sweep's in this format."""
        try:
            with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["identity"] != self._identity(index):
                    return None
                return _decode(header, archive)
        except MemoryError:
            raise
        except Exception:
            return None

    def store(self, index: int, outcome: Outcome) -> None:
        """Write a point, so that its file is either whole or absent."""
        arrays: dict[str, Any] = {}
        header = {"identity": self._identity(index), **_encode(outcome, arrays)}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        write_whole(self._path(index), _archive(arrays))

    def _path(self, index: int) -> Path:
        return self.folder / f"{index}.npz"

    def _identity(self, index: int) -> dict[str, Any]:
        return {"format": FORMAT, "sweep": self._key, "point": index}


def _archive(arrays: dict[str, Any]) -> memoryview:
    """Return the bytes of a NumPy archive."""
    image = io.BytesIO()
    try:
        np.savez(image, **arrays)
    except ValueError as error:
        # Stopped within an entry, zipfile refuses to close, and that error would hide what stopped it.
        if isinstance(error.__context__, KeyboardInterrupt | MemoryError):
            raise error.__context__ from None
        raise
    return image.getbuffer()


def _encode(outcome: Outcome, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the outcome as JSON data, in which each array is its key in `arrays`."""

    def put(value: Any) -> str:
        arrays[key := f"a{len(arrays)}"] = np.asarray(value)
        return key

    def attrs(given: dict[str, Any]) -> dict[str, Any]:
        return {name: [put(v)] if isinstance(v, np.ndarray | complex) else v for name, v in given.items()}

    def variables(given: dict[str, Variable]) -> dict[str, Any]:
        return {name: [each.dims, put(each.values), attrs(each.attrs)] for name, each in given.items()}

    return {
        "single": outcome.single,
        "data": variables(outcome.data),
        "coords": variables(outcome.coords),
        "attrs": attrs(outcome.attrs),
        "notices": outcome.notices,
    }


def _decode(header: dict[str, Any], arrays: Any) -> Outcome:
    def attribute(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return array if (array := arrays[value[0]]).ndim else array.item()

    def attrs(given: dict[str, Any]) -> dict[str, Any]:
        return {name: attribute(value) for name, value in given.items()}

    def variables(given: dict[str, Any]) -> dict[str, Variable]:
        return {name: Variable(tuple(dims), arrays[key], attrs(more)) for name, (dims, key, more) in given.items()}

    notices = [Notice(message, tuple(lineage), file, line) for message, lineage, file, line in header["notices"]]
    data, coords = variables(header["data"]), variables(header["coords"])
    return Outcome(header["single"], data, coords, attrs(header["attrs"]), notices)
