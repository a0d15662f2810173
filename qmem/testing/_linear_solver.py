"""What every linear solver must satisfy."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem.protocols import Factorization, LinearSolver
from qmem.testing._suite import Suite, require

_BACKWARD_ERROR = 1e-12
_SIDE = 14
_SIZE = _SIDE**2


def _helmholtz(*, symmetric: bool, shift: complex = 2.1 + 0.3j) -> Sparse:
    """Return an indefinite five-point matrix with complex entries, on a pattern that is always the same."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(_SIDE, _SIDE))
    matrix = sparse.csr_array(sparse.kronsum(line, line), dtype=complex)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    rows, columns = _positions(matrix)
    matrix.data *= 1 + 0.3j * np.sin(rows + columns)
    if not symmetric:
        matrix.data *= np.exp((0.1 + 0.4j) * np.sin(rows - 2 * columns))
    matrix.data[rows == columns] -= shift
    return matrix


def _positions(matrix: Sparse) -> tuple[Array, Array]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices


def _block(columns: int, rows: int = _SIZE) -> Array:
    return np.random.default_rng(0).standard_normal((rows, 2 * columns)).view(complex)


def _require_solution(matrix: Sparse, rhs: Array, solution: Array) -> None:
    require(np.shape(solution) == rhs.shape, f"The solution has the shape {np.shape(solution)}, not {rhs.shape}.")
    require(np.isfinite(solution).all(), "The solution is not finite.")
    size = abs(matrix).sum(axis=1)[:, None] * np.abs(solution).max(axis=0) + np.abs(rhs)
    error = (np.abs(rhs - matrix @ solution) / np.where(size > 0, size, 1)).max(initial=0)
    require(error <= _BACKWARD_ERROR, f"The backward error is {error:.1e}, above {_BACKWARD_ERROR:.0e}.")


def _require_solves(factors: Factorization, matrix: Sparse, *, transpose: bool = False) -> None:
    solution = factors.solve(_block(3, matrix.shape[0]), transpose=transpose)
    _require_solution(matrix.T if transpose else matrix, _block(3, matrix.shape[0]), solution)


def solves_a_complex_symmetric_system(solver: LinearSolver) -> None:
    """A = Aᵀ, which is not Aᴴ."""
    _require_solves(solver.factorize(_helmholtz(symmetric=True), symmetric=True), _helmholtz(symmetric=True))


def solves_an_unsymmetric_system(solver: LinearSolver) -> None:
    """Only the pattern is symmetric."""
    _require_solves(solver.factorize(_helmholtz(symmetric=False), symmetric=False), _helmholtz(symmetric=False))


def transposes_without_conjugating(solver: LinearSolver) -> None:
    """The same factors solve with Aᵀ, and then with A again."""
    for symmetric in (True, False):
        factors = solver.factorize(_helmholtz(symmetric=symmetric), symmetric=symmetric)
        _require_solves(factors, _helmholtz(symmetric=symmetric), transpose=True)
        _require_solves(factors, _helmholtz(symmetric=symmetric))


def takes_any_number_of_right_hand_sides(solver: LinearSolver) -> None:
    """None, one, and more than there are unknowns."""
    factors = solver.factorize(_helmholtz(symmetric=False), symmetric=False)
    for columns in (0, 1, _SIZE + 5):
        _require_solution(_helmholtz(symmetric=False), _block(columns), factors.solve(_block(columns)))


def takes_right_hand_sides_in_any_memory_order(solver: LinearSolver) -> None:
    """By rows, by columns, and with gaps."""
    factors = solver.factorize(_helmholtz(symmetric=False), symmetric=False)
    for arrange in (np.ascontiguousarray, np.asfortranarray, lambda block: block[::-1, ::2]):
        _require_solution(_helmholtz(symmetric=False), arrange(_block(4)), factors.solve(arrange(_block(4))))


def takes_real_and_zero_right_hand_sides(solver: LinearSolver) -> None:
    """The solution is complex all the same."""
    rhs = _block(2).real * [1, 0]
    solution = solver.factorize(_helmholtz(symmetric=True), symmetric=True).solve(rhs.copy())
    _require_solution(_helmholtz(symmetric=True), rhs, solution)


def solves_for_one_unknown(solver: LinearSolver) -> None:
    """The smallest system there is."""
    for symmetric in (True, False):
        matrix = sparse.csr_array([[2 - 1j]])
        _require_solves(solver.factorize(matrix.copy(), symmetric=symmetric), matrix)


