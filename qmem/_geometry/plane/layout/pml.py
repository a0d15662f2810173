"""The PML: how it stretches the coordinates, and how thick its rows of elements may be."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY, Array
from qmem._geometry.plane.curves import Line, xy
from qmem._geometry.plane.outlines import Outline, ellipse, polygon
from qmem._specs.cell import Cell

Window = tuple[tuple[float, float], tuple[float, float]]

NORMALS = {"above": 1j, "below": -1j, "left": -1 + 0j, "right": 1 + 0j}
DAMPING = 9.5  # nepers on the way in, and again on the way out, which leave an echo of 6e-9

# The waves that the rows are sized for
_NEAR_FIELD = 0.7  # the first rows follow this share of the wavenumber that the elements under them can carry
_SLOWEST_TRAVELLING = 3  # modes of low Q are followed down to the greatest normal wavenumber divided by this
_GRAZING_DECAY = 0.7  # the share of a real wavenumber that a stretch of 45° or more turns into decay
_LOW_Q = 2.0  # the Q of the modes whose growth across a widened gap is made up for by thinner rows
_MOST_FINER = 2.0  # how many times thinner that may make the rows, which bounds its cost
_FEWEST_ROWS = 2

# The logarithmic grid on which the rows are counted
_GRID_POINTS = 400
_FIRST_PHASE = 0.1  # its first step is at most this many radians of the fastest wave,
_FIRST_STEP_DIVISOR = 10  # and at most the whole path divided by this
_OFF_START = 1e-3  # keeps the most demanding wavenumber finite at the PML's start
_MOST_NEPERS = 50  # keeps the exponential finite, far beyond where a row would fill the whole PML


class RowCount(NamedTuple):
    """Rising shares of a PML's stretched thickness, and how many rows of elements lie before each, as a real number."""

    shares: Array
    rows: Array


@dataclass(frozen=True)
class Absorber:
    """One side's PML.

    Attributes:
        start: The radius at which it begins, or the coordinate along the side's outward normal.
        thickness, stretch, growth: Those of `qmem.PML`, with nothing left open.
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
        """Return the local stretch, s = stretch·exp(growth·depth/thickness)."""
        return self.stretch * np.exp(self.growth * depth / self.thickness)

    def stretched(self, depth: Array | float) -> Array:
        """Return the complex coordinate ∫s·d(depth), from the PML's start: Vial et al., Eq. (8)."""
        if self.growth == 0:
            return self.stretch * np.asarray(depth)
        return self.stretch * self.thickness / self.growth * np.expm1(self.growth * np.asarray(depth) / self.thickness)

    def rows(self, order: int, density: float, base_width: float, uniform: bool) -> RowCount:
        """Return how the rows of elements add up along the path, which is the modulus of the stretched coordinate.

        Args:
            order, density: The order of the elements, and their number in a wavelength.
            base_width: The width of the elements on which the rows stand.
            uniform: Whether to resolve an undamped wave throughout, as the PML's own modes need.
        """
        phase = 2 * np.pi / density
        least, most = self.wavenumbers
        fastest = max(most, _NEAR_FIELD * phase / base_width)
        total = abs(complex(self.stretched(self.thickness)))
        first_step = min(_FIRST_PHASE / fastest, total / _FIRST_STEP_DIVISOR)
        path = np.r_[0, np.geomspace(first_step, total, _GRID_POINTS)]

        # Modes of low Q decay slowly. Grazing waves do not, and only their echo matters, which is the error squared.
        slowest = max(least, most / _SLOWEST_TRAVELLING)
        for_modes = _row_thickness(path, (slowest, fastest), self.decay, order, phase) / self._refinement(order)
        for_grazing = _row_thickness(path, (least, fastest), _GRAZING_DECAY, order, phase)
        size = np.minimum(for_modes, for_grazing)
        if self.growth:  # the rows must also follow s, which grows in proportion to the path
            size = np.minimum(size, np.maximum(phase / fastest, phase * path))
        if uniform:
            size = np.minimum(size, phase / most * max(abs(self.stretch), 1))

        rows_per_step = np.diff(path) * (1 / size[1:] + 1 / size[:-1]) / 2
        return RowCount(path / total, np.r_[0, np.cumsum(rows_per_step)])

    def depths(self, order: int, density: float, base_width: float, uniform: bool) -> Array:
        """Return the depths that part those rows, from 0 to the thickness."""
        shares, rows = self.rows(order, density, base_width, uniform)
        count = max(_FEWEST_ROWS, int(np.ceil(rows[-1])))
        marks = np.interp(np.linspace(0, rows[-1], count + 1), rows, shares)
        if self.growth:  # invert share = expm1(growth·depth/thickness)/expm1(growth)
            marks = np.log1p(marks * np.expm1(self.growth)) / self.growth
        return self.thickness * marks

    def _refinement(self, order: int) -> float:
        """Return how many times thinner the rows are made behind a widened gap.

        The echo of a mode grows by exp(kΔ/Q) across the widening Δ, and goes as the rows' thickness to the 2·order.
        """
        return min(np.exp(self.widening / (_LOW_Q * 2 * order)), _MOST_FINER)


