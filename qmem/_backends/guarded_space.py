"""A finite-element space whose answers are checked."""

from math import factorial

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._errors import QmemError
from qmem.protocols import Mesh, Space

# Relative sizes.
_ROW_TOLERANCE = 1e-6  # the error of a row that is summed again
_QUADRATURE_TOLERANCE = 1e-8
_VANISHES = 1e-9  # a basis function that is smaller in a triangle does not belong to it
_ROUNDING = 1e-13  # a smaller imaginary part may be missing


class GuardedSpace:
    """A `Space` that hands back CSR arrays, complex for the forms and real for the basis functions.

    The first matrix of each form, and the first with a complex coefficient, has a few of its rows summed again from
    the basis functions. That exposes a dropped imaginary part, a transposed tensor and a wrong Jacobian.
    """

    def __init__(self, space: Space, mesh: Mesh, order: int, guard: Guard) -> None:
        self._space, self._mesh, self._guard = space, mesh, guard
        self._verified: set[tuple[str, bool]] = set()
        if missing := lacking(Space, space):
            raise guard.error(f"returned a space that lacks {missing}")
        with guard.during("describe its space"):
            n_dofs, quadrature = space.n_dofs, space.quadrature
        self.n_dofs = _dimension(mesh, order)
        if not isinstance(n_dofs, int | np.integer) or n_dofs != self.n_dofs:
            raise guard.error(f"counts {n_dofs!r} basis functions, but degree {order} has {self.n_dofs} on this mesh")
        points, weights = guard.pair("the quadrature", quadrature)
        points = guard.array("the quadrature points", points, (None, 2), "f")
        self.quadrature = points, guard.array("the quadrature weights", weights, (len(points),), "f")
        self._check_exactness(2 * order + 2)

    def stiffness(self, elements: Array, xi: Array) -> Sparse:
        return self._form("stiffness", elements, xi)

    def mass(self, elements: Array, chi: Array) -> Sparse:
        return self._form("mass", elements, chi)

    def values(self, elements: Array, local: Array) -> Sparse:
        with self._guard.during("evaluate the basis functions"):
            matrix = self._space.values(elements, local)
        return self._real("the values", matrix, len(elements))

    def gradients(self, elements: Array, local: Array) -> tuple[Sparse, Sparse]:
        with self._guard.during("evaluate the gradients"):
            answer = self._space.gradients(elements, local)
        dx, dy = self._guard.pair("the gradients", answer)
        return self._real("the gradients", dx, len(elements)), self._real("the gradients", dy, len(elements))

    def _form(self, form: str, elements: Array, coefficient: Array) -> Sparse:
        if not np.isfinite(coefficient).all():
            raise QmemError(f"The coefficient of a {form} matrix is not finite. Check the materials and the PML.")
        with self._guard.during(f"assemble a {form} matrix"):
            matrix = getattr(self._space, form)(elements, coefficient)
        matrix = self._sparse(f"a {form} matrix", matrix, self.n_dofs).astype(complex, copy=False)
        is_complex = bool(coefficient.imag.any())
        if (form, is_complex) not in self._verified or (is_complex and not matrix.data.imag.any()):
            sizes = np.abs(coefficient.imag if is_complex else coefficient)
            if sizes.any():
                largest = np.unravel_index(sizes.argmax(), sizes.shape)[0]
                self._check_rows(form, matrix, elements, coefficient, int(elements[largest]))
                self._verified.add((form, is_complex))
        return matrix

    def _check_rows(self, form: str, matrix: Sparse, elements: Array, coefficient: Array, centre: int) -> None:
        """Sum again the rows of one triangle's basis functions, which vanish beyond the triangles that touch it."""
        triangles, (points, weights) = self._mesh.triangles, self.quadrature
        near = np.isin(triangles[elements], triangles[centre]).any(axis=1)
        patch, coefficient = np.asarray(elements)[near], coefficient[near]
        corners = self._mesh.points[triangles[patch]]
        measure = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[:, None] * weights
        at = np.repeat(patch, len(weights)), np.tile(points, (len(patch), 1))
        factors = self.gradients(*at) if form == "stiffness" else (self.values(*at),)
        dofs = np.unique(np.concatenate([factor.indices for factor in factors]))
        basis = np.stack([factor[:, dofs].toarray() for factor in factors], axis=1)  # (points, components, dofs)
        weighted = coefficient.reshape(-1, len(factors), len(factors)) * measure.reshape(-1, 1, 1)
        reach = np.abs(basis[at[0] == centre]).max(axis=(0, 1), initial=0)
        own = reach > _VANISHES * reach.max(initial=0)
        if not own.any():
            raise self._guard.error(f"returned basis functions that all vanish in triangle {centre}")
        expected = np.tensordot(basis[:, :, own], weighted @ basis, axes=((0, 1), (0, 1)))
        found = matrix[dofs[own]][:, dofs].toarray()
        scale = np.abs(expected).max()
        if not found.imag.any() and np.abs(expected.imag).max() > _ROUNDING * scale:
            raise self._guard.error(f"dropped the imaginary part of a {form} matrix")
        if (misfit := np.abs(found - expected).max()) > _ROW_TOLERANCE * scale:
            raise self._guard.error(
                f"returned a {form} matrix that is off by {misfit:.1e}, in entries up to {scale:.1e}, from the "
                f"integral of its own basis functions around triangle {centre}"
            )

    def _check_exactness(self, degree: int) -> None:
        (a, b), weights = self.quadrature[0].T, self.quadrature[1]
        for i, j in [(0, 0), (1, 0), *((i, degree - i) for i in range(degree + 1))]:
            exact = factorial(i) * factorial(j) / factorial(i + j + 2)
            if abs((found := weights @ (a**i * b**j)) - exact) > _QUADRATURE_TOLERANCE * exact:
                raise self._guard.error(
                    f"returned a quadrature that gives {found:.9g} for the integral of a^{i}·b^{j}, not {exact:.9g}; "
                    f"it must be exact to degree {degree}"
                )

    def _sparse(self, what: str, matrix: Sparse, rows: int) -> Sparse:
        if not sparse.issparse(matrix):
            raise self._guard.error(
                f"returned a {type(matrix).__name__} for {what}, which must be a SciPy sparse array"
            )
        if matrix.shape != (rows, self.n_dofs):
            raise self._guard.error(f"returned {what} with the shape {matrix.shape}, not {(rows, self.n_dofs)}")
        matrix = sparse.csr_array(matrix)
        self._guard.array(what, matrix.data, (None,))
        return matrix

    def _real(self, what: str, matrix: Sparse, rows: int) -> Sparse:
        matrix = self._sparse(what, matrix, rows)
        if matrix.dtype.kind == "f":
            return matrix
        if matrix.data.imag.any():
            raise self._guard.error(f"returned complex numbers for {what} of basis functions, which must be real")
        return matrix.real


def _dimension(mesh: Mesh, order: int) -> int:
    """Count the continuous piecewise polynomials: those of the vertices, the edges and the interiors."""
    a, b, c = np.sort(mesh.triangles, axis=1).astype(np.int64).T
    n = len(mesh.points)
    edges = np.sort(np.concatenate([a * n + b, a * n + c, b * n + c]))
    n_edges = 1 + int(np.count_nonzero(np.diff(edges)))
    return n + (order - 1) * n_edges + (order - 1) * (order - 2) // 2 * len(a)
