"""A request for modes, from the fit of any tables to the warnings of what the list lacks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import shapely

from qmem._backends.threads import one_blas_thread
from qmem._core.modes.finder import Listing, nearest_of_all, sector_slope
from qmem._core.modes.regions import Region, holds
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.classes import Sector, on_whole, sectors
from qmem._engine.convergence import converge
from qmem._engine.engine import Engine, Setup
from qmem._engine.fit_error import report_fit, warn_of_fit
from qmem._engine.fitting import fitted, tables_behind
from qmem._engine.mode_set import ModeSet
from qmem._errors import warn
from qmem._formulations.plane.completeness import SLIVER, warn_of_gaps, warn_of_pml, warn_of_spurious
from qmem._formulations.plane.landmarks import outside_probes
from qmem._formulations.vector.harmonics import MOST_HARMONICS, has_plasmons, highest_optical_harmonic
from qmem._physics.bloch import Bloch
from qmem._progress import progress

_BYTES_PER_ENTRY = 150.0  # of the modes that are asked for by count, with the eigensolver's workspace
_LONG_SEARCH = 500_000  # harmonics times unknowns, from which a search of them all takes minutes
_MESHED_BELOW, _MESHED_ABOVE = 1.5, 1.25  # factors on k beyond the band, within which the mesh and the PML still serve
_LOWEST_PLASMON, _PLASMON_Q = 0.3, 2.0  # plasmons below the band are sought from this share of its k, and from this Q
_LEAST_SLOPE, _DEEPER = 1e-3, 1.2  # gaps among the nearest modes are sought down to this factor below the lowest one


@dataclass(frozen=True)
class ModeRequest:
    """All modes in the band down to `q_min` or, with a `count`, so many nearest to the band or to the k `near`.

    `parity` keeps those with these signs under the mirrors that it names, and `harmonic` one of those round an axis.
    `shallow` spares the modes far below `q_min` that an expansion would want.
    """

    bloch: Bloch
    q_min: float = 1.0
    count: int | None = None
    near: complex | None = None
    tol: float | None = None
    parity: Mapping[str, int] = field(default_factory=dict)
    harmonic: int | None = None
    shallow: bool = False


@one_blas_thread()
def find_modes(engine: Engine, request: ModeRequest) -> ModeSet:
    """Return the modes, which belong to a relative of the engine if tables were fitted or the mesh was refined."""

    def search(setup: Setup) -> ModeSet:
        own = engine.relative(setup)
        spectrum = _in_band(own, request) if request.count is None else _nearest(own, request, request.count)
        tables = tables_behind(setup.problem, engine.setup.problem)
        modes = ModeSet(own, spectrum, spectrum, engine.setup, tables, request.parity)
        report_fit(modes)
        own.check_modes(modes.foremost.spectrum)
        return modes

    def counted(modes: ModeSet) -> ModeSet:
        return modes.foremost if request.count is None else modes.leaky

    setup = engine_for_modes(engine, request.q_min, quiet=True).setup
    return search(setup) if request.tol is None else converge(search, setup, counted, request.tol)


def with_other_classes(modes: ModeSet, kept: tuple[str, ...] = ()) -> Spectrum:
    """Return what the modes' search found, and any degenerate partners in the symmetry classes that it left out.

    Partners are not sought across the `kept` mirrors.
    """
    signs = {name: sign for name, sign in modes.parity.items() if name in kept}
    engine, bloch = modes.engine, modes.spectrum.wavevector
    found, own = [], modes.spectrum.take(modes.is_leaky & (modes.spectrum.k != 0))
    for harmonic in np.unique(own.harmonic).tolist():
        searched, k = sectors(engine, bloch, harmonic, modes.parity), own.k[own.harmonic == harmonic]
        others = [sector for sector in sectors(engine, bloch, harmonic, signs) if sector not in searched]
        found += [(sector, sector.finder(engine).beside(k)) for sector in others]
    return Spectrum.merged([modes.found, on_whole(engine, bloch, found)]) if found else modes.found


def engine_for_modes(engine: Engine, q_min: float, quiet: bool = False) -> Engine:
    """Return the engine, or its relative with fitted tables or with a PML that uncovers a lower Q."""
    setup = engine.setup
    problem, tables = fitted(setup.problem, setup.band)
    if tables and not quiet:
        warn_of_fit(tables, setup.band, problem.unit)
    steeper = q_min < setup.q_min and problem.pml.stretch is None
    return engine.relative(setup._replace(problem=problem, q_min=q_min if steeper else setup.q_min))


def _in_band(engine: Engine, request: ModeRequest) -> Spectrum:
    scene, slope = engine.scene, sector_slope(request.q_min)
    hyperbolic = engine.hyperbolic_gaps(slope)

    def search(sector: Sector, _: list[Listing]) -> Listing:
        if not hyperbolic:
            return sector.finder(engine).in_sector(request.q_min, shallow=request.shallow)
        part = engine.formulation.of_class(sector.symmetry)
        probes = outside_probes(part.domain, part.assembly.gram, part.constraints)
        return sector.finder(engine).in_sector(request.q_min, probes, request.shallow)

    found, listings = _by_sector(engine, request, search)
    modes, missed = _together(engine, request, found, listings)
    known_gaps = engine.known_gaps(request.bloch, slope)
    warn_of_gaps(scene, known_gaps + hyperbolic if missed.area > SLIVER else known_gaps, missed)
    inside = modes.take(holds(listings[0].sought, modes.k / scene.k_max))
    warn_of_pml(scene, engine.pml_lengths, inside, request.q_min)
    warn_of_spurious(scene, inside)
    return modes


def _nearest(engine: Engine, request: ModeRequest, count: int) -> Spectrum:
    scene, size, near = engine.scene, engine.unknowns_at(request.bloch), request.near
    engine.budget.require(
        _BYTES_PER_ENTRY * size * min(count, size), f"{count} modes of {size} unknowns", "Ask for fewer."
    )

    def search(sector: Sector, earlier: list[Listing]) -> Listing:
        return sector.finder(engine).nearest(count, near, [listing.modes.k for listing in earlier])

    found, listings = _by_sector(engine, request, search)
    finder = found[-1].finder(engine)
    modes, missed = _together(engine, request, found, nearest_of_all(finder, listings, count, near))
    if near is not None and not scene.k_min / _MESHED_BELOW < near.real < _MESHED_ABOVE * scene.k_max:
        warn(
            f"near lies well outside the band {scene.band} that the mesh and the PML are made for. "
            "Give the Simulation a band that holds it, or check modes.error()."
        )
    if len(modes) < count:
        is_all = finder.problem.linear and not scene.is_vector
        why = f"the mesh has only {len(modes)} unknowns" if is_all else "no more lie within reach"
        warn(f"{count} modes were asked for, but {why}. All {len(modes)} are returned.")
    if not finder.problem.linear and len(modes):
        slope = _DEEPER * np.max(-modes.k.imag / modes.k.real, initial=_LEAST_SLOPE)
        known_gaps = engine.known_gaps(request.bloch, slope)
        if missed.area > SLIVER:
            known_gaps += engine.hyperbolic_gaps(slope)
        warn_of_gaps(scene, known_gaps, missed, span=(modes.k.real.min(), modes.k.real.max()))
    return modes


def _by_sector(
    engine: Engine, request: ModeRequest, search: Callable[[Sector, list[Listing]], Listing]
) -> tuple[list[Sector], list[Listing]]:
    """Search each symmetry class and, round an axis, each harmonic until no higher one can hold a mode."""
    found: list[Sector] = []
    listings: list[Listing] = []
    is_open = engine.scene.is_revolved and request.harmonic is None
    if is_open:
        _warn_of_many_harmonics(engine, request)
    searches = None if is_open else len(sectors(engine, request.bloch, request.harmonic or 0, request.parity))
    with progress(searches, "searches for modes") as bar:
        for harmonic in range(MOST_HARMONICS) if is_open else [request.harmonic or 0]:
            own, first = sectors(engine, request.bloch, harmonic, request.parity), len(listings)
            for sector in own:
                listing = search(sector, listings)
                bar.update(1)
                for sign in (1, -1) if is_open and harmonic else (1,):
                    found.append(sector._replace(harmonic=sign * harmonic))
                    listings.append(listing)
            if not is_open or _is_last(engine, request, own, listings[first:]):
                return found, listings
    warn(f"The modes were sought only up to abs(m) = {MOST_HARMONICS - 1}, and more may lie beyond. Ask for them by m.")
    return found, listings


def _optical_harmonics(engine: Engine, request: ModeRequest) -> int:
    return highest_optical_harmonic(engine.domain, max(engine.scene.k_max, abs(request.near or 0)))


def _warn_of_many_harmonics(engine: Engine, request: ModeRequest) -> None:
    highest = _optical_harmonics(engine, request)
    unknowns = engine.unknowns * len(sectors(engine, request.bloch, 1, request.parity))
    if (highest + 1) * unknowns > _LONG_SEARCH:
        warn(
            f"Each order from m = 0 to about {highest} is a search of its own, on {unknowns:,} unknowns, so this may "
            "take many minutes. Pass m= for one order. A whispering-gallery mode at the radius r has m ≲ 2πnr/λ."
        )


def _is_last(engine: Engine, request: ModeRequest, own: list[Sector], listings: list[Listing]) -> bool:
    """Return whether a harmonic and all above it hold no resonance. A plasmon's frequency rises with its harmonic."""
    if own[0].harmonic < max(_optical_harmonics(engine, request), 1):
        return False
    if any((listing.modes.kind == "leaky").any() for listing in listings):
        return False
    below = (sector.finder(engine).below_band(_LOWEST_PLASMON, _PLASMON_Q) for sector in own)
    return not (has_plasmons(engine.domain) and any((modes.kind == "leaky").any() for modes in below))


def _together(
    engine: Engine, request: ModeRequest, found: list[Sector], listings: list[Listing]
) -> tuple[Spectrum, Region]:
    """Return the modes of all the sectors, and what any of their searches gave up."""
    by_sector = [(sector, listing.modes) for sector, listing in zip(found, listings, strict=True)]
    return on_whole(engine, request.bloch, by_sector), shapely.union_all([listing.missed for listing in listings])
