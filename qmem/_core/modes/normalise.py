"""The normalisation: −wₘᴴ(dT/dk²)vₙ = δₘₙ, which is wᴴT′(k)v = −2k.

Without dispersion that is ∫χ·vₙ·w̄ₘ = δₘₙ over the whole domain, PML included: Vial et al., Eq. (16), with Kₙ = 1.
"""

import numpy as np
from scipy.linalg import sqrtm
from scipy.sparse.csgraph import connected_components

from qmem._arrays import TINY_ROOT, Array
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.pairs import Pairs
from qmem._core.thresholds import CLOSE, EQUAL, SOUND

_MIXING_LOSS, _HARMLESS_RESIDUAL = 30, 1e-10  # mixing may raise a cluster's residuals by the first, or up to the second
_REFINING_LOSS, _ROUNDING = 3, 1e-14  # a refined k may raise its residual by the first, plus the second
_LARGEST_STEP = 1e-6  # of k²: a Rayleigh quotient that asks for more is not trusted
_SINGULAR = 1e13  # the condition of a Gram matrix whose modes coalesce, as at an exceptional point
_OFF_THE_CUT = np.exp(0.1j)  # turns a negative eigenvalue off the square root's branch cut


def clusters(k: Array, tolerance: float | Array, compatible: Array | bool = True) -> list[Array]:
    """Return the indices of each group of eigenvalues that are linked by relative steps within the tolerance.

    The tolerance may differ from pair to pair, and only pairs that are `compatible` are linked.
    """
    if not len(k):
        return []
    linked = (np.abs(k[:, None] - k) <= tolerance * np.abs(k)) & compatible
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def biorthonormalise(problem: Eigenproblem, k: Array, v: Array, w_bar: Array) -> tuple[Array, Array]:
    """Normalise columns on the free unknowns in place. Return k, refined to second order, and the residuals."""
    refined, residual = k.copy(), np.zeros(len(k))
    for cluster in clusters(k, CLOSE):
        pairs = Pairs(problem, v[:, cluster], w_bar[:, cluster])
        first_residual = pairs.residual(k[cluster])
        pairs = _separated(pairs, k[cluster], first_residual)
        refined[cluster], residual[cluster] = _rayleigh_refined(pairs, k[cluster], first_residual)
        root = _root_norms(pairs, k[cluster])
        v[:, cluster] = pairs.v / root
        if w_bar is not v:
            w_bar[:, cluster] = pairs.w_bar / root
    return refined, residual


def _root_norms(pairs: Pairs, k: Array) -> Array:
    """Return √Kₙ."""
    root = np.sqrt(pairs.norms(k))
    return np.where(np.abs(root) < TINY_ROOT, TINY_ROOT, root)


def _separated(pairs: Pairs, k: Array, residual: Array) -> Pairs:
    """Return a cluster's pairs made bi-orthogonal: first those with equal k, and then all."""
    sound = np.flatnonzero(residual < SOUND)
    if len(sound) < 2:
        return pairs
    for tolerance in (EQUAL, CLOSE):
        for members in (sound[part] for part in clusters(k[sound], tolerance) if len(part) > 1):
            mixed = _loewdin(pairs, k, members)
            allowed = max(_MIXING_LOSS * residual[members].max(), _HARMLESS_RESIDUAL)
            if mixed is not None and mixed.residual(k)[members].max() <= allowed:
                pairs = mixed
    return pairs


def _loewdin(pairs: Pairs, k: Array, members: Array) -> Pairs | None:
    """Return the pairs with some times G^(−1/2), for their Gram matrix G: the least change that separates them."""
    root = _root_norms(pairs, k)[members]
    gram = pairs.gram(k)[np.ix_(members, members)] / np.outer(root, root)
    if np.linalg.cond(gram) > _SINGULAR:
        return None
    gram_root = sqrtm(gram * _OFF_THE_CUT).astype(complex) / np.sqrt(_OFF_THE_CUT)  # SciPy < 1.15 gives complex256
    mixer = np.linalg.inv(gram_root)

    def mix(vectors: Array, mixer: Array) -> Array:
        whole = np.eye(len(k), dtype=complex)
        whole[np.ix_(members, members)] = mixer / root[:, None]
        return vectors @ whole

    v = mix(pairs.v, mixer)
    return Pairs(pairs.problem, v, v if pairs.problem.symmetric else mix(pairs.w_bar, mixer.T))


def _rayleigh_refined(pairs: Pairs, k: Array, first_residual: Array) -> tuple[Array, Array]:
    """Return k after one step of the Rayleigh quotient, where that does no harm, and the residuals."""
    step = pairs.step(k)
    trial = np.sqrt(k**2 + np.where(np.abs(step) < _LARGEST_STEP * np.abs(k) ** 2, step, 0))
    same_root = np.abs(trial - k) < np.abs(trial + k)
    trial = np.where(same_root, trial, k)
    residual = pairs.residual(trial)
    worse = residual > _REFINING_LOSS * first_residual + _ROUNDING
    if worse.any():
        trial = np.where(worse, k, trial)
        residual = pairs.residual(trial)
    return trial, residual
