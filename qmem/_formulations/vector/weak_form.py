"""Maxwell's equations for fields that vary as exp(int), and their weak form.

    curl(ν·curl E) = k²εE                           with ν = μ⁻¹, and H = ν·curl E/ik
    a(E, E′) = ∫ curl E′·ν·curl E − k²E′·εE         for a test function that varies as exp(−int)

With E = (E∥, i·w/h) and g = ∇w − n·E∥, the curl is (i·g_y/h, −i·g_x/h, curl E∥). No tensor mixes the plane with t, so

    a = ∫ h·ν_tt·curl E∥′·curl E∥ + g′·ξg/h − k²·(h·E∥′·ε∥E∥ + ε_tt·w′w/h) dx dy,

where ξ is ν∥ turned by a right angle. That is symmetric if the tensors are, and a polynomial of degree 2 in n. Round an
axis it is also integrated over t. The PML and the curved elements enter by the Jacobian J, as in the scalar equation.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, slices
from qmem._core.terms import Factor, Terms, collect
from qmem._formulations.scalar.weak_form import pull_back
from qmem._formulations.vector.space import Metric, Rows, VectorSpace
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.pml import Frame
from qmem._physics.vector_media import VectorMedium
from qmem._triangle import lagrange

Coefficients = dict[Factor, Array]  # the (..., 3, 3) part of ε, for a mass term, or of ν that each factor multiplies

_TURN = np.array([[0, 1], [-1, 0]])  # takes g to the curl's part in the plane
_ELEMENTS_AT_ONCE = 2000


def media_of(domain: Domain, elements: Array) -> Iterator[tuple[VectorMedium, complex, Array]]:
    """Yield the medium of each region among the meshed elements, its shift, and which of the elements are in it."""
    meshed = np.flatnonzero(elements >= 0)
    for region, medium, rows in domain.by_region(elements[meshed]):
        assert isinstance(medium, VectorMedium)
        yield medium, region.shift, meshed[rows]


def coefficients(domain: Domain, elements: Array, pos: Array) -> Coefficients:
    """Return those of each element's own medium, at its points."""
    found: Coefficients = {}
    for medium, shift, rows in media_of(domain, elements):
        for factor, tensor in medium.terms(pos[rows] - shift):
            if factor not in found:
                found[factor] = np.zeros((*pos.shape, 3, 3), dtype=complex)
            found[factor][rows] = tensor
    return found


def tensor_at(domain: Domain, name: str, elements: Array, pos: Array, k: Array) -> Array:
    """Return "eps" or "nu" of each point's own medium as (points, len(k), 3, 3), and 0 for element −1."""
    values = np.zeros((len(pos), len(k), 3, 3), dtype=complex)
    for medium, shift, rows in media_of(domain, elements):
        values[rows] = getattr(medium, name)(k, pos[rows, None] - shift)
    return values


def assemble(
    space: VectorSpace,
    elements: Array,
    frame: Frame | None = None,
    given: Callable[[Domain, Array, Array], Coefficients] = coefficients,
) -> Terms:
    """Return the terms of T over some elements, with no boundary condition, and with the PML of `frame` if given."""
    terms = []
    for part in slices(len(elements), _ELEMENTS_AT_ONCE):
        metric = space.metric(elements[part, None], space.rule[0], frame)
        for factor, tensor in given(space.domain, elements[part], metric.pos).items():
            terms += _matrices(space, elements[part], factor, tensor, metric)
    return collect(terms)


def between(test: Rows, trial: Rows, given: Coefficients, weights: Array) -> Terms:
    """Return the form between fields that are known at points, as matrices by the power of n.

    Either side may be samples of a given field, whose `curl_per_n` is then 0. Each test field enters as it is.
    """
    terms = []
    for factor, tensor in given.items():
        weighted = pointwise(weights[:, None, None] * tensor)
        if factor.mass:
            terms.append((factor, test.electric.T @ (weighted @ trial.electric)))
            continue
        for i, left in enumerate(test[1:]):
            for j, right in enumerate(trial[1:]):
                if left.nnz and right.nnz:
                    terms.append((factor.by_power(i + j), left.T @ (weighted @ right)))
    return collect((factor, sparse.csr_array(matrix)) for factor, matrix in terms if matrix.nnz)


