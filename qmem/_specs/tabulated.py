"""Measured optical constants."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError, model_validator

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted, warn
from qmem._specs.base import Spec
from qmem._specs.drude_lorentz import DrudeLorentz, Pole
from qmem._specs.numbers import NotNegative, Ordered, Positive, Real, to_real
from qmem._specs.units import Unit, light_speed
from qmem._tables.curves import Curve, interpolant, rising
from qmem._tables.files import read_table
from qmem._tables.targets import POOR_FIT, relative_error

_ROUNDING = 1e-9  # relative: a wavelength this far outside the table is at its end


class Tabulated(Spec):
    """A permittivity (n + ik)² from a table over vacuum `wavelength`, which is in `unit`.

    The rows may come in any order, and are kept by rising wavelength. Between them n and k are interpolated by cubics
    that never overshoot. Outside them there is no value. The `unit` need not be the Problem's.
    """

    type: Literal["Tabulated"] = "Tabulated"
    wavelength: Annotated[tuple[Positive, ...], Ordered]
    n: Annotated[tuple[NotNegative, ...], Ordered]
    k: Annotated[tuple[Real, ...], Ordered]
    unit: Unit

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
    def from_file(
        cls, path: str | os.PathLike[str], unit: str | None = None, columns: Sequence[str | None] | None = None
    ) -> Self:
        """Return the table in a YAML or CSV file of refractiveindex.info, or in a text file of columns.

        The two options supply what the file's headings leave open; nothing is guessed from the numbers.
        `unit` is that of the file's spectral column: "nm", "um", "mm", "m", "angstrom", "eV", "THz" or "cm-1".
        The table keeps the first four; it is in nm for ångströms, and in um for the others.
        `columns` names each column in turn: "wavelength", "energy", "frequency" or "wavenumber"; "n" and "k", or
        "eps_real" and "eps_imag"; None for one to skip.
        """
        table = read_table(path, unit, columns)
        try:
            return cls.model_validate(table._asdict())
        except ValidationError as error:
            fault = error.errors()[0]
            rule = fault["msg"].removeprefix("Value error, ")
            if len(fault["loc"]) == 2:
                name, row = fault["loc"]
                rule = f"in the row for {table.wavelength[int(row)]:g} {table.unit}, {name} {rule}"
            raise ArgumentError(f"Cannot read {path}: {rule}.") from None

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
                f"extrapolated to {wavelength[outside][0]:.10g} {self.unit}. Keep within it, or use data that reach "
                "further."
            )
        return np.clip(wavelength, shortest, longest)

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
