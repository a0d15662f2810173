"""Putting Drude–Lorentz models in the place of tables, which have no values at complex frequencies."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from qmem._specs.base import Spec
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import METRES

S = TypeVar("S", bound=Spec)
P = TypeVar("P", bound=Problem | Problem3D)
Band = tuple[float, float]
Tables = dict[DrudeLorentz, Tabulated]  # what each fitted model stands for

_ROUND_ONE_WAVELENGTH = 1.02


def fitted(problem: P, band: Band) -> tuple[P, Tables]:
    """Return the problem with each table fitted over the band, and the tables."""
    tables: Tables = {}

    def fit(entry: DrudeLorentz | Tabulated) -> DrudeLorentz:
        if isinstance(entry, DrudeLorentz):
            return entry
        model = entry.fit(own_band(entry, band, problem.unit))
        tables[model] = entry
        return model

    return substituted(problem, fit), tables


def tables_behind(fit: Spec, measured: Spec) -> Tables:
    """Return the tables of a problem, by the models that have their places in its fit."""
    pairs = zip(_dispersive_entries(fit), _dispersive_entries(measured), strict=True)
    return {model: table for model, table in pairs if isinstance(table, Tabulated)}


def own_band(table: Tabulated, band: Band, unit: str) -> Band:
    """Return a band in the table's unit. One wavelength is widened, since its modes lie round it."""
    scale = METRES[unit] / METRES[table.unit]
    shortest, longest = band[0] * scale, band[1] * scale
    if shortest == longest:
        first, last = min(table.wavelength[0], shortest), max(table.wavelength[-1], longest)
        return max(shortest / _ROUND_ONE_WAVELENGTH, first), min(longest * _ROUND_ONE_WAVELENGTH, last)
    return shortest, longest


def substituted(spec: S, substitute: Callable[[Any], DrudeLorentz | Tabulated]) -> S:
    """Return a spec with a function applied to each model and each table in it."""

    def visit(value: Any) -> Any:
        if isinstance(value, DrudeLorentz | Tabulated):
            return substitute(value)
        if isinstance(value, tuple) and any(isinstance(item, Spec) for item in value):
            return tuple(map(visit, value))
        if isinstance(value, Spec):
            changes = {name: new for name, old in value if (new := visit(old)) is not old and new != old}
            return value.replace(**changes) if changes else value
        return value

    return visit(spec)


def _dispersive_entries(value: Any) -> Iterator[Any]:
    if isinstance(value, DrudeLorentz | Tabulated):
        yield value
    elif isinstance(value, Spec):
        for _, field in value:
            yield from _dispersive_entries(field)
    elif isinstance(value, tuple):
        for item in value:
            if isinstance(item, Spec):
                yield from _dispersive_entries(item)
