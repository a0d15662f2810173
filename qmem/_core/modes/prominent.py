"""The few poles that stand out from a dense curve of them, found from the response to a few sources.

Where eigenvalues lie densely along a curve, no list of them is complete, and most hardly couple to anything outside.
The transfer matrix H(k) = Bᵀ·T(k)⁻¹·B of sources B sees only those that do. The rational matrix through its samples,
from their Loewner pencil, has those poles too. Further samples go beside the ones with the highest peaks.
"""

from collections.abc import Callable

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.loewner import through_samples
from qmem._progress import progress

_COUNT = 8  # of poles that are followed
_FIRST_SAMPLES = 16  # along the band
# Where each round samples beside a pole, in its half widths.
_BESIDE = 0.5 * np.exp(2j * np.pi * np.array([[1, 7], [3, 9], [5, 11]]) / 12)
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
    centre = k.real.mean()
    a, b, c = through_samples(k - centre, transfer, share=_NOISE)
    poles, vectors = np.linalg.eig(a)
    return centre + poles, np.linalg.norm(np.linalg.solve(vectors, b), axis=1) * np.linalg.norm(c @ vectors, axis=0)
