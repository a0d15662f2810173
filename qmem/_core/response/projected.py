"""T(k)⁻¹ from reduced models, one for the incident waves and one for each set of point sources."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, TINY_ROOT, Array, Sparse, chunks, groups
from qmem._core.constraints import Power, embedding, opposite, raised
from qmem._core.formulation import Incident
from qmem._core.operator import Inverter, Resolvent
from qmem._core.response.incident import IncidentBasis
from qmem._core.response.interpolation import InverseInterpolation
from qmem._core.response.interpolative import decompose
from qmem._core.response.random_source import RandomSource
from qmem._core.response.reduced_basis import ReducedModel
from qmem._core.response.requests import Answer, Request, System
from qmem._core.response.solution import WAVES_AT_ONCE, Basis, Solution
from qmem._core.response.subspace import Subspace
from qmem._core.thresholds import INCIDENT_ROUNDING
from qmem._recent import Recent

_INCIDENT_SHARE = 1e-6  # of tol, for the incident basis: a resonance magnifies its error by about √Q
_FEW_WAVES = 32  # at one wavelength. Of more, some may be mixtures of the others.
_FEW_SOURCES = 4  # more make a map, which is interpolated
_MIXTURES = 2  # of a map's sources
_CHECKED_SOURCES = 2500  # of a larger map, where the mixtures' fields are watched
_KEPT_SOURCES = 8  # sets of point sources whose models are kept
_POINTS_AT_ONCE = 50_000


@dataclass
class _PointSources:
    """What has been learnt of one set. `maps` holds an interpolation for each set of probes that has observed it."""

    model: ReducedModel
    loads: Array
    maps: dict[bytes, InverseInterpolation] = field(default_factory=dict)


class _WholeBasis(NamedTuple):
    """A subspace on the whole space. `far_sides` give the coordinates of its vectors' values across the cell."""

    key: tuple[Subspace, int, bytes | None]
    basis: Basis
    far_sides: dict[Power, Array]


