"""The picture of a mode."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.tri import Triangulation

from qmem._arrays import Array
from qmem._engine.mode_set import ModeSet
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._plots.canvas import axes, colour_bar, frame_plane, symbol, view_of_field
from qmem._plots.problem import outline_pieces, plane_pieces, shape_points
from qmem._specs.polarization import is_te
from qmem._triangle import lattice, small_triangles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PARTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "abs": (np.abs, "|{}|"),
}
_SMALL_TRIANGLES = 40_000


class Picture(NamedTuple):
    """Real values at the (elements, nodes) points of a `lattice` of some `degree`, and the top of their scale."""

    pos: Array
    values: Array
    degree: int
    peak: float
    label: str


def plot_mode(mode: ModeSet, ax: "Axes | None", part: str, pml: bool) -> "Axes":
    """Draw one mode of a scalar problem."""
    (take, form), scene, domain = PARTS[part], mode.engine.scene, mode.engine.domain
    ax, (elements, degree) = axes(ax), drawn_elements(domain, pml)
    pos = domain.mesh.position(elements[:, None], lattice(degree))
    values = take(domain.values(elements[:, None], lattice(degree)) @ mode.spectrum.v[:, 0]).reshape(pos.shape)
    label = f"{form.format('Ez' if is_te(scene.problem.polarization) else 'Hz')} (1/{symbol(scene.unit)})"
    return draw_mode(mode, ax, Picture(pos, values, degree, float(np.abs(values).max()), label), part, pml)


def drawn_elements(domain: Domain, pml: bool) -> tuple[Array, int]:
    """Return the elements to draw, and into how many parts to cut their sides."""
    elements = np.flatnonzero(pml | ~domain.in_pml)
    return elements, int(np.clip(np.sqrt(_SMALL_TRIANGLES / len(elements)), 2, 2 * domain.order))


def draw_mode(mode: ModeSet, ax: "Axes", picture: Picture, part: str, pml: bool) -> "Axes":
    """Draw a field element by element, so that a narrow gap is as sharp as the mesh."""
    scene, (count, nodes) = mode.engine.scene, picture.pos.shape
    pos, peak = picture.pos.ravel(), picture.peak or 1.0
    triangles = (nodes * np.arange(count)[:, None, None] + small_triangles(picture.degree)).reshape(-1, 3)
    image = ax.tripcolor(
        Triangulation(pos.real, pos.imag, triangles),
        picture.values.ravel(),
        shading="gouraud",
        rasterized=True,
        **colour_scale(part, peak),
    )
    bounds = pos.real.min(), pos.real.max(), pos.imag.min(), pos.imag.max()
    pieces = plane_pieces(scene.problem, bounds)
    if not pml:
        bounds = view_of_field(bounds, xy(pos), np.abs(picture.values.ravel()) / peak, shape_points(pieces))
    outline_pieces(ax, pieces, bounds)
    if pml:
        edge = mode.engine.frame.outline.points
        edge = np.r_[edge, edge[0]]
        ax.plot(edge.real, edge.imag, color="0.5", linestyle="--", linewidth=0.8)
    frame_plane(ax, bounds, scene.unit, "xz" if scene.is_revolved else "xy")
    label_mode(mode, ax, image, picture.label, part, np.abs(picture.values).max() > peak)
    return ax


def colour_scale(part: str, peak: float) -> dict[str, Any]:
    name, least = ("magma", 0.0) if part == "abs" else ("RdBu_r", -peak)
    return {"cmap": colormaps[name], "vmin": least, "vmax": peak}


def label_mode(mode: ModeSet, ax: "Axes", image: Any, label: str, part: str, is_saturated: bool) -> None:
    """Add the colour bar and the title, and let the outlines, which were drawn last, stand out."""
    if part == "abs":
        ax.collections[-1].set_edgecolor("white")
    colour_bar(ax, image, label, extend=("max" if part == "abs" else "both") if is_saturated else "neither")
    ax.set_title(_title(mode), fontsize="medium")


def _title(mode: ModeSet) -> str:
    scene, spectrum = mode.engine.scene, mode.spectrum
    unresolved = mode.is_leaky[0] and spectrum.unresolved_q()[0]
    quality = "Q not resolved" if unresolved else f"Q = {mode.q[0]:.4g}"
    kind = {"leaky": "", "pml": "PML mode, ", "spurious": "spurious, "}[spectrum.kind[0]]
    order = f"m = {-spectrum.harmonic[0]}, " if scene.is_revolved else ""
    return f"{kind}{order}λ = {mode.wavelength[0]:.5g} {symbol(scene.unit)}, {quality}"
