"""The field in the elements that meet at a singular corner, as a sum of powers of the distance from it.

Where the motion tears a corner with the exponent ν, the shape derivative's integrand goes as r^(2ν − 2). Polynomials
miss a part of it that shrinks only as h^(2ν − 1). So the field on the rim of these elements is continued inwards by the
corner's own static solutions s^ν·φ, where s runs from 0 at the corner to 1 on the rim, and integrated in closed form.
The elements' polynomials are such a sum too, with whole exponents. The difference between the two continuations is the
correction, and most of what both leave out, such as k²χ and curvature, cancels from it.

So close to a corner, a vector field in the plane is the gradient of a potential, which is continued in the same way.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eig

from qmem._arrays import TINY, Array
from qmem._design.change import Rate
from qmem._design.offset.faces import Faces
from qmem._formulations.scalar.samples import Sides
from qmem._formulations.scalar.weak_form import flux, paired
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import transposed
from qmem._triangle import SIDES

_SMOOTH = 1.9  # an exponent from which polynomials do as well
_DYNAMIC = 0.35  # the measured share of the correction that is wrong where the elements span a radian
_DIVERGENT = 0.02  # a power of s whose integral is as good as infinite
_SINGULAR = 0.999  # a lower exponent gives an infinite gradient
_ZERO_EXPONENT = 1e-9
_RANK_CUT = 1e-10  # of the pencil at ν = 2, which is singular if that is one of the corner's exponents


class _Powers(NamedTuple):
    """Functions s^ν·φ: their ν, and the coefficients of their φ on the rim, in columns."""

    exponents: Array
    shapes: Array


class Static(NamedTuple):
    """The equation div(ξ∇u) + mass·u = 0 at the points of a tip's rim, and the wavenumber of what it leaves out."""

    xi: Array
    mass: Array
    wavenumber: float


