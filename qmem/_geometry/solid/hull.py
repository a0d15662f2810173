"""The region that is meshed, and the layers of the PML round it.

In one medium the hull is a sphere, in a stack an upright cylinder, and on a lattice a cell. Each layer of the PML moves
the hull's surface outwards by a complex length. So the stretch is constant within a layer, and grows from one to the
next.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.figures import Figure, ellipsoid, prism
from qmem._physics.media import Medium
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import AXES
from qmem._specs.materials import VACUUM
from qmem._specs.pml import PML
from qmem._specs.shapes import Circle, Polygon

Window3D: TypeAlias = tuple[tuple[float, float], tuple[float, float], tuple[float, float]]

OPAQUE = 1.0  # the Im n/Re n from which a medium is a metal, whose field lies in a skin

# The gap between the solids and the hull is the least of these.
_OF_WAVELENGTH, _OF_RADIUS, _OF_PERIOD, _OF_SKIN = 0.3, 1.0, 0.3, 1.0
_PAST_SAMPLES = 0.04  # of the extent: the least gap, since corners lie beyond the points that sample a surface
_BEYOND_WINDOW = 0.3  # of that gap
_OFFSETS = 240  # at which the cell's sides are tried
_CLEAR = 0.04  # of the period: a side that is so far from every solid is better than any that cuts one

# The layers. `phase` is the radians of a wave across one element.
_ABOVE_MODES, _STEEPEST = (
    np.radians(36),
    np.radians(80),
)  # the stretch's argument, over that of the lowest Q, and in all
_FIRST_LAYER = 0.8  # of `phase`
_NEAR_FIELD = 2.0  # a near field varies as a wave with so many radians in the hull's radius
_GROWTH = 0.36  # ln of the ratio of two layers, over `phase`
_GRAZING, _GRAZING_GROWTH = 0.1, 3.2  # on a lattice, faster growing layers absorb down to this cos θ
_UNSTRETCHED = 0.5  # of a wave's layer: thinner ones, and the first, are real, since a near field's error would absorb
_TAIL = 5.0  # so are those within these nepers of a lattice's evanescent orders,
_LONGEST_TAIL = 1.5  # or within so many wavelengths, beside a Rayleigh anomaly
_IN_METAL = 0.25  # of the stretch's argument. The field decays there by itself.
_MOST_LAYERS = 60


@dataclass(frozen=True, eq=False)
class Hull:
    """A figure, of which only the positive half along the axes of `mirrors` is meshed.

    Attributes:
        centre: That of the sphere, of the cylinder, or of the cell.
        periods: (n, 3), those of the lattice that no mirror stands in for.
        depths: By side, the complex depths at which the PML's layers end. The sides are "radial" for a sphere, and
            otherwise "sides", "above" and "below".
    """

    figure: Figure
    centre: Array
    mirrors: tuple[str, ...]
    periods: Array
    depths: dict[str, Array]

    @property
    def halves(self) -> tuple[int, ...]:
        return tuple(AXES.index(name) for name in self.mirrors)

    @property
    def extent(self) -> float:
        return float(np.ptp(self.figure.body.bounds, axis=0).max())

    def outwards(self, side: str, points: Array) -> Array:
        """Return the direction in which a side's layers move its points."""
        if side in ("above", "below"):
            return np.broadcast_to((0, 0, 1.0 if side == "above" else -1.0), points.shape)
        radius = self.figure.body.bounds[1, 0] - self.centre[0]
        return (points - self.centre) / radius * (1, 1, side == "radial")

    def clearance(self, points: Array) -> Array:
        """Return how far within the PML's start each point lies."""
        (_, _, bottom), (right, _, top) = self.figure.body.bounds
        distances = [np.full(len(points), np.inf)]
        for side in self.depths:
            if side in ("above", "below"):
                distances.append(top - points[:, 2] if side == "above" else points[:, 2] - bottom)
            else:
                distances.append((right - self.centre[0]) * (1 - np.linalg.norm(self.outwards(side, points), axis=1)))
        return np.min(distances, axis=0)


