"""The scalar wave equation, its weak form and its flux. Every matrix and integral of this formulation comes from here.

    div(ξ∇u) + k²χu = 0                      Vial et al., Eq. (3)
    a(u, φ) = ∫ ∇φ·ξ∇u − k²χφu               for a test function φ; T(k) is the matrix of a
    flux = ξ∇u                               whose normal part is continuous across an interface

`Medium` gives ξ and χ. The form is needed in three shapes: as matrices for every k (`assemble`), as weights between
sampled fields for every k (`integrand`), and as numbers for given fields at one k (`conjugate_field` and `integral`).
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import Factor, Terms
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.tensors import Jacobian, product, trace, transposed
from qmem._physics.media import Medium
from qmem._sparse import scale_rows

# What each factor of k multiplies at (e, q) points: a part of χ for a mass term, and else an (e, q, 2, 2) one of ξ.
Coefficients: TypeAlias = dict[Factor, Array]


class Field(NamedTuple):
    """Some fields at (e, q) points: their (e, q, 1, fields) values and (e, q, 2, fields) gradients."""

    value: Array
    gradient: Array


class Entry(NamedTuple):
    """One product of the integrand: factor(k)·weights·∂φ·∂u. Part 0 is the value, and parts 1 and 2 are ∂/∂x, ∂/∂y."""

    factor: Factor
    test_part: int
    trial_part: int
    weights: Array


# The coefficients, and how a change of coordinates acts on them.


def xi_at(domain: Domain, elements: Array, k: ArrayLike, pos: Array) -> Array:
    """Return ξ of each element's own medium, at (e, q) points that broadcast with k. It is 0 for element −1."""
    return _by_medium(domain, elements, "xi", k, pos, (2, 2))


def chi_at(domain: Domain, elements: Array, k: ArrayLike, pos: Array) -> Array:
    """Return χ, likewise."""
    return _by_medium(domain, elements, "chi", k, pos, ())


def pull_back(xi: Array, jacobian: Jacobian) -> Array:
    """Return ξ̃ = det J·J⁻¹ξJ⁻ᵀ, with which the form keeps its shape under a map: Vial et al., Eq. (7).

    For the complex stretch this is the PML's tensor. Curved elements enter in the same way.
    """
    inverse, determinant = jacobian
    return determinant[..., None, None] * product(product(inverse, xi), transposed(inverse))


def pull_back_scalar(chi: Array | float, jacobian: Jacobian) -> Array:
    """Return χ̃ = det J·χ, the zz entry of the same equation."""
    return jacobian.determinant * chi


def pull_back_rates(xi: Array, chi: Array, strain: Array) -> tuple[Array, Array]:
    """Return dξ̃/dt = ξ·tr D − Dξ − ξDᵀ and dχ̃/dt = χ·tr D, for J = 1 + tD with the `strain` D."""
    divergence = trace(strain)
    return divergence[..., None, None] * xi - product(strain, xi) - product(xi, transposed(strain)), divergence * chi


def coefficients(domain: Domain, elements: Array, pos: Array, jacobian: Jacobian | None = None) -> Coefficients:
    """Return those of each element's own medium at (e, q) points, pulled back if a Jacobian is given."""
    found: Coefficients = {}
    for region, medium, rows in domain.by_region(elements):
        own_pos = pos[rows] - region.shift
        for factor, value in medium.xi_terms(own_pos) + medium.chi_terms(own_pos):
            if jacobian is not None:
                value = (pull_back_scalar if factor.mass else pull_back)(value, jacobian.take(rows))
            if factor not in found:
                found[factor] = np.zeros(pos.shape if factor.mass else (*pos.shape, 2, 2), dtype=complex)
            found[factor][rows] = value
    return found


def stretched_coefficients(domain: Domain, elements: Array, frame: Frame | None = None) -> Coefficients:
    """Return those that the assembler integrates over straight triangles, with the domain's PML or that of `frame`."""
    return coefficients(domain, elements, *domain.jacobian(elements, frame))


# The form.


def assemble(domain: Domain, elements: Array, given: Coefficients | None = None) -> Terms:
    """Return the terms of T over some elements, with no boundary condition, or those of the `given` coefficients."""
    terms: Terms = {}
    if not len(elements):
        return terms
    for factor, value in (stretched_coefficients(domain, elements) if given is None else given).items():
        used = value.reshape(len(elements), -1).any(axis=1)
        if used.any():
            terms[factor] = (domain.space.mass if factor.mass else domain.space.stiffness)(elements[used], value[used])
    return terms


def integrand(medium: Medium, pos: Array, weights: Array, with_gradients: bool = True) -> Iterator[Entry]:
    """Yield the entries of the form that do not vanish in a medium, at a list of points with quadrature weights."""
    for factor, chi in medium.chi_terms(pos):
        yield Entry(factor, 0, 0, weights * chi)
    if with_gradients:
        for factor, xi in medium.xi_terms(pos):
            for i, j in np.argwhere(xi.any(axis=0)):
                yield Entry(factor, 1 + i, 1 + j, weights * xi[:, i, j])


def conjugate_field(k: complex, xi: Array, chi: Array, u: Field) -> Field:
    """Return what multiplies φ and ∇φ in the form: −k²χu, and the flux. For an adjoint mode, pass ξᵀ."""
    return Field(-(k**2) * chi[..., None, None] * u.value, flux(xi, u.gradient))


def integral(weights: Array, test: Field, conjugate: Field) -> Array:
    """Return a(u, φ) for each pair of a test function, in rows, and a `conjugate_field`, in columns."""
    return paired(weights, test.gradient, conjugate.gradient) + paired(weights, test.value, conjugate.value)


def paired(weights: Array, left: Array, right: Array) -> Array:
    """Return Σ weight·left·right over (e, q) points and components, for each pair of a left field and a right one."""
    return (weights[..., None, None] * left).reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])


# The flux.


def flux(xi: Array, gradient: Array) -> Array:
    """Return ξ∇u, for gradients as in `Field`."""
    return xi @ gradient


def conormal(xi: Array, normal: Array | complex) -> Array:
    """Return nᵀξ as (..., 2), so that the flux along n is conormal·∇u. The normal is a complex number, nx + i·ny."""
    normal = np.asarray(normal)
    return normal.real[..., None] * xi[..., 0, :] + normal.imag[..., None] * xi[..., 1, :]


def normal_flux(xi: Array, normal: Array, gradient: Array) -> Array:
    """Return n·ξ∇u as (..., 1, fields), for gradients as in `Field`."""
    return conormal(xi, normal)[..., None, :] @ gradient


def normal_flux_rows(xi: Array, normal: Array | complex, gradient: tuple[Sparse, ...]) -> Sparse:
    """Return the matrix that gives n·ξ∇u at points, from the two that give ∂u/∂x and ∂u/∂y there."""
    weights = conormal(xi, normal)
    return sparse.csr_array(scale_rows(weights[..., 0], gradient[0]) + scale_rows(weights[..., 1], gradient[1]))


def _by_medium(domain: Domain, elements: Array, name: str, k: ArrayLike, pos: Array, shape: tuple[int, ...]) -> Array:
    values = np.zeros((*np.broadcast_shapes(pos.shape, np.shape(k)), *shape), dtype=complex)
    meshed = np.flatnonzero(elements >= 0)
    for region, medium, rows in domain.by_region(elements[meshed]):
        values[meshed[rows]] = getattr(medium, name)(k, pos[meshed[rows]] - region.shift)
    return values