class ProjectedSolver:
    """Within `tol` of the direct solve at every point that it returns. It factorises only where a request needs it.

    `memory` is the bytes that one basis may take.
    """

    def __init__(self, random_source: RandomSource, inverter: Inverter, tol: float, memory: float) -> None:
        self._random_source, self.tol, self._memory = random_source, tol, memory
        self.operator = random_source.operator
        self._constraints, self._sources = self.operator.constraints, self.operator.formulation.sources()
        self._inverter = inverter
        self._incident = IncidentBasis(self._sources, max(_INCIDENT_SHARE * tol, INCIDENT_ROUNDING))
        self._wave_loads: tuple[Array, Array] | None = None
        self._whole_basis: _WholeBasis | None = None
        self._point_sources: Recent[_PointSources] = Recent(_KEPT_SOURCES)
        # A load on the far side of a periodic cell comes back with the inverse Bloch factor.
        self._powers = [opposite(power) for power in self._constraints.maps]

    def scatter(self, waves: Incident, batch: int) -> Iterator[Solution]:
        amplitudes = self._incident.coordinates(waves)
        if self._sources.loads and len(amplitudes):
            for members in _by_operator(waves.k, waves.phase):
                yield from self._scatter_members(waves, members, amplitudes, batch)
        else:  # nothing scatters
            basis = Basis(np.zeros((self._constraints.whole_size, 0)), self._incident.basis)
            for part in chunks(np.arange(len(waves.k)), min(batch, WAVES_AT_ONCE)):
                yield Solution(part, waves.k[part], basis, amplitudes[:, part])

    def columns(self, k: Array, phase: Array, probes: Sparse, source: Sparse) -> Array:
        return self._fields(self._learnt(source), k, phase, probes, np.full(len(k), np.inf))[:, 0]

    def diagonal(self, k: Array, phase: Array, probes: Sparse, sources: Sparse, weight: Array) -> Array:
        count, learnt = sources.shape[0], self._learnt(sources)
        weight = np.broadcast_to(weight, (count, len(k)))
        unit_power = 1 / np.abs(weight).max(axis=0).clip(TINY_ROOT)  # which gives an LDOS of 1
        if count <= _FEW_SOURCES:
            return weight * np.einsum("iik->ik", self._fields(learnt, k, phase, probes, unit_power))
        checked = np.sort(np.random.default_rng(0).permutation(count)[:_CHECKED_SOURCES])
        if (key := _digest(probes)) not in learnt.maps:
            learnt.maps[key] = InverseInterpolation(checked, _MIXTURES, count, self.tol)
        values = np.empty(weight.shape, dtype=complex)
        for part in chunks(np.argsort(k, kind="stable"), BLOCK_ENTRIES // (_MIXTURES * len(checked))):

            def exact(point: int, part: Array = part) -> Array:
                return Resolvent(self._inverter, k[part[point]], phase[part[point]]).diagonal(probes, sources)

            fields = self._fields(learnt, k[part], phase[part], probes[checked], count * unit_power[part])
            values[:, part] = learnt.maps[key](fields, weight[np.ix_(checked, part)], exact)
        return weight * values

    @cached_property
    def _system(self) -> System:
        parts, random = list(self.operator.parts.values()), self._random_source
        return System(parts, self._inverter, random.typical, random.damped, random.load, random.physical, self._memory)

    @cached_property
    def _wave_model(self) -> ReducedModel:
        return ReducedModel(self._system, self.tol)

    def _scatter_members(self, waves: Incident, members: Array, amplitudes: Array, batch: int) -> Iterator[Solution]:
        """Yield the solutions for (points, q) indices of waves, where those of a row share T."""
        k, phase, samples = waves.k[members[:, 0]], waves.phase[members[:, 0]], self._incident.basis
        incident, mix = np.moveaxis(amplitudes[:, members], 0, 1), None
        if members.shape[1] > _FEW_WAVES and (few := decompose(incident, self._incident.accuracy)):
            incident, mix = incident[:, :, few.kept], few.mix
        weights = np.transpose(
            [f.at(k, phase) * raised(phase, power) for f in self._sources.loads for power in self._powers]
        )
        least_power = np.full(len(members), self._sources.least_power)
        request = Request(self.operator.coefficients(k, phase), weights, incident, least_power)
        for answer in self._wave_model.solve(self._loads_of(samples), request):
            done = answer.points
            self._random_source.report(answer.gain, k[done], phase[done])
            basis, x = self._on_whole_space(answer, phase[done], samples)
            if request.is_wide:  # x answers each vector of the incident basis
                states = (np.concatenate([each, np.eye(len(amplitudes))]) for each in x)
                yield from _mixtures(waves.k, members[done], basis, zip(states, incident[done], strict=True), batch)
            elif mix is not None:  # x answers the waves that were kept
                pairs = ((each, mix) for each in np.concatenate([x, incident[done]], axis=1))
                yield from _mixtures(waves.k, members[done], basis, pairs, batch)
            else:
                yield from _solutions(waves.k, members[done], amplitudes, basis, x, batch)

    def _fields(self, learnt: _PointSources, k: Array, phase: Array, probes: Sparse, least_power: Array) -> Array:
        """Return the sources' fields at the probes, as (probes, sources, points)."""
        constraints, count = self._constraints, learnt.loads.shape[1] // len(self._powers)
        values = np.zeros((probes.shape[0], count, len(k)), dtype=complex)
        seen = {power: probes @ matrix for power, matrix in constraints.maps.items()}
        for part in chunks(np.lexsort((*phase.real.T, *phase.imag.T, k)), _POINTS_AT_ONCE):
            each_alone = np.broadcast_to(np.eye(count), (len(part), count, count))
            coefficients = self.operator.coefficients(k[part], phase[part])
            weights = np.transpose([raised(phase[part], power) for power in self._powers])
            request = Request(coefficients, weights, each_alone, least_power[part])
            for points, subspace, x, gain in learnt.model.solve(learnt.loads, request):
                done = part[points]
                self._random_source.report(gain, k[done], phase[done])
                found = _observe(seen[(0,) * constraints.periods], subspace.basis, x)
                for power in constraints.across_cell:
                    found += raised(phase[done], power) * _observe(seen[power], subspace.basis, x)
                values[..., done] = found
        return values

    def _learnt(self, sources: Sparse) -> _PointSources:
        """Return the model of these sources or, for a map, of random mixtures of them."""

        def start() -> _PointSources:
            count = sources.shape[0]
            if count <= _FEW_SOURCES:
                mixes, tol = np.eye(count, dtype=complex), self.tol
            else:  # a mixture's field is √count times one source's
                mixes = np.exp(2j * np.pi * np.random.default_rng(0).random((count, _MIXTURES)))
                tol = self.tol / np.sqrt(count)
            return _PointSources(ReducedModel(self._system, tol), self._restricted([sources.T @ mixes]))

        return self._point_sources.get(_digest(sources), start)

    def _loads_of(self, samples: Array) -> Array:
        if self._wave_loads is None or self._wave_loads[0] is not samples:
            self._wave_loads = samples, self._restricted([load @ samples for load in self._sources.loads.values()])
        return self._wave_loads[1]

    def _restricted(self, blocks: list[Array]) -> Array:
        """Return blocks of loads on the free unknowns, side by side, each split by the powers of the Bloch factor."""
        return np.hstack([side.T @ block for block in blocks for side in self._constraints.maps.values()])

    def _on_whole_space(self, answer: Answer, phase: Array, samples: Array) -> tuple[Basis, Array]:
        """Return a basis that meets the boundary conditions, and the answer's coordinates in it."""
        common = phase[0] if (phase == phase[0]).all() else None
        key = answer.subspace, len(answer.subspace), None if common is None else common.tobytes()
        known = self._whole_basis
        if known is None or known.key != key or known.basis.samples is not samples:
            fields, far_sides = self._prolonged(answer.subspace.basis, common)
            known = self._whole_basis = _WholeBasis(key, Basis(fields, samples), far_sides)
        beyond = [
            np.moveaxis(np.tensordot(on_axes, answer.x, (1, 1)), 0, 1) * raised(phase, power)[:, None, None]
            for power, on_axes in known.far_sides.items()
        ]
        return known.basis, np.concatenate([answer.x, *beyond], axis=1)

    def _prolonged(self, vectors: Array, phase: Array | None) -> tuple[Array, dict[Power, Array]]:
        """Return whole vectors. With no common phase, each of the cell's far sides gets basis vectors of its own."""
        constraints = self._constraints
        if phase is not None:
            return constraints.prolong(vectors, phase), {}
        fields, far_sides = [constraints.within_cell @ vectors], {}
        for power, (rows, matrix) in constraints.far_sides.items():
            axes, far_sides[power] = np.linalg.qr(matrix @ vectors)
            fields.append(embedding(rows, constraints.whole_size) @ axes)
        return np.hstack(fields), far_sides


def _by_operator(k: Array, phase: Array) -> Iterator[Array]:
    """Yield (points, q) indices of waves. Those of a row share T, and the rows rise in k."""
    by_count: dict[int, list[Array]] = {}
    for group in groups(*phase.imag.T, *phase.real.T, k):
        by_count.setdefault(len(group), []).append(group)
    for same in sorted(by_count.values(), key=len, reverse=True):
        yield from chunks(np.array(same), _POINTS_AT_ONCE)


def _mixtures(
    k: Array, members: Array, basis: Basis, pairs: Iterable[tuple[Array, Array]], batch: int
) -> Iterator[Solution]:
    """Yield solutions from each point's few states, and the matrix that mixes them into those of its many waves."""
    for group, (states, mix) in zip(members, pairs, strict=True):
        for part in chunks(np.arange(len(group)), batch):
            yield Solution(group[part], k[group[part]], basis, states, mix[:, part])


def _solutions(k: Array, members: Array, amplitudes: Array, basis: Basis, x: Array, batch: int) -> Iterator[Solution]:
    """Yield solutions from the (points, m, q) coordinates of the waves that `members` lists."""
    order, fields = members.ravel(), np.moveaxis(x, 1, 0).reshape(x.shape[1], members.size)
    for part in chunks(np.arange(len(order)), min(batch, WAVES_AT_ONCE)):
        which = order[part]
        yield Solution(which, k[which], basis, np.concatenate([fields[:, part], amplitudes[:, which]]))


def _observe(probes: Sparse, basis: Array, x: Array) -> Array:
    """Return probes·V·x as (probes, q, points), multiplying in the cheaper order."""
    columns = x.transpose(1, 2, 0).reshape(x.shape[1], x.shape[0] * x.shape[2])
    values = probes @ (basis @ columns) if columns.shape[1] < len(columns) else (probes @ basis) @ columns
    return values.reshape(probes.shape[0], x.shape[2], len(x))


def _digest(rows: Sparse) -> bytes:
    digest = blake2b()
    for array in (rows.indptr, rows.indices, rows.data):
        digest.update(array.tobytes())
    return digest.digest()
