"""A growing orthonormal basis V, and a sum of matrices T = Σ cⱼ·Mⱼ projected on it."""

from collections.abc import Sequence

import numpy as np

from qmem._arrays import Array, Sparse
from qmem.protocols import Factorization

_SKETCH_ROWS = 12  # so many random rows give a vector's norm within a factor of 2, but for one time in a thousand
_BATCH_ENTRIES = 500_000  # in the small matrices that are factorised at a time
_GRAM_RESOLUTION = 1e-12  # a Gram matrix resolves squared lengths down to this share of its largest
_GRAM_SCHMIDT_PASSES = 3
_LOST, _INTACT = 0.01, 0.5  # squared lengths of a unit vector after a pass: it is dropped, or it needs no further pass
_SPARE_ROWS = 64  # memory costs nothing until it is written
_LOCAL = 0.1  # a matrix that touches under this share of the unknowns is projected on those alone


def white_noise(random: np.random.Generator, rows: int, columns: int) -> Array:
    """Return complex Gaussian numbers with a mean square of 1."""
    return random.standard_normal((rows, 2 * columns)).view(complex) / np.sqrt(2)


def combined(matrices: Sequence[Sparse], coefficients: Array, vectors: Array) -> Array:
    """Return Σ cⱼ·Mⱼ times the vectors."""
    return np.asarray(sum(c * (matrix @ vectors) for c, matrix in zip(coefficients, matrices, strict=True)))


def new_directions(basis: Array, block: Array, threshold: float) -> Array:
    """Return the orthonormal directions in which a block leaves an orthonormal basis by more than the threshold."""

    def outside(vectors: Array, known: Array) -> Array:
        return vectors - known @ (known.T @ vectors.conj()).conj()

    rest, found = outside(block, basis), np.zeros((len(basis), 0), dtype=complex)
    while rest.size and basis.shape[1] + found.shape[1] < len(basis):  # the larger directions first
        squares, axes = np.linalg.eigh(rest.conj().T @ rest)
        large = squares > max(threshold**2, _GRAM_RESOLUTION * squares[-1])
        if not large.any():
            break
        added = rest @ (axes[:, large] / np.sqrt(squares[large]))
        for _ in range(_GRAM_SCHMIDT_PASSES):
            added = outside(outside(added, basis), found)
            lengths, turns = np.linalg.eigh(added.conj().T @ added)
            added = added @ (turns[:, lengths > _LOST] / np.sqrt(lengths[lengths > _LOST]))
            if lengths.min(initial=1) > _INTACT:
                break
        if not added.shape[1]:
            break
        found, rest = np.hstack([found, added]), outside(rest @ axes[:, ~large], added)
    return found


def residual_sketch(damped: Factorization, size: int) -> Array:
    """Return ΘT₀⁻¹, with a few random rows Θ and a strongly damped T₀.

    T₀⁻¹r is the error that a residual r leaves where nothing resonates, and ‖Θx‖ ≈ ‖x‖ for any x. So this measures a
    residual in the unit of the field, whatever the sizes of the elements.
    """
    rows = white_noise(np.random.default_rng(1), size, _SKETCH_ROWS) / np.sqrt(_SKETCH_ROWS)
    return np.ascontiguousarray(damped.solve(rows, transpose=True).T)


