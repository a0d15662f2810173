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
_MOST_CELLS = 1000  # a shape that spans more is refused, since each cell adds an image of it
_HALF_CELL = 0.501  # in periods: a little over a half, so that an image which only touches the cell is kept


@dataclass(frozen=True)
class Region:
    """The part of a stratum that one shape covers, or that none does (`shape` is −1).

    `shift` is how far a graded shape was moved to wrap it into the cell. On the part of a domain that mirrors repeat,
    `images` holds the region that lies at each mirror image of this one.
    """

    stratum: int
    shape: int = -1
    shift: complex = 0j
    images: tuple["Region", ...] = ()

    @property
    def rank(self) -> tuple[int, int, float, float]:
        """The order of the tags: the bare strata from the bottom up, and then each shape's regions."""
        return self.shape, -self.stratum, self.shift.real, self.shift.imag


@dataclass(frozen=True)
class Placement:
    """A shape, or one of its periodic images."""

    outline: Outline
    shape: int
    shift: complex


class RegionMap:
    """The shapes in the order in which they cover each other, with the images that reach into a periodic cell."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.outlines = [outline(shape) for shape in scene.problem.shapes]
        self.placements = [placement for index in range(len(self.outlines)) for placement in self._images(index)]

    def covering(self, held: Array, stratum: int, wall: Conductor | None, meshed: bool) -> Region | Conductor:
        """Return what fills a place, given which placements hold it, and whether it lies within the frame."""
        return self.region(int(np.flatnonzero(held).max(initial=-1)), stratum, wall)

    def region(self, placement: int, stratum: int, wall: Conductor | None) -> Region | Conductor:
        """Return what fills a place, given the topmost placement there, or −1, and any conducting half space."""
        if placement < 0:
            return wall or Region(stratum)
        shape = self.placements[placement].shape
        fill = self.scene.fills[shape]
        if isinstance(fill, Conductor):
            return fill
        return Region(stratum, shape, self.placements[placement].shift if fill.graded else 0j)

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
        """Yield the shape itself or, with a period, those of its periodic images that reach into the cell."""
        boundary, cell = self.outlines[shape], self.scene.cell
        if not cell:
            yield Placement(boundary, shape, 0j)
            return
        if (cells := cell.extent(boundary.points)) > _MOST_CELLS:
            size = f"spans {cells:.3g} cells" if self.scene.lattice else f"is {cells:.3g} periods wide"
            raise ArgumentError(
                f"The {shape_label(self.scene.problem, shape)} {size}, and {_MOST_CELLS} is the most. "
                f"Check its unit{'' if self.scene.lattice else ', or make it a Layer'}."
            )
        reach = _HALF_CELL + BOUNDS_SLACK * np.ptp(cell.coordinates(boundary.points), axis=0)
        for shift in cell.translations_into(boundary.points, -reach, reach).tolist():
            yield Placement(boundary.shifted(shift), shape, shift)
