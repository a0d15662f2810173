"""An assembler's edge elements on tetrahedra, read once and checked."""

from itertools import product
from typing import NamedTuple

import numpy as np

from qmem import _triangle
from qmem._arrays import Array
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._tetrahedron import EDGES, FACES, VERTICES, lagrange, lattice, on_faces
from qmem.protocols import SolidSpace

_ROUNDING = 1e-11  # of a basis function's largest value
_MISFIT = 1e-7  # the relative error from which an identity fails
_PROBES = np.array([(0.137, 0.392, 0.211), (0.511, 0.183, 0.097), (0.071, 0.113, 0.653)])  # off every lattice


class SolidBasis(NamedTuple):
    """The polynomials of a `SolidSpace`, by their values at the nodes of `lattice(order)`.

    Attributes:
        dofs, values, curls: (tetrahedra, f), (nodes, f, 3) and (nodes, f, 3), as that protocol has them.
        on_faces: (4, g), which of an element's functions have a tangential part on each of its FACES.
    """

    order: int
    dofs: Array
    values: Array
    curls: Array
    on_faces: Array

    @property
    def size(self) -> int:
        return int(self.dofs.max()) + 1

    def at(self, local: Array, curl: bool = False) -> Array:
        """Return the (n, f, 3) functions, or their curls, at (n, 3) local coordinates."""
        return np.tensordot(lagrange(self.order, local)[0], self.curls if curl else self.values, 1)

    def traces(self, in_triangle: Array) -> Array:
        """Return (4, n, 2, g): each face's own functions along its two legs, at (n, 2) points of the face."""
        legs = VERTICES[FACES[:, 1:]] - VERTICES[FACES[:, :1]]
        return np.array(
            [
                np.einsum("ngc,lc->nlg", self.at(local)[:, own], along)
                for local, own, along in zip(on_faces(in_triangle), self.on_faces, legs, strict=True)
            ]
        )


def read_solid_basis(space: SolidSpace, tetrahedra: Array, order: int, guard: Guard) -> SolidBasis:
    """Return the basis, unless it is not Nédélec's, has a wrong curl, or is not continuous across a face."""
    dofs, (values, curls) = read_dofs(space, tetrahedra, order, guard), read_polynomials(space, order, guard)
    check_curls(values, curls, order, guard)
    check_span(values, order, guard)
    basis = SolidBasis(order, dofs, values, curls, face_functions(values, order, guard))
    check_continuity(basis, tetrahedra, guard)
    return basis


def unknowns(order: int, edges: float, faces: float, tetrahedra: float) -> float:
    return order * edges + order * (order - 1) * (faces + (order - 2) * tetrahedra / 2)


def read_dofs(space: SolidSpace, tetrahedra: Array, order: int, guard: Guard) -> Array:
    """Return the space's `dofs`, unless it lacks a member, or numbers too few functions or too many."""
    if missing := lacking(SolidSpace, space):
        raise guard.error(f"returned a space on tetrahedra that lacks {missing}")
    with guard.during("number its functions on tetrahedra"):
        dofs, count = np.asarray(space.dofs), unknowns(order, 6, 4, 1)
    if dofs.shape != (len(tetrahedra), count) or dofs.dtype.kind not in "iu" or dofs.min() < 0:
        raise guard.error(f"must number {count:g} functions in each tetrahedron, but its dofs are {dofs.shape}")
    edges, faces = (len(np.unique(simplex_keys(tetrahedra[:, parts]))) for parts in (EDGES, FACES))
    expected = unknowns(order, edges, faces, len(tetrahedra))
    if (found := len(np.unique(dofs))) != expected or dofs.max() + 1 != expected:
        raise guard.error(f"numbers {found} edge functions, but degree {order} has {expected:.0f} on this mesh")
    return dofs.astype(np.int32)


