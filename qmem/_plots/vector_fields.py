"""The picture of a vector mode: in the plane z = 0 along a rod, and in the plane y = 0 round an axis."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qmem._arrays import Array, slices
from qmem._engine.mode_set import ModeSet
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.point_fields import Probes, mode_fields
from qmem._physics.scene import Scene
from qmem._plots.canvas import axes, symbol
from qmem._plots.fields import PARTS, Picture, draw_mode, drawn_elements
from qmem._triangle import CENTRE, lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INSET = 0.01  # E jumps at an interface, so each element is read this share of the way in from its rim
_POINTS_AT_ONCE = 5000
_FAINTEST = 1e-3  # of the whole field's peak: the least top of a scale, so that the mesh's error stays blank
_SATURATED = 0.003  # the share of the area outside the PML that may lie beyond the scale
_SPIKE = 2.0  # a peak that is more than this many times the values round that area is left beyond it
_HALF_TURN = np.array([-1, 1, -1])  # of the components in the mesh's frame, about the axis


class Shown(NamedTuple):
    """What is drawn: a `part` of a `quantity`, "E" or "H".

    `component` names the one along the `direction` in the mesh's frame. If they are None, the modulus is drawn.
    """

    part: str
    quantity: str
    component: str | None
    direction: Array | None


def plot_vector_mode(mode: ModeSet, ax: "Axes | None", shown: Shown, pml: bool) -> "Axes":
    scene, domain = mode.engine.scene, mode.engine.domain
    ax, (elements, degree) = axes(ax), drawn_elements(domain, pml)
    pos = domain.mesh.position(elements[:, None], lattice(degree))
    inset = domain.mesh.position(elements[:, None], CENTRE + (1 - _INSET) * (lattice(degree) - CENTRE))
    field = _field_at(mode, inset.ravel(), shown.quantity).reshape(*pos.shape, 3)
    areas = np.where(domain.in_pml[elements], 0, domain.quadrature(elements)[1].sum(axis=1))
    if scene.is_revolved:  # the side x < 0 is φ = π
        pos, field = np.r_[pos, -pos.conj()], np.r_[field, field * _HALF_TURN * (-1.0) ** mode.spectrum.harmonic[0]]
    values, peak, label = shown_values(scene, shown, field, np.resize(areas, len(pos)))
    return draw_mode(mode, ax, Picture(pos, values, degree, peak, label), shown.part, pml)


def shown_values(scene: Scene, shown: Shown, field: Array, areas: Array) -> tuple[Array, float, str]:
    """Return what to draw of a (patches, nodes, 3) field, the top of its scale, and its label."""
    take, form = PARTS[shown.part]
    modulus = np.linalg.norm(field, axis=-1)
    values = modulus if shown.direction is None else take(field @ shown.direction)
    peak = float(max(_top_of_scale(np.abs(values), areas), _FAINTEST * modulus.max()))
    unit = f"{symbol(scene.unit)}$^{{-3/2}}$" if scene.is_3d else f"1/{symbol(scene.unit)}"
    return values, peak or 1.0, f"{form.format(shown.quantity + (shown.component or ''))} ({unit})"


def _top_of_scale(sizes: Array, areas: Array) -> float:
    """Return the largest of (elements, nodes) sizes, unless it is a spike that would leave all else dark.

    E is singular at a corner, and nearly so in a narrow gap. The scale then ends where only `_SATURATED` is above it.
    """
    falling = np.argsort(-sizes, axis=None)
    covered = np.cumsum(np.repeat(areas, sizes.shape[1])[falling])
    level = sizes.ravel()[falling[np.searchsorted(covered, _SATURATED * covered[-1])]]
    return float(level if sizes.max() > _SPIKE * level else sizes.max())


def _field_at(mode: ModeSet, pos: Array, quantity: str) -> Array:
    """Return the (points, 3) components in the mesh's frame."""
    assert isinstance(mode.engine.formulation, VectorFormulation)
    space, field = mode.engine.formulation.space, np.zeros((len(pos), 3), dtype=complex)
    for rows in slices(len(pos), _POINTS_AT_ONCE):
        probes = Probes(space, pos[rows], np.zeros(len(pos[rows])), quantity, pml=True)
        field[rows] = mode_fields(probes, mode.spectrum, adjoint=False)[..., 0]
    return np.nan_to_num(field)
