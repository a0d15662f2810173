"""Maxwell's equations on curved tetrahedra, and their weak form.

    curl(ν·curl E) = k²εE                           with ν = μ⁻¹, and H = ν·curl E/ik
    a(E, E′) = ∫ curl E′·ν·curl E − k²E′·εE

An element has E = J⁻ᵀ·Ê and curl E = J·curl Ê/det J, where J is the Jacobian of its map from the reference one. So

    ε̂ = det J·J⁻¹εJ⁻ᵀ   and   ν̂ = JᵀνJ/det J,

and in the PML J is complex: Vial et al., Eq. (7).
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, chunks, groups, index_type
from qmem._core.terms import Factor, Terms, collect
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.tetrahedra import adjugate
from qmem._tetrahedron import CENTRE, gauss_rule, lagrange

Coefficients = dict[
    Factor, Array
]  # the (3, 3) or (e, q, 3, 3) part of ε, for a mass term, or of ν that each multiplies

_ENTRIES_AT_ONCE = 1_000_000  # of element matrices, which then stay in the processor's cache
_ENTRIES_PER_SUM = 20_000_000
_STEP = 1e-6  # of ln s, for dT/d ln s


def rule(domain: SolidDomain) -> tuple[Array, Array]:
    return gauss_rule(2 * domain.order + 1)


def by_fill(domain: SolidDomain, elements: Array) -> list[Array]:
    """Return the elements in groups of one fill and one stratum, in the PML or out of it."""
    mesh = domain.mesh
    return [elements[rows] for rows in groups(mesh.fills[elements], mesh.strata[elements], mesh.in_pml[elements])]


def profile_points(domain: SolidDomain, elements: Array, points: Array) -> Array:
    """Return x + iy of (e, q, 3) points in one solid, as seen from the copy of it that holds each element."""
    centres = domain.mesh.position(elements, CENTRE[None])[:, 0]
    return points[..., :2] @ (1, 1j) + (domain.drawing.located(centres)[1] - centres[:, :2] @ (1, 1j))[:, None]


def coefficients(domain: SolidDomain, elements: Array, local: Array | None = None) -> Coefficients:
    """Return those of elements with one fill, by default at the quadrature points."""
    medium = domain.medium(domain.mesh.fills[elements[0]])
    if not medium.graded:
        return dict(medium.terms(np.zeros((), dtype=complex)))
    points = domain.mesh.position(elements, rule(domain)[0] if local is None else local)
    return dict(medium.terms(profile_points(domain, elements, points)))


def tensor_at(domain: SolidDomain, name: str, elements: Array, points: Array, k: Array) -> Array:
    """Return "eps" or "nu" at points of the mesh as (points, len(k), 3, 3), and 0 for element −1."""
    values, meshed = np.zeros((len(points), len(k), 3, 3), dtype=complex), np.flatnonzero(elements >= 0)
    for rows in (meshed[each] for each in groups(domain.mesh.fills[elements[meshed]])):
        medium = domain.medium(domain.mesh.fills[elements[rows[0]]])
        pos = profile_points(domain, elements[rows], points[rows, None]) if medium.graded else 0j
        values[rows] = getattr(medium, name)(k, pos)
    return values


def assemble(domain: SolidDomain, elements: Array, by_stretch: bool = False) -> Terms:
    """Return the terms of T over some elements, with no boundary condition. `by_stretch` gives dT/d ln s."""
    at_once = _ENTRIES_PER_SUM // domain.basis.dofs.shape[1] ** 2
    parts = (part for group in by_fill(domain, elements) for part in chunks(group, at_once))
    return collect(
        (factor, summed(domain, part, blocks))
        for part in parts
        for factor, blocks in element_matrices(domain, part, coefficients(domain, part), by_stretch)
    )


def uniform_matrix(domain: SolidDomain, elements: Array, factor: Factor, tensor: Array) -> Sparse:
    """Return that of one tensor over some elements: as a part of ε for a mass factor, and otherwise of ν."""
    matrix = sparse.csr_array((domain.basis.size,) * 2)
    for part in chunks(elements, _ENTRIES_PER_SUM // domain.basis.dofs.shape[1] ** 2):
        matrix = matrix + summed(domain, part, dict(element_matrices(domain, part, {factor: tensor}))[factor])
    return matrix


def element_matrices(
    domain: SolidDomain, elements: Array, given: Coefficients, by_stretch: bool = False
) -> Iterator[tuple[Factor, Array]]:
    """Yield the (e, f, f) matrices of each factor."""
    (local, weights), mesh, count = rule(domain), domain.mesh, domain.basis.dofs.shape[1]
    maps = [_maps(mesh.jacobian(elements, local, s)) for s in ((1 + _STEP, 1 - _STEP) if by_stretch else (1,))]
    corners = mesh.points[mesh.vertices[elements]]
    unstretched = np.linalg.det(corners[:, 1:] - corners[:, :1])[:, None]
    weights = (np.sign(np.where(mesh.in_pml[elements, None], unstretched, maps[0][True][1].real)) * weights)[
        ..., None, None
    ]
    isotropic: dict[bool, Array] = {}
    for factor, tensor in given.items():
        is_scalar = tensor.ndim == 2 and np.array_equal(tensor, tensor[0, 0] * np.eye(3))
        if not is_scalar or factor.mass not in isotropic:
            pulled = [_pulled_back(*each[factor.mass], None if is_scalar else tensor) for each in maps]
            weighted = weights * ((pulled[0] - pulled[1]) / (2 * _STEP) if by_stretch else pulled[0])
            functions = domain.basis.at(local, curl=not factor.mass)
            parts = chunks(np.arange(len(elements)), _ENTRIES_AT_ONCE // count**2)
            blocks = np.concatenate([_integrals(weighted[part], functions) for part in parts])
            if not is_scalar:
                yield factor, blocks
                continue
            isotropic[factor.mass] = blocks
        yield factor, np.real_if_close(tensor[0, 0], tol=0) * isotropic[factor.mass]


def block_rows(blocks: Array, columns: Array, size: int) -> Sparse:
    """Return the matrix with the rows of (e, i, j) blocks one under another, each in its (e, j) columns."""
    integers = index_type(max(blocks.size, size))
    starts = np.arange(blocks.shape[0] * blocks.shape[1] + 1, dtype=integers) * blocks.shape[2]
    indices: Array = np.broadcast_to(columns.astype(integers)[:, None], blocks.shape).ravel()
    return sparse.csr_array((blocks.ravel(), indices, starts), shape=(len(starts) - 1, size))


def picking(indices: Array, size: int) -> Sparse:
    """Return the matrix that takes these entries of a vector, in flat order."""
    return block_rows(np.ones((indices.size, 1, 1)), indices.reshape(-1, 1), size)


def summed(domain: SolidDomain, elements: Array, blocks: Array) -> Sparse:
    """Return element matrices added up on the whole space."""
    dofs, size = domain.basis.dofs[elements], domain.basis.size
    return picking(dofs, size).T.tocsr() @ block_rows(blocks, dofs, size)


def rows(domain: SolidDomain, elements: Array, local: Array, curl: bool = False) -> Sparse:
    """Return the matrix that gives the three components of E, or of curl E, at each point. Element −1 gives 0."""
    mesh, own = domain.mesh, elements.clip(0)
    jacobian = np.swapaxes(mesh.nodes[own] - mesh.nodes[own, :1], 1, 2) @ lagrange(mesh.degree, local)[1]
    values = to_space(np.where(elements[:, None, None] >= 0, jacobian, np.eye(3)), curl) @ np.swapaxes(
        domain.basis.at(local, curl), 1, 2
    )
    return block_rows(values * (elements >= 0)[:, None, None], domain.basis.dofs[own], domain.basis.size)


def to_space(jacobian: Array, curl: bool) -> Array:
    """Return the matrices that take Ê to E, or curl Ê to curl E."""
    cofactors, determinant = adjugate(jacobian)
    return (jacobian if curl else np.swapaxes(cofactors, -1, -2)) / determinant[..., None, None]


def _maps(jacobian: Array) -> dict[bool, tuple[Array, Array]]:
    """Return A and det J, for ε and for ν, such that the tensor M pulls back to A·M·Aᵀ/det J."""
    cofactors, determinant = adjugate(jacobian)
    return {True: (cofactors, determinant), False: (np.swapaxes(jacobian, -1, -2), determinant)}


def _pulled_back(matrix: Array, determinant: Array, tensor: Array | None) -> Array:
    left = matrix if tensor is None else np.einsum("...ij,...jk->...ik", matrix, tensor)
    return sum(left[..., :, None, i] * matrix[..., None, :, i] for i in range(3)) / determinant[..., None, None]


def _integrals(weighted: Array, functions: Array) -> Array:
    """Return Σ Nᵢ·C·Nⱼ over the points as (e, f, f), from (e, q, 3, 3) coefficients and (q, f, 3) functions."""
    if np.iscomplexobj(weighted):
        return _integrals(weighted.real, functions) + 1j * _integrals(weighted.imag, functions)
    points, count, _ = functions.shape
    by_point = np.swapaxes(functions, 1, 2)
    images = weighted.transpose(1, 2, 0, 3).reshape(points, -1, 3) @ by_point
    products = by_point.reshape(-1, count).T @ images.reshape(3 * points, -1)
    return np.swapaxes(products.reshape(count, len(weighted), count), 0, 1)
