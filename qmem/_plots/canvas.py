"""What all pictures share."""

from typing import TYPE_CHECKING, Any, cast

from qmem._display import printable
from qmem._errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Bounds = tuple[float, float, float, float]


def axes(ax: Any) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one Matplotlib Axes, or None for a new figure, not {ax!r}.")
    return ax


def plain(text: str) -> str:
    """Return a user's text such that Matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def symbol(unit: str) -> str:
    return unit.replace("um", "µm")


def frame_plane(ax: "Axes", bounds: Bounds, unit: str, is_revolved: bool = False) -> None:
    """Set the view and the labels. A body of revolution is drawn in its plane y = 0."""
    ax.set(xlim=bounds[:2], ylim=bounds[2:], aspect="equal")
    ax.set(xlabel=f"x ({symbol(unit)})", ylabel=f"{'z' if is_revolved else 'y'} ({symbol(unit)})")


def colour_bar(ax: "Axes", artist: Any, label: str, **options: Any) -> None:
    """Add a bar that is as tall as the axes, whatever their aspect."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    figure, square = ax.figure, cast(Any, ax.transAxes)
    inches = figure.dpi_scale_trans + ScaledTranslation(1, 0, square)
    beside = ax.inset_axes((0.08, 0, 0.12, 1), transform=blended_transform_factory(inches, square))
    figure.colorbar(artist, cax=beside, label=label, **options)
