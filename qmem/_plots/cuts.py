"""Planes through a structure in three dimensions, and what they cut from its solids. It needs the specs alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.affinity
from shapely.geometry.polygon import orient

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.figures import Figure, figure
from qmem._plots.canvas import Bounds, symbol
from qmem._specs.cell import Cell
from qmem._specs.numbers import to_real
from qmem._specs.problem3d import Problem3D
from qmem._specs.section import is_revolved

_SAMPLES = 160  # across a solid, closer together near its bounds
_BISECTIONS = 12
_ABOVE = 1e-8  # of a solid's extent: a plane on a face shows what lies on its positive side, as `field` does
_MOST_IMAGES = 1000  # of a periodic solid
_DIGITS = 9  # of a solid's extent, to which two places in it are one


class Cut(NamedTuple):
    """The plane on which the coordinate along an `axis` has a `position`."""

    axis: int
    position: float

    @property
    def spanned(self) -> list[int]:
        """The axes that run across and up its picture."""
        return [axis for axis in range(3) if axis != self.axis]

    @property
    def names(self) -> str:
        return "".join("xyz"[axis] for axis in self.spanned)

    def label(self, unit: str) -> str:
        return f"{'xyz'[self.axis]} = {self.position + 0.0:.4g} {symbol(unit)}"

    def in_space(self, points: Array) -> Array:
        """Return (..., 3) from (..., 2) points of its picture."""
        return np.insert(points, self.axis, self.position, axis=-1)


def asked_cut(**given: Any) -> Cut | None:
    """Return the plane that one of `x`, `y` and `z` names, or None."""
    named = {name: value for name, value in given.items() if value is not None}
    if len(named) > 1:
        raise ArgumentError(f"A picture shows one plane. Give one of x, y and z, not {' and '.join(named)}.")
    for name, value in named.items():
        try:
            if isinstance(value, str):
                raise ValueError(f"must be a number, not {value!r}")
            return Cut("xyz".index(name), to_real(value))
        except ValueError as error:
            raise ArgumentError(f"{name} {error}.") from None
    return None


def default_cut(problem: Problem3D) -> Cut:
    """Return y = 0 for a body of revolution, and else the plane through a solid's middle that meets most solids.

    Of those that meet equally many, one along the stack comes first, and then one through a later solid.
    """
    if is_revolved(problem) or not problem.solids:
        return Cut(1, 0.0)
    low, high = np.stack([figure(solid).body.bounds for solid in problem.solids[::-1]], axis=1)
    middles = (low + high) / 2
    middles[np.abs(middles) < _ABOVE * (high - low)] = 0
    cuts = [Cut(axis, float(position)) for axis in (2, 1, 0) for position in middles[:, axis]]
    return max(cuts, key=lambda cut: np.sum((low[:, cut.axis] < cut.position) & (cut.position < high[:, cut.axis])))


def cut_solids(problem: Problem3D, cut: Cut, bounds: Bounds) -> list[tuple[int, Any]]:
    """Return the shapely areas that a plane cuts within a view, each after the index of its solid."""
    cell, found = Cell.of(problem.period), []
    view = cell.coordinates(cut.in_space(np.stack(np.meshgrid(bounds[:2], bounds[2:]), -1))[..., :2] @ (1, 1j))
    for index, each in enumerate(map(figure, problem.solids)):
        (x0, y0, _), (x1, y1, _) = each.body.bounds
        corners, shifts = np.add.outer([x0, x1], [1j * y0, 1j * y1]).ravel(), np.zeros(1, dtype=complex)
        if cell.extent(corners) <= _MOST_IMAGES:
            shifts = cell.translations_into(corners, view.min(axis=(0, 1)), view.max(axis=(0, 1)))
        sections: dict[float, Any] = {}
        for shift in np.c_[xy(shifts), np.zeros(len(shifts))]:
            own = Cut(cut.axis, cut.position - shift[cut.axis])
            if (place := round(own.position / np.ptp(each.body.bounds), _DIGITS)) not in sections:
                sections[place] = _section(each, own)
            if not sections[place].is_empty:
                found.append((index, shapely.affinity.translate(sections[place], *shift[cut.spanned])))
    return found


def silhouette(each: Figure, cut: Cut) -> Array:
    """Return (n, 2) points round the convex hull of a solid, as it is seen along a plane's normal."""
    return shapely.get_coordinates(shapely.multipoints(each.surface.points[:, cut.spanned]).convex_hull)


def _section(each: Figure, cut: Cut) -> Any:
    low, high = each.body.bounds
    cut = Cut(cut.axis, cut.position + _ABOVE * (high - low).max())
    if not low[cut.axis] < cut.position < high[cut.axis]:
        return shapely.Polygon()
    return _traced(lambda points: each.contains(cut.in_space(points)), low[cut.spanned], high[cut.spanned])


def _traced(contains: Callable[[Array], Array], low: Array, high: Array) -> Any:
    """Return the area between two corners where (n, 2) points pass a test: marching squares, with bisection."""
    shares = (1 - np.cos(np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)) / 2
    shares = np.r_[-shares[0], shares, 1 + shares[0]]

    def at(pixels: Array) -> Array:
        return low + (high - low) * shares[pixels]

    inside = contains(at(np.indices((len(shares),) * 2).reshape(2, -1).T)).reshape(len(shares), -1)
    changes = np.diff(np.pad(inside[1:-1, 1:-1], 1).astype(int), axis=1)
    (columns, starts), ends = np.nonzero(changes > 0), np.nonzero(changes < 0)[1]
    pixels = shapely.union_all(shapely.box(columns - 0.5, starts + 0.5, columns + 0.5, ends + 0.5))

    def refined(ring: Any) -> Array:
        corners = shapely.get_coordinates(ring.segmentize(1))
        middles, to_left = (corners[1:] + corners[:-1]) / 2, np.diff(corners, axis=0)[:, ::-1] * (-0.5, 0.5)
        within, without = (at(np.rint(middles + side * to_left).astype(int)) for side in (1, -1))
        for _ in range(_BISECTIONS):
            between = (within + without) / 2
            is_within = contains(between)[:, None]
            within, without = np.where(is_within, between, within), np.where(is_within, without, between)
        return without

    parts = map(orient, shapely.get_parts(pixels))
    areas = [shapely.Polygon(refined(part.exterior), list(map(refined, part.interiors))) for part in parts]
    return shapely.union_all([shapely.make_valid(area).buffer(0) for area in areas])
