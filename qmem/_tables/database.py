"""The YAML files of the refractiveindex.info database."""

import html
import re
from typing import Any

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted
from qmem._tables.curves import Curve, Table, join, without_repeats
from qmem._tables.formulas import FORMULAS, tabulate
from qmem._tables.text import number

_TABLES = {"tabulated nk": "nk", "tabulated n": "n", "tabulated k": "k"}
_DOI_LINK = re.compile(r'<a href="https?://(?:dx\.)?doi\.org/([^"]{1,200})">(.{1,500}?)</a>')
_TAG = re.compile(r"</?[a-zA-Z]+( [^<>]*)?>")


def read_database(text: str) -> Table:
    """Return the table in the text of a database file."""
    from qmem._tables.yaml_text import parse_yaml

    return read_document(parse_yaml(text.expandtabs(2)))


def read_document(document: Any) -> Table:
    """Return the table of a parsed database file. A file that gives n alone is lossless."""
    curves: dict[str, Curve] = {}
    for entry in sorted(_entries(document), key=lambda entry: _kind(entry) in FORMULAS):
        for name, curve in _curves(entry, curves.get("k")).items():
            if name in curves:
                raise ArgumentError(f"DATA must give {name} once, but two of its entries do. Keep one.")
            curves[name] = curve
    if "n" not in curves:
        raise ArgumentError("DATA must give n, but holds k alone. Choose a data set that has both.")
    lossless = Curve(curves["n"].wavelength, np.zeros_like(curves["n"].value))
    return Table(
        *join(curves["n"], curves.get("k", lossless), ("n", "k")), "um", ranges(document)["n"], _credit(document)
    )


def ranges(document: Any) -> dict[str, tuple[float, float]]:
    """Return the shortest and the longest wavelength of a sound file's n, and of its k, without reading the values."""
    spans: dict[str, tuple[float, float]] = {}
    for entry in _entries(document):
        if _kind(entry) in FORMULAS:
            names, wavelengths = "n", _formula_range(entry).tolist()
        else:
            names = _TABLES.get(_kind(entry), "")
            wavelengths = [number(line.split()[0]) for line in _data_lines(entry)]
        spans |= dict.fromkeys(names, (min(wavelengths), max(wavelengths)))
    return spans


def _credit(document: dict[str, Any]) -> str | None:
    """Return a file's references as plain text, a line for each, with their DOIs."""
    references = document.get("REFERENCES")
    if not isinstance(references, str):
        return None
    text = _DOI_LINK.sub(lambda link: f"{link[2]}, doi:{link[1]}", " ".join(references.split()))
    lines = (html.unescape(_TAG.sub("", line)).strip() for line in re.split(r"<br ?/?>", text))
    return "\n".join(filter(None, lines)) or None


def _entries(document: Any) -> list[dict[str, Any]]:
    entries = document.get("DATA") if isinstance(document, dict) else None
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ArgumentError("a YAML file must be one of refractiveindex.info's, with a list of entries under DATA.")
    return entries


def _kind(entry: dict[str, Any]) -> str:
    return " ".join(str(entry.get("type")).lower().split())


def _curves(entry: dict[str, Any], k: Curve | None) -> dict[str, Curve]:
    kind = _kind(entry)
    if kind in FORMULAS:
        ends = _formula_range(entry)
        return {"n": tabulate(kind, _numbers(entry.get("coefficients", ""), "coefficients"), _knots(ends, k))}
    if kind not in _TABLES:
        raise ArgumentError(f"an entry's type must be {', '.join(_TABLES)} or formula 1 to 9, not {quoted(kind)}.")
    names = _TABLES[kind]
    rows = [_numbers(line, "data") for line in _data_lines(entry)]
    for row in rows:
        if len(row) != 1 + len(names):
            raise ArgumentError(f"each row of {kind!r} must have {1 + len(names)} numbers, not {quoted(row.tolist())}.")
    table = without_repeats(np.reshape(rows, (-1, 1 + len(names))), "um")
    return {name: Curve(table[:, 0], table[:, column]) for column, name in enumerate(names, 1)}


def _formula_range(entry: dict[str, Any]) -> Array:
    ends = _numbers(entry.get("wavelength_range", entry.get("range", "")), "wavelength_range")
    if len(ends) != 2 or not 0 < ends[0] < ends[1]:
        raise ArgumentError(
            f"{_kind(entry)} needs 'wavelength_range: shortest longest' in um, not {quoted(ends.tolist())}."
        )
    return ends


def _data_lines(entry: dict[str, Any]) -> list[str]:
    lines = (line.partition("#")[0].strip() for line in str(entry.get("data", "")).splitlines())
    return [line for line in lines if line]


def _knots(ends: Array, k: Curve | None) -> Array:
    """Return the ends of the range that a formula shares with k, and k's rows between them.

    Rows that joined the formula's later would bend its cubics, most of all one within rounding of another.
    """
    if k is None or not len(k.wavelength):
        return ends
    rows = np.union1d(ends, k.wavelength)
    shared = rows[(max(ends[0], k.wavelength.min()) <= rows) & (rows <= min(ends[1], k.wavelength.max()))]
    return shared if len(shared) > 1 else ends  # `join` refuses two ranges that do not overlap


def _numbers(value: Any, key: str) -> Array:
    words = [str(word) for word in value] if isinstance(value, list) else str(value).split()
    numbers = [None if "," in word else number(word) for word in words]
    if None in numbers:
        raise ArgumentError(f"{key} must be numbers with spaces between them, not {quoted(value)}.")
    return np.array(numbers, dtype=float)
