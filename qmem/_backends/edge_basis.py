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
    if missing := lacking(EdgeSpace, space):
        raise guard.error(f"returned an edge space that lacks {missing}")
    nodes, count = lattice(order), order * (order + 2)
    points = np.r_[nodes, _PROBES]
    with guard.during("evaluate its edge elements"):
        dofs, values, curls = np.asarray(space.dofs), space.values(points.copy()), space.curls(points.copy())
    values, at_probes = np.split(guard.array("the edge values", values, (len(points), count, 2), "f"), [len(nodes)])
    curls = guard.array("the curls", curls, (len(points), count), "f")[: len(nodes)]
    if dofs.shape != (len(mesh.triangles), count) or dofs.dtype.kind not in "iu" or dofs.min() < 0:
        raise guard.error(f"must number {count} edge functions in each triangle, but its dofs are {dofs.shape}")

    sizes = np.abs(values).max(axis=(0, 2))
    values, curls = _denoised(values, sizes[:, None]), _denoised(curls, order * sizes)
    if np.any(np.abs(np.tensordot(lagrange(order, _PROBES)[0], values, 1) - at_probes) > _MISFIT * sizes[:, None]):
        raise guard.error(f"returned edge functions that are not polynomials of degree {order}")
    _, by_a, by_b = lagrange(order, nodes)
    if np.any(np.abs(by_a @ values[..., 1] - by_b @ values[..., 0] - curls) > _MISFIT * order * sizes):
        raise guard.error("returned a wrong curl: it is not that of its own edge functions")
    if not _holds_gradients(values, np.stack([by_a, by_b], axis=-1)):
        raise guard.error(f"returned edge functions that do not span Nédélec's space of degree {order}")
    basis = EdgeBasis(dofs.astype(np.int64), values, curls, *_side_traces(values, sizes, order, guard))
    _check_continuity(basis, mesh, order, guard)
    return basis


def _denoised(values: Array, sizes: Array) -> Array:
    """Return the values with rounding set to 0, so that a gradient has no curl at all."""
    return np.where(np.abs(values) > _ROUNDING * sizes, values, 0)


def _holds_gradients(values: Array, gradients: Array) -> bool:
    """Return whether the functions are independent, and the gradient of each nodal one is a sum of them."""
    functions, wanted = (each.transpose(0, 2, 1).reshape(-1, each.shape[1]) for each in (values, gradients))
    weights, _, rank, _ = np.linalg.lstsq(functions, wanted)
    return rank == values.shape[1] and np.abs(functions @ weights - wanted).max() < _MISFIT * np.abs(wanted).max()


def _side_traces(values: Array, sizes: Array, order: int, guard: Guard) -> tuple[Array, Array]:
    t = (1 + np.polynomial.legendre.leggauss(order)[0]) / 2
    on_sides, traces = [], []
    for start, end in VERTICES[SIDES]:
        tangential = lagrange(order, start + t[:, None] * (end - start))[0] @ (values @ (end - start))
        own = np.flatnonzero(np.abs(tangential).max(axis=0) > _MISFIT * sizes)
        if len(own) != order:
            raise guard.error(f"has {len(own)} edge functions with a tangential part on one edge, not {order}")
        on_sides.append(own)
        traces.append(tangential[:, own])
    return np.array(on_sides), np.array(traces)


def _check_continuity(basis: EdgeBasis, mesh: Mesh, order: int, guard: Guard) -> None:
    """A random field must have one tangential part on each edge, and no function may serve two places."""
    pairs = mesh.triangles[:, SIDES].reshape(-1, 2).astype(np.int64) @ (len(mesh.points), 1)
    _, first, edge_of = np.unique(pairs, return_index=True, return_inverse=True)
    expected = order * len(first) + order * (order - 1) * len(mesh.triangles)
    if (found := len(np.unique(basis.dofs))) != expected or basis.size != expected:
        raise guard.error(f"numbers {found} edge functions, but degree {order} has {expected} on this mesh")
    field = np.random.default_rng(0).standard_normal(expected)[basis.dofs[:, basis.on_sides]]
    tangential = np.einsum("sij,esj->esi", basis.traces, field).reshape(-1, order)
    jumps = np.abs(tangential - tangential[first[edge_of]]).max(axis=1)
    if jumps.max() > _MISFIT * np.abs(tangential).max():
        ends = np.divmod(pairs[jumps.argmax()], len(mesh.points))
        raise guard.error(
            f"returned edge functions whose tangential part jumps across the edge from vertex {ends[0]} to {ends[1]}, "
            "as it does where an edge is flipped"
        )
