"""The few poles that stand out from a crowd, found from the response to a few sources.

Where eigenvalues lie densely along a curve, no list of them is complete, and most hardly couple to anything outside.
The transfer matrix H(k) = Bᵀ·T(k)⁻¹·B of sources B sees only those that do. The rational matrix through its samples,
from their Loewner pencil, has those poles too. Further samples go beside the ones with the highest peaks.
"""

from collections.abc import Callable

import numpy as np

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem
from qmem._progress import progress

_COUNT = 8  # of poles that are followed
_FIRST_SAMPLES = 16  # along the band
_BESIDE = 0.5 * np.exp(2j * np.pi * np.array([[1, 7], [3, 9], [5, 11]]) / 12)  # each round's, in half widths of a pole
_LEAST_WIDTH = 1e-6  # that a pole counts with, relative to its k
_NOISE = 1e-10  # of the pencil's singular values, relative to the largest


def half_width(k: Array) -> Array:
    return np.maximum(np.abs(k.imag), _LEAST_WIDTH * np.abs(k))


def prominent_poles(
    problem: Eigenproblem, sources: Array, band: tuple[float, float], wanted: Callable[[Array], Array]
) -> Array:
    """Return estimates of the `wanted` poles with the highest peaks abs(residue/Im k), highest first."""
    samples: dict[complex, Array] = {}

    def best_after_sampling(points: Array) -> Array:
        for k in points.ravel().tolist():
            samples[k] = sources.T @ problem.factorize(k).solve(sources)
            bar.update()
        poles, residues = _loewner_poles(np.array(list(samples)), np.array(list(samples.values())))
        poles = poles[np.argsort(-residues / half_width(poles))]
        return poles[wanted(poles)][:_COUNT]

    with progress(None, "solves for modes") as bar:
        poles = best_after_sampling(np.linspace(*band, _FIRST_SAMPLES) + 0j)
        for steps in _BESIDE:
            poles = best_after_sampling(poles[:, None] + half_width(poles)[:, None] * steps)
    return poles


def _loewner_poles(k: Array, transfer: Array) -> tuple[Array, Array]:
    """Return the poles of the rational matrix through an even number of samples, and the norms of its residues."""
    centre, size = k.real.mean(), transfer.shape[1] * len(k) // 2
    z = k - centre
    apart = (z[::2, None] - z[1::2])[..., None, None]
    loewner, shifted = (
        ((h[::2, None] - h[1::2]) / apart).transpose(0, 2, 1, 3).reshape(size, size)
        for h in (transfer, z[:, None, None] * transfer)
    )
    u, s, vh = np.linalg.svd(loewner)
    keep = s > _NOISE * s[0]
    left, right = (u[:, keep] / np.sqrt(s[keep])).conj().T, vh[keep].conj().T / np.sqrt(s[keep])
    poles, vectors = np.linalg.eig(left @ shifted @ right)
    inputs = np.linalg.solve(vectors, left @ np.vstack(list(transfer[::2])))
    outputs = np.hstack(list(transfer[1::2])) @ right @ vectors
    return centre + poles, np.linalg.norm(inputs, axis=1) * np.linalg.norm(outputs, axis=0)
