"""Finished points on disk, one NumPy archive each, with a header in JSON and no pickle."""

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
from qmem._sweep.outcome import Outcome
from qmem._whole_file import write_whole

FORMAT = 2
_ARRAY, _SCALAR = "qmem:array", "qmem:scalar"  # in the header, {tag: key} stands for an entry of the archive
_FOLDER_NAME_LENGTH = 20  # of the key, all of which each file holds


class Cache:
    """The subfolder that belongs to one function on one grid."""

    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., Any], grid: Grid) -> None:
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise ArgumentError(f"The cache must be the path of a folder, not {folder!r}.")
        self._key = fingerprint(sys.implementation.cache_tag, version("qmem-photonics"), function, grid.axes)
        self._n_points = len(grid.points)
        self.folder = Path(folder).expanduser().absolute() / self._key[:_FOLDER_NAME_LENGTH]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise ArgumentError(
                f"The cache must be a folder that can be written to, and {str(folder)!r} is not: {error.strerror}. "
                "Pass another path."
            ) from error

    def load_all(self) -> dict[int, Outcome]:
        """Return the finished points, by their index in the grid."""
        outcomes = {index: self._load(index) for index in range(self._n_points)}
        return {index: outcome for index, outcome in outcomes.items() if outcome is not None}

    def _load(self, index: int) -> Outcome | None:
        """Return a stored point, or None if its file is absent, damaged, or not this sweep's in this format."""
        try:
            with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = _read_header(archive)
            if header["identity"] != self._identity(index):
                return None
            return Outcome.from_dict(header["outcome"])
        except MemoryError:
            raise
        except Exception:
            return None

    def store(self, index: int, outcome: Outcome) -> None:
        """Write a point, so that its file is either whole or absent."""
        write_whole(self._path(index), _archive({"identity": self._identity(index), "outcome": vars(outcome)}))

    def _path(self, index: int) -> Path:
        return self.folder / f"{index}.npz"

    def _identity(self, index: int) -> dict[str, Any]:
        return {"format": FORMAT, "sweep": self._key, "point": index}


def _archive(header: dict[str, Any]) -> memoryview:
    """Return the bytes of a NumPy archive. The header's arrays and complex numbers become entries of their own."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> dict[str, str]:
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {_ARRAY if isinstance(value, np.ndarray) else _SCALAR: key}

    text = json.dumps(header, default=set_aside)
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    image = io.BytesIO()
    try:
        np.savez(image, **arrays)
    except ValueError as error:
        # Stopped within an entry, zipfile refuses to close, and that error would hide what stopped it.
        if isinstance(error.__context__, KeyboardInterrupt | MemoryError):
            raise error.__context__ from None
        raise
    return image.getbuffer()


def _read_header(archive: Any) -> dict[str, Any]:
    """Return the header that `_archive` was given."""

    def put_back(item: dict[str, Any]) -> Any:
        if _ARRAY in item:
            return archive[item[_ARRAY]]
        if _SCALAR in item:
            return archive[item[_SCALAR]].item()
        return item

    return json.loads(archive["header"].tobytes(), object_hook=put_back)
