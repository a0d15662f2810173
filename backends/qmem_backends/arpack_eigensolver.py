"""Eigenpairs from ARPACK's implicitly restarted Arnoldi iteration, through SciPy."""

import inspect

import numpy as np
from scipy.linalg import qr, schur
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from qmem_backends._schur import (
    DOMINANCE,
    ROUNDING,
    TOLERANCE,
    InvariantSubspace,
    Matrix,
    check_request,
    dense_eigenpairs,
    largest,
    product,
    project_out,
    random_block,
)

_DENSE_UP_TO = 100
_MAX_RESTARTS = 60
_SPARE_VECTORS = 40

# From SciPy 1.17 on, the vector that follows a breakdown comes from a generator, unseeded unless one is passed.
_SEED = {"rng": 0} if "rng" in inspect.signature(eigs).parameters else {}


class ArpackEigensolver:
    """Runs ARPACK, deflates what it found, and runs it again until the largest value left is not wanted.

    One run is not enough: a single start vector sees one copy of a multiple eigenvalue, and ARPACK knows no floor.
    """

    def eigenpairs(self, operator: LinearOperator, count: int, floor: float = 0.0) -> tuple[Matrix, Matrix]:
        """Return the `count` largest eigenvalues that reach `floor`, and their unit vectors."""
        check_request(operator, count, floor)
        n = operator.shape[0]
        if not count or n <= _DENSE_UP_TO:
            return dense_eigenpairs(operator, count, floor)
        found = InvariantSubspace(operator)
        rng = np.random.default_rng(0)
        while len(found) < n:
            cutoff = found.cutoff(count, floor)
            if len(found) >= count:
                cutoff = cutoff * (1 + TOLERANCE) + found.rounding()
            if cutoff and _all_below(found, cutoff, rng):
                break
            batch = max(count - len(found), 1)
            if floor:
                batch = min(batch, max(len(found), 6))
            if len(found) + 2 * batch + _SPARE_VECTORS >= n:
                return dense_eigenpairs(operator, count, floor)
            values, vectors = _run(found, batch, 1e-14, rng)
            if not len(values):
                raise np.linalg.LinAlgError(
                    f"ARPACK found {len(found)} eigenvalues, and the next lie too densely to be told apart in "
                    f"{_MAX_RESTARTS} restarts. Ask for fewer, or move the shift."
                )
            _deflate(found, values, vectors)
        return found.eigenpairs(count, floor)


def _run(found: InvariantSubspace, count: int, tolerance: float, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Return those of the deflated operator's `count` largest eigenpairs that converge, by falling modulus."""
    n = len(found.basis)
    start = random_block(rng, n, 1)
    project_out(found.basis, start)
    image, _ = found.apply(start)
    # ARPACK's test is absolute for values under 1e-11, and it refuses a zero operator.
    scale = np.abs(image).max() / np.abs(start).max()
    if scale <= found.rounding() / 10:
        return np.zeros(1, complex), start

    def deflated(vector: Matrix) -> Matrix:
        block = vector.reshape(n, 1).copy(order="F")
        project_out(found.basis, block)
        return found.apply(block)[0] / scale

    try:
        values, vectors = eigs(
            LinearOperator((n, n), deflated, dtype=complex),
            k=count,
            ncv=min(count + max(count, _SPARE_VECTORS), n),
            v0=start[:, 0],
            tol=tolerance,
            maxiter=_MAX_RESTARTS,
            **_SEED,
        )
    except ArpackNoConvergence as failure:
        values, vectors = failure.eigenvalues, failure.eigenvectors
    order = largest(values, count, 0)
    return scale * values[order], vectors[:, order]


def _all_below(found: InvariantSubspace, cutoff: float, rng: np.random.Generator) -> bool:
    """Return whether the largest value left is under the cutoff, finding it no more exactly than that takes."""
    for tolerance in (1e-3, 1e-6, 1e-14):
        values, _ = _run(found, 1, tolerance, rng)
        if not len(values) or abs(values[0]) >= cutoff:
            return False
        if abs(values[0]) * (1 + 5 * tolerance) < cutoff:
            break
    return True


def _deflate(found: InvariantSubspace, values: Matrix, vectors: Matrix) -> None:
    """Add the leading vectors, as many as span an accurate invariant subspace.

    Nearly parallel eigenvectors lose digits when they are orthogonalised. The next run finds those left out again,
    better conditioned.
    """
    sizes = np.abs(values)
    gaps = np.flatnonzero(sizes[:-1] > DOMINANCE * sizes[1:])
    dominant = bool(len(gaps)) and sizes[0] > found.rounding()
    basis = np.asfortranarray(vectors[:, : gaps[0] + 1] if dominant else vectors)
    for _ in range(2):
        project_out(found.basis, basis)
        basis = np.asfortranarray(qr(basis, mode="economic")[0])
    image, coupling = found.apply(basis)
    projection = project_out(basis, image)
    errors = np.sqrt((np.abs(image) ** 2).sum(axis=0) + (np.abs(np.tril(projection, -1)) ** 2).sum(axis=0))
    allowed = np.maximum(TOLERANCE / 10 * sizes[: len(errors)], max(ROUNDING * sizes[0], found.rounding()))
    keep = max(int(np.cumprod(errors <= allowed).sum()), 1)
    triangle, rotation = schur(projection[:keep, :keep], output="complex")
    coupling = product(coupling[:, :keep], rotation)
    found.extend(product(basis[:, :keep], rotation), coupling, triangle, dominant=dominant and keep == len(errors))
