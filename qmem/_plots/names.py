"""The names of shapes: each on its own shape or, if it does not fit there, on a line that ends in it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from shapely.ops import polylabel

from qmem._arrays import Array
from qmem._plots.canvas import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LETTER, _LINE = 0.65, 1.4  # a letter's width and a line's height, relative to the font's size
_RAISED = 1.2  # lines from a shape's top to the middle of a name above it
_PRECISION = 0.1  # of a name's place, relative to the shape's mean thickness
_STYLE: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": "small",
    "bbox": {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.6},
}
_LEADER: dict[str, Any] = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}


def write_names(ax: "Axes", named: list[tuple[str, Any]]) -> None:
    """Write each name for the shapely polygon that is seen of its shape. The view must be set already."""
    ax.apply_aspect()
    size = FontProperties(size=_STYLE["fontsize"]).get_size_in_points()
    font = size * ax.figure.dpi / 72 / np.diff(ax.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
    taken: list[Any] = []
    for name, area in named:
        extent = np.abs(font) * (_LETTER * len(name), _LINE)
        place = _middle(area, extent)
        if area.contains(_box(place, extent)):
            ax.annotate(plain(name), tuple(place), **_STYLE)
        else:
            x0, y0, x1, y1 = area.bounds
            upper = shapely.get_parts(area.intersection(shapely.box(x0, (y0 + y1) / 2, x1, y1)))
            end = _middle(max(upper, key=lambda part: part.area), extent)
            place = np.array([end[0], y1 + _RAISED * extent[1]])
            while shapely.intersects(_box(place, extent), taken).any():
                place[1] += extent[1] / 2
            beneath_earlier = Text.zorder - len(taken) / len(named) / 2  # so that its line strikes no name through
            ax.annotate(plain(name), tuple(end), tuple(place), arrowprops=_LEADER, zorder=beneath_earlier, **_STYLE)
        taken.append(_box(place, extent))


def _middle(area: Any, extent: Array) -> Array:
    """Return the point of a polygon with most room for a text of this width and height."""
    scaled = shapely.transform(area, lambda points: points / extent)
    tolerance = _PRECISION * max(scaled.area / scaled.length, _PRECISION)
    return shapely.get_coordinates(polylabel(scaled, tolerance))[0] * extent


def _box(centre: Array, extent: Array) -> Any:
    return shapely.box(*(centre - extent / 2), *(centre + extent / 2))
