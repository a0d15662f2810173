"""Recognising a mode by its field, one step of a parameter further on.

A mode keeps its parity in each mirror that holds throughout a step, so only its own class is searched.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qmem._arrays import TINY, Array
from qmem._core.thresholds import LEAST_SPLIT, degeneracy
from qmem._engine.engine import Engine
from qmem._engine.mode_search import ModeRequest, find_modes
from qmem._engine.mode_set import ModeSet
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._geometry.plane.curves import cross
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import lasting_mirrors
from qmem._specs.resolution import nominal_error

Signs = dict[str, int]  # of a mode's parity, by the name of each mirror

_ALIKE = 0.95  # the least cosine between the fields of one mode at the two ends of a step
_RELATED = 0.7  # the least between fields that are more of one mode than of any other
_MIXING = 0.02  # the share of another mode that marks a crossing as avoided
_SPLIT_PER_ERROR = 30  # how far the mesh and the PML may split a degenerate pair, in its own estimated errors
_HALVINGS = 6
_CANDIDATES = (2, 4)
_REACH = 0.15  # relative distance in k beyond which no more candidates are sought
_CLEAR = 0.25  # the best match may miss 1 by this share of what the runner-up does
_LONGEST_GUESS = 0.5  # of k: a slope that predicts a larger step is not trusted
_INDEPENDENT = 1e-6  # the least singular value of fields that span a direction, relative to the largest
_THINNEST_BOX, BOX_MARGIN = 0.1, 0.3  # of the structure's larger half size
_LOCAL = np.array([(1, 1), (4, 1), (1, 4)]) / 6  # where fields are compared in each element


class Stop:
    """One value of the parameter, with the leaky modes found there so far. Their numbers never change.

    Round an axis it searches one `harmonic` or, for None, all of them. Modes are followed within one.

    Attributes:
        signs: Each mode's parities, in the mirrors that hold here.
    """

    def __init__(self, value: float, engine: Engine, bloch: Bloch, harmonic: int | None = None) -> None:
        self.value, self.engine, self.bloch, self.harmonic = value, engine, bloch, harmonic
        self.harmonics = np.zeros(0, int)
        self.k, self.q, self.resolved = np.zeros(0, complex), np.zeros(0), np.zeros(0, bool)
        self.signs: list[Signs] = []
        self._errors = np.zeros(0)
        self._sets: list[ModeSet] = []
        self._searched: list[tuple[complex, float, Signs]] = []

    def add(self, modes: ModeSet) -> None:
        known = [
            any(self.harmonics[number] == harmonic and self.signs[number] == signs for number in self._beside(k))
            for k, harmonic, signs in zip(modes.k, modes.spectrum.harmonic, _signs_of(modes), strict=True)
        ]
        new = modes.take(modes.is_leaky & ~np.array(known, dtype=bool))
        self._sets.append(new)
        self.signs += _signs_of(new)
        self._errors = np.r_[self._errors, new.spectrum.mesh_error + new.spectrum.pml_error]
        self.harmonics = np.r_[self.harmonics, new.spectrum.harmonic]
        self.k, self.q = np.r_[self.k, new.k], np.r_[self.q, new.q]
        self.resolved = np.r_[self.resolved, ~new.spectrum.unresolved_q()]

    def of_harmonic(self, harmonic: int) -> "Stop":
        """Return the stop for one harmonic, with those of the modes that belong to it, in their order."""
        if harmonic == self.harmonic or not self.engine.scene.is_revolved:
            return self
        own = Stop(self.value, self.engine, self.bloch, harmonic)
        for modes in self._sets:
            own.add(modes.take(modes.spectrum.harmonic == harmonic))
        return own

    def search(self, k: complex, count: int, signs: Signs | None = None) -> ModeSet:
        request = ModeRequest(self.bloch, count=count, near=complex(k), parity=signs or {}, harmonic=self.harmonic)
        modes = find_modes(self.engine, request)
        self._searched.append((k, float(np.abs(modes.k - k).max(initial=0)), signs or {}))
        self.add(modes)
        return modes

    def look_round(self, k: complex, signs: Signs) -> None:
        """Find the nearest modes with these parities, but spare the continuum's, which are many and slow to find."""
        if any(abs(k - at) <= radius / 2 and own.items() <= signs.items() for at, radius, own in self._searched):
            return
        for count in _CANDIDATES:
            modes = self.search(k, count, signs)
            if self._searched[-1][1] > _REACH * abs(k) or 0 < modes.is_leaky.sum() < len(modes):
                return

    def cluster(self, number: int) -> Array:
        """Return a mode and those that may be degenerate with it."""
        return self._beside(self.k[number], self._errors[number])

    def _beside(self, k: complex, error: float = 0.0) -> Array:
        """Return the modes that the errors may have parted from one at k.

        These are the modes' own errors. Sharp supermodes may be well resolved at far less than the nominal splitting.
        """
        widest = degeneracy(nominal_error(self.engine.setup.resolution))
        tolerance = np.clip(_SPLIT_PER_ERROR * np.maximum(self._errors, error), LEAST_SPLIT, widest)
        return np.flatnonzero(np.abs(self.k - k) <= tolerance * abs(k))

    def kept_signs(self, number: int, other: "Stop") -> Signs:
        """Return a mode's parities in the mirrors that the way to another stop does not break.

        A mirror across a period holds at the zone's centre and at its edge, but not between them, so a band may be even
        at one and odd at the other.
        """
        alpha, beta = other.bloch.alpha - self.bloch.alpha, other.bloch.beta - self.bloch.beta
        moves = {"x": alpha.real, "y": beta if self.engine.scene.is_3d else alpha.imag}
        lasting = lasting_mirrors(self.engine.scene)
        return {name: sign for name, sign in self.signs[number].items() if name in lasting or not moves[name]}

    def agrees_with(self, signs: Signs) -> Array:
        """Return which modes have the opposite parity in no mirror."""
        return np.array([all(own.get(name, sign) == sign for name, sign in signs.items()) for own in self.signs])

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The centre and the half sizes of what holds the shapes and the layers."""
        engine = self._sets[0].engine
        scene, pos = engine.scene, np.concatenate([np.zeros(0), *(line.points for line in engine.region_map.outlines)])
        pos = scene.cell.corners if scene.lattice else pos
        x = pos.real if scene.period is None else np.array([-0.5, 0.5]) * scene.period
        return box_of([x, np.r_[pos.imag, scene.levels]], scene.band[0])

    def probes(self) -> tuple[Array, Array]:
        """Return points in and round the structure, relative to its box, and the roots of their weights."""
        domain, (centre, half) = self._sets[0].engine.domain, self._box
        pos, da, db = (a.ravel() for a in domain.mesh.chart(np.flatnonzero(~domain.in_pml)[:, None], _LOCAL))
        places = (np.c_[pos.real, pos.imag] - centre) / half
        near = (np.abs(places) <= 1 + BOX_MARGIN * half.max() / half).all(axis=1)
        sizes = np.abs(cross(da, db)) * (pos.real if domain.scene.is_revolved else 1)
        return places[near], np.sqrt(sizes[near])

    def fields(self, places: Array) -> Array:
        """Return u or E as (points, components, modes), without the Bloch phase.

        The points move and stretch with the structure.
        """
        x, y = (self._box[0] + self._box[1] * places).T
        engine = self._sets[0].engine
        elements, local, shift = engine.domain.locate(x + 1j * y, pml=True)
        if isinstance(engine.formulation, VectorFormulation):
            rows = engine.formulation.space.electric(elements, local)
        else:
            rows = engine.domain.values(elements, local)
        values = (rows @ np.hstack([modes.spectrum.v for modes in self._sets])).reshape(len(x), -1, len(self.k))
        alpha = self.bloch.alpha_at(engine.scene, self.k)
        return values * np.exp(-1j * engine.scene.cell.advance(x + 1j * y - shift, alpha))[:, None]


def _signs_of(modes: ModeSet) -> list[Signs]:
    rows = (zip(modes.engine.scene.mirrors, row, strict=True) for row in modes.spectrum.parity.tolist())
    return [{name: sign for name, sign in row if sign} for row in rows]


def box_of(coordinates: list[Array], default: float) -> tuple[Array, Array]:
    """Return the centre and the half sizes of what holds these along each axis. A point gets the `default` size."""
    spans = [span if len(span) else np.zeros(1) for span in coordinates]
    half = np.array([np.ptp(span) / 2 for span in spans])
    return np.array([span.min() for span in spans]) + half, np.maximum(half, _THINNEST_BOX * half.max() or default)


class Track(NamedTuple):
    """A mode at a stop.

    Attributes:
        number: Which of the stop's modes it is.
        members, mix: Its field, as combinations of the modes of its cluster. There is more than one only while the
            mode has been degenerate from the start.
        lead: The one combination that it started as. It chooses among the members and their successors.
        slope: dk by the parameter over the last step.
    """

    number: int
    members: Array
    mix: Array
    lead: Array
    slope: complex = 0j


def start(stop: Stop, number: int) -> Track:
    members = stop.cluster(number)
    return Track(number, members, np.eye(len(members)), (members == number).astype(float))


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
            new.look_round(_expected(tracks[name], old, new), old.kept_signs(tracks[name].number, new))
        found, hasty = _match(tracks, old, new, taken)
    again = {name: track for name, track in tracks.items() if name in hasty or name not in found}
    if not again or not halvings or (middle := make((old.value + new.value) / 2)) is None:
        return found
    found = {name: track for name, track in found.items() if name not in again}
    for track in again.values():
        middle.look_round(_expected(track, old, middle), old.kept_signs(track.number, middle))
    halfway = advance(again, old, middle, make, halvings=halvings - 1)
    return found | advance(halfway, middle, new, make, taken | {t.number for t in found.values()}, halvings - 1)


def _expected(track: Track, old: Stop, new: Stop) -> complex:
    k, change = complex(old.k[track.number]), track.slope * (new.value - old.value)
    return k + change if abs(change) < _LONGEST_GUESS * k.real else k


def _match(tracks: dict[int, Track], old: Stop, new: Stop, taken: frozenset[int]) -> tuple[dict[int, Track], set[int]]:
    """Return the tracks that have one clear successor, and which of them may have cut an avoided crossing short."""
    if not len(new.k):
        return {}, set()
    step = _Step(old, new)
    scores = np.array([step.scores(track) for track in tracks.values()])
    scores[:, list(taken)] = 0
    found, hasty = {}, set()
    for row, number in zip(*linear_sum_assignment(scores, maximize=True), strict=True):
        if scores[row, number]:
            name, track = list(tracks.items())[row]
            found[name] = step.continued(track, int(number))
            if step.passes_a_partner(track, int(number)):
                hasty.add(name)
    return found, hasty


class _Step:
    """The fields of the modes at two stops, at the same places in the structure."""

    def __init__(self, old: Stop, new: Stop) -> None:
        self._old, self._new = old, new
        places, weights = old.probes()
        self._before, self._after = (
            (weights[:, None, None] * stop.fields(places)).reshape(-1, len(stop.k)) for stop in (old, new)
        )
        self._clusters = [new.cluster(number) for number in range(len(new.k))]
        self._spans = [_orthonormal(self._after[:, cluster]) for cluster in self._clusters]
        self._unit_before, self._unit_after = (
            fields / np.linalg.norm(fields, axis=0).clip(TINY) for fields in (self._before, self._after)
        )
        likeness = np.abs(self._unit_before.conj().T @ self._unit_after)
        self._successors, self._has_successor = likeness.argmax(axis=1), likeness.max(axis=1) > _RELATED

    def scores(self, track: Track) -> Array:
        """Return 0 for each new mode that cannot continue a track, and else more the more it is like its lead."""
        state = self._state(track)
        cosines = np.array([np.linalg.norm(span.conj().T @ state, 2) for span in self._spans]).clip(0, 1)
        cosines *= self._new.agrees_with(self._old.kept_signs(track.number, self._new))
        alike = cosines >= _ALIKE
        if state.shape[1] == 1:
            best = self._clusters[cosines.argmax()]
            is_clear = 1 - cosines.max() <= _CLEAR * (1 - np.delete(cosines, best).max(initial=0))
            alike &= np.isin(np.arange(len(alike)), best) & is_clear
        return np.where(alike, 1 + np.abs(self._lead(track).conj() @ self._unit_after), 0)

    def continued(self, track: Track, number: int) -> Track:
        """Return the track at a new mode, with those directions of that mode's cluster which resemble it."""
        cluster, span = self._clusters[number], self._spans[number]
        directions, cosines, _ = np.linalg.svd(span.conj().T @ self._state(track), full_matrices=False)
        kept = span @ directions[:, cosines > _RELATED]
        step = self._new.value - self._old.value
        slope = complex((self._new.k[number] - self._old.k[track.number]) / step) if step else track.slope
        mixes = np.linalg.lstsq(self._after[:, cluster], np.c_[kept, self._lead(track)])[0]
        return Track(number, cluster, mixes[:, :-1], mixes[:, -1], slope)

    def passes_a_partner(self, track: Track, number: int) -> bool:
        """Return whether the mode changes places with another, and each takes on some of the other's field."""
        old_k, new_k, successors = self._old.k, self._new.k, self._successors
        passed = ((old_k[track.number] - old_k) * (new_k[number] - new_k[successors]).conj()).real < 0
        passed[track.members] = False
        for rival in np.flatnonzero(passed & self._has_successor & ~np.isin(successors, self._clusters[number])):
            both = np.c_[self._unit_after[:, successors[rival]], self._spans[number]]
            onto_rival = np.linalg.lstsq(both, self._state(track))[0][0]
            from_rival = np.linalg.lstsq(both, self._unit_before[:, rival])[0][1:]
            if min(np.linalg.norm(onto_rival), np.linalg.norm(from_rival)) > _MIXING:
                return True
        return False

    def _state(self, track: Track) -> Array:
        return _orthonormal(self._before[:, track.members] @ track.mix)

    def _lead(self, track: Track) -> Array:
        field = self._before[:, track.members] @ track.lead
        return field / max(np.linalg.norm(field), TINY)


def _orthonormal(columns: Array) -> Array:
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes >= _INDEPENDENT * sizes[0]]
