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
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._files import hdf5
from qmem._files.disk import FormatError, check_format
from qmem._files.mesh_groups import read_meshed, write_meshed
from qmem._files.mode_groups import read_spectra, write_spectra
from qmem._files.problem_file import kind_of_problem, problem_of
from qmem._files.profile_group import check_profiles, write_profiles, write_solid_profiles
from qmem._files.solid_groups import read_part, write_part
from qmem._files.spec_data import differences, from_data, profile_places, to_data
from qmem._files.table_group import fitted_as_saved, read_tables, write_tables
from qmem._geometry.plane.layout.pml import DAMPING
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import symmetry_classes
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution
from qmem._specs.section import is_revolved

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
        if mirrors := engine.scene.mirrors:
            archive.put("setup/parity", [modes.parity.get(name, 0) for name in mirrors])
        numbers = {"q_min": setup.q_min, "damping": setup.damping, "max_memory": setup.max_memory}
        for name, value in (numbers | _direction(engine.scene, bloch)).items():
            if value is not None:
                archive.put(f"setup/{name}", [float(value)])
        write_tables(archive, modes.tables)
        if isinstance(engine, SolidEngine):
            domain = engine.domain_at(bloch)
            write_part(archive, domain.hull, domain.with_conductors)
            write_solid_profiles(archive, domain)
        else:
            write_meshed(archive, engine.meshed)
            write_profiles(archive, engine.domain)
        write_spectra(archive, engine, sets)


def read_modes(file: BinaryIO, problem: Problem | Problem3D | None, backend: str | Backend | None) -> ModeSet:
    with hdf5.opened(file) as archive:
        if archive.label("format") is None and archive.label("_NCProperties") is not None:
            raise FormatError("it is a NetCDF file. Open saved results with xarray.open_dataset.")
        check_format(archive.label("format"), archive.label("version"), FORMAT, VERSION)
        engine = _engine(archive, _setup(archive, problem), Toolkit(backend))
        check_profiles(archive, engine.scene)
        _check_order(engine)
        sets, parity = read_spectra(archive, engine, _bloch(archive, engine.scene)), _parity(archive, engine.scene)
        return ModeSet(engine, sets["chosen"], sets["neighbours"], tables=read_tables(archive), parity=parity)


def _engine(archive: hdf5.Archive, setup: Setup, toolkit: Toolkit) -> Engine:
    if not _on_tetrahedra(archive, setup.problem):
        return Engine(setup, toolkit, read_meshed(archive, Scene(setup.problem, setup.band)))
    engine = SolidEngine(setup, toolkit)
    mirrors = symmetry_classes(engine.scene, _bloch(archive, engine.scene))[0].mirrors
    engine.built[mirrors] = read_part(archive, engine.drawing, mirrors)
    return engine


def _on_tetrahedra(archive: hdf5.Archive, problem: Problem | Problem3D) -> bool:
    return isinstance(problem, Problem3D) and ("hull" in archive or not is_revolved(problem))


def _check_order(engine: Engine) -> None:
    """Refuse an assembler whose elements cannot hold the saved fields."""
    toolkit, order = engine.toolkit, engine.setup.resolution.order
    if isinstance(engine, SolidEngine):
        elements, highest = "tetrahedra", toolkit.max_solid_order
    elif engine.scene.is_vector:
        elements, highest = "edge elements", toolkit.max_edge_order
    else:
        elements, highest = "elements", toolkit.max_order
    if order > highest:
        raise ArgumentError(
            f"These modes are of order {order}, and the assembler {toolkit.name('assembler')!r} has "
            f"{elements} up to order {highest}. Load them with a backend that has their order, or "
            f"find them again with resolution=Resolution(order={highest})."
        )


