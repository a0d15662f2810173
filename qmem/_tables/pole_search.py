"""Adding oscillators to a model one at a time, for as long as they repay what they cost a search for modes."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._tables import oscillators
from qmem._tables.projection import Projection, project
from qmem._tables.refinement import refine, small_rates
from qmem._tables.targets import Target

_MOST_POLES, _MOST_SIGNED_POLES = 8, 16  # silica's phonon bands from 7 to 30 µm take 13
_PATIENCE = 2  # poles that may be added in vain, since with the next one they may repay themselves
_CROWDED = 2.5  # the nearness of all poles, beyond which more of them in the band do little further harm
_PUSHES = (0.7, 0.1)  # penalties on a pole near the band, relative to the error: each start is refined with both
_INTRUSION = 4.0  # in poles: the cost of a pile-up where the medium is clear
_STARTS = 3
_ROUGH, _POLISHED = 1e-3, 1e-10  # the relative gains in the squared error at which a refinement stops
_SAFE = 1 - 1e-4  # on a ratio of losses that is known at samples only
_TIE = 0.01  # in poles: a cost that is no more than this higher is as good
_SIMPLICITY = 0.3  # in poles: what it is worth that an ω₀ is exactly 0
_NO_WIDTH = 1e-8  # a γ under this share of the largest is set to 0

# The new poles that are tried. Centres are relative to an end of the band, and widths to that end or to the centre.
_WIDTHS = (0.01, 0.1, 0.4, 1.5)
_BELOW, _ABOVE, _FAR_ABOVE = (0.3, 0.6, 0.8, 0.95), (1.05, 1.2, 1.5), (2, 3, 6)
_CENTRES_IN_BAND = 12
_NARROW_WIDTHS = (0.001, 0.003, 0.01, 0.03, 0.1)
_OVERDAMPED_CENTRES, _OVERDAMPED_WIDTH = (0.5, 1.5, 4), 10


class Trial(NamedTuple):
    """A model.

    Attributes:
        rates: Rows (ω₀², γ).
        values: Its ε at the target's frequencies.
        error: The norm of its weighted residual.
        crowded: Whether poles lie in the band already.
        cost: In poles: their number, raised for the error and for poles and zeros near the band.
    """

    eps_inf: float
    rates: Array
    strengths: Array
    values: Array
    error: float
    crowded: bool
    cost: float


def search_poles(target: Target, start: Array | None = None) -> Trial:
    """Return the model whose accuracy best repays its poles. `start` holds the rates of some to begin with."""
    first = project(target, np.empty((0, 2))) if start is None else refine(target, start, _PUSHES[-1], _ROUGH)
    best = last = _judge(target, first)
    in_vain = 0
    for _ in range(len(last.rates), _MOST_SIGNED_POLES if target.signed else _MOST_POLES):
        # A poor fit is worth a longer search: the first poles to enter the band cost more than they give.
        if best.error < target.enough or in_vain >= _PATIENCE * (2 if target.is_poor(best.values, best.error) else 1):
            break
        cheapest, last = _grow(target, last)
        in_vain = 0 if cheapest.cost < best.cost - _TIE else in_vain + 1
        best = min(best, cheapest, key=_cost)
    return _simplify(target, best)


def _cost(trial: Trial) -> float:
    return trial.cost


def _grow(target: Target, trial: Trial) -> tuple[Trial, Trial]:
    """Try one pole more. Return the cheapest model found, and the one to go on from, which has kept its new pole."""
    pushes = _PUSHES[-1:] if trial.crowded or target.signed else _PUSHES
    found = [
        (_judge(target, refine(target, start, push, _ROUGH)), push)
        for start in _starts(target, trial)
        for push in pushes
    ]
    grown = [pair for pair in found if len(pair[0].rates) > len(trial.rates) and pair[0].cost < np.inf]
    chosen, push = min(grown or found, key=lambda pair: pair[0].cost)
    polished = _judge(
        target, refine(target, chosen.rates, push, _ROUGH / 10 if trial.crowded or target.signed else _POLISHED)
    )
    chosen = polished if polished.cost < chosen.cost + _TIE else chosen
    cheapest = min((each for each, _ in found), key=_cost)
    return chosen if chosen.cost < cheapest.cost + _TIE else cheapest, chosen


def _judge(target: Target, model: Projection) -> Trial:
    """Return the model with its cost, and without the poles that it has no use for."""
    x, eps_inf, used = target.x, target.floor + float(model.weights[0]), model.weights[1:] != 0
    rates, strengths = model.rates[used], model.weights[1:][used]
    # The guards leave a little gain at most. Weaker negative terms remove it.
    strengths = np.where(strengths < 0, min(_SAFE * oscillators.loss_ratio(rates, strengths), 1), 1) * strengths
    values = eps_inf + model.terms[: len(x), used] @ strengths
    poles = oscillators.poles(rates)
    of_poles = float(np.linalg.norm(oscillators.nearness(poles, x)))
    of_zeros = max(oscillators.nearness(oscillators.zeros(rates, strengths, eps_inf), x), default=0)
    cost = len(rates) + target.cost(values, model.residual) + target.crowding * (min(of_poles, _CROWDED) + of_zeros / 4)
    cost += _INTRUSION * float(target.intrusion(poles).sum())
    # A line narrower than the step between the samples could do anything between them.
    step = np.interp(poles.real, x[1:], np.diff(np.log(x)))
    if (oscillators.distance(poles, x) < step / 2).any():
        cost = np.inf
    return Trial(eps_inf, rates, strengths, values, float(np.linalg.norm(model.residual)), of_poles > _CROWDED, cost)


def _starts(target: Target, trial: Trial) -> list[Array]:
    """Return the trial's rates with one pole more, for the most promising poles of different kinds."""
    model = project(target, trial.rates)
    worst = target.x[np.hypot(*model.residual[: len(target.values)].reshape(2, -1)).argmax()]

    def error(rates: Array) -> float:
        return float(np.linalg.norm(project(target, rates, model.guarded).residual))

    def best_of(kind: list[tuple[float, float]]) -> Array:
        added = np.array(kind) ** (2, 1)
        if target.signed:  # a projection is dear, and with no bound on the strengths a linear estimate serves
            columns = model.unexplained(model.rows(oscillators.terms(added, model.x)))
            gains = (model.residual @ columns) ** 2 / ((columns**2).sum(axis=0) + target.ridge**2)
            added = added[[gains.argmax()]]
        return min((np.vstack([trial.rates, rates]) for rates in added), key=error)

    return sorted(map(best_of, _candidates(target, worst)), key=error)[:_STARTS]


