"""Linear systems and eigenproblems."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

from qmem._arrays import Array, Sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@runtime_checkable
class Factorization(Protocol):
    """A factorised matrix A. It frees its memory when it is dropped."""

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """Return the (n, m) solution of AX = rhs, or of AᵀX = rhs, with no conjugate."""
        ...

    def refactorize(self, matrix: Sparse) -> None:
        """Take a new A that has the pattern and the symmetry of the first."""
        ...


@runtime_checkable
class LinearSolver(Protocol):
    """Solves sparse complex systems, which are indefinite and not Hermitian."""

    def factorize(self, matrix: Sparse, *, symmetric: bool) -> Factorization:
        """Factorise a complex CSR matrix, whose pattern is symmetric, sorted, and holds the diagonal.

        `symmetric` says that A = Aᵀ. The whole matrix is passed either way. A singular matrix may raise.
        """
        ...


@runtime_checkable
class Eigensolver(Protocol):
    """Finds the largest eigenvalues of a shift-inverted operator, which are the modes nearest to the shift."""

    def eigenpairs(self, operator: "LinearOperator", count: int, floor: float = 0.0) -> tuple[Array, Array]:
        """Return (m,) values θ by falling modulus and (n, m) unit vectors x, with ‖Cx − θx‖ ≤ 1e-10·|θ|.

        They are the `count` largest of the complex operator C, none skipped, and each as often as its multiplicity,
        with independent vectors. Those with |θ| < `floor` are left out, so that fewer than `count` means "all down to
        the floor". The bound on the residual gives way to rounding, 1e-13 of the largest |θ|. `count` may exceed n.

        C solves through the chosen linear solver. `operator @ X` is cheaper per column for a block than for a vector.
        An iteration that does not converge raises.
        """
        ...
