"""The HDF5 format of modes. docs/files.md defines it."""

import os
from importlib.metadata import version
from typing import BinaryIO

import numpy as np

from qmem._backends.backend import Backend
from qmem._backends.registry import PROTOCOLS
from qmem._backends.toolkit import Toolkit
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import SAME_MODE
from qmem._engine.engine import Engine, Setup
from qmem._engine.mode_set import ModeSet
from qmem._errors import ArgumentError
from qmem._files import hdf5
from qmem._files.disk import FormatError, check_format
from qmem._files.mesh_groups import read_meshed, write_meshed
from qmem._files.mode_groups import read_spectra, write_spectra
from qmem._files.profile_group import check_profiles, write_profiles
from qmem._files.spec_data import differences, from_data, profile_places, to_data
from qmem._files.table_group import fitted_as_saved, read_tables, write_tables
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution

FORMAT, VERSION = "qmem.modes", 2


def save_modes(modes: ModeSet, path: str | os.PathLike[str]) -> None:
    engine, bloch = modes.engine, modes.spectrum.wavevector
    setup = engine.setup
    with hdf5.saving(path) as archive:
        sets = {"chosen": modes.spectrum, "neighbours": _neighbours(modes)}
        archive.put_label("format", FORMAT)
        archive.put_label("version", VERSION)
        archive.put_label("written_by", f"qmem-photonics {version('qmem-photonics')}")
        for part in PROTOCOLS:
            archive.put_label(part, engine.toolkit.name(part))
        archive.put_json("setup/problem", to_data(setup.problem))
        archive.put_json("setup/resolution", to_data(setup.resolution))
        archive.put("setup/band", setup.band)
        if setup.window is not None:
            archive.put("setup/window", setup.window)
        direction = {"alpha": bloch.alpha.real} if bloch.angle is None else {"angle": bloch.angle}
        if engine.scene.lattice:
            direction["alpha_y"] = bloch.alpha.imag
        if mirrors := setup.problem.mirrors:
            archive.put("setup/parity", [modes.parity.get(name, 0) for name in mirrors])
        for name, value in {"q_min": setup.q_min, "max_memory": setup.max_memory, **direction}.items():
            if value is not None:
                archive.put(f"setup/{name}", [float(value)])
        write_tables(archive, modes.tables)
        write_meshed(archive, engine.meshed)
        write_profiles(archive, engine.domain)
        write_spectra(archive, engine.domain, sets)


def read_modes(file: BinaryIO, problem: Problem | None, backend: str | Backend | None) -> ModeSet:
    with hdf5.opened(file) as archive:
        if archive.label("format") is None and archive.label("_NCProperties") is not None:
            raise FormatError("it is a NetCDF file. Open saved results with xarray.open_dataset.")
        check_format(archive.label("format"), archive.label("version"), FORMAT, VERSION)
        setup = _setup(archive, problem)
        scene = Scene(setup.problem, setup.band)
        check_profiles(archive, scene)
        engine = Engine(setup, Toolkit(backend), read_meshed(archive, scene))
        sets, parity = read_spectra(archive, engine.domain, _bloch(archive, scene)), _parity(archive, scene)
        return ModeSet(engine, sets["chosen"], sets["neighbours"], tables=read_tables(archive), parity=parity)


def _bloch(archive: hdf5.Archive, scene: Scene) -> Bloch:
    if scene.lattice:
        return Bloch(complex(_real(archive, "alpha"), _real(archive, "alpha_y")))
    return Bloch(angle=_real(archive, "angle")) if "setup/angle" in archive else Bloch(_real(archive, "alpha"))


def _parity(archive: hdf5.Archive, scene: Scene) -> dict[str, int]:
    mirrors = scene.problem.mirrors
    signs = archive.indices("setup/parity", 2, len(mirrors), lowest=-1).tolist() if mirrors else []
    return {name: sign for name, sign in zip(mirrors, signs, strict=True) if sign}


def _neighbours(modes: ModeSet) -> Spectrum:
    """Return the modes and any that their search found beside them, which a degenerate one's sensitivity needs."""
    found, k = modes.found, modes.spectrum.k
    return found.take(np.flatnonzero((np.abs(found.k[:, None] - k) <= SAME_MODE * np.abs(k)).any(axis=1)))


def _setup(archive: hdf5.Archive, given: Problem | None) -> Setup:
    band = tuple(archive.get("setup/band", "f", 2).tolist())
    if not 0 < band[0] <= band[1]:
        raise hdf5.damage("setup/band", f"is {band}")
    window = archive.get("setup/window", "f", 2, 2).tolist() if "setup/window" in archive else None
    return Setup(
        problem=_problem(archive, given, band),
        band=band,
        resolution=from_data(Resolution, archive.json("setup/resolution")),
        window=None if window is None else (tuple(window[0]), tuple(window[1])),
        max_memory=_real(archive, "max_memory") if "setup/max_memory" in archive else None,
        q_min=_real(archive, "q_min"),
    )


def _problem(archive: hdf5.Archive, given: Problem | None, band: tuple[float, float]) -> Problem:
    saved = archive.json("setup/problem")
    if isinstance(saved, dict):
        saved.setdefault("mirrors", [])  # which version 1 lacks
    if given is None:
        for place in profile_places(saved):
            raise ArgumentError(
                f"These modes are of a problem in which {place} is a Profile, and no file can hold its function. "
                "Supply it again with qmem.load(path, problem=problem)."
            )
        return from_data(Problem, saved)
    problem = fitted_as_saved(archive, given, band)
    for difference in differences(saved, to_data(problem)):
        raise ArgumentError(
            f"These modes belong to another problem: {difference}. Pass the problem that they were found for."
        )
    return problem


def _real(archive: hdf5.Archive, name: str) -> float:
    return float(archive.get(f"setup/{name}", "f", 1)[0])
