"""Files of columns: people's own, COMSOL's, and the CSV export of refractiveindex.info."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError, clipped, quoted
from qmem._tables.curves import Curve, Table, join
from qmem._tables.headings import AXES, UNITS, Heading, parse_heading, parse_unit, split_words, to_wavelength
from qmem._tables.stated_units import check_unit
from qmem._tables.text import DELIMITERS, Block, Row, blocks, check_decimal_marks, number, split

COLUMNS_HELP = (
    "Pass columns= with a name for each column in turn, such as ('wavelength', 'n', 'k') or "
    "('energy', 'eps_real', 'eps_imag'), and None for one to skip."
)
_PAIRS = (("n", "k"), ("eps_real", "eps_imag"))
_COMSOL_COMMA = re.compile(r",(?= (real|imaginary) part \(1\))")  # within a heading, and not always in quotes
_EXPORT_LIMIT = 100  # wavelengths that all lie above this are as likely someone's nm as the export's µm


@dataclass
class _Part:
    """Rows under one header. `names` is empty if there is none."""

    names: list[str]
    rows: list[Row]
    spaced: bool


def read_columns(text: str, unit: str | None, columns: Sequence[Heading] | None) -> Table:
    """Return the table in a text. `unit` and `columns` supply what its headings leave open."""
    found = blocks(text)
    parts = _parts(found)
    pieces: dict[str, list[Curve]] = {}
    units = set()
    for part in parts:
        headings = _headings(part, columns, unit)
        axis, *others = _choose(part, headings, unit)
        along, *values = _numbers(part, [axis, *others])
        name = headings[axis].quantity
        if along.min() <= 0:
            row = part.rows[along.argmin()]
            raise ArgumentError(
                f"the {name} must be above 0, but line {row.line.number} has {clipped(row.cells[axis])}."
            )
        implied = "um" if _is_export(parts) and along.min() < _EXPORT_LIMIT else None
        axis_unit = _unit(headings[axis], unit, implied, along)
        above = [line for block in found for line in block.above if line.number < part.rows[0].line.number]
        check_unit(axis_unit, part.names, axis if _is_aligned(part) else None, above)
        wavelength, length_unit = to_wavelength(along, axis_unit)
        units.add(length_unit)
        for column, value in zip(others, values, strict=True):
            pieces.setdefault(str(headings[column].quantity), []).extend(_sweeps(Curve(wavelength, value)))
    if len(units) > 1:
        raise ArgumentError(f"its blocks must share one unit, not {' and '.join(sorted(units))}.")
    return _table({name: _chain(name, curves) for name, curves in pieces.items()}, units.pop())


def _parts(found: list[Block]) -> list[_Part]:
    parts: list[_Part] = []
    for block in found:
        names = _header(block)
        known = sum(parse_heading(name).quantity is not None for name in names)
        text = [line for line in block.above if not line.is_comment]
        if known > 1 and len(parts) == 1 and _is_title(parts[0]):
            parts.clear()
        if not parts or known > 1:
            parts.append(_Part(names, list(block.rows), block.delimiter == " "))
        elif text:
            raise ArgumentError(
                f"line {text[0].number}, {quoted(text[0].text.strip())}, lies among the rows but is neither numbers "
                "nor known headings. Correct it, or start it with #."
            )
        else:
            parts[-1].rows += block.rows
    return parts


def _is_title(part: _Part) -> bool:
    """Return whether rows that come above the first headings are text with numbers in it."""
    return not _count_known(part.names) and all(None in map(number, filter(None, row.cells)) for row in part.rows)


def _header(block: Block) -> list[str]:
    """Return the headings nearest above a block, which may be in a comment and may have a line of units below."""
    width = min(len(row.cells) for row in block.rows)
    below: list[str] = []
    for line in reversed(block.above):
        text = _COMSOL_COMMA.sub("", line.text)
        cuts = [split_words(text) if d == " " else split(text, d) for d in (block.delimiter, *DELIMITERS)]
        if not below and _is_units_line(cuts[0]):
            below = cuts[0]
            continue
        fitting = [cut for cut in cuts if len(cut) == width or (len(cut) > 1 and cut is cuts[0])]
        names = max(fitting, key=_count_known, default=[])
        if _count_known(names) > (len(names) != width or line.is_comment):
            if block.delimiter == " " and len(below) != len(names) and sum(name in AXES for name in _of(names)) > 1:
                return names  # the spaces do not show which column the unit is under
            return [f"{name} {unit}".strip() for name, unit in zip_longest(names, below, fillvalue="")]
        if not line.is_comment and len(cuts[0]) == width and block.delimiter != " ":
            return cuts[0]
    return below if len(below) == width else []


def _of(names: list[str]) -> list[str | None]:
    return [parse_heading(name).quantity for name in names]


def _count_known(names: list[str]) -> int:
    return sum(quantity is not None for quantity in _of(names))


def _is_units_line(cells: list[str]) -> bool:
    return any(map(parse_unit, cells)) and all(parse_unit(cell) or not cell.strip("-()[] ") for cell in cells)


def _is_export(parts: list[_Part]) -> bool:
    names = [[name.lower() for name in part.names if name] for part in parts]
    return names in ([["wl", "n"]], [["wl", "n"], ["wl", "k"]])


def _is_aligned(part: _Part) -> bool:
    """Return whether each column has its place among the headings."""
    last = max(place for row in part.rows for place, cell in enumerate(row.cells) if cell)
    return len(part.names) == len(part.rows[0].cells) or (not part.spaced and len(part.names) > last)


def _headings(part: _Part, columns: Sequence[Heading] | None, unit: str | None) -> dict[int, Heading]:
    """Return what each column holds, by its place in a row. Columns with no name and no values do not count."""
    names = {place: name for place, name in enumerate(part.names) if name}
    filled = {place for row in part.rows for place, cell in enumerate(row.cells) if cell}
    first = part.rows[0]
    for row in part.rows:
        # A cell too many or too few would shift the others into the wrong columns.
        if len(row.cells) != len(first.cells) and (part.spaced or len(row.cells) > len(part.names)):
            raise ArgumentError(
                f"every row must have the same columns, but line {first.line.number} has {len(first.cells)} and "
                f"line {row.line.number}, {quoted(row.line.text.strip())}, has {len(row.cells)}."
            )
    aligned = _is_aligned(part)
    if names and not aligned and columns is None:
        raise ArgumentError(
            f"the headings {quoted(part.names)} do not match the {len(first.cells)} columns of line "
            f"{first.line.number}. {COLUMNS_HELP}"
        )
    places = sorted(filled | set(names)) if aligned else sorted(filled)
    stated = {place: parse_heading(names.get(place, "") if aligned else "") for place in places}
    if columns is None:
        if not names:
            also = "" if unit else " Pass unit= too, such as 'nm', 'um' or 'eV'."
            raise ArgumentError(f"no headings say what its {len(places)} columns hold. {COLUMNS_HELP}{also}")
        return stated
    if len(columns) != len(places):
        raise ArgumentError(f"it has {len(places)} columns, but columns= names {len(columns)}. {COLUMNS_HELP}")
    given = dict(zip(places, columns, strict=True))
    for place, heading in given.items():
        if heading.quantity and any(a and b and a != b for a, b in zip(heading, stated[place], strict=True)):
            raise ArgumentError(
                f"columns= has {' in '.join(filter(None, heading))} where the heading is {quoted(names[place])}. "
                "Name the columns in the file's own order, or correct the heading."
            )
    return {p: Heading(h.quantity, h.unit or stated[p].unit) for p, h in given.items() if h.quantity}


def _choose(part: _Part, headings: dict[int, Heading], unit: str | None) -> list[int]:
    """Return the places of the columns to read: the spectral axis first, and then the values."""
    quantities = [heading.quantity for heading in headings.values()]
    axes = [place for place, heading in headings.items() if heading.quantity in AXES]
    present = [[name for name in pair if name in quantities] for pair in _PAIRS]
    wanted = max(present, key=len)
    # Beside half a pair, any other column may be the other half.
    settled = len(wanted) == 2 or (len(wanted) == 1 and len(axes) + 1 == len(headings))
    repeated = any(quantities.count(name) > 1 for name in wanted) or len({headings[p] for p in axes}) < len(axes)
    if not axes or not settled or repeated:
        raise ArgumentError(
            f"it needs one column of wavelength or energy, with n and k or with ε′ and ε″, but the headings "
            f"{quoted(part.names)} do not say which those are. {COLUMNS_HELP}"
        )

    def rank(place: int) -> tuple[bool, bool, int]:
        quantity, stated = headings[place]
        agrees = unit is None or (stated == unit if stated else UNITS[unit] == quantity)
        return not agrees, stated is None, AXES.index(str(quantity))

    return [min(axes, key=rank), *(list(headings)[quantities.index(name)] for name in wanted)]


def _numbers(part: _Part, places: list[int]) -> Array:
    """Return some columns as an array of shape (columns, rows)."""
    cells = [(row.line, row.cells[p] if p < len(row.cells) else "") for row in part.rows for p in places]
    values = [number(cell) for _, cell in cells]
    if None in values:
        line, cell = cells[values.index(None)]
        raise ArgumentError(
            f"line {line.number}, {quoted(line.text.strip())}, has {quoted(cell) if cell else 'an empty cell'} "
            "where a finite number must be. Correct the line, or remove it."
        )
    check_decimal_marks(cells)
    return np.array(values, dtype=float).reshape(-1, len(places)).T


def _unit(axis: Heading, given: str | None, implied: str | None, values: Array) -> str:
    unit = given or axis.unit or implied
    choices = " or ".join(repr(name) for name, quantity in UNITS.items() if quantity == axis.quantity)
    if unit is None:
        raise ArgumentError(
            f"no heading gives the unit of the {axis.quantity}, which runs from {values.min():g} to "
            f"{values.max():g}. Pass unit={choices}."
        )
    if axis.unit not in (None, unit):
        raise ArgumentError(
            f"its heading gives the {axis.quantity} in {axis.unit}, but unit={unit!r}. Leave unit out: "
            "a table serves a Problem in any unit."
        )
    if UNITS[unit] != axis.quantity:
        raise ArgumentError(f"unit={unit!r} does not suit a column of {axis.quantity}. Pass unit={choices}.")
    return unit


def _sweeps(curve: Curve) -> list[Curve]:
    """Return the curve cut where its wavelengths start over, or whole if they are in no order at all."""
    steps = np.sign(np.diff(curve.wavelength))
    cuts = np.flatnonzero(steps * steps.sum() < 0) + 1
    sweeps = [Curve(*rows) for rows in np.split(np.array(curve), cuts, axis=1)]
    return sweeps if all(len(sweep.value) > 2 for sweep in sweeps) else [curve]


def _chain(name: str, curves: list[Curve]) -> Curve:
    """Return the blocks that give one quantity as one curve. If they overlap they are different data sets."""
    curves = sorted(curves, key=lambda curve: curve.wavelength.min())
    if any(a.wavelength.max() > b.wavelength.min() for a, b in pairwise(curves)):
        raise ArgumentError(
            f"it must hold one data set, but gives {name} in {len(curves)} runs of rows that overlap. "
            "Keep one, or sort the rows if they belong together."
        )
    return Curve(*np.concatenate(curves, axis=1))


def _table(curves: dict[str, Curve], unit: str) -> Table:
    for pair in _PAIRS:
        if pair[0] in curves and set(curves) <= set(pair):
            real = curves[pair[0]]
            lossless = Curve(real.wavelength, np.zeros_like(real.value))
            wavelength, first, second = join(real, curves.get(pair[1], lossless), pair)
            if pair[0] == "n":
                return Table(wavelength, first, second, unit, (real.wavelength.min(), real.wavelength.max()))
            index = np.sqrt(first + 1j * (second + 0.0))  # adding 0.0 keeps −0.0 off the lower side of the cut
            return Table(wavelength, index.real, index.imag, unit)
    raise ArgumentError(f"it must give n and k, or ε′ and ε″, or n or ε′ alone, not {' and '.join(curves)}.")