def read_polynomials(space: SolidSpace, order: int, guard: Guard) -> tuple[Array, Array]:
    """Return the values and curls at the nodes of `lattice(order)`, unless the functions are of a higher degree."""
    points = np.r_[lattice(order), _PROBES]
    shape = len(points), int(unknowns(order, 6, 4, 1)), 3
    with guard.during("evaluate its functions on tetrahedra"):
        values, curls = space.values(points.copy()), space.curls(points.copy())
    values, at_probes = np.split(guard.array("the edge values", values, shape, "f"), [-len(_PROBES)])
    curls, sizes = guard.array("the curls", curls, shape, "f")[: len(values)], _sizes(values)
    if np.any(np.abs(np.tensordot(lagrange(order, _PROBES)[0], values, 1) - at_probes) > _MISFIT * sizes):
        raise guard.error(f"returned edge functions that are not polynomials of degree {order}")
    # With its rounding gone, a gradient has no curl at all.
    return values * (np.abs(values) > _ROUNDING * sizes), curls * (np.abs(curls) > _ROUNDING * order * sizes)


def check_curls(values: Array, curls: Array, order: int, guard: Guard) -> None:
    """The curls must be those of the polynomials that have these values."""
    gradients = lagrange(order, lattice(order))[1]
    exact = np.cross(gradients[:, :, None], values).sum(axis=1)
    if np.any(np.abs(exact - curls) > _MISFIT * order * _sizes(values)):
        raise guard.error("returned a wrong curl: it is not that of its own edge functions")


def check_span(values: Array, order: int, guard: Guard) -> None:
    """The functions must be independent, and span q·e and q·(r × e) for each axis e and q of degree `order` − 1."""
    nodes = lattice(order)
    powers = np.array([each for each in product(range(order), repeat=3) if sum(each) < order])
    monomials = np.prod(nodes[:, None] ** powers, axis=2)
    vectors = np.concatenate([np.broadcast_to(np.eye(3), (len(nodes), 3, 3)), np.cross(nodes[:, None], np.eye(3))], 1)
    wanted = np.einsum("nq,nvc->ncqv", monomials, vectors).reshape(3 * len(nodes), -1)
    functions = np.swapaxes(values, 1, 2).reshape(len(wanted), -1)
    weights, _, rank, _ = np.linalg.lstsq(functions, wanted)
    if rank < values.shape[1] or np.abs(functions @ weights - wanted).max() > _MISFIT:
        raise guard.error(f"returned edge functions that do not span Nédélec's space of degree {order}")


def face_functions(values: Array, order: int, guard: Guard) -> Array:
    """Return `on_faces`, unless a face has more or fewer functions than a triangle."""
    everything = np.tile(np.arange(values.shape[1]), (4, 1))
    traces = SolidBasis(order, everything, values, values, everything).traces(_triangle.lattice(order))
    is_own = np.abs(traces).max(axis=(1, 2)) > _MISFIT * _sizes(values).T
    if np.any(is_own.sum(axis=1) != order * (order + 2)):
        raise guard.error(f"must have {order * (order + 2)} functions with a tangential part on each face")
    return np.nonzero(is_own)[1].reshape(4, -1)


def check_continuity(basis: SolidBasis, tetrahedra: Array, guard: Guard) -> None:
    """A random field must have one tangential part on each face."""
    faces = tetrahedra[:, FACES].reshape(-1, 3)
    _, first, face_of = np.unique(simplex_keys(faces), return_index=True, return_inverse=True)
    field = np.random.default_rng(0).standard_normal(basis.size)[basis.dofs[:, basis.on_faces]]
    tangential = np.einsum("snlg,esg->esnl", basis.traces(_PROBES[:, :2]), field).reshape(len(faces), -1)
    jumps = np.abs(tangential - tangential[first[face_of]]).max(axis=1)
    if jumps.max() > _MISFIT * np.abs(tangential).max():
        raise guard.error(
            f"returned edge functions whose tangential part jumps across the face with the vertices "
            f"{faces[jumps.argmax()].tolist()}, as it does where an edge is flipped"
        )


def simplex_keys(vertices: Array) -> Array:
    """Return one integer for each edge or face, from its vertices in any order along the last axis."""
    return np.sort(vertices, axis=-1).astype(np.int64) @ (1 << 21 * np.arange(vertices.shape[-1]))[::-1]


def _sizes(values: Array) -> Array:
    return np.abs(values).max(axis=(0, 2))[:, None]
