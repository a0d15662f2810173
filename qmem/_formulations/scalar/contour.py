"""The overlap of an outgoing field with waves of the bare stack, on a contour round the shapes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, chunks, column_dots, groups
from qmem._core.constraints import embedding
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.scalar.wave_sums import anterpolated, interpolation
from qmem._formulations.scalar.weak_form import assemble, flux
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.tensors import transposed
from qmem._physics.plane_waves import DOWN, UP, BareField
from qmem._triangle import SIDES

_ENTRIES = 50_000  # of the waves' values at a time, which then stay in the processor's cache


class Trace(NamedTuple):
    """Some fields u, and their outward flux n·ξ∇u·ds, as (nodes, fields)."""

    values: Array
    flux: Array

    def take(self, columns: Array) -> "Trace":
        return Trace(self.values[:, columns], self.flux[:, columns])


class Contour:
    """F = ∮ n·(u†ξ∇u − uξᵀ∇u†), for any u† that solves the bare stack with ξᵀ.

    By Green's theorem F is the same on every contour round the shapes, so it picks out the one outgoing wave that u†
    returns along, however far that wave's tails reach. The contour runs along the mesh's edges, one element from the
    shapes: further out, a guided wave would have gathered the mesh's error in its phase. The flux is the weak form's
    residual and the nodes are Gauss–Lobatto's, so the error is of twice the elements' order.

    Attributes:
        pos: Its nodes, edge by edge.
    """

    def __init__(self, boundaries: Boundaries, outgoing: Sparse) -> None:
        """`outgoing` is the matrix from a solution's state to u, which is a scattered field or a mode."""
        domain = boundaries.domain
        mesh, self._scene, enclosed = domain.mesh, domain.scene, _round_shapes(boundaries)
        sides = enclosed[mesh.edge_triangles]
        edges = np.flatnonzero(sides[:, 0] != sides[:, 1])
        slots = mesh.edge_slots[edges, sides[edges, 1].astype(int)]

        t, weights = _lobatto(domain.order)
        elements, local = mesh.along(slots, t)
        self.pos = mesh.position(elements, local).ravel()
        self._normals = xy((mesh.normals(slots, t) * weights).ravel())
        self._strata = np.repeat(domain.strata[slots // 3], len(t))
        self._values = sparse.csr_array(domain.values(elements, local) @ outgoing)

        # The test function takes the values of u† at the nodes. Of those on one vertex, the first stands for all.
        names = len(mesh.points) + np.arange(len(self.pos)).reshape(len(edges), len(t))
        names[:, [0, -1]] = np.take_along_axis(mesh.triangles[slots // 3], SIDES[slots % 3], axis=1)
        once = np.unique(names, return_index=True)[1]
        test = boundaries.interpolation(slots[once // len(t)] // 3, local.reshape(-1, 2)[once])
        rows = embedding(once, len(self.pos)) @ test.T
        beside = np.flatnonzero(enclosed & np.isin(mesh.triangles, mesh.edges[edges]).any(axis=1))
        self._flux = {f: sparse.csr_array(rows @ m @ outgoing) for f, m in assemble(domain, beside).items()}

    def trace(self, solution: Solution) -> Trace:
        values = solution.linear(self._values, "contour")
        terms = (f(solution.k) * solution.linear(matrix, ("contour", f)) for f, matrix in self._flux.items())
        return Trace(values, sum(terms, np.zeros_like(values)))

    def overlaps(self, trace: Trace, returning: BareField) -> Array:
        """Return F for every wave u† with every field of the trace, as (waves, fields)."""
        found = np.zeros((len(returning.waves), trace.values.shape[1]), dtype=complex)
        for nodes, which, back in self._returning_traces(returning):
            found[which] += back.values.T @ trace.flux[nodes] - back.flux.T @ trace.values[nodes]
        return found

    def paired_overlaps(self, trace: Trace, returning: BareField, columns: Array) -> Array:
        """Return F for each of the waves u†, with the column of the trace that is given for it."""
        found = np.zeros(len(columns), dtype=complex)
        for nodes, which, back in self._returning_traces(returning):
            own = np.ix_(nodes, columns[which])
            found[which] += column_dots(back.values, trace.flux[own]) - column_dots(back.flux, trace.values[own])
        return found

    def pattern_overlaps(self, trace: Trace, returning: BareField, columns: Array) -> Array:
        """Return the same as `paired_overlaps`, at far less cost where each column has hundreds of waves."""
        found, alpha = np.zeros(len(columns), dtype=complex), returning.waves.alpha
        x, strata = interpolation(self.pos.real, alpha), []
        for nodes in groups(self._strata):
            stratum = self._strata[nodes[0]]
            y = interpolation(self.pos.imag[nodes], returning.beta[stratum])
            strata.append((stratum, nodes, x.at(nodes), y, self._flux_per_value(returning, stratum)))
        for which in groups(columns):
            along_x, column = np.exp(1j * np.outer(alpha[which], x.nodes)), columns[which[0]]
            weights = np.c_[trace.flux[:, column], self._normals * trace.values[:, column, None]]
            for stratum, nodes, own_x, y, flux_per_value in strata:
                rows = np.tensordot(along_x, anterpolated(weights[nodes], own_x, y), 1)
                for direction in (UP, DOWN):
                    heights = y.nodes - returning.anchor[stratum, direction]
                    along_y = np.exp(1j * np.outer(returning.beta[stratum, direction, which], heights))
                    sums = np.einsum("wsy,wy->sw", rows, along_y)
                    overlaps = sums[0] - column_dots(flux_per_value[direction, which].T, sums[1:])
                    found[which] += returning.amplitude[stratum, direction, which] * overlaps
        return found

    def _flux_per_value(self, returning: BareField, stratum: int) -> Array:
        """Return ξᵀ∇u†/u† for a stratum's waves that go up and down, as (2, waves, 2)."""
        xi = transposed(self._scene.strata[stratum].xi(returning.waves.k))
        gradients = (1j * np.c_[returning.waves.alpha, beta] for beta in returning.beta[stratum])
        return np.array([flux(xi, gradient[..., None])[..., 0] for gradient in gradients])

    def _returning_traces(self, returning: BareField) -> Iterator[tuple[Array, Array, Trace]]:
        """Yield the nodes in one stratum, some of the waves u†, and the trace of their part that goes up or down."""
        for nodes in groups(self._strata):
            stratum, pos, parts = self._strata[nodes[0]], self.pos[nodes], np.zeros(len(nodes), dtype=int)
            for direction, flux_per_value in enumerate(self._flux_per_value(returning, stratum)):
                for which in chunks(np.flatnonzero(returning.amplitude[stratum, direction]), _ENTRIES // len(nodes)):
                    values = returning[which].wave(stratum, direction, pos, parts)
                    yield nodes, which, Trace(values, values * (self._normals[nodes] @ flux_per_value[which].T))


def _round_shapes(boundaries: Boundaries) -> Array:
    """Return which elements lie in a shape or touch one. A conducting shape has no elements, only walls."""
    domain = boundaries.domain
    mesh = domain.mesh
    on_walls = np.r_[mesh.edge_triangles[boundaries.neumann_walls, 0], boundaries.lift_points[0]]
    vertices = mesh.triangles[np.r_[np.flatnonzero(domain.in_shape), on_walls]]
    return np.isin(mesh.triangles, vertices).any(axis=1) & ~domain.in_pml


def _lobatto(order: int) -> tuple[Array, Array]:
    """Return the order + 1 nodes and weights of the Gauss–Lobatto rule from 0 to 1."""
    legendre = np.polynomial.Legendre.basis(order)
    nodes = np.r_[-1, legendre.deriv().roots().real, 1]
    return (1 + nodes) / 2, 1 / (order * (order + 1) * legendre(nodes) ** 2)
