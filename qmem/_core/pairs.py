"""A few approximate eigenpairs, and what their products with T's terms tell of them."""

import numpy as np

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem
from qmem._core.terms import ONE, Terms


class Pairs:
    """Columns v and y on the free unknowns. Each product is made once, and serves for any k."""

    def __init__(self, problem: Eigenproblem, v: Array, y: Array) -> None:
        self.problem = problem
        self.v = np.ascontiguousarray(v)
        self.y = self.v if problem.symmetric else np.ascontiguousarray(y)
        self._images = _products(problem.terms, self.v)
        self._sides = [(self._images, _products(problem.moduli, np.abs(self.v)))]
        if not problem.symmetric:
            moduli = {factor: matrix.T for factor, matrix in problem.moduli.items()}
            self._sides.append((_products(problem.transposed, self.y), _products(moduli, np.abs(self.y))))
        self._forms = {factor: np.einsum("ij,ij->j", self.y, image) for factor, image in self._images.items()}

    def residual(self, k: Array) -> Array:
        """Return ‖Tv‖ over what it would be with no cancellation, or the adjoint's if that is larger."""
        values, found = {factor: factor(k) for factor in self._images}, []
        for images, moduli in self._sides:
            rest = sum(values[factor] * image for factor, image in images.items())
            size = sum(np.abs(values[factor]) * image for factor, image in moduli.items())
            found.append(_lengths(np.abs(rest)) / _lengths(np.asarray(size)).clip(1e-300))
        return np.max(found, axis=0)

    def norms(self, k: Array) -> Array:
        """Return −yᵀ(dT/dk²)v for each mode."""
        return -np.sum([f.slope(k, k) * form for f, form in self._forms.items() if f != ONE], axis=0)

    def gram(self, k: Array) -> Array:
        """Return the same between all pairs, with divided differences. It is diagonal for distinct eigenvalues."""
        return -np.sum([f.slope(k[:, None], k) * (self.y.T @ u) for f, u in self._images.items() if f != ONE], axis=0)

    def step(self, k: Array) -> Array:
        """Return the change of k² that the two-sided Rayleigh quotient asks for."""
        norms = self.norms(k)
        return np.sum([f(k) * form for f, form in self._forms.items()], axis=0) / np.where(norms == 0, np.inf, norms)


def _products(terms: Terms, vectors: Array) -> Terms:
    return {factor: matrix @ vectors for factor, matrix in terms.items()}


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
