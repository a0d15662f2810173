"""Where a plane wave's power is lost."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from qmem._api.grid import Axes, label
from qmem._api.incidence import require_outside
from qmem._arrays import Array
from qmem._formulations.scalar.bare_stack import bare_absorption
from qmem._formulations.scalar.orders import ROWS_PER_ORDER, propagating_orders
from qmem._formulations.scalar.validity import check_balance, check_sign, check_widths
from qmem._physics.plane_waves import BareField, Incidence
from qmem._physics.slabs import Slab, slabs

if TYPE_CHECKING:
    from qmem._api.response import Response


def absorption(response: "Response", wavelength: Any, angle: Any, alpha: Any, side: Any) -> xr.Dataset:
    scene, problem = response._scene, response._scene.problem
    require_outside(scene, "absorption of a plane wave")
    is_width = scene.period is None and bool(problem.shapes)
    count = len(problem.shapes) + len(problem.stack.layers) + len(scene.half_spaces)
    axes, waves = response._waves(wavelength, angle, alpha, side, count, per_incident_power=not is_width)
    parts = slabs(scene, waves.k)
    if scene.period is None and not problem.shapes:
        bare = BareField(scene, waves)
        in_shapes = np.zeros((0, len(waves)))
        in_slabs = np.reshape([bare_absorption(bare, slab) for slab in parts], (len(parts), len(waves)))
    else:
        in_shapes, in_slabs = _on_mesh(response, waves, parts)
    by_shape = Axes.along("shape", shape=shape_labels(scene.names))
    by_layer = Axes.along(
        "layer",
        layer=np.array([slab.number for slab in parts], dtype=int),
        kind=np.array([slab.kind for slab in parts], dtype=str),
    )
    units, what = (scene.unit, "absorption width") if is_width else ("1", "absorbed power")
    return xr.Dataset(
        {
            name: label(values.T + 0.0, [axes, along], name, units=units, long_name=f"{what} in the {name}")
            for name, values, along in (("shapes", in_shapes, by_shape), ("layers", in_slabs, by_layer))
        }
    )


def _on_mesh(response: "Response", waves: Incidence, parts: list[Slab]) -> tuple[Array, Array]:
    """Return (shapes, waves) and (slabs, waves), checked as the efficiencies or the widths are."""
    scene, observables = response._scene, response._engine.observables
    in_shapes, in_slabs = np.zeros((len(scene.problem.shapes), len(waves))), np.zeros((len(parts), len(waves)))
    orders = np.zeros(1, dtype=int) if scene.period is None else propagating_orders(scene, waves)
    leaving = np.zeros(len(waves))  # what is scattered: a width, or the sum of all R and T
    for bare, solution in response._solutions(waves, ROWS_PER_ORDER * len(orders)):
        which = solution.which
        in_shapes[:, which] = observables.absorbers.in_shapes(bare, solution)
        for row, slab in enumerate(parts):
            in_slabs[row, which] = observables.absorbers.in_slab(bare, solution, slab)
        if scene.period is None:
            leaving[which] = observables.powers.widths(bare.waves, solution)[0]
        else:
            leaving[which] = observables.orders(bare, solution, orders).power.sum(axis=(0, 1))
    if response._conserves_energy and scene.period is None:
        check_widths(scene, np.array([leaving, in_shapes.sum(axis=0)]), waves.k)
    elif response._conserves_energy:
        absorbed = np.concatenate([in_shapes, in_slabs])
        check_sign(scene, "absorption", absorbed, waves.k, 1.0)
        check_balance(scene, leaving + absorbed.sum(axis=0), waves.k, observables.formulation.nominal_error)
    return in_shapes, in_slabs


def shape_labels(names: list[str | None]) -> Array:
    """Return the indices or, if any shape has a name, strings: each name, and else the index. No file holds a mix."""
    if all(name is None for name in names):
        return np.arange(len(names))
    labels = []
    for index, name in enumerate(names):
        text = str(index) if name is None else name
        while name is None and text in names:  # another shape has this number as its name
            text = f"#{text}"
        labels.append(text)
    return np.array(labels)
