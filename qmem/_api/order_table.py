"""Efficiencies and amplitudes, labelled by their diffraction orders."""

from math import prod

import numpy as np
import xarray as xr

from qmem._api.grid import Axes, label
from qmem._arrays import Array
from qmem._specs.lattice import Lattice
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D


class OrderTable:
    """The dimension `order`, or a lattice's `order_a` and `order_b`, that hold the orders with some `steps`."""

    def __init__(self, problem: Problem | Problem3D, waves: Axes, steps: Array) -> None:
        self.steps, self._waves = steps, waves
        self._sign_of_s = -1 if isinstance(problem, Problem3D) else 1  # between the mesh's frame and the user's
        if isinstance(period := problem.period, Lattice):
            periods = {"order_a": complex(*period.a), "order_b": complex(*period.b)}
        else:
            periods = {"order": complex(period or 0)}
        orders = np.rint(np.outer(list(periods.values()), steps).real / (2 * np.pi)).astype(int)
        spans = [np.arange(own.min(), own.max() + 1) for own in orders]
        self._orders = [Axes.along(name, **{name: span}) for name, span in zip(periods, spans, strict=True)]
        self._places = np.ravel_multi_index(tuple(orders - orders.min(axis=1, keepdims=True)), list(map(len, spans)))

    def powers(self, values: Array) -> xr.Dataset:
        """Return R and T from (2, steps, waves)."""
        return self._labelled(np.moveaxis(values, 2, 1), "RT", "power")

    def amplitudes(self, values: Array, *modes: Axes) -> xr.Dataset:
        """Return r and t from (2, steps, 2, waves), or their shares from the same with the modes last."""
        values = np.moveaxis(values, 3, 1).copy()
        values[:, :, :, 0] *= self._sign_of_s
        return self._labelled(values, "rt", "amplitude", Axes.along("outgoing", outgoing=np.array(["s", "p"])), *modes)

    def _labelled(self, values: Array, names: str, what: str, *further: Axes) -> xr.Dataset:
        grid = np.zeros((*values.shape[:2], prod(map(len, self._orders)), *values.shape[3:]), values.dtype)
        grid[:, :, self._places] = values
        axes, ways = [self._waves, *self._orders, *further], ("reflected", "transmitted")
        return xr.Dataset(
            {
                name: label(part, axes, name, units="1", long_name=f"{way} {what}")
                for part, name, way in zip(grid, names, ways, strict=True)
            }
        )
