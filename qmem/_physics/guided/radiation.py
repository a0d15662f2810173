"""A quadrature over the plane waves that leave a stack, which follows the peaks of its leaky modes."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._physics.guided.dispersion import Strata
from qmem._physics.plane_waves import Incidence, at_alpha, half_space_values
from qmem._physics.scene import Scene

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_PANEL_PHASE = 44.0  # radians of an oscillation that so many nodes integrate to about 1e-7
_TUNNELLING = 8.0  # sources x radians apart have harmonics up to x + this·∛x, as a gallery mode of Q = 1e8 does
_TOLERANCE = 1e-6  # of a panel's own integral
_MOST_HALVINGS = 30  # a narrower peak is lost in the rounding of α
_GRAZING = 1e-3  # the cos θ below which a peak is that of a guided mode at cut-off, and holds no power
_MOST_PANELS = 500  # of one wavenumber that are halved at a time. More fail only where rounding is all that is left.


class Radiation(NamedTuple):
    """The power that leaves at one `point` is Σ weight·abs(F)², with the overlap F of each `returning` wave.

    `unresolved` lists the points at which a leaky mode's peak is too narrow to be followed.
    """

    point: Array
    returning: Incidence
    weight: Array
    unresolved: Array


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


def radiation(scene: Scene, k: Array, sources: Array) -> Radiation:
    """Return the quadrature over the transparent half spaces, for a field that comes from the points `sources`.

    A field ∫ c·exp(iαx + iβy) dα/2π carries the power ∫ ξβ·abs(c)² dα/2π. Its overlap with the wave that returns along
    one of these is F = 2iξβc, so the power is ∫ abs(F)²/(8πξβ) dα.
    """
    halves = scene.half_spaces
    reach = np.array([np.where(medium.transparent(k), medium.index(k).real * k, 0) for medium in halves.values()])
    # The sources interfere with their mirror images in the interfaces too.
    extent = float(np.hypot(np.ptp(sources.real), 2 * np.ptp(np.r_[sources.imag, scene.interfaces])))
    panels, unresolved = _refined(Strata(scene, k), _first_panels(reach, extent))
    panels = panels.take(np.argsort(panels.point, kind="stable"))
    alpha, step = (array.ravel() for array in panels.rule())
    point = np.repeat(panels.point, len(_NODES))
    half, node = np.nonzero(np.abs(alpha) < reach[:, point])
    above = np.array([side == "above" for side in halves])[half]
    waves = at_alpha(scene, k[point[node]], -alpha[node], above)
    admittance = half_space_values(scene, waves.k, above)[1].real * np.abs(waves.beta)
    kept = np.flatnonzero(admittance)
    return Radiation(point[node[kept]], waves[kept], step[node[kept]] / (8 * np.pi * admittance[kept]), unresolved)


def _first_panels(reach: Array, extent: float) -> _Panels:
    """Return panels between the branch points ±nk of the half spaces, narrow enough for the sources' interference."""
    inner, outer = reach.min(axis=0), reach.max(axis=0)
    ends = np.array([-outer, -inner, inner, outer])
    middle, half = ((ends[1:] + ends[:-1]) / 2).ravel(), (np.diff(ends, axis=0) / 2).ravel()
    point = np.tile(np.arange(len(outer)), 3)
    size = outer[point] * extent
    counts = np.where(half > 0, np.ceil(np.pi * (size + _TUNNELLING * np.cbrt(size)) / _PANEL_PHASE), 0).astype(int)
    interval = np.repeat(np.arange(len(counts)), counts)
    width = np.pi / counts[interval]
    start = width * (np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]) - np.pi / 2
    return _Panels(point[interval], middle[interval], half[interval], start, width)


def _refined(strata: Strata, panels: _Panels) -> tuple[_Panels, Array]:
    """Return the panels, halved until they integrate 1/abs(F)² for the dispersion function F, and where that fails.

    Every field in the stack has that factor. However narrow a leaky mode's peak is, the factor shows it from afar.
    """

    def log_integral(some: _Panels) -> Array:
        alpha, step = some.rule()
        each = strata[np.repeat(some.point, len(_NODES))]
        kappa = each.kappa((alpha.ravel() / each.k) ** 2 - each.light_line)
        logs = -2 * each.log_dispersion(alpha.ravel(), kappa).real.reshape(alpha.shape)
        peak = logs.max(axis=1)
        return peak + np.log((np.abs(step) * np.exp(logs - peak[:, None])).sum(axis=1))

    done, failed, whole = [], [], log_integral(panels)
    for _ in range(_MOST_HALVINGS):
        halves = panels.halves()
        parts = log_integral(halves)
        fails = np.abs(np.logaddexp(parts[::2], parts[1::2]) - whole) > _TOLERANCE
        hopeless = fails & (np.bincount(panels.point, fails)[panels.point] > _MOST_PANELS)
        fails &= ~hopeless
        failed.append(panels.take(hopeless))
        done.append(panels.take(~fails))
        panels, whole = halves.take(np.repeat(fails, 2)), parts[np.repeat(fails, 2)]
        if not fails.any():
            break
    lost = _joined([*failed, panels])
    return _joined([*done, panels]), np.unique(lost.point[np.cos(lost.start) > _GRAZING])


def _joined(parts: list[_Panels]) -> _Panels:
    return _Panels(*(np.concatenate(column) for column in zip(*parts, strict=True)))
