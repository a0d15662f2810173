"""Where a line source's light goes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._api.incidence import require_outside, wavenumbers
from qmem._arrays import BLOCK_ENTRIES, Array, chunks
from qmem._engine.engine import Engine
from qmem._engine.transposition import transposed_problem
from qmem._formulations.scalar.emission import Reception, bare_emission
from qmem._formulations.scalar.emitters import DIPOLES_AT_ONCE
from qmem._formulations.scalar.far_field import can_be_seen, check_weak_loss, returning_waves
from qmem._formulations.scalar.validity import check_dipoles
from qmem._geometry.plane.domain import POINTS_AT_ONCE
from qmem._physics.plane_waves import BareField, Incidence
from qmem._physics.scene import Scene

if TYPE_CHECKING:
    from qmem._api.response import Response


def emission(response: "Response", direction: Any, x: Any, y: Any, wavelength: Any, dipole: Any) -> xr.DataArray:
    scene, dipole = response._scene, arguments.choice("dipole", dipole, "x", "y", "z")
    require_outside(scene, "far field")
    points, axes = Axes(scene.unit, x=x, y=y), Axes(scene.unit, direction=direction, wavelength=wavelength)
    response._afford_waves(len(axes), len(points))
    k = wavenumbers(axes)
    back = returning_waves(scene, k, axes["direction"])
    seen = np.flatnonzero(can_be_seen(scene, back))
    response._check_range(k, back.alpha, back.from_above)
    check_weak_loss(scene, back)
    values = np.zeros((len(points), len(axes)))
    if len(points):
        if scene.problem.shapes:
            values[:, seen] = _among_shapes(response, back[seen], points.pos, dipole)
        else:
            values[:, seen] = _in_stack(scene, back[seen], points.pos, dipole)
    return label(values.T, [axes, points], "emission", units="1", long_name="relative emission", dipole=dipole)


def _in_stack(scene: Scene, back: Incidence, pos: Array, dipole: str) -> Array:
    transposed = Scene(transposed_problem(scene.problem), scene.band)
    values = np.zeros((len(pos), len(back)))
    for which in chunks(np.arange(len(back)), BLOCK_ENTRIES // len(pos)):
        values[:, which] = bare_emission(BareField(transposed, back[which]), pos, dipole)
    return values


def _among_shapes(response: "Response", back: Incidence, pos: Array, dipole: str) -> Array:
    if not response._engine.formulation.reciprocal:
        response = response._transposed
    engine, values = response._engine, np.zeros((len(pos), len(back)))
    parts = chunks(np.arange(len(pos)), POINTS_AT_ONCE if dipole == "z" else DIPOLES_AT_ONCE)
    for rows in parts:
        engine.domain.locate(pos[rows])  # refuses a point before any solve
    engine.check_request(back.k, back.alpha)
    for rows in parts if len(back) else []:
        emitters = engine.emitters(pos[rows])
        if dipole != "z":
            check_dipoles(emitters, engine.formulation.nominal_error, "emission")
        reception = Reception(engine.observables.powers, emitters, dipole)
        for bare, solution in response._solutions(back, reception.samples, near_field=True):
            values[np.ix_(rows, solution.which)] = reception(bare, solution)
    return values


def transposed_engine(engine: Engine) -> Engine:
    """Return that of the same structure with εᵀ and μᵀ."""
    return engine.relative(engine.setup._replace(problem=transposed_problem(engine.scene.problem)))
