"""A small basis for the incident field's samples, learnt from the waves that are asked for.

This is the discrete empirical interpolation method (DEIM): a wave's coordinates follow from as many of its samples as
the basis has vectors. A few more samples check each wave, and those that fail are learnt.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor

from qmem._arrays import TINY, Array, chunks
from qmem._core.formulation import Incident, Sources
from qmem._core.response.subspace import new_directions

_DRAW = 16  # waves that are learnt at a time
_CHECKS = 16  # samples of each block
_SLACK = 20  # how far interpolation may exceed the error of the best approximation
_FIRST_LOOK, _LARGE_REQUEST = 400, 1600  # so many waves of a request above this size are learnt before all are tried
_WAVES_AT_ONCE = 512  # whose samples stay in the processor's cache


class _Interpolant(NamedTuple):
    """One block's orthonormal basis, and the inverse of its rows at the first `points`. The other points check it."""

    basis: Array
    points: Array
    inverse: Array


class IncidentBasis:
    """samples ≈ `basis` @ `coordinates(waves)`. The attribute `basis` is a new array whenever it has grown."""

    def __init__(self, sources: Sources, accuracy: float) -> None:
        self._blocks, self._units, self._accuracy = sources.blocks, sources.units[:, None], accuracy
        self._random = np.random.default_rng(0)
        self._interpolants = [self._interpolant(np.zeros((len(rows), 0), complex)) for rows in self._blocks]
        self._basis = np.zeros((len(self._units), 0), dtype=complex)

    @property
    def accuracy(self) -> float:
        """The relative error that a wave may have."""
        return _SLACK * self._accuracy

    @property
    def basis(self) -> Array:
        widths = [each.basis.shape[1] for each in self._interpolants]
        if self._basis.shape[1] != sum(widths):
            basis = np.zeros((len(self._units), sum(widths)), dtype=complex)
            for rows, each, stop in zip(self._blocks, self._interpolants, np.cumsum(widths), strict=True):
                basis[rows, stop - each.basis.shape[1] : stop] = each.basis * self._units[rows]
            self._basis = basis
        return self._basis

    def coordinates(self, waves: Incident) -> Array:
        """Return (rank, waves), after learning any of the waves that the basis lacks."""
        count = len(waves.k)
        found = [np.zeros((0, count), dtype=complex)]
        for block in range(len(self._blocks)):
            if count > _LARGE_REQUEST:
                self._learn(block, waves, self._random.choice(count, _FIRST_LOOK, replace=False))
            found.append(self._learn(block, waves, np.arange(count)))
        return np.concatenate(found)

    def _learn(self, block: int, waves: Incident, which: Array) -> Array:
        """Grow one block's basis until it holds these waves, and return their coordinates."""
        coordinates, errors = self._interpolate(block, waves, which)
        failing, has_grown = np.flatnonzero(errors > self.accuracy), False
        while len(failing):
            drawn = np.r_[failing[errors[failing].argmax()], self._random.permutation(failing)[: _DRAW - 1]]
            if not self._extend(block, waves, which[np.unique(drawn)]):
                break  # what is left is rounding
            has_grown = True
            errors[failing] = self._interpolate(block, waves, which[failing])[1]
            failing = failing[errors[failing] > self.accuracy]
        return self._interpolate(block, waves, which)[0] if has_grown else coordinates

    def _interpolate(self, block: int, waves: Incident, which: Array) -> tuple[Array, Array]:
        """Return the coordinates, and each wave's relative error at the samples that check it."""
        basis, points, inverse = self._interpolants[block]
        rows, rank = self._blocks[block][points], len(inverse)
        coordinates, errors = np.empty((rank, len(which)), dtype=complex), np.empty(len(which))
        for part in chunks(np.arange(len(which)), _WAVES_AT_ONCE):
            values = waves.sample(rows, which[part]) / self._units[rows]
            coordinates[:, part] = found = inverse @ values[:rank]
            misfit = np.abs(values[rank:] - basis[points[rank:]] @ found).max(axis=0)
            errors[part] = misfit / np.abs(values).max(axis=0).clip(TINY)
        return coordinates, errors

    def _extend(self, block: int, waves: Incident, which: Array) -> bool:
        """Add what these waves' snapshots have that is new, and return whether they have anything."""
        rows, basis = self._blocks[block], self._interpolants[block].basis
        snapshots = waves.snapshots(rows, which) / self._units[rows]
        snapshots /= np.linalg.norm(snapshots, axis=0).clip(TINY)
        new = new_directions(basis, snapshots, self._accuracy)
        if new.shape[1]:
            self._interpolants[block] = self._interpolant(np.hstack([basis, new]))
        return bool(new.shape[1])

    def _interpolant(self, basis: Array) -> _Interpolant:
        """Take the pivots of Gaussian elimination as the points."""
        order, rank = np.arange(len(basis)), basis.shape[1]
        if rank:
            for row, pivot in enumerate(lu_factor(basis, check_finite=False)[1]):
                order[[row, pivot]] = order[[pivot, row]]
        checks = self._random.integers(len(basis), size=_CHECKS)
        if rank:  # an evanescent wave may reach so few samples that those miss it, so more go where the basis is large
            weights = np.linalg.norm(basis, axis=1)
            checks = np.r_[checks, np.random.default_rng(rank).choice(len(basis), _CHECKS, p=weights / weights.sum())]
        return _Interpolant(basis, np.r_[order[:rank], checks], np.linalg.inv(basis[order[:rank]]))
