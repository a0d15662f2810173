import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigvals
from scipy.sparse import diags_array
from threadpoolctl import threadpool_limits

from qmem.testing import _assembler as checks
from qmem.testing import check_assembler
from qmem.testing._mesher import _layout, _polygon
from qmem_backends.netgen_mesher import NetgenMesher
from qmem_backends.ngsolve_assembler import NGSolveAssembler
from qmem_backends.skfem_assembler import SkfemAssembler

each_assembler = pytest.mark.parametrize("assembler", [NGSolveAssembler(), SkfemAssembler()], ids=["ngsolve", "skfem"])


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """Small dense problems are many times slower on threads that share their cores."""
    with threadpool_limits(1):
        yield


def rectangle(size):
    mesh = NetgenMesher().mesh(_layout(([_polygon([0, 1, 1 + 0.75j, 0.75j], size)], 1, size)))
    return replace(mesh, triangles=np.sort(mesh.triangles, axis=1))


def positions(mesh, elements, local):
    corners = mesh.points[mesh.triangles[elements]]
    return corners[:, 0] + np.einsum("nk,nkd->nd", local, corners[:, 1:] - corners[:, :1])


def quadrature_points(mesh, space):
    local, count = space.quadrature[0], len(mesh.triangles)
    return np.repeat(np.arange(count), len(local)), np.tile(local, (count, 1))


@each_assembler
@pytest.mark.parametrize("check", check_assembler)
def test_built_in_assemblers_keep_to_the_protocol(assembler, check, capfd):
    check(assembler)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_assemblers_agree_on_eigenvalues(order):
    mesh = rectangle(0.4)
    elements = np.arange(len(mesh.triangles))
    spectra = []
    for assembler in NGSolveAssembler(), SkfemAssembler():
        space = assembler.space(mesh, order)
        x, y = positions(mesh, *quadrature_points(mesh, space)).T.reshape(2, len(elements), -1)
        xi = (1 + x * y)[..., None, None] * np.array([[2, 0.3 + 0.5j], [-0.2j, 1 + 0.1j]])
        stiffness, mass = space.stiffness(elements, xi), space.mass(elements, 2 + x + 0.3j * y**2)
        spectra.append(sorted(eigvals(stiffness.toarray(), mass.toarray()), key=abs)[1:12])
    np.testing.assert_allclose(*spectra, rtol=1e-10)


@each_assembler
def test_quadrature_has_positive_weights_and_inner_points(assembler):
    for order in range(1, assembler.max_order + 1):
        local, weights = assembler.space(rectangle(1), order).quadrature
        assert weights.min() > 0
        assert local.min() > 0
        assert local.sum(axis=1).max() < 1


@each_assembler
def test_functions_vanish_on_other_edges_to_rounding(assembler):
    t = np.linspace(0, 1, 50)
    for order in range(1, assembler.max_order + 1):
        space = assembler.space(rectangle(1), order)
        for local in np.column_stack([t, 0 * t]), np.column_stack([0 * t, t]), np.column_stack([t, 1 - t]):
            peaks = abs(space.values(np.zeros(len(t), dtype=int), local).toarray()).max(axis=0)
            assert (peaks > 1e-15).sum() == order + 1


@each_assembler
def test_thousands_of_triangles_integrate_a_linear_function(assembler):
    mesh = rectangle(0.03)
    space, elements = assembler.space(mesh, 1), np.arange(len(mesh.triangles))
    where = quadrature_points(mesh, space)
    x = positions(mesh, *where)[:, 0]
    u = mesh.points[:, 0]
    np.testing.assert_allclose(space.values(*where) @ u, x, atol=1e-14)
    np.testing.assert_allclose(space.gradients(*where)[0] @ u, 1, atol=1e-12)
    weight = 1j * x.reshape(len(elements), -1)
    assert u @ space.mass(elements, weight) @ u == pytest.approx(0.75j / 4)
    assert u @ space.stiffness(elements, weight[..., None, None] * np.eye(2)) @ u == pytest.approx(0.75j / 2)


