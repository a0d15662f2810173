"""What fills each point of the plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.outlines import Outline, outline
from qmem._geometry.plane.thresholds import BOUNDS_SLACK
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label

_PROBE_GRID = 41  # a graded medium is sampled on a grid of so many points each way,
_OUTLINE_PROBES = 100  # and at up to so many points of its outline
_MOST_PERIODS = 1000  # a wider shape is refused, since each period adds an image of it
_HALF_CELL = 0.501  # in periods: a little over a half, so that an image which only touches the cell is kept


@dataclass(frozen=True)
class Region:
    """The part of a stratum that one shape covers, or that none does (`shape` is −1).

    `shift` is how far along x a graded shape was moved to wrap it into the cell.
    """

    stratum: int
    shape: int = -1
    shift: float = 0.0


@dataclass(frozen=True)
class Placement:
    """A shape, or one of its periodic images."""

    outline: Outline
    shape: int
    shift: float


class RegionMap:
    """The shapes in the order in which they cover each other, with the images that reach into a grating's cell."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.outlines = [outline(shape) for shape in scene.problem.shapes]
        self.placements = [placement for index in range(len(self.outlines)) for placement in self._images(index)]

    def region(self, placement: int, stratum: int, wall: Conductor | None) -> Region | Conductor:
        """Return what fills a place, given the topmost placement there, or −1, and any conducting half space."""
        if placement < 0:
            return wall or Region(stratum)
        shape = self.placements[placement].shape
        fill = self.scene.fills[shape]
        if isinstance(fill, Conductor):
            return fill
        return Region(stratum, shape, self.placements[placement].shift if fill.graded else 0.0)

    def medium(self, region: Region) -> Medium:
        """Return the medium of the region's shape, or its stratum's where it has no shape or a conducting one."""
        fill = self.scene.fills[region.shape] if region.shape >= 0 else None
        return fill if isinstance(fill, Medium) else self.scene.strata[region.stratum]

    def probes(self, shape: int) -> Array:
        """Return points spread over a shape, at which to sample a graded medium."""
        boundary = self.outlines[shape]
        x0, x1, y0, y1 = boundary.bounds
        steps = (np.arange(_PROBE_GRID) + 0.5) / _PROBE_GRID
        grid = (x0 + (x1 - x0) * steps[:, None] + 1j * (y0 + (y1 - y0) * steps)).ravel()
        stride = 1 + len(boundary.points) // _OUTLINE_PROBES
        return np.r_[grid[boundary.contains(grid)], boundary.points[::stride]]

    def _images(self, shape: int) -> Iterator[Placement]:
        """Yield the shape itself or, in a grating, those of its periodic images that reach into the cell."""
        boundary, period = self.outlines[shape], self.scene.period
        if period is None:
            yield Placement(boundary, shape, 0.0)
            return
        left, right = boundary.bounds[0] / period, boundary.bounds[1] / period
        if right - left > _MOST_PERIODS:
            raise ArgumentError(
                f"The {shape_label(self.scene.problem, shape)} is {right - left:.3g} periods wide, and "
                f"{_MOST_PERIODS} is the most. Check its unit, or make it a Layer."
            )
        reach = _HALF_CELL + BOUNDS_SLACK * (right - left)
        first, last = int(np.ceil(-reach - right)), int(np.floor(reach - left))
        for step in range(first, last + 1):
            yield Placement(boundary.shifted(step * period), shape, step * period)
