"""Making eigenpairs bi-orthonormal, and fixing their phase."""

import numpy as np
from scipy.linalg import sqrtm
from scipy.sparse.csgraph import connected_components

from qmem._arrays import Array
from qmem._modes.family import Family
from qmem._operator.domain import Domain
from qmem._physics.factors import apply

_CLOSE = 3e-3  # eigenvectors of eigenvalues this close leak into each other noticeably
_GOLDEN = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # Roberts's sequence in 3-D


def clusters(k: Array, tolerance: float) -> list[Array]:
    """Return the indices of each group of eigenvalues that are linked by relative steps within the tolerance."""
    if not len(k):
        return []
    count, labels = connected_components(np.abs(k[:, None] - k) <= tolerance * np.abs(k), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def biorthonormalise(family: Family, k: Array, v: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Return k, v, y and the residuals, with −yₘᵀ(dT/dk²)vₙ = δₘₙ and with k refined to second order."""
    v = v / np.linalg.norm(v, axis=0).clip(1e-300)
    y = v if family.symmetric else y / np.linalg.norm(y, axis=0).clip(1e-300)
    residual = family.residual(k, v, y)
    sound = np.flatnonzero(residual < 1e-6)
    for tolerance in (1e-7, _CLOSE):
        v, y = _scaled(family, k, v, y)
        for group in clusters(k[sound], tolerance):
            if len(group) > 1:
                _mix(family, k, v, y, sound[group], residual)
    step = np.einsum("ij,ij->j", y, apply(family.terms, k, v))  # of k², by the two-sided Rayleigh quotient
    trial = np.sqrt(k**2 + np.where(np.abs(step) < 1e-6 * np.abs(k) ** 2, step, 0))
    trial = np.where(np.abs(trial - k) < np.abs(trial + k), trial, k)
    after = family.residual(trial, v, y)
    worse = np.flatnonzero(after > 3 * residual + 1e-14)
    trial[worse], after[worse] = k[worse], family.residual(k[worse], v[:, worse], y[:, worse])
    return trial, v, y, after


def _scaled(family: Family, k: Array, v: Array, y: Array) -> tuple[Array, Array]:
    root = np.sqrt(family.norms(k, v, y))
    root[np.abs(root) < 1e-150] = 1e-150
    v = v / root
    return v, v if family.symmetric else y / root


def _mix(family: Family, k: Array, v: Array, y: Array, group: Array, residual: Array) -> None:
    """Apply the least change, Löwdin's, that makes a group bi-orthonormal, unless that spoils its residuals."""
    gram = family.gram(k[group], v[:, group], y[:, group])
    if np.linalg.cond(gram) > 1e13:
        return
    turn = np.exp(0.1j)  # keeps a negative eigenvalue off the root's cut
    mixer = np.linalg.inv(sqrtm(gram * turn) / np.sqrt(turn))
    right = v[:, group] @ mixer
    left = right if family.symmetric else y[:, group] @ mixer.T
    if family.residual(k[group], right, left).max() <= max(30 * residual[group].max(), 1e-10):
        v[:, group], y[:, group] = right, left


def fix_phase(domain: Domain, v: Array, y: Array) -> tuple[Array, Array]:
    """Return whole vectors of equal L² norms outside the PML, such that a fixed sum of point values of v is positive.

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
        v = v * np.where(total.real < 0, -1, 1)
        return v, v
    gram = domain.gram(np.flatnonzero(~domain.in_pml))
    right, left = (np.einsum("ij,ij->j", u.conj(), gram @ u).real.clip(1e-300) for u in (v, y))
    scale = (left / right) ** 0.25 * np.exp(-1j * np.angle(total))
    return v * scale, y / scale
