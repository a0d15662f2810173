"""A few approximate eigenpairs, and what their products with T's terms tell of them."""

import numpy as np

from qmem._arrays import TINY, Array, column_dots
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.terms import ONE, Terms


class Pairs:
    """Columns v and w̄ on the free unknowns. Each product is made once, and serves for any k."""

    def __init__(self, problem: Eigenproblem, v: Array, w_bar: Array) -> None:
        self.problem = problem
        self.v = np.ascontiguousarray(v)
        self.w_bar = self.v if problem.symmetric else np.ascontiguousarray(w_bar)
        self._images = _products(problem.terms, self.v)
        self._sides = [(self._images, _products(problem.moduli, np.abs(self.v)))]
        if not problem.symmetric:
            moduli = {factor: matrix.T for factor, matrix in problem.moduli.items()}
            self._sides.append((_products(problem.transposed, self.w_bar), _products(moduli, np.abs(self.w_bar))))
        self._forms = {factor: column_dots(self.w_bar, image) for factor, image in self._images.items()}

    def residual(self, k: Array) -> Array:
        """Return ‖Tv‖ over what it would be with no cancellation, or the adjoint's if that is larger."""
        values, found = {factor: factor(k) for factor in self._images}, []
        for images, moduli in self._sides:
            rest = sum(values[factor] * image for factor, image in images.items())
            size = sum(np.abs(values[factor]) * image for factor, image in moduli.items())
            found.append(_lengths(np.abs(rest)) / _lengths(np.asarray(size)).clip(TINY))
        return np.max(found, axis=0)

    def norms(self, k: Array) -> Array:
        """Return Kₙ = −wₙᴴ(dT/dk²)vₙ. Without dispersion that is ∫χ·vₙ·w̄ₙ: Vial et al., Eq. (17)."""
        return -np.sum([f.slope(k, k) * form for f, form in self._forms.items() if f != ONE], axis=0)

    def gram(self, k: Array) -> Array:
        """Return −wₘᴴ[T(kₘ) − T(kₙ)]vₙ/(kₘ² − kₙ²). For distinct eigenvalues it is Kₙδₘₙ: Vial et al., Eq. (16)."""
        terms = [f.slope(k[:, None], k) * (self.w_bar.T @ image) for f, image in self._images.items() if f != ONE]
        return -np.sum(terms, axis=0)

    def step(self, k: Array) -> Array:
        """Return wᴴT(k)v/K, the change of k² that the two-sided Rayleigh quotient asks for."""
        norms = self.norms(k)
        return np.sum([f(k) * form for f, form in self._forms.items()], axis=0) / np.where(norms == 0, np.inf, norms)


def _products(terms: Terms, vectors: Array) -> Terms:
    return {factor: matrix @ vectors for factor, matrix in terms.items()}


def _lengths(columns: Array) -> Array:
    return np.sqrt(column_dots(columns, columns))
