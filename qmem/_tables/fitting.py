"""A passive Drude–Lorentz model with few poles for a permittivity that is known on a band.

The model is ε∞ + Σ a/(ω₀² − ω² − iγω), with frequencies in any one unit. It is first sought with every a > 0, as a
material's own oscillators have. The loss of such a sum falls only as the square of the detuning, so it follows neither
an absorption edge nor a Gaussian line, and invents loss beside them. There a second fit is made: with no loss at all,
or with some a < 0, which cancel the tails of the others while the sum stays passive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._tables import oscillators
from qmem._tables.pole_search import Trial, search_poles
from qmem._tables.targets import EXACT, FAIR, POOR_FIT, SMALL_EPS, EdgeTarget, SteepLossTarget, Target, WeakLossTarget

_SAMPLES = 160
_WRONG_SHAPE = 0.03  # a misfit for which a second fit is worth its time
_WRONG_LOSS = 0.15  # a `loss_mismatch` for which it is
_TRUE_LOSS = 0.05  # one that is not worth a pile-up of modes under the band
_TRUER = 0.7  # the share of that mismatch which the second fit may leave, if it is to replace the first
_WINDOW = 0.25  # the share of an absorbing band in which the loss must be weak, to be worth following

# A first fit may also draw a broad line as a comb of narrow ones, at each of which modes would pile up.
_NARROW = 0.05  # a pole's relative distance from the band
_COMB = 3  # such poles
_TRUE_LINES = 1e-3  # a misfit below which they are the material's own

# Loss tangents.
_FAINT = 0.03  # an rms over the band up to which the loss is no larger a part of ε than the error of a fair fit
_WEAK = 3e-3  # below which absorption leaves room for a high Q
_TRANSPARENT = 1e-8  # which bounds no Q that a mesh resolves

Permittivity = Callable[[Array], Array]


class Model(NamedTuple):
    """ε∞, and the poles as rows (ωp, γ, ω₀). ωp is imaginary for a negative strength."""

    eps_inf: float
    poles: Array


def fit_poles(permittivity: Permittivity, omega: Array, lossless: bool) -> Model:
    """Return a model of a permittivity over the span of `omega`, rising frequencies that resolve it.

    With `lossless` every γ is 0, unless only loss can explain the data, as where ε falls with frequency.
    """
    scale = float(np.sqrt(omega[0] * omega[-1]))
    omega = _thin(permittivity(omega), omega)
    target = Target(omega / scale, permittivity(omega), lossless)
    best = search_poles(target)
    best = _with_loss_if_needed(target, best) if lossless else _with_true_loss(target, _with_true_shape(target, best))
    poles = scale * np.c_[np.emath.sqrt(best.strengths), best.rates[:, 1], np.sqrt(best.rates[:, 0])]
    return Model(best.eps_inf, poles[np.argsort(poles[:, 2].real, kind="stable")])


def _with_loss_if_needed(target: Target, first: Trial) -> Trial:
    if first.error <= FAIR:
        return first
    lossy = search_poles(Target(target.x, target.eps))
    return lossy if lossy.error < first.error / 2 else first


def _with_true_shape(target: Target, first: Trial) -> Trial:
    """Return the first fit, or one with strengths of either sign if the lines are not Lorentzian."""
    misfit = target.misfit(first.values)
    narrow = oscillators.distance(oscillators.poles(first.rates), target.x) < _NARROW
    is_comb = narrow.sum() >= _COMB and misfit > _TRUE_LINES
    if misfit <= _WRONG_SHAPE and not is_comb:
        return first
    signed = search_poles(Target(target.x, target.eps, signed=True))
    return signed if signed.cost < first.cost or target.misfit(signed.values) <= _WRONG_SHAPE < misfit else first


def _with_true_loss(target: Target, first: Trial) -> Trial:
    """Return the first fit, or one that gives high Q rightly over more of the band, though its misfit may be larger."""

    def share_below(loss_tangent: float) -> float:
        return float(target.shares @ (target.loss_tangent < loss_tangent))

    mismatch, whole_loss = target.loss_mismatch(first.values), target.misfit(target.eps.real)
    faint, transparent = whole_loss < _FAINT, share_below(_TRANSPARENT) > 0.5
    if mismatch <= _WRONG_LOSS or not (faint or share_below(_WEAK) > _WINDOW):
        return first
    if transparent and target.loss_tangent.max() < POOR_FIT:
        second = search_poles(WeakLossTarget(target.x, target.eps, lossless=True))
    elif faint and not transparent:
        second = _following_faint_loss(target)
    else:
        second = _following_edge(target, first)
    truer = target.loss_mismatch(second.values) < _TRUER * mismatch
    # A true loss is not worth an error in ε, over most of the band, that is much larger than the loss itself.
    added_error = target.median_error(second.values) - target.median_error(first.values)
    affordable = added_error < whole_loss + EXACT and target.misfit(second.values) < POOR_FIT
    return second if truer and affordable else first


def _following_edge(target: Target, first: Trial) -> Trial:
    """Return the better of two searches. One that starts from the first fit's poles may stay in a poor minimum."""
    edge = EdgeTarget(target.x, target.eps, signed=True)
    return min(search_poles(edge, first.rates), search_poles(edge), key=lambda trial: trial.cost)


def _following_faint_loss(target: Target) -> Trial:
    """Return a fit whose poles keep from under the band, unless that leaves its loss, and so Q, markedly worse."""
    apart = search_poles(WeakLossTarget(target.x, target.eps, signed=True))
    if (mismatch := target.loss_mismatch(apart.values)) <= _TRUE_LOSS:
        return apart
    under = search_poles(SteepLossTarget(target.x, target.eps, signed=True))
    return under if target.loss_mismatch(under.values) < _TRUER * mismatch else apart


def _thin(eps: Array, omega: Array) -> Array:
    """Return a few frequencies, half of them spread evenly and half where ε changes."""
    change = np.abs(np.diff(eps)) / np.maximum(np.abs(eps[1:]), SMALL_EPS)
    steps = np.diff(np.log(omega))
    path = np.r_[0, np.cumsum(steps / steps.sum() + change / max(change.sum(), EXACT))]
    return np.interp(np.linspace(0, path[-1], _SAMPLES), path, omega)