@each_assembler
def test_no_triangles_give_zero_and_no_points_give_no_rows(assembler):
    space, none = assembler.space(rectangle(1), 3), np.empty(0, dtype=int)
    n, q = space.n_dofs, len(space.quadrature[1])
    for matrix in space.mass(none, np.empty((0, q))), space.stiffness(none, np.empty((0, q, 2, 2))):
        assert (matrix.shape, matrix.nnz) == ((n, n), 0)
    for matrix in space.values(none, np.empty((0, 2))), *space.gradients(none, np.empty((0, 2))):
        assert matrix.shape == (0, n)


@each_assembler
def test_an_order_out_of_range_is_refused(assembler):
    for order in 0, assembler.max_order + 1:
        with pytest.raises(ValueError, match=f"not {order}"):
            assembler.space(rectangle(1), order)


@pytest.mark.parametrize(("own", "other"), [("ngsolve", "skfem"), ("skfem", "netgen")])
def test_an_assembler_does_not_need_the_other_library(own, other):
    code = f"import sys, qmem_backends.{own}_assembler; print({other!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


class Altered:
    """scikit-fem's assembler, with one attribute of each space replaced by `change(attribute)`."""

    max_order = 3

    def __init__(self, name, change):
        self.name, self.change = name, change

    def space(self, mesh, order):
        space = SkfemAssembler().space(mesh, order)
        setattr(space, self.name, self.change(getattr(space, self.name)))
        return space


class Unsorted:
    """Lagrange elements whose edge functions follow each triangle's own direction round it."""

    max_order = 3

    def space(self, mesh, order):
        space = SkfemAssembler().space(mesh, order)
        if order == 3:
            space._dofs[::2, [3, 4]] = space._dofs[::2, [4, 3]]
        return space


def overwriting(mass):
    return lambda elements, chi: mass(elements, np.multiply(chi, 2, out=chi)) / 2


def reusing(mass):
    answers = []

    def reuse(elements, chi):
        answers.append(mass(elements, chi))
        answers[0].data[:] = answers[-1].data
        return answers[0]

    return reuse


def alternating(values):
    def signed(elements, local):
        matrix = values(elements, local)
        return matrix @ diags_array((-1.0) ** np.arange(matrix.shape[1]))

    return signed


BROKEN = {
    "real mass": (Altered("mass", lambda f: lambda e, chi: f(e, chi.real)), checks.integrates_a_complex_mass),
    "real stiffness": (
        Altered("stiffness", lambda f: lambda e, xi: f(e, xi.real)),
        checks.integrates_a_complex_stiffness,
    ),
    "transposed tensor": (
        Altered("stiffness", lambda f: lambda e, xi: f(e, xi.swapaxes(2, 3))),
        checks.keeps_a_tensor_the_right_way_round,
    ),
    "conjugated tensor": (
        Altered("stiffness", lambda f: lambda e, xi: f(e, xi.conj())),
        checks.keeps_a_tensor_the_right_way_round,
    ),
    "sorted subset": (
        Altered("mass", lambda f: lambda e, chi: f(np.sort(e), chi)),
        checks.assembles_any_subset_in_any_order,
    ),
    "swapped gradients": (
        Altered("gradients", lambda f: lambda e, local: f(e, local)[::-1]),
        checks.has_gradients_that_belong_to_its_values,
    ),
    "swapped coordinates": (
        Altered("values", lambda f: lambda e, local: f(e, local[:, ::-1])),
        checks.holds_every_polynomial_of_its_order,
    ),
    "doubled weights": (Altered("quadrature", lambda q: (q[0], 2 * q[1])), checks.has_an_exact_quadrature),
    "dense answer": (Altered("mass", lambda f: lambda e, chi: f(e, chi).toarray()), checks.returns_sparse_matrices),
    "changed input": (Altered("mass", overwriting), checks.leaves_its_inputs_unchanged),
    "reused matrix": (Altered("mass", reusing), checks.gives_matrices_that_are_the_callers_own),
    "unmatched edges": (Altered("values", alternating), checks.has_the_same_functions_on_every_edge),
    "discontinuous basis": (Unsorted(), checks.is_continuous_across_edges),
}


@pytest.mark.parametrize(("broken", "check"), BROKEN.values(), ids=BROKEN)
def test_a_broken_assembler_is_caught(broken, check):
    with pytest.raises(AssertionError, match=f"{check.__name__}: ConformanceError"):
        check_assembler(broken)
