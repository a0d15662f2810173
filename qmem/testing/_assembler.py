"""What every assembler must do, at each of its orders."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations
from math import factorial

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse import issparse

from qmem._arrays import Array, Sparse
from qmem.protocols import Assembler, Mesh, Space
from qmem.testing._edge_assembler import EDGE_CHECKS
from qmem.testing._solid_assembler import SOLID_CHECKS
from qmem.testing._square import uneven_square
from qmem.testing._suite import Suite, require

_CORNERS = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
_TOLERANCE = 1e-10


def counts_its_basis_functions(assembler: Assembler) -> None:
    for case in _cases(assembler):
        p, mesh = case.order, case.mesh
        expected = len(mesh.points) + (p - 1) * len(case.edge_traces()) + (p - 1) * (p - 2) // 2 * len(mesh.triangles)
        case.require(case.space.n_dofs == expected, f"n_dofs is {case.space.n_dofs}, not {expected}")


def has_an_exact_quadrature(assembler: Assembler) -> None:
    for case in _cases(assembler):
        local, weights = case.space.quadrature
        case.require(local.shape == (len(weights), 2), f"{len(weights)} weights go with points of shape {local.shape}")
        case.require(local.min() >= 0 and local.sum(axis=1).max() <= 1, "a quadrature point is outside the triangle")
        for i, j in _exponents(2 * case.order + 2):
            exact = factorial(i) * factorial(j) / factorial(i + j + 2)
            case.require_close(weights @ (local[:, 0] ** i * local[:, 1] ** j), exact, f"the integral of a^{i} b^{j}")


def returns_sparse_matrices(assembler: Assembler) -> None:
    for case in _cases(assembler):
        n = case.space.n_dofs
        for name, matrix in case.answers(*case.questions()).items():
            rows, kind = (n, "complex") if name in ("mass", "stiffness") else (len(case.elements), "real")
            case.require(issparse(matrix), f"{name} gives a {type(matrix).__name__}, not a SciPy sparse array")
            case.require(matrix.shape == (rows, n), f"{name} has the shape {matrix.shape}, not {(rows, n)}")
            case.require(np.iscomplexobj(matrix) == (kind == "complex"), f"{name} is not {kind}")


def holds_every_polynomial_of_its_order(assembler: Assembler) -> None:
    for case in _cases(assembler):
        values, _, polynomials, _ = case.fitted_polynomials()
        case.require_close(values, polynomials, "the best fit to a polynomial")


def has_gradients_that_belong_to_its_values(assembler: Assembler) -> None:
    for case in _cases(assembler):
        _, gradients, _, exact = case.fitted_polynomials()
        case.require_close(gradients, exact, "the gradient of a polynomial", 1e-8)


def is_continuous_across_edges(assembler: Assembler) -> None:
    for case in _cases(assembler):
        for edge, traces in case.edge_traces().items():
            case.require_close(traces[0], traces[-1], f"the basis on the two sides of the edge {edge}")


def has_the_same_functions_on_every_edge(assembler: Assembler) -> None:
    """Only order + 1 functions live on an edge, and they pair up with those of any other, as periodic sides need."""
    for case in _cases(assembler):
        living = {edge: t[0][:, abs(t[0]).max(axis=0) > _TOLERANCE] for edge, t in case.edge_traces().items()}
        first = next(iter(living.values()))
        for edge, trace in living.items():
            case.require(trace.shape[1] == case.order + 1, f"{trace.shape[1]} functions live on the edge {edge}")
            partners = abs(first[:, :, None] - trace[:, None, :]).max(axis=0).argmin(axis=1)
            case.require_close(trace[:, partners], first, f"the basis on the edge {edge}, against another edge's,")


def integrates_a_complex_mass(assembler: Assembler) -> None:
    for case in _cases(assembler):
        case.require_mass(case.elements, case.random())


def integrates_a_complex_stiffness(assembler: Assembler) -> None:
    for case in _cases(assembler):
        case.require_stiffness(case.elements, case.random(1, 1) * np.eye(2))


def keeps_a_tensor_the_right_way_round(assembler: Assembler) -> None:
    """The tensor of a magneto-optical medium is not symmetric, and with loss not Hermitian either."""
    for case in _cases(assembler):
        case.require_stiffness(case.elements, case.random(2, 2))


def assembles_any_subset_in_any_order(assembler: Assembler) -> None:
    for case in _cases(assembler):
        for elements in np.array([6, 1, 4]), np.array([3]):
            case.require_mass(elements, case.random()[elements])
            case.require_stiffness(elements, case.random(2, 2)[elements])


def works_on_tiny_huge_and_thin_triangles(assembler: Assembler) -> None:
    for scale in (1e-9, 1e-9), (1e6, 1e6), (1, 1e-5):
        for case in _cases(assembler, scale):
            case.require_mass(case.elements, case.random())
            case.require_stiffness(case.elements, case.random(2, 2))


def finds_the_first_mode_of_a_square(assembler: Assembler) -> None:
    """With free walls k² is 0 and then π², which a conforming space approaches from above as its order rises."""
    for case in _cases(assembler):
        ones = np.ones_like(case.random())
        stiffness = case.space.stiffness(case.elements, ones[..., None, None] * np.eye(2))
        squares = eigvalsh(stiffness.toarray().real, case.space.mass(case.elements, ones).toarray().real)[:2] / np.pi**2
        close = abs(squares[0]) < 1e-7 and -1e-7 < squares[1] - 1 < max(5 * 0.1**case.order, 1e-7)
        case.require(close, f"the unit square's lowest k²/π² are {squares}, not 0 and 1")


def leaves_its_inputs_unchanged(assembler: Assembler) -> None:
    for case in _cases(assembler):
        mesh, questions = deepcopy(case.mesh), case.questions()
        given = deepcopy(questions)
        _Case(case.order, mesh, assembler.space(mesh, case.order)).answers(*given)
        case.require(all(map(np.array_equal, vars(mesh).values(), vars(case.mesh).values())), "the mesh was changed")
        case.require(all(map(np.array_equal, given, questions)), "an array passed to the space was changed")


def gives_matrices_that_are_the_callers_own(assembler: Assembler) -> None:
    """A later call does not change an earlier answer, and changing an answer does not change a later one."""
    for case in _cases(assembler):
        answers = case.answers(*case.questions())
        kept = {name: matrix.toarray() for name, matrix in answers.items()}
        elements, xi, chi, local = case.questions()
        case.answers(elements, 2 * xi, 2 * chi, local / 2)
        for name, matrix in answers.items():
            case.require_close(matrix.toarray(), kept[name], f"{name}, after a later call,")
            matrix.tocsr().data[:] = 0
        for name, matrix in case.answers(*case.questions()).items():
            case.require_close(matrix.toarray(), kept[name], f"{name}, when asked for again,")


check_assembler = Suite(
    counts_its_basis_functions,
    has_an_exact_quadrature,
    returns_sparse_matrices,
    holds_every_polynomial_of_its_order,
    has_gradients_that_belong_to_its_values,
    is_continuous_across_edges,
    has_the_same_functions_on_every_edge,
    integrates_a_complex_mass,
    integrates_a_complex_stiffness,
    keeps_a_tensor_the_right_way_round,
    assembles_any_subset_in_any_order,
    works_on_tiny_huge_and_thin_triangles,
    finds_the_first_mode_of_a_square,
    leaves_its_inputs_unchanged,
    gives_matrices_that_are_the_callers_own,
    *EDGE_CHECKS,
    *SOLID_CHECKS,
)


@dataclass(frozen=True)
class _Case:
    """A space under test, with what its answers should be."""

    order: int
    mesh: Mesh
    space: Space

    @property
    def elements(self) -> Array:
        return np.arange(len(self.mesh.triangles))

    def require(self, holds: object, message: str) -> None:
        require(holds, f"At order {self.order}, {message}.")

    def require_close(self, found: Array, expected: Array | float, what: str, tolerance: float = _TOLERANCE) -> None:
        error = np.max(abs(found - expected)) / np.max(np.abs(expected))
        self.require(error < tolerance, f"{what} is off by {error:.1e}")

    def require_mass(self, elements: Array, chi: Array) -> None:
        values = self.space.values(*self._points(elements)).tocsr()
        expected = _weighted(values, self._weights(elements) * chi, values)
        self.require_close(self.space.mass(elements.copy(), chi.copy()).toarray(), expected, "the mass matrix")

    def require_stiffness(self, elements: Array, xi: Array) -> None:
        slopes, weights = [g.tocsr() for g in self.space.gradients(*self._points(elements))], self._weights(elements)
        expected = sum(_weighted(slopes[i], weights * xi[..., i, j], slopes[j]) for i in (0, 1) for j in (0, 1))
        self.require_close(self.space.stiffness(elements.copy(), xi.copy()).toarray(), expected, "the stiffness matrix")

    def random(self, *shape: int) -> Array:
        """Return a complex coefficient at every quadrature point, the same each time."""
        size = (len(self.elements), len(self.space.quadrature[1]), *shape, 2)
        return np.random.default_rng(0).uniform(0.5, 2, size) @ [1, 1j]

    def questions(self) -> tuple[Array, ...]:
        """Return arguments for `answers`."""
        local = np.random.default_rng(0).uniform(0, 0.5, (len(self.elements), 2))
        return self.elements[::-1].copy(), self.random(2, 2), self.random(), local

    def answers(self, elements: Array, xi: Array, chi: Array, local: Array) -> dict[str, Sparse]:
        dx, dy = self.space.gradients(elements, local)
        return {
            "stiffness": self.space.stiffness(elements, xi),
            "mass": self.space.mass(elements, chi),
            "values": self.space.values(elements, local),
            "the x gradient": dx,
            "the y gradient": dy,
        }

    def edge_traces(self) -> dict[tuple[int, int], list[Array]]:
        """Return the basis along each edge, from its lower vertex to its higher, as each of its triangles has it."""
        steps = np.linspace(0, 1, self.order + 2)[:, None]
        traces: dict[tuple[int, int], list[Array]] = {}
        for element, vertices in enumerate(self.mesh.triangles.tolist()):
            for i, j in combinations(range(3), 2):
                values = self.space.values(
                    np.full(len(steps), element), (1 - steps) * _CORNERS[i] + steps * _CORNERS[j]
                )
                traces.setdefault((vertices[i], vertices[j]), []).append(values.toarray())
        return traces

    def fitted_polynomials(self) -> tuple[Array, Array, Array, Array]:
        """Return the values and gradients of the best fits to all xⁱyʲ of the order, then their true ones."""
        elements, local = self._points(self.elements)
        corners = self.mesh.points[self.mesh.triangles[elements]]
        x, y = np.einsum("nk,nkd->dn", np.column_stack([1 - local.sum(axis=1), local]), corners)[..., None]
        i, j = np.array(_exponents(self.order)).T
        polynomials = x**i * y**j
        slopes = np.array([i * x ** abs(i - 1) * y**j, j * x**i * y ** abs(j - 1)])
        values = self.space.values(elements, local).toarray()
        fit = np.linalg.lstsq(values, polynomials)[0]
        return values @ fit, np.array([g @ fit for g in self.space.gradients(elements, local)]), polynomials, slopes

    def _points(self, elements: Array) -> tuple[Array, Array]:
        local = self.space.quadrature[0]
        return np.repeat(elements, len(local)), np.tile(local, (len(elements), 1))

    def _weights(self, elements: Array) -> Array:
        corners = self.mesh.points[self.mesh.triangles[elements]]
        return np.outer(abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), self.space.quadrature[1])


def _cases(assembler: Assembler, scale: tuple[float, float] = (1, 1)) -> Iterator[_Case]:
    """Yield each order on the uneven square."""
    mesh = uneven_square(scale)
    require(assembler.max_order >= 1, f"max_order must be at least 1, but is {assembler.max_order}.")
    for order in range(1, assembler.max_order + 1):
        yield _Case(order, mesh, assembler.space(deepcopy(mesh), order))


def _exponents(degree: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]


def _weighted(rows: Sparse, weights: Array, columns: Sparse) -> Array:
    """Return rowsᵀ·diag(weights)·columns."""
    return rows.T @ (weights.reshape(-1, 1) * columns.toarray())
