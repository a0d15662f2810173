"""What the heading of a column says that it holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

from qmem._arrays import Array

# The quantity that each unit measures.
UNITS = {
    "nm": "wavelength",
    "um": "wavelength",
    "mm": "wavelength",
    "m": "wavelength",
    "angstrom": "wavelength",
    "eV": "energy",
    "THz": "frequency",
    "cm-1": "wavenumber",
}
AXES = ("wavelength", "energy", "frequency", "wavenumber")

# The wavelength in µm, times the value in each unit. The first is hc/e, exact in the SI.
_RECIPROCAL = {"eV": 6.62607015e-34 * 299_792_458 / 1.602176634e-19 * 1e6, "THz": 299.792458, "cm-1": 1e4}

_UNIT_SPELLINGS = {
    "cm-1": r"cm\^?\{?-1\}?|1/cm",
    "nm": r"nm|nanomet(er|re)s?",
    "um": r"[uμ]m|microns?|micromet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "angstrom": r"å|[aå]ngstr[oö]ms?",
    "eV": r"ev",
    "THz": r"thz",
}
_EPS = r"(e|eps|epsilon|ε|(relative)?permittivity|dielectric(constant|function))"
_INDEX = r"(n|index|refractiveindex|indexofrefraction)"
_REAL = r"(re|real|realpart(of)?)"
_IMAGINARY = r"(im|imag|imaginary|imaginarypart(of)?)"
_SPELLINGS = {
    "wavelength": r"(vacuum)?(wavelengths?|wl|wvl|lambda|lam|λ)0?",
    "energy": r"(photon)?energy|e|hν|ħω",
    "frequency": r"frequency|freq|f",
    "wavenumber": r"wavenumber",
    "n": rf"{_INDEX}(n|'|{_REAL})?|{_REAL}{_INDEX}",
    "k": rf"k|κ|kappa|extinction(coefficient|coeff)?[kκ]?|{_INDEX}(''|{_IMAGINARY})|{_IMAGINARY}{_INDEX}",
    "eps_real": rf"{_EPS}(r|r?'|1|{_REAL})?|{_REAL}{_EPS}",
    "eps_imag": rf"{_EPS}(i|r?''|2|{_IMAGINARY})|{_IMAGINARY}{_EPS}",
}


class Heading(NamedTuple):
    """A column's quantity and unit, each None if it is not known."""

    quantity: str | None = None
    unit: str | None = None


def parse_unit(text: str) -> str | None:
    """Return the unit that a text such as "µm" or "(eV)" names, or None."""
    bare = _plain(text).strip("()[] ")
    return next((unit for unit, spelling in _UNIT_SPELLINGS.items() if re.fullmatch(spelling, bare)), None)


def parse_heading(text: str) -> Heading:
    """Return what a heading says. Anything beyond a known name and unit, such as a sign or a factor, voids it."""
    name, unit = _plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)), None
    for candidate, spelling in _UNIT_SPELLINGS.items():
        name, count = re.subn(rf"(\bin\s+)?(?<![^\W_])({spelling})(?![^\W_])", "", name, count=1)
        if count:
            unit = candidate
            break
    if name.startswith("-"):
        return Heading()
    name = re.sub(r"[\s_\-.,:/()\[\]{}$\\]", "", name)
    if unit and not name:
        return Heading(UNITS[unit], unit)
    quantity = next((key for key, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name)), None)
    return Heading(quantity, unit) if unit is None or UNITS[unit] == quantity else Heading()


def split_words(text: str) -> list[str]:
    """Return the headings of a line that has only spaces between them, as well as within them."""
    words = re.findall(r'"[^"]*"|\S+', text)
    headings = []
    while words:
        longest = next((n for n in (4, 3, 2) if n <= len(words) and _is_one_heading(words[:n])), 1)
        headings.append(" ".join(words[:longest]).strip('"'))
        words = words[longest:]
    return headings


def to_wavelength(values: Array, unit: str) -> tuple[Array, str]:
    """Return vacuum wavelengths, and the unit of length that they are in."""
    if unit in _RECIPROCAL:
        return _RECIPROCAL[unit] / values, "um"
    return (values / 10, "nm") if unit == "angstrom" else (values, unit)


def _is_one_heading(words: list[str]) -> bool:
    return parse_heading(" ".join(words)).quantity is not None


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().strip()
    return re.sub("[′’‘]", "'", re.sub('["”“]', "''", text)).replace("−", "-")
