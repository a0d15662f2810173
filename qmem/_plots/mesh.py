"""The picture of a mesh."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import PolyCollection

from qmem._engine.engine import Engine
from qmem._geometry.plane.curves import xy
from qmem._plots.canvas import axes, frame_plane
from qmem._plots.colours import material_colours, material_key
from qmem._plots.problem import draw_outlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ON_EDGE = 8


def plot_mesh(engine: Engine, ax: "Axes | None", pml: bool) -> "Axes":
    problem = engine.scene.problem
    ax, (frame, mesh, regions), colours = axes(ax), engine.meshed, material_colours(problem)
    absorbing = frame.depth(mesh.centres) > 0
    elements = np.flatnonzero(pml | ~absorbing)
    t = np.linspace(0, 1, _POINTS_ON_EDGE, endpoint=False)
    pos = mesh.position(elements[:, None], np.r_[np.c_[t, 0 * t], np.c_[1 - t, t], np.c_[0 * t, 1 - t]])
    fills = [colours[material_key(engine.region_map.medium(region).material)][0] for region in regions]
    ax.add_collection(
        PolyCollection(
            list(xy(pos)),
            facecolors=[fills[tag] for tag in mesh.regions[elements]],
            edgecolors=["#b05a2a" if inside else "0.25" for inside in absorbing[elements]],
            linewidths=0.3,
        )
    )
    bounds = pos.real.min(), pos.real.max(), pos.imag.min(), pos.imag.max()
    draw_outlines(ax, problem, bounds)
    frame_plane(ax, bounds, problem.unit, "xz" if engine.scene.is_revolved else "xy")
    ax.set_title(
        f"{len(elements)} triangles" + (", PML in brown" if pml and engine.frame.absorbers else ""), fontsize="medium"
    )
    return ax
