"""Refining the order, the mesh and the PML until the modes that were asked for meet a tolerance."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY
from qmem._engine.classes import discretisation_errors
from qmem._engine.engine import Setup
from qmem._engine.fit_error import fit_errors
from qmem._engine.mode_set import ModeSet
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import LimitError, warn
from qmem._specs.resolution import Resolution, element_density, nominal_error

_ROUNDING = 1e-12  # the relative error that rounding leaves in k, on a mesh that is fine enough to show it
_NEAR_ROUNDING = 10 * _ROUNDING
_AIM = 0.3  # of the tolerance, so that one step is usually enough
_BELOW_FIT = 0.1  # refining stops at this share of the error that a table's fit leaves
_LEAST_GAIN = 2.0  # a step that cuts the error by less shows that refining does not help
_LEAST_STEP, _LARGEST_STEP = 10.0, 1e7  # factors on the resolution's nominal error
_DENSER = 1.1  # the step of the elements per wavelength, once the order is the assembler's highest
_SOLID_STEP = 10.0  # the largest on tetrahedra, which is one order: each costs five times the last
_MOST_STEPS = 5
_MOST_UNKNOWNS, _MOST_GROWTH = 250_000, 4  # a refined mesh may have the first, or the second times the original's


class _Round(NamedTuple):
    """One search: its modes and warnings, and the largest errors of the modes that count, in all and by cause."""

    modes: ModeSet
    warnings: list[warnings.WarningMessage]
    total: float
    mesh: float
    pml: float
    fit: float


def converge(
    search: Callable[[Setup], ModeSet], setup: Setup, counted: Callable[[ModeSet], ModeSet], tol: float
) -> ModeSet:
    """Search on ever finer setups until `error()` of the `counted` modes is under `tol`, or warn why it is not.

    Only the search whose modes are returned gives its warnings.
    """
    best = _measure(search, setup, counted)
    most_unknowns = max(_MOST_UNKNOWNS, _MOST_GROWTH * _unknowns(best.modes))
    obstacle = f"{_MOST_STEPS} refinements were not enough. Start from a finer Resolution."
    for _ in range(_MOST_STEPS):
        goal = max(tol, _ROUNDING, _BELOW_FIT * best.fit)
        if best.total <= tol or (best.mesh + best.pml <= goal and goal > tol):
            break
        aim = _AIM * (goal - best.fit if best.fit < goal else goal)
        finer = _refined(best, aim, most_unknowns)
        if finer == best.modes.engine.setup:
            obstacle = f"A finer mesh would have over {most_unknowns:,} unknowns. To go on, give a finer Resolution."
            break
        try:
            latest = _measure(search, finer, counted)
        except LimitError as refusal:
            obstacle = f"A finer mesh was refused. {refusal}"
            break
        gain = (best.mesh + best.pml) / max(latest.mesh + latest.pml, TINY)
        best = min(latest, best, key=lambda each: each.total)
        if gain < _LEAST_GAIN:
            obstacle = _stagnation(best)
            break
    for caught in best.warnings:
        warnings.warn_explicit(caught.message, caught.category, caught.filename, caught.lineno)
    if best.total > tol:
        if best.fit > best.mesh + best.pml:
            obstacle = "That is the fit to the tabulated data. A narrower band fits better."
        elif best.total < _NEAR_ROUNDING:
            obstacle = "That is rounding."
        warn(f"The modes do not reach tol = {tol:g}: their error is up to {best.total:.1e}. {obstacle}")
    return best.modes


def _measure(search: Callable[[Setup], ModeSet], setup: Setup, counted: Callable[[ModeSet], ModeSet]) -> _Round:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        modes = search(setup)
    chosen = counted(modes)
    parts = np.array([*discretisation_errors(chosen.engine, chosen.spectrum), fit_errors(chosen)])
    return _Round(modes, caught, parts.sum(axis=0).max(initial=0), *parts.max(axis=1, initial=0))


def _refined(errors: _Round, aim: float, most_unknowns: int) -> Setup:
    """Return the setup that should bring the errors down to `aim`, or as near as the limit on unknowns allows.

    The order rises first, since that converges exponentially. The PML's echo goes as exp(−2·damping).
    """
    engine = errors.modes.engine
    setup, now = engine.setup, engine.setup.resolution
    step = np.clip((errors.mesh + errors.pml) / aim, _LEAST_STEP, _LARGEST_STEP)
    finer, order, density = now, now.order, element_density(now)
    if is_solid := isinstance(engine, SolidEngine):  # whose error is estimated at the order above
        highest, step = engine.toolkit.max_solid_order - 1, min(step, _SOLID_STEP)
    else:
        highest = engine.toolkit.max_edge_order if engine.scene.is_vector else engine.toolkit.max_order
    while nominal_error(finer) > nominal_error(now) / step:
        if order < highest:
            order += 1
        else:
            density *= _DENSER
        growth = (order * density / (now.order * element_density(now))) ** (3 if is_solid else 2)
        if _unknowns(errors.modes) * growth > most_unknowns:
            break
        finer = Resolution(order=order, elements_per_wavelength=density)
    if finer is now:
        return setup
    return setup._replace(resolution=finer, damping=setup.damping + np.log(np.clip(errors.pml / aim, 1, step)) / 2)


def _unknowns(modes: ModeSet) -> int:
    return modes.engine.unknowns_at(modes.spectrum.wavevector)


def _stagnation(errors: _Round) -> str:
    if errors.pml < errors.mesh:
        return "A finer mesh does not lower it. Sharp metal corners do that: round them with corner_radius."
    if errors.modes.engine.setup.problem.pml.model_fields_set & {"stretch", "thickness", "growth"}:
        return "That is the echo of the PML that the problem fixes. Leave the PML to qmem, or make it thicker."
    return "A thicker PML does not lower it, as for modes of very low Q or beside a Rayleigh anomaly. Raise q_min."
