"""Where the PML starts, and how it stretches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.layout.tails import gallery_tails, guided_tail, ring_tail
from qmem._geometry.plane.outlines import Outline, ellipse, polygon
from qmem._physics.scene import Scene
from qmem._specs.pml import differs_by_side

Window = tuple[tuple[float, float], tuple[float, float]]

DAMPING = 9.5  # nepers on the way in, and again on the way out
_GRAZING = 2e-3  # the smallest β/nk that a grating's automatic PML damps in full
_OBLIQUE = 0.3  # and that which the flat sides round a small isolated structure do
_GRAZING_DECAY = 0.7  # the share of a real wavenumber that a stretch of 45° or more turns into decay
_SLOWEST_GUIDED = 3e-5  # the smallest α/k of a mode at cut-off that the sides damp in full: a Q of about 1e9
_CUTOFF_MARGIN = 2.0  # a mode that a shape binds just below cut-off may decay more slowly than the bare stack's
_LOW_Q, _MOST_FINER = 2.0, 2.0  # the Q whose growth across a widened gap thinner rows make up for, up to this factor
NORMALS = {"above": 1j, "below": -1j, "left": -1 + 0j, "right": 1 + 0j}


@dataclass(frozen=True)
class Absorber:
    """One side's PML.

    Attributes:
        start: The radius at which it begins, or the coordinate along the side's outward normal.
        wavenumbers: The least and the greatest normal wavenumber that it is meant for.
        decay: The share of such a wavenumber that the stretch turns into decay.
        widening: The radians k·Δ by which its gap was widened for the tails of high-Q modes.
    """

    start: float
    thickness: float
    stretch: complex
    growth: float
    wavenumbers: tuple[float, float]
    decay: float
    widening: float = 0.0

    def s(self, depth: Array) -> Array:
        return self.stretch * np.exp(self.growth * depth / self.thickness)

    def stretched(self, depth: Array | float) -> Array:
        """Return ∫s up to the depth."""
        if self.growth == 0:
            return self.stretch * np.asarray(depth)
        return self.stretch * self.thickness / self.growth * np.expm1(self.growth * np.asarray(depth) / self.thickness)

    def rows(self, order: int, density: float, first: float, uniform: bool) -> tuple[Array, Array]:
        """Return shares of the stretched thickness, and how many rows of elements lie before each.

        A wave that has decayed needs fewer elements. Each row is as thick as the most demanding wave that is left
        allows, for an even error. `first` is the width of the elements on which the rows stand.
        """
        phase = 2 * np.pi / density
        least, most = self.wavenumbers[0], max(self.wavenumbers[1], 0.7 * phase / first)
        total = abs(complex(self.stretched(self.thickness)))
        path = np.r_[0, np.geomspace(min(0.1 / most, total / 10), total, 400)]

        def allowed(slowest: float, decay: float) -> Array:
            rate = decay / (order + 0.5)
            worst = np.clip(1 / (rate * path + 1e-3 / most), min(slowest, most), most)
            return phase / worst * np.exp(np.minimum(rate * worst * path, 50))

        # Modes of low Q decay slowly. Grazing waves do not, and only their echo matters, which is the error squared.
        # Those modes also grow across a widened gap, and their echo, which goes as (row's thickness)^2p, with them.
        finer = min(np.exp(self.widening / (_LOW_Q * 2 * order)), _MOST_FINER)
        travelling = allowed(max(least, self.wavenumbers[1] / 3), self.decay) / finer
        size = np.minimum(travelling, allowed(least, _GRAZING_DECAY))
        if self.growth:
            size = np.minimum(size, np.maximum(phase / most, phase * path))
        if uniform:
            size = np.minimum(size, phase / self.wavenumbers[1] * max(abs(self.stretch), 1))
        return path / total, np.r_[0, np.cumsum(np.diff(path) * (1 / size[1:] + 1 / size[:-1]) / 2)]

    def depths(self, order: int, density: float, first: float, uniform: bool) -> Array:
        """Return the depths that part those rows, from 0 to the thickness."""
        shares, rows = self.rows(order, density, first, uniform)
        marks = np.interp(np.linspace(0, rows[-1], max(2, int(np.ceil(rows[-1]))) + 1), rows, shares)
        return self.thickness * (np.log1p(marks * np.expm1(self.growth)) / self.growth if self.growth else marks)


@dataclass(frozen=True)
class Frame:
    """The physical domain, a disc or a box, and the absorbers round it: "radial", or those named in NORMALS."""

    absorbers: dict[str, Absorber]
    center: complex = 0j
    box: tuple[float, float, float, float] | None = None

    @cached_property
    def outline(self) -> Outline:
        if self.box is None:
            return ellipse(self.center, self.absorbers["radial"].start, self.absorbers["radial"].start)
        x0, x1, y0, y1 = self.box
        return polygon(np.array([complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1)]))

    def depth_in(self, side: str, pos: Array) -> Array:
        """Return how far the points lie beyond the start of one absorber."""
        return (np.abs(pos - self.center) if side == "radial" else (pos / NORMALS[side]).real) - self.absorbers[
            side
        ].start

    def depth(self, pos: Array) -> Array:
        """Return how far the points lie in the PML: negative outside it."""
        return np.max([self.depth_in(side, pos) for side in self.absorbers], axis=0)

    def metric(self, pos: Array, inner: Array) -> tuple[Array, Array]:
        """Return the inverse (..., 2, 2) and the determinant of the stretch's Jacobian.

        `inner` holds, for each point, one that is well within the same element.
        """
        stretches = np.ones((*pos.shape, 2), dtype=complex)
        for side, absorber in self.absorbers.items():
            within = np.broadcast_to(self.depth_in(side, inner) > 0, pos.shape)
            depth = self.depth_in(side, pos[within])
            stretches[within, int(side in ("above", "below"))] = absorber.s(depth)
            if side == "radial":
                stretches[within, 1] = (absorber.start + absorber.stretched(depth)) / (absorber.start + depth)
        axes = np.broadcast_to(np.eye(2), (*pos.shape, 2, 2))
        if self.box is None:
            outward = np.exp(1j * np.angle(pos - self.center))
            axes = np.stack([xy(outward), xy(1j * outward)], axis=-1)
        return (axes / stretches[..., None, :]) @ np.swapaxes(axes, -1, -2), stretches.prod(axis=-1)

    def scaled(self, sides: tuple[str, ...], factor: complex) -> "Frame":
        """Return the frame with the stretch of some sides multiplied."""
        changed = {side: replace(a, stretch=a.stretch * factor) for side, a in self.absorbers.items() if side in sides}
        return replace(self, absorbers=self.absorbers | changed)


def place_frame(region_map: RegionMap, window: Window | None, q_min: float, damping: float = DAMPING) -> Frame:
    """Return the user's PML, with whatever is not given chosen so as to uncover the modes down to `q_min`."""
    scene, spec = region_map.scene, region_map.scene.problem.pml
    points = np.concatenate([np.zeros(0, complex), *(line.points for line in region_map.outlines)])
    levels = [*scene.levels, *([0.0] if scene.ground else [])]
    structure = np.r_[points, 1j * np.array(levels)]
    if window is not None:
        points = np.r_[points, [complex(x, y) for x in window[0] for y in window[1]]]
    if not len(points):
        points = np.array([1j * max(levels, default=0.0)])
    tails = [
        (line.points, gap) for line, gap in zip(region_map.outlines, gallery_tails(region_map), strict=True) if gap
    ]
    if scene.is_open_space and spec.shape != "cartesian" and not differs_by_side(spec):
        center = _middle(points) if spec.center is None else complex(*spec.center)
        radius = float(np.abs(points - center).max())
        beyond = [float(np.abs(pos - center).max()) + gap - radius for pos, gap in tails]
        gap = _given(spec.gap, "radial") or max(_gap(scene, "radial"), ring_tail(region_map, center, radius), *beyond)
        absorber = _absorber(scene, "radial", radius + gap, q_min, radius, damping)
        return Frame({"radial": _widened(absorber, 0 if spec.gap else gap - _gap(scene, "radial"))}, center)
    points = np.r_[points, points[0].real + 1j * np.array(levels)]
    starts, added = {}, {}
    for side, normal in NORMALS.items():
        outermost, given = (points / normal).real.max(), _given(spec.gap, side)
        ends = [(pos / normal).real.max() + gap for pos, gap in [*tails, (structure, guided_tail(scene, side))] if gap]
        starts[side] = outermost + given if given else max([outermost + _gap(scene, side), *ends])
        added[side] = 0 if given else starts[side] - outermost - _gap(scene, side)
    sides = list(scene.half_spaces)
    if scene.period is None:
        sides += ["left", "right"]
    else:
        starts["left"] = starts["right"] = scene.period / 2
    extent = max(starts["left"] + starts["right"], starts["above"] + starts["below"])
    absorbers = {side: _absorber(scene, side, float(starts[side]), q_min, extent, damping) for side in sides}
    return Frame(
        {side: _widened(absorber, added[side]) for side, absorber in absorbers.items()},
        box=(-starts["left"], starts["right"], -starts["below"], starts["above"]),
    )


