"""Finding results that lie on a resonance which is too sharp for the mesh to place.

The mesh moves a pole kₙ by some δ, and so changes its term in a result by about

    δ/abs(k − kₙ) · min(1, F·abs(Im kₙ)/abs(k − kₙ))

of that result, where F is the term's peak over the background. The line keeps its shape, but a value at one wavelength
is wrong once δ nears the linewidth. Each solver reports where the random source is much magnified, and the pole there
is found by inverse iteration.
"""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.operator import Inverter
from qmem._core.response.random_source import RandomSource
from qmem._core.thresholds import PML_SCORE

_TOLERATED = 1e-3  # the relative error of a result that the default resolution promises
_UNDERESTIMATE = 2.0  # the mesh's roughness gives about 0.6 of the true δ on discs and gratings
_INVERSE_ITERATIONS = 3
_LOOKS = 3  # at the points of the highest gain
_STEP = 1e-7  # of k, for T′
_LEAST_WIDTH = 1e-12  # of k, for a pole on the real axis


class MisplacedResonance(NamedTuple):
    """A resonance of quality `q` that the mesh shifts by some `widths`, and the relative `error` that makes at `k`."""

    k: float
    q: float
    widths: float
    error: float


class Pole(NamedTuple):
    """The pole nearest to a point, with the `roughness` and the `pml_score` of its mode."""

    k: complex
    roughness: float
    pml_score: float


KnownPoles = dict[tuple[complex, ...], Pole]  # by a point's k and Bloch factors


def misplaced_resonance(
    random_source: RandomSource, inverter: Inverter, known: KnownPoles, near_field: bool, least_q: float
) -> MisplacedResonance | None:
    """Return one that spoils a reported point, if any. F is about √Q for a near field, and 1 for a power far away.

    Each pole costs a factorisation, so it is added to those that are `known`.
    """
    for _, k, phase in sorted(random_source.reports, key=lambda report: -report.gain)[:_LOOKS]:
        if (point := (k, *phase.tolist())) not in known:
            known[point] = _nearest_pole(inverter, random_source.load, k, phase)
        pole = known[point]
        detuning, half_width = abs(k - pole.k), max(abs(pole.k.imag), _LEAST_WIDTH * k)
        q = k / (2 * half_width)
        if q < least_q:
            return None
        shift, peak = _UNDERESTIMATE * pole.roughness * k, np.sqrt(q) if near_field else 1.0
        error = shift / detuning * min(1, peak * half_width / detuning)
        if pole.pml_score < PML_SCORE and error > _TOLERATED:
            return MisplacedResonance(k, q, shift / (2 * half_width), error)
    return None


def _nearest_pole(inverter: Inverter, load: Array, k: float, phase: Array) -> Pole:
    """Return kₙ = k − wᴴTv/wᴴT′v. Its mode is diagnosed on the whole space, with abs(wᴴT′v) = 2k."""
    operator = inverter.operator
    step = _STEP * k if k < operator.formulation.band[1] else -_STEP * k  # a table may end with the band
    here = operator.coefficients(k, phase)
    slope = operator.combine((operator.coefficients(k + step, phase) - here) / step)
    factors = inverter(here)
    v = w_bar = factors.solve(load)
    for _ in range(_INVERSE_ITERATIONS):
        v, w_bar = factors.solve(slope @ v), factors.solve(slope.T @ w_bar, transpose=True)
        v, w_bar = v / np.linalg.norm(v), w_bar / np.linalg.norm(w_bar)
    norm = (w_bar.T @ (slope @ v)).item()
    pole, scale = k - (w_bar.T @ (operator.combine(here) @ v)).item() / norm, np.sqrt(2 * k / abs(norm))
    constraints = operator.constraints
    v, w_bar = constraints.prolong(scale * v, phase), constraints.prolong(scale * w_bar, constraints.backwards(phase))
    diagnosis = operator.formulation.diagnose(np.array([k]), v, w_bar, phase[None])
    return Pole(pole, diagnosis.roughness[0], diagnosis.pml_score[0])
