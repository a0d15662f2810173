"""The scalar weak form, in each of its three shapes, against integrals that are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.structures import BACKENDS

import qmem
from qmem._core.terms import apply
from qmem._formulations.scalar import weak_form
from qmem._formulations.scalar.samples import Interiors, Sides
from qmem._geometry.plane.tensors import Jacobian
from qmem._triangle import lattice

K = 1.3 - 0.2j
EPS = np.array([[6, 0.3 + 2j], [0.3 - 2j, 5]])
XI, CHI = EPS.T / np.linalg.det(EPS), 1.5


def jacobian_of(matrix):
    return Jacobian(np.linalg.inv(matrix), np.asarray(np.linalg.det(matrix)))


@pytest.fixture(scope="module", params=BACKENDS)
def square(request):
    """The unit square's domain and elements, and the columns of the fields x, y and x²."""
    material = qmem.Material(eps=qmem.Tensor(xx=6, yy=5, zz=1, xy=EPS[0, 1], yx=EPS[1, 0]), mu=CHI)
    problem = qmem.Problem(
        shapes=[qmem.Rectangle(size=(1, 1), center=(0.5, 0.5), material=material)], polarization="TM"
    )
    domain = qmem.Simulation(problem, 5, request.param)._engine.domain
    pos = domain.mesh.position(np.arange(len(domain.mesh))[:, None], lattice(domain.order))
    return domain, np.flatnonzero(domain.in_shape), domain.interpolate(np.stack([pos.real, pos.imag, pos.real**2], -1))


def test_matrices_samples_and_fields_give_the_same_integral(square):
    domain, elements, fields = square
    u, inside = fields[:, :2], Interiors(domain, elements)
    exact = XI - K**2 * CHI * np.array([[1 / 3, 1 / 4], [1 / 4, 1 / 3]])

    assert_allclose(u.T @ apply(weak_form.assemble(domain, elements), K, u), exact, atol=1e-11)

    conjugate = weak_form.conjugate_field(K, inside.xi(K), inside.chi(K), inside.field(u))
    assert_allclose(weak_form.integral(inside.weights, inside.field(u), conjugate), exact, atol=1e-11)
    assert_allclose(u.T @ inside.load(inside.weights, conjugate), exact, atol=1e-11)

    parts = [rows @ u for rows in (inside.values, *inside.gradients)]
    entries = weak_form.integrand(domain.scene.fills[0], inside.pos.ravel(), inside.weights.ravel())
    assert_allclose(sum(f(K) * parts[i].T * weights @ parts[j] for f, i, j, weights in entries), exact, atol=1e-11)


def test_the_flux_out_of_a_square_obeys_gauss(square):
    domain, elements, fields = square
    edges = domain.mesh.triangle_edges[elements]
    rim = Sides(domain, (3 * elements[:, None] + np.arange(3))[np.bincount(edges.ravel())[edges] == 1])
    flux = weak_form.normal_flux(rim.xi(K), rim.normals, rim.gradient(fields))
    rows = weak_form.normal_flux_rows(rim.xi(K), rim.normals, rim.gradients)
    for each in (flux.reshape(-1, 3), rows @ fields):
        assert_allclose(rim.lengths.ravel() @ each, [0, 0, 2 * XI[0, 0]], atol=1e-9)
        assert_allclose((rim.lengths * rim.pos.imag).ravel() @ each[:, 0], XI[1, 0], atol=1e-9)


def test_a_stretch_along_y_gives_the_uniaxial_pml():
    s = 1 + 2j
    stretch = jacobian_of(np.diag([1, s]))
    assert_allclose(weak_form.pull_back(np.eye(2), stretch), np.diag([s, 1 / s]))
    assert weak_form.pull_back_scalar(3.0, stretch) == pytest.approx(3 * s)


def test_the_rates_are_the_derivative_of_the_pull_back():
    strain, step = np.array([[0.3, -1.1], [0.7, 0.2]]), 1e-5
    ahead, behind = (jacobian_of(np.eye(2) + t * strain) for t in (step, -step))
    xi_rate, chi_rate = weak_form.pull_back_rates(XI, np.array(CHI), strain)
    assert_allclose((weak_form.pull_back(XI, ahead) - weak_form.pull_back(XI, behind)) / (2 * step), xi_rate, atol=1e-9)
    assert (ahead.determinant - behind.determinant) * CHI / (2 * step) == pytest.approx(chi_rate)
