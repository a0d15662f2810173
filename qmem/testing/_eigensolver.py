"""What every eigensolver must satisfy."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array
from qmem.protocols import Eigensolver
from qmem.testing._suite import Suite, require

_SIZE = 240


def _spiral(size: int = _SIZE) -> Array:
    """Return values that fall as 1/j, as shift-inverted ones do, in all directions."""
    index = np.arange(size)
    return np.exp(2.4j * index + 0.3j) / (1 + index / 3)


def _operator(values: Array, skew: float = 0.5) -> LinearOperator:
    """Return S·diag(values)·S⁻¹, where S mixes all unknowns and has the condition number (1 + skew)/(1 − skew)."""
    size = len(values)
    rng = np.random.default_rng(0)
    stretch = np.exp(2j * np.pi * rng.random((size, 1))) * (1 + skew * np.cos(np.arange(size)[:, None] ** 2))

    def apply(block: Array) -> Array:
        block = np.fft.ifft(np.reshape(block, (size, -1)) / stretch, axis=0)
        return stretch * np.fft.fft(values[:, None] * block, axis=0)

    return LinearOperator((size, size), matvec=apply, matmat=apply, dtype=complex)


def _require_eigenpairs(solver: Eigensolver, spectrum: Array, count: int, floor: float = 0, skew: float = 0.5) -> None:
    """Require the whole of the protocol for an operator with this spectrum."""
    operator = _operator(spectrum, skew)
    expected = spectrum[np.argsort(-np.abs(spectrum))][:count]
    expected = expected[np.abs(expected) >= floor]
    values, vectors = solver.eigenpairs(operator, count, floor)
    shapes = (len(expected),), (len(spectrum), len(expected))
    require((values.shape, vectors.shape) == shapes, f"The shapes are {values.shape, vectors.shape}, not {shapes}.")
    if not len(expected):
        return
    allowed = np.maximum(1e-10 * np.abs(values), 1e-13 * np.abs(spectrum).max())
    require(np.all(np.diff(np.abs(values)) <= allowed[:-1]), "The values are not sorted by falling modulus.")
    misfit = np.abs(values[:, None] - expected) / allowed[:, None] > 100 / (1 - skew)
    rows, columns = linear_sum_assignment(misfit)
    missed = expected[columns[misfit[rows, columns]]]
    require(not len(missed), f"These eigenvalues are missing: {missed}.")
    require(np.allclose(np.linalg.norm(vectors, axis=0), 1, rtol=0, atol=1e-9), "The vectors are not of unit length.")
    excess = (np.linalg.norm(operator @ vectors - vectors * values, axis=0) / allowed).max()
    require(excess <= 1, f"A residual is {excess:.2g} times what the protocol allows.")
    independence = np.linalg.svd(vectors, compute_uv=False)[-1]
    require(independence > 1e-3 * (1 - skew), f"The vectors are dependent, to {independence:.1e}.")


def finds_the_largest_eigenvalues(solver: Eigensolver) -> None:
    """One, a few and many, of a complex operator that is not normal."""
    for count in (1, 6, 40):
        _require_eigenpairs(solver, _spiral(), count)


def stops_at_the_floor(solver: Eigensolver) -> None:
    """With a generous count, the floor decides."""
    _require_eigenpairs(solver, _spiral(), 50, floor=0.21)


def stops_at_the_count_above_the_floor(solver: Eigensolver) -> None:
    """With a low floor, the count decides."""
    _require_eigenpairs(solver, _spiral(), 5, floor=0.05)


def returns_nothing_when_all_is_under_the_floor(solver: Eigensolver) -> None:
    """The arrays are empty, and keep their dimensions."""
    _require_eigenpairs(solver, _spiral(), 20, floor=1.1)


def finds_a_value_that_hides_behind_a_dense_line(solver: Eigensolver) -> None:
    """It is just above the floor, at the end of a line of PML modes just below."""
    _require_eigenpairs(solver, np.exp(0.7j) * np.r_[1.002, np.linspace(0.998, 0.01, _SIZE - 1)], 20, floor=1)


def finds_both_of_each_degenerate_pair(solver: Eigensolver) -> None:
    """As a symmetric structure has them."""
    spectrum = np.repeat(_spiral(_SIZE // 2), 2)
    _require_eigenpairs(solver, spectrum, 8)
    _require_eigenpairs(solver, spectrum, 40, floor=0.45)


def finds_every_copy_of_a_highly_multiple_value(solver: Eigensolver) -> None:
    """Eleven copies are more than a block of start vectors usually has."""
    spectrum = np.r_[np.full(11, 0.9j), _spiral(_SIZE - 11)]
    _require_eigenpairs(solver, spectrum, 14)
    _require_eigenpairs(solver, spectrum, 40, floor=0.8)


def may_cut_a_degenerate_pair(solver: Eigensolver) -> None:
    """The count is kept even so."""
    _require_eigenpairs(solver, np.repeat(_spiral(_SIZE // 2), 2), 5)


def separates_nearly_degenerate_values(solver: Eigensolver) -> None:
    """A mesh splits a pair by a little."""
    spectrum = _spiral(_SIZE // 2)
    _require_eigenpairs(solver, np.r_[spectrum, spectrum * (1 + 10.0 ** -(4 + np.arange(_SIZE // 2) % 8))], 16)


def copes_with_an_operator_far_from_normal(solver: Eigensolver) -> None:
    """The eigenvectors lean on each other, as those of a PML do."""
    _require_eigenpairs(solver, _spiral(), 12, skew=0.99)


def copes_with_a_shift_next_to_an_eigenvalue(solver: Eigensolver) -> None:
    """One value is 1e9 times the rest."""
    _require_eigenpairs(solver, np.r_[1e9j, _spiral(_SIZE - 1)], 6)


def copes_with_an_operator_of_low_rank(solver: Eigensolver) -> None:
    """A companion form has θ = 0 many times over, and a Krylov space soon stops growing."""
    spectrum = np.r_[_spiral(5), np.zeros(_SIZE - 5)]
    _require_eigenpairs(solver, spectrum, 20, floor=1e-3)
    _require_eigenpairs(solver, spectrum, 8)


def does_not_depend_on_the_unit(solver: Eigensolver) -> None:
    """θ is an inverse squared wavenumber, and the unit of length may be metres or nanometres."""
    for scale in (1e-16, 1e10):
        _require_eigenpairs(solver, scale * _spiral(), 20, floor=scale * 0.45)


def takes_tiny_operators(solver: Eigensolver) -> None:
    """From one unknown up."""
    for size in (1, 2, 3, 7):
        _require_eigenpairs(solver, _spiral(size), max(size - 1, 1))


def takes_a_count_beyond_the_size(solver: Eigensolver) -> None:
    """Then all eigenvalues are wanted."""
    for size in (4, 130):
        _require_eigenpairs(solver, _spiral(size), size + 10)


def leaves_the_operators_arrays_unchanged(solver: Eigensolver) -> None:
    """An operator may keep the arrays that it returns."""
    inner = _operator(_spiral())
    returned: list[tuple[Array, Array]] = []

    def apply(block: Array) -> Array:
        image = np.asfortranarray(inner @ block)
        returned.append((image, image.copy()))
        return image

    solver.eigenpairs(LinearOperator(inner.shape, matvec=apply, matmat=apply, dtype=complex), 4)
    require(all(np.array_equal(*pair) for pair in returned), "An array that the operator returned was changed.")


def repeats_its_answer(solver: Eigensolver) -> None:
    """Start vectors are seeded, so even the basis of a degenerate pair is the same each time."""
    operator = _operator(np.repeat(_spiral(_SIZE // 2), 2))
    first, second = solver.eigenpairs(operator, 4), solver.eigenpairs(operator, 4)
    same = all(a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-9) for a, b in zip(first, second, strict=True))
    require(same, "Two runs on one operator differ.")


check_eigensolver = Suite(
    finds_the_largest_eigenvalues,
    stops_at_the_floor,
    stops_at_the_count_above_the_floor,
    returns_nothing_when_all_is_under_the_floor,
    finds_a_value_that_hides_behind_a_dense_line,
    finds_both_of_each_degenerate_pair,
    finds_every_copy_of_a_highly_multiple_value,
    may_cut_a_degenerate_pair,
    separates_nearly_degenerate_values,
    copes_with_an_operator_far_from_normal,
    copes_with_a_shift_next_to_an_eigenvalue,
    copes_with_an_operator_of_low_rank,
    does_not_depend_on_the_unit,
    takes_tiny_operators,
    takes_a_count_beyond_the_size,
    leaves_the_operators_arrays_unchanged,
    repeats_its_answer,
)