def across(test: Rows, trial: Rows, given: Coefficients, normals: Array) -> Terms:
    """Return ∮ E′·(ν·curl E × n) likewise, for normals nx + i·ny that are as long as the areas they stand for."""
    terms = [
        (factor.by_power(degree), test.electric.T @ (pointwise(cross_matrix(normals) @ tensor) @ curl))
        for factor, tensor in given.items()
        for degree, curl in enumerate(trial[1:])
        if curl.nnz and not factor.mass
    ]
    return {factor: sparse.csr_array(matrix) for factor, matrix in terms}


def pointwise(tensors: Array) -> Sparse:
    """Return the matrix that applies one of (n, i, j) tensors to the components at each point."""
    count, rows, columns = tensors.shape
    if not count:
        return sparse.csr_array((0, 0))
    blocks = sparse.bsr_array((tensors, np.arange(count), np.arange(count + 1)), shape=(count * rows, count * columns))
    matrix = sparse.csr_array(blocks)
    matrix.eliminate_zeros()
    return matrix


def cross_matrix(normals: Array) -> Array:
    """Return the (n, 3, 3) tensors that take A to A × n, for normals in the plane that are given as nx + i·ny."""
    tensors = np.zeros((len(normals), 3, 3))
    tensors[:, 0, 2], tensors[:, 1, 2] = -normals.imag, normals.real
    return tensors - np.swapaxes(tensors, 1, 2)


def _matrices(
    space: VectorSpace, elements: Array, factor: Factor, tensor: Array, metric: Metric
) -> list[tuple[Factor, Sparse]]:
    """Return the matrices of one factor's tensor, by the power of n."""
    used = np.flatnonzero(tensor.any(axis=(1, 2, 3)))
    elements, tensor, jacobian, h = elements[used], tensor[used], metric.jacobian.take(used), metric.h[used]
    weights = space.rule[1] * (2 * np.pi if space.domain.scene.is_revolved else 1)
    values, by_a, by_b = lagrange(space.order, space.rule[0])
    edge, gradient = np.tensordot(values, space.edges.values, 1), np.stack([by_a, by_b], axis=-1)
    nodal, count = space.nodal[elements], edge.shape[1]
    of_edges, of_nodes = space.dofs[elements, :count], space.dofs[elements, count:]

    def integral(coefficient: Array, test: Array, trial: Array) -> Array:
        """Return (e, f, f′) from (e, q, c, c) coefficients and (q, f, c) functions, as one product."""
        table = np.einsum("q,qic,qjd->qcdij", weights, test, trial).reshape(-1, test.shape[1] * trial.shape[1])
        flat = coefficient.reshape(len(elements), -1)
        return (flat.real @ table + 1j * (flat.imag @ table)).reshape(len(elements), test.shape[1], trial.shape[1])

    def summed(*blocks: tuple[Array, Array, Array]) -> Sparse:
        triples = [np.broadcast_arrays(local, rows[:, :, None], columns[:, None]) for local, rows, columns in blocks]
        data, rows, columns = (np.concatenate([each.ravel() for each in part]) for part in zip(*triples, strict=True))
        return sparse.coo_array((data, (rows, columns)), shape=(space.size, space.size)).tocsr()

    nodal_t = np.swapaxes(nodal, 1, 2)
    if factor.mass:
        in_plane = integral(h[..., None, None] * pull_back(tensor[..., :2, :2], jacobian), edge, edge)
        third = integral(tensor[..., 2, 2] * jacobian.determinant / h, values[..., None], values[..., None])
        return [(factor, summed((in_plane, of_edges, of_edges), (nodal_t @ third @ nodal, of_nodes, of_nodes)))]
    curls = (values @ space.edges.curls)[..., None]
    xi = pull_back(_TURN.T @ tensor[..., :2, :2] @ _TURN, jacobian) / h[..., None, None]
    by_degree = (
        summed(
            (integral(h * tensor[..., 2, 2] / jacobian.determinant, curls, curls), of_edges, of_edges),
            (nodal_t @ integral(xi, gradient, gradient) @ nodal, of_nodes, of_nodes),
        ),
        summed(
            (-integral(xi, edge, gradient) @ nodal, of_edges, of_nodes),
            (-nodal_t @ integral(xi, gradient, edge), of_nodes, of_edges),
        ),
        summed((integral(xi, edge, edge), of_edges, of_edges)),
    )
    return [(factor.by_power(degree), matrix) for degree, matrix in enumerate(by_degree)]
