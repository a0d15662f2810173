"""Modes in the complex plane, or by their wavelength and Q."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qmem._design.continuum import continuum
from qmem._engine.mode_set import ModeSet
from qmem._plots.canvas import axes, symbol
from qmem._plots.ticks import RoomyLocator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS: dict[str, dict[str, Any]] = {
    "pml": {"label": "PML modes", "marker": "o", "color": "tab:blue", "markerfacecolor": "none", "markersize": 4},
    "spurious": {"label": "spurious modes", "marker": "x", "color": "0.4", "markersize": 5},
    "leaky": {"label": "leaky modes", "marker": "s", "color": "tab:red", "markersize": 5},
}
_MARGINS = (0.06, 0.08)  # of the width and the height
_LEAST_HEIGHT = 1e-6  # of k
_CONTINUUM_REACH = 1.3  # times the farthest mode
_ROOM = 3.0  # the factor in Q between the modes and the frame, and up to those of infinite Q
_DOUBTFUL = _KINDS["leaky"] | {"label": "leaky, Q not resolved", "markerfacecolor": "none"}
_UNBOUNDED = {"marker": "^", "markersize": 7}
_SIDES = {
    "all": ("continuum", "0.2", "--"),
    "above": ("continuum above", "0.2", "--"),
    "below": ("continuum below", "tab:green", ":"),
}


def plot_spectrum(modes: ModeSet, ax: "Axes | None") -> "Axes":
    ax, scene, k = axes(ax), modes.engine.scene, modes.k
    empty_depth = 0 if len(k) else (scene.k_max - scene.k_min) / 2
    shown = np.r_[k, scene.k_min, scene.k_max - 1j * empty_depth]
    pad = _MARGINS[0] * np.ptp(shown.real), _MARGINS[1] * max(np.ptp(shown.imag), _LEAST_HEIGHT * scene.k_max)
    ax.axvspan(scene.k_min, scene.k_max, color="0.93", label="band", zorder=0)
    ax.axhline(0, color="0.6", linewidth=0.6)
    curves = continuum(modes.engine, modes.spectrum.wavevector, _CONTINUUM_REACH * np.abs(shown).max())
    for side, (label, colour, style) in _SIDES.items():
        if len(own := curves.values[curves.side.values == side]):
            line = np.c_[own, np.full(len(own), np.nan)].ravel()
            ax.plot(line.real, line.imag, color=colour, linestyle=style, linewidth=1, label=label)
    for kind, marks in _KINDS.items():
        if len(own := k[modes.spectrum.kind == kind]):
            ax.plot(own.real, own.imag, linestyle="none", **marks)
    unit = f"rad/{symbol(scene.unit)}"
    ax.set(
        xlim=(shown.real.min() - pad[0], shown.real.max() + pad[0]),
        ylim=(shown.imag.min() - pad[1], shown.imag.max() + pad[1]),
        xlabel=f"Re k ({unit})",
        ylabel=f"Im k ({unit})",
    )
    ax.xaxis.set_major_locator(RoomyLocator())
    ax.legend(fontsize="small", loc="best")
    return ax


def plot_quality(modes: ModeSet, ax: "Axes | None") -> "Axes":
    """Draw abs(Q) on a logarithmic axis. An infinite Q stands above the rest. A mode at Re k ≤ 0 has no wavelength."""
    ax, scene, modes = axes(ax), modes.engine.scene, modes.take(modes.k.real > 0)
    q, finite = np.abs(modes.q), np.isfinite(modes.q)
    low, high = (q[finite].min(), q[finite].max()) if finite.any() else (1.0, 1.0)
    heights = np.where(finite, q, _ROOM * high)
    doubtful = modes.is_leaky & modes.spectrum.unresolved_q()
    groups = [(marks, finite & ~doubtful & (modes.spectrum.kind == kind)) for kind, marks in _KINDS.items()]
    groups.append((_DOUBTFUL, finite & doubtful))
    for kind, marks in _KINDS.items():
        unbounded = marks | _UNBOUNDED | {"label": f"{marks['label']}, Q = ∞"}
        groups.append((unbounded, ~finite & (modes.spectrum.kind == kind)))
    ax.axvspan(*scene.band, color="0.93", label="band", zorder=0)
    for marks, own in groups:
        if own.any():
            ax.plot(modes.wavelength[own], heights[own], linestyle="none", **marks)
    ax.set(
        yscale="log",
        ylim=(low / _ROOM, _ROOM * heights.max(initial=high)),
        xlabel=f"wavelength ({symbol(scene.unit)})",
        ylabel="|Q|" if (modes.q < 0).any() else "Q",
    )
    if not finite.any():
        ax.tick_params(axis="y", which="both", left=False, labelleft=False)
    ax.xaxis.set_major_locator(RoomyLocator())
    ax.legend(fontsize="small", loc="best")
    return ax