class Subspace:
    """Solves Tu = b by Galerkin's condition: u = Vx, with VᴴTV·x = Vᴴb. The basis only grows.

    Attributes:
        projected: (terms, m, m), each VᴴMⱼV.
        sketch: The rows that measure a residual, from `residual_sketch`.
    """

    def __init__(self, matrices: Sequence[Sparse], sketch: Array) -> None:
        self.matrices, self.sketch = matrices, sketch
        self.projected = np.zeros((len(matrices), 0, 0), dtype=complex)
        self._sketched = np.zeros((len(matrices), len(sketch), 0), dtype=complex)
        self._rows = np.empty((0, sketch.shape[1]), dtype=complex)
        self._supports = [_support(matrix) for matrix in matrices]

    def __len__(self) -> int:
        return self.projected.shape[1]

    @property
    def basis(self) -> Array:
        """V, (unknowns, m)."""
        return self._rows[: len(self)].T

    def coordinates(self, vectors: Array, start: int = 0) -> Array:
        """Return Vᴴ·vectors, for the basis vectors from `start` on."""
        rows = self._rows[start : len(self)]
        return rows.conj() @ vectors if len(rows) < vectors.shape[1] else (rows @ vectors.conj()).conj()

    def extend(self, block: Array, threshold: float) -> None:
        """Add the directions in which the block leaves the subspace by more than the threshold."""
        new = np.ascontiguousarray(new_directions(self.basis, block, threshold))
        old, size = len(self), len(self) + new.shape[1]
        if size == old:
            return
        if size > len(self._rows):
            rows = np.empty((2 * size + _SPARE_ROWS, len(new)), dtype=complex)
            rows[:old] = self._rows[:old]
            self._rows = rows
        self._rows[old:size] = new.T
        images = [matrix @ new for matrix in self.matrices]
        conjugate = new.conj()
        # One pass over V gives both the new columns of VᴴMV, from MV, and its new rows, from MᵀV̄.
        sides = [
            np.hstack([image.conj(), matrix.T @ conjugate]) for matrix, image in zip(self.matrices, images, strict=True)
        ]
        projected = np.pad(self.projected, ((0, 0), (0, size - old), (0, size - old)))
        for matrix, products in zip(projected, self._products(sides, size), strict=True):
            matrix[:, old:], matrix[old:] = products[:, : size - old].conj(), products[:, size - old :].T
        sketched = np.concatenate([self._sketched[..., :old], [self.sketch @ image for image in images]], axis=2)
        self._sketched, self.projected = sketched, projected

    def solve(
        self, coefficients: Array, loads: Array, sketched_loads: Array, within: Array | None = None
    ) -> tuple[Array, Array]:
        """Return x and the sketch of its residual at each point, as (points, m, q) and (points, rows, q).

        `coefficients` is (points, terms). `loads` holds each point's Vᴴb, and `sketched_loads` the sketch of its b.
        `within` narrows the search for x to the span of a few orthonormal columns.
        """
        projected, sketched = self.projected, self._sketched[..., : len(self)]
        if within is not None:
            projected, sketched = within.conj().T @ projected @ within, sketched @ within
            loads = _times(within.conj().T, loads)
        x, residuals = np.empty(loads.shape, dtype=complex), np.empty(sketched_loads.shape, dtype=complex)
        step = max(1, _BATCH_ENTRIES // max(loads.shape[1], len(self.sketch)) ** 2)
        for start in range(0, len(x), step):
            part = slice(start, start + step)
            x[part] = np.linalg.solve(np.tensordot(coefficients[part], projected, 1), loads[part])
            residuals[part] = sketched_loads[part] - np.tensordot(coefficients[part], sketched, 1) @ x[part]
        return x if within is None else _times(within, x), residuals

    def apply(self, coefficients: Array, x: Array) -> Array:
        """Return TVx for one point's coefficients."""
        return combined(self.matrices, coefficients, np.ascontiguousarray(self.basis @ x))

    def _products(self, blocks: list[Array], size: int) -> list[Array]:
        """Return Vᵀ times each term's block. The terms that touch most unknowns share one pass over V."""
        rows, wide = self._rows[:size], [b for b, own in zip(blocks, self._supports, strict=True) if own is None]
        shared = iter(np.hsplit(rows @ np.hstack(wide), len(wide)) if wide else ())
        return [
            next(shared) if own is None else rows[:, own] @ block[own]
            for block, own in zip(blocks, self._supports, strict=True)
        ]


class Loads:
    """Fixed right-hand sides, (unknowns, r), whose projections keep up with a subspace."""

    def __init__(self, subspace: Subspace, vectors: Array) -> None:
        self.subspace, self.vectors = subspace, vectors
        self.sketched = subspace.sketch @ vectors
        self._projected = np.zeros((0, vectors.shape[1]), dtype=complex)

    @property
    def projected(self) -> Array:
        if (known := len(self._projected)) < len(self.subspace):
            self._projected = np.concatenate([self._projected, self.subspace.coordinates(self.vectors, known)])
        return self._projected


def _times(matrix: Array, stack: Array) -> Array:
    """Return matrix @ stack, as one product."""
    return np.moveaxis(np.tensordot(matrix, stack, (1, 1)), 0, 1)


def _support(matrix: Sparse) -> Array | None:
    """Return the unknowns that a matrix touches, if they are few."""
    touched = np.diff(matrix.indptr) > 0
    touched[matrix.indices] = True
    return np.flatnonzero(touched) if touched.mean() < _LOCAL else None
