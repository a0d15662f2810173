"""Writing a file so that it is either whole or untouched."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def write_whole(target: Path, content: bytes | memoryview) -> None:
    """Write a draft beside the target, which takes its place once it is on the disk, and is removed otherwise.

    It takes the finished content, and lends the file to no library: h5py, for one, drops the errors of a file object.
    """
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # a new file, or a file system with no modes
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
