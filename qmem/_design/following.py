"""Recognising a mode by its field, one step of a parameter further on."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross
from qmem._modes.finder import degeneracy

if TYPE_CHECKING:
    from qmem._api.modes import Modes
    from qmem._api.simulation import Simulation

_ALIKE = 0.95  # the least cosine between the fields of one mode at the two ends of a step
_RELATED = 0.7  # the least between fields that are more of one mode than of any other
_MIXING = 0.02  # the share of another mode that marks a crossing as avoided
_HALVINGS = 6
_CANDIDATES = (2, 4)
_REACH = 0.15  # relative distance in k beyond which no more candidates are sought
_LOCAL = np.array([(1, 1), (4, 1), (1, 4)]) / 6


class Stop:
    """One value of the parameter, with the leaky modes found there so far. Their numbers never change."""

    def __init__(self, value: float, simulation: "Simulation", direction: dict[str, Any]) -> None:
        self.value, self.simulation, self.direction = value, simulation, direction
        self.k, self.q, self.resolved = np.zeros(0, complex), np.zeros(0), np.zeros(0, bool)
        self._sets: list[Modes] = []
        self._searched: list[tuple[complex, float]] = []

    def add(self, modes: "Modes") -> None:
        new = modes.leaky[[not len(self.cluster(k)) for k in modes.leaky.k]]
        self._sets.append(new)
        self.k, self.q = np.r_[self.k, new.k], np.r_[self.q, new.q]
        self.resolved = np.r_[self.resolved, ~new._spectrum.unresolved_q()]

    def search(self, k: complex, count: int) -> "Modes":
        modes = self.simulation.modes(n=count, near=2 * np.pi / k, **self.direction)
        self._searched.append((k, float(np.abs(modes.k - k).max(initial=0))))
        self.add(modes)
        return modes

    def look_round(self, k: complex) -> None:
        """Find the nearest modes, but spare the continuum's, which are many and slow to converge."""
        if any(abs(k - centre) <= radius / 2 for centre, radius in self._searched):
            return
        for count in _CANDIDATES:
            modes = self.search(k, count)
            if self._searched[-1][1] > _REACH * abs(k) or 0 < len(modes.leaky) < len(modes):
                return

    def cluster(self, k: complex) -> Array:
        return np.flatnonzero(np.abs(self.k - k) <= degeneracy(self.simulation.resolution) * abs(k))

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The centre and the half sizes of what holds the shapes and the layers."""
        engine = self._sets[0].simulation._engine
        scene, pos = engine.scene, np.concatenate([np.zeros(0), *(line.points for line in engine.region_map.outlines)])
        x = pos.real if scene.period is None else np.array([-0.5, 0.5]) * scene.period
        spans = [span if len(span) else np.zeros(1) for span in (x, np.r_[pos.imag, scene.levels])]
        half = np.array([np.ptp(span) / 2 for span in spans])
        return np.array([span.min() for span in spans]) + half, np.maximum(half, 0.1 * half.max() or scene.band[0])

    def probes(self) -> tuple[Array, Array]:
        """Return points in and round the structure, relative to its box, and the roots of their weights."""
        domain, (centre, half) = self._sets[0].simulation._engine.domain, self._box
        pos, da, db = (a.ravel() for a in domain.mesh.chart(np.flatnonzero(~domain.in_pml)[:, None], _LOCAL))
        places = (np.c_[pos.real, pos.imag] - centre) / half
        near = (np.abs(places) <= 1 + 0.3 * half.max() / half).all(axis=1)
        return places[near], np.sqrt(np.abs(cross(da, db)))[near]

    def fields(self, places: Array) -> Array:
        """Return (points, modes), without the Bloch phase. The points move and stretch with the structure."""
        x, y = (self._box[0] + self._box[1] * places).T
        engine = self._sets[0].simulation._engine
        elements, local, shift = engine.domain.locate(x + 1j * y, pml=True)
        values = engine.domain.values(elements, local) @ np.hstack([modes._spectrum.v for modes in self._sets])
        return values * np.exp(-1j * np.outer(x - shift, self._sets[0]._spectrum.bloch.alpha_at(engine.scene, self.k)))


class Track(NamedTuple):
    """A mode at a stop.

    Attributes:
        number: Which of the stop's modes it is.
        members, mix: Its field, as combinations of the modes of its cluster. There is more than one only while the
            mode has been degenerate from the start.
        slope: dk by the parameter over the last step.
    """

    number: int
    members: Array
    mix: Array
    slope: complex = 0j


def start(stop: Stop, number: int) -> Track:
    members = stop.cluster(stop.k[number])
    return Track(number, members, np.eye(len(members)))


def advance(
    tracks: dict[int, Track],
    old: Stop,
    new: Stop,
    make: Callable[[float], Stop | None],
    taken: frozenset[int] = frozenset(),
    halvings: int = _HALVINGS,
) -> dict[int, Track]:
    """Return the tracks at the new stop, short of those that are lost. None gets a mode that is `taken`.

    The step is halved for a mode that no field resembles clearly, and for one that passes another with which it mixes.
    """
    if not tracks:
        return {}
    found, hasty = _match(tracks, old, new, taken)
    if len(found) < len(tracks):
        for name in sorted(tracks.keys() - found.keys()):
            new.look_round(_expected(tracks[name], old, new))
        found, hasty = _match(tracks, old, new, taken)
    again = {name: track for name, track in tracks.items() if name in hasty or name not in found}
    if not again or not halvings or (middle := make((old.value + new.value) / 2)) is None:
        return found
    found = {name: track for name, track in found.items() if name not in again}
    for track in again.values():
        middle.look_round(_expected(track, old, middle))
    halfway = advance(again, old, middle, make, halvings=halvings - 1)
    return found | advance(halfway, middle, new, make, taken | {t.number for t in found.values()}, halvings - 1)


def _expected(track: Track, old: Stop, new: Stop) -> complex:
    k, change = complex(old.k[track.number]), track.slope * (new.value - old.value)
    return k + change if abs(change) < 0.5 * k.real else k


def _match(tracks: dict[int, Track], old: Stop, new: Stop, taken: frozenset[int]) -> tuple[dict[int, Track], set[int]]:
    """Return the tracks that have one clear successor, and which of them may have cut an avoided crossing short."""
    if not len(new.k):
        return {}, set()
    places, weights = old.probes()
    before, after = (weights[:, None] * stop.fields(places) for stop in (old, new))
    groups = [new.cluster(k) for k in new.k]
    spans = [_orthonormal(after[:, group]) for group in groups]
    states = [_orthonormal(before[:, track.members] @ track.mix) for track in tracks.values()]
    scores = np.zeros((len(tracks), len(new.k)))
    for score, track, state in zip(scores, tracks.values(), states, strict=True):
        cosines = np.array([np.linalg.norm(span.conj().T @ state, 2) for span in spans]).clip(0, 1)
        alike = cosines >= _ALIKE
        if state.shape[1] == 1:
            best = groups[cosines.argmax()]
            clear = 1 - cosines.max() <= 0.25 * (1 - np.delete(cosines, best).max(initial=0))
            alike &= np.isin(np.arange(len(alike)), best) & clear
        distance = np.abs(new.k / _expected(track, old, new) - 1)
        score[alike] = 1 + 1 / (1 + distance[alike])
    scores[:, list(taken)] = 0
    before, unit_after = (u / np.linalg.norm(u, axis=0).clip(1e-300) for u in (before, after))
    likeness = np.abs(before.conj().T @ unit_after)
    heirs, has_heir = likeness.argmax(axis=1), likeness.max(axis=1) > _RELATED
    found, hasty = {}, set()
    for row, number in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
        if not scores[row, number]:
            continue
        (name, track), group, span = list(tracks.items())[row], groups[number], spans[number]
        directions, cosines, _ = np.linalg.svd(span.conj().T @ states[row], full_matrices=False)
        kept = span @ directions[:, cosines > _RELATED]
        k, step = old.k[track.number], new.value - old.value
        slope = complex((new.k[number] - k) / step) if step else track.slope
        found[name] = Track(int(number), group, np.linalg.lstsq(after[:, group], kept)[0], slope)
        passed = ((k - old.k) * (new.k[number] - new.k[heirs]).conj()).real < 0
        passed[track.members] = False
        for rival in np.flatnonzero(passed & has_heir & ~np.isin(heirs, group)):
            onto_rival = np.linalg.lstsq(np.c_[unit_after[:, heirs[rival]], span], states[row])[0][0]
            from_rival = np.linalg.lstsq(np.c_[unit_after[:, heirs[rival]], span], before[:, rival])[0][1:]
            if min(np.linalg.norm(onto_rival), np.linalg.norm(from_rival)) > _MIXING:
                hasty.add(name)
    return found, hasty


def _orthonormal(columns: Array) -> Array:
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes >= 1e-6 * sizes[0]]
