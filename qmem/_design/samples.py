"""Fields and media at points that are given by their elements."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.domain import Domain


class Samples:
    """(e, q) points: `local` coordinates, (q, 2) or (e, q, 2), in each of e elements.

    Fields come as (e, q, components, modes), so that a tensor (e, q, 2, 2) acts on a gradient by `@`.
    """

    def __init__(self, domain: Domain, elements: Array, local: Array) -> None:
        self.pos = domain.mesh.position(elements[:, None], local)
        self.regions = list(domain.by_region(elements))
        self.values = domain.values(elements[:, None], local)
        self.gradients = domain.gradients(elements[:, None], local)

    def value(self, vectors: Array) -> Array:
        return (self.values @ vectors).reshape(*self.pos.shape, 1, -1)

    def gradient(self, vectors: Array) -> Array:
        return np.stack([matrix @ vectors for matrix in self.gradients], axis=1).reshape(*self.pos.shape, 2, -1)

    def xi(self, k: complex, step: Array | float = 0.0) -> Array:
        """Return ξ of each element's own medium, at the points moved by a step."""
        return self._coefficient("xi", k, step, (2, 2))

    def chi(self, k: complex, step: Array | float = 0.0) -> Array:
        return self._coefficient("chi", k, step, ())

    def _coefficient(self, name: str, k: complex, step: Array | float, shape: tuple[int, ...]) -> Array:
        pos, values = self.pos + step, np.empty((*self.pos.shape, *shape), dtype=complex)
        for region, medium, rows in self.regions:
            values[rows] = getattr(medium, name)(k, pos[rows] - region.shift)
        return values


class Sides(Samples):
    """The Gauss points `t` on sides of elements, with the `lengths` that they stand for and the outward `normals`."""

    def __init__(self, domain: Domain, slots: Array) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(domain.order + 1)
        self.t, self.weights = (1 + nodes) / 2, weights / 2
        super().__init__(domain, slots // 3, domain.mesh.along(slots, self.t)[1])
        normals = domain.mesh.normals(slots, self.t)
        self.lengths, self.normals = np.abs(normals) * self.weights, normals / np.abs(normals)


def paired(weights: Array, left: Array, right: Array) -> Array:
    """Return Σ weight·left·right over points and components, for each pair of a left mode and a right one."""
    return (weights[..., None, None] * left).reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
