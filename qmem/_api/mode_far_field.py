"""Where a mode's light goes."""

from typing import Any

import xarray as xr

from qmem._api.grid import Axes, label
from qmem._api.incidence import require_outside
from qmem._arrays import COMPLEX_BYTES
from qmem._engine.fitting import substituted
from qmem._engine.mode_set import ModeSet
from qmem._errors import ArgumentError
from qmem._formulations.scalar.formulation import ScalarFormulation
from qmem._formulations.scalar.mode_far_field import check_mixing, mode_far_fields
from qmem._physics.scene import Scene

_ENTRIES_PER_DIRECTION = 12  # of working memory, beside the values


def far_field(modes: ModeSet, direction: Any, along_mode: Axes) -> xr.DataArray:
    engine, scene = modes.engine, modes.engine.scene
    require_outside(scene, "far field")
    if scene.period is not None:
        raise ArgumentError(
            "A grating's mode leaves as a few plane waves, and has no far field that falls as 1/√r. "
            "Use field on a line above the grating, or draw a finite number of periods with no period."
        )
    directions = Axes(scene.unit, direction=direction)
    size = COMPLEX_BYTES * len(directions) * (len(modes) + _ENTRIES_PER_DIRECTION)
    engine.budget.require(size, "These far fields", "Ask for fewer directions or modes.")
    measured = Scene(substituted(scene.problem, lambda model: modes.tables.get(model, model)), scene.band)
    assert isinstance(engine.formulation, ScalarFormulation)
    values = mode_far_fields(engine.formulation.boundaries, modes.spectrum, directions["direction"], measured)
    check_mixing(scene, modes.spectrum, modes.found)
    return label(values, [directions, along_mode], "far_field", units=f"{scene.unit}^-0.5", long_name="far field")
