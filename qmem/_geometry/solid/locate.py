"""Finding the curved tetrahedron that holds each point."""

from itertools import chain

import numpy as np

from qmem._arrays import Array, slices
from qmem._geometry.solid.tetrahedra import Tetrahedra
from qmem._tetrahedron import barycentric, lagrange, lattice

_MARGIN = 0.02  # in local coordinates: a point this near an element counts as within it, if it is in no other
_BULGE = 1.3  # how far a curved element may pass its nodes
_NEWTON_STEPS, _STRAIGHT, _CONVERGED, _FARTHEST = 8, 1e-11, 1e-7, 0.5  # the last three in local coordinates
_POINTS_AT_ONCE = 20_000


class Locator:
    """Searches some of a mesh's elements."""

    def __init__(self, mesh: Tetrahedra, elements: Array) -> None:
        self._mesh, self._elements = mesh, elements
        nodes, corners = mesh.nodes[elements], mesh.corners[elements]
        self._origins, self._inverses = corners[:, 0], np.linalg.inv(corners[:, 1:] - corners[:, :1])
        as_if_straight = (nodes - corners[:, :1]) @ self._inverses
        self._bends = _BULGE * np.abs(barycentric(as_if_straight) - barycentric(lattice(mesh.degree))).max(axis=(1, 2))
        self._centres = corners.mean(axis=1)
        self._radii = (1 + 2 * _MARGIN) * np.linalg.norm(nodes - self._centres[:, None], axis=2).max(axis=1)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the element of each point, or −1, and its local coordinates."""
        elements, local = np.full(len(points), -1), np.zeros((len(points), 3))
        for part in slices(len(points), _POINTS_AT_ONCE):
            rows, elements[part][rows], local[part][rows] = self._search(points[part])
        return elements, local

    def _search(self, points: Array) -> tuple[Array, Array, Array]:
        from scipy.spatial import KDTree

        near = KDTree(points).query_ball_point(self._centres, self._radii, return_sorted=False)
        own = np.repeat(np.arange(len(near)), [len(each) for each in near])
        rows = np.fromiter(chain.from_iterable(near), dtype=int, count=len(own))
        local = np.einsum("ni,nij->nj", points[rows] - self._origins[own], self._inverses[own])
        possible = barycentric(local).min(axis=1) > -_MARGIN - self._bends[own]
        own, rows, local = own[possible], rows[possible], local[possible]
        curved = np.flatnonzero(self._bends[own] > _STRAIGHT)
        local[curved] = self._newton(self._elements[own[curved]], points[rows[curved]], local[curved])
        depth = barycentric(local).min(axis=1)
        best = np.lexsort((-depth, rows))
        best = best[(np.diff(rows[best], prepend=-1) != 0) & (depth[best] > -_MARGIN)]
        return rows[best], self._elements[own[best]], local[best]

    def _newton(self, elements: Array, points: Array, local: Array) -> Array:
        """Return the local coordinates in curved elements, or some far outside where the iteration fails."""
        local, active = _within(local, 0), np.arange(len(local))
        for _ in range(_NEWTON_STEPS):
            values, gradients = lagrange(self._mesh.degree, local[active])
            nodes = self._mesh.nodes[elements[active]] - points[active, None]
            jacobian = np.swapaxes(nodes, 1, 2) @ gradients
            step = np.linalg.solve(jacobian, np.swapaxes(values[:, None] @ nodes, 1, 2))[..., 0]
            local[active] = _within(local[active] - step, _FARTHEST)
            active = active[np.abs(step).max(axis=1, initial=0) > _CONVERGED]
        local[active] = -1
        return local


def _within(local: Array, slack: float) -> Array:
    weights = barycentric(local).clip(-slack)
    return weights[:, 1:] / weights.sum(axis=1, keepdims=True)
