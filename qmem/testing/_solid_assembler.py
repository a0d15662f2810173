"""What an assembler's edge elements on tetrahedra must do, at each of their orders. One that has none passes."""

from collections.abc import Callable
from copy import deepcopy
from functools import wraps
from itertools import permutations, product
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from qmem._arrays import Array
from qmem._backends import solid_basis
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._backends.solid_basis import SolidBasis
from qmem._errors import BackendError
from qmem._tetrahedron import gauss_rule, lattice
from qmem.protocols import SolidAssembler, SolidSpace
from qmem.testing._suite import ConformanceError, require

_ROUNDING = 1e-7  # of an eigenvalue k²/π²
_CUBE_ERRORS = {1: 0.25, 2: 0.07, 3: 0.002, 4: 0.005}  # just over the space's own in k². Higher orders take long.
_NUMBERS = np.array([3, 6, 0, 5, 7, 1, 2, 4])  # of the cube's corners, so that elements meet in many orientations


class _Case(NamedTuple):
    """A space under test, with the mesh that its assembler was given."""

    order: int
    points: Array
    tetrahedra: Array
    space: SolidSpace
    guard: Guard

    def dofs(self) -> Array:
        return solid_basis.read_dofs(self.space, self.tetrahedra, self.order, self.guard)

    def polynomials(self) -> tuple[Array, Array]:
        return solid_basis.read_polynomials(self.space, self.order, self.guard)


def unit_cube() -> tuple[Array, Array]:
    """Return the points and the six tetrahedra that share its diagonal."""
    points = np.array(list(product((0.0, 1.0), repeat=3)))[np.argsort(_NUMBERS)]
    return points, np.sort(_NUMBERS[[np.cumsum((0, *steps)) for steps in permutations((1, 2, 4))]], axis=1)


def _at_each_solid_order(check: Callable[[_Case], None]) -> Callable[[SolidAssembler], None]:
    """Turn a check of one space into a check of an assembler."""

    @wraps(check)
    def check_all(assembler: SolidAssembler) -> None:
        if lacking(SolidAssembler, assembler):
            return
        highest, guard = assembler.max_solid_order, Guard("assembler", type(assembler).__name__)
        require(
            isinstance(highest, Integral) and highest >= 1,
            f"max_solid_order must be a positive integer, but is {highest!r}.",
        )
        for order in range(1, highest + 1):
            points, tetrahedra = unit_cube()
            try:
                check(_Case(order, points, tetrahedra, assembler.solid_space(points, tetrahedra, order), guard))
            except (BackendError, ConformanceError) as error:
                fault = str(error).splitlines()[0]  # a guard's second line is the advice to run these checks
                raise ConformanceError(f"At order {order} on tetrahedra: {fault}") from error

    return check_all


@_at_each_solid_order
def counts_its_functions_on_tetrahedra(case: _Case) -> None:
    case.dofs()


@_at_each_solid_order
def spans_nedelecs_space_on_tetrahedra(case: _Case) -> None:
    solid_basis.check_span(case.polynomials()[0], case.order, case.guard)


@_at_each_solid_order
def has_curls_that_belong_to_its_functions_on_tetrahedra(case: _Case) -> None:
    solid_basis.check_curls(*case.polynomials(), case.order, case.guard)


@_at_each_solid_order
def is_tangentially_continuous_across_faces(case: _Case) -> None:
    values, curls = case.polynomials()
    on_faces = solid_basis.face_functions(values, case.order, case.guard)
    basis = SolidBasis(case.order, case.dofs(), values, curls, on_faces)
    solid_basis.check_continuity(basis, case.tetrahedra, case.guard)


@_at_each_solid_order
def finds_the_first_maxwell_mode_of_a_cube(case: _Case) -> None:
    """Between magnetic walls, curl curl E = k²E has k² = 2π² for its lowest mode, and k = 0 for each gradient.

    The gradients are those of the (p + 1)³ nodal functions, less the constant.
    """
    if case.order not in _CUBE_ERRORS:
        return
    squares = eigvalsh(*_maxwell_matrices(case)) / np.pi**2
    static, gradients = np.count_nonzero(abs(squares) < _ROUNDING), (case.order + 1) ** 3 - 1
    require(static == gradients, f"The unit cube has {static} fields with k = 0, not {gradients}.")
    lowest = squares[static]
    require(abs(lowest / 2 - 1) < _CUBE_ERRORS[case.order], f"The unit cube's lowest k²/π² is {lowest}, not 2.")


@_at_each_solid_order
def shares_no_arrays_through_its_solid_space(case: _Case) -> None:
    """The mesh and the points stay unchanged, and a later call does not change an earlier answer."""
    local = lattice(2).copy()
    answers = case.space.values(local), case.space.curls(local)
    kept = deepcopy(answers)
    case.space.values(local / 2)
    case.space.curls(local / 2)
    require(all(map(np.array_equal, (case.points, case.tetrahedra), unit_cube())), "The mesh was changed.")
    require(np.array_equal(local, lattice(2)), "The points passed to the space were changed.")
    require(all(map(np.array_equal, answers, kept)), "A later call changed an earlier answer.")


SOLID_CHECKS = (
    counts_its_functions_on_tetrahedra,
    spans_nedelecs_space_on_tetrahedra,
    has_curls_that_belong_to_its_functions_on_tetrahedra,
    is_tangentially_continuous_across_faces,
    finds_the_first_maxwell_mode_of_a_cube,
    shares_no_arrays_through_its_solid_space,
)


def _maxwell_matrices(case: _Case) -> Array:
    """Return ∫ curl Nᵢ·curl Nⱼ and ∫ Nᵢ·Nⱼ.

    With the legs pᵢ − p₀ as the rows of L, N = L⁻¹·`values` and curl N = Lᵀ·`curls`/det L.
    """
    dofs, (local, weights) = case.dofs(), gauss_rule(2 * case.order)
    values, curls = case.space.values(local.copy()), case.space.curls(local.copy())
    matrices = np.zeros((2, dofs.max() + 1, dofs.max() + 1))
    for own, corners in zip(dofs, case.points[case.tetrahedra], strict=True):
        legs = corners[1:] - corners[0]
        jacobian = abs(np.linalg.det(legs))
        for matrix, fields in zip(matrices, (curls @ legs / jacobian, values @ np.linalg.inv(legs).T), strict=True):
            matrix[np.ix_(own, own)] += np.einsum("q,qid,qjd->ij", weights * jacobian, fields, fields, optimize=True)
    return matrices
