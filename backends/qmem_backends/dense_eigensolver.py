"""All eigenvalues at once, with LAPACK."""

from scipy.sparse.linalg import LinearOperator

from qmem_backends._schur import Matrix, check_request, dense_eigenpairs


class DenseEigensolver:
    """Forms the operator as a matrix. It takes time n³ and memory n², so it is for checks on small meshes."""

    def eigenpairs(self, operator: LinearOperator, count: int, floor: float = 0.0) -> tuple[Matrix, Matrix]:
        """Return the `count` largest eigenvalues that reach `floor`, and their unit vectors."""
        check_request(operator, count, floor)
        return dense_eigenpairs(operator, count, floor)
