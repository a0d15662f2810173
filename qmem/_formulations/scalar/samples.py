"""Fields and media at points that are given by their elements."""

import numpy as np

from qmem._arrays import Array
from qmem._formulations.scalar.weak_form import Field, chi_at, xi_at
from qmem._geometry.plane.domain import Domain


class Samples:
    """(e, q) points: `local` coordinates, (q, 2) or (e, q, 2), in each of e elements."""

    def __init__(self, domain: Domain, elements: Array, local: Array) -> None:
        self._domain, self._elements = domain, elements
        self.pos = domain.mesh.position(elements[:, None], local)
        self.values = domain.values(elements[:, None], local)
        self.gradients = domain.gradients(elements[:, None], local)

    def value(self, vectors: Array) -> Array:
        return (self.values @ vectors).reshape(*self.pos.shape, 1, -1)

    def gradient(self, vectors: Array) -> Array:
        return np.stack([matrix @ vectors for matrix in self.gradients], axis=1).reshape(*self.pos.shape, 2, -1)

    def field(self, vectors: Array) -> Field:
        return Field(self.value(vectors), self.gradient(vectors))

    def load(self, weights: Array, conjugate: Field) -> Array:
        """Return the form with every basis function as the test function, as columns on the whole space."""
        parts = np.moveaxis(weights[..., None, None] * np.concatenate(conjugate, axis=2), 2, 0)
        rows = (self.values, *self.gradients)
        return np.sum([each.T @ part.reshape(-1, part.shape[-1]) for each, part in zip(rows, parts, strict=True)], 0)

    def xi(self, k: complex, step: Array | float = 0.0) -> Array:
        """Return ξ of each element's own medium, at the points moved by a step."""
        return xi_at(self._domain, self._elements, k, self.pos + step)

    def chi(self, k: complex, step: Array | float = 0.0) -> Array:
        return chi_at(self._domain, self._elements, k, self.pos + step)


class Interiors(Samples):
    """The quadrature points of elements, with their `weights`."""

    def __init__(self, domain: Domain, elements: Array) -> None:
        super().__init__(domain, elements, domain.space.quadrature[0])
        self.weights = domain.quadrature(elements)[1]


class Sides(Samples):
    """The Gauss points `t` on sides of elements, with the `lengths` that they stand for and the outward `normals`."""

    def __init__(self, domain: Domain, slots: Array) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(domain.order + 1)
        self.t, self.weights = (1 + nodes) / 2, weights / 2
        super().__init__(domain, slots // 3, domain.mesh.along(slots, self.t)[1])
        normals = domain.mesh.normals(slots, self.t)
        self.lengths, self.normals = np.abs(normals) * self.weights, normals / np.abs(normals)
