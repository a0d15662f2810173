"""The JSON format of a problem. docs/files.md defines it."""

import os
from typing import Any, BinaryIO

from qmem._errors import ArgumentError, clipped
from qmem._files.disk import FormatError, check_format, write
from qmem._files.json_text import from_text, to_text
from qmem._files.spec_data import from_data, profile_places, to_data
from qmem._specs.problem import Problem, WholeProblem
from qmem._specs.problem3d import Problem3D
from qmem._tables.text import decode

FORMAT, VERSION = "qmem.problem", 2

_FOREIGN = "it is neither a problem in JSON nor modes in HDF5, as Problem.save and Modes.save write them."
_HEAD = 65536  # bytes, which tell most foreign files without reading all of them


def save_problem(problem: WholeProblem, path: str | os.PathLike[str]) -> None:
    data = to_data(problem)
    for place in profile_places(data):
        raise ArgumentError(
            f"This problem cannot be saved: {place} is a Profile, and no file can hold its function. Keep the script "
            "that makes it. Its modes can be saved, and load with qmem.load(path, problem=problem)."
        )
    text = to_text({"format": FORMAT, "version": VERSION, "problem": data})
    write(path, f"{text}\n".encode())


def read_problem(file: BinaryIO) -> Problem | Problem3D:
    head = file.read(_HEAD)
    if not head.strip():
        raise FormatError("it is empty. Save or copy it again.")
    if head.startswith(b"CDF"):
        raise FormatError("it is a NetCDF file. Open saved results with xarray.open_dataset.")
    if b"{" not in head:
        raise FormatError(_FOREIGN)
    text = _text(head + file.read())
    if text.lstrip().startswith("`"):
        raise FormatError("it starts with a Markdown fence. Remove the lines of backticks.")
    document = from_text(text) if text.lstrip().startswith(("{", "/")) else None
    if not isinstance(document, dict):
        raise FormatError(_FOREIGN)
    if "format" not in document and document.keys() & {"polarization", "solids"}:
        raise FormatError(
            f'it has no header. Write it as {{"format": "{FORMAT}", "version": {VERSION}, "problem": {{...}}}}.'
        )
    check_format(document.get("format"), document.get("version"), FORMAT, VERSION)
    if set(document) != {"format", "version", "problem"}:
        raise FormatError(f"its outer keys must be format, version and problem, not {clipped(', '.join(document))}.")
    return problem_of(document["problem"])


def problem_of(data: Any) -> Problem | Problem3D:
    """Return the problem that plain data describe."""
    return from_data(kind_of_problem(data), data)


def kind_of_problem(data: Any) -> type[Any]:
    """Return `Problem3D` for data that have `solids`, and `Problem` for any other."""
    return Problem3D if isinstance(data, dict) and "solids" in data else Problem


def _text(data: bytes) -> str:
    try:
        return decode(data)
    except ArgumentError:
        raise FormatError(_FOREIGN) from None
