"""From a path to a table: the arguments, the choice of format, and errors that name the file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from qmem._errors import ArgumentError, quoted
from qmem._tables.columns import COLUMNS_HELP, read_columns
from qmem._tables.curves import Table
from qmem._tables.database import read_database
from qmem._tables.ellipsometry import is_sopra, read_sopra, with_woollam_headings
from qmem._tables.headings import AXES, UNITS, Heading, parse_heading, parse_unit
from qmem._tables.text import decode


def read_table(path: str | os.PathLike[str], unit: str | None, columns: Sequence[str | None] | None) -> Table:
    """Return the optical constants in a file."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be the name of a file, not {quoted(path)}.")
    known_unit = parse_unit(unit) if isinstance(unit, str) else None
    if unit is not None and known_unit is None:
        raise ArgumentError(f"unit must be one of {', '.join(map(repr, UNITS))}, not {quoted(unit)}.")
    headings = None if columns is None else _headings(columns)
    try:
        data = Path(os.path.expanduser(path)).read_bytes()
    except (OSError, ValueError) as error:
        raise ArgumentError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    try:
        text = decode(data)
        if Path(path).suffix.lower() in (".yml", ".yaml") or re.search(r"^DATA:\s+- ", text, re.MULTILINE):
            source, own_unit, read = "refractiveindex.info", "um", read_database
        elif is_sopra(text):
            source, own_unit, read = "SOPRA", "nm", read_sopra
        else:
            return read_columns(with_woollam_headings(text), known_unit, headings)
        if known_unit not in (None, own_unit) or headings is not None:
            raise ArgumentError(
                f"a {source} file is in {own_unit} and names its own columns. Leave unit and columns out: "
                "a table serves a Problem in any unit."
            )
        return read(text)
    except ArgumentError as error:
        raise ArgumentError(f"Cannot read {path}: {error}") from None


def _headings(columns: Sequence[str | None]) -> list[Heading]:
    names = re.split(r"\s*,\s*|\s+", columns.strip()) if isinstance(columns, str) else columns
    if not isinstance(names, Sequence) or not all(name is None or isinstance(name, str) for name in names):
        raise ArgumentError(f"columns must be a list of names, not {quoted(columns)}. {COLUMNS_HELP}")
    headings = [parse_heading(name or "") for name in names]
    for name, heading in zip(names, headings, strict=True):
        if name and heading.quantity is None:
            raise ArgumentError(
                f"A name in columns must be one of {', '.join(AXES)}, n, k, eps_real, eps_imag or None, "
                f"not {quoted(name)}."
            )
    quantities = [heading.quantity for heading in headings if heading.quantity]
    values = sorted(quantity for quantity in quantities if quantity not in AXES)
    complete = values in (["n"], ["eps_real"]) or {"n", "k"} <= set(values) or {"eps_real", "eps_imag"} <= set(values)
    if not complete or len(values) == len(quantities) or len(set(values)) < len(values):
        raise ArgumentError(
            f"columns must name a wavelength or an energy, with n and k or with eps_real and eps_imag, each once, "
            f"not {quoted(columns)}."
        )
    return headings
