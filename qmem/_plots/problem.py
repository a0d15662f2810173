"""The picture of a problem. It needs the specs alone, since `Problem.plot` calls it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch, PathPatch, Polygon
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.outlines import outline
from qmem._plots.canvas import Bounds, axes, frame_plane, plain
from qmem._specs.cell import Cell
from qmem._specs.materials import VACUUM, Conductor, Material
from qmem._specs.problem3d import Problem3D
from qmem._specs.section import Section, in_plane
from qmem._specs.stack import is_uniform
from qmem._specs.summary import describe_material

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from qmem._specs.problem import Problem

_COLOURS = ("#8fb8de", "#f2c57c", "#9fd3a6", "#e79c9c", "#c3abdb", "#d4b59e", "#f0b6d8", "#9edae5")
_MOST_NAMES = 20
_MOST_IMAGES = 1000  # of a periodic shape
_INTO_CELL = 1e-9  # of a period: a shape that is centred on the cell's side is named on the near one
_CELL_STYLE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.8}
_AXIS_STYLE: dict[str, Any] = {"color": "0.3", "linestyle": "-.", "linewidth": 0.6}
_MARGIN = 0.2  # round the structure, relative to its size
_THIN = 0.1  # of that margin: a structure of less height would be a line, so its view is cut close and stretched
_HIDDEN_DEPTH = 1e-7  # of the view: an outline this far inside a later shape is covered
_FEW_OUTLINES = 16  # where a line across the view meets more, they fade so as to hide no more than these would
_FAINTEST = 0.1  # their least opacity
_CROSS_LINES = (np.arange(7) + 0.43) / 7  # where they are counted, as shares of the view and off its middle


class _Piece(NamedTuple):
    """A shapely area, with what fills it."""

    area: Any
    material: Material | Conductor
    name: str | None


def plot_problem(given: "Problem | Problem3D", ax: "Axes | None") -> "Axes":
    problem = in_plane(given)
    ax, bounds, colours = axes(ax), _view(problem), material_colours(problem)
    pieces = _pieces(problem, bounds)
    for area, material, _ in pieces:
        ax.add_patch(PathPatch(_path(area), facecolor=colours[material_key(material)][0], edgecolor="none"))
    draw_outlines(ax, problem, bounds)
    cell, is_revolved = Cell.of(problem.period), isinstance(problem, Section)
    named = [(_rightmost_outline(area), name) for area, _, name in pieces if name]
    named = [
        (pos, name) for pos, name in named if cell.shift(pos.mean(keepdims=True) + _INTO_CELL * cell.basis.sum()) == 0
    ]
    if is_revolved:
        ax.axvline(0, **_AXIS_STYLE)
    if len(cell) == 2:
        ax.add_patch(Polygon(xy(cell.corners), fill=False, **_CELL_STYLE))
    elif cell:
        for side in (-0.5, 0.5):
            ax.axvline(side * cell.shortest, **_CELL_STYLE)
    for points, name in named if len(named) <= _MOST_NAMES else ():
        top = (points.real.min() + points.real.max()) / 2, points.imag.max()
        ax.annotate(plain(name), top, (0, 2), textcoords="offset points", ha="center", va="bottom", fontsize="small")
    # A section has its tensors in another order, so the legend describes the materials as they were given.
    labels = [label for _, label in material_colours(given).values()]
    handles = [
        Patch(facecolor=colour, edgecolor="0.3", label=label)
        for (colour, _), label in zip(colours.values(), labels, strict=True)
    ]
    ax.legend(handles=handles[: len(_COLOURS) + 3], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    frame_plane(ax, bounds, problem.unit, is_revolved)
    return ax


def draw_outlines(ax: "Axes", problem: "Problem", bounds: Bounds) -> None:
    """Draw the interfaces that no later shape covers."""
    size = max(bounds[1] - bounds[0], bounds[3] - bounds[2])
    areas = [piece.area for piece in _pieces(problem, bounds)]
    tree, lines = shapely.STRtree(areas), []
    inner = shapely.buffer(areas, -_HIDDEN_DEPTH * size)
    for index, area in enumerate(areas):
        later = [inner[other] for other in tree.query(area) if other > index]
        seen = shapely.get_parts(area.boundary.difference(shapely.union_all(later)))
        lines += [shapely.get_coordinates(line) for line in seen if not line.is_empty]
    opacity = max(_FEW_OUTLINES / max(_most_crossings(lines, bounds), _FEW_OUTLINES), _FAINTEST)
    ax.add_collection(LineCollection(lines, colors="black", linewidths=0.8, alpha=opacity), autolim=False)


def _most_crossings(lines: list[Array], bounds: Bounds) -> int:
    """Return how often a horizontal or a vertical line across the view meets the outlines."""
    low, high = np.reshape(bounds, (2, 2)).T
    counts = np.zeros((len(_CROSS_LINES), 2), dtype=int)
    for line in lines:
        shares = (line - low) / (high - low)
        beyond, in_view = shares[:, None] > _CROSS_LINES[:, None], np.abs(shares[1:, None, ::-1] - 0.5) <= 0.5
        counts += ((beyond[1:] != beyond[:-1]) & in_view).sum(axis=0)
    return int(counts.max())


def _pieces(problem: "Problem", bounds: Bounds) -> list[_Piece]:
    """Return what paints the view when it is drawn in order."""
    x0, x1, y0, y1 = bounds
    stack, far = problem.stack, max(x1 - x0, y1 - y0)
    height = sum(layer.thickness for layer in stack.layers)
    strata: list[tuple[float, Material | Conductor]] = [(max(y1, height) + far, stack.superstrate)]
    for thickness, material in [*((layer.thickness, layer.material) for layer in stack.layers), (0, stack.substrate)]:
        if material_key(material) != material_key(strata[-1][1]):
            strata.append((height, material))
        height -= thickness
    bottom = min(y0, 0) - far
    pieces = [_Piece(shapely.box(x0 - far, bottom, x1 + far, top), material, None) for top, material in strata]
    cell = Cell.of(problem.period)
    view = cell.coordinates(np.add.outer([x0, x1], [1j * y0, 1j * y1]).ravel())
    for shape in problem.shapes:
        pos, shifts = outline(shape).points, np.zeros(1)
        if cell.extent(pos) <= _MOST_IMAGES:
            shifts = cell.translations_into(pos, view.min(axis=0), view.max(axis=0))
        pieces += [_Piece(_area(problem, pos + shift), shape.material, shape.name) for shift in shifts]
    return [piece for piece in pieces if not piece.area.is_empty]


def _area(problem: "Problem", pos: Array) -> Any:
    """Return what an outline encloses. In a section that is its part with x > 0, on both sides of the axis."""
    area = shapely.make_valid(shapely.Polygon(xy(pos))).buffer(0)
    if not isinstance(problem, Section):
        return area
    reach = 2 * np.abs(pos).max()
    half = area.intersection(shapely.box(0, -reach, reach, reach)).buffer(0)
    return half.union(shapely.transform(half, lambda points: points * (-1, 1)))


def _path(area: Any) -> Path:
    """Return an area's outlines, with those of its holes running the other way round."""
    polygons = [orient(polygon) for polygon in shapely.get_parts(area)]
    rings = shapely.get_rings(polygons)
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))


