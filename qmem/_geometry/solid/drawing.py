"""What fills each point of space, and which mirrors leave that unchanged."""

from typing import Any

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.figures import Figure, figure
from qmem._physics.media import hermitian
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import AXES
from qmem._physics.vector_media import VectorMedium
from qmem._specs.materials import Conductor
from qmem._specs.problem3d import solid_label

BESIDE = 1e-5  # of a solid's width: how far off its surface a mirror is checked
_SAME_MATERIAL = 1e-10  # relative
_SPACING = 0.03  # of a solid's extent: no point of its surface is further from one of those that sample it
_MOST_COPIES = 200  # of one solid that reach into a cell


class Drawing:
    """The solids in their stack, repeated by any lattice.

    Attributes:
        fills: The media and the conductors: those of the solids, of the strata, and of the stack's walls.
    """

    def __init__(self, scene: SolidScene) -> None:
        self.scene, self.figures = scene, [figure(solid) for solid in scene.spec.solids]
        self.fills: list[VectorMedium | Conductor] = [*scene.fills, *scene.hosts]
        self.fills += [wall.conductor for wall in scene.walls.values()]

    def copies(self, low: Array, high: Array) -> list[tuple[int, Figure]]:
        """Return those that may reach between these coordinates of the cell, each with the index of its solid."""
        if not self.scene.cell:
            return list(enumerate(self.figures))
        found = []
        for index, each in enumerate(self.figures):
            (x0, y0, _), (x1, y1, _) = each.body.bounds
            shifts = self.scene.cell.translations_into(np.add.outer([x0, x1], [1j * y0, 1j * y1]).ravel(), low, high)
            if len(shifts) > _MOST_COPIES:
                raise ArgumentError(
                    f"The {solid_label(self.scene.spec, index)} spans {len(shifts)} cells. Check its unit, or draw it "
                    "about one cell large: the lattice repeats it."
                )
            found += [(index, each.shifted(np.r_[xy(shift), 0])) for shift in shifts]
        return found

    def fill_at(self, points: Array) -> Array:
        """Return the index in `fills` at each point."""
        return self.located(points)[0]

    def located(self, points: Array) -> tuple[Array, Array]:
        """Return the same, and the x + iy at which a Profile is asked: that in the solid as it was drawn."""
        points, found = self.into_cell(points), self.background_at(points[:, 2])
        in_cell = points[:, :2] @ (1, 1j)
        pos = in_cell.copy()
        for index, each in self.copies(np.full(2, -0.5), np.full(2, 0.5)):
            inside, shift = each.contains(points), each.body.shift - self.figures[index].body.shift
            found[inside], pos[inside] = index, in_cell[inside] - complex(*shift[:2])
        return found, pos

    def background_at(self, z: Array) -> Array:
        """Return the same with no solids."""
        scene = self.scene
        found = len(scene.fills) + scene.stratum_at(z)
        for index, (side, wall) in enumerate(scene.walls.items(), len(scene.fills) + len(scene.hosts)):
            found[z > wall.height if side == "above" else z < wall.height] = index
        return found

    def absorbs(self) -> Array:
        """Return which of the `fills` have loss or gain in the band."""
        found, k = np.zeros(len(self.fills), dtype=bool), self.scene.k[:, None]
        for index, fill in enumerate(self.fills):
            if not isinstance(fill, Conductor):
                pos = self.figures[index].across if fill.graded else 0j
                found[index] = not (hermitian(fill.eps(k, pos)) & hermitian(fill.nu(k, pos))).all()
        return found

    def mirrors_of_each_absorber(self) -> tuple[str, ...]:
        """Return those of the problem's mirrors that take each lossy solid onto itself, and none onto another."""
        points = np.concatenate([np.zeros((0, 3)), *map(_beside, self.figures)])
        own = self.fill_at(points)
        counts = (own < len(self.figures)) & self.absorbs()[own]
        images = {name: self.fill_at(points * _flip(AXES.index(name))) for name in self.scene.mirrors}
        return tuple(name for name, image in images.items() if np.array_equal(own[counts], image[counts]))

    def distances(self, points: Array) -> Array:
        """Return (points, solids): how far each solid's surface is at least, and nearly."""
        from scipy.spatial import KDTree

        points, found = self.into_cell(points), np.full((len(points), len(self.figures)), np.inf)
        for index, each in self.copies(np.full(2, -1), np.full(2, 1)):
            distance, nearest = KDTree(each.surface.points).query(points)
            to_tangent = np.abs(np.sum((points - each.surface.points[nearest]) * each.surface.normals[nearest], axis=1))
            spacing = _SPACING * np.ptp(each.body.bounds, axis=0).max()
            found[:, index] = np.minimum(found[:, index], np.maximum(to_tangent, distance - spacing))
        return found

    def into_cell(self, points: Array) -> Array:
        return points - np.c_[xy(self.scene.cell.shift(points[:, :2] @ (1, 1j))), np.zeros(len(points))]

    def check_mirrors(self) -> None:
        """Refuse a mirror that the structure lacks."""
        for name in self.scene.mirrors:
            if name != "z" and not self.scene.cell.is_upright:
                raise ArgumentError(
                    f"The mirror {name!r} needs a lattice with its periods along x and y. Draw a hexagonal one with a "
                    "cell of a × √3·a that holds two sites, or leave the mirror out."
                )
            if (index := self._breaks(AXES.index(name))) is not None:
                raise ArgumentError(
                    f"The {solid_label(self.scene.spec, index)} breaks the mirror {name!r}: the structure changes by "
                    f"{name} → −{name}. Centre it on the origin, add the solid's image, or leave that mirror out."
                )

    def unused_mirrors(self) -> list[str]:
        """Return those that the structure has, and that the problem does not name."""
        scene = self.scene
        possible = ["x", "y"] * scene.cell.is_upright + ["z"] * (not scene.interfaces)
        return [name for name in possible if name not in scene.mirrors and self._breaks(AXES.index(name)) is None]

    def _breaks(self, axis: int) -> int | None:
        """Return a solid beside whose surface the material is not the image of that across the mirror, if any."""
        flip = _flip(axis)
        for index, each in enumerate(self.figures):
            points = _beside(each)
            own, image = self._materials(points), self._materials(points * flip) * np.outer(flip, flip)
            if np.abs(own - image).max() > _SAME_MATERIAL * np.abs(own).max():
                return index
        return None

    def _materials(self, points: Array) -> Array:
        """Return ε and ν at the band's ends, as (points, 4, 3, 3). A conductor has 0 for one and 1 for the other."""
        values: Any = np.zeros((len(points), 2, 2, 3, 3), dtype=complex)
        (fills, pos), k = self.located(points), self.scene.k[[0, -1]]
        for index in np.unique(fills):
            fill, rows = self.fills[index], fills == index
            if isinstance(fill, Conductor):
                values[rows, int(fill.type == "PEC")] = np.eye(3)
            else:
                values[rows] = np.stack([fill.eps(k, pos[rows, None]), fill.nu(k, pos[rows, None])], axis=1)
        return values.reshape(-1, 4, 3, 3)


def _beside(figure: Figure) -> Array:
    """Return points just inside and just outside its surface."""
    step = BESIDE * figure.width * figure.surface.normals
    return np.r_[figure.surface.points - step, figure.surface.points + step]


def _flip(axis: int) -> Array:
    return np.where(np.arange(3) == axis, -1.0, 1.0)
