"""Reading whichever file qmem saved."""

import os
from typing import Any

from qmem._backends.backend import Backend
from qmem._errors import ArgumentError, quoted
from qmem._files.disk import FormatError, reading
from qmem._files.problem_file import read_problem
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D

_HDF5 = b"\x89HDF\r\n\x1a\n"


def load(
    path: str | os.PathLike[str], *, problem: Problem | Problem3D | None = None, backend: str | Backend | None = None
) -> Any:
    """Return the `Problem`, `Problem3D` or `Modes` that `save` wrote. The content tells which, not the file's name.

    Loaded modes carry their `simulation`, and give fields and expansions with no new mesh or eigensolve.

    Args:
        path: The file.
        problem: For modes of a problem with a `Profile`, which no file can hold, that problem. It is checked against
            the file, the profile's values included.
        backend: What loaded modes compute with, as in `Simulation`. It need not be the one that found them.
    """
    if problem is not None and not isinstance(problem, Problem | Problem3D):
        raise ArgumentError(f"problem must be a qmem.Problem or a qmem.Problem3D, not {quoted(problem)}.")
    with reading(path) as file:
        start = file.read(len(_HDF5))
        file.seek(0)
        if start == _HDF5:
            from qmem._api.kinds import kinds_of
            from qmem._api.simulation import Simulation
            from qmem._api.simulation3d import Simulation3D
            from qmem._files.modes_file import read_modes

            modes = read_modes(file, problem, backend)
            scene = modes.engine.scene
            simulation = (Simulation3D if scene.is_revolved else Simulation)._of(modes.engine)
            return kinds_of(scene).modes(modes, simulation)
        if start and _HDF5.startswith(start[:4]):
            raise FormatError("it is truncated, or was damaged by being copied as text. Copy it again, as binary.")
        loaded = read_problem(file)
    if problem is not None or backend is not None:
        raise ArgumentError(f"problem= and backend= are for a file of modes, but {os.fspath(path)} holds a problem.")
    return loaded
