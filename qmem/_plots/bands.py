"""Followed modes, coloured by Q."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from qmem._errors import ArgumentError
from qmem._plots.canvas import axes, colour_bar, plain, symbol
from qmem._plots.ticks import RoomyLocator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIGHEST_Q = 1e7


def plot_bands(bands: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Draw the wavelengths from `Simulation.bands` or `track` over their parameter, coloured by Q.

    The scale is logarithmic. A Q that is infinite, or too high for the mesh to resolve, takes its top colour.
    A crystal's bands are drawn as frequencies along their path, with the gaps shaded, and coloured only if they decay.
    """
    if not isinstance(bands, xr.Dataset) or not {"wavelength", "q"} <= set(bands.data_vars):
        raise ArgumentError(
            f"bands must be a Dataset with wavelength and q, from Simulation.bands or qmem.track, not {bands!r}."
        )
    along = [dim for dim in bands.q.dims if dim != "band"]
    if len(along) != 1:
        raise ArgumentError(f"bands must run along one parameter besides 'band', not {along}. Select with .sel.")
    ax, is_path = axes(ax), {"frequency", "distance", "label"} <= set(bands.variables)
    bands = (bands if "band" in bands.dims else bands.expand_dims("band")).transpose(along[0], "band", ...)
    if not is_path:
        _draw_by_q(ax, bands, bands[along[0]], bands.wavelength)
        ax.set(xlabel=_label(bands[along[0]]), ylabel=_label(bands.wavelength))
        ax.xaxis.set_major_locator(RoomyLocator())
        return ax
    if np.isfinite(bands.q).any():
        _draw_by_q(ax, bands, bands.distance, bands.frequency)
    elif bands.q.size:
        ax.plot(bands.distance.values, bands.frequency.values, color="tab:blue", linewidth=1.4)
    _draw_path(ax, bands)
    return ax


def _draw_path(ax: "Axes", bands: xr.Dataset) -> None:
    """Name the zone's points, and shade the gaps."""
    named = bands.label.values != ""
    if named.any():
        names = ["Γ" if name == "G" else plain(name) for name in bands.label.values[named]]
        ax.set_xticks(bands.distance.values[named], names)
        ax.grid(axis="x", color="0.8", linewidth=0.6)
    if "gaps" in bands and bands.gaps.size and np.isfinite(bands.frequency).any():
        lattice_constant = float((bands.frequency * bands.wavelength).max())
        for edges in np.reshape(bands.gaps.values, (-1, 2)):
            ax.axhspan(*lattice_constant / edges, color="gold", alpha=0.3, linewidth=0, zorder=0)
    ax.margins(x=0)
    ax.set(xlabel="Bloch wavevector" if named.any() else _label(bands.distance), ylabel="frequency ωa/2πc")


def _draw_by_q(ax: "Axes", bands: xr.Dataset, parameter: xr.DataArray, height: xr.DataArray) -> None:
    from matplotlib.colors import LogNorm

    y, q = height.values, np.abs(bands.q.values)
    if "q_resolved" in bands:
        q = np.where(bands.q_resolved.values, q, np.inf)
    x, found = np.broadcast_to(parameter.values[:, None], q.shape), np.isfinite(y)
    known = q[found & (q > 0) & np.isfinite(q)]
    low = known.min(initial=_HIGHEST_Q) if len(known) else 1.0
    high = max(known.max() if len(known) else _HIGHEST_Q, 2 * low)
    if q.size:
        ax.plot(x, y, color="0.7", linewidth=0.8, zorder=1)
    dots = ax.scatter(x[found], y[found], c=q[found].clip(low, high), s=18, norm=LogNorm(low, high), zorder=2)
    colour_bar(ax, dots, "Q", extend="max" if (q[found] > high).any() else "neither")


def _label(array: xr.DataArray) -> str:
    units = array.attrs.get("units")
    return plain(str(array.name) + (f" ({symbol(str(units))})" if units else ""))
