"""The picture of a mesh of tetrahedra: where a plane meets their curved faces."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection

from qmem import _triangle
from qmem._arrays import Array, groups
from qmem._engine.solid_engine import SolidEngine
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.symmetry import SymmetryClass
from qmem._plots.canvas import axes, frame_plane
from qmem._plots.colours import material_colours
from qmem._plots.cuts import Cut, default_cut
from qmem._plots.problem import cut_pieces, fill_pieces, outline_pieces
from qmem._plots.solid_fields import beyond_domain
from qmem._tetrahedron import lagrange, on_faces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 6  # along an edge
_BESIDE = 30.0  # of the mesh's tolerance: a plane of faces is cut so far off, which shows their edges
_OF_PML = 0.5  # of the hull's extent: no more of the PML is shown, whose last layers may be very thick


def plot_solid_mesh(engine: SolidEngine, ax: "Axes | None", cut: Cut | None, pml: bool) -> "Axes":
    """Draw the meshed part and its mirror images. The PML's layers lie at the moduli of their complex depths."""
    problem = engine.scene.spec
    cut, domain = cut or default_cut(problem), engine.assembly(next(iter(engine.built), problem.mirrors)).domain
    inner, outer = (_segments(domain, cut, np.flatnonzero(each)) for each in (~domain.in_pml, domain.in_pml & pml))
    if not len(inner):
        raise beyond_domain(cut, domain.hull.figure.body.bounds, problem.unit)
    reach, drawn = _OF_PML * domain.hull.extent, np.r_[inner, outer]
    low = np.maximum(drawn.min(axis=(0, 1)), inner.min(axis=(0, 1)) - reach)
    high = np.minimum(drawn.max(axis=(0, 1)), inner.max(axis=(0, 1)) + reach)
    ax, bounds = axes(ax), (low[0], high[0], low[1], high[1])
    pieces = cut_pieces(problem, cut, bounds)
    fill_pieces(ax, pieces, material_colours(problem))
    for segments, colour in ((outer, "#b05a2a"), (inner, "0.25")):
        ax.add_collection(LineCollection(list(segments), colors=colour, linewidths=0.3))
    outline_pieces(ax, pieces, bounds)
    frame_plane(ax, bounds, problem.unit, cut.names)
    count = f"{np.sum(pml | ~domain.in_pml)} tetrahedra" + " between the mirrors" * bool(domain.hull.mirrors)
    ax.set_title(f"{count}, at {cut.label(problem.unit)}" + ", PML in brown" * bool(len(outer)), fontsize="medium")
    return ax


def _segments(domain: SolidDomain, cut: Cut, elements: Array) -> Array:
    """Return the (n, 2, 2) ends of short lines along which a plane meets some elements' faces, and their images'."""
    mesh, hull, cell, found = domain.mesh, domain.hull, domain.scene.cell, [np.zeros((0, 2, 2))]
    slots = (4 * elements[:, None] + np.arange(4)).ravel()
    slots = slots[(mesh.partners[slots] < slots) | ~np.isin(mesh.partners[slots], slots)]
    unrolled = mesh.nodes + np.abs(mesh.offsets) * np.sign(mesh.offsets.real)
    nearest = hull.centre.copy()
    nearest[cut.axis] = cut.position
    shift = np.r_[xy(cell.shift((nearest - hull.centre)[None, :2] @ (1, 1j)))[0], 0]
    for rows in groups(slots % 4):
        own, local = slots[rows] // 4, on_faces(_triangle.lattice(_STEPS))[slots[rows[0]] % 4]
        nodes = lagrange(mesh.degree, local)[0] @ unrolled[own]
        for flips in SymmetryClass(hull.mirrors, (1,) * len(hull.mirrors)).images()[0]:
            found.append(_crossings(nodes * flips + shift, cut, _BESIDE * mesh.tolerance))
    return np.concatenate(found)


def _crossings(nodes: Array, cut: Cut, beside: float) -> Array:
    """Return the same from the (faces, nodes, 3) points of a `lattice`."""
    level = cut.position + beside
    met = (nodes[..., cut.axis].min(axis=1) <= level) & (nodes[..., cut.axis].max(axis=1) > level)
    starts = nodes[met][:, _triangle.small_triangles(_STEPS)].reshape(-1, 3, 3)
    ends = np.roll(starts, 1, axis=1)
    crosses = (starts[..., cut.axis] > level) != (ends[..., cut.axis] > level)
    start, leg = starts[crosses], (ends - starts)[crosses]
    points = start + ((level - start[:, cut.axis]) / leg[:, cut.axis])[:, None] * leg
    return points[:, cut.spanned].reshape(-1, 2, 2)
