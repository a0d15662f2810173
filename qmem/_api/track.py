"""Following modes from one simulation to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.grid import real_list
from qmem._api.incidence import bloch_of
from qmem._api.simulation import Simulation
from qmem._design.following import Stop
from qmem._design.solid_following import stop_at
from qmem._design.tracking import RESULT_NAMES, follow
from qmem._errors import ArgumentError
from qmem._physics.scene import Scene


def track(
    make_simulation: Callable[[Any], Simulation],
    values: ArrayLike,
    near: complex | ArrayLike,
    *,
    alpha: float | ArrayLike | None = None,
    angle: float | None = None,
    beta: float | None = None,
    azimuth: float | None = None,
    m: int | None = None,
) -> xr.Dataset:
    """Follow leaky modes by their fields as a parameter takes the values, in their order.

    Where a field changes fast, as at an avoided crossing, `make_simulation` is also called between the values. A mode
    that is lost all the same is NaN from there on, with a warning. A mode keeps its parity in each mirror that holds at
    both ends of a step.

    Args:
        make_simulation: Returns the `Simulation` or the `Simulation3D` for one value.
        values: Real numbers. A DataArray gives its dimension's name and its units to the result.
        near: The wavelength, at the first value, of the mode to follow, as for `Modes.nearest`. A list follows one
            mode for each entry, along `band`.
        alpha: The Bloch wavevector of a grating or a lattice, as for `Simulation.modes`.
        angle: In place of `alpha`.
        beta: The fixed wavenumber along z, with `polarization="full"`.
        azimuth: With `angle`, in place of `beta`.
        m: The azimuthal order round a body of revolution. By default each mode keeps the order that it starts with.

    Returns:
        `k`, `omega`, `wavelength`, `q` and `q_resolved` along `value`. A body of revolution adds the coordinate `m`.
    """
    if not callable(make_simulation):
        raise ArgumentError(
            f"make_simulation must be a function from a value to a Simulation, not {make_simulation!r}."
        )
    steps, wanted = real_list("values", values), np.asarray(near, dtype=object)
    if wanted.ndim > 1 or not wanted.size:
        raise ArgumentError(f"near must be a wavelength or a list of them, not {near!r}.")
    targets = np.array([arguments.wavelength("near", one) for one in wanted.ravel()])
    dim, attrs = (values.dims[0], values.attrs) if isinstance(values, xr.DataArray) and values.ndim else ("value", {})
    if dim in RESULT_NAMES:
        raise ArgumentError(f"The dimension of values is called {dim!r}, as a part of the result is. Rename it.")
    harmonic = None if m is None else -arguments.integer("m", m)
    seen: list[tuple[str, str]] = []

    def make(value: Any) -> Stop:
        engine = arguments.instance("What make_simulation returns", make_simulation(value), Simulation)._engine
        scene = engine.scene
        seen.append((scene.unit, _kind(scene)))
        for what, before, now in zip(("unit", "kind of field"), seen[0], seen[-1], strict=True):
            if now != before:
                remedy = " Give each axisymmetric=False." * ({before, now} == {"axisymmetric", "3-D"})
                raise ArgumentError(f"All the simulations must have one {what}, not {before!r} and {now!r}.{remedy}")
        if m is not None and scene.is_3d and not scene.is_revolved:
            raise ArgumentError("m is the azimuthal order on a body of revolution's half plane, not on tetrahedra.")
        if m is not None and not scene.is_revolved:
            raise ArgumentError("m is the azimuthal order round a body of revolution. That needs a Simulation3D.")
        if dim == "m" and scene.is_revolved:
            raise ArgumentError("The dimension of values is called 'm', as the azimuthal order is. Rename it.")
        return stop_at(float(np.real(value)), engine, bloch_of(scene, alpha, angle, beta, azimuth), harmonic)

    result = follow(make, np.ravel(values).tolist(), targets, xr.Variable(dim, steps, attrs))
    result = result if wanted.ndim else result.isel(band=0).drop_vars("band")
    return result if np.ndim(values) else result.isel({dim: 0})


def _kind(scene: Scene) -> str:
    if scene.is_3d:
        return "axisymmetric" if scene.is_revolved else "3-D"
    return "full" if scene.is_vector else "scalar"
