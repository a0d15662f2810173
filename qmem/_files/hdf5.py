"""Plain arrays in HDF5, with checksums on the way out and checks on the way in."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._files.disk import FormatError, write

_KINDS = {"i": "integers", "f": "real numbers", "c": "complex numbers", "S": "text"}
_DAMAGED = "Copy it again from its source, or save it anew."
_WORKSPACE = 32_000_000  # bytes, twice what HDF5's caches and filters take beside the file itself


class Archive:
    """An open file. Text has a fixed length, because HDF5 keeps no checksum of the other kind."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file

    def __contains__(self, name: str) -> bool:
        with _checked():
            return name in self._file

    def label(self, name: str) -> object:
        """Return an attribute of the file, or None."""
        with _checked():
            value = self._file.attrs.get(name)
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, np.ndarray):
            return value.tolist()
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def put_label(self, name: str, value: str | int) -> None:
        self._file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else np.int64(value)

    def put(self, name: str, values: ArrayLike, packed: bool = False) -> None:
        """Integers are compressed, and other values if they are to be `packed`."""
        array = np.asarray(values)
        array = array.astype("S") if array.dtype.kind == "U" else array
        checked = {"fletcher32": True} if array.size else {}
        packed = array.size > 100 and (packed or array.dtype.kind == "i")
        filters = {"compression": "gzip", "shuffle": True} if packed else {}
        self._require_memory(array.nbytes)
        self._file.create_dataset(name, data=array, track_times=False, **checked, **filters)

    def get(self, name: str, kind: str, *shape: int | None) -> Array:
        """Return finite values of this kind of dtype and this shape, in which None stands for any length."""
        with _checked():
            dataset = self._file.get(name)
            if not isinstance(dataset, h5py.Dataset):
                raise damage(name, "is missing")
            found = dataset.shape or ()
            if len(found) != len(shape) or any(n not in (None, m) for n, m in zip(shape, found, strict=True)):
                raise damage(name, f"has the shape {found}, not {str(shape).replace('None', 'any')}")
            if dataset.dtype.kind != kind:
                raise damage(name, f"holds {dataset.dtype}, not {_KINDS[kind]}")
            values = dataset[...].astype({"i": np.int64, "f": float, "c": complex, "S": str}[kind], copy=False)
        if kind in "fc" and not np.isfinite(values).all():
            raise damage(name, "holds numbers that are not finite")
        return values

    def indices(self, name: str, count: int, *shape: int | None, lowest: int = 0) -> Array:
        """Return integers that index `count` things."""
        values = self.get(name, "i", *shape)
        if np.any((values < lowest) | (values >= count)):
            raise damage(name, f"holds indices outside {lowest} to {count - 1}")
        return values

    def put_json(self, name: str, data: Any) -> None:
        self.put(name, [json.dumps(data, allow_nan=False)])

    def json(self, name: str) -> Any:
        with _checked():
            return json.loads(self.get(name, "S", 1)[0])

    def _require_memory(self, added: int) -> None:
        """Raise MemoryError now if the file cannot grow by these bytes. Within HDF5 that would be a crash.

        A buffer grows by an eighth more than it must, and h5py may copy an array. The trial is never written to.
        """
        np.empty(self._file.id.get_filesize() // 4 + 3 * added + _WORKSPACE, np.uint8)


def damage(name: str, fault: str) -> FormatError:
    return FormatError(f"it is damaged: {name} {fault}. {_DAMAGED}")


@contextmanager
def saving(path: str | os.PathLike[str]) -> Iterator[Archive]:
    """Yield an empty archive, which replaces the file if the block ends well.

    It is built in memory. HDF5 cannot recover from a write that fails or is interrupted: it carries on with a hole
    in the file, or crashes.
    """
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:  # the oldest layout with checksums throughout
        yield Archive(file)
    write(path, image.getbuffer())


@contextmanager
def opened(file: BinaryIO) -> Iterator[Archive]:
    with _checked():
        handle = h5py.File(file, "r")
    with handle:
        yield Archive(handle)


@contextmanager
def _checked() -> Iterator[None]:
    try:
        yield
    except FormatError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise FormatError(f"it is truncated or damaged ({error}). {_DAMAGED}") from error
