"""Making eigenpairs bi-orthonormal."""

import numpy as np
from scipy.linalg import sqrtm
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem
from qmem._core.pairs import Pairs
from qmem._core.thresholds import CLOSE, EQUAL, SOUND


def clusters(k: Array, tolerance: float) -> list[Array]:
    """Return the indices of each group of eigenvalues that are linked by relative steps within the tolerance."""
    if not len(k):
        return []
    count, labels = connected_components(np.abs(k[:, None] - k) <= tolerance * np.abs(k), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def biorthonormalise(problem: Eigenproblem, k: Array, v: Array, y: Array) -> tuple[Array, Array]:
    """Make −yₘᵀ(dT/dk²)vₙ = δₘₙ in place. Return k, refined to second order, and the residuals."""
    refined, residual = k.copy(), np.zeros(len(k))
    for group in clusters(k, CLOSE):
        pairs, own = Pairs(problem, v[:, group], y[:, group]), k[group]
        before = pairs.residual(own)
        sound = np.flatnonzero(before < SOUND)
        for tolerance in (EQUAL, CLOSE) if len(sound) > 1 else ():
            for part in clusters(own[sound], tolerance):
                if len(part) > 1:
                    pairs = _mixed(pairs, own, sound[part], max(30 * before[sound[part]].max(), 1e-10))
        step = pairs.step(own)
        trial = np.sqrt(own**2 + np.where(np.abs(step) < 1e-6 * np.abs(own) ** 2, step, 0))
        trial = np.where(np.abs(trial - own) < np.abs(trial + own), trial, own)
        after = pairs.residual(trial)
        if np.any(worse := after > 3 * before + 1e-14):
            trial = np.where(worse, own, trial)
            after = pairs.residual(trial)
        refined[group], residual[group], root = trial, after, _roots(pairs, own)
        v[:, group] = pairs.v / root
        if y is not v:
            y[:, group] = pairs.y / root
    return refined, residual


def _roots(pairs: Pairs, k: Array) -> Array:
    root = np.sqrt(pairs.norms(k))
    return np.where(np.abs(root) < 1e-150, 1e-150, root)


def _mixed(pairs: Pairs, k: Array, part: Array, allowed: float) -> Pairs:
    """Apply the least change, Löwdin's, that makes a part bi-orthonormal, unless that spoils its residuals."""
    root = _roots(pairs, k)[part]
    gram = pairs.gram(k)[np.ix_(part, part)] / np.outer(root, root)
    if np.linalg.cond(gram) > 1e13:
        return pairs
    turn = np.exp(0.1j)  # keeps a negative eigenvalue off the root's cut
    mixer = np.linalg.inv(sqrtm(gram * turn).astype(complex) / np.sqrt(turn))  # SciPy < 1.15 gives complex256

    def mix(vectors: Array, mixer: Array) -> Array:
        whole = np.eye(len(k), dtype=complex)
        whole[np.ix_(part, part)] = mixer / root[:, None]
        return vectors @ whole

    right = mix(pairs.v, mixer)
    mixed = Pairs(pairs.problem, right, right if pairs.problem.symmetric else mix(pairs.y, mixer.T))
    return mixed if mixed.residual(k)[part].max() <= allowed else pairs
