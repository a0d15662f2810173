"""Measured optical constants."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr, ValidationError, model_validator

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted, warn
from qmem._specs.base import Spec
from qmem._specs.drude_lorentz import DrudeLorentz, Pole
from qmem._specs.numbers import NotNegative, Ordered, Positive, Real, to_real
from qmem._specs.units import Unit, light_speed
from qmem._tables.curves import Curve, Table, interpolant, rising
from qmem._tables.files import read_table
from qmem._tables.library import find_page, pages_that_cover, read_page
from qmem._tables.targets import POOR_FIT, relative_error

_ROUNDING = 1e-9  # relative: a wavelength this far outside the table is at its end


class _Origin(NamedTuple):
    """The file that a table was read from, the range of its n, and its book if it is the library's."""

    path: str
    n_range: tuple[float, float] | None
    book: str | None


class Tabulated(Spec):
    """A permittivity (n + ik)² from a table over vacuum `wavelength`, which is in `unit`.

    The rows may come in any order, and are kept by rising wavelength. Between them n and k are interpolated by cubics
    that never overshoot. Outside them there is no value. The `unit` need not be the Problem's.

    `credit` says whose data these are. It is saved with the table, and plays no part in comparing two.
    """

    type: Literal["Tabulated"] = "Tabulated"
    wavelength: Annotated[tuple[Positive, ...], Ordered]
    n: Annotated[tuple[NotNegative, ...], Ordered]
    k: Annotated[tuple[Real, ...], Ordered]
    unit: Unit
    credit: str | None = None

    _origin: _Origin | None = PrivateAttr(None)  # only for the advice in an error

    @model_validator(mode="after")
    def _check_and_sort(self) -> Self:
        if not len(self.wavelength) == len(self.n) == len(self.k):
            raise ValueError(
                f"wavelength, n and k must have the same length, not {len(self.wavelength)}, {len(self.n)} and "
                f"{len(self.k)}"
            )
        wavelength, n = rising(Curve(np.array(self.wavelength), np.array(self.n)), "n")
        _, k = rising(Curve(np.array(self.wavelength), np.array(self.k)), "k")
        for empty in wavelength[(n == 0) & (k == 0)]:
            raise ValueError(f"n and k must not both be 0, as at {empty:g} {self.unit}: the wave equation divides by ε")
        self.__dict__.update(wavelength=tuple(wavelength.tolist()), n=tuple(n.tolist()), k=tuple(k.tolist()))
        return self

    @classmethod
    def from_library(cls, book: str, page: str | None = None) -> Self:
        """Return a data set of refractiveindex.info, such as ("Au", "Johnson"), in um and with its `credit`.

        The names are those in the address of its web page. The database is installed with qmem, and nothing is
        downloaded. The error for an unknown name lists the nearest, and that for a book alone lists all its pages.
        """
        found = find_page(book, page)
        return cls._from_table(read_page(found), found.path, book)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], unit: str | None = None, columns: Sequence[str | None] | None = None
    ) -> Self:
        """Return the table in a text file of columns, or in a file of refractiveindex.info, Woollam, SOPRA or COMSOL.

        The two options supply what the file leaves open, and may not contradict it. Nothing is guessed.
        `unit` is that of the file's spectral column. The table keeps "nm", "um", "mm" and "m". It is in nm for
        "angstrom", in mm for "cm", and in um for "eV", "meV", "keV", "Hz", "MHz", "GHz", "THz", "rad/s" and "cm-1".
        `columns` names each column in turn: "wavelength", "energy", "frequency" or "wavenumber"; "n" and "k", or
        "eps_real" and "eps_imag"; None for one to skip.
        """
        return cls._from_table(read_table(path, unit, columns), path)

    @classmethod
    def _from_table(cls, table: Table, path: str | os.PathLike[str], book: str | None = None) -> Self:
        fields = table._asdict()
        origin = _Origin(str(path), fields.pop("n_range"), book)
        try:
            spec = cls.model_validate(fields)
        except ValidationError as error:
            fault = error.errors()[0]
            rule = fault["msg"].removeprefix("Value error, ")
            if len(fault["loc"]) == 2:
                name, row = fault["loc"]
                rule = f"in the row for {table.wavelength[int(row)]:g} {table.unit}, {name} {rule}"
            raise ArgumentError(f"Cannot read {path}: {rule}.") from None
        spec._origin = origin
        return spec

    def fit(self, band: tuple[float, float]) -> DrudeLorentz:
        """Return a passive model with few poles for the `band`, (shortest, longest) in the table's unit.

        A pole is added only if it cuts the error markedly, and is kept away from the band where the data allow.
        The model means nothing outside the band. It warns if the `misfit` is above 5%, or if the band has gain.
        """
        ends = self._band(band)
        model = _fit(self, ends)
        where = f"from {ends[0]:g} to {ends[1]:g} {self.unit}"
        error = self.misfit(model, ends)
        if (self._at(self._frequencies(ends)).imag < 0).any():
            warn(
                f"The table has gain (k < 0) {where}, which the passive fit leaves out; it is off by {error:.2%} rms "
                "in eps. qmem takes time as exp(-iωt), where loss is k > 0. If the gain is meant, write a DrudeLorentz "
                "with a negative gamma."
            )
        elif error > POOR_FIT:
            warn(
                f"The fit to the table {where} is off by {error:.1%} rms in eps. A narrower band fits better. No "
                "causal model fits a table whose rows are too far apart for its lines."
            )
        return model

    def misfit(self, model: DrudeLorentz, band: tuple[float, float]) -> float:
        """Return the rms of abs(ε_model − ε)/abs(ε) over the `band`, (shortest, longest) in the table's unit.

        The mean is over the logarithm of the wavelength. Where abs(ε) is under 0.1, the error is relative to 0.1.
        """
        if not isinstance(model, DrudeLorentz):
            raise ArgumentError(f"model must be a DrudeLorentz, such as fit returns, not {quoted(model)}.")
        omega = self._frequencies(self._band(band))
        with np.errstate(divide="ignore", invalid="ignore"):
            values = model._at(omega)
        return relative_error(values, self._at(omega), omega) if np.isfinite(values).all() else np.inf

    def __eq__(self, other: object) -> bool:
        return self._numbers() == other._numbers() if isinstance(other, Tabulated) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._numbers())

    def _numbers(self) -> tuple[Any, ...]:
        return self.wavelength, self.n, self.k, self.unit

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        yield from (("rows", len(self.wavelength)), ("range", (self.wavelength[0], self.wavelength[-1])))
        yield "unit", self.unit

    def _at(self, omega: ArrayLike) -> Array:
        """Return ε at real angular frequencies, in rad/s."""
        w = np.asarray(omega)
        if np.iscomplexobj(w) and w.imag.any():
            raise ArgumentError(
                f"A table has values at real frequencies only, not at {w[w.imag != 0][0]:g} rad/s. "
                "Its fit(band) is a model that has them everywhere."
            )
        with np.errstate(divide="ignore"):
            wavelength = 2 * np.pi * light_speed(self.unit) / w.real.astype(float)
        n, k = np.moveaxis(_index(self)(self._inside(np.asarray(wavelength))), -1, 0)
        return np.asarray((n + 1j * k) ** 2)

    def _has_gain(self) -> bool:
        return min(self.k) < 0

    def _inside(self, wavelength: Array) -> Array:
        """Return wavelengths that lie in the table, with those that rounding has put outside moved to its ends."""
        shortest, longest = self.wavelength[0], self.wavelength[-1]
        outside = ~((wavelength >= shortest * (1 - _ROUNDING)) & (wavelength <= longest * (1 + _ROUNDING)))
        if outside.any():
            raise ArgumentError(
                f"The table covers wavelengths from {shortest:.10g} to {longest:.10g} {self.unit}, and is not "
                f"extrapolated to {wavelength[outside][0]:.10g} {self.unit}. {self._way_on(wavelength)}"
            )
        return np.clip(wavelength, shortest, longest)

    def _way_on(self, wanted: Array) -> str:
        """Return what to do about wavelengths of which some lie outside the table."""
        advice = "Keep within it, or use data that reach further."
        if self._origin is None:
            return advice
        path, n_range, book = self._origin
        shortest, longest = wanted.min() * (1 + _ROUNDING), wanted.max() * (1 - _ROUNDING)
        if n_range and n_range != (self.wavelength[0], self.wavelength[-1]):
            advice = (
                f"Its source gives n from {n_range[0]:g} to {n_range[1]:g} {self.unit}, but k over less, and the table "
                f"keeps the range that they share. {advice}"
            )
            if n_range[0] <= shortest and longest <= n_range[1]:
                advice += (
                    f" If the loss is negligible, delete the block of k from a copy of {path}, and read that with "
                    "Tabulated.from_file: n alone makes a lossless table."
                )
        if book and (pages := pages_that_cover(book, shortest, longest)):
            advice += f" Tabulated.from_library has pages that reach far enough:{pages}"
        return advice

    def _band(self, band: Any) -> tuple[float, float]:
        rule = f"band must be (shortest, longest), two rising wavelengths in {self.unit}, not {quoted(band)}."
        try:
            shortest, longest = map(to_real, band)
        except (TypeError, ValueError):
            raise ArgumentError(rule) from None
        shortest, longest = self._inside(np.array([shortest, longest])).tolist()
        if longest <= shortest * (1 + _ROUNDING):
            raise ArgumentError(rule)
        return shortest, longest

    def _frequencies(self, band: tuple[float, float]) -> Array:
        """Return rising angular frequencies that span a band and resolve the table there."""
        rows = np.array(self.wavelength)
        rows = np.r_[rows, (rows[1:] + rows[:-1]) / 2]
        wavelength = np.r_[np.geomspace(*band, 1000), rows[(band[0] < rows) & (rows < band[1])]]
        return np.unique(2 * np.pi * light_speed(self.unit) / wavelength)


@lru_cache(maxsize=64)
def _index(table: Tabulated) -> Callable[[Array], Array]:
    """Return the function from wavelength to n and k, along a last axis."""
    rows = np.c_[table.n, table.k]
    cubic, lowest = interpolant(table.wavelength, rows), rows.min(axis=0)
    return lambda wavelength: np.maximum(cubic(wavelength), lowest)  # rounding must not turn k = 0 into gain


@lru_cache(maxsize=64)
def _fit(table: Tabulated, band: tuple[float, float]) -> DrudeLorentz:
    from qmem._tables.fitting import fit_poles  # which loads scipy.optimize

    rows = slice(bisect_right(table.wavelength, band[0]) - 1, bisect_left(table.wavelength, band[1]) + 1)
    lossless = all(n * k <= 0 for n, k in zip(table.n[rows], table.k[rows], strict=True))
    eps_inf, poles = fit_poles(table._at, table._frequencies(band), lossless)
    return DrudeLorentz(eps_inf=eps_inf, poles=tuple(Pole(omega_p=p, gamma=g, omega_0=w) for p, g, w in poles))
