"""What a fit aims at: ε at a few frequencies, how much each part of it counts, and what an error is worth in poles."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array

SMALL_EPS = 0.1  # errors are relative to abs(ε), or to this where ε passes through 0
EXACT = 1e-4  # an error for which no pole is added, since the default mesh leaves as much in k
FAIR = 0.02  # an error like that between two measurements of one material
POOR_FIT = 0.05  # one that deserves a warning

# A pole must cut the error by a factor, which depends on the range that the error is in.
_ERROR_RANGES = np.array([1e-16, 1e-3, FAIR, np.inf])
_REPAYING_FACTORS = np.array([2.5, 1.6, 1.1])

_LOSS_WEIGHT = 3.0  # how many times more a small Im ε may count than Re ε, since it alone sets the absorption

_LEAST_FLOOR = 0.01  # of ε∞
_LOSS_KEPT, _LEAST_ERROR = 0.2, 1e-7  # a search goes on until its error is this share of the loss, or under the second

_GUARDS_BEYOND = 1 + np.geomspace(0.005, 100, 60)  # factors on the band's ends
_GUARD_WEIGHT = 1.0  # on a frequency with too little loss, about ten times the weight of a sample

# For a nearly transparent medium. A loss tangent, Im ε/abs(ε), is 1/Q of a mode that lies wholly in the medium.
_NO_LOSS = 1e-5  # a loss tangent that few modes feel beside their radiation
_BROAD = 3e-3  # a loss tangent above which the lines are so broad that Re ε may be off in proportion
_LOSS_WORTH = 10.0  # the poles that a decade of `loss_mismatch` is worth
_EDGE_FOLLOWED = 3e-3  # a misfit that no model with a Lorentzian tail reaches across an absorption edge

# For the poles that a fit should not have.
_CLEAR = 0.15  # the loss tangent below which a medium has no line of its own
_SECTOR_DEPTH = 0.55  # −Im ω/Re ω, a little beyond that of Q = 1
_BESIDE_BAND = 0.03  # relative to the band's end
_LEAST_REAL, _MOST_DEPTH = 1e-9, 1e3  # keep the measure of a pole on the imaginary axis finite


class Guards(NamedTuple):
    """Frequencies x at which Im ε is kept above `least`, so that it has no gain between them, by weighted penalties."""

    x: Array
    weights: Array
    least: Array


def shares(omega: Array) -> Array:
    """Return the trapezoidal weights of a mean over ln ω."""
    steps = np.diff(np.log(omega))
    return (np.r_[steps, 0] + np.r_[0, steps]) / (2 * steps.sum())


def relative_error(model: Array, eps: Array, omega: Array) -> float:
    """Return the rms over ln ω of abs(model − ε)/abs(ε), from values at rising frequencies."""
    return float(np.sqrt(shares(omega) @ (np.abs(model - eps) / np.maximum(np.abs(eps), SMALL_EPS)) ** 2))


def error_cost(error: float) -> float:
    """Return how many poles it would be worth to remove an error, but for a constant."""
    ratios = np.clip(error, _ERROR_RANGES[:-1], _ERROR_RANGES[1:]) / _ERROR_RANGES[:-1]
    return float((np.log(ratios) / np.log(_REPAYING_FACTORS)).sum())


class Target:
    """ε at rising frequencies x, of order 1, to be met with a small relative error.

    Attributes:
        lossless: Whether every γ must be 0.
        signed: Whether strengths may be negative, so long as the sum is passive.
        floor: The lowest ε∞ allowed.
        loss_tangent: The data's Im ε/abs(ε), with gain left out.
        values: ε less the floor, as `rows`.
        enough: The weighted error at which a search stops.
    """

    ridge = 0.005  # the error that a negative strength of 1 counts as. It keeps pairs of huge terms from cancelling.
    least_losses = (1e-4, 3e-4)  # the range of the loss tangent to keep at the guards
    crowding = 2.0  # poles that it costs to bring one within about 0.15 of the band, where modes pile up at it
    minds_intruders = True  # whether to keep poles from under a clear part of the band

    def __init__(self, x: Array, eps: Array, lossless: bool = False, signed: bool = False) -> None:
        self.x, self.lossless, self.signed = x, lossless, signed
        smallest = float(np.abs(eps).min())
        self.floor = 1.0 if smallest >= 1 else max(smallest / 2, _LEAST_FLOOR)
        self.eps = eps.real + 1j * np.maximum(eps.imag, 0)
        self.shares, self.size = shares(x), np.maximum(np.abs(eps), SMALL_EPS)
        self.loss_tangent = self.eps.imag / self.size
        self._weights = (np.sqrt(self.shares) / self.size * self._emphasis())[..., None]
        self.values = self.rows((self.eps - self.floor)[:, None])[:, 0]
        # A weak loss must not be dropped merely because it is a small part of ε.
        loss = float(np.linalg.norm(self.values[len(x) :]))
        self.enough = EXACT if lossless else float(np.clip(_LOSS_KEPT * loss, _LEAST_ERROR, EXACT))

    @cached_property
    def guards(self) -> Guards:
        """Where to forbid gain: at x, and beyond both ends, where Im ε is judged against tails of ω and 1/ω³."""
        beyond = _GUARDS_BEYOND

        def extended(values: Array, below: Array | float = 1.0, above: Array | float = 1.0) -> Array:
            return np.r_[values, values[0] * below * np.ones_like(beyond), values[-1] * above * np.ones_like(beyond)]

        size = extended(self.size, 1 / beyond, 1 / beyond**3)
        weights = _GUARD_WEIGHT * extended(np.maximum(self._emphasis()[1], 1)) / size
        least = extended(np.clip(self.loss_tangent / 3, *self.least_losses)) * size
        return Guards(extended(self.x, 1 / beyond, beyond), weights, least)

    def rows(self, columns: Array) -> Array:
        """Return functions of x as the weighted rows of a least-squares problem: real parts, and then imaginary."""
        return np.concatenate([self._weights[0] * columns.real, self._weights[1] * columns.imag])

    def misfit(self, model: Array) -> float:
        """Return the relative rms error of a model's values."""
        return relative_error(model, self.eps, self.x)

    def median_error(self, model: Array) -> float:
        """Return the relative error that a model's values keep within over half of the band."""
        errors = np.abs(model - self.eps) / self.size
        return float(np.quantile(errors, 0.5, weights=self.shares, method="inverted_cdf"))

    def loss_mismatch(self, model: Array) -> float:
        """Return the decades by which a model's loss, and so the Q that it allows, is off: a mean over the band."""
        ours, theirs = np.maximum(model.imag, 0) / self.size, self.loss_tangent
        return float(self.shares @ np.abs(np.log10((ours + _NO_LOSS) / (theirs + _NO_LOSS))))

    def cost(self, model: Array, residual: Array) -> float:
        """Return what a model's error is worth in poles."""
        return error_cost(np.sqrt(np.linalg.norm(residual) * self.misfit(model)))

    def is_poor(self, model: Array, error: float) -> bool:
        """Say whether a model, with this weighted error, is still far from what is wanted."""
        return error >= 2 * FAIR

    def intrusion(self, poles: Array) -> Array:
        """Return about 1 for a pole with Q ≥ 1 under a part of the band in which the medium is clear, and else 0.

        The material has no line there, so the modes that pile up at such a pole would be the fit's own. Only a
        signed fit is tempted to put one there.
        """
        if not (self.signed and self.minds_intruders):
            return np.zeros(poles.shape)
        along = np.abs(poles.real).clip(_LEAST_REAL)
        nearest = along.clip(self.x[0], self.x[-1])
        clear = 1 / (1 + (np.interp(nearest, self.x, self.loss_tangent) / _CLEAR) ** 4)
        outside, depth = np.abs(along / nearest - 1) / _BESIDE_BAND, np.abs(poles.imag) / along / _SECTOR_DEPTH
        return clear / (1 + outside**4) / (1 + np.minimum(depth, _MOST_DEPTH) ** 8)

    def _emphasis(self) -> Array:
        """Return the (2, frequencies) factors on the relative errors in Re ε and in Im ε."""
        boost = 1 / np.sqrt(np.clip(self.loss_tangent, _LOSS_WEIGHT**-2, 1))
        return np.array([np.ones_like(boost), boost])


