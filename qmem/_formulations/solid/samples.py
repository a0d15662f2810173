"""The bare stack's field as coefficients of the edge elements, in each element and on each face by itself."""

from itertools import product
from typing import NamedTuple

import numpy as np

from qmem import _triangle
from qmem._arrays import BLOCK_ENTRIES, Array, chunks, groups
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.tetrahedra import adjugate
from qmem._physics.symmetry import SymmetryClass
from qmem._physics.vector_waves import VectorBareField
from qmem._tetrahedron import FACES, VERTICES, gauss_rule, lagrange, lattice, on_faces

FROM_WAVES = np.array([(1.0, 0, 0), (0, 0, -1), (0, 1, 0)])  # takes the bare stack's frame (x, z, −y) to (x, y, z)


class _Batch(NamedTuple):
    """Elements or faces in one stratum, whose samples start at `first`.

    A `quantity` at their (u, n, 3) `points` goes through the (u, n, c, 3) `frames`, and then the (width, n·c) `matrix`.
    """

    first: int
    stratum: int
    quantity: str
    points: Array
    frames: Array
    matrix: Array


class Samples:
    """Each method that takes elements or faces adds samples of them, and returns their places among all."""

    def __init__(self, domain: SolidDomain) -> None:
        self._domain, self.count = domain, 0
        self._batches: list[_Batch] = []

    def in_elements(self, elements: Array, curl: bool) -> Array:
        """Add the function nearest in the mean square to E₁, or whose curl is nearest to that of E₁."""
        mesh, basis = self._domain.mesh, self._domain.basis
        nodes, (local, weights) = lattice(basis.order + 1), gauss_rule(2 * basis.order + 2)
        functions = np.swapaxes(basis.at(local, curl), 1, 2) * np.sqrt(weights)[:, None, None]
        from_nodes = np.kron(lagrange(basis.order + 1, local)[0] * np.sqrt(weights)[:, None], np.eye(3))
        matrix = np.linalg.pinv(functions.reshape(len(from_nodes), -1), rtol=1e-10) @ from_nodes
        jacobian = mesh.jacobian(elements, nodes)
        frames = adjugate(jacobian)[0] if curl else np.swapaxes(jacobian, -1, -2)
        return self._add(elements, "curl" if curl else "E", nodes, frames, matrix)

    def on_faces(self, slots: Array) -> tuple[Array, Array]:
        """Add Nédélec's interpolant of the tangential E₁, and ∮ N·(ν·curl E₁ × n) for each function N of a face."""
        mesh, basis, order = self._domain.mesh, self._domain.basis, self._domain.order
        (inner, weights), t = _triangle.gauss_rule(2 * order + 1), (1 + np.polynomial.legendre.leggauss(order)[0]) / 2
        starts, ends = np.swapaxes(_triangle.VERTICES[_triangle.SIDES], 0, 1)
        points = np.r_[(starts[:, None] + t[:, None] * (ends - starts)[:, None]).reshape(-1, 2), inner]
        powers = [(i, j) for i, j in product(range(order - 1), repeat=2) if i + j < order - 1]
        moments: Array = np.zeros((order * (order + 2), len(points), 2))
        moments[np.arange(3 * order), np.arange(3 * order)] = np.repeat(ends - starts, order, axis=0)
        for row, (power, leg) in enumerate(product(powers, range(2)), 3 * order):
            moments[row, 3 * order :, leg] = weights * np.prod(inner**power, axis=1)
        moments, traces = moments.reshape(len(moments), -1), basis.traces(points)
        found = np.zeros((2, len(slots), len(moments)), dtype=int)
        for rows in groups(slots % 4, mesh.strata[slots // 4]):
            face, elements = slots[rows[0]] % 4, slots[rows] // 4
            local, legs = on_faces(points)[face], VERTICES[FACES[face, 1:]] - VERTICES[FACES[face, 0]]
            tangents = legs @ np.swapaxes(mesh.jacobian(elements, local), -1, -2)
            interpolation = np.linalg.solve(moments @ traces[face].reshape(moments.shape[1], -1), moments)
            found[0, rows] = self._add(elements, "E", local, tangents, interpolation)
            # On a face with the legs a and b, N·(H × n)·dS = ±(N_a·H_b − N_b·H_a)·da·db.
            outwards = np.sign(
                np.sum(np.cross(*np.moveaxis(tangents, 2, 0)) * mesh.normals(slots[rows], on_faces(points)), -1)
            )
            turned = (outwards[..., None, None] * tangents[:, :, ::-1] * [[1], [-1]])[:, 3 * order :]
            weighted = (traces[face, 3 * order :] * weights[:, None, None]).reshape(2 * len(weights), -1).T
            found[1, rows] = self._add(elements, "nu curl", local[3 * order :], turned, weighted)
        return found[0], found[1]

    @property
    def strata(self) -> Array:
        """That of each sample."""
        sizes = [len(batch.points) * len(batch.matrix) for batch in self._batches]
        return np.repeat(np.array([batch.stratum for batch in self._batches], dtype=int), sizes)

    @property
    def units(self) -> Array:
        """The usual size of each sample."""
        found = [np.zeros(0)]
        for batch in self._batches:
            size = np.abs(batch.frames).max(axis=(1, 2, 3)) * (1 if batch.quantity == "E" else self._domain.scene.k_max)
            found.append(np.repeat(size * np.abs(batch.matrix).sum(axis=1).mean(), len(batch.matrix)))
        return np.concatenate(found)

    def __call__(
        self, bare: VectorBareField, symmetry: SymmetryClass, rows: Array | slice, which: Array, partial_waves: range
    ) -> Array:
        """Return some samples of some waves' part in one class, as (rows, waves)."""
        rows = np.arange(self.count)[rows] if isinstance(rows, slice) else rows
        values = np.zeros((len(rows), len(which)), dtype=complex)
        owners = np.searchsorted([batch.first for batch in self._batches], rows, side="right") - 1
        for own in groups(owners):
            batch = self._batches[owners[own[0]]]
            units, functions = np.divmod(rows[own] - batch.first, len(batch.matrix))
            distinct, places = np.unique(units, return_inverse=True)
            for part in chunks(np.arange(len(which)), BLOCK_ENTRIES // batch.points[distinct].size):
                field = class_field(
                    bare, symmetry, batch.points[distinct], batch.stratum, batch.quantity, which[part], partial_waves
                )
                if field is not None:
                    in_frames = (batch.frames[distinct] @ field.view(float)).reshape(len(distinct), -1, 2 * len(part))
                    values[np.ix_(own, part)] = (batch.matrix @ in_frames).view(complex)[places, functions]
        return values

    def _add(self, elements: Array, quantity: str, local: Array, frames: Array, matrix: Array) -> Array:
        mesh, first = self._domain.mesh, self.count
        points = mesh.position(elements, local)
        self._batches.append(_Batch(first, int(mesh.strata[elements[0]]), quantity, points, frames, matrix))
        self.count += len(elements) * len(matrix)
        return np.arange(first, self.count).reshape(len(elements), -1)


def class_field(
    bare: VectorBareField,
    symmetry: SymmetryClass,
    points: Array,
    stratum: int,
    quantity: str,
    which: Array,
    partial_waves: range,
) -> Array | None:
    """Return Σ ±R·E₁(Rr)/√N over the mirror images as (..., 3, waves), or the same of the "curl" or the "nu curl".

    It is None if the partial waves all vanish.
    """
    total, (images, signs) = None, symmetry.images()
    for vectors, wavevectors, anchor in bare.partial_waves(stratum, which, partial_waves):
        vectors, wavevectors = FROM_WAVES @ (vectors[:3] if quantity == "E" else vectors[3:]), FROM_WAVES @ wavevectors
        if quantity == "nu curl":
            vectors = np.einsum("kij,jk->ik", bare.scene.hosts[stratum].nu(bare.waves.k[which]), vectors)  # type: ignore[attr-defined]
        for flips, sign in zip(images, signs / np.sqrt(len(signs)), strict=True):
            handed = flips if quantity == "E" else flips * flips.prod()
            phases = np.exp(1j * ((points * flips - (0, 0, anchor)) @ wavevectors))
            wave = phases[..., None, :] * (sign * handed[:, None] * vectors)
            total = wave if total is None else total + wave
    return total
