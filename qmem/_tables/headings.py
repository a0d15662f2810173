"""What the heading of a column says that it holds, and in which unit."""

import math
import re
import unicodedata
from typing import NamedTuple

from qmem._arrays import Array

# The quantity that each unit measures.
UNITS = {
    "nm": "wavelength",
    "um": "wavelength",
    "mm": "wavelength",
    "cm": "wavelength",
    "m": "wavelength",
    "angstrom": "wavelength",
    "eV": "energy",
    "meV": "energy",
    "keV": "energy",
    "Hz": "frequency",
    "MHz": "frequency",
    "GHz": "frequency",
    "THz": "frequency",
    "rad/s": "frequency",
    "cm-1": "wavenumber",
}
AXES = ("wavelength", "energy", "frequency", "wavenumber")

_HC = 6.62607015e-34 * 299_792_458 / 1.602176634e-19 * 1e6  # in eV·µm, exact in the SI
_C = 299_792_458e6  # in µm/s

# The wavelength in µm, times the value in each unit.
_RECIPROCAL = {
    "eV": _HC,
    "meV": _HC * 1e3,
    "keV": _HC / 1e3,
    "Hz": _C,
    "MHz": _C / 1e6,
    "GHz": _C / 1e9,
    "THz": _C / 1e12,
    "rad/s": math.tau * _C,
    "cm-1": 1e4,
}

_UNIT_SPELLINGS = {
    "cm-1": r"cm\^?\{?-1\}?|1/cm",
    "nm": r"nm|nanomet(er|re)s?",
    "um": r"[uμ]m|microns?|micromet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "angstrom": r"å|[aå]ngstr[oö]ms?",
    "eV": r"ev",
    "meV": r"mev",
    "keV": r"kev",
    "Hz": r"hz|hertz",
    "MHz": r"mhz",
    "GHz": r"ghz",
    "THz": r"thz",
    "rad/s": r"rad/s",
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
    name, unit = _without_unit(_words(text).removesuffix(" (1)"))  # COMSOL's unit of a pure number
    if name.startswith("-"):
        return Heading()
    name = re.sub(r"[\s_\-.,:/()\[\]{}$\\]", "", name)
    if unit and not name:
        return Heading(UNITS[unit], unit)
    quantity = next((key for key, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name)), None)
    return Heading(quantity, unit) if unit is None or UNITS[unit] == quantity else Heading()


def units_in(text: str) -> list[str]:
    """Return the units that a heading mentions, whether or not the rest of it is understood."""
    rest, unit = _without_unit(_words(text))
    return [unit, *filter(None, [_without_unit(rest)[1]])] if unit else []


def split_words(text: str) -> list[str]:
    """Return the headings of a line that has only spaces between them, as well as within them."""
    words = re.findall(r'"[^"]*"|\S+', text)
    headings = []
    while words:
        longest = next((n for n in (5, 4, 3, 2) if n <= len(words) and _is_one_heading(words[:n])), 1)
        headings.append(" ".join(words[:longest]).strip('"'))
        words = words[longest:]
    return headings


def to_wavelength(values: Array, unit: str) -> tuple[Array, str]:
    """Return vacuum wavelengths, and the unit of length that they are in."""
    if unit in _RECIPROCAL:
        return _RECIPROCAL[unit] / values, "um"
    if unit == "cm":
        return values * 10, "mm"
    return (values / 10, "nm") if unit == "angstrom" else (values, unit)


def _words(text: str) -> str:
    """Return a heading in lower case, with the words of a name such as WavelengthMicrons apart. keV stays whole."""
    return _plain(re.sub(r"(?<=[a-z]{2})(?<!(?<![a-zA-Z])[mk]e)(?=[A-Z])", " ", text))


def _without_unit(name: str) -> tuple[str, str | None]:
    for unit, spelling in _UNIT_SPELLINGS.items():
        rest, count = re.subn(rf"(\bin\s+)?(?<![^\W_])({spelling})(?![^\W_])", "", name, count=1)
        if count:
            return rest, unit
    return name, None


def _is_one_heading(words: list[str]) -> bool:
    return parse_heading(" ".join(words)).quantity is not None


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().strip()
    return re.sub("[′’‘]", "'", re.sub('["”“]', "''", text)).replace("−", "-")
