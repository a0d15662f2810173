import dataclasses
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import qmem
from qmem._backends import registry
from qmem._backends.backend import Backend
from qmem._backends.toolkit import Toolkit
from qmem.protocols import Face, Factorization, Layout, Space

N = 12
MATRIX = sparse.csr_array(sparse.diags_array([1.0, 3 + 1j, 2j], offsets=[-1, 0, 1], shape=(N, N), dtype=complex))
RHS = np.random.default_rng(0).normal(size=(N, 3))
DIAGONAL = aslinearoperator(np.diag(np.arange(1, N + 1) * 1j))
SQUARE = Layout(
    points=np.array([(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5)]),
    faces=(Face(loops=(np.arange(8),), region=0, size=0.4),),
    curved_edges=np.empty((0, 2), int),
    curves=np.empty((0, 3, 2)),
)


@pytest.fixture(scope="module")
def mesh():
    mesh = Toolkit().mesh(SQUARE)
    return dataclasses.replace(mesh, triangles=np.sort(mesh.triangles))


def fail(*_, **__):
    raise ValueError("inner trouble")


class Dense:
    """A linear solver whose answers pass through `spoil`."""

    def __init__(self, spoil=lambda x: x):
        self.spoil = spoil

    def factorize(self, matrix, *, symmetric):
        self.refactorize(matrix)
        return self

    def refactorize(self, matrix):
        self.matrix = matrix.toarray()

    def solve(self, rhs, *, transpose=False):
        return self.spoil(np.linalg.solve(self.matrix.T if transpose else self.matrix, rhs))


def factorize(solver, matrix=MATRIX):
    return Toolkit(Backend(linear_solver=solver)).factorize(matrix, symmetric=False)


def test_a_backend_is_frozen_and_takes_keywords_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Backend().mesher = "netgen"
    with pytest.raises(TypeError):
        Backend("netgen")


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (Dense(), "or a qmem.Backend"),
        (Backend(mesher=Dense()), "lacks `mesh`"),
        (Backend(linear_solver=Dense), r"Pass Dense\(\)"),
        (Backend(eigensolver="lobpcg"), "No eigensolver is named"),
    ],
)
def test_a_bad_choice_is_refused_at_once(backend, message):
    with pytest.raises(qmem.QmemError, match=message):
        Toolkit(backend)


def test_a_pickled_toolkit_never_changes_its_assembler(monkeypatch):
    toolkit = Toolkit()
    assert [toolkit.name(part) for part in ("mesher", "assembler", "eigensolver")] == ["netgen", "ngsolve", "krylov"]
    packed = pickle.dumps(toolkit)
    assert b"qmem_backends" not in packed
    assert pickle.loads(packed).max_order == toolkit.max_order
    load = registry.load
    monkeypatch.setattr(registry, "load", lambda part, name, **_: load(part, name.replace("ngsolve", "gone")))
    with pytest.warns(qmem.QmemWarning, match="ngsolve"):
        assert Toolkit().name("assembler") == "skfem"
    with pytest.raises(qmem.QmemError, match="No default assembler"):
        _ = pickle.loads(packed).max_order


@pytest.mark.parametrize("solver", [None, "superlu", Dense()])
def test_solves_take_vectors_and_blocks_and_factorizations_are_counted(solver):
    toolkit = Toolkit(Backend(linear_solver=solver))
    factors = toolkit.factorize(MATRIX, symmetric=False)
    assert isinstance(factors, Factorization)
    assert_allclose(MATRIX @ factors.solve(RHS), RHS)
    factors.refactorize(2 * MATRIX)
    assert_allclose(2 * MATRIX.T @ factors.solve(RHS[:, 0], transpose=True), RHS[:, 0])
    assert not factors.solve(np.zeros(N)).any() and factors.solve(RHS[:, :0]).shape == (N, 0)
    assert toolkit.factorizations == 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (fail, "ValueError: inner trouble"),
        (np.real, "dtype float64"),
        (np.complex64, "dtype complex64"),
        (np.conj, "backward error"),
        (np.zeros_like, "backward error"),
        (lambda x: x * [1, 1, 1 + 1e-6], "backward error"),
        (lambda x: x * np.nan, "not finite"),
        (np.transpose, "shape"),
        (list, "NumPy array"),
    ],
)
def test_a_wrong_solution_names_the_solver(spoil, message):
    with pytest.raises(qmem.QmemError, match=f"linear solver 'Dense' .*{message}") as caught:
        factorize(Dense(spoil)).solve(RHS)
    assert isinstance(caught.value.__cause__, ValueError) == (spoil is fail)


