"""The material files of two makers of ellipsometers: Woollam's .mat and SOPRA's .MAT."""

import re

import numpy as np

from qmem._errors import ArgumentError, quoted, warn
from qmem._tables.curves import Curve, Table, join, without_repeats
from qmem._tables.headings import UNITS, parse_unit
from qmem._tables.text import number, split_lines

_WOOLLAM_COLUMNS = {"nk": "n k", "e1e2": "eps1 eps2"}
_PADDING = ' \t,;"'  # what a spreadsheet puts round a cell that is alone in its row


def with_woollam_headings(text: str) -> str:
    """Return a Woollam file as a file of columns, with its lines where they were, and any other text as it is.

    Its header is a title, a line with the unit, and a line with NK or E1E2. The title may look like anything.
    """
    lines = split_lines(text)
    unit = None
    for count, line in enumerate(lines):
        cell = line.strip(_PADDING)
        if unit and cell.lower() in _WOOLLAM_COLUMNS:
            if sum(_is_numbers(above) for above in lines[:count]) > 1:
                raise ArgumentError(
                    f"it must hold one data set, but has rows above the header on line {count + 1}. Keep one."
                )
            headings = f"# {UNITS[unit]} ({unit}) {_WOOLLAM_COLUMNS[cell.lower()]}"
            return "\n".join([*[""] * count, headings, *lines[count + 1 :]])
        if cell:
            unit = parse_unit(cell)
    return text


def _is_numbers(line: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,;eE\s]+", line)) and any(map(str.isdigit, line))


def is_sopra(text: str) -> bool:
    return bool(re.search(r"\b(FORMAT|DATA1)\*\d", text))


def read_sopra(text: str) -> Table:
    """Return the table of the records DATA1*row*wavelength*n*k*, in nm. TFCalc saves the same format."""
    rows, points = [], None
    lines = split_lines(text)
    for count, line in enumerate(lines, 1):
        records = line.partition("COMMENT*")[0]
        if re.search(r"\bFORMAT\*(?!1\b)", records):
            raise ArgumentError("it must be a table, with FORMAT*1*, and not a formula. Export n and k as a table.")
        if stated := re.search(r"\bPOINTS\*(\d{1,9})\b", records):
            points = int(stated[1])
        for record in records.split("DATA1*")[1:]:
            cells = record.split("*")
            if count == len(lines):
                cells.pop()  # with neither a star nor a line end after it, a number may be cut short
            values = [number(cell.strip()) for cell in cells[1:4]]
            if len(values) < 3 or None in values or (len(cells) > 4 and number(cells[4].strip()) is not None):
                raise ArgumentError(
                    f"line {count}, {quoted(line.strip())}, must be DATA1*row*wavelength*n*k*. Correct the line, or "
                    "remove it."
                )
            rows.append(values)
    if points not in (None, len(rows)):
        warn(f"The file announces {points} rows, but has {len(rows)}. Check that it is whole, and correct its POINTS.")
    wavelength, n, k = without_repeats(np.array(rows, dtype=float).reshape(-1, 3), "nm").T
    return Table(*join(Curve(wavelength, n), Curve(wavelength, k), ("n", "k")), "nm")
