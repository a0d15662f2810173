"""Followed modes, coloured by Q."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from qmem._errors import ArgumentError
from qmem._plots.canvas import axes, colour_bar, plain, symbol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIGHEST_Q = 1e7


def plot_bands(bands: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Draw the wavelengths from `Simulation.bands` or `track` over their parameter, coloured by Q.

    The scale is logarithmic. A Q that is infinite, or too high for the mesh to resolve, takes its top colour.
    """
    from matplotlib.colors import LogNorm

    if not isinstance(bands, xr.Dataset) or not {"wavelength", "q"} <= set(bands.data_vars):
        raise ArgumentError(
            f"bands must be a Dataset with wavelength and q, from Simulation.bands or qmem.track, not {bands!r}."
        )
    along = [dim for dim in bands.q.dims if dim != "band"]
    if len(along) != 1:
        raise ArgumentError(f"bands must run along one parameter besides 'band', not {along}. Select with .sel.")
    ax, parameter = axes(ax), bands[along[0]]
    bands = (bands if "band" in bands.dims else bands.expand_dims("band")).transpose(along[0], "band")
    wavelength, q = bands.wavelength.values, np.abs(bands.q.values)
    if "q_resolved" in bands:
        q = np.where(bands.q_resolved.values, q, np.inf)
    x, found = np.broadcast_to(parameter.values[:, None], q.shape), np.isfinite(wavelength)
    known = q[found & (q > 0) & np.isfinite(q)]
    low = known.min(initial=_HIGHEST_Q) if len(known) else 1.0
    high = max(known.max() if len(known) else _HIGHEST_Q, 2 * low)
    if q.size:
        ax.plot(x, wavelength, color="0.7", linewidth=0.8, zorder=1)
    dots = ax.scatter(x[found], wavelength[found], c=q[found].clip(low, high), s=18, norm=LogNorm(low, high), zorder=2)
    colour_bar(ax, dots, "Q", extend="max" if (q[found] > high).any() else "neither")
    ax.set(xlabel=_label(parameter), ylabel=_label(bands.wavelength))
    return ax


def _label(array: xr.DataArray) -> str:
    units = array.attrs.get("units")
    return plain(str(array.name) + (f" ({symbol(str(units))})" if units else ""))
