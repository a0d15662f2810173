"""Reflections of the plane in the axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import reflect
from qmem._physics.symmetry import AXES, Plane

_NORMALS = (1 + 0j, 1j)

Image = tuple[str, ...]  # the mirrors that take the part of the domain to one of its copies


def normal_of(mirror: str | Plane) -> complex:
    return _NORMALS[mirror.axis if isinstance(mirror, Plane) else AXES.index(mirror)]


def beyond(plane: Plane, pos: Array) -> Array:
    """Return how far the points lie past a plane, along its axis."""
    return (pos.real, pos.imag)[plane.axis] - plane.position


def images(mirrors: Iterable[str]) -> list[Image]:
    """Return every set of the mirrors, from the empty one, in the order that doubling by each in turn gives."""
    found: list[Image] = [()]
    for name in mirrors:
        found += [(*image, name) for image in found]
    return found


def reflected(pos: Any, image: Image) -> Any:
    for name in image:
        pos = reflect(pos, normal_of(name))
    return pos


def with_images(pos: Array, mirrors: Iterable[str]) -> Array:
    """Return the points, and then all their mirror images."""
    return np.concatenate([reflected(pos, image) for image in images(mirrors)])
