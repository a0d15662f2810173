"""Refusing a job that would not fit in memory, before it starts."""

import numpy as np
import shapely

from qmem._errors import LimitError
from qmem._layout.corners import BLUNT
from qmem._layout.curves import xy
from qmem._layout.painter import Painter, Region
from qmem._layout.pml import Frame
from qmem._layout.sizes import Wavenumbers
from qmem._specs.materials import Conductor
from qmem._specs.resolution import Resolution

_TRIANGLES_PER_SQUARE = 2.8  # in a square whose side is the element size
_TRIANGLES_PER_SEGMENT = 5.0  # in the graded bands on both sides of an outline
_TRIANGLES_PER_CORNER = 40.0  # where the field is singular


class Budget:
    """The bytes that one simulation may use: by default, most of the machine's."""

    def __init__(self, max_memory: float | None) -> None:
        import psutil

        self.limit = 0.8 * psutil.virtual_memory().total if max_memory is None else max_memory

    def require(self, size: float, what: str, remedy: str) -> None:
        if size > self.limit:
            raise LimitError(
                f"{what} would need about {size / 1e9:.3g} GB of memory, and the limit is {self.limit / 1e9:.3g} GB. "
                f"{remedy} To raise the limit, pass max_memory, in bytes, to Simulation."
            )

    def require_triangles(self, count: float, order: int, span: float) -> None:
        """Check a mesh whose domain is `span` wavelengths across.

        The peak of a direct solve at order 4 is from 8 kB an unknown, in empty space, to 23 kB, within shapes in TM.
        """
        unknowns = count * order**2 / 2
        self.require(
            unknowns * (5000 + 1750 * order + 270 * np.log2(unknowns + 1)),
            f"A mesh of about {unknowns:.3g} unknowns",
            f"The domain is {span:.3g} vacuum wavelengths across: check that the shapes, the window and the band are "
            "all in the problem's unit, or lower the resolution.",
        )


def estimate_triangles(painter: Painter, frame: Frame, resolution: Resolution) -> float:
    """Return about how many triangles the mesh will have, from areas, perimeters and corners alone."""
    scene, waves = painter.scene, Wavenumbers(painter)
    phase = 2 * np.pi / resolution._density()
    x0, x1, y0, y1 = frame.outline.bounds
    heights = -np.diff([y1, *scene.levels, y0])
    share = frame.outline.area / ((x1 - x0) * (y1 - y0))
    squares = sum(h * (x1 - x0) * share * waves.in_bulk(Region(i)) ** 2 for i, h in enumerate(heights))
    segments = (x1 - x0) * sum(max(waves.at_surface(Region(i + j)) for j in (0, 1)) for i in range(len(scene.levels)))
    added = []
    for shape, (line, visible) in enumerate(zip(painter.outlines, _visible_areas(painter), strict=True)):
        region = Region(int(scene.stratum_at(np.array(line.points.imag.mean()))), shape)
        left, right, bottom, top = line.bounds
        area = min(visible, (x1 - x0) * (top - bottom))
        own = 0.0 if isinstance(scene.fills[shape], Conductor) else waves.in_bulk(region)
        added.append(area * (own**2 - waves.in_bulk(Region(region.stratum)) ** 2))
        segments += line.perimeter * min(1, (x1 - x0) / (right - left)) * waves.at_surface(region)
    triangles = _TRIANGLES_PER_SQUARE * (squares + sum(added)) / phase**2 + _TRIANGLES_PER_SEGMENT * segments / phase
    for line, fill in zip(painter.outlines, scene.fills, strict=True):
        headings = np.array([curve.velocity([0.0, 1.0]) for curve in line.curves])
        corners = np.count_nonzero(np.abs(np.angle(headings[:, 0] / np.roll(headings[:, 1], 1))) > BLUNT)
        singular = isinstance(fill, Conductor) or not scene.problem._is_te()
        triangles += _TRIANGLES_PER_SEGMENT * len(headings) + _TRIANGLES_PER_CORNER * corners * singular
    width = phase / waves.lowest
    for side, absorber in frame.absorbers.items():
        length = {"radial": np.pi * (x1 - x0), "above": x1 - x0, "below": x1 - x0}.get(side, y1 - y0)
        rows = absorber.rows(resolution.order, resolution._density(), width, scene.problem.pml._is_explicit())[1][-1]
        triangles += 2 * rows * max(length / width, 3)
    return float(triangles)


def _visible_areas(painter: Painter) -> list[float]:
    """Return about how much of each shape the later ones leave."""
    drawn = [shapely.make_valid(shapely.Polygon(xy(line.points)), method="structure") for line in painter.outlines]
    tree = shapely.STRtree(drawn)
    return [
        part.difference(shapely.union_all([drawn[other] for other in tree.query(part) if other > index])).area
        for index, part in enumerate(drawn)
    ]