def _candidates(target: Target, worst: float) -> list[list[tuple[float, float]]]:
    """Return (ω₀, γ) by kind: Drude; below, above and far above the band; in it; where it fits `worst`; overdamped."""
    low, high = target.x[0], target.x[-1]
    widths = (0.0,) if target.lossless else _WIDTHS
    outside = [
        [(0.0, width * low) for width in widths],
        [(low * ratio, width * low) for ratio in _BELOW for width in widths],
        [(high * ratio, width * high) for ratio in _ABOVE for width in widths],
        [(high * ratio, width * high) for ratio in _FAR_ABOVE for width in widths],
    ]
    if target.lossless:
        return outside
    return [
        *outside,
        [(centre, width * centre) for centre in np.geomspace(low, high, _CENTRES_IN_BAND) for width in widths[1:]],
        [(worst, width * worst) for width in _NARROW_WIDTHS],
        [(ratio * high, _OVERDAMPED_WIDTH * ratio * high) for ratio in _OVERDAMPED_CENTRES],
    ]


def _simplify(target: Target, trial: Trial) -> Trial:
    """Return the trial with each ω₀ and γ set to 0 that the data can hardly tell from it."""
    if target.signed:  # these terms are no material's own, and their loss must stay as it was balanced
        return trial
    squares = trial.rates[:, 0]
    for pole in np.flatnonzero((squares > 0) & (squares < small_rates(target)[0])):
        rates = trial.rates.copy()
        rates[pole, 0] = 0
        options = [project(target, rates), *(refine(target, rates, push, _ROUGH / 10, rates > 0) for push in _PUSHES)]
        judged = [_judge(target, option) for option in options]
        whole = [option for option in judged if len(option.rates) == len(rates)]
        simpler = min(whole, key=_cost, default=trial)
        if simpler.cost < trial.cost + _SIMPLICITY or simpler.error < target.enough / 10:
            trial = simpler
    rates = trial.rates.copy()
    rates[rates[:, 1] < _NO_WIDTH * rates[:, 1].max(initial=0), 1] = 0
    return _judge(target, project(target, rates))
