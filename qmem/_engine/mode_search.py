"""A request for modes, from the fit of any tables to the warnings of what the list lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import shapely

from qmem._backends.threads import one_blas_thread
from qmem._core.modes.finder import nearest_of_all, sector_slope
from qmem._core.modes.regions import holds
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.classes import on_whole
from qmem._engine.convergence import converge
from qmem._engine.engine import Engine, Setup
from qmem._engine.fit_error import report_fit, warn_of_fit
from qmem._engine.fitting import fitted, tables_behind
from qmem._engine.mode_set import ModeSet
from qmem._errors import warn
from qmem._formulations.scalar.accumulation import gaps, hyperbolic_gaps
from qmem._formulations.scalar.completeness import SLIVER, warn_of_gaps, warn_of_pml, warn_of_spurious
from qmem._formulations.scalar.landmarks import outside_probes
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass, symmetry_classes

_BYTES_PER_ENTRY = 150.0  # of the modes that are asked for by count, with the eigensolver's workspace
_MESHED_BELOW, _MESHED_ABOVE = 1.5, 1.25  # factors on k beyond the band, within which the mesh and the PML still serve
_LEAST_SLOPE, _DEEPER = 1e-3, 1.2  # gaps among the nearest modes are sought down to this factor below the lowest one


@dataclass(frozen=True)
class ModeRequest:
    """All modes in the band down to `q_min` or, with a `count`, so many nearest to the band or to the k `near`.

    `parity` keeps those with these signs under the mirrors that it names.
    """

    bloch: Bloch
    q_min: float = 1.0
    count: int | None = None
    near: complex | None = None
    tol: float | None = None
    parity: Mapping[str, int] = field(default_factory=dict)


@one_blas_thread()
def find_modes(engine: Engine, request: ModeRequest) -> ModeSet:
    """Return the modes, which belong to a relative of the engine if tables were fitted or the mesh was refined."""

    def search(setup: Setup) -> ModeSet:
        own = engine.relative(setup)
        classes = symmetry_classes(own.scene, request.bloch, request.parity)
        if request.count is None:
            spectrum = _in_band(own, classes, request.bloch, request.q_min)
        else:
            spectrum = _nearest(own, classes, request.bloch, request.count, request.near)
        tables = tables_behind(setup.problem, engine.setup.problem)
        modes = ModeSet(own, spectrum, spectrum, engine.setup, tables, request.parity)
        report_fit(modes)
        return modes

    def counted(modes: ModeSet) -> ModeSet:
        return modes.foremost if request.count is None else modes.leaky

    setup = engine_for_modes(engine, request.q_min, quiet=True).setup
    return search(setup) if request.tol is None else converge(search, setup, counted, request.tol)


def with_other_classes(modes: ModeSet) -> Spectrum:
    """Return what the modes' search found, and any degenerate partners in the symmetry classes that it left out."""
    engine, bloch = modes.engine, modes.spectrum.wavevector
    searched = symmetry_classes(engine.scene, bloch, modes.parity)
    others = [each for each in symmetry_classes(engine.scene, bloch) if each not in searched]
    k = modes.spectrum.k[modes.is_leaky & (modes.spectrum.k != 0)]
    if not others or not len(k):
        return modes.found
    partners = [engine.model_of(each).finder(bloch).beside(k) for each in others]
    return Spectrum.merged([modes.found, on_whole(engine, others, partners)])


def engine_for_modes(engine: Engine, q_min: float, quiet: bool = False) -> Engine:
    """Return the engine, or its relative with fitted tables or with a PML that uncovers a lower Q."""
    setup = engine.setup
    problem, tables = fitted(setup.problem, setup.band)
    if tables and not quiet:
        warn_of_fit(tables, setup.band, problem.unit)
    steeper = q_min < setup.q_min and problem.pml.stretch is None
    return engine.relative(setup._replace(problem=problem, q_min=q_min if steeper else setup.q_min))


def _in_band(engine: Engine, classes: list[SymmetryClass], bloch: Bloch, q_min: float) -> Spectrum:
    domain, scene, slope = engine.domain, engine.scene, sector_slope(q_min)
    hyperbolic = hyperbolic_gaps(domain, slope)
    listings = []
    for symmetry in classes:
        part = engine.formulation_of(symmetry)
        probes = outside_probes(part.domain, part.constraints) if hyperbolic else None
        listings.append(engine.model_of(symmetry).finder(bloch).in_sector(q_min, probes))
    modes, sector = on_whole(engine, classes, [listing.modes for listing in listings]), listings[0].sought
    missed = shapely.union_all([listing.missed for listing in listings])
    known_gaps = gaps(domain, bloch, engine.metal_corners, slope)
    warn_of_gaps(scene, known_gaps + hyperbolic if missed.area > SLIVER else known_gaps, missed)
    inside = modes.take(holds(sector, modes.k / scene.k_max))
    warn_of_pml(domain, inside, q_min)
    warn_of_spurious(scene, inside)
    return modes


def _nearest(engine: Engine, classes: list[SymmetryClass], bloch: Bloch, count: int, near: complex | None) -> Spectrum:
    scene, size = engine.scene, engine.formulation_of(classes[0]).constraints.size
    engine.budget.require(
        _BYTES_PER_ENTRY * size * min(count, size), f"{count} modes of {size} unknowns", "Ask for fewer."
    )
    finders = [engine.model_of(symmetry).finder(bloch) for symmetry in classes]
    listings, linear = nearest_of_all(finders, count, near), finders[0].problem.linear
    modes = on_whole(engine, classes, [listing.modes for listing in listings])
    missed = shapely.union_all([listing.missed for listing in listings])
    if near is not None and not scene.k_min / _MESHED_BELOW < near.real < _MESHED_ABOVE * scene.k_max:
        warn(
            f"near lies well outside the band {scene.band} that the mesh and the PML are made for. "
            "Give the Simulation a band that holds it, or check modes.error()."
        )
    if len(modes) < count:
        why = f"the mesh has only {len(modes)} unknowns" if linear else "no more lie within reach"
        warn(f"{count} modes were asked for, but {why}. All {len(modes)} are returned.")
    if not linear and len(modes):
        slope = _DEEPER * np.max(-modes.k.imag / modes.k.real, initial=_LEAST_SLOPE)
        known_gaps = gaps(engine.domain, bloch, engine.metal_corners, slope)
        if missed.area > SLIVER:
            known_gaps += hyperbolic_gaps(engine.domain, slope)
        warn_of_gaps(scene, known_gaps, missed, span=(modes.k.real.min(), modes.k.real.max()))
    return modes
