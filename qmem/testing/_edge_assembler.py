"""What an assembler's edge elements must do, at each of their orders. An assembler that has none passes."""

from collections.abc import Callable
from copy import deepcopy
from functools import wraps
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from qmem._arrays import Array
from qmem._backends import edge_basis
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._errors import BackendError
from qmem._triangle import gauss_rule, lattice
from qmem.protocols import EdgeAssembler, EdgeSpace, Mesh
from qmem.testing._square import square_with_mixed_sides
from qmem.testing._suite import ConformanceError, require

_ROUNDING = 1e-7  # of an eigenvalue k²/π²


class _Case(NamedTuple):
    """An edge space under test, with the mesh that its assembler was given."""

    order: int
    mesh: Mesh
    space: EdgeSpace
    guard: Guard

    def dofs(self) -> Array:
        return edge_basis.read_dofs(self.space, self.mesh, self.order, self.guard)

    def polynomials(self) -> tuple[Array, Array]:
        return edge_basis.read_polynomials(self.space, self.order, self.guard)


def _at_each_edge_order(check: Callable[[_Case], None]) -> Callable[[EdgeAssembler], None]:
    """Turn a check of one edge space into a check of an assembler."""

    @wraps(check)
    def check_all(assembler: EdgeAssembler) -> None:
        if lacking(EdgeAssembler, assembler):
            return
        highest, guard = assembler.max_edge_order, Guard("assembler", type(assembler).__name__)
        require(
            isinstance(highest, Integral) and highest >= 1,
            f"max_edge_order must be a positive integer, but is {highest!r}.",
        )
        for order in range(1, highest + 1):
            mesh = square_with_mixed_sides()
            try:
                check(_Case(order, mesh, assembler.edge_space(mesh, order), guard))
            except (BackendError, ConformanceError) as error:
                fault = str(error).splitlines()[0]  # a guard's second line is the advice to run these checks
                raise ConformanceError(f"At edge order {order}: {fault}") from error

    return check_all


@_at_each_edge_order
def counts_its_edge_functions(case: _Case) -> None:
    case.dofs()


@_at_each_edge_order
def spans_nedelecs_space(case: _Case) -> None:
    edge_basis.check_span(case.polynomials()[0], case.order, case.guard)


@_at_each_edge_order
def has_curls_that_belong_to_its_edge_functions(case: _Case) -> None:
    edge_basis.check_curls(*case.polynomials(), case.order, case.guard)


@_at_each_edge_order
def is_tangentially_continuous_across_edges(case: _Case) -> None:
    values, curls = case.polynomials()
    basis = edge_basis.EdgeBasis(case.dofs(), values, curls, *edge_basis.side_traces(values, case.order, case.guard))
    edge_basis.check_continuity(basis, case.mesh, case.order, case.guard)


@_at_each_edge_order
def finds_the_first_maxwell_mode_of_a_square(case: _Case) -> None:
    """Between magnetic walls, curl curl E = k²E has k² = (m² + n²)·π² with m, n ≥ 1, and k = 0 for each gradient.

    The gradients are those of the nodal space, less the constant. On a square, Euler's formula leaves p·(p + 1)/2 other
    fields for each triangle. So a spurious mode shows in the count, or comes before 2π².
    """
    squares = eigvalsh(*_maxwell_matrices(case)) / np.pi**2
    static = np.count_nonzero(abs(squares) < _ROUNDING)
    gradients = len(squares) - len(case.mesh.triangles) * case.order * (case.order + 1) // 2
    require(static == gradients, f"The unit square has {static} fields with k = 0, not {gradients}.")
    tolerance = max(3 * 0.08**case.order, _ROUNDING)  # the space's own errors are 6e-2, 1.3e-2, 8e-4, 4e-5, 6e-7, …
    require(abs(squares[static] / 2 - 1) < tolerance, f"The unit square's lowest k²/π² is {squares[static]}, not 2.")


@_at_each_edge_order
def shares_no_arrays_through_its_edge_space(case: _Case) -> None:
    """The mesh and the points stay unchanged, and a later call does not change an earlier answer."""
    local = lattice(case.order)
    answers = case.space.values(local), case.space.curls(local)
    kept = deepcopy(answers)
    case.space.values(local / 2)
    case.space.curls(local / 2)
    require(
        all(map(np.array_equal, vars(case.mesh).values(), vars(square_with_mixed_sides()).values())),
        "The mesh was changed.",
    )
    require(np.array_equal(local, lattice(case.order)), "The points passed to the edge space were changed.")
    require(all(map(np.array_equal, answers, kept)), "A later call changed an earlier answer.")


EDGE_CHECKS = (
    counts_its_edge_functions,
    spans_nedelecs_space,
    has_curls_that_belong_to_its_edge_functions,
    is_tangentially_continuous_across_edges,
    finds_the_first_maxwell_mode_of_a_square,
    shares_no_arrays_through_its_edge_space,
)


def _maxwell_matrices(case: _Case) -> tuple[Array, Array]:
    """Return ∫ curl Nᵢ·curl Nⱼ and ∫ Nᵢ·Nⱼ.

    With the legs p₁ − p₀ and p₂ − p₀ as the rows of L, N = L⁻¹·`values` and curl N = `curls`/det L.
    """
    dofs, (local, weights) = case.dofs(), gauss_rule(2 * case.order)
    values, curls = case.space.values(local.copy()), case.space.curls(local.copy())
    stiffness, mass = np.zeros((2, dofs.max() + 1, dofs.max() + 1))
    for own, corners in zip(dofs, case.mesh.points[case.mesh.triangles], strict=True):
        legs = corners[1:] - corners[0]
        fields, jacobian = values @ np.linalg.inv(legs).T, abs(np.linalg.det(legs))
        stiffness[np.ix_(own, own)] += (curls.T * weights) @ curls / jacobian
        mass[np.ix_(own, own)] += np.einsum("q,qid,qjd->ij", weights, fields, fields) * jacobian
    return stiffness, mass