def _widened(absorber: Absorber, added_gap: float) -> Absorber:
    return replace(absorber, widening=float(added_gap * absorber.wavenumbers[1]))


def _middle(points: Array) -> complex:
    """Return the centre of the smallest circle round the points."""
    size = np.abs(points - points[0]).max()
    if size == 0:
        return complex(points[0])
    circle = shapely.minimum_bounding_circle(shapely.multipoints(xy((points - points[0]) / size)))
    x0, y0, x1, y1 = circle.bounds
    return complex(points[0] + size * complex(round((x0 + x1) / 2, 6), round((y0 + y1) / 2, 6)))


def _given(value: float | tuple[float, float] | None, side: str) -> float | None:
    if isinstance(value, tuple):
        return {"above": value[0], "below": value[1]}.get(side, max(value))
    return value


def _indices(scene: Scene, side: str) -> Array:
    """Return the index, (media, k), of the media that a side's PML holds."""
    media = {"above": scene.strata[:1], "below": scene.strata[-1:]}.get(side, scene.strata)
    n = np.array([medium.index(scene.k) for medium in media])
    clear = (n.real > n.imag).any(axis=1)
    return n[clear] if clear.any() else n


def _gap(scene: Scene, side: str) -> float:
    n = np.abs(_indices(scene, side))
    quarter = float(np.pi / 2 / (n * scene.k).max(axis=1).min())
    return quarter if scene.period is None else min(2 * quarter, max(scene.period / 2, quarter / 4))


