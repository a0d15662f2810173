"""Units that a file states outside a heading that is understood. They are never adopted, and never overridden."""

import re
from itertools import pairwise

from qmem._errors import ArgumentError, quoted
from qmem._tables.headings import AXES, UNITS, parse_heading, parse_unit, units_in
from qmem._tables.text import Line

_FILLERS = {"in", "is", "are", "given", "the", "of"}  # as in "wavelengths are given in nm"
_WORD = re.compile(r"1/cm|cm\^?\{?[-−⁻][1¹]\}?|rad/s|[^\W_]+", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]](?![\s:=,;]*\d)")  # but not "thickness (nm): 50"


def check_unit(unit: str, names: list[str], place: int | None, text: list[Line]) -> None:
    """Refuse to read the spectral column in a `unit` that the file contradicts.

    The column's heading is `names[place]`; `place` is None if it has none. `text` is the lines that are not rows.
    """
    heading = names[place] if place is not None else ""
    if own := units_in(heading):
        if re.search(r"[(\[/,*×]\s*[x×*]?\s*(10|1e|0\.)[^)\]]*[^\W\d]", heading, re.IGNORECASE):
            raise ArgumentError(
                f"the heading {quoted(heading)} has a factor in its unit. Rescale the column, and correct the heading."
            )
        if unit not in own:
            raise ArgumentError(
                f"the heading {quoted(heading)} gives the unit {own[0]}, so the column cannot be read in {unit}. "
                f"Pass unit={own[0]!r}: a table serves a Problem in any unit."
            )
        return
    # A unit of energy says nothing of the wavelengths in a file that has a column of each.
    others = {parse_heading(name).quantity for name in names if name != heading} if place is not None else set()
    stated = {
        each: line
        for line in text
        for each in _declared(line.text, may_be_headings=place is None and line is text[-1])
        if UNITS[each] not in others
    }
    if stated and unit not in stated:
        found, line = next(iter(stated.items()))
        raise ArgumentError(
            f"line {line.number}, {quoted(line.text.strip())}, gives the unit {found}, so the {UNITS[unit]} cannot be "
            f"read in {unit}. Pass unit={found!r}, or remove the line if it is not about that column."
        )


def _declared(line: str, may_be_headings: bool) -> list[str]:
    """Return the units in a line such as "eV", "Units: nm" or "wavelength in nm", but not "a film of 50 nm"."""
    words = [word for word in _WORD.findall(line) if word.lower() not in _FILLERS]
    candidates = words[:1] if len(words) == 1 else []
    about_axis = True
    for word, following in pairwise(words):
        is_unit_word = word.lower() in ("unit", "units")
        # COMSOL's "Length unit" is that of its geometry.
        about_axis = about_axis if is_unit_word else parse_heading(word).quantity in AXES and not parse_unit(word)
        if about_axis:
            candidates.append(following)
    if may_be_headings:
        candidates += _BRACKETED.findall(line)
    return [unit for unit in map(parse_unit, candidates) if unit]
