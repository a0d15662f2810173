"""Finding the element that holds a point."""

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._triangle import CENTRE, lattice

_BOX_LATTICE = 4  # the degree of the lattice whose points give an element's bounding box
_BOX_MARGIN = 0.03  # of its diameter: the margin on that box for a curved element, which bulges between those points
_INSIDE = 1e-4  # of the tolerance: a point that misses an element by less is inside it, and not merely near it
_MOST_NEWTON_STEPS = 30
_SETTLED = 1e-9  # the step in the local coordinates at which Newton's method stops
_OFF_RIM = 1e-15  # keeps its iterates off the tip of a cusp, where the Jacobian vanishes


class Locator:
    """Searches some of a mesh's elements. A point within `tolerance` of one counts as in it."""

    def __init__(self, mesh: Triangulation, elements: Array, tolerance: float) -> None:
        self.mesh, self.elements, self.tolerance = mesh, elements, tolerance
        pos = mesh.position(elements[:, None], lattice(_BOX_LATTICE))
        pad = tolerance + np.where(mesh.is_curved[elements], _BOX_MARGIN * mesh.diameters(elements), 0)
        low, high = xy(pos).min(axis=1) - pad[:, None], xy(pos).max(axis=1) + pad[:, None]
        self._tree = shapely.STRtree(shapely.box(*low.T, *high.T))

    def __call__(self, pos: Array) -> tuple[Array, Array]:
        """Return each point's element, −1 if it has none, and its local coordinates."""
        # A candidate is a point together with an element whose box holds it.
        points, boxes = self._tree.query(shapely.points(xy(pos)))
        elements = self.elements[boxes]
        local, miss = self._invert(elements, pos[points])
        # The nearest element wins. On an interface the higher region does, so that rounding does not choose the side.
        outside_by = np.where(miss <= _INSIDE * self.tolerance, 0, miss)
        ranked = np.lexsort((-elements, -self.mesh.regions[elements], outside_by, points))
        _, first_of_point = np.unique(points[ranked], return_index=True)
        best = ranked[first_of_point]
        best = best[miss[best] <= self.tolerance]
        found, found_local = np.full(len(pos), -1), np.tile(CENTRE, (len(pos), 1))
        found[points[best]], found_local[points[best]] = elements[best], _clipped(local[best])
        return found, found_local

    def _invert(self, elements: Array, pos: Array) -> tuple[Array, Array]:
        """Return each point's local coordinates in its element, and about how far outside the element it lies."""
        origin, leg_a, leg_b = self.mesh.legs(elements)
        local = _solve(leg_a, leg_b, pos - origin)
        miss = np.abs(origin + (_clipped(local) * np.c_[leg_a, leg_b]).sum(axis=1) - pos)
        curved = np.flatnonzero(self.mesh.is_curved[elements])
        local[curved], miss[curved] = self._newton(elements[curved], pos[curved], local[curved])
        return local, miss

    def _newton(self, elements: Array, pos: Array, local: Array) -> tuple[Array, Array]:
        """Invert the curved map from within the triangle, where it is one to one."""
        local, active = _clipped(local), np.arange(len(pos))
        for _ in range(_MOST_NEWTON_STEPS):
            here, da, db = self.mesh.chart(elements[active], CENTRE + (1 - _OFF_RIM) * (local[active] - CENTRE))
            moved = _clipped(local[active] + _solve(da, db, pos[active] - here))
            unsettled = np.abs(moved - local[active]).max(axis=1) > _SETTLED
            local[active] = moved
            active = active[unsettled]
            if not len(active):
                break
        return local, np.abs(self.mesh.position(elements, local) - pos)


def _solve(da: Array, db: Array, step: Array) -> Array:
    """Return the (a, b) for which a·da + b·db = step, by Cramer's rule, or 0 where da and db are parallel."""
    area = cross(da, db)
    return np.stack([cross(step, db), cross(da, step)], axis=1) / np.where(area == 0, np.inf, area)[:, None]


def _clipped(local: Array) -> Array:
    """Return local coordinates moved into the triangle, by setting the negative barycentric ones to 0."""
    weights = np.c_[local, 1 - local.sum(axis=1)].clip(0)
    return weights[:, :2] / weights.sum(axis=1, keepdims=True)