def refactorizing_takes_the_new_values(solver: LinearSolver) -> None:
    """Also when they come in the same matrix object, changed in place."""
    for symmetric in (True, False):
        matrix = _helmholtz(symmetric=symmetric)
        factors = solver.factorize(matrix, symmetric=symmetric)
        for shift in (0.7 + 0.1j, 5.2 - 0.2j):
            expected = _helmholtz(symmetric=symmetric, shift=shift)
            matrix.data[:] = expected.data
            factors.refactorize(matrix)
            _require_solves(factors, expected)


def factorizations_are_independent(solver: LinearSolver) -> None:
    """Several are alive at once, and dropping one leaves the others whole."""
    shifts = (0.5j, 1 + 0.5j, 2 + 0.5j)
    alive = [solver.factorize(_helmholtz(symmetric=True, shift=shift), symmetric=True) for shift in shifts]
    del alive[-1]
    for factors, shift in zip(alive, shifts, strict=False):
        _require_solves(factors, _helmholtz(symmetric=True, shift=shift))


def a_solution_outlives_the_next_solve(solver: LinearSolver) -> None:
    """What is returned is not a buffer that the solver uses again."""
    factors = solver.factorize(_helmholtz(symmetric=True), symmetric=True)
    first = factors.solve(_block(2))
    kept = first.copy()
    factors.solve(2 * _block(2))
    require(np.array_equal(first, kept), "A later solve overwrote an earlier solution.")


def is_accurate_on_a_badly_scaled_matrix(solver: LinearSolver) -> None:
    """Graded meshes and growing stretches scale rows and columns over many orders of magnitude."""
    scale = np.exp(8 * np.sin(np.arange(_SIZE) / 9))
    for symmetric in (True, False):
        matrix = _helmholtz(symmetric=symmetric)
        rows, columns = _positions(matrix)
        matrix.data *= scale[rows] * scale[columns]
        solution = solver.factorize(matrix, symmetric=symmetric).solve(scale[:, None] * _block(2))
        _require_solution(_helmholtz(symmetric=symmetric), _block(2), scale[:, None] * solution)


def is_accurate_next_to_a_resonance(solver: LinearSolver) -> None:
    """The matrix is within 1e-10 of a singular one."""
    for symmetric in (True, False):
        values = np.linalg.eigvals(_helmholtz(symmetric=symmetric, shift=0).toarray())
        shift = values[np.argmin(np.abs(values - 2))] + 1e-10
        factors = solver.factorize(_helmholtz(symmetric=symmetric, shift=shift), symmetric=symmetric)
        _require_solves(factors, _helmholtz(symmetric=symmetric, shift=shift))


def is_accurate_with_zeros_on_the_diagonal(solver: LinearSolver) -> None:
    """An indefinite matrix may need pivots off its diagonal, and a perturbed pivot must not show."""
    for symmetric in (True, False):
        for diagonal in (0, 1e-9):
            matrix = _helmholtz(symmetric=symmetric)
            matrix.data[np.equal(*_positions(matrix))] = diagonal
            _require_solves(solver.factorize(matrix.copy(), symmetric=symmetric), matrix)


def leaves_its_inputs_unchanged(solver: LinearSolver) -> None:
    """Neither a matrix nor a right-hand side is used as work space."""
    for symmetric in (True, False):
        first, second, original = (_helmholtz(symmetric=symmetric) for _ in range(3))
        factors = solver.factorize(first, symmetric=symmetric)
        factors.refactorize(second)
        for rhs in (_block(2), np.asfortranarray(_block(2))):
            factors.solve(rhs)
            factors.solve(rhs, transpose=True)
            require(np.array_equal(rhs, _block(2)), "The right-hand side was changed.")
        for part in ("data", "indices", "indptr"):
            same = all(np.array_equal(getattr(matrix, part), getattr(original, part)) for matrix in (first, second))
            require(same, f"The matrix's {part} was changed.")


def repeats_its_answer(solver: LinearSolver) -> None:
    """The same system gives the same solution, to the last digit."""
    first, second = (solver.factorize(_helmholtz(symmetric=True), symmetric=True).solve(_block(3)) for _ in range(2))
    require(np.array_equal(first, second), "Two solves of one system differ.")


check_linear_solver = Suite(
    solves_a_complex_symmetric_system,
    solves_an_unsymmetric_system,
    transposes_without_conjugating,
    takes_any_number_of_right_hand_sides,
    takes_right_hand_sides_in_any_memory_order,
    takes_real_and_zero_right_hand_sides,
    solves_for_one_unknown,
    refactorizing_takes_the_new_values,
    factorizations_are_independent,
    a_solution_outlives_the_next_solve,
    is_accurate_on_a_badly_scaled_matrix,
    is_accurate_next_to_a_resonance,
    is_accurate_with_zeros_on_the_diagonal,
    leaves_its_inputs_unchanged,
    repeats_its_answer,
)
