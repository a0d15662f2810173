"""Text as programs and people save it: from bytes to blocks of rows, with no regard to what the columns mean."""

import codecs
import csv
import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from qmem._errors import ArgumentError, quoted

DELIMITERS = (";", "\t", ",", "|", " ")  # the last stands for any run of white space

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a faulty cell, not a comment
_COMMENT = re.compile(rf'"?({_HASH}|%|!|//)+')
_REMARK = re.compile(rf"{_HASH}|\s(%|!|//)")


class Line(NamedTuple):
    """A line of a file, counted from 1, without its comment sign."""

    number: int
    text: str
    is_comment: bool


class Row(NamedTuple):
    """A line of data and its cells."""

    line: Line
    cells: list[str]


@dataclass
class Block:
    """A run of rows, and the text and comments above it."""

    delimiter: str
    above: list[Line]
    rows: list[Row] = field(default_factory=list)


def decode(data: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a one-byte code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits. A heading that this garbles is not recognised, and so is asked about.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise ArgumentError("it is not a text file. Save a spreadsheet as CSV.")
    return re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ")


def number(cell: str) -> float | None:
    """Return the finite number that a cell holds, with a decimal point or comma, or else None."""
    cell = cell.replace("−", "-")
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.lower().replace(",", ".").replace("d", "e"))
    return value if math.isfinite(value) else None


def split_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text)


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without quotes, padding, or empty cells at the end."""
    if delimiter == " ":
        return [word.strip('"') for word in text.split()]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def blocks(text: str) -> list[Block]:
    """Return the runs of rows in a text. Text or a comment ends a run; a blank line does not."""
    lines = _lines(text)
    sample = [line.text for line in lines if not line.is_comment][-500:]
    delimiter = max(DELIMITERS, key=lambda mark: sum(_count_numbers(split(row, mark)) for row in sample))
    found: list[Block] = []
    above: list[Line] = []
    for line in lines:
        cells = split(line.text, delimiter)
        if line.is_comment or not _is_row(cells, delimiter, started=bool(found)):
            above.append(line)
            continue
        if above or not found:
            found.append(Block(delimiter, above))
            above = []
        found[-1].rows.append(Row(line, cells))
    if not found:
        raise ArgumentError("it must hold rows of two or more numbers, but has none.")
    return found


def check_decimal_marks(cells: list[tuple[Line, str]]) -> None:
    """Refuse numbers in which a comma or a point may be grouping thousands."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = [(line, cell) for line, cell in cells if "." in cell]
    if commas and points:
        (first, comma), (second, point) = commas[0], points[0]
        raise ArgumentError(
            f"the numbers must use one decimal mark, but line {first.number} has {quoted(comma)} and line "
            f"{second.number} has {quoted(point)}. Save them without thousands separators."
        )
    if commas and len(commas) < len(cells) / 2 and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", c) for _, c in commas):
        raise ArgumentError(
            f"the comma of {commas[0][1]!r} on line {commas[0][0].number} may mark decimals or thousands. "
            "Save the numbers with decimal points and without thousands separators."
        )


def _lines(text: str) -> list[Line]:
    lines = []
    for count, raw in enumerate(split_lines(text), 1):
        sign = _COMMENT.match(raw.lstrip())
        content = raw.lstrip()[sign.end() :].strip(" ") if sign else _REMARK.split(raw)[0]
        if sign and sign[0].startswith('"') and re.match(r'[^"]*"[,;\t]"?\w', content):
            content = f'"{content}'  # a spreadsheet has quoted the first heading, comment sign and all
        if re.search(r"\w", content):
            lines.append(Line(count, content, bool(sign)))
    return lines


def _count_numbers(cells: list[str]) -> int:
    """Return how well a delimiter has cut a line: the count of its numbers, or 0 if a cell is several run together."""
    if any(re.fullmatch(r"[-+−\d.,;|eE\s]*\d[,;|]?", cell) and number(cell) is None for cell in cells):
        return 0
    count = sum(number(cell) is not None for cell in cells)
    return count if count > 1 else 0


def _is_row(cells: list[str], delimiter: str, started: bool) -> bool:
    """Return whether a line is meant as data, even if a cell of it is faulty."""
    numeric = [number(cell) is not None for cell in cells if cell]
    if not any(numeric):
        return False
    if delimiter == " ":
        return (numeric[0] and started) or sum(numeric) > max(1, len(numeric) / 2)
    return (numeric[0] and (started or len(numeric) > 1)) or sum(numeric) > max(1, len(numeric) / 2)
