"""Making eigenpairs bi-orthonormal, and fixing their phase."""

import numpy as np
from scipy.linalg import sqrtm
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._modes.family import Family
from qmem._modes.pairs import Pairs
from qmem._operator.domain import Domain

_CLOSE = 3e-3  # eigenvectors of eigenvalues this close leak into each other noticeably
_GOLDEN = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # Roberts's sequence in 3-D


def clusters(k: Array, tolerance: float) -> list[Array]:
    """Return the indices of each group of eigenvalues that are linked by relative steps within the tolerance."""
    if not len(k):
        return []
    count, labels = connected_components(np.abs(k[:, None] - k) <= tolerance * np.abs(k), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def biorthonormalise(family: Family, k: Array, v: Array, y: Array) -> tuple[Array, Array]:
    """Make −yₘᵀ(dT/dk²)vₙ = δₘₙ in place. Return k, refined to second order, and the residuals."""
    refined, residual = k.copy(), np.zeros(len(k))
    for group in clusters(k, _CLOSE):
        pairs, own = Pairs(family, v[:, group], y[:, group]), k[group]
        before = pairs.residual(own)
        sound = np.flatnonzero(before < 1e-6)
        for tolerance in (1e-7, _CLOSE) if len(sound) > 1 else ():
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
    mixed = Pairs(pairs.family, right, right if pairs.family.symmetric else mix(pairs.y, mixer.T))
    return mixed if mixed.residual(k)[part].max() <= allowed else pairs


def fix_phase(domain: Domain, v: Array, y: Array) -> None:
    """Scale whole vectors in place, to equal L² norms outside the PML and a positive sum of some point values of v.

    Where y is v only a sign is free, and the sum gets a positive real part. The points lie beside the outlines and
    interfaces, and depend on neither the mesh nor the PML.
    """
    scene = domain.scene
    anchors = np.concatenate([*(line.points for line in domain.painter.outlines), 1j * scene.levels, [0j]])
    anchors = anchors[: max(1, len(anchors) - 1)]
    along, angle, weight = (np.outer(_GOLDEN, np.arange(1, 49)) + 0.5) % 1
    z = anchors[(along * len(anchors)).astype(int)] + 0.02 * scene.band[0] * np.exp(2j * np.pi * angle)
    if scene.period is not None:
        z -= scene.period * np.round(z.real / scene.period)
    inside = domain.frame.depth(z) < 0
    total = (0.1 + weight[inside]) ** 2 @ (domain.values(*domain.locate(z[inside])[:2]) @ v)
    if y is v:
        v *= np.where(total.real < 0, -1, 1)
        return
    gram = domain.gram(np.flatnonzero(~domain.in_pml))
    right, left = (np.einsum("ij,ij->j", u.conj(), gram @ u).real.clip(1e-300) for u in (v, y))
    scale = (left / right) ** 0.25 * np.exp(-1j * np.angle(total))
    v *= scale
    y /= scale
