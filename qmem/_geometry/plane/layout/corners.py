"""Where the field is singular, and how strongly."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import reflect
from qmem._geometry.plane.layout.arrangement import Arrangement, Edge
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.mirrors import beyond, normal_of
from qmem._geometry.plane.periodic import near_twins
from qmem._geometry.plane.thresholds import BLUNT_TURN, MILD_EXPONENT
from qmem._specs.materials import Conductor

_CHORD = 0.01  # the share of an edge whose chord sorts the rays that leave a vertex tangent to each other
_BAND_STRIDE_DIVISOR = 4  # the exponent is found at about this many wavenumbers of the band, and one more
_SAME_XI = 1e-9  # the relative difference below which two ξ are equal, and one is isotropic
_ANISOTROPIC_EXPONENT = 0.75  # the most that ν is taken to be in anisotropic media, where only ξ's mean is solved for

# r^ν is smooth where ν is an integer, so the strength rises from 0 with ν's distance from one, up to 1.
_STRENGTH_SLOPE = 3
_WEAKEST = 0.02  # a weaker corner counts as one at which only χ jumps
_UNLIKE_WALLS = 3  # the factor on it where a PEC meets a PMC, since the incident field is at odds with one of them

# The eigenproblem in the angle
_CELL_ANGLE = 0.26  # radians in one finite element, which is about 15°
_THINNEST_WEDGE = 1e-3  # a floor on a wedge's angle, which is 0 at a cusp
_ANGLE_DIGITS = 6  # angles are rounded to so many decimals, so that equal corners share one solution
_CONSTANT_MODE = 1e-7  # the ν² below which a solution is the constant one
_NO_SINGULARITY = 3.0  # the ν that is returned if no solution has a lower one; it must be above MILD_EXPONENT
_CACHED_CORNERS = 4096


class Wedge(NamedTuple):
    """A sector round a vertex."""

    angle: float
    fill: Region | Conductor


@dataclass(frozen=True)
class Corner:
    """A vertex at which the field has a part of about `strength`·r^`exponent`. Its `wedges` run anticlockwise."""

    vertex: int
    exponent: float
    strength: float
    wedges: tuple[Wedge, ...]


class _Ray(NamedTuple):
    """An interface as it leaves a vertex: the angles of a short chord and of the tangent, and what lies beside it."""

    chord: float
    heading: float
    left: Region | Conductor
    right: Region | Conductor


def find_corners(graph: Arrangement) -> list[Corner]:
    """Return the vertices at which the media meet in anything but one smooth interface."""
    twins = near_twins(graph.region_map.scene.cell, graph.vertices, graph.tolerance).tolist()
    rays: dict[int, list[_Ray]] = defaultdict(list)
    vertices: dict[int, set[int]] = defaultdict(set)
    for edge in graph.edges:
        # The opposite sides of a periodic cell are one, so one of two twins stands for both.
        is_repeated = edge.twin is not None and edge.inside[1]
        for end, vertex in enumerate(edge.ends):
            vertices[twins[vertex]].add(vertex)
            if edge.is_interface and not is_repeated:
                rays[twins[vertex]].append(_ray(edge, end))
    corners = []
    for twin, star in rays.items():
        pos = complex(graph.vertices[max(vertices[twin])])
        for plane in graph.planes:
            if abs(beyond(plane, np.array(pos))) <= graph.tolerance:
                star = star + [_mirrored(ray, normal_of(plane)) for ray in star]
        wedges = _merged(graph.region_map, _half_wedges(star))
        if not _is_smooth(wedges):
            exponent, strength = _singularity(graph.region_map, pos, wedges)
            corners += [Corner(vertex, exponent, strength, tuple(wedges)) for vertex in sorted(vertices[twin])]
    return corners


def _mirrored(ray: _Ray, normal: complex) -> _Ray:
    chord = float(np.angle(reflect(np.exp(1j * ray.chord), normal)))
    return _Ray(chord, chord - (ray.heading - ray.chord), left=ray.right, right=ray.left)


def _ray(edge: Edge, end: int) -> _Ray:
    """Return the edge as it leaves its start, for `end` 0, or its end, for 1."""
    sign = 1 if end == 0 else -1
    tangent = np.angle(sign * edge.curve.velocity(end))
    chord = np.angle(edge.curve.at(end + sign * _CHORD) - edge.curve.at(end))
    heading = chord + np.angle(np.exp(1j * (tangent - chord)))  # on the same branch as the chord
    return _Ray(float(chord), float(heading), left=edge.sides[end], right=edge.sides[1 - end])


def _half_wedges(rays: list[_Ray]) -> list[Wedge]:
    """Return both halves of each sector between the rays, anticlockwise.

    No edge is kept between two conductors, so a sector may start in one and end in the other.
    """
    rays = sorted(rays, key=lambda ray: ray.chord)
    headings = [ray.heading for ray in rays]
    angles = np.diff([*headings, headings[0] + 2 * np.pi]).clip(0).tolist()
    halves = []
    for angle, ray, following in zip(angles, rays, [*rays[1:], rays[0]], strict=True):
        last_fill = following.right if isinstance(ray.left, Conductor) else ray.left
        halves += [Wedge(angle / 2, ray.left), Wedge(angle / 2, last_fill)]
    return halves


def _merged(region_map: RegionMap, wedges: list[Wedge]) -> list[Wedge]:
    """Join neighbouring sectors of one medium."""
    media = [fill if isinstance(fill, Conductor) else (region_map.medium(fill), fill.shift) for _, fill in wedges]
    first = next((i for i in range(len(media)) if media[i] != media[i - 1]), 0)
    merged: list[Wedge] = []
    for i in range(first - len(media), first):  # once round, from a change of medium
        if merged and media[i] == media[i - 1]:
            merged[-1] = Wedge(merged[-1].angle + wedges[i].angle, merged[-1].fill)
        else:
            merged.append(wedges[i])
    return merged


def _is_smooth(wedges: list[Wedge]) -> bool:
    """Return whether the vertex lies within one medium, or on one interface that hardly turns there."""
    return len(wedges) < 2 or (len(wedges) == 2 and abs(wedges[0].angle - np.pi) < BLUNT_TURN)


def _singularity(region_map: RegionMap, pos: complex, wedges: list[Wedge]) -> tuple[float, float]:
    """Return the exponent and the strength that are worst over the band."""
    scene = region_map.scene
    k = scene.k[:: max(1, len(scene.k) // _BAND_STRIDE_DIVISOR)]
    mean_xi, tensors, conductors = [], [], set()
    for _, fill in wedges:
        if isinstance(fill, Conductor):
            conductors.add(fill)
            mean_xi.append(np.full(len(k), np.inf if scene.is_dirichlet(fill) else 0, dtype=complex))
        else:
            tensors.append(region_map.medium(fill).xi(k, pos - fill.shift))
            mean_xi.append(np.trace(tensors[-1], axis1=1, axis2=2) / 2)
    only_chi_jumps = not conductors and all(np.allclose(xi, tensors[0], rtol=_SAME_XI, atol=0) for xi in tensors)
    if only_chi_jumps:
        return MILD_EXPONENT, 1.0

    angles = tuple(round(wedge.angle, _ANGLE_DIGITS) for wedge in wedges)
    exponent = min(_exponent(angles, tuple(at_one_k.tolist())) for at_one_k in np.array(mean_xi).T)
    if any(_is_anisotropic(xi) for xi in tensors):
        exponent = min(exponent, _ANISOTROPIC_EXPONENT)
    strength = min(1.0, _STRENGTH_SLOPE * abs(exponent - max(1, round(exponent))))
    if len(conductors) == 2:
        strength *= _UNLIKE_WALLS
    if strength > _WEAKEST and exponent < MILD_EXPONENT:
        return exponent, strength
    return MILD_EXPONENT, 1.0


def _is_anisotropic(xi: Array) -> bool:
    return np.abs(xi - xi[:, :1, :1] * np.eye(2)).max() > _SAME_XI * np.abs(xi).max()


@lru_cache(maxsize=_CACHED_CORNERS)
def _exponent(angles: tuple[float, ...], xi: tuple[complex, ...]) -> float:
    """Return the least Re ν > 0 for which u = r^ν·φ(θ) solves div(ξ∇u) = 0 in wedges of these angles and ξ.

    That is the periodic eigenproblem −(ξφ′)′ = ν²ξφ, which is solved with linear finite elements in θ. In a conductor,
    ξ is infinite if u vanishes on it, and 0 if the flux does.
    """
    from scipy.linalg import eigvals

    counts = [
        max(1, round(angle / _CELL_ANGLE)) if 0 < abs(value) < np.inf else 1
        for angle, value in zip(angles, xi, strict=True)
    ]
    widths = np.repeat(np.maximum(angles, _THINNEST_WEDGE) / np.array(counts), counts)
    cell_xi = np.repeat(xi, counts)
    is_dirichlet = np.isinf(cell_xi)
    cell_xi = np.where(is_dirichlet, 0, cell_xi)

    # Cell i runs from node i to node i + 1. These matrices give the difference and the sum of φ at its ends.
    start = np.eye(len(widths))
    end = np.roll(start, 1, axis=1)
    difference, total = end - start, end + start
    stiffness = difference.T * (cell_xi / widths) @ difference
    # Midway between the consistent and the lumped mass, the error is of fourth order.
    mass = total.T * (cell_xi * widths / 4) @ total + difference.T * (cell_xi * widths / 6) @ difference

    touches_dirichlet = is_dirichlet | np.roll(is_dirichlet, 1)
    touches_medium = (cell_xi != 0) | np.roll(cell_xi != 0, 1)
    free = touches_medium & ~touches_dirichlet
    if not free.any():
        return _NO_SINGULARITY
    squares = eigvals(stiffness[free][:, free], mass[free][:, free])
    squares = squares[np.isfinite(squares) & (np.abs(squares) > _CONSTANT_MODE)]
    return float(np.sqrt(squares + 0j).real.min(initial=_NO_SINGULARITY))