def _rightmost_outline(area: Any) -> Array:
    """Return the points round an area or, if it is a ring's two cuts, round one of them."""
    part = max(shapely.get_parts(area), key=lambda polygon: polygon.bounds[2])
    return shapely.get_coordinates(part.exterior)[:-1] @ (1, 1j)


def _view(problem: "Problem") -> Bounds:
    """Return a box round the shapes and the layers, or round three periods."""
    cell = Cell.of(problem.period)
    if len(cell) == 2:
        half = 1.5 * np.abs(xy(cell.basis)).max(axis=0)
        return -half[0], half[0], -half[1], half[1]
    pos = shapely.get_coordinates([_area(problem, outline(shape).points) for shape in problem.shapes]) @ (1, 1j)
    x, y = pos.real if len(pos) else np.zeros(1), pos.imag
    if not is_uniform(problem.stack) or not len(pos):
        y = np.r_[y, 0, sum(layer.thickness for layer in problem.stack.layers)]
    pad = _MARGIN * (max(cell.shortest if cell else np.ptp(x), np.ptp(y)) or 1.0)
    above = np.ptp(y) if 0 < np.ptp(y) < _THIN * pad else pad
    if cell:
        return -1.5 * cell.shortest, 1.5 * cell.shortest, y.min() - above, y.max() + above
    side = max(pad, (np.ptp(y) - np.ptp(x)) / 2 + pad)
    return x.min() - side, x.max() + side, y.min() - above, y.max() + above


def material_key(material: Material | Conductor) -> Any:
    return material if isinstance(material, Conductor) else (material.eps, material.mu)


def material_colours(problem: "Problem | Problem3D") -> dict[Any, tuple[str, str]]:
    """Return each material's colour and label: white for vacuum, and grey for conductors."""
    stack, found, used = problem.stack, {}, 0
    parts: list[Any] = [*(problem.solids if isinstance(problem, Problem3D) else problem.shapes), *stack.layers]
    for material in (*(part.material for part in parts), stack.substrate, stack.superstrate):
        if material_key(material) in found:
            continue
        if isinstance(material, Conductor):
            colour = "0.45" if material.type == "PEC" else "0.75"
        elif material_key(material) == material_key(VACUUM):
            colour = "white"
        else:
            colour, used = _COLOURS[used % len(_COLOURS)], used + 1
        found[material_key(material)] = colour, describe_material(material)
    return found
