"""T(k)⁻¹ from reduced models, one for the plane waves and one for each set of line sources."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.interpolation import InverseInterpolation
from qmem._core.projection import Answer, ReducedModel, Request, System
from qmem._core.skeleton import skeleton
from qmem._core.subspace import Subspace
from qmem._operator.operator import BLOCK_ENTRIES, Inverter, Resolvent, bloch_factor
from qmem._operator.sources import Sources
from qmem._operator.witness import Witness
from qmem._physics.plane_waves import BareField
from qmem._solve.incident import IncidentBasis
from qmem._solve.solution import Basis, Solution, chunks, groups

_INCIDENT_SHARE = 1e-6  # of tol, for the incident basis: a resonance magnifies its error by about √Q
_FEW_WAVES = 32  # at one wavelength. Of more, some may be mixtures of the others.
_FEW_SOURCES = 4  # more make a map, which is interpolated
_MIXTURES = 2  # of a map's sources
_CHECKED_SOURCES = 2500  # of a larger map, where the mixtures' fields are watched
_KEPT_SOURCES = 8  # sets of line sources whose models are kept
_POINTS_AT_ONCE = 50_000
_WAVES_AT_ONCE = 4096


@dataclass
class _LineSources:
    """What has been learnt of one set. `maps` holds an interpolation for each set of rows that has observed it."""

    model: ReducedModel
    loads: Array
    maps: dict[bytes, InverseInterpolation] = field(default_factory=dict)


class ProjectedSolver:
    """Within `tol` of the direct solve at every point that it returns. It factorises only where a request needs it."""

    def __init__(self, sources: Sources, witness: Witness, tol: float, memory: float) -> None:
        self._witness = witness
        self.sources, self.operator, self.tol, self._memory = sources, sources.operator, tol, memory
        self._inverter = Inverter(self.operator)
        self._incident = IncidentBasis(sources, max(_INCIDENT_SHARE * tol, 3e-14))
        self._wave_loads: tuple[Array, Array] | None = None
        self._wave_basis: tuple[tuple[Subspace, int, complex | None], Array, Basis] | None = None
        self._line_sources: dict[bytes, _LineSources] = {}
        # A load on the far side of a grating's cell comes back with the inverse Bloch factor.
        self._powers = np.array([0, -1] if self.operator.boundaries.wrapped.nnz else [0])

    @cached_property
    def _system(self) -> System:
        parts, own = list(self.operator.parts.values()), self._witness
        return System(parts, self._inverter, own.typical, own.damped, own.load, own.observed, self._memory)

    @cached_property
    def _waves(self) -> ReducedModel:
        return ReducedModel(self._system, self.tol)

    def scatter(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        amplitudes, samples = self._incident.coordinates(waves), self._incident.basis
        if not self.sources.loads or not len(amplitudes):
            basis = Basis(np.zeros((self.operator.domain.size, 0)), samples)
            for part in chunks(np.arange(len(waves.waves)), min(batch, _WAVES_AT_ONCE)):
                yield part, Solution(waves[part], basis, amplitudes[:, part])
            return
        k, phase = waves.waves.k, bloch_factor(self.operator.scene, waves.waves.alpha)
        for members in _by_operator(k, phase):
            own_k, own_phase = k[members[:, 0]], phase[members[:, 0]]
            weights = [f(own_k) * own_phase**power for f in self.sources.loads for power in self._powers]
            incident, mix = np.moveaxis(amplitudes[:, members], 0, 1), None
            if members.shape[1] > _FEW_WAVES and (few := skeleton(incident, self._incident.accuracy)):
                incident, mix = incident[:, :, few.kept], few.mix
            least_power = np.full(len(members), 0.0 if self.operator.scene.period is None else np.inf)
            request = Request(
                self.operator.coefficients(own_k, own_phase), np.transpose(weights), incident, least_power
            )
            for answer in self._waves.solve(self._loads_of(samples), request):
                done = answer.points
                self._witness.report(answer.gain, own_k[done], own_phase[done])
                basis, x = self._on_whole_space(answer, own_phase[done], samples)
                if request.is_wide:
                    states = (np.concatenate([each, np.eye(len(amplitudes))]) for each in x)
                    yield from _mixtures(waves, members[done], basis, zip(states, incident[done], strict=True), batch)
                elif mix is not None:
                    pairs = ((each, mix) for each in np.concatenate([x, incident[done]], axis=1))
                    yield from _mixtures(waves, members[done], basis, pairs, batch)
                else:
                    yield from _solutions(waves, members[done], amplitudes, basis, x, batch)

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        return self._fields(self._learnt(right), k, alpha, left, np.full(len(k), np.inf))[:, 0]

    def diagonal(self, k: Array, alpha: Array, left: Sparse, right: Sparse, weight: Array) -> Array:
        count, learnt = right.shape[0], self._learnt(right)
        weight = np.broadcast_to(weight, (count, len(k)))
        unit = 1 / np.abs(weight).max(axis=0).clip(1e-150)
        if count <= _FEW_SOURCES:
            return weight * np.einsum("iik->ik", self._fields(learnt, k, alpha, left, unit))
        checked = np.sort(np.random.default_rng(0).permutation(count)[:_CHECKED_SOURCES])
        if (key := _digest(left)) not in learnt.maps:
            learnt.maps[key] = InverseInterpolation(checked, _MIXTURES, count, self.tol)
        values = np.empty(weight.shape, dtype=complex)
        for part in chunks(np.argsort(k, kind="stable"), BLOCK_ENTRIES // (_MIXTURES * len(checked))):

            def exact(point: int, part: Array = part) -> Array:
                phase = complex(bloch_factor(self.operator.scene, alpha[part[point]]))
                return Resolvent(self._inverter, k[part[point]], phase).diagonal(left, right)

            fields = self._fields(learnt, k[part], alpha[part], left[checked], count * unit[part])
            values[:, part] = learnt.maps[key](fields, weight[np.ix_(checked, part)], exact)
        return weight * values

    def _fields(self, learnt: _LineSources, k: Array, alpha: Array, left: Sparse, least_power: Array) -> Array:
        """Return the sources' fields at the rows of `left`, as (rows, sources, points)."""
        boundaries, count = self.operator.boundaries, learnt.loads.shape[1] // len(self._powers)
        values = np.zeros((left.shape[0], count, len(k)), dtype=complex)
        rows, phase = left @ boundaries.direct, bloch_factor(self.operator.scene, alpha)
        for part in chunks(np.lexsort((alpha, k)), _POINTS_AT_ONCE):
            each = np.broadcast_to(np.eye(count), (len(part), count, count))
            coefficients = self.operator.coefficients(k[part], phase[part])
            request = Request(coefficients, phase[part, None] ** self._powers, each, least_power[part])
            for points, subspace, x, gain in learnt.model.solve(learnt.loads, request):
                self._witness.report(gain, k[part[points]], phase[part[points]])
                found = _observe(rows, subspace.basis, x)
                if boundaries.wrapped.nnz:
                    found += phase[part[points]] * _observe(left @ boundaries.wrapped, subspace.basis, x)
                values[..., part[points]] = found
        return values

    def _learnt(self, right: Sparse) -> _LineSources:
        """Return the model of these sources or, for a map, of random mixtures of them."""
        count, key = right.shape[0], _digest(right)
        if (learnt := self._line_sources.get(key)) is None:
            mixes, tol = np.eye(count, dtype=complex), self.tol
            if count > _FEW_SOURCES:  # a mixture's field is √count times one source's
                mixes = np.exp(2j * np.pi * np.random.default_rng(0).random((count, _MIXTURES)))
                tol /= np.sqrt(count)
            learnt = _LineSources(ReducedModel(self._system, tol), self._restricted([right.T @ mixes]))
        others = [item for item in self._line_sources.items() if item[0] != key]
        self._line_sources = dict([*others[1 - _KEPT_SOURCES :], (key, learnt)])
        return learnt

    def _loads_of(self, samples: Array) -> Array:
        if self._wave_loads is None or self._wave_loads[0] is not samples:
            self._wave_loads = samples, self._restricted([matrix @ samples for matrix in self.sources.loads.values()])
        return self._wave_loads[1]

    def _restricted(self, blocks: list[Array]) -> Array:
        """Return blocks of loads on the free unknowns, side by side, each split by the powers of the Bloch factor."""
        sides = (self.operator.boundaries.direct, self.operator.boundaries.wrapped)[: len(self._powers)]
        return np.hstack([side.T @ block for block in blocks for side in sides])

    def _on_whole_space(self, answer: Answer, phase: Array, samples: Array) -> tuple[Basis, Array]:
        """Return a basis that meets the boundary conditions, and the coordinates in it.

        Where the Bloch factor varies, the values on the far side of the cell have basis vectors of their own.
        """
        boundaries, subspace = self.operator.boundaries, answer.subspace
        common = complex(phase[0]) if len(np.unique(phase)) == 1 else None
        key = subspace, len(subspace), common
        if self._wave_basis is None or self._wave_basis[0] != key or self._wave_basis[2].samples is not samples:
            if common is None:
                far = np.flatnonzero(np.diff(boundaries.wrapped.indptr))
                axes, on_axes = np.linalg.qr(boundaries.wrapped[far] @ subspace.basis)
                fields = np.hstack(
                    [boundaries.prolong(subspace.basis, 0), np.zeros((boundaries.domain.size, len(on_axes)))]
                )
                fields[far, len(subspace) :] = axes
            else:
                fields, on_axes = boundaries.prolong(subspace.basis, common), np.zeros((0, len(subspace)))
            self._wave_basis = key, on_axes, Basis(fields, samples)
        _, on_axes, basis = self._wave_basis
        beyond = np.moveaxis(np.tensordot(on_axes, answer.x, (1, 1)), 0, 1) * phase[:, None, None]
        return basis, np.concatenate([answer.x, beyond], axis=1)


