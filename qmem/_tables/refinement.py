"""Variable projection: the oscillators' rates by Levenberg–Marquardt, with the best strengths at every step."""

from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from qmem._arrays import Array
from qmem._tables import oscillators
from qmem._tables.projection import Projection, project
from qmem._tables.targets import FAIR, Target

_MOST_EVALUATIONS = 30  # of one refinement. It goes on from there when the next pole is added.
_INTRUSION_PUSH = 10.0  # beside a nearness of 1
_STEP = 1e-6  # in the unknowns, for the penalty's derivative
_NARROWEST_SIGNED = 0.005  # γ, relative to the band's lower end: gain could hide in a narrower negative line
_SMALL_CENTRE, _SMALL_WIDTH = 0.2, 0.01  # an ω₀ and a γ that act almost as 0, relative to the band's lower end
_LARGEST_CENTRE, _LARGEST_WIDTH = 20, 50  # and the bounds on them, relative to its upper end
_LONGEST_STEP, _SHORTEST_STEP = 50, 1e-12  # in the unknowns


def small_rates(target: Target) -> Array:
    """Return an ω₀² and a γ below which the band sees little change. The unknowns are ln(rate + this)."""
    return np.array([(_SMALL_CENTRE * target.x[0]) ** 2, _SMALL_WIDTH * target.x[0]])


def refine(target: Target, start: Array, push: float, tolerance: float, free: Array | None = None) -> Projection:
    """Return the model near the starting rates that fits best.

    `push` is the penalty on a pole near the band, relative to the error. `free` masks the rates that may change.
    """
    x, first = target.x, project(target, start)
    moving = np.tile([True, not target.lossless], (len(start), 1)) if free is None else free
    if not moving.any():
        return first
    offset, largest = small_rates(target), np.array([(_LARGEST_CENTRE * x[-1]) ** 2, _LARGEST_WIDTH * x[-1]])
    smallest = np.array([0, _NARROWEST_SIGNED * x[0] * target.signed])
    strength = push * min(float(np.linalg.norm(first.residual)), FAIR)
    owners, latest = np.nonzero(moving)[0], first

    @lru_cache(maxsize=1)
    def model_at(unknowns: bytes) -> tuple[Projection, Array]:
        """Return the model, and the derivative of each rate by its unknown, which is 0 beyond a bound."""
        nonlocal latest
        steps = np.zeros(start.shape)
        steps[moving] = np.frombuffer(unknowns).clip(-_LONGEST_STEP, _LONGEST_STEP)
        unbounded = start + (start + offset) * np.expm1(steps)
        rates = np.minimum(np.maximum(unbounded, smallest), largest)
        latest = project(target, rates, latest.guarded)
        return latest, (rates + offset) * (rates == unbounded)

    def penalty(rates: Array) -> Array:
        poles = oscillators.poles(rates)
        return strength * (oscillators.nearness(poles, x) + _INTRUSION_PUSH * target.intrusion(poles))

    def residual(unknowns: Array) -> Array:
        model, _ = model_at(unknowns.tobytes())
        return np.concatenate([model.residual, penalty(model.rates)])

    def jacobian(unknowns: Array) -> Array:
        # Kaufman's form: the model's derivative, less the part that the linear unknowns can make up.
        model, slopes = model_at(unknowns.tobytes())
        by_square = -model.weights[1:] * model.terms**2
        by_rate = np.stack([by_square, -1j * model.x[:, None] * by_square], axis=-1)[:, moving]
        stepped = penalty(model.rates + _STEP * slopes * np.array([[[0, 0]], [[1, 0]], [[0, 1]]]))
        pushes = np.zeros((len(start), len(owners)))
        pushes[owners, np.arange(len(owners))] = (stepped[1:] - stepped[0]).T[moving] / _STEP
        return np.concatenate([model.unexplained(model.rows(by_rate)) * slopes[moving], pushes])

    none = np.zeros(len(owners))
    options = {"ftol": tolerance, "xtol": _SHORTEST_STEP, "maxfev": _MOST_EVALUATIONS, "factor": 1.0, "diag": none + 1}
    with np.errstate(all="ignore"):  # leastsq also forms a covariance, which may overflow and is not used
        found = leastsq(residual, none, Dfun=jacobian, full_output=True, **options)[0]
    return model_at(found.tobytes())[0]
