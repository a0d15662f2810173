"""Regions of the complex plane, as shapely geometries."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import shapely

from qmem._arrays import Array

Region: TypeAlias = Any

EMPTY_AREA = 1e-14  # what is left of a covered region, from rounding
_VERTICES = 300  # of an outline that is mapped
_LEAST_STEP = 1e-9  # between those
_ARC_SEGMENTS = 32  # in a quarter of a circle


def point(value: complex) -> Region:
    return shapely.Point(value.real, value.imag)


def disc(centre: complex, radius: float) -> Region:
    return widened(point(centre), radius)


def widened(region: Region, distance: float) -> Region:
    """Return all that lies within a distance of a region."""
    return region.buffer(distance, quad_segs=_ARC_SEGMENTS)


def holds(region: Region, values: Array) -> Array:
    """Return which of the points lie in a region, or on its edge."""
    return shapely.intersects_xy(region, values.real, values.imag)


def mapped(region: Region, function: Callable[[Array], Array]) -> Region:
    """Return the image of a region under a complex function."""

    def move(points: Array) -> Array:
        values = function(points @ (1, 1j))
        return np.c_[values.real, values.imag]

    step = max(region.length / _VERTICES, _LEAST_STEP)
    return shapely.make_valid(shapely.transform(shapely.segmentize(region, step), move))


def bounding_disc(region: Region) -> tuple[complex, float]:
    x0, y0, x1, y1 = shapely.minimum_bounding_circle(region).bounds
    return complex(x0 + x1, y0 + y1) / 2, max(x1 - x0, y1 - y0) / 2


def halves(region: Region) -> list[Region]:
    """Cut a region across its longer side."""
    x0, y0, x1, y1 = region.bounds
    if x1 - x0 > y1 - y0:
        boxes = shapely.box([x0, (x0 + x1) / 2], y0, [(x0 + x1) / 2, x1], y1)
    else:
        boxes = shapely.box(x0, [(y0 + y1) / 2, y0], x1, [y1, (y0 + y1) / 2])
    return [region.intersection(box).buffer(0) for box in boxes]