def _by_operator(k: Array, phase: Array) -> Iterator[Array]:
    """Yield (points, q) indices of waves. Those of a row share T, and the rows rise in k."""
    by_count: dict[int, list[Array]] = {}
    for group in groups(phase.imag, phase.real, k):
        by_count.setdefault(len(group), []).append(group)
    for same in sorted(by_count.values(), key=len, reverse=True):
        yield from chunks(np.array(same), _POINTS_AT_ONCE)


def _mixtures(
    waves: BareField, members: Array, basis: Basis, pairs: Iterable[tuple[Array, Array]], batch: int
) -> Iterator[tuple[Array, Solution]]:
    """Yield solutions from each point's few states, and the matrix that mixes them into those of its many waves."""
    for group, (states, mix) in zip(members, pairs, strict=True):
        for part in chunks(np.arange(len(group)), batch):
            yield group[part], Solution(waves[group[part]], basis, states, mix[:, part])


def _solutions(
    waves: BareField, members: Array, amplitudes: Array, basis: Basis, x: Array, batch: int
) -> Iterator[tuple[Array, Solution]]:
    """Yield solutions from the (points, m, q) coordinates of the waves that `members` lists."""
    order, fields = members.ravel(), np.moveaxis(x, 1, 0).reshape(x.shape[1], members.size)
    for part in chunks(np.arange(len(order)), min(batch, _WAVES_AT_ONCE)):
        states = np.concatenate([fields[:, part], amplitudes[:, order[part]]])
        yield order[part], Solution(waves[order[part]], basis, states)


def _observe(rows: Sparse, basis: Array, x: Array) -> Array:
    """Return rows·V·x as (rows, q, points), multiplying in the cheaper order."""
    columns = x.transpose(1, 2, 0).reshape(x.shape[1], x.shape[0] * x.shape[2])
    values = rows @ (basis @ columns) if columns.shape[1] < len(columns) else (rows @ basis) @ columns
    return values.reshape(rows.shape[0], x.shape[2], len(x))


def _digest(rows: Sparse) -> bytes:
    digest = blake2b()
    for array in (rows.indptr, rows.indices, rows.data):
        digest.update(array.tobytes())
    return digest.digest()
