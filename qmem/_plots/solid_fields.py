"""The picture of a mode on any plane through a structure in three dimensions."""

from typing import TYPE_CHECKING

import numpy as np

from qmem._arrays import Array, slices
from qmem._engine.mode_set import ModeSet
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.hull import Hull
from qmem._plots.canvas import axes, frame_plane, view_of_field
from qmem._plots.cuts import Cut, default_cut
from qmem._plots.fields import colour_scale, label_mode
from qmem._plots.problem import cut_pieces, outline_pieces, shape_points
from qmem._plots.vector_fields import Shown, plot_vector_mode, shown_values
from qmem._specs.cell import Cell
from qmem._specs.problem3d import Problem3D

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 50_000
_FEWEST_PIXELS = 40  # along a side
_POINTS_AT_ONCE = 5000


def plot_mode_3d(mode: ModeSet, ax: "Axes | None", shown: Shown, cut: Cut | None, pml: bool) -> "Axes":
    engine, problem = mode.engine, mode.engine.setup.problem
    assert isinstance(problem, Problem3D)
    if engine.scene.is_revolved and cut in (None, Cut(1, 0)):
        return plot_vector_mode(mode, ax, shown, pml)
    cut = cut or default_cut(problem)
    if isinstance(engine, SolidEngine):
        hull = engine.domain_at(mode.spectrum.wavevector).hull
        box = _view_of_hull(hull, engine.scene.cell)
    else:
        mesh = engine.domain.mesh
        r, z = xy(mesh.points[mesh.triangles[pml | ~engine.domain.in_pml]].ravel()).T
        box = np.array([(-r.max(), -r.max(), z.min()), (r.max(), r.max(), z.max())])
    low, high = box[:, cut.spanned]
    counts = np.rint((high - low) * np.sqrt(_PIXELS / np.prod(high - low))).astype(int)
    counts = counts.clip(_FEWEST_PIXELS, _PIXELS // _FEWEST_PIXELS)
    centres = (a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True))
    points = cut.in_space(np.stack(np.meshgrid(*centres), axis=-1).reshape(-1, 2))
    if isinstance(engine, SolidEngine):
        is_physical = hull.clearance(points) > 0
    else:
        is_physical = engine.frame.depth(np.hypot(points[:, 0], points[:, 1]) + 1j * points[:, 2]) <= 0
    if not is_physical.any():
        raise beyond_domain(cut, box, problem.unit)

    field, drawn = np.full((len(points), 3), np.nan, dtype=complex), is_physical | pml
    field[drawn] = _field_at(mode, points[drawn], shown.quantity, pml)
    is_blank = np.isnan(field).any(axis=1)
    values, peak, label = shown_values(engine.scene, shown, np.nan_to_num(field)[:, None], 1.0 * is_physical)
    ax, bounds = axes(ax), (low[0], high[0], low[1], high[1])
    pixels = np.ma.array(values, mask=is_blank).reshape(counts[::-1])
    image = ax.imshow(pixels, origin="lower", extent=bounds, interpolation="bilinear", **colour_scale(shown.part, peak))
    pieces = cut_pieces(problem, cut, bounds)
    if not pml:
        bounds = view_of_field(bounds, points[:, cut.spanned], np.abs(values.ravel()) / peak, shape_points(pieces))
    outline_pieces(ax, pieces, bounds)
    frame_plane(ax, bounds, problem.unit, cut.names)
    label_mode(mode, ax, image, label, shown.part, np.abs(values).max() > peak)
    ax.set_title(f"{ax.get_title()}, at {cut.label(problem.unit)}", fontsize="medium")
    return ax


def _view_of_hull(hull: Hull, cell: Cell) -> Array:
    """Return the (2, 3) corners of a box round all that is not PML, or round the cell about the origin."""
    box = np.array(hull.figure.body.bounds, float)
    if cell:
        box[:, :2] -= hull.centre[:2]
    return box


def beyond_domain(cut: Cut, box: Array, unit: str) -> ArgumentError:
    low, high = box[:, cut.axis]
    return ArgumentError(
        f"The plane {cut.label(unit)} misses the domain, in which {'xyz'[cut.axis]} runs from {low:.4g} to {high:.4g}. "
        "Choose one within it, or pass a window that holds it to Simulation3D."
    )


def _field_at(mode: ModeSet, points: Array, quantity: str, pml: bool) -> Array:
    """Return the (points, 3) components in the frame (x, z, −y)."""
    observables, field = mode.engine.vector_observables, np.empty((len(points), 3), dtype=complex)
    for rows in slices(len(points), _POINTS_AT_ONCE):
        x, y, z = points[rows].T
        probes = observables.probes(x + 1j * z, -y, quantity, pml or mode.engine.scene.is_revolved)
        field[rows] = observables.mode_fields(probes, mode.spectrum, adjoint=False)[..., 0]
    return field
