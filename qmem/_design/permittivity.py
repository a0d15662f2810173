"""The change of T when one number is added to the diagonal of ε in some elements."""

import numpy as np

from qmem._arrays import Array, groups
from qmem._core.terms import MASS, ONE, Terms, apply, total
from qmem._design.change import Rate
from qmem._formulations.scalar.samples import Interiors
from qmem._formulations.scalar.weak_form import assemble, conjugate_field, integral, pull_back, pull_back_scalar
from qmem._formulations.vector.perturbation import uniform_terms
from qmem._formulations.vector.space import VectorSpace
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import product
from qmem._specs.polarization import is_te


class Permittivity:
    """In TE the number is added to χ, and in TM it changes ξ by −ξ²."""

    def __init__(self, domain: Domain, elements: Array) -> None:
        self._te, self._inside = is_te(domain.scene.problem.polarization), Interiors(domain, elements)

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        inside = self._inside
        if self._te:
            xi_rate, chi_rate = np.zeros((2, 2)), np.ones(())
        else:
            xi = inside.xi(k)
            xi_rate, chi_rate = -product(xi, xi), np.zeros(())
        return Rate(
            integral(inside.weights, inside.field(w_bar), conjugate_field(k, xi_rate, chi_rate, inside.field(v)))
        )


class HostPermittivity:
    """The same in the elements of some half spaces, which are isotropic and reach through the PML."""

    def __init__(self, domain: Domain, elements: Array) -> None:
        self._terms = total(self._of_medium(domain, elements[rows]) for rows in groups(domain.strata[elements]))

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        return Rate(w_bar.T @ apply(self._terms, k, v))

    @staticmethod
    def _of_medium(domain: Domain, elements: Array) -> Terms:
        jacobian, medium = domain.jacobian(elements)[1], domain.scene.strata[domain.strata[elements[0]]]
        if is_te(domain.scene.problem.polarization):
            return assemble(domain, elements, {MASS: pull_back_scalar(1.0, jacobian)})
        factor = ONE.times(lambda k: -(medium.xi(k)[..., 0, 0] ** 2))
        return assemble(domain, elements, {factor: pull_back(np.eye(2), jacobian)})


class VectorPermittivity:
    """For a vector field the rate is −k²∫E′·E."""

    def __init__(self, space: VectorSpace, elements: Array) -> None:
        self._terms = uniform_terms(space, elements, MASS, np.eye(3))

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        return Rate(w_bar.T @ apply(self._terms, k, v, phase))
