"""Modes over a parameter: the bands of a grating or a metasurface, and any other family of simulations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from qmem._arrays import Array
from qmem._design.following import Stop, Track, advance, start
from qmem._design.solid_following import SolidStop
from qmem._engine.engine import Engine
from qmem._engine.mode_search import ModeRequest, engine_for_modes, find_modes
from qmem._errors import ArgumentError, warn
from qmem._physics.bloch import Bloch
from qmem._progress import progress
from qmem._specs.lattice import Lattice, named_points
from qmem._specs.units import light_speed

Row = dict[int, tuple[complex, float, bool]]  # by band: k, Q, and whether Q is resolved

_BEYOND_BAND = 1.2  # a followed mode may leave the band by this factor with no warning
_FIRST_COUNTS = (4, 16, 64)  # of the modes among which those to follow are sought
_NAMED_WITHIN = 1e-9  # of π/a
_STRAIGHT = 1e-6  # radians: a path that turns by more has a corner
RESULT_NAMES = ("band", "k", "omega", "wavelength", "q", "q_resolved")


def follow(make: Callable[[Any], Stop], values: list[Any], targets: Array, parameter: xr.Variable) -> xr.Dataset:
    """Return the modes that start nearest to the `targets`, which are wavelengths, along the parameter and `band`.

    Round an axis each keeps the harmonic that it starts with, and the coordinate `m` gives its order.
    """

    def between(harmonic: int, value: float) -> Stop | None:
        whole = isinstance(values[0], int)
        try:
            return make(int(value) if whole and value.is_integer() else value).of_harmonic(harmonic)
        except (TypeError, ValueError, LookupError):  # a count or a key has no values in between
            return None

    rows: list[Row] = []
    stop, strayed = make(values[0]), []
    numbers = _nearest(stop, targets)
    harmonics = stop.harmonics[numbers]
    followed = {harmonic: _started(stop, numbers, harmonic) for harmonic in np.unique(harmonics).tolist()}
    with progress(len(values), "track") as bar:
        for value in values:
            if rows and rows[-1]:
                stop = make(value)
                for harmonic, (old, tracks) in followed.items():
                    new = stop.of_harmonic(harmonic)
                    tracks, lost = _step(tracks, old, new, partial(between, harmonic))
                    _warn_of_loss(lost, old, new, "the value")
                    followed[harmonic] = new, tracks
            rows.append({name: entry for own in followed.values() for name, entry in _row(*own).items()})
            low, high = stop.engine.setup.band
            wavelengths = [2 * np.pi / k.real for k, _, _ in rows[-1].values()]
            strayed += [(w, value, low, high) for w in wavelengths if not low / _BEYOND_BAND < w < high * _BEYOND_BAND]
            bar.update(1)
    if strayed:
        warn(
            "A mode has the wavelength {:.5g} at the value {:g}, far outside the band ({:g}, {:g}) that the mesh and "
            "the PML are made for. Let make_simulation's band follow it.".format(*strayed[0])
        )
    table = band_table(rows, len(targets), parameter, stop.engine.scene.unit)
    return table.assign_coords(m=("band", -harmonics)) if stop.engine.scene.is_revolved else table


def bands(engine: Engine, alpha: Array, q_min: float) -> xr.Dataset:
    """Return the leaky modes in the band with Q ≥ q_min, along `alpha` and `band`, and NaN elsewhere."""
    engine = engine_for_modes(engine, q_min)
    return _listed(lambda value: Stop(value, engine, Bloch(value)), alpha, np.zeros(len(alpha), bool), q_min)


def bands_along(engine: Engine, path: Array, q_min: float) -> xr.Dataset:
    """Return the same for a lattice in three dimensions, at the points αx + iαy. `alpha` is the distance along them."""
    lattice, engine, distance = engine.setup.problem.period, engine_for_modes(engine, q_min), _distances(path)
    assert isinstance(lattice, Lattice)

    def make(value: float) -> Stop:
        alpha = complex(np.interp(value, distance, path))
        return SolidStop(value, engine, Bloch(alpha.real, beta=0.0 - alpha.imag))

    moves = np.flatnonzero(steps := np.diff(path))
    turns = np.zeros(len(path), dtype=bool)
    turns[moves[1:] + 1] = np.abs(np.angle(steps[moves[1:]] / steps[moves[:-1]])) > _STRAIGHT
    return on_path(_listed(make, distance, turns, q_min), lattice, path, engine.scene.unit)


def on_path(table: xr.Dataset, lattice: Lattice, path: Array, unit: str) -> xr.Dataset:
    """Return bands with their `frequency`, and with the coordinates and the names of the points αx + iαy."""
    names, places = zip(*named_points(lattice).items(), strict=True)
    constant, units = abs(complex(*lattice.a)), {"units": f"rad/{unit}"}
    is_named = np.abs(path[:, None] - np.array(places)) < _NAMED_WITHIN * np.pi / constant
    frequency = (table.k.real * constant / (2 * np.pi)).assign_attrs(units="c/a", long_name="ωa/2πc")
    return table.assign(frequency=frequency).assign_coords(
        alpha_x=xr.Variable("alpha", path.real, units),
        alpha_y=xr.Variable("alpha", path.imag, units),
        distance=xr.Variable("alpha", _distances(path), units),
        label=xr.Variable("alpha", np.where(is_named.any(axis=1), np.array(names)[is_named.argmax(axis=1)], "")),
    )


def _distances(path: Array) -> Array:
    return np.r_[0, np.cumsum(np.abs(np.diff(path)))]


def _listed(make: Callable[[float], Stop], alpha: Array, turns: Array, q_min: float) -> xr.Dataset:
    """Return the bands. Where the step to a point `turns` off the last, a degenerate cluster may split in a new way."""
    rows: list[Row] = []
    tracks: dict[int, Track] = {}
    count, old = 0, make(0.0)
    scene, engine = old.engine.scene, old.engine
    with progress(len(alpha), "bands") as bar:
        for value, is_turn in zip(alpha.tolist(), turns, strict=True):
            if is_turn:
                tracks = {name: start(old, track.number) for name, track in tracks.items()}
            stop = make(value)
            stop.add(find_modes(engine, ModeRequest(stop.bloch, q_min, shallow=True)))
            k = stop.k
            listed = np.flatnonzero((k.real >= scene.k_min) & (k.real <= scene.k_max) & (np.abs(stop.q) >= q_min))
            tracks, lost = _step(tracks, old, stop, make)
            _warn_of_loss({name: track for name, track in lost.items() if name in rows[-1]}, old, stop, "alpha =")
            for number in np.setdiff1d(listed, [track.number for track in tracks.values()]):
                tracks[count], count = start(stop, int(number)), count + 1
            rows.append(_row(stop, {name: track for name, track in tracks.items() if track.number in listed}))
            tracks, old = {name: track for name, track in tracks.items() if track.number < len(k)}, stop
            bar.update(1)
    return band_table(rows, count, xr.Variable("alpha", alpha, {"units": f"rad/{scene.unit}"}), scene.unit)


def _nearest(stop: Stop, targets: Array) -> list[int]:
    """Return a different leaky mode for each wavelength."""
    shortest, longest = stop.engine.setup.band
    in_band = np.all((shortest <= targets.real) & (targets.real <= longest))
    # Among all the harmonics, sharp modes would crowd a broad one out of the few that are nearest in complex k.
    is_listed = bool(stop.engine.scene.is_revolved and stop.harmonic is None and in_band)
    if is_listed:
        stop.add(find_modes(stop.engine, ModeRequest(stop.bloch)))
    for count in _FIRST_COUNTS:
        if not is_listed or len(stop.k) < len(targets):
            for target in np.unique(targets):
                stop.search(2 * np.pi / target, count + int(np.sum(targets == target)) - 1)
        if len(stop.k) >= len(targets):
            ideal = 2 * np.pi / targets[:, None]
            distance = np.abs(np.where(ideal.imag == 0, stop.k.real, stop.k) - ideal)
            return _lowest_orders(stop, linear_sum_assignment(distance**2)[1].tolist())
    raise ArgumentError(
        f"Only {len(stop.k)} leaky modes lie near {np.real_if_close(targets).tolist()} at the first value, "
        f"{stop.value:g}. Take near from the table of make_simulation({stop.value:g}).modes().leaky."
    )


def _lowest_orders(stop: Stop, numbers: list[int]) -> list[int]:
    """Return the modes, each exchanged for a free degenerate one of lower abs(m), or of m > 0, if there is any."""
    rank, chosen = 2 * np.abs(stop.harmonics) + (stop.harmonics > 0), list(numbers)
    for place, number in enumerate(numbers):
        free = [other for other in stop.cluster(number).tolist() if other not in chosen]
        chosen[place] = min([number, *free], key=lambda other: rank[other])
    return chosen


def _started(stop: Stop, numbers: list[int], harmonic: int) -> tuple[Stop, dict[int, Track]]:
    """Return the stop of one harmonic, and the tracks of those among its modes, by their places in `numbers`."""
    own, members = stop.of_harmonic(harmonic), np.flatnonzero(stop.harmonics == harmonic).tolist()
    return own, {name: start(own, members.index(number)) for name, number in enumerate(numbers) if number in members}


def _step(
    tracks: dict[int, Track], old: Stop, new: Stop, make: Callable[[float], Stop | None]
) -> tuple[dict[int, Track], dict[int, Track]]:
    """Return the tracks that arrive, and those that do not."""
    arrived = advance(tracks, old, new, make)
    return arrived, {name: track for name, track in tracks.items() if name not in arrived}


def _warn_of_loss(lost: dict[int, Track], old: Stop, new: Stop, parameter: str) -> None:
    if lost:
        listed = ", ".join(f"{2 * np.pi / old.k[t.number].real:.5g} (band {name})" for name, t in sorted(lost.items()))
        warn(
            f"No leaky mode at {parameter} {new.value:g} clearly continues the one at {old.value:g} with the "
            f"wavelength {listed}, so it is NaN from there on. It may have sunk into the continuum, or met an "
            "exceptional point or a jump in the structure. If not, take smaller steps."
        )


def _row(stop: Stop, tracks: dict[int, Track]) -> Row:
    return {name: (stop.k[t.number], stop.q[t.number], stop.resolved[t.number]) for name, t in tracks.items()}


def band_table(rows: list[Row], count: int, parameter: xr.Variable, unit: str) -> xr.Dataset:
    shape, dims = (len(rows), count), (*parameter.dims, "band")
    k, q, resolved = np.full(shape, complex(np.nan, np.nan)), np.full(shape, np.nan), np.zeros(shape, bool)
    for index, row in enumerate(rows):
        for name, entry in row.items():
            k[index, name], q[index, name], resolved[index, name] = entry
    variables = {
        "k": (dims, k, {"units": f"rad/{unit}"}),
        "omega": (dims, k * light_speed(unit), {"units": "rad/s"}),
        "wavelength": (dims, 2 * np.pi / k.real, {"units": unit}),
        "q": (dims, q, {"units": "1", "long_name": "Q"}),
        "q_resolved": (dims, resolved, {"long_name": "whether the mesh and the PML resolve Q"}),
    }
    return xr.Dataset(variables, {dims[0]: parameter, "band": np.arange(count)})