def place_hull(
    drawing: Drawing, mirrors: tuple[str, ...], window: Window3D | None, phase: float, q_min: float, damping: float
) -> Hull:
    """Return the hull round the solids, the stack's interfaces and the window, with `damping` nepers in its PML."""
    scene, halves = drawing.scene, [AXES.index(name) for name in mirrors]
    if scene.spec.pml.replace(gap=None) != PML():
        raise ArgumentError("On tetrahedra qmem lays the PML out itself. Give it no more than a gap: PML(gap=...).")
    solids = np.concatenate([np.zeros((0, 3)), *(each.surface.points for each in drawing.figures)])
    wanted = np.zeros((0, 3)) if window is None else np.stack(np.meshgrid(*window), axis=-1).reshape(-1, 3)
    held = np.r_[solids, wanted] if len(solids) + len(wanted) else np.zeros((1, 3))
    centre = (held.min(axis=0) + held.max(axis=0)) / 2
    centre[halves] = 0
    turn = np.exp(1j * min(np.arctan(0.5 / q_min) + _ABOVE_MODES, _STEEPEST))

    def gap(side: str, length: float) -> float:
        return _gap(scene, side, length, _size(solids))

    def layers(media: list[Medium], near_field: float, tail: float = 0.0) -> Array:
        return _depths(scene, media, near_field, phase, turn, damping, tail)

    def reach(distances: Array, margin: float) -> float:
        """Return how far the hull must go, from the distances of the solids' points and then the window's."""
        return float((distances + margin * np.where(np.arange(len(held)) < len(solids), 1, _BEYOND_WINDOW)).max())

    lateral_gap = max(gap("sides", np.inf), _PAST_SAMPLES * np.ptp(held, axis=0).max())
    if scene.is_open_space:
        radius = reach(np.linalg.norm(held - centre, axis=1), lateral_gap)
        depths = {"radial": layers(scene.strata, _NEAR_FIELD / radius)}
        return Hull(ellipsoid((radius,) * 3, centre), centre, mirrors, np.zeros((0, 3)), depths)

    periods = np.array([(*xy(np.array(d)), 0) for axis, d in enumerate(scene.cell.periods) if axis not in halves])
    if scene.cell:
        centre[:2] = xy(scene.cell.position(np.array([_cell_offset(drawing, axis, halves) for axis in range(2)])))
        section: Polygon | Circle = Polygon(vertices=(xy(scene.cell.corners) + centre[:2]).tolist(), material=VACUUM)
        near_field, length = 2 * np.pi / scene.cell.shortest * _FIRST_LAYER, _OF_PERIOD * scene.cell.shortest
        depths = {}
    else:
        radius = reach(np.linalg.norm((held - centre)[:, :2], axis=1), lateral_gap)
        section = Circle(radius=radius, center=centre[:2].tolist(), material=VACUUM)
        near_field, length = _NEAR_FIELD / radius, np.inf
        depths = {"sides": layers([m for m in scene.strata if not is_metal(scene, m)] or scene.strata, near_field)}
    ends = {}
    for side, sign in (("below", -1), ("above", 1)):
        last = max((sign * height for height in scene.interfaces), default=-np.inf)
        if side in scene.walls and not np.any(sign * held[:, 2] > last + 1e-9 * _size(held)):
            ends[side] = sign * last
        else:
            ends[side] = sign * max(reach(sign * held[:, 2], gap(side, length)), last + gap(side, length))
        if side in scene.half_spaces and not (side == "below" and "z" in mirrors):
            medium = scene.half_spaces[side]
            depths[side] = layers([medium], near_field, _tail(scene, medium) - gap(side, length))
    bottom = -max(-ends["below"], ends["above"]) if "z" in mirrors else ends["below"]
    top = -bottom if "z" in mirrors else ends["above"]
    return Hull(prism(section, bottom, top), centre, mirrors, periods.reshape(-1, 3), depths)


def is_metal(scene: SolidScene, medium: Medium) -> bool:
    """Return whether it is one throughout the band."""
    index = medium.index(scene.k)
    return bool(np.all(index.imag > OPAQUE * index.real))


def skin_depth(scene: SolidScene, medium: Medium) -> float:
    return float(1 / (medium.index(scene.k) * scene.k).imag.max())


def _size(points: Array) -> float:
    """Return about the radius that holds the points, or infinity if there is none."""
    return float(np.linalg.norm(np.ptp(points, axis=0)) / np.sqrt(12)) if len(points) else np.inf


