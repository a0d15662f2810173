"""A passive Drude–Lorentz model with few poles for a permittivity that is known on a band.

The model is ε∞ + Σ a/(ω₀² − ω² − iγω). With a, γ ≥ 0 it is passive at every real frequency, term by term.
Poles are added one at a time. Each time all ω₀ and γ are refined by variable projection: ε∞ and the a, which enter
linearly, come from non-negative least squares. Frequencies are in any one unit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array

_MOST_POLES = 8
_EXACT = 1e-4  # an error below which no pole is added
_FINE, _FAIR = 1e-3, 0.02
_REPAYS = (2.5, 1.6, 1.1)  # the factor by which a pole must cut an error under _FINE, under _FAIR, and above
_NEAR = (0.3, 0.06)  # a pole or a zero within about each of these relative distances of the band...
_CROWDING = 2.0  # ...costs as much as this many poles more
_LOSS_WEIGHT = 3.0  # how many times more a small Im ε may count than Re ε, since it alone sets the absorption
_SMALL_EPS = 0.1  # errors are relative to abs(ε), or to this where ε passes through 0
_SAMPLES = 160
_STARTS = 4
_PUSHES = (0.7, 0.1)  # penalties on a pole near the band, relative to the error: each start is refined with both

Permittivity = Callable[[Array], Array]


class Model(NamedTuple):
    """ε∞, and the poles as rows (ωp, γ, ω₀)."""

    eps_inf: float
    poles: Array


class _Trial(NamedTuple):
    rates: Array  # rows (ω₀², γ)
    weights: Array  # ε∞ less its floor, then each a
    error: float
    cost: float  # in poles: their number, raised for the error and for poles and zeros near the band


def relative_error(model: Array, eps: Array, omega: Array) -> float:
    """Return the rms over ln ω of abs(model − ε)/abs(ε), from values at rising frequencies."""
    return float(np.linalg.norm(_weights(eps, omega) * (model - eps)))


def fit_poles(permittivity: Permittivity, omega: Array, lossless: bool) -> Model:
    """Return a model of a permittivity over the span of `omega`, rising frequencies that resolve it.

    With `lossless` every γ is 0, unless only loss can explain the data, as where ε falls with frequency.
    """
    scale = float(np.sqrt(omega[0] * omega[-1]))
    omega = _thin(permittivity(omega), omega)
    eps = permittivity(omega)
    search = _Search(omega / scale, eps, lossless)
    best = search.run()
    if lossless and best.error > _FAIR:
        lossy = _Search(omega / scale, eps, lossless=False).run()
        best = lossy if lossy.error < best.error / 2 else best
    poles = scale * np.c_[np.sqrt(best.weights[1:]), best.rates[:, 1], np.sqrt(best.rates[:, 0])]
    return Model(search.floor + float(best.weights[0]), poles[np.argsort(poles[:, 2], kind="stable")])


def _weights(eps: Array, omega: Array) -> Array:
    steps = np.diff(np.log(omega))
    shares = (np.r_[steps, 0] + np.r_[0, steps]) / (2 * steps.sum())
    return np.sqrt(shares) / np.maximum(np.abs(eps), _SMALL_EPS)


def _thin(eps: Array, omega: Array) -> Array:
    """Return a few frequencies, half of them spread evenly and half where ε changes."""
    change = np.abs(np.diff(eps)) / np.maximum(np.abs(eps[1:]), _SMALL_EPS)
    steps = np.diff(np.log(omega))
    path = np.r_[0, np.cumsum(steps / steps.sum() + change / max(change.sum(), _EXACT))]
    return np.interp(np.linspace(0, path[-1], _SAMPLES), path, omega)


def _error_cost(error: float) -> float:
    """Return how many poles it would be worth to bring an error down to _FAIR; negative if it is below."""
    ratios = np.clip(error, (1e-16, _FINE, _FAIR), (_FINE, _FAIR, np.inf)) / (_FINE, _FAIR, _FAIR)
    return float((np.log(ratios) / np.log(_REPAYS)).sum())


class _Search:
    """The fit of ε at rising frequencies x, of order 1."""

    def __init__(self, x: Array, eps: Array, lossless: bool) -> None:
        self.x, self.lossless = x, lossless
        smallest = float(np.abs(eps).min())
        self.floor = 1.0 if smallest >= 1 else max(smallest / 2, 0.01)
        weights = _weights(eps, x)
        loss = np.maximum(eps.imag, 0)
        boost = np.sqrt(np.clip(np.abs(eps) / np.maximum(loss, 1e-30), 1, _LOSS_WEIGHT**2))
        self.boost = np.r_[np.ones(len(x)), boost]
        self.row_weights = (np.r_[weights, weights] * self.boost)[:, None]
        self.target = self._rows((eps.real + 1j * loss - self.floor)[:, None])[:, 0]
        # A weak loss must not be dropped merely because it is a small part of ε.
        self.enough = _EXACT if lossless else np.clip(0.2 * np.linalg.norm(self.target[len(x) :]), 1e-7, _EXACT)
        # The unknowns are ln(rate + offset): logarithmic, but able to reach 0.
        self.offset = np.array([(0.2 * x[0]) ** 2, 0.01 * x[0]])
        self.largest = np.array([(20 * x[-1]) ** 2, 50 * x[-1]])

    def run(self) -> _Trial:
        """Return the model whose accuracy best repays its poles."""
        best = last = self._judge(np.empty((0, 2)))
        for count in range(1, _MOST_POLES + 1):
            if best.error < self.enough or (count > len(best.rates) + 2 and best.error < 2 * _FAIR):
                break
            trials = [(self._refine(start, push), push) for start in self._starts(last) for push in _PUSHES]
            # A pole that does not repay itself is kept for now, since with the next one it may.
            grown = [pair for pair in trials if len(pair[0].rates) > len(last.rates) and pair[0].cost < np.inf]
            best = min([best, *(trial for trial, _ in trials)], key=lambda trial: trial.cost)
            last, push = min(grown or trials, key=lambda pair: pair[0].cost)
            polished = self._refine(last.rates, push, tolerance=1e-10)
            last = polished if polished.cost < last.cost + 0.01 else last
            best = last if last.cost < best.cost + 0.01 else best
        return self._simplify(best)

    def _rows(self, columns: Array) -> Array:
        return self.row_weights * np.concatenate([columns.real, columns.imag])

    def _terms(self, rates: Array) -> Array:
        """Return each pole's term for a = 1, with shape (frequencies, poles)."""
        x = self.x[:, None]
        denominator = rates[:, 0] - x * (x + 1j * rates[:, 1])
        return 1 / np.where(denominator == 0, 1e-30, denominator)

    def _project(self, rates: Array) -> tuple[Array, Array]:
        """Return the linear problem's matrix and its non-negative solution."""
        from scipy.optimize import nnls

        matrix = self._rows(np.c_[np.ones(len(self.x)), self._terms(rates)])
        norms = np.linalg.norm(matrix, axis=0)
        return matrix, nnls(matrix / norms, self.target, maxiter=1000)[0] / norms

    def _distance(self, z: Array) -> Array:
        """Return how far complex frequencies are from the band, relative to its nearest point."""
        nearest = np.clip(np.abs(z.real), self.x[0], self.x[-1])
        return np.hypot(np.abs(z.real) - nearest, z.imag) / nearest

    def _nearness(self, z: Array) -> Array:
        return (1 / (1 + (self._distance(z)[:, None] / _NEAR) ** 4)).sum(axis=1)

    @staticmethod
    def _poles(rates: Array) -> Array:
        return np.sqrt(rates[:, 0] - rates[:, 1] ** 2 / 4 + 0j) - 0.5j * rates[:, 1]

    def _zeros(self, rates: Array, weights: Array) -> Array:
        """Return the model's zeros: the natural frequencies of its oscillators when D = 0 couples them."""
        count = len(rates)
        stiffness = np.diag(rates[:, 0]) + weights[1:, None] / (self.floor + weights[0])
        motion = np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -np.diag(rates[:, 1])]])
        return 1j * np.linalg.eigvals(motion)

    def _judge(self, rates: Array) -> _Trial:
        """Return the best model with these rates, without the poles that it has no use for."""
        matrix, weights = self._project(rates)
        residual = matrix @ weights - self.target
        error = float(np.linalg.norm(residual))
        used = weights[1:] > 0
        rates, weights = rates[used], weights[np.r_[True, used]]
        poles = self._poles(rates)
        # A line narrower than the step between the samples could do anything between them.
        step = np.interp(poles.real, self.x[1:], np.diff(np.log(self.x)))
        if (self._distance(poles) < step / 2).any():
            return _Trial(rates, weights, error, np.inf)
        zeros = self._zeros(rates, weights)
        # Once poles lie in the band, more of them do little further harm.
        crowding = min(float(np.linalg.norm(self._nearness(poles))), 2.5) + max(self._nearness(zeros), default=0) / 4
        plain = np.linalg.norm(residual / self.boost)
        return _Trial(rates, weights, error, len(rates) + _error_cost(np.sqrt(error * plain)) + _CROWDING * crowding)

    def _starts(self, trial: _Trial) -> list[Array]:
        """Return the trial's rates with one pole more, for the most promising poles of different kinds."""
        low, high = self.x[0], self.x[-1]
        matrix, weights = self._project(trial.rates)
        worst = self.x[np.hypot(*(matrix @ weights - self.target).reshape(2, -1)).argmax()]
        widths = [0.0] if self.lossless else [0.01, 0.1, 0.4, 1.5]
        kinds = [
            [(0.0, width * low) for width in widths],
            [(low * ratio, width * low) for ratio in (0.3, 0.6, 0.8, 0.95) for width in widths],
            [(high * ratio, width * high) for ratio in (1.05, 1.2, 1.5) for width in widths],
            [(high * ratio, width * high) for ratio in (2, 3, 6) for width in widths],
        ]
        if not self.lossless:
            kinds += [
                [(centre, width * centre) for centre in np.geomspace(low, high, 12) for width in widths[1:]],
                [(worst, width * worst) for width in (0.001, 0.003, 0.01, 0.03, 0.1)],
                [(ratio * high, 10 * ratio * high) for ratio in (0.5, 1.5, 4)],
            ]

        def error(rates: Array) -> float:
            matrix, weights = self._project(rates)
            return float(np.linalg.norm(matrix @ weights - self.target))

        starts = [min((np.r_[trial.rates, [(w0**2, gamma)]] for w0, gamma in kind), key=error) for kind in kinds]
        return sorted(starts, key=error)[:_STARTS]

    def _refine(self, start: Array, push: float, free: Array | None = None, tolerance: float = 1e-4) -> _Trial:
        """Return the model nearby that fits best. `push` is how hard poles are pushed from the band."""
        from scipy.optimize import least_squares

        if free is None:
            free = np.tile([True, not self.lossless], (len(start), 1))
        if not free.any():
            return self._judge(start)
        error = self._judge(start).error
        size = max(error, 1e-12)
        lower, upper = (np.log(np.broadcast_to(end + self.offset, start.shape))[free] for end in (0, self.largest))

        def rates_of(unknowns: Array) -> Array:
            rates = start + self.offset
            rates[free] = np.exp(unknowns)
            return np.maximum(rates - self.offset, 0)

        def penalty(rates: Array) -> Array:
            return push * min(error, _FAIR) * self._nearness(self._poles(rates))

        def residual(unknowns: Array) -> Array:
            rates = rates_of(unknowns)
            matrix, weights = self._project(rates)
            return np.r_[matrix @ weights - self.target, penalty(rates)] / size

        def jacobian(unknowns: Array) -> Array:
            # Kaufman's form: the model's derivative, less the part that the linear unknowns can make up.
            rates = rates_of(unknowns)
            matrix, weights = self._project(rates)
            slope = -weights[1:] * self._terms(rates) ** 2
            columns = self._rows(np.stack([slope, -1j * self.x[:, None] * slope], axis=-1)[:, free])
            basis = np.linalg.qr(matrix[:, weights > 0])[0]
            pushes = np.stack([penalty(rates + step) - penalty(rates) for step in np.diag(1e-6 * self.offset)], axis=-1)
            pushes = (np.eye(len(rates))[:, :, None] * pushes / (1e-6 * self.offset))[:, free]
            return np.r_[columns - basis @ (basis.T @ columns), pushes] * np.exp(unknowns) / size

        first = np.clip(np.log(start + self.offset)[free], lower, upper)
        found = least_squares(
            residual, first, jacobian, (lower, upper), ftol=tolerance, xtol=1e-12, gtol=1e-12, max_nfev=40
        )
        return self._judge(rates_of(found.x))

    def _simplify(self, trial: _Trial) -> _Trial:
        """Return the trial with each ω₀ and γ set to 0 that the data can hardly tell from it."""
        for pole in np.flatnonzero(trial.rates[:, 0] < self.offset[0]):
            rates = trial.rates.copy()
            rates[pole, 0] = 0
            options = [self._judge(rates), *(self._refine(rates, push, free=rates > 0) for push in _PUSHES)]
            simpler = min(options, key=lambda option: option.cost if len(option.rates) == len(rates) else np.inf)
            if len(simpler.rates) == len(rates) and self._is_as_good(simpler, trial):
                trial = simpler
        rates = trial.rates.copy()
        rates[rates[:, 1] < 1e-8 * rates[:, 1].max(initial=0), 1] = 0
        return self._judge(rates)

    def _is_as_good(self, simpler: _Trial, trial: _Trial) -> bool:
        return simpler.cost < trial.cost + 0.3 or simpler.error < self.enough / 10