def test_huge_rows_do_not_hide_an_error_in_small_ones():
    matrix = sparse.diags_array([1e12j] + [1] * (N - 1), format="csr")
    with pytest.raises(qmem.QmemError, match="backward error"):
        factorize(Dense(lambda x: x * np.r_[1, [1.01] * (N - 1)][:, None]), matrix).solve(RHS)


@pytest.mark.parametrize("fault", ["transpose", "refactorize", "drift"])
def test_a_solver_that_goes_wrong_later_is_caught(fault):
    factors = factorize(solver := Dense())
    for _ in range(5):
        factors.solve(RHS)
    if fault == "refactorize":
        solver.refactorize = lambda matrix: None
        factors.refactorize(2 * MATRIX)
    else:
        solver.spoil = np.conj
    with pytest.raises(qmem.QmemError, match="backward error"):
        for _ in range(20 if fault == "drift" else 1):
            factors.solve(RHS, transpose=fault == "transpose")


def test_a_solver_is_not_blamed_for_a_source_that_is_not_finite():
    with pytest.raises(qmem.QmemError, match=r"^A linear system is not finite"):
        factorize(Dense()).solve(RHS * np.nan)


@pytest.mark.parametrize("kind", [MemoryError, KeyboardInterrupt])
def test_memory_errors_and_interruptions_pass_through(kind):
    def stop(x):
        raise kind

    with pytest.raises(kind):
        factorize(Dense(stop)).solve(RHS)


def eigenpairs(spoil, operator=DIAGONAL, floor=0.0):
    def solve(operator, count, floor=0.0):
        values, vectors = np.linalg.eig(operator @ np.eye(N))
        return spoil(values[::-1][:count], vectors[:, ::-1][:, :count])

    return Toolkit(Backend(eigensolver=SimpleNamespace(eigenpairs=solve))).eigenpairs(operator, 3, floor)


@pytest.mark.parametrize("name", ["krylov", "arpack", "dense"])
def test_built_in_eigensolvers_pass_the_guard(name):
    toolkit = Toolkit(Backend(eigensolver=name))
    assert_allclose(toolkit.eigenpairs(DIAGONAL, 5, floor=10.5)[0], [12j, 11j])
    assert toolkit.eigenpairs(DIAGONAL, 5, floor=20)[1].shape == (N, 0)
    assert toolkit.eigenpairs(DIAGONAL, 2 * N)[1].shape == (N, N)


@pytest.mark.parametrize(
    ("spoil", "floor", "message"),
    [
        (fail, 0, "inner trouble"),
        (lambda t, x: t, 0, "pair"),
        (lambda t, x: (t, x.T), 0, "shape"),
        (lambda t, x: (t[:2], x[:, :2]), 0, "2 eigenpairs where 3"),
        (lambda t, x: (t[::-1], x[:, ::-1]), 0, "sorted"),
        (lambda t, x: (t, x), 10.5, "below the floor"),
        (lambda t, x: (t, 0 * x), 0, "unit length"),
        (lambda t, x: (t * [1, -1, 1], x), 0, "residual"),
    ],
)
def test_wrong_eigenpairs_name_the_eigensolver(spoil, floor, message):
    with pytest.raises(qmem.QmemError, match=f"eigensolver 'SimpleNamespace' .*{message}"):
        eigenpairs(spoil, floor=floor)