def _row_thickness(path: Array, wavenumbers: tuple[float, float], decay: float, order: int, phase: float) -> Array:
    """Return the stretched thickness h of a row at each point of the path, for an even error in a range of waves.

    The error in a wave of wavenumber K is taken as (Kh)^(order + ½)·exp(−decay·K·path). It is as large as at the start
    if h = phase/K·exp(rate·K·path), with rate = decay/(order + ½). The most demanding wave has K = 1/(rate·path).
    """
    slowest, fastest = wavenumbers
    rate = decay / (order + 0.5)
    worst = np.clip(1 / (rate * path + _OFF_START / fastest), min(slowest, fastest), fastest)
    return phase / worst * np.exp(np.minimum(rate * worst * path, _MOST_NEPERS))


@dataclass(frozen=True)
class Frame:
    """The physical domain, a disc or a box, and the absorbers round it.

    Attributes:
        absorbers: The PML of each side: "radial" for a disc, and some of those named in NORMALS for a box.
        center: The disc's centre.
        box: The box as x0, x1, y0, y1, or None for a disc.
        corners: Those of a lattice's cell, which then stands in place of the box round it.
    """

    absorbers: dict[str, Absorber]
    center: complex = 0j
    box: tuple[float, float, float, float] | None = None
    corners: tuple[complex, ...] = ()

    @classmethod
    def of_lattice(cls, cell: Cell) -> "Frame":
        """Return a crystal's cell, which has no PML."""
        x, y = xy(cell.corners).max(axis=0).tolist()
        return cls({}, box=(-x, x, -y, y), corners=tuple(cell.corners.tolist()))

    @cached_property
    def outline(self) -> Outline:
        if self.corners:
            return polygon(np.array(self.corners))
        if self.box is None:
            radius = self.absorbers["radial"].start
            return ellipse(self.center, radius, radius)
        return _rectangle(*self.box)

    def part(self, mirrors: tuple[str, ...]) -> Outline:
        """Return the outline of the half or the quarter in which the mirrors' coordinates are positive."""
        if self.box is not None:
            x0, x1, y0, y1 = self.box
            return _rectangle(0.0 if "x" in mirrors else x0, x1, 0.0 if "y" in mirrors else y0, y1)
        quarters = self.outline.curves
        arcs = [quarters[i] for i in {("x",): (3, 0), ("y",): (0, 1), ("x", "y"): (0,)}[mirrors]]
        return Outline((*arcs, Line(arcs[-1].end, self.center), Line(self.center, arcs[0].start)))

    def depth_in(self, side: str, pos: Array) -> Array:
        """Return how far the points lie beyond the start of one absorber."""
        outward = np.abs(pos - self.center) if side == "radial" else (pos / NORMALS[side]).real
        return outward - self.absorbers[side].start

    def depth(self, pos: Array) -> Array:
        """Return how far the points lie in the PML: negative outside it."""
        depths = [self.depth_in(side, pos) for side in self.absorbers]
        return np.max(depths, axis=0) if depths else np.full(np.shape(pos), -np.inf)

    def metric(self, pos: Array, inner: Array) -> tuple[Array, Array]:
        """Return J⁻¹, as (..., 2, 2), and det J for the Jacobian J of the stretch: Vial et al., Eq. (7).

        In a box J = diag(s_x, s_y). Round a disc J = R·diag(s, r̃/r)·Rᵀ, where r̃ is the stretched radius, and R turns
        x to the outward direction. `inner` holds, for each point, one that is well within the same element, and that
        one decides which absorbers act.
        """
        stretches = np.ones((*pos.shape, 2), dtype=complex)
        for side, absorber in self.absorbers.items():
            within = np.broadcast_to(self.depth_in(side, inner) > 0, pos.shape)
            depth = self.depth_in(side, pos[within])
            normal_axis = 1 if side in ("above", "below") else 0
            stretches[within, normal_axis] = absorber.s(depth)
            if side == "radial":
                stretches[within, 1] = (absorber.start + absorber.stretched(depth)) / (absorber.start + depth)
        rotation = np.broadcast_to(np.eye(2), (*pos.shape, 2, 2))
        if self.box is None:
            outward = np.exp(1j * np.angle(pos - self.center))
            rotation = np.stack([xy(outward), xy(1j * outward)], axis=-1)
        inverse = (rotation / stretches[..., None, :]) @ np.swapaxes(rotation, -1, -2)
        return inverse, stretches.prod(axis=-1)

    def stretched_x(self, pos: Array, inner: Array) -> Array:
        """Return the complex x̃ of points with x > 0, which is the radius of a body of revolution, likewise."""
        side = "radial" if self.box is None else "right"
        absorber, depth = self.absorbers[side], self.depth_in(side, pos)
        stretched = pos.real * (absorber.start + absorber.stretched(depth)) / (absorber.start + depth).clip(TINY)
        return np.where(self.depth_in(side, inner) > 0, stretched, pos.real)

    def scaled(self, sides: tuple[str, ...], factor: complex) -> "Frame":
        """Return the frame with the stretch of some sides multiplied."""
        changed = {
            side: replace(absorber, stretch=absorber.stretch * factor)
            for side, absorber in self.absorbers.items()
            if side in sides
        }
        return replace(self, absorbers=self.absorbers | changed)


def _rectangle(x0: float, x1: float, y0: float, y1: float) -> Outline:
    return polygon(np.array([complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1)]))
