"""A small basis for the bare field's samples, learnt from the waves that are asked for.

This is the discrete empirical interpolation method (DEIM): a wave's coordinates follow from as many of its samples as
the basis has vectors. A few more samples check each wave, and those that fail are learnt.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor

from qmem._arrays import Array
from qmem._core.subspace import new_directions
from qmem._operator.sources import Sources
from qmem._physics.plane_waves import DOWN, UP, BareField
from qmem._solve.solution import chunks

_DRAW = 16  # waves that are learnt at a time
_CHECKS = 16  # samples of each stratum
_SLACK = 20  # how far interpolation may exceed the error of the best approximation
_FIRST_LOOK = 400  # waves of a large request that are learnt before all are tried
_WAVES_AT_ONCE = 512  # whose samples stay in the processor's cache


class _Stratum(NamedTuple):
    """One stratum's orthonormal basis, and its interpolation. `points` are followed by those that check it."""

    basis: Array
    points: Array
    inverse: Array


class IncidentBasis:
    """samples ≈ `basis` @ `coordinates(bare)`. The attribute `basis` is a new array whenever it has grown."""

    def __init__(self, sources: Sources, accuracy: float) -> None:
        self.sources, self._accuracy = sources, accuracy
        self._random = np.random.default_rng(0)
        self._rows = {int(stratum): np.flatnonzero(sources.strata == stratum) for stratum in np.unique(sources.strata)}
        self._units = np.where(sources.parts == 0, 1.0, sources.operator.scene.k_max)[:, None]
        self._strata = {s: self._interpolation(np.zeros((len(rows), 0), complex)) for s, rows in self._rows.items()}
        self._basis = np.zeros((sources.count, 0), dtype=complex)

    @property
    def accuracy(self) -> float:
        """The relative error that a wave may have."""
        return _SLACK * self._accuracy

    @property
    def basis(self) -> Array:
        widths = [own.basis.shape[1] for own in self._strata.values()]
        if self._basis.shape[1] != sum(widths):
            basis = np.zeros((self.sources.count, sum(widths)), dtype=complex)
            for (stratum, rows), stop in zip(self._rows.items(), np.cumsum(widths), strict=True):
                own = self._strata[stratum].basis
                basis[rows, stop - own.shape[1] : stop] = own * self._units[rows]
            self._basis = basis
        return self._basis

    def coordinates(self, bare: BareField) -> Array:
        """Return (rank, waves), after learning any of the waves that the basis lacks."""
        blocks = [np.zeros((0, len(bare.waves)), dtype=complex)]
        for stratum in self._rows:
            if len(bare.waves) > 4 * _FIRST_LOOK:
                self._learn(stratum, bare[self._random.choice(len(bare.waves), _FIRST_LOOK, replace=False)])
            blocks.append(self._learn(stratum, bare))
        return np.concatenate(blocks)

    def _learn(self, stratum: int, bare: BareField) -> Array:
        """Grow one stratum's basis until it holds the waves, and return their coordinates."""
        coordinates, errors = self._interpolate(stratum, bare)
        failing, known = np.flatnonzero(errors > self.accuracy), len(coordinates)
        while len(failing):
            drawn = np.r_[failing[errors[failing].argmax()], self._random.permutation(failing)[: _DRAW - 1]]
            if not self._extend(stratum, bare[np.unique(drawn)]):
                break  # what is left is rounding
            errors[failing] = self._interpolate(stratum, bare[failing])[1]
            failing = failing[errors[failing] > self.accuracy]
        return coordinates if self._strata[stratum].basis.shape[1] == known else self._interpolate(stratum, bare)[0]

    def _interpolate(self, stratum: int, bare: BareField) -> tuple[Array, Array]:
        """Return the coordinates, and each wave's relative error at the samples that check it."""
        sources, own = self.sources, self._strata[stratum]
        rows, rank = self._rows[stratum][own.points], len(own.inverse)
        coordinates, errors = np.empty((rank, len(bare.waves)), dtype=complex), np.empty(len(bare.waves))
        for part in chunks(np.arange(len(errors)), _WAVES_AT_ONCE):
            values = bare[part].sample(sources.pos[rows], sources.strata[rows], sources.parts[rows]) / self._units[rows]
            coordinates[:, part] = found = own.inverse @ values[:rank]
            misfit = np.abs(values[rank:] - own.basis[own.points[rank:]] @ found).max(axis=0)
            errors[part] = misfit / np.abs(values).max(axis=0).clip(1e-300)
        return coordinates, errors

    def _extend(self, stratum: int, bare: BareField) -> bool:
        """Learn the up- and the down-going parts apart, at unit size: the stack's own resonances only scale them."""
        sources, rows, basis = self.sources, self._rows[stratum], self._strata[stratum].basis
        parts = {way: bare[np.flatnonzero(bare.amplitude[stratum, way])] for way in (UP, DOWN)}
        block = np.hstack(
            [p.wave(stratum, way, sources.pos[rows], sources.parts[rows], True) for way, p in parts.items()]
        )
        block /= self._units[rows]
        block /= np.linalg.norm(block, axis=0).clip(1e-300)
        new = new_directions(basis, block, self._accuracy)
        if new.shape[1]:
            self._strata[stratum] = self._interpolation(np.hstack([basis, new]))
        return bool(new.shape[1])

    def _interpolation(self, basis: Array) -> _Stratum:
        """Take the pivots of Gaussian elimination as the points."""
        order, rank = np.arange(len(basis)), basis.shape[1]
        for i, j in enumerate(lu_factor(basis, check_finite=False)[1] if rank else ()):
            order[[i, j]] = order[[j, i]]
        checks = self._random.integers(len(basis), size=_CHECKS)
        return _Stratum(basis, np.r_[order[:rank], checks], np.linalg.inv(basis[order[:rank]]))
