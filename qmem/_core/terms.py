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
    """A product of analytic laws, and of −k² for a mass term."""

    mass: bool = False
    laws: tuple[Law, ...] = ()

    def __call__(self, k: ArrayLike) -> Array:
        k = np.asarray(k, dtype=complex)
        return -k * k * self._product(k) if self.mass else self._product(k)

    def times(self, law: Law) -> "Factor":
        return Factor(self.mass, (*self.laws, law))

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
    total: Terms = {}
    for factor, matrix in terms:
        total[factor] = total[factor] + matrix if factor in total else matrix
    return total


def apply(terms: Terms, k: ArrayLike, vectors: Array) -> Any:
    """Return Σ f(k)·M·vectors, with one k for all columns or one for each."""
    return sum(factor(k) * (matrix @ vectors) for factor, matrix in terms.items())
