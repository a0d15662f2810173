"""Where the field is singular, and how strongly."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.region_map import Region
from qmem._specs.materials import Conductor

BLUNT = np.radians(8)  # an outline that turns by less traces a curve


@dataclass(frozen=True)
class Corner:
    """A vertex at which the field has a part of about `strength`·r^`exponent`.

    `wedges` holds the angle and the filling of each sector round it, anticlockwise.
    """

    vertex: int
    exponent: float
    strength: float
    wedges: tuple[tuple[float, Region | Conductor], ...]


def find_corners(graph: Arrangement) -> list[Corner]:
    """Return the vertices at which the media meet in anything but one smooth interface."""
    period = graph.region_map.scene.period
    rays: dict[complex, list[tuple[float, float, Region | Conductor, Region | Conductor]]] = defaultdict(list)
    members: dict[complex, set[int]] = defaultdict(set)
    for edge in graph.edges:
        for end, sign in ((0, 1), (1, -1)):
            pos = complex(graph.vertices[edge.ends[end]])
            pos = complex(-pos.real, pos.imag) if period and pos.real == -period / 2 else pos  # the two sides are one
            members[pos].add(edge.ends[end])
            if edge.sides[0] != edge.sides[1] and not (edge.twin is not None and edge.inside[1]):
                heading = np.angle(sign * edge.curve.velocity(end))
                # The chord sorts rays that start out tangent.
                chord = np.angle(edge.curve.at(abs(end - 0.01)) - edge.curve.at(end))
                heading = chord + np.angle(np.exp(1j * (heading - chord)))
                rays[pos].append((float(chord), float(heading), edge.sides[end], edge.sides[1 - end]))
    corners = []
    for pos, star in rays.items():
        star.sort(key=lambda ray: ray[0])
        angles = np.diff([*(ray[1] for ray in star), star[0][1] + 2 * np.pi]).clip(0).tolist()
        # No edge is kept between two conductors, so a sector may start in one and end in the other.
        halves = [
            (angle / 2, fill)
            for angle, ray, following in zip(angles, star, [*star[1:], star[0]], strict=True)
            for fill in (ray[2], following[3] if isinstance(ray[2], Conductor) else ray[2])
        ]
        wedges = _merged(graph, halves)
        if len(wedges) > 2 or (len(wedges) == 2 and abs(wedges[0][0] - np.pi) > 1e-6):
            exponent, strength = _singularity(graph, pos, wedges)
            if strength > 0:
                corners += [Corner(vertex, exponent, strength, tuple(wedges)) for vertex in sorted(members[pos])]
    return corners


def _merged(
    graph: Arrangement, wedges: list[tuple[float, Region | Conductor]]
) -> list[tuple[float, Region | Conductor]]:
    """Join neighbouring sectors of one medium."""
    fills = [fill if isinstance(fill, Conductor) else (graph.region_map.medium(fill), fill.shift) for _, fill in wedges]
    first = next((i for i in range(len(fills)) if fills[i] != fills[i - 1]), 0)
    merged: list[tuple[float, Region | Conductor]] = []
    for i in range(first - len(fills), first):
        if merged and fills[i] == fills[i - 1]:
            merged[-1] = (merged[-1][0] + wedges[i][0], merged[-1][1])
        else:
            merged.append(wedges[i])
    return merged


def _singularity(
    graph: Arrangement, pos: complex, wedges: list[tuple[float, Region | Conductor]]
) -> tuple[float, float]:
    """Return the exponent and strength that are worst over the band."""
    scene = graph.region_map.scene
    if len(wedges) == 2 and abs(wedges[0][0] - np.pi) < BLUNT:
        return 1.0, 0.0
    k = scene.k[:: max(1, len(scene.k) // 4)]
    values, tensors = [], []
    for _, fill in wedges:
        if isinstance(fill, Conductor):
            values.append(np.full(len(k), np.inf if scene.is_dirichlet(fill) else 0, dtype=complex))
        else:
            tensors.append(graph.region_map.medium(fill).xi(k, pos - fill.shift))
            values.append(np.trace(tensors[-1], axis1=1, axis2=2) / 2)
    if len(tensors) == len(wedges) and all(np.allclose(xi, tensors[0], rtol=1e-9, atol=0) for xi in tensors):
        return 2.0, 1.0  # only χ jumps
    angles = tuple(round(angle, 6) for angle, _ in wedges)
    exponent = min(_exponent(angles, tuple(column.tolist())) for column in np.array(values).T)
    if any(np.abs(xi - xi[:, :1, :1] * np.eye(2)).max() > 1e-9 * np.abs(xi).max() for xi in tensors):
        exponent = min(exponent, 0.75)
    strength = min(1.0, 3 * abs(exponent - max(1, round(exponent))))
    if len({fill for _, fill in wedges if isinstance(fill, Conductor)}) == 2:
        strength *= 3  # the incident field, too, is at odds with one of the two walls
    return (exponent, strength) if strength > 0.02 and exponent < 2 else (2.0, 1.0)


@lru_cache(maxsize=4096)
def _exponent(angles: tuple[float, ...], xi: tuple[complex, ...]) -> float:
    """Return the least Re ν > 0 for which r^ν·φ(θ) solves div(ξ∇u) = 0: ξ is infinite or 0 in a conductor."""
    from scipy.linalg import eigvals

    cells = [
        max(1, round(angle / 0.26)) if 0 < abs(value) < np.inf else 1 for angle, value in zip(angles, xi, strict=True)
    ]
    width = np.repeat(np.maximum(angles, 1e-3) / np.array(cells), cells)
    value = np.repeat(xi, cells)
    wall = np.isinf(value)
    value = np.where(wall, 0, value)
    here = np.eye(len(width))
    ahead = np.roll(here, 1, axis=1)
    stiffness = (ahead - here).T * (value / width) @ (ahead - here)
    # Midway between the consistent and the lumped mass, the error is of fourth order.
    mass = (ahead + here).T * (value * width / 4) @ (ahead + here) + (ahead - here).T * (value * width / 6) @ (
        ahead - here
    )
    free = ~(wall | np.roll(wall, 1)) & ((value != 0) | np.roll(value != 0, 1))
    squares = eigvals(stiffness[free][:, free], mass[free][:, free]) if free.any() else np.zeros(0)
    squares = squares[np.isfinite(squares) & (np.abs(squares) > 1e-7)]
    return float(np.sqrt(squares + 0j).real.min(initial=3.0))