class Tip:
    """The elements round one corner. `twin` gives each vertex on a far side of a periodic cell its twin's number."""

    def __init__(self, domain: Domain, faces: Faces, twin: Array, vertex: int) -> None:
        mesh, order = domain.mesh, domain.order
        self.elements, apex = np.nonzero((twin[mesh.triangles] == vertex) & ~domain.in_pml[:, None])
        own, rim = mesh.triangles[self.elements, apex], (apex + 1) % 3
        ends = np.take_along_axis(mesh.triangles[self.elements], SIDES[rim], axis=1)
        cell = domain.scene.cell
        self.cells_away = np.round(cell.coordinates(mesh.points[own] - mesh.points[vertex])[:, : len(cell)])
        self.arms = mesh.points[ends] - mesh.points[own, None]
        self.radius, self.tolerance = np.abs(self.arms).mean(), domain.tolerance

        # The faces that start at the corner: whether they run away from it, their element, and which of its arms.
        self.rays, start = np.nonzero(twin[faces.vertices] == vertex)
        self.outwards, far = start == 0, faces.vertices[self.rays, 1 - start]
        self.owners = np.searchsorted(self.elements, faces.slots[self.rays] // 3)
        self.hands = (ends[self.owners, 1] == far).astype(int)

        # φ has a hat for each vertex of the rim, and bubbles on each of its edges.
        names, hats = np.unique(twin[ends], return_inverse=True)
        bubbles = len(names) + np.arange(len(ends) * (order - 1)).reshape(len(ends), -1)
        free = np.r_[~np.isin(names, twin[far[faces.dirichlet[self.rays]]]), np.ones(bubbles.size, dtype=bool)]
        self.local = np.eye(len(free))[np.c_[hats.reshape(-1, 2), bubbles]][..., free]
        degrees = np.r_[np.ones(len(names)), np.tile(np.arange(2, order + 1), len(ends))][free]
        constants = 1 if free.all() else 0  # a Dirichlet wall allows none
        self.constant = _Powers(np.zeros(constants), np.tile(degrees[:, None] == 1, constants).astype(float))
        power, shape = np.nonzero(np.arange(order + 1)[:, None] >= degrees)
        self.polynomials = _joined(self.constant, _Powers(power, np.eye(len(degrees))[:, shape]))

        self.slots = 3 * self.elements + rim
        self.rim = Sides(domain, self.slots)
        self.t, self.weights = self.rim.t, np.abs(cross(*self.arms.T))[:, None] * self.rim.weights

    def bloch_factors(self, phase: Array) -> Array:
        """Return the factor that a mode has in each element, which may lie in another cell, as (elements, 1, 1)."""
        return (phase[: self.cells_away.shape[1]] ** self.cells_away).prod(axis=1)[:, None, None]

    def potential(self, gradient: Array) -> Array:
        """Return the (elements, t, fields) values on the rim whose slope along it best fits a gradient."""
        values, slopes = self._on_rim(self.t)
        along = np.einsum("ec,etcm->etm", xy(self.arms[:, 1] - self.arms[:, 0]), gradient)
        fit = np.linalg.lstsq(slopes.reshape(-1, slopes.shape[-1]), along.reshape(-1, along.shape[-1]), _RANK_CUT)
        return values @ fit[0]

    def correction(self, equation: Static, v: Array, w_bar: Array, inside: Array, along: Array) -> Rate:
        """Return what to add, for modes with (elements, t, modes) values on the rim, without their `bloch_factors`.

        The tensors between ∇w̄ and ∇v are given `inside` each element and `along` each ray.
        """
        xi = equation.xi.mean(axis=1, keepdims=True)
        right, of_v = self._continued(xi, equation.mass, v)
        left, of_w = self._continued(transposed(xi), equation.mass, w_bar)

        # Along each ray the tensor is taken as linear in s, so ∫s^(νᵢ + νⱼ − 2)·(c₀ + c₁s) ds is in closed form.
        s = np.where(self.outwards[:, None], self.t, 1 - self.t)
        line = np.einsum("rct,rtij->rcij", np.linalg.pinv(s[..., None] ** [0, 1]), along)
        lengths, ends = np.abs(self.arms[self.owners, self.hands])[:, None], np.array([0.0, 1.0])
        slope_w, slope_v = (self._gradients(f, ends)[self.owners, self.hands, None] for f in (left, right))
        at_corner, rising = (paired(lengths, slope_w, line[:, [c]] @ slope_v) for c in (0, 1))
        total = np.add.outer(left.exponents, right.exponents)
        total[total == 0] = 1  # the constants, which have no gradient
        power = np.where((total - 1).real < _DIVERGENT, _DIVERGENT, total - 1)
        form = self._integrals(left, inside[:, None], right) + at_corner / power + rising / total
        true, meshed = (b.T @ form @ a for a, b in zip(of_v, of_w, strict=True))

        singular = np.outer(*((f.exponents.real < _SINGULAR) & (f.exponents != 0) for f in (left, right)))
        share, energy = singular * at_corner / power, self._integrals(left, xi, right)

        def size(matrix: Array) -> float:
            return float(np.abs(of_w[0].T @ matrix @ of_v[0]).max())

        # The polynomials' excess of energy disturbs the field on the rim too, and not all that is not static cancels.
        excess = np.abs(of_w[1].T @ energy @ of_v[1] - of_w[0].T @ energy @ of_v[0]).max()
        radians = self.radius * equation.wavenumber
        least = float(right.exponents.real[right.exponents != 0].min())
        error = size(share) * excess / max(size(singular * energy), TINY)
        error += _DYNAMIC * np.abs(true - meshed).max() * radians ** (2 - least)
        unseen = size(share * (self.tolerance / self.radius) ** (total - 1).real.clip(max=1))
        return Rate(true - meshed, float(error), unseen, 2 * least)

    def _continued(self, xi: Array, mass: Array, values: Array) -> tuple[_Powers, tuple[Array, Array]]:
        """Return functions, and the weights in them of the true and of the polynomial continuation of the values."""
        basis = self._on_rim(self.t)[0]
        trace = np.linalg.lstsq(basis.reshape(-1, basis.shape[-1]), values.reshape(-1, values.shape[-1]))[0]
        pencil = self._pencil(xi)
        exact, polynomials = _joined(self.constant, self._solutions(pencil)), self.polynomials
        low = (exact.exponents.real < _SMOOTH) & (exact.exponents != 0)
        resolve = np.linalg.pinv(exact.shapes)
        # The value at the corner drives a part s²·φ through k²χ, which would pass for some of the static solutions.
        level = self.constant.shapes @ resolve[: len(self.constant.exponents)] @ trace
        load = paired(self.weights * mass, basis[:, :, None], basis[:, :, None]) @ level
        driven = np.linalg.lstsq(pencil[0] + 2 * pencil[1] + 4 * pencil[2], load, _RANK_CUT)[0]
        amplitudes = resolve[low] @ (trace - driven)
        energy, size = self._integrals(polynomials, xi, polynomials), len(polynomials.exponents)
        system = np.block([[energy, polynomials.shapes.T], [polynomials.shapes, np.zeros((len(trace),) * 2)]])
        extend = np.linalg.solve(system, np.eye(len(system))[:, size:])[:size]
        true = np.r_[amplitudes, extend @ (trace - exact.shapes[:, low] @ amplitudes)]
        functions = _joined(_Powers(exact.exponents[low], exact.shapes[:, low]), polynomials)
        return functions, (true, np.r_[0 * amplitudes, extend @ trace])

    def _pencil(self, xi: Array) -> tuple[Array, Array, Array]:
        """Return the matrices that 1, ν and ν² multiply in the weak form of −div(ξ∇(s^ν·φ)), tested with s^−ν·φ."""
        radial, angular = self._parts(self.t)
        (a, b), (c, d) = ([paired(self.weights, f, flux(xi, g)) for g in (radial, angular)] for f in (radial, angular))
        return d, c - b, -a

    def _solutions(self, pencil: tuple[Array, Array, Array]) -> _Powers:
        """Return the static solutions that vanish at the corner."""
        one, zero = np.eye(len(pencil[0])) * np.abs(pencil[2]).max(), np.zeros(pencil[0].shape)
        exponents, vectors = eig(np.block([[zero, one], [*pencil[:2]]]), np.block([[one, zero], [zero, -pencil[2]]]))
        keep = np.isfinite(exponents) & (exponents.real > -_ZERO_EXPONENT)
        keep[np.argsort(np.abs(exponents))[: 2 * len(self.constant.exponents)]] = False  # the constant is a double root
        shapes = vectors[: len(one), keep]
        return _Powers(exponents[keep], shapes / np.linalg.norm(shapes, axis=0))

    def _on_rim(self, t: Array) -> tuple[Array, Array]:
        """Return the (elements, t, unknowns) values of the rim's basis, and their derivatives by t."""
        size = self.local.shape[1]
        series = np.eye(size) - np.eye(size, k=2)
        series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
        values, slopes = (legendre.legval(2 * t - 1, c).T for c in (series, 2 * legendre.legder(series)))
        return values @ self.local, slopes @ self.local

    def _parts(self, t: Array) -> tuple[Array, Array]:
        """Return the two (elements, t, 2, unknowns) parts of ∇(s^ν·φ) on the rim: that which ν multiplies first."""
        (a, b), (values, slopes) = self.arms.T[..., None], self._on_rim(t)
        radial, angular = xy(-1j * (b - a) / cross(a, b)), xy(1j * (a + t * (b - a)) / cross(a, b))
        return radial[..., None] * values[:, :, None], angular[..., None] * slopes[:, :, None]

    def _gradients(self, functions: _Powers, t: Array) -> Array:
        radial, angular = self._parts(t)
        return (radial @ functions.shapes) * functions.exponents + angular @ functions.shapes

    def _integrals(self, left: _Powers, tensor: Array, right: _Powers) -> Array:
        """Return ∫∇f·tensor·∇g over the elements, for each pair of functions."""
        total = np.add.outer(left.exponents, right.exponents)
        on_rim = paired(self.weights, self._gradients(left, self.t), flux(tensor, self._gradients(right, self.t)))
        return on_rim / np.where(np.abs(total) < _ZERO_EXPONENT, 1, total)


def _joined(first: _Powers, second: _Powers) -> _Powers:
    return _Powers(np.r_[first.exponents, second.exponents], np.c_[first.shapes, second.shapes])
