"""An assembler's edge elements, read once and checked."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._triangle import SIDES, VERTICES, lagrange, lattice
from qmem.protocols import EdgeSpace, Mesh

_ROUNDING = 1e-11  # of a basis function's largest value
_MISFIT = 1e-7  # the relative error from which an identity fails
_PROBES = np.array([(0.137, 0.592), (0.611, 0.283), (0.071, 0.113)])  # off every lattice


class EdgeBasis(NamedTuple):
    """The polynomials of an `EdgeSpace`, by their values at the nodes of `lattice(order)`.

    Attributes:
        dofs, values, curls: (triangles, f), (nodes, f, 2) and (nodes, f), as that protocol has them.
        on_sides: (3, order), which of a triangle's functions have a tangential part along each of its SIDES.
        traces: (3, order, order), those parts at the Gauss points of the side, in rows.
    """

    dofs: Array
    values: Array
    curls: Array
    on_sides: Array
    traces: Array

    @property
    def size(self) -> int:
        return int(self.dofs.max()) + 1


def read_edge_basis(space: EdgeSpace, mesh: Mesh, order: int, guard: Guard) -> EdgeBasis:
    """Return the basis, unless it is not Nédélec's, has a wrong curl, or is not continuous across an edge."""
    dofs, (values, curls) = read_dofs(space, mesh, order, guard), read_polynomials(space, order, guard)
    check_curls(values, curls, order, guard)
    check_span(values, order, guard)
    basis = EdgeBasis(dofs, values, curls, *side_traces(values, order, guard))
    check_continuity(basis, mesh, order, guard)
    return basis


def read_dofs(space: EdgeSpace, mesh: Mesh, order: int, guard: Guard) -> Array:
    """Return the space's `dofs`, unless it lacks a member, or numbers too few functions or too many."""
    if missing := lacking(EdgeSpace, space):
        raise guard.error(f"returned an edge space that lacks {missing}")
    with guard.during("number its edge elements"):
        dofs, count = np.asarray(space.dofs), order * (order + 2)
    if dofs.shape != (len(mesh.triangles), count) or dofs.dtype.kind not in "iu" or dofs.min() < 0:
        raise guard.error(f"must number {count} edge functions in each triangle, but its dofs are {dofs.shape}")
    expected = order * len(np.unique(_edge_keys(mesh))) + order * (order - 1) * len(mesh.triangles)
    if (found := len(np.unique(dofs))) != expected or dofs.max() + 1 != expected:
        raise guard.error(f"numbers {found} edge functions, but degree {order} has {expected} on this mesh")
    return dofs.astype(np.int64)


def read_polynomials(space: EdgeSpace, order: int, guard: Guard) -> tuple[Array, Array]:
    """Return the values and curls at the nodes of `lattice(order)`, unless the functions are of a higher degree."""
    nodes, count = lattice(order), order * (order + 2)
    points = np.r_[nodes, _PROBES]
    with guard.during("evaluate its edge elements"):
        values, curls = space.values(points.copy()), space.curls(points.copy())
    values, at_probes = np.split(guard.array("the edge values", values, (len(points), count, 2), "f"), [len(nodes)])
    curls = guard.array("the curls", curls, (len(points), count), "f")[: len(nodes)]
    sizes = _sizes(values)
    values, curls = _denoised(values, sizes[:, None]), _denoised(curls, order * sizes)
    if np.any(np.abs(np.tensordot(lagrange(order, _PROBES)[0], values, 1) - at_probes) > _MISFIT * sizes[:, None]):
        raise guard.error(f"returned edge functions that are not polynomials of degree {order}")
    return values, curls


def check_curls(values: Array, curls: Array, order: int, guard: Guard) -> None:
    """The curls must be those of the polynomials that have these values."""
    _, by_a, by_b = lagrange(order, lattice(order))
    if np.any(np.abs(by_a @ values[..., 1] - by_b @ values[..., 0] - curls) > _MISFIT * order * _sizes(values)):
        raise guard.error("returned a wrong curl: it is not that of its own edge functions")


def check_span(values: Array, order: int, guard: Guard) -> None:
    """The functions must be independent, and span (q, 0), (0, q) and (−b, a)·q for each q of degree `order` − 1."""
    a, b = lattice(order).T[..., None]
    i, j = np.array([(i, j) for i in range(order) for j in range(order - i)]).T
    q = a**i * b**j
    wanted = np.block([[q, 0 * q, -b * q], [0 * q, q, a * q]])
    functions = np.r_[values[..., 0], values[..., 1]]
    weights, _, rank, _ = np.linalg.lstsq(functions, wanted)
    if rank < values.shape[1] or np.abs(functions @ weights - wanted).max() > _MISFIT:
        raise guard.error(f"returned edge functions that do not span Nédélec's space of degree {order}")


def side_traces(values: Array, order: int, guard: Guard) -> tuple[Array, Array]:
    """Return `on_sides` and `traces` of an EdgeBasis, unless a side has more or fewer functions than `order`."""
    t = (1 + np.polynomial.legendre.leggauss(order)[0]) / 2
    on_sides, traces = [], []
    for start, end in VERTICES[SIDES]:
        tangential = lagrange(order, start + t[:, None] * (end - start))[0] @ (values @ (end - start))
        own = np.flatnonzero(np.abs(tangential).max(axis=0) > _MISFIT * _sizes(values))
        if len(own) != order:
            raise guard.error(f"has {len(own)} edge functions with a tangential part on one edge, not {order}")
        on_sides.append(own)
        traces.append(tangential[:, own])
    return np.array(on_sides), np.array(traces)


def check_continuity(basis: EdgeBasis, mesh: Mesh, order: int, guard: Guard) -> None:
    """A random field must have one tangential part on each edge."""
    pairs = _edge_keys(mesh)
    _, first, edge_of = np.unique(pairs, return_index=True, return_inverse=True)
    field = np.random.default_rng(0).standard_normal(basis.size)[basis.dofs[:, basis.on_sides]]
    tangential = np.einsum("sij,esj->esi", basis.traces, field).reshape(-1, order)
    jumps = np.abs(tangential - tangential[first[edge_of]]).max(axis=1)
    if jumps.max() > _MISFIT * np.abs(tangential).max():
        ends = np.divmod(pairs[jumps.argmax()], len(mesh.points))
        raise guard.error(
            f"returned edge functions whose tangential part jumps across the edge from vertex {ends[0]} to {ends[1]}, "
            "as it does where an edge is flipped"
        )


def _edge_keys(mesh: Mesh) -> Array:
    """Return, for each side of each triangle, its lower vertex times the number of points plus its higher vertex."""
    return mesh.triangles[:, SIDES].reshape(-1, 2).astype(np.int64) @ (len(mesh.points), 1)


def _sizes(values: Array) -> Array:
    return np.abs(values).max(axis=(0, 2))


def _denoised(values: Array, sizes: Array) -> Array:
    """Return the values with rounding set to 0, so that a gradient has no curl at all."""
    return np.where(np.abs(values) > _ROUNDING * sizes, values, 0)
