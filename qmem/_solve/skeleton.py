"""A small basis for the bare field's samples, over all the wavelengths and angles of a band."""

import numpy as np
from scipy.linalg import lu_factor

from qmem._arrays import Array
from qmem._operator.operator import Bloch
from qmem._operator.sources import Sources
from qmem._physics.plane_waves import DOWN, UP, BareField, Incidence, at_alpha, at_angles
from qmem._physics.scene import Scene

_DRAW = 24


def random_waves(scene: Scene, bloch: Bloch, k: Array, random: np.random.Generator) -> Incidence:
    """Return a wave for each k, from any direction that the structure and α allow, where there is one."""
    if scene.period is None or bloch.angle is not None:
        spread = 360 * (random.random() + np.arange(len(k)) * 0.6180339887498949)
        waves = at_angles(scene, k, spread if bloch.angle is None else np.full(len(k), bloch.angle))
    else:
        waves = at_alpha(scene, k, np.full(len(k), bloch.alpha), np.arange(len(k)) % 2 == 0)
    top, bottom = (medium.transparent(k) for medium in (scene.strata[0], scene.strata[-1]))
    return waves[np.where(waves.from_above, top, bottom & (scene.ground is None)) & (waves.beta != 0)]


def extend(basis: Array, block: Array, threshold: float) -> Array:
    """Return an orthonormal basis with the directions added in which the block leaves it by more than the threshold."""
    rest = block - basis @ (basis.conj().T @ block)
    # The Gram matrix resolves only eight digits, so the larger directions go first.
    while rest.size and basis.shape[1] < len(basis):
        squares, turns = np.linalg.eigh(rest.conj().T @ rest)
        new = squares > max(threshold**2, 1e-12 * squares[-1])
        if not new.any():
            break
        added = rest @ (turns[:, new] / np.sqrt(squares[new]))
        for _ in range(2):
            added -= basis @ (basis.conj().T @ added)
            lengths, axes = np.linalg.eigh(added.conj().T @ added)
            added = added @ (axes[:, lengths > 0.01] / np.sqrt(lengths[lengths > 0.01]))
        if not added.shape[1]:
            break
        basis, rest = np.hstack([basis, added]), rest @ turns[:, ~new]
        rest -= added @ (added.conj().T @ rest)
    return basis


class Skeleton:
    """samples ≈ `basis` @ `coordinates(bare)`, where the coordinates come from a few of the samples.

    Each stratum's up- and down-going waves are learnt apart, at unit size, so that the stack's own resonances only
    scale them. Columns are scaled by their importance, which keeps the coordinates near 1 or below.
    """

    def __init__(self, sources: Sources, bloch: Bloch, band: tuple[float, float], accuracy: float) -> None:
        self.sources, self._bloch, self._band = sources, bloch, band
        self._random = np.random.default_rng(0)
        blocks, points = [np.zeros((sources.count, 0), dtype=complex)], [np.zeros(0, dtype=int)]
        for stratum in np.unique(sources.strata):
            rows = np.flatnonzero(sources.strata == stratum)
            learnt = self._learn(stratum, rows, accuracy)
            order = np.arange(len(rows))
            for i, j in enumerate(lu_factor(learnt, check_finite=False)[1] if learnt.size else ()):
                order[[i, j]] = order[[j, i]]
            blocks.append(np.zeros((sources.count, learnt.shape[1]), dtype=complex))
            blocks[-1][rows] = learnt * self._units(rows)
            points.append(rows[order[: learnt.shape[1]]])
        self.basis, self._points = np.hstack(blocks), np.concatenate(points)
        # NumPy's inverse, since SciPy's solve would set a second thread pool against NumPy's.
        self._inverse = np.linalg.inv(self.basis[self._points] / self._units(self._points))

    def coordinates(self, bare: BareField) -> Array:
        sources, points = self.sources, self._points
        values = bare.sample(sources.z[points], sources.strata[points], sources.parts[points]) / self._units(points)
        return self._inverse @ values

    def _units(self, rows: Array) -> Array:
        return np.where(self.sources.parts[rows] == 0, 1.0, self._band[1])[:, None]

    def _learn(self, stratum: int, rows: Array, accuracy: float) -> Array:
        """Add random waves to a basis until a fresh draw lies within it."""
        sources, scene = self.sources, self.sources.operator.scene
        basis = np.zeros((len(rows), 0), dtype=complex)
        seen: list[Array] = []
        possible = random_waves(scene, self._bloch, np.repeat(np.geomspace(*self._band, 257), 4), self._random).k
        while len(possible):
            low, high = max(self._band[0], possible.min() / 1.003), min(self._band[1], possible.max() * 1.003)
            k = low + (high - low) * (1 + np.cos(np.pi * self._random.random(8 * _DRAW))) / 2
            waves = random_waves(scene, self._bloch, np.r_[low, low, high, high, k] if not seen else k, self._random)
            bare = BareField(scene, waves[:_DRAW])
            parts = [bare[np.flatnonzero(bare.amplitude[stratum, way])] for way in (UP, DOWN)]
            block = np.hstack(
                [p.wave(stratum, way, sources.z[rows], sources.parts[rows], True) for way, p in enumerate(parts)]
            )
            block /= self._units(rows)
            block /= np.linalg.norm(block, axis=0).clip(1e-300)
            known = basis.shape[1]
            basis = extend(basis, block, accuracy)
            seen.append(basis.conj().T @ block)
            if basis.shape[1] == known:
                break
        if not basis.shape[1]:
            return basis
        used = np.hstack([np.pad(part, ((0, basis.shape[1] - len(part)), (0, 0))) for part in seen])
        turns, sizes, _ = np.linalg.svd(used, full_matrices=False)
        return basis @ (turns * np.maximum(sizes, accuracy) * np.sqrt(len(rows) / used.shape[1]))