def _direction(scene: Scene, bloch: Bloch) -> dict[str, float]:
    """Return what was fixed in the search, by the names that it has in `setup`."""
    if isinstance(scene, SolidScene):  # whose β and azimuth are along −y
        fixed = {"alpha": bloch.alpha.real, "alpha_y": -bloch.beta}
        return fixed if bloch.angle is None else {"angle": bloch.angle, "azimuth": -bloch.azimuth}
    if bloch.angle is not None:
        return {"angle": bloch.angle} | ({"azimuth": bloch.azimuth} if _is_conical(scene) else {})
    fixed = {"alpha": bloch.alpha.real} | ({"alpha_y": bloch.alpha.imag} if scene.lattice else {})
    return fixed | ({"beta": bloch.beta} if _is_conical(scene) else {})


def _bloch(archive: hdf5.Archive, scene: Scene) -> Bloch:
    if isinstance(scene, SolidScene):
        if "setup/angle" in archive:
            return Bloch(angle=_real(archive, "angle"), azimuth=-_real(archive, "azimuth"))
        return Bloch(_real(archive, "alpha"), beta=-_real(archive, "alpha_y"))
    if "setup/angle" in archive and not scene.lattice:
        return Bloch(angle=_real(archive, "angle"), azimuth=_real(archive, "azimuth") if _is_conical(scene) else 0.0)
    alpha = complex(_real(archive, "alpha"), _real(archive, "alpha_y")) if scene.lattice else _real(archive, "alpha")
    return Bloch(alpha, beta=_real(archive, "beta") if _is_conical(scene) else 0.0)


def _is_conical(scene: Scene) -> bool:
    return scene.is_vector and not scene.is_revolved


def _parity(archive: hdf5.Archive, scene: Scene) -> dict[str, int]:
    mirrors = scene.mirrors
    signs = archive.indices("setup/parity", 2, len(mirrors), lowest=-1).tolist() if mirrors else []
    return {name: sign for name, sign in zip(mirrors, signs, strict=True) if sign}


def _neighbours(modes: ModeSet) -> Spectrum:
    """Return the modes and any that their search found beside them, which a degenerate one's sensitivity needs."""
    found, k = modes.found, modes.spectrum.k
    return found.take(np.flatnonzero((np.abs(found.k[:, None] - k) <= SAME_MODE * np.abs(k)).any(axis=1)))


def _setup(archive: hdf5.Archive, given: Problem | Problem3D | None) -> Setup:
    band = tuple(archive.get("setup/band", "f", 2).tolist())
    if not 0 < band[0] <= band[1]:
        raise hdf5.damage("setup/band", f"is {band}")
    problem = _problem(archive, given, band)
    spans = 3 if _on_tetrahedra(archive, problem) else 2
    window = archive.get("setup/window", "f", spans, 2).tolist() if "setup/window" in archive else None
    return Setup(
        problem=problem,
        band=band,
        resolution=from_data(Resolution, archive.json("setup/resolution")),
        window=None if window is None else tuple(map(tuple, window)),
        max_memory=_real(archive, "max_memory") if "setup/max_memory" in archive else None,
        q_min=_real(archive, "q_min"),
        damping=_real(archive, "damping") if "setup/damping" in archive else DAMPING,
    )


def _problem(
    archive: hdf5.Archive, given: Problem | Problem3D | None, band: tuple[float, float]
) -> Problem | Problem3D:
    saved = archive.json("setup/problem")
    if isinstance(saved, dict):
        saved.setdefault("mirrors", [])  # which version 1 lacks
    if given is None:
        for place in profile_places(saved):
            raise ArgumentError(
                f"These modes are of a problem in which {place} is a Profile, and no file can hold its function. "
                "Supply it again with qmem.load(path, problem=problem)."
            )
        return problem_of(saved)
    if not isinstance(given, kind := kind_of_problem(saved)):
        raise ArgumentError(
            f"These modes belong to a {kind.__name__}, not to a {type(given).__name__}. "
            "Pass the problem that they were found for."
        )
    problem = fitted_as_saved(archive, given, band)
    for difference in differences(saved, to_data(problem)):
        raise ArgumentError(
            f"These modes belong to another problem: {difference}. Pass the problem that they were found for."
        )
    return problem


def _real(archive: hdf5.Archive, name: str) -> float:
    return float(archive.get(f"setup/{name}", "f", 1)[0])
