"""The scalar functions of k in T(k) = Σ fⱼ(k)·Mⱼ."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array

Law: TypeAlias = Callable[[Array], Array]

# A law is differentiated by Cauchy's formula, on a small circle round k.
_CIRCLE = np.exp(2j * np.pi * np.arange(6) / 6)
_RADIUS = 1e-5  # relative to k
_APART = 0.1  # in radii: from here on a plain difference quotient keeps enough digits


@dataclass(frozen=True)
class Factor:
    """A product of analytic laws, and of −k² for a mass term.

    A term may also hold a wavenumber that is not meshed, such as β along a rod, to the power `degree`. That wavenumber
    is the last entry of a phase, and is not part of the factor's own value.
    """

    mass: bool = False
    laws: tuple[Law, ...] = ()
    degree: int = 0

    def __call__(self, k: ArrayLike) -> Array:
        k = np.asarray(k, dtype=complex)
        return -k * k * self._product(k) if self.mass else self._product(k)

    def times(self, law: Law) -> "Factor":
        return Factor(self.mass, (*self.laws, law), self.degree)

    def by_power(self, degree: int) -> "Factor":
        return Factor(self.mass, self.laws, degree)

    def at(self, k: ArrayLike, phase: Array | None) -> Array:
        """Return its value with that power included."""
        return self(k) * phase[..., -1] ** self.degree if self.degree and phase is not None else self(k)

    def slope(self, k1: Array, k2: Array) -> Array:
        """Return the divided difference (f(k₁) − f(k₂))/(k₁² − k₂²), which is df/dk² where they meet."""
        k1, k2 = np.broadcast_arrays(np.asarray(k1, dtype=complex), np.asarray(k2, dtype=complex))
        change = np.zeros(k1.shape, dtype=complex)
        if self.laws:
            middle = (k1 + k2) / 2
            step = _RADIUS * np.abs(middle)
            derivative = (self._product(middle[..., None] + step[..., None] * _CIRCLE) / _CIRCLE).mean(axis=-1) / step
            apart = np.abs(k1 - k2) > _APART * step
            difference = (self._product(k1) - self._product(k2)) / np.where(apart, k1 - k2, 1)
            change = np.where(apart, difference, derivative) / (k1 + k2)
        return -self._product(k1) - k2 * k2 * change if self.mass else change

    def _product(self, k: Array) -> Array:
        value = np.ones(k.shape, dtype=complex)
        for law in self.laws:
            value = value * law(k)
        return value


ONE = Factor()
MASS = Factor(mass=True)

Terms: TypeAlias = dict[Factor, Any]  # the sum of each factor times its matrix


def collect(terms: Iterable[tuple[Factor, Any]]) -> Terms:
    """Add up the matrices that share a factor."""
    sums: Terms = {}
    for factor, matrix in terms:
        sums[factor] = sums[factor] + matrix if factor in sums else matrix
    return sums


def total(parts: Iterable[Terms]) -> Terms:
    """Return the sum of several sets of sparse terms, in CSR form."""
    return {
        factor: matrix.tocsr() for factor, matrix in collect(pair for part in parts for pair in part.items()).items()
    }


def apply(terms: Terms, k: ArrayLike, vectors: Array, phase: Array | None = None) -> Any:
    """Return Σ f(k)·M·vectors, with one k and one phase for all columns or one for each."""
    return sum(factor.at(k, phase) * (matrix @ vectors) for factor, matrix in terms.items())
