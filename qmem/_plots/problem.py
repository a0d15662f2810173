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
from qmem._geometry.solid.figures import Figure, figure
from qmem._plots.canvas import Bounds, axes, frame_plane
from qmem._plots.colours import Colours, material_colours, material_key
from qmem._plots.cuts import Cut, asked_cut, cut_solids, default_cut, silhouette
from qmem._plots.names import write_names
from qmem._specs.cell import Cell
from qmem._specs.materials import Conductor, Material
from qmem._specs.problem3d import Problem3D
from qmem._specs.section import Section, in_plane, is_revolved
from qmem._specs.stack import Stack, is_uniform

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from qmem._specs.problem import Problem

_MOST_MATERIALS = 11  # in the legend
_MOST_NAMES = 20
_MOST_IMAGES = 1000  # of a periodic shape
_INTO_CELL = 1e-9  # of a period: a shape that is centred on the cell's side is named on the near one
_CELL_STYLE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.8}
_AXIS_STYLE: dict[str, Any] = {"color": "0.3", "linestyle": "-.", "linewidth": 0.6}
_MISSED_STYLE: dict[str, Any] = {"colors": "0.3", "linestyles": ":", "linewidths": 0.8}
_MARGIN = 0.2  # round the structure, relative to its size
_THIN = 0.1  # of that margin: a structure of less height would be a line, so its view is cut close and stretched
_TOUCHING = 1e-7  # of the view: outlines that are this close are one
_FEW_OUTLINES = 16  # where a line across the view meets more, they fade so as to hide no more than these would
_FAINTEST = 0.1  # their least opacity
_CROSS_LINES = (np.arange(7) + 0.43) / 7  # where they are counted, as shares of the view and off its middle


class _Piece(NamedTuple):
    """A shapely area, with what fills it. `solid` is the index of its shape or solid, and None in the stack."""

    area: Any
    material: Material | Conductor
    name: str | None
    solid: int | None = None


def plot_problem(given: "Problem | Problem3D", ax: "Axes | None", **plane: Any) -> "Axes":
    """Draw a 2-D problem, or the cut through one in 3-D on the `plane` that `x`, `y` or `z` names."""
    if isinstance(given, Problem3D):
        cut = asked_cut(**plane) or default_cut(given)
        if cut != Cut(1, 0) or not is_revolved(given):
            return _plot_cut(given, axes(ax), cut)
    problem = in_plane(given)
    ax, bounds, colours = axes(ax), _view(problem), material_colours(problem)
    pieces, cell = plane_pieces(problem, bounds), Cell.of(problem.period)
    fill_pieces(ax, pieces, colours)
    outline_pieces(ax, pieces, bounds)
    if isinstance(problem, Section):
        ax.axvline(0, **_AXIS_STYLE)
    # A section has its tensors in another order, so the legend describes the materials as they were given.
    _legend(ax, material_colours(given))
    frame_plane(ax, bounds, problem.unit, "xz" if isinstance(problem, Section) else "xy")
    _mark_cell(ax, pieces, cell, bounds)
    return ax


def _plot_cut(problem: Problem3D, ax: "Axes", cut: Cut) -> "Axes":
    """A solid that the plane misses is dotted, as it is seen along the plane's normal."""
    figures, cell = [figure(solid) for solid in problem.solids], Cell.of(problem.period)
    bounds, colours = _view_of_cut(problem, figures, cut), material_colours(problem)
    pieces = cut_pieces(problem, cut, bounds)
    fill_pieces(ax, pieces, colours)
    outline_pieces(ax, pieces, bounds)
    met = {piece.solid for piece in pieces}
    missed = [silhouette(each, cut) for index, each in enumerate(figures) if index not in met]
    ax.add_collection(LineCollection(missed, **_MISSED_STYLE), autolim=False)
    if cell and cut.axis != 2:
        cell = Cell.of(float(np.abs(xy(cell.basis))[:, cut.spanned[0]].max())) if cell.is_upright else Cell()
    _legend(ax, colours)
    frame_plane(ax, bounds, problem.unit, cut.names)
    _mark_cell(ax, pieces, cell, bounds)
    ax.set_title(cut.label(problem.unit), fontsize="medium")
    return ax


