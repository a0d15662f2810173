"""A quadrature over the plane waves that leave a stack, which follows the peaks of its leaky modes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._physics.guided.dispersion import Strata
from qmem._physics.plane_waves import Incidence, at_alpha
from qmem._physics.scene import Scene

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_PANEL_PHASE = 44.0  # radians of an oscillation that so many nodes integrate to about 1e-7
_TOLERANCE = 1e-6  # of a panel's own integral
_MOST_HALVINGS = 30  # a narrower peak is lost in the rounding of α
_MOST_PANELS = 500  # of one wavenumber that are halved at a time. More fail only where rounding is all that is left.


class Radiation(NamedTuple):
    """The power that leaves at one `point` is Σ weight·abs(F)², with the overlap F of each `returning` wave."""

    point: Array
    returning: Incidence
    weight: Array


class _Panels(NamedTuple):
    """Intervals of θ, where α = middle + half·sin θ. Over ±π/2 that takes out the square roots at both ends."""

    point: Array
    middle: Array
    half: Array
    start: Array
    width: Array

    def take(self, which: Array) -> "_Panels":
        return _Panels(*(array[which] for array in self))

    def halves(self) -> "_Panels":
        both = self.take(np.repeat(np.arange(len(self.point)), 2))
        return both._replace(start=both.start + both.width / 2 * (np.arange(len(both.point)) % 2), width=both.width / 2)

    def rule(self) -> tuple[Array, Array]:
        """Return the α and the dα of Gauss's rule, as (panels, nodes)."""
        theta, half = self.start[:, None] + self.width[:, None] * (1 + _NODES) / 2, self.half[:, None]
        return self.middle[:, None] + half * np.sin(theta), half * np.cos(theta) * self.width[:, None] * _WEIGHTS / 2


def radiation(scene: Scene, k: Array, extent: float) -> Iterator[Radiation]:
    """Yield the quadrature of each transparent half space, for sources that are at most `extent` apart.

    A field ∫ c·exp(iαx + iβy) dα/2π carries the power ∫ ξβ·abs(c)² dα/2π. Its overlap with the wave that returns along
    one of these is F = 2iξβc, so the power is ∫ abs(F)²/(8πξβ) dα.
    """
    reach = {side: np.where(m.transparent(k), m.index(k).real * k, 0) for side, m in scene.half_spaces.items()}
    if not reach:
        return
    panels = _refined(Strata(scene, k), _first_panels(np.array(list(reach.values())), extent))
    alpha, step = (array.ravel() for array in panels.rule())
    point = np.repeat(panels.point, len(_NODES))
    for side, medium in scene.half_spaces.items():
        waves = at_alpha(scene, k[point], -alpha, np.full(len(point), side == "above"))
        leaves = np.flatnonzero((np.abs(alpha) < reach[side][point]) & (waves.beta != 0))
        leaves = leaves[np.argsort(point[leaves], kind="stable")]
        admittance = medium.xi(k)[point[leaves], 0, 0].real * np.abs(waves.beta[leaves])
        yield Radiation(point[leaves], waves[leaves], step[leaves] / (8 * np.pi * admittance))


def _first_panels(reach: Array, extent: float) -> _Panels:
    """Return panels between the branch points ±nk of the half spaces, narrow enough for the sources' interference."""
    inner, outer = reach.min(axis=0), reach.max(axis=0)
    ends = np.array([-outer, -inner, inner, outer])
    middle, half = ((ends[1:] + ends[:-1]) / 2).ravel(), (np.diff(ends, axis=0) / 2).ravel()
    point = np.tile(np.arange(len(outer)), 3)
    counts = np.where(half > 0, np.ceil(np.pi * outer[point] * extent / _PANEL_PHASE), 0).astype(int)
    interval = np.repeat(np.arange(len(counts)), counts)
    width = np.pi / counts[interval]
    start = width * (np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]) - np.pi / 2
    return _Panels(point[interval], middle[interval], half[interval], start, width)


def _refined(strata: Strata, panels: _Panels) -> _Panels:
    """Halve the panels until they integrate 1/abs(F)², for the dispersion function F.

    Every field in the stack has that factor. However narrow a leaky mode's peak is, the factor shows it from afar.
    """

    def log_integral(some: _Panels) -> Array:
        alpha, step = some.rule()
        each = strata[np.repeat(some.point, len(_NODES))]
        kappa = each.kappa((alpha.ravel() / each.k) ** 2 - each.light_line)
        logs = -2 * each.log_dispersion(alpha.ravel(), kappa).real.reshape(alpha.shape)
        peak = logs.max(axis=1)
        return peak + np.log((np.abs(step) * np.exp(logs - peak[:, None])).sum(axis=1))

    done, whole = [], log_integral(panels)
    for _ in range(_MOST_HALVINGS):
        halves = panels.halves()
        parts = log_integral(halves)
        fails = np.abs(np.logaddexp(parts[::2], parts[1::2]) - whole) > _TOLERANCE
        fails &= np.bincount(panels.point, fails)[panels.point] <= _MOST_PANELS
        done.append(panels.take(~fails))
        panels, whole = halves.take(np.repeat(fails, 2)), parts[np.repeat(fails, 2)]
        if not fails.any():
            break
    return _Panels(*(np.concatenate(column) for column in zip(*done, panels, strict=True)))
