"""What all pictures share."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from qmem._arrays import Array
from qmem._display import printable
from qmem._errors import ArgumentError
from qmem._plots.ticks import RoomyLocator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Bounds = tuple[float, float, float, float]

_SLIVER = 6.0  # a view whose sides are in a greater ratio is not drawn to scale,
_STRETCHED = 2.0  # but with its sides in about this ratio
_BRIGHT = 0.3  # of the top of a field's scale: where it is above this, it is always in view
_ROUND_BRIGHT = 1.0  # the margin on each side of that part, relative to its size


def axes(ax: Any) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one Matplotlib Axes, or None for a new figure, not {ax!r}.")
    return ax


def plain(text: str) -> str:
    """Return a user's text such that Matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def symbol(unit: str) -> str:
    return unit.replace("um", "µm")


def frame_plane(ax: "Axes", bounds: Bounds, unit: str, names: str = "xy") -> None:
    """Set the view and the labels, with the `names` of the coordinates across and up.

    The short side of a sliver is stretched, and its label says by how much.
    """
    width, height = bounds[1] - bounds[0], bounds[3] - bounds[2]
    along_x, along_y = _stretch(height / width), _stretch(width / height)
    ax.set(xlim=bounds[:2], ylim=bounds[2:], aspect=along_y / along_x)
    ax.set(xlabel=_axis_label(names[0], unit, along_x), ylabel=_axis_label(names[1], unit, along_y))
    ax.xaxis.set_major_locator(RoomyLocator())


def view_of_field(bounds: Bounds, pos: Array, sizes: Array, shapes: Array) -> Bounds:
    """Return the bounds or, if the field and the shapes lie in a sliver of them, that sliver.

    `pos` and `shapes` are (n, 2) points, and `sizes` the field's moduli at the first, relative to its scale.
    """
    view, bright = np.array(bounds, float).reshape(2, 2), pos[sizes > _BRIGHT]
    if not len(bright):
        return bounds
    margin = _ROUND_BRIGHT * np.ptp(bright, axis=0)
    kept = np.r_[bright - margin, bright + margin, shapes].clip(*view.T)
    short = int(np.ptp(kept, axis=0).argmin())
    if 0 < _SLIVER * np.ptp(kept[:, short]) < np.ptp(kept[:, 1 - short]):
        view[short] = kept[:, short].min(), kept[:, short].max()
    return view[0, 0], view[0, 1], view[1, 0], view[1, 1]


def _stretch(ratio: float) -> float:
    """Return the round factor on a side that is `ratio` times shorter than the other."""
    return float(f"{ratio / _STRETCHED:.1g}") if ratio > _SLIVER else 1.0


def _axis_label(name: str, unit: str, stretch: float) -> str:
    return f"{name} ({symbol(unit)})" + (f", stretched {stretch:g}×" if stretch > 1 else "")


def colour_bar(ax: "Axes", artist: Any, label: str, **options: Any) -> None:
    """Add a bar that is as tall as the axes, whatever their aspect."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    figure, square = ax.figure, cast(Any, ax.transAxes)
    inches = figure.dpi_scale_trans + ScaledTranslation(1, 0, square)
    beside = ax.inset_axes((0.08, 0, 0.12, 1), transform=blended_transform_factory(inches, square))
    figure.colorbar(artist, cax=beside, label=label, **options)
