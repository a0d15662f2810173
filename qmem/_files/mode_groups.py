"""The group `modes` of a modes file: each mode once, with its labels, and the sets that they make."""

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._files.field_groups import read_fields, write_fields
from qmem._files.hdf5 import Archive, damage
from qmem._files.solid_fields import read_solid_fields, write_solid_fields
from qmem._physics.bloch import Bloch

SETS = ("chosen", "neighbours")

_COLUMNS = {"k": "c", "residual": "f", "kind": "S", "pml_error": "f", "mesh_error": "f", "borrowed_loss": "f"}
_OPTIONAL = "borrowed_loss"  # 0 in a file that lacks it
_SAME_K, _SAME_VECTOR = 1e-13, 1e-9  # relative differences within which two modes are one


def write_spectra(archive: Archive, engine: Engine, sets: dict[str, Spectrum]) -> None:
    """Write each of the `SETS` as indices into one pool, which holds each mode once."""
    pool: list[Spectrum] = []
    for name in SETS:
        places, count = np.full(len(sets[name]), -1, dtype=np.int64), 0
        for part in pool:
            twins = _twins(sets[name], part)
            places, count = np.where(twins < 0, places, count + twins), count + len(part)
        pool.append(sets[name].take(np.flatnonzero(places < 0)))
        places[places < 0] = count + np.arange(len(pool[-1]))
        archive.put(f"modes/{name}", places)
    archive.put("modes/near_band", np.zeros(0, dtype=np.int64))  # the format requires this set, and nothing reads it
    for name in _COLUMNS:
        archive.put(f"modes/{name}", np.concatenate([getattr(part, name) for part in pool]))
    if engine.scene.mirrors:
        archive.put("modes/parity", np.concatenate([part.parity for part in pool]))
    if engine.scene.is_revolved:
        archive.put("modes/m", -np.concatenate([part.harmonic for part in pool]))
    if isinstance(engine, SolidEngine):
        write_solid_fields(archive, engine.domain_at(sets["chosen"].wavevector), pool)
    else:
        write_fields(archive, engine, pool)


def read_spectra(archive: Archive, engine: Engine, bloch: Bloch) -> dict[str, Spectrum]:
    """Return the `SETS`, in the basis of the engine's assembler."""
    count = len(archive.get("modes/k", "c", None))
    columns = {_OPTIONAL: np.zeros(count)} | {
        name: archive.get(f"modes/{name}", kind, count)
        for name, kind in _COLUMNS.items()
        if name != _OPTIONAL or f"modes/{name}" in archive
    }
    if not np.isin(columns["kind"], ("leaky", "pml", "spurious")).all():
        raise damage("modes/kind", "holds an unknown kind")
    columns["kind"] = columns["kind"].astype("U8")
    mirrors = len(engine.scene.mirrors)
    parity = archive.indices("modes/parity", 2, count, mirrors, lowest=-1) if mirrors else np.zeros((count, 0), int)
    if isinstance(engine, SolidEngine):
        domain = engine.domain_at(bloch)
        if np.any((parity != 0) != [name in domain.hull.mirrors for name in engine.scene.mirrors]):
            raise damage("modes/parity", "does not match hull/mirrors")
        v, w_bar = read_solid_fields(archive, domain, count)
    else:
        v, w_bar = read_fields(archive, engine, count)
    harmonic = -archive.get("modes/m", "i", count) if engine.scene.is_revolved else np.zeros(count, int)
    pool = Spectrum(wavevector=bloch, v=v, w_bar=w_bar, parity=parity, harmonic=harmonic, **columns)
    return {name: pool.take(archive.indices(f"modes/{name}", count, None)) for name in SETS}


def _twins(modes: Spectrum, among: Spectrum) -> Array:
    """Return where each mode recurs among the others, to the accuracy of an eigensolve, or −1."""
    places = np.full(len(modes), -1, dtype=np.int64)
    same_k = np.abs(modes.k[:, None] - among.k) <= _SAME_K * np.abs(among.k)
    for i, j in np.argwhere(same_k & (modes.harmonic[:, None] == among.harmonic)):
        pairs = (modes.v[:, i], among.v[:, j]), (modes.w_bar[:, i], among.w_bar[:, j])
        if all(np.linalg.norm(a - b) <= _SAME_VECTOR * np.linalg.norm(b) for a, b in pairs):
            places[i] = j
    return places