def _mark_cell(ax: "Axes", pieces: list[_Piece], cell: Cell, bounds: Bounds) -> None:
    """Draw its sides, and the names of what lies within them."""
    if len(cell) == 2:
        ax.add_patch(Polygon(xy(cell.corners), fill=False, **_CELL_STYLE))
    elif cell:
        for side in (-0.5, 0.5):
            ax.axvline(side * cell.shortest, **_CELL_STYLE)
    named = [(index, piece.name) for index, piece in enumerate(pieces) if piece.name and _is_within(cell, piece.area)]
    if 0 < len(named) <= _MOST_NAMES:
        seen = shapely.intersection(_uncovered(pieces, bounds), shapely.box(*bounds[::2], *bounds[1::2]))
        write_names(ax, [(name, _main_part(seen[index])) for index, name in named if seen[index].area])


def _is_within(cell: Cell, area: Any) -> bool:
    pos = shapely.get_coordinates(_main_part(area).exterior)[:-1] @ (1, 1j)
    return bool(cell.shift(pos.mean(keepdims=True) + _INTO_CELL * cell.basis.sum()) == 0)


def _legend(ax: "Axes", colours: Colours) -> None:
    handles = [Patch(facecolor=colour, edgecolor="0.3", label=label) for colour, label in colours.values()]
    ax.legend(handles=handles[:_MOST_MATERIALS], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def fill_pieces(ax: "Axes", pieces: list[_Piece], colours: Colours) -> None:
    for piece in pieces:
        ax.add_patch(PathPatch(_path(piece.area), facecolor=colours[material_key(piece.material)][0], edgecolor="none"))


def draw_outlines(ax: "Axes", problem: "Problem", bounds: Bounds) -> None:
    outline_pieces(ax, plane_pieces(problem, bounds), bounds)


def shape_points(pieces: list[_Piece]) -> Array:
    """Return the (n, 2) points round the shapes or solids."""
    return shapely.get_coordinates([piece.area for piece in pieces if piece.solid is not None])


def outline_pieces(ax: "Axes", pieces: list[_Piece], bounds: Bounds) -> None:
    """Draw each interface between different materials, once."""
    by_material: dict[Any, list[Any]] = {}
    for piece, area in zip(pieces, _grown(_uncovered(pieces, bounds), bounds, 2), strict=True):
        by_material.setdefault(material_key(piece.material), []).append(area)
    regions = np.array([shapely.union_all(areas) for areas in by_material.values()])
    seen = shapely.get_parts(_less_later(shapely.boundary(regions), regions))
    lines = [shapely.get_coordinates(line) for line in seen if not line.is_empty]
    opacity = max(_FEW_OUTLINES / max(_most_crossings(lines, bounds), _FEW_OUTLINES), _FAINTEST)
    ax.add_collection(LineCollection(lines, colors="black", linewidths=0.8, alpha=opacity), autolim=False)


def _uncovered(pieces: list[_Piece], bounds: Bounds) -> Array:
    """Return what later pieces leave of each, without the slivers that rounding would leave."""
    areas = np.array([piece.area for piece in pieces])
    return _less_later(areas, _grown(areas, bounds, 1))


def _grown(areas: Array, bounds: Bounds, steps: int) -> Array:
    size = max(bounds[1] - bounds[0], bounds[3] - bounds[2])
    return shapely.buffer(areas, steps * _TOUCHING * size, join_style="mitre")


def _less_later(geometries: Array, covers: Array) -> Array:
    """Return each shapely geometry less the covers of a higher index."""
    tree = shapely.STRtree(covers)
    met = [tree.query(geometry) for geometry in geometries]
    return shapely.difference(geometries, [shapely.union_all(covers[own[own > i]]) for i, own in enumerate(met)])


def _most_crossings(lines: list[Array], bounds: Bounds) -> int:
    """Return how often a horizontal or a vertical line across the view meets the outlines."""
    low, high = np.reshape(bounds, (2, 2)).T
    counts = np.zeros((len(_CROSS_LINES), 2), dtype=int)
    for line in lines:
        shares = (line - low) / (high - low)
        beyond, in_view = shares[:, None] > _CROSS_LINES[:, None], np.abs(shares[1:, None, ::-1] - 0.5) <= 0.5
        counts += ((beyond[1:] != beyond[:-1]) & in_view).sum(axis=0)
    return int(counts.max())


def cut_pieces(problem: Problem3D, cut: Cut, bounds: Bounds) -> list[_Piece]:
    """Return what paints the view of a plane when it is drawn in order."""
    pieces = _strata(problem.stack, bounds)
    if cut.axis == 2:
        around = _strata(problem.stack, (0, 1, cut.position, cut.position))
        host = [piece for piece in around if piece.area.bounds[3] > cut.position][-1]
        pieces = [_Piece(pieces[0].area, host.material, None)]
    for index, area in cut_solids(problem, cut, bounds):
        pieces.append(_Piece(area, problem.solids[index].material, problem.solids[index].name, index))
    return pieces


def _strata(stack: Stack, bounds: Bounds) -> list[_Piece]:
    """Return each from its top down to beyond the view."""
    x0, x1, y0, y1 = bounds
    far = max(x1 - x0, y1 - y0)
    height = sum(layer.thickness for layer in stack.layers)
    strata: list[tuple[float, Material | Conductor]] = [(max(y1, height) + far, stack.superstrate)]
    for thickness, material in [*((layer.thickness, layer.material) for layer in stack.layers), (0, stack.substrate)]:
        if material_key(material) != material_key(strata[-1][1]):
            strata.append((height, material))
        height -= thickness
    bottom = min(y0, 0) - far
    return [_Piece(shapely.box(x0 - far, bottom, x1 + far, top), material, None) for top, material in strata]


def plane_pieces(problem: "Problem", bounds: Bounds) -> list[_Piece]:
    """Return what paints the view when it is drawn in order."""
    x0, x1, y0, y1 = bounds
    pieces, cell = _strata(problem.stack, bounds), Cell.of(problem.period)
    view = cell.coordinates(np.add.outer([x0, x1], [1j * y0, 1j * y1]).ravel())
    for index, shape in enumerate(problem.shapes):
        pos, shifts = outline(shape).points, np.zeros(1)
        if cell.extent(pos) <= _MOST_IMAGES:
            shifts = cell.translations_into(pos, view.min(axis=0), view.max(axis=0))
        pieces += [_Piece(_area(problem, pos + shift), shape.material, shape.name, index) for shift in shifts]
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


def _main_part(area: Any) -> Any:
    """Return the rightmost of an area's large polygons: one of a ring's two cuts."""
    parts = shapely.get_parts(area)
    sizes = shapely.area(parts)
    return max(parts[sizes >= sizes.max() / 2], key=lambda polygon: polygon.bounds[2])


def _view(problem: "Problem") -> Bounds:
    """Return a box round the shapes and the layers, or round three periods."""
    cell = Cell.of(problem.period)
    if len(cell) == 2:
        return _three_cells(cell)
    pos = shapely.get_coordinates([_area(problem, outline(shape).points) for shape in problem.shapes]) @ (1, 1j)
    return _view_round(pos, problem.stack, cell)


def _view_of_cut(problem: Problem3D, figures: list[Figure], cut: Cut) -> Bounds:
    cell = Cell.of(problem.period)
    if cell and cut.axis == 2:
        return _three_cells(cell)
    pos = np.reshape([each.body.bounds for each in figures], (-1, 3))[:, cut.spanned] @ (1, 1j)
    along = Cell.of(float(np.abs(xy(cell.basis))[:, cut.spanned[0]].max())) if cell else cell
    return _view_round(pos, Stack() if cut.axis == 2 else problem.stack, along)


def _three_cells(cell: Cell) -> Bounds:
    half = 1.5 * np.abs(xy(cell.basis)).max(axis=0)
    return -half[0], half[0], -half[1], half[1]


def _view_round(pos: Array, stack: Stack, cell: Cell) -> Bounds:
    x, y = pos.real if len(pos) else np.zeros(1), pos.imag
    if not is_uniform(stack) or not len(pos):
        y = np.r_[y, 0, sum(layer.thickness for layer in stack.layers)]
    pad = _MARGIN * (max(cell.shortest if cell else np.ptp(x), np.ptp(y)) or 1.0)
    above = np.ptp(y) if 0 < np.ptp(y) < _THIN * pad else pad
    if cell:
        return -1.5 * cell.shortest, 1.5 * cell.shortest, y.min() - above, y.max() + above
    side = max(pad, (np.ptp(y) - np.ptp(x)) / 2 + pad)
    return x.min() - side, x.max() + side, y.min() - above, y.max() + above
