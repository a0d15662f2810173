"""The built-in linear solvers, and the checks that any linear solver must pass."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from qmem.testing import check_linear_solver
from qmem_backends._refinement import RefinedFactorization
from qmem_backends._superlu_factors import SuperLUFactors
from qmem_backends.superlu_solver import SuperLUSolver


@pytest.fixture
def pardiso():
    return pytest.importorskip("qmem_backends.pardiso_solver", exc_type=ImportError)


@pytest.fixture(params=["pardiso", "superlu"])
def solver(request):
    return request.getfixturevalue("pardiso").PardisoSolver() if request.param == "pardiso" else SuperLUSolver()


def helmholtz(side, shift=0.9 + 0.01j):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line, format="csr") - shift * sparse.eye_array(side**2))


def sources(matrix, columns=2):
    return np.random.default_rng(1).standard_normal((matrix.shape[0], 2 * columns)).view(complex)


def backward_error(matrix, solution, rhs):
    return (abs(rhs - matrix @ solution) / (abs(matrix).sum(axis=1)[:, None] * abs(solution).max(axis=0))).max()


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.parametrize("check", check_linear_solver, ids=repr)
def test_built_in_solver_conforms(solver, check):
    assert check(solver) is None


class Dense:
    """A solver written from the protocol alone. Each subclass adds one fault."""

    def factorize(self, matrix, *, symmetric):
        factors = type(self)()
        factors.take(matrix)
        return factors

    def take(self, matrix):
        self.matrix = matrix.toarray()

    def refactorize(self, matrix):
        self.take(matrix)

    def solve(self, rhs, *, transpose=False):
        return np.linalg.solve(self.matrix.T if transpose else self.matrix, rhs)


class DropsImaginaryPart(Dense):
    def take(self, matrix):
        self.matrix = matrix.toarray().real


class ConjugatesForTranspose(Dense):
    def solve(self, rhs, *, transpose=False):
        return np.linalg.solve(self.matrix.conj().T if transpose else self.matrix, rhs)


class AssumesSymmetry(Dense):
    def take(self, matrix):
        self.matrix = np.triu(matrix.toarray()) + np.triu(matrix.toarray(), 1).T


class KeepsStaleFactors(Dense):
    def refactorize(self, matrix):
        pass


class OverwritesRightHandSide(Dense):
    def solve(self, rhs, *, transpose=False):
        rhs[:] = super().solve(rhs, transpose=transpose)
        return rhs


class ChangesMatrix(Dense):
    def take(self, matrix):
        super().take(matrix)
        matrix.indices += 1


class PerturbsPivots(Dense):
    def take(self, matrix):
        self.matrix = matrix.toarray() + np.diag(1e-8 * (matrix.diagonal() == 0))


class SharesFactors(Dense):
    def take(self, matrix):
        SharesFactors.matrix = matrix.toarray()


def test_a_plain_dense_solver_conforms():
    assert check_linear_solver(Dense()) is None


@pytest.mark.parametrize(
    ("broken", "name"),
    [
        (DropsImaginaryPart, "solves_a_complex_symmetric_system"),
        (ConjugatesForTranspose, "transposes_without_conjugating"),
        (AssumesSymmetry, "solves_an_unsymmetric_system"),
        (KeepsStaleFactors, "refactorizing_takes_the_new_values"),
        (OverwritesRightHandSide, "leaves_its_inputs_unchanged"),
        (ChangesMatrix, "leaves_its_inputs_unchanged"),
        (PerturbsPivots, "is_accurate_with_zeros_on_the_diagonal"),
        (SharesFactors, "factorizations_are_independent"),
    ],
)
def test_checks_catch_a_broken_solver(broken, name):
    (check,) = (check for check in check_linear_solver if repr(check) == name)
    with pytest.raises(AssertionError):
        check(broken())


@pytest.mark.parametrize("transpose", [False, True])
def test_rows_of_very_different_size_are_each_solved_to_rounding(solver, transpose):
    plain = helmholtz(20)
    scale = np.exp(15 * np.sin(np.arange(400)))[:, None]
    factors = solver.factorize(sparse.csr_array(plain * scale), symmetric=False)
    rhs = sources(plain)
    solution = scale * factors.solve(rhs, transpose=True) if transpose else factors.solve(scale * rhs)
    assert backward_error(plain, solution, rhs) < 1e-12


def test_a_lossless_sweep_stays_accurate(solver):
    factors = solver.factorize(helmholtz(24), symmetric=True)
    for shift in (1.0001, 2.0001, 3.0001, 4 + 1e-7, 4 - np.sqrt(2), 0.3):
        matrix = helmholtz(24, shift)
        factors.refactorize(matrix)
        assert backward_error(matrix, factors.solve(sources(matrix)), sources(matrix)) < 1e-12


def test_threads_get_the_same_answer_from_shared_and_own_factors(solver):
    matrix = helmholtz(30)
    shared = solver.factorize(matrix, symmetric=True)
    expected = shared.solve(sources(matrix))

    def solve(index):
        return (shared if index % 2 else solver.factorize(matrix, symmetric=True)).solve(sources(matrix))

    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(solution, expected) for solution in pool.map(solve, range(16)))


def test_bad_input_is_refused_and_the_factors_survive(solver):
    matrix = helmholtz(5)
    factors = solver.factorize(matrix, symmetric=True)
    with pytest.raises(ValueError, match="shape"):
        factors.solve(np.ones((24, 1)))
    with pytest.raises(ValueError, match="finite"):
        factors.solve(np.full((25, 1), np.nan))
    with pytest.raises(ValueError, match="pattern"):
        factors.refactorize(helmholtz(6))
    with pytest.raises(ValueError, match="finite"):
        factors.refactorize(matrix * np.nan)
    with pytest.raises(ValueError, match="square"):
        solver.factorize(matrix[:3], symmetric=False)
    assert backward_error(matrix, factors.solve(sources(matrix)), sources(matrix)) < 1e-13


def test_a_failed_refactorization_leaves_no_stale_answer(solver):
    matrix = helmholtz(5)
    factors = solver.factorize(matrix, symmetric=True)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        factors.refactorize(0 * matrix)
    with pytest.raises(np.linalg.LinAlgError, match="did not finish"):
        factors.solve(sources(matrix))
    factors.refactorize(2 * matrix)
    assert backward_error(2 * matrix, factors.solve(sources(matrix)), sources(matrix)) < 1e-13


def floating(side):
    """Return the Laplacian with no fixed boundary. Its rows sum to exactly 0."""
    matrix = helmholtz(side, 0j)
    return sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1)))


@pytest.mark.parametrize("rows", [[[1, 1], [1, 1]], [[1, 2j], [2j, -4]], [[1, 2, 3], [2, 4, 6], [1, 0, 1]]])
def test_a_matrix_with_a_zero_pivot_is_refused(solver, rows):
    matrix = np.array(rows, dtype=complex)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        solver.factorize(sparse.csr_array(matrix), symmetric=np.array_equal(matrix, matrix.T))


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("side", [3, 20, 110])
def test_a_singular_system_with_no_solution_raises(solver, side, symmetric):
    matrix = floating(side)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        solver.factorize(matrix, symmetric=symmetric).solve(np.ones((side**2, 1), complex))


def test_a_source_that_misses_the_null_vector_is_solved(solver):
    matrix = floating(20) * np.exp(0.3j)
    rhs = matrix @ sources(matrix)
    assert matrix @ solver.factorize(matrix, symmetric=True).solve(rhs) == pytest.approx(rhs, abs=1e-10)


def test_a_nearly_singular_matrix_has_its_large_solution(solver):
    shift = 2.0**-40
    matrix = sparse.csr_array(floating(20) + shift * sparse.eye_array(400))
    found = solver.factorize(matrix, symmetric=True).solve(np.ones((400, 1), complex))
    assert found == pytest.approx(np.full((400, 1), 1 / shift), rel=1e-3)


class Inexact(SuperLUFactors):
    """Factors of a matrix whose diagonal is off by a known amount."""

    def __init__(self, error):
        super().__init__(1.0)
        self.error, self.solves = error, 0

    def factorize(self, matrix):
        return super().factorize(matrix + self.error * sparse.eye_array(matrix.shape[0]))

    def solve(self, rhs, transpose):
        self.solves += 1
        return super().solve(rhs, transpose)


@pytest.mark.parametrize(("error", "solves"), [(0, (1, 0)), (1e-9, (2, 0)), (1e-2, (0, 1))])
def test_refinement_and_fallback_are_paid_for_only_when_needed(error, solves):
    matrix, first, second = helmholtz(10), Inexact(error), Inexact(0)
    factors = RefinedFactorization(matrix, [lambda: first, lambda: second], symmetric=True)
    first.solves = second.solves = 0
    assert backward_error(matrix, factors.solve(sources(matrix)), sources(matrix)) < 1e-13
    assert (first.solves, second.solves) == solves


def test_factors_that_cannot_be_refined_raise():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        RefinedFactorization(helmholtz(10), [lambda: Inexact(1e-2)], symmetric=True)


@pytest.mark.parametrize("symmetric", [True, False])
def test_threaded_pardiso_repeats_its_answer_after_refactorizing(pardiso, symmetric):
    matrix = helmholtz(225, 0.01 + 0.001j)
    factors = pardiso.PardisoSolver().factorize(matrix, symmetric=symmetric)
    first = factors.solve(sources(matrix))
    factors.refactorize(matrix)
    assert np.array_equal(factors.solve(sources(matrix)), first)
    assert backward_error(matrix, first, sources(matrix)) < 1e-12


def test_pardiso_frees_its_memory_when_dropped(pardiso):
    factors = pardiso.PardisoSolver().factorize(helmholtz(5), symmetric=True)
    pointers = factors._factors._handle.pointers
    assert pointers.any()
    del factors
    assert not pointers.any()


def test_pardiso_refuses_a_pattern_without_the_diagonal(pardiso):
    with pytest.raises(ValueError, match="diagonal"):
        pardiso.PardisoSolver().factorize(sparse.csr_array([[0, 1j], [1j, 0]]), symmetric=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_pardiso_factors_survive_a_fork_and_the_exit(pardiso):
    code = """
import os, numpy as np, scipy.sparse
from qmem_backends.pardiso_solver import PardisoSolver
factors = PardisoSolver().factorize(scipy.sparse.csr_array([[2, 1j], [1j, 0.5]]), symmetric=True)
child = os.fork()
if child:
    assert os.waitpid(child, 0)[1] == 0
print(np.allclose(factors.solve(np.array([[2], [1j]])), [[1], [0]]), flush=True)
if not child:
    del factors
"""
    assert run_python(code).split() == ["True", "True"]


def test_pardiso_cannot_be_imported_without_pypardiso():
    code = """
import sys
sys.modules["pypardiso"] = None
try:
    import qmem_backends.pardiso_solver
except ImportError as error:
    print(error.name)
"""
    assert run_python(code).strip() == "pypardiso"
