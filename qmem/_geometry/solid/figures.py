"""Solids as the mesher takes them, with their insides and their surfaces."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY, Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import Arc, xy
from qmem._geometry.plane.outlines import Outline, outline
from qmem._specs.materials import VACUUM
from qmem._specs.shapes import Circle, Ellipse, Rectangle, Shape, Spline
from qmem._specs.solids import Box, Cylinder, Ellipsoid, Extruded, Revolved, Solid, Sphere
from qmem.protocols import Body

_TURNS = {"x": np.eye(3)[:, [1, 2, 0]], "y": np.eye(3)[:, [2, 0, 1]], "z": np.eye(3)}  # that take z onto each axis
_ROUND, _ACROSS = 96, 25  # a surface is sampled at so many points round it, and across a flat face
_SPOKES, _RINGS = 50, 5
_PER_SPLINE_ARC = 24


class Surface(NamedTuple):
    """(n, 3) points that are spread over it, and the outward unit normals there."""

    points: Array
    normals: Array


@dataclass(frozen=True, eq=False)
class Figure:
    """A body, and its outline if it has one."""

    body: Body
    outline: Outline | None = None

    def shifted(self, by: Array) -> "Figure":
        return replace(self, body=replace(self.body, shift=self.body.shift + by, bounds=self.body.bounds + by))

    def contains(self, points: Array) -> Array:
        own, lengths = (points - self.body.shift) @ self.body.turn, np.array(self.body.lengths)
        if self.body.kind == "ellipsoid":
            return np.linalg.norm(own / lengths, axis=1) < 1
        if self.outline is None:
            beyond = np.abs(own) - (lengths[:3] - lengths[3])
            return np.linalg.norm(beyond.clip(0), axis=1) <= lengths[3]
        if self.body.kind == "revolved":
            return self.outline.contains(np.hypot(own[:, 0], own[:, 1]) + 1j * own[:, 2])
        return self.outline.contains(own[:, :2] @ (1, 1j)) & (own[:, 2] > 0) & (own[:, 2] < lengths[0])

    @cached_property
    def surface(self) -> Surface:
        own = self._own_surface()
        return Surface(own.points @ self.body.turn.T + self.body.shift, own.normals @ self.body.turn.T)

    @property
    def width(self) -> float:
        """About half its least extent."""
        if self.outline is None:
            return min(self.body.lengths[:3])
        return min([self.outline.width, *(height / 2 for height in self.body.lengths)])

    @property
    def radius(self) -> float:
        """The length over which its near field varies: between its width and half its greatest extent."""
        return float(np.sqrt(self.width * np.ptp(self.body.bounds, axis=0).max() / 2))

    @property
    def roundings(self) -> float:
        """The length of its tightly rounded edges, each over its radius. An element there is about one radius long."""
        if self.body.kind == "box":
            return 8 * sum(self.body.lengths[:3]) / self.body.lengths[3] if self.body.lengths[3] else 0.0
        arcs = [each for each in self.outline.curves if isinstance(each, Arc)] if self.outline else []
        total = 0.0
        for arc in (each for each in arcs if each.a == each.b and abs(each.sweep) < np.pi):
            length = 2 * np.pi * abs(arc.center.real) if self.body.kind == "revolved" else self.body.lengths[0]
            total += length / arc.a
        return total

    @property
    def across(self) -> Array:
        """Points x + iy from a prism's middle out to its outline, at which a Profile is tried."""
        assert self.outline is not None
        rim = self.outline.points[:: len(self.outline.points) // _SPOKES + 1]
        return np.asarray(rim.mean() + np.outer(np.linspace(0, 1, _RINGS), rim - rim.mean())).ravel()

    def _own_surface(self) -> Surface:
        lengths = np.array(self.body.lengths)
        if self.body.kind == "ellipsoid":
            polar = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, _ROUND // 2 + 1))
            unit = _turned_about_z(polar)
            return Surface(unit * lengths, _unit(unit / lengths))
        if self.outline is None:
            return _of_box(lengths[:3], lengths[3])
        pos, normals = _along(self.outline)
        if self.body.kind == "revolved":
            return Surface(*(_turned_about_z(each[pos.real > 0]) for each in (pos, normals)))
        x0, x1, y0, y1 = self.outline.bounds
        grid = np.add.outer(x0 + (x1 - x0) * _midpoints(_ACROSS), 1j * (y0 + (y1 - y0) * _midpoints(_ACROSS))).ravel()
        cap, heights = grid[self.outline.contains(grid)], lengths[0] * _midpoints(_ACROSS)
        return Surface(
            np.r_[_at_heights(pos, heights), _at_heights(cap, np.array([0, lengths[0]]))],
            np.r_[_at_heights(normals, 0 * heights), _at_heights(0 * cap, np.array([-1, 1]))],
        )


def figure(solid: Solid) -> Figure:
    if isinstance(solid, Extruded):
        return prism(solid.shape, *solid.z)
    if isinstance(solid, Revolved):
        return _revolved(solid.shape)
    if isinstance(solid, Cylinder):
        if solid.corner_radius:
            size = 2 * solid.radius, solid.height
            upright = _revolved(Rectangle(size=size, corner_radius=solid.corner_radius, material=VACUUM))
        else:
            upright = prism(Circle(radius=solid.radius, material=VACUUM), -solid.height / 2, solid.height / 2)
        turn, body = _TURNS[solid.axis], upright.body
        turned = replace(body, turn=turn, shift=turn @ body.shift, bounds=body.bounds @ turn.T)
        return replace(upright, body=turned).shifted(np.array(solid.center))
    if isinstance(solid, Box):
        (cos, sin), half = xy(np.exp(1j * np.radians(np.array(solid.angle)))), np.array(solid.size) / 2
        turn, radius = np.array([(cos, -sin, 0), (sin, cos, 0), (0, 0, 1)]), solid.corner_radius
        reach = np.abs(turn) @ (half - radius) + radius
        body = Body(kind="box", lengths=(*half, radius), turn=turn, shift=np.zeros(3), bounds=np.array([-reach, reach]))
        return Figure(body).shifted(np.array(solid.center))
    assert isinstance(solid, Sphere | Ellipsoid)
    return ellipsoid((solid.radius,) * 3 if isinstance(solid, Sphere) else solid.semi_axes, np.array(solid.center))


def ellipsoid(semi_axes: tuple[float, float, float], center: Array) -> Figure:
    bounds = center + np.outer((-1, 1), semi_axes)
    return Figure(Body(kind="ellipsoid", lengths=semi_axes, turn=np.eye(3), shift=center, bounds=bounds))


def prism(shape: Shape, bottom: float, top: float) -> Figure:
    line = outline(shape)
    bounds, shift = np.c_[np.reshape(line.bounds, (2, 2)).T, (bottom, top)], np.array([0, 0, bottom])
    body = Body(kind="prism", lengths=(top - bottom,), turn=np.eye(3), shift=shift, bounds=bounds)
    return _with_outline(body, shape, line)


def _revolved(shape: Shape) -> Figure:
    _, radius, bottom, top = (line := outline(shape)).bounds
    if radius <= 0:
        raise ArgumentError("The shape of a Revolved has no part with x > 0, and so gives no solid.")
    bounds = np.array([(-radius, -radius, bottom), (radius, radius, top)])
    return _with_outline(Body(kind="revolved", turn=np.eye(3), shift=np.zeros(3), bounds=bounds), shape, line)


def _with_outline(body: Body, shape: Shape, line: Outline) -> Figure:
    if isinstance(shape, Spline):
        points = np.concatenate([curve.at(np.arange(_PER_SPLINE_ARC) / _PER_SPLINE_ARC) for curve in line.curves])
        return Figure(replace(body, curve="spline", points=xy(points)), line)
    if isinstance(shape, Circle | Ellipse):
        points = np.array([complex(*shape.center), line.curves[0].start, line.curves[1].start])
        return Figure(replace(body, curve="ellipse", points=xy(points)), line)
    points = np.array([curve.at([0, 0.5, 1]) for curve in line.curves])
    return Figure(replace(body, curve="chain", points=xy(points)), line)


def _along(line: Outline) -> tuple[Array, Array]:
    """Return points on an outline, and its outward normals."""
    pos, normals = [], []
    for curve in line.curves:
        t = _midpoints(1 + 2 * int(_ROUND / 2 * abs(curve.end - curve.start) / line.perimeter))
        pos.append(curve.at(t))
        normals.append(-1j * curve.velocity(t) / np.abs(curve.velocity(t)))
    return np.concatenate(pos), np.concatenate(normals)


def _of_box(half: Array, radius: float) -> Surface:
    steps = 2 * _midpoints(_ACROSS) - 1
    face = np.stack(np.meshgrid([-1, 1], steps, steps), axis=-1).reshape(-1, 3)
    unit = np.concatenate([np.roll(face, axis, axis=1) for axis in range(3)])
    core = np.clip(unit * half, radius - half, half - radius)
    normals = _unit(unit * half - core) if radius else np.trunc(unit)
    return Surface(core + radius * normals, normals)


def _turned_about_z(pos: Array) -> Array:
    """Return the rings of the points or vectors r + iz."""
    ring = np.outer(pos.real, np.exp(2j * np.pi * np.arange(_ROUND) / _ROUND)).ravel()
    return np.c_[xy(ring), np.repeat(pos.imag, _ROUND)]


def _at_heights(pos: Array, heights: Array) -> Array:
    return np.c_[xy(np.tile(pos, len(heights))), np.repeat(heights, len(pos))]


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(TINY)
