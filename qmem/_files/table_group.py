"""The tables that the models in a file of modes were fitted to."""

from collections.abc import Iterator
from typing import Any

from qmem._engine.fitting import Band, Tables, fitted, own_band, substituted
from qmem._files.hdf5 import Archive, damage
from qmem._files.spec_data import from_data, to_data
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.tabulated import Tabulated
from qmem._tables.targets import EXACT

_NAME = "setup/tables"

# For a file that holds no tables, and whose models may come from another version of the fit.
_WORSE = 3.0  # how many times today's misfit such a model may have
_WORST_PLAIN = 0.25  # the misfit allowed where today's fit needs negative strengths


def write_tables(archive: Archive, tables: Tables) -> None:
    if tables:
        archive.put_json(_NAME, [{"model": to_data(model), "table": to_data(table)} for model, table in tables.items()])


def read_tables(archive: Archive) -> Tables:
    pairs = archive.json(_NAME) if _NAME in archive else []
    if not isinstance(pairs, list) or not all(isinstance(pair, dict) for pair in pairs):
        raise damage(_NAME, "is not a list of models and tables")
    return {from_data(DrudeLorentz, pair.get("model")): from_data(Tabulated, pair.get("table")) for pair in pairs}


def fitted_as_saved(archive: Archive, given: Problem | Problem3D, band: Band) -> Problem | Problem3D:
    """Return a problem with the file's models in the place of its tables. One that the file lacks is fitted anew."""
    known = {table: model for model, table in read_tables(archive).items()}
    saved = [] if known else [from_data(DrudeLorentz, data) for data in _models(archive.json("setup/problem"))]

    def model_for(entry: DrudeLorentz | Tabulated) -> DrudeLorentz | Tabulated:
        if isinstance(entry, DrudeLorentz):
            return entry
        return known.get(entry) or _recognised(entry, saved, own_band(entry, band, given.unit)) or entry

    return fitted(substituted(given, model_for), band)[0]


def _recognised(table: Tabulated, models: list[DrudeLorentz], band: Band) -> DrudeLorentz | None:
    """Return the model that is a fit to this table, if there is one."""
    if not models:
        return None
    best, own = min(models, key=lambda model: table.misfit(model, band)), table.fit(band)
    allowed = max(_WORSE * table.misfit(own, band) + EXACT, _WORST_PLAIN * any(p.omega_p.imag for p in own.poles))
    return best if table.misfit(best, band) <= allowed else None


def _models(data: Any) -> Iterator[Any]:
    if isinstance(data, dict) and data.get("type") == "DrudeLorentz":
        yield data
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _models(item)