def _gap(scene: SolidScene, side: str, length: float, radius: float) -> float:
    if isinstance(given := scene.spec.pml.gap, tuple):
        return {"above": given[0], "below": given[1]}.get(side, max(given))
    if given is not None:
        return given
    own = scene.half_spaces.get(side)
    if own and is_metal(scene, own):
        length, own = min(length, _OF_SKIN * skin_depth(scene, own)), None
    clear = [own] if own else [medium for medium in scene.half_spaces.values() if not is_metal(scene, medium)]
    wavenumber = max((np.abs(medium.index(scene.k) * scene.k).max() for medium in clear), default=scene.k_max)
    return min(length, _OF_WAVELENGTH * 2 * np.pi / wavenumber, np.inf if scene.cell else _OF_RADIUS * radius)


def _tail(scene: SolidScene, medium: Medium) -> float:
    """Return how far a lattice's evanescent orders reach into a half space, at normal incidence."""
    if not scene.cell:
        return 0.0
    wavenumbers = np.abs(medium.index(scene.k) * scene.k)
    orders = np.abs(scene.cell.reciprocal_vectors(wavenumbers.max() + 4 * np.pi / scene.cell.shortest))
    slowest = np.sqrt(max(orders[orders > wavenumbers.min()].min() ** 2 - wavenumbers.max() ** 2, 0))
    return float(_TAIL / max(slowest, _TAIL * wavenumbers.max() / (2 * np.pi * _LONGEST_TAIL)))


def _depths(
    scene: SolidScene,
    media: list[Medium],
    near_field: float,
    phase: float,
    turn: complex,
    damping: float,
    tail: float,
) -> Array:
    """Return those of layers that resolve the shortest wave where it enters, and damp the longest.

    They are real to the depth `tail`, at least.
    """
    wavenumbers = np.array([medium.index(scene.k) * scene.k for medium in media])
    if not (is_clear := not all(is_metal(scene, medium) for medium in media)):
        turn = turn**_IN_METAL
    wave, rate = _FIRST_LAYER * phase / np.abs(wavenumbers).max(), (wavenumbers * turn).imag.min()
    thickness, depths = min(wave, _FIRST_LAYER * phase / near_field), [0j]
    while is_clear and (len(depths) == 1 or thickness < _UNSTRETCHED * wave or depths[-1].real < tail):
        depths.append(depths[-1] + thickness)
        thickness = min(thickness * np.exp(_GROWTH * phase), wave)
    start = depths[-1]
    while (damped := rate * abs(depths[-1] - start)) < damping / (_GRAZING if scene.cell and is_clear else 1):
        if damped:
            thickness *= np.exp(_GROWTH * phase) if damped < damping else _GRAZING_GROWTH
        depths.append(depths[-1] + turn * thickness)
        if len(depths) > _MOST_LAYERS:
            break
    return np.array(depths[1:])


def _cell_offset(drawing: Drawing, axis: int, halves: list[int]) -> float:
    """Return the cell's centre along one period, for which its sides miss the solids or else their ends and corners."""
    if axis in halves or not drawing.figures:
        return 0.0
    cell, sides = drawing.scene.cell, np.arange(_OFFSETS) / _OFFSETS
    marks, cut = [], np.zeros(_OFFSETS, dtype=bool)
    for each in drawing.figures:
        along = cell.coordinates(each.surface.points[:, :2] @ (1, 1j))[:, axis]
        normal = cell.coordinates(each.surface.normals[:, :2] @ (1, 1j))[:, axis]
        cut |= (sides - along.min()) % 1 < np.ptp(along)
        facing = np.abs(normal) > (1 - _CLEAR) * np.abs(cell.coordinates(np.exp(1j * sides * np.pi))[:, axis]).max()
        marks += [along[facing], [along.min(), along.max()]]
        if each.outline and each.body.kind == "prism":
            marks.append(cell.coordinates(np.array([curve.start for curve in each.outline.curves]))[:, axis])
    distance = np.abs((sides[:, None] - np.unique(np.concatenate(marks).round(4)) + 0.5) % 1 - 0.5).min(axis=1)
    return float(sides[(distance + (~cut & (distance > _CLEAR))).argmax()] - 0.5)