def _absorber(scene: Scene, side: str, start: float, q_min: float, extent: float, damping: float) -> Absorber:
    spec, n = scene.problem.pml, _indices(scene, side)
    slope = float(np.arctan(0.5 / q_min))  # of the sector's lower edge
    grating = scene.period is not None
    least = max(float((np.abs(n) * scene.k).min()), 0.05 * scene.k_min)
    at_cutoff = side in ("left", "right") and scene.cutoff.alpha < _OBLIQUE * least
    # At 45° the cuts hang straight down from a grating's anomalies and from a stack's cut-off, and a wave is damped
    # alike on both sides of them, where it travels and where it is evanescent.
    phase = min(slope + (np.pi / 4 if grating or at_cutoff else np.pi / 3) - np.arctan(0.5), np.radians(86))
    loss = float(np.angle(n).min())  # a lossy medium turns the continuum by itself
    stretch = spec.stretch or complex(np.exp(1j * np.clip(phase - loss, 0, phase)))
    turned = min(float(np.angle(stretch)) + loss, np.pi / 2)
    decay = float(np.clip(np.sin(turned - slope) / np.cos(slope), 0.2 * np.sin(turned), np.sin(turned)))
    most = float((np.abs(n) * scene.k).max())
    # A mode of low Q grows on its way to the PML, and its echo on the way back.
    needed = (damping + (0 if grating else min(np.tan(slope) * least * extent, 6))) / (decay * least * abs(stretch))
    if side != "radial" and loss < np.pi / 8:
        least *= _GRAZING if grating else min(_OBLIQUE, 3 / np.sqrt(least * extent))
        needed = max(needed, damping / (np.sin(turned) * least * abs(stretch)))
    if at_cutoff:
        least = min(least, max(scene.cutoff.alpha / _CUTOFF_MARGIN, _SLOWEST_GUIDED * scene.cutoff.k))
        needed = max(needed, damping / (min(stretch.real, np.sin(turned) * abs(stretch)) * least))
    growth, thickness = spec.growth, _given(spec.thickness, side)
    if growth is None and (spec.stretch is not None or side == "radial") and (thickness is None or spec.stretch):
        growth = 0.0
    if thickness is None:
        if growth is None:
            thickness = min(needed, 2 * np.pi / most)
        else:
            # Without growth no affordable thickness reaches grazing waves, so stop at 80° or so.
            reach = needed * (growth / np.expm1(growth) if growth else 1)
            thickness = min(reach, damping / (decay * 0.2 * float((np.abs(n) * scene.k).min()) * abs(stretch)))
    if growth is None:
        grid = np.linspace(1e-3, 20, 2000)
        growth = float(np.interp(needed / thickness, np.expm1(grid) / grid, grid, left=0))
    return Absorber(start, float(thickness), stretch, growth, (least, most), decay)
