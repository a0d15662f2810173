"""Finding the element that holds a point."""

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.mesh.triangulation import CENTRE, Triangulation, lattice


class Locator:
    """Searches some of a mesh's elements. A point within `tolerance` of one counts as in it."""

    def __init__(self, mesh: Triangulation, elements: Array, tolerance: float) -> None:
        self.mesh, self.elements, self.tolerance = mesh, elements, tolerance
        pos = mesh.position(elements[:, None], lattice(4))
        pad = tolerance + 0.03 * mesh.diameters(elements) * mesh.is_curved[elements]
        low, high = xy(pos).min(axis=1) - pad[:, None], xy(pos).max(axis=1) + pad[:, None]
        self._tree = shapely.STRtree(shapely.box(*low.T, *high.T))

    def __call__(self, pos: Array) -> tuple[Array, Array]:
        """Return each point's element, −1 if it has none, and its local coordinates."""
        point, element = self._tree.query(shapely.points(xy(pos)))
        element = self.elements[element]
        origin, da, db = self.mesh.legs(element)
        local = _solve(da, db, pos[point] - origin)
        miss = np.abs(origin + (_clipped(local) * np.c_[da, db]).sum(axis=1) - pos[point])
        curved = np.flatnonzero(self.mesh.is_curved[element])
        local[curved], miss[curved] = self._newton(element[curved], pos[point[curved]], local[curved])
        # On an interface the higher region wins, so that rounding does not choose the side.
        inside = miss <= 1e-4 * self.tolerance
        order = np.lexsort((-element, -self.mesh.regions[element], np.where(inside, 0, miss), point))
        best = order[np.unique(point[order], return_index=True)[1]]
        best = best[miss[best] <= self.tolerance]
        found, where = np.full(len(pos), -1), np.tile(CENTRE, (len(pos), 1))
        found[point[best]], where[point[best]] = element[best], _clipped(local[best])
        return found, where

    def _newton(self, elements: Array, pos: Array, local: Array) -> tuple[Array, Array]:
        """Invert the curved map from within the triangle, where it is one to one."""
        local, active = _clipped(local), np.arange(len(pos))
        for _ in range(30):
            here, da, db = self.mesh.chart(elements[active], CENTRE + (1 - 1e-15) * (local[active] - CENTRE))
            moved = _clipped(local[active] + _solve(da, db, pos[active] - here))
            unsettled = np.abs(moved - local[active]).max(axis=1) > 1e-9
            local[active] = moved
            active = active[unsettled]
            if not len(active):
                break
        return local, np.abs(self.mesh.position(elements, local) - pos)


def _solve(da: Array, db: Array, step: Array) -> Array:
    area = cross(da, db)
    return np.stack([cross(step, db), cross(da, step)], axis=1) / np.where(area == 0, np.inf, area)[:, None]


def _clipped(local: Array) -> Array:
    weights = np.c_[local, 1 - local.sum(axis=1)].clip(0)
    return weights[:, :2] / weights.sum(axis=1, keepdims=True)