def test_an_eigensolver_is_not_blamed_for_the_linear_solver():
    operator = LinearOperator((N, N), matvec=factorize(Dense(fail)).solve, dtype=complex)
    with pytest.raises(qmem.QmemError, match=r"^The linear solver") as caught:
        eigenpairs(lambda *pair: pair, operator)
    assert isinstance(caught.value.__cause__, ValueError)


def test_a_faulty_mesh_names_the_mesher(mesh):
    holed = dataclasses.replace(mesh, triangles=mesh.triangles[1:], regions=mesh.regions[1:])
    for method, message in [(fail, "inner trouble"), (lambda _: None, "NoneType"), (lambda _: holed, "faulty mesh")]:
        with pytest.raises(qmem.QmemError, match=f"mesher 'SimpleNamespace' .*{message}"):
            Toolkit(Backend(mesher=SimpleNamespace(mesh=method))).mesh(SQUARE)


def use(space, mesh):
    """Assemble with real coefficients and then with complex ones, and return the last mass matrix."""
    elements = np.arange(len(mesh.triangles))[::-1][1:]
    random = np.random.default_rng(0).normal(size=(2, len(elements), len(space.quadrature[1]), 2, 2))
    for xi in (random[0], random[0] + 1e-9j * random[1]):
        space.stiffness(elements, xi)
        mass = space.mass(elements, xi[..., 0, 0])
    return mass


@pytest.mark.parametrize("name", ["ngsolve", "skfem"])
def test_built_in_spaces_pass_the_guard_up_to_their_highest_order(name, mesh):
    toolkit = Toolkit(name)
    for order in (1, 2, toolkit.max_order):
        space = toolkit.space(mesh, order)
        assert isinstance(space, Space) and use(space, mesh).shape == (space.n_dofs, space.n_dofs)
    with pytest.raises(qmem.QmemError, match=rf"'{name}'.*Resolution\(order={toolkit.max_order}\)"):
        toolkit.space(mesh, toolkit.max_order + 1)


@pytest.mark.parametrize(
    ("member", "spoil", "message"),
    [
        ("n_dofs", lambda n: n - 1, "counts"),
        ("quadrature", lambda rule: (rule[0], 2 * rule[1]), "quadrature"),
        ("quadrature", lambda rule: (np.full((1, 2), 1 / 3), np.array([0.5])), "exact to degree 6"),
        ("mass", lambda mass: fail, "inner trouble"),
        ("mass", lambda mass: lambda e, chi: mass(e, chi.real), "dropped the imaginary part"),
        ("mass", lambda mass: lambda e, chi: mass(e, chi).toarray(), "sparse"),
        ("mass", lambda mass: lambda e, chi: mass(e, chi) * np.nan, "not finite"),
        ("mass", lambda mass: lambda e, chi: mass(e, chi) * 2, "off by"),
        ("stiffness", lambda stiffness: lambda e, xi: stiffness(e, xi).real, "dropped the imaginary part"),
        ("stiffness", lambda stiffness: lambda e, xi: stiffness(e, xi).T, "off by"),
        ("values", lambda values: lambda e, at: values(e, at).T, "shape"),
        ("gradients", lambda gradients: lambda e, at: gradients(e, at)[::-1], "off by"),
        ("gradients", lambda gradients: None, "lacks `gradients`"),
    ],
)
def test_a_faulty_space_names_the_assembler(mesh, member, spoil, message):
    good = Toolkit("skfem").space(mesh, 2)
    members = {name: getattr(good, name) for name in vars(Space) if not name.startswith("_")}
    space = SimpleNamespace(**{**members, member: spoil(members[member])})
    toolkit = Toolkit(Backend(assembler=SimpleNamespace(max_order=2, space=lambda mesh, order: space)))
    with pytest.raises(qmem.QmemError, match=f"assembler 'SimpleNamespace' .*{message}"):
        use(toolkit.space(mesh, 2), mesh)