class WeakLossTarget(Target):
    """The same, to be met as sharp resonances need: Im ε relative to itself, and Re ε best where the loss is least."""

    ridge = 0.001
    least_losses = (_NO_LOSS / 5, 3e-4)
    exchange = 0.02  # the relative error in Re ε that counts as much as losing all of the loss
    least_emphasis = 0.2  # left to the absorbing part of the band

    def cost(self, model: Array, residual: Array) -> float:
        real_error = max(float(np.linalg.norm(residual[: len(self.x)])), EXACT / 2)
        return error_cost(real_error) + _LOSS_WORTH * self.loss_mismatch(model)

    def _emphasis(self) -> Array:
        if self.lossless:
            return np.array([1 / (1 + self.loss_tangent / _NO_LOSS), np.zeros(len(self.x))])
        real = 1 / (1 + self.loss_tangent / _BROAD)
        return np.maximum([real, self.exchange / (self.loss_tangent + _NO_LOSS)], self.least_emphasis)


class SteepLossTarget(WeakLossTarget):
    """The same for a loss that falls to nothing within the band, which only poles under the band can follow."""

    minds_intruders = False


class EdgeTarget(WeakLossTarget):
    """A `WeakLossTarget` for a band that also absorbs strongly, in a part which must keep its full weight."""

    exchange = 0.002
    least_emphasis = 1.0
    crowding = 0.5  # no model follows an edge without poles near it

    def cost(self, model: Array, residual: Array) -> float:
        return error_cost(self.misfit(model)) + _LOSS_WORTH * self.loss_mismatch(model)

    def is_poor(self, model: Array, error: float) -> bool:
        return self.misfit(model) > _EDGE_FOLLOWED
