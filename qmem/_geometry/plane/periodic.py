"""What faces what across the sides of a periodic cell."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._specs.cell import Cell

_ALIGNED = 0.01  # two segments face each other if their middles differ by less than this of their length


def along_side(cell: Cell, axis: int, pos: Array) -> Array:
    """Return the distance along the two sides that one period joins. On a grating it is the height."""
    return cell.coordinates(pos)[..., 1 - axis] * abs(cell.basis[1 - axis])


def facing_segments(cell: Cell, axis: int, ends: Array, tolerance: float) -> tuple[Array, Array]:
    """Return which of the segments between (n, 2) points lie on a near side, and those across from them."""
    sides = cell.sides(ends, tolerance)[..., axis]
    near, far = (np.flatnonzero((sides == side).all(axis=1)) for side in (-1, 1))
    if not len(far):
        return far, far
    middles = along_side(cell, axis, ends).mean(axis=1)
    slack = _ALIGNED * np.abs(ends[near, 1] - ends[near, 0])
    far = far[np.argsort(middles[far])]
    across = far[np.searchsorted(middles[far], middles[near] - slack).clip(0, len(far) - 1)]
    matched = np.abs(middles[across] - middles[near]) < slack
    return near[matched], across[matched]


def near_twins(cell: Cell, pos: Array, tolerance: float) -> Array:
    """Return each point's own index or, on a far side, that of the point which it repeats on the near ones."""
    from scipy.spatial import KDTree

    sides, twins = cell.sides(pos, tolerance), np.arange(len(pos))
    is_far = (sides > 0).any(axis=1)
    near, far = np.flatnonzero(sides.any(axis=1) & ~is_far), np.flatnonzero(is_far)
    gap, nearest = KDTree(xy(pos[near])).query(xy(cell.folded(pos[far], tolerance)))
    twins[far[gap <= tolerance]] = near[nearest[gap <= tolerance]]
    return twins
