"""The picture of a mode."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.tri import Triangulation

from qmem._arrays import Array
from qmem._engine.mode_set import ModeSet
from qmem._plots.canvas import axes, colour_bar, frame_plane, symbol
from qmem._plots.problem import draw_outlines
from qmem._specs.polarization import is_te
from qmem._triangle import lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PARTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "abs": (np.abs, "|{}|"),
}
_SMALL_TRIANGLES = 40_000


def plot_mode(mode: ModeSet, ax: "Axes | None", part: str, pml: bool) -> "Axes":
    """Draw one mode's field element by element, so that a narrow gap is as sharp as the mesh."""
    take, form = PARTS[part]
    problem, domain = mode.engine.scene.problem, mode.engine.domain
    ax, elements = axes(ax), np.flatnonzero(pml | ~domain.in_pml)
    degree = int(np.clip(np.sqrt(_SMALL_TRIANGLES / len(elements)), 2, 2 * domain.order))
    local = lattice(degree)
    pos = domain.mesh.position(elements[:, None], local).ravel()
    values = take(domain.values(elements[:, None], local) @ mode.spectrum.v[:, 0])
    triangles = (len(local) * np.arange(len(elements))[:, None, None] + _small_triangles(degree)).reshape(-1, 3)
    peak = float(np.abs(values).max()) or 1.0
    image = ax.tripcolor(
        Triangulation(pos.real, pos.imag, triangles),
        values,
        shading="gouraud",
        cmap=colormaps["magma" if part == "abs" else "RdBu_r"],
        vmin=0 if part == "abs" else -peak,
        vmax=peak,
        rasterized=True,
    )
    bounds = pos.real.min(), pos.real.max(), pos.imag.min(), pos.imag.max()
    draw_outlines(ax, problem, bounds)
    if part == "abs":
        ax.collections[-1].set_edgecolor("white")
    if pml:
        edge = np.r_[domain.frame.outline.points, domain.frame.outline.points[0]]
        ax.plot(edge.real, edge.imag, color="0.5", linestyle="--", linewidth=0.8)
    frame_plane(ax, bounds, problem.unit)
    unit = symbol(problem.unit)
    colour_bar(ax, image, f"{form.format('Ez' if is_te(problem.polarization) else 'Hz')} (1/{unit})")
    unresolved = mode.is_leaky[0] and mode.spectrum.unresolved_q()[0]
    quality = "Q not resolved" if unresolved else f"Q = {mode.q[0]:.4g}"
    kind = {"leaky": "", "pml": "PML mode, ", "spurious": "spurious, "}[mode.spectrum.kind[0]]
    ax.set_title(f"{kind}λ = {mode.wavelength[0]:.5g} {unit}, {quality}", fontsize="medium")
    return ax


def _small_triangles(degree: int) -> Array:
    """Return the triangles between the nodes of `lattice`."""
    node = {(a, b): index for index, (a, b) in enumerate(np.rint(lattice(degree) * degree).astype(int).tolist())}
    upright = [(node[a, b], node[a + 1, b], node[a, b + 1]) for a, b in node if a + b < degree]
    inverted = [(node[a + 1, b], node[a + 1, b + 1], node[a, b + 1]) for a, b in node if a + b < degree - 1]
    return np.array(upright + inverted)
