"""Interpolating all of T(p)⁻¹ between a few points, for maps over too many sources to solve for each.

Over a band T(p)⁻¹ ≈ Σᵢ wᵢ(p)·T(pᵢ)⁻¹, with about as many nodes pᵢ as there are resonances, plus ten. Weights that hold
for the fields of a few random mixtures of the sources hold for each source. A reduced model gives those fields at
every point, so they choose the nodes, fix the weights by least squares, and show each point's error. Nothing needs to
be analytic in p, so tables and branch points are no obstacle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.response.subspace import new_directions
from qmem._progress import progress

_SAFETY = 3.0  # on the misfit of the mixtures, which holds a whole row of errors where one entry matters
_SPARE = 10.0  # once a node is needed, the points must pass by this factor, so that later ones between them pass
_ROUNDING = 1e-13  # a node whose fields are new by less than this share serves only its own point


class _Nodes(NamedTuple):
    """The nodes' fields, as an orthonormal basis times a triangular matrix, and their exact diagonals as rows."""

    axes: Array
    triangle: Array
    diagonals: Array


class InverseInterpolation:
    """The diagonal of probes·T(p)⁻¹·sourcesᵀ, from its exact values at the nodes. It watches the `checked` rows."""

    def __init__(self, checked: Array, mixtures: int, rows: int, tol: float) -> None:
        self._checked, self._tol = checked, tol
        axes = np.zeros((len(checked) * mixtures, 0), dtype=complex)
        self._nodes = _Nodes(axes, np.zeros((0, 0), dtype=complex), np.zeros((0, rows), dtype=complex))

    def __call__(self, fields: Array, weight: Array, exact: Callable[[int], Array]) -> Array:
        """Return the (rows, points) diagonal, such that Im(weight·diagonal) is within tol of itself or of 1.

        `fields` is (checked, mixtures, points), `weight` is (checked, points), and `exact` solves at one point.
        """
        flat, solved = fields.reshape(-1, fields.shape[2]), {}
        pending, limit = np.arange(flat.shape[1]), 1.0
        with progress(None, "maps") as bar:
            while len(pending):
                excess = self._excess(flat[:, pending], weight[:, pending])
                if excess.max() <= limit:
                    break
                limit, worst = 1 / _SPARE, int(pending[excess.argmax()])
                solved[worst] = exact(worst)
                self._add(flat[:, worst], solved[worst])
                pending = pending[(pending != worst) & (excess > limit / _SPARE)]
                bar.update()
        values = self._nodes.diagonals.T @ self._weights(flat)[0]
        for point, diagonal in solved.items():
            values[:, point] = diagonal
        return values

    def _weights(self, fields: Array) -> tuple[Array, Array]:
        """Return the wᵢ, and the fields' coordinates along the nodes' basis."""
        axes, triangle, _ = self._nodes
        along = axes.conj().T @ fields
        return np.linalg.solve(triangle, along), along

    def _excess(self, fields: Array, weight: Array) -> Array:
        """Return each point's estimated error, over what is allowed."""
        axes, _, diagonals = self._nodes
        weights, along = self._weights(fields)
        misfit = np.abs(fields - axes @ along).reshape(len(self._checked), -1, fields.shape[1]).max(axis=1)
        scale = np.maximum(np.abs((weight * (diagonals[:, self._checked].T @ weights)).imag), 1)
        return _SAFETY * (misfit * np.abs(weight) / scale).max(axis=0) / self._tol

    def _add(self, fields: Array, diagonal: Array) -> None:
        axes, triangle, diagonals = self._nodes
        new = new_directions(axes, fields[:, None], _ROUNDING * float(np.linalg.norm(fields)))
        if new.shape[1]:
            axes, triangle = np.hstack([axes, new]), np.pad(triangle, (0, 1))
            triangle[:, -1] = axes.conj().T @ fields
            self._nodes = _Nodes(axes, triangle, np.vstack([diagonals, diagonal]))
