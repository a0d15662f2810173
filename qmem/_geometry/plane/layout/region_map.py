"""What fills each point of the plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.outlines import Outline, outline
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label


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

    def region(self, placement: int, stratum: int, underground: bool) -> Region | Conductor:
        if placement < 0:
            return self.scene.ground if underground and self.scene.ground else Region(stratum)
        shape = self.placements[placement].shape
        fill = self.scene.fills[shape]
        if isinstance(fill, Conductor):
            return fill
        return Region(stratum, shape, self.placements[placement].shift if fill.graded else 0.0)

    def medium(self, region: Region) -> Medium:
        fill = self.scene.fills[region.shape] if region.shape >= 0 else None
        return fill if isinstance(fill, Medium) else self.scene.strata[region.stratum]

    def probes(self, shape: int) -> Array:
        """Return points spread over a shape, at which to sample a graded medium."""
        line = self.outlines[shape]
        x0, x1, y0, y1 = line.bounds
        steps = (np.arange(41) + 0.5) / 41
        grid = (x0 + (x1 - x0) * steps[:, None] + 1j * (y0 + (y1 - y0) * steps)).ravel()
        return np.r_[grid[line.contains(grid)], line.points[:: 1 + len(line.points) // 100]]

    def _images(self, index: int) -> Iterator[Placement]:
        line, period = self.outlines[index], self.scene.period
        if period is None:
            yield Placement(line, index, 0.0)
            return
        x0, x1 = line.bounds[0] / period, line.bounds[1] / period
        if x1 - x0 > 1000:
            raise ArgumentError(
                f"The {shape_label(self.scene.problem, index)} is {x1 - x0:.3g} periods wide, and 1000 is the most. "
                "Check its unit, or make it a Layer."
            )
        slack = 0.501 + 1e-3 * (x1 - x0)
        steps = range(int(np.ceil(-slack - x1)), int(np.floor(slack - x0)) + 1)
        for step in sorted(steps):
            yield Placement(line.shifted(step * period), index, step * period)
