"""The overlap of the scattered field with waves of the bare stack, round the edge of the physical domain."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, chunks, column_dots, groups
from qmem._core.constraints import embedding
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.powers import Powers
from qmem._formulations.scalar.weak_form import assemble, conormal
from qmem._geometry.plane.mesh.triangulation import SIDES
from qmem._geometry.plane.tensors import transposed
from qmem._physics.plane_waves import DOWN, UP, BareField

_ENTRIES = 200_000  # of the waves' values at a time, which then stay in the processor's cache


class Trace(NamedTuple):
    """The scattered field u and its outward flux n·ξ∇u, each times ds, as (nodes, waves)."""

    values: Array
    flux: Array


class _Run(NamedTuple):
    """The nodes of one side that lie in one stratum."""

    nodes: Array
    stratum: int
    normal: complex


class Contour:
    """F = ∮ n·(u†ξ∇u − uξᵀ∇u†), for any u† that solves the bare stack with ξᵀ.

    By Green's theorem F is the same on every contour round the shapes, so it picks out the one outgoing wave that u†
    returns along, however far that wave's tails reach beyond the contour. The flux is the weak form's residual, and the
    nodes are Gauss–Lobatto's, so the error is of twice the elements' order. A line has a tenth of the points of the
    ring that `FarField` sums over, which counts where every wavelength needs hundreds of directions.
    """

    def __init__(self, powers: Powers) -> None:
        domain = powers.domain
        mesh, self._scene = domain.mesh, domain.scene
        inner = np.setdiff1d(np.arange(len(mesh.edges)), mesh.boundary)
        in_pml = domain.in_pml[mesh.edge_slots[inner] // 3]
        on_frame = in_pml[:, 0] != in_pml[:, 1]
        edges = inner[on_frame]
        slots = mesh.edge_slots[edges, in_pml[on_frame, 0].astype(int)]

        t, weights = _lobatto(domain.order)
        where, normals = mesh.along(slots, t), mesh.normals(slots, t)
        self._pos, lengths = mesh.position(*where).ravel(), (np.abs(normals) * weights).ravel()
        self.extent = float(np.hypot(np.ptp(self._pos.real), np.ptp(self._pos.imag)))
        values = domain.values(*where)
        self._values = sparse.csr_array(sparse.diags_array(lengths) @ values @ powers.scattered)

        # The test function takes the values of u† at the nodes. Of two that lie on one vertex, the first stands for both.
        names = len(mesh.points) + np.arange(len(self._pos)).reshape(normals.shape)
        names[:, [0, -1]] = np.take_along_axis(mesh.triangles[slots // 3], SIDES[slots % 3], axis=1)
        once = np.unique(names, return_index=True)[1]
        test = powers.formulation.boundaries.interpolation(slots[once // len(t)] // 3, where[1].reshape(-1, 2)[once])
        test = test @ embedding(once, len(self._pos)).T
        ring = np.flatnonzero(~domain.in_pml & np.isin(mesh.triangles, mesh.edges[edges]).any(axis=1))
        self._flux = {
            factor: sparse.csr_array(test.T @ matrix @ powers.scattered)
            for factor, matrix in assemble(domain, ring).items()
        }
        strata, sides = np.repeat(domain.strata[slots // 3], len(t)), np.round(normals / np.abs(normals)).ravel()
        self._runs = [
            _Run(nodes, int(strata[nodes[0]]), complex(sides[nodes[0]]))
            for nodes in groups(strata, sides.real, sides.imag)
        ]

    def trace(self, solution: Solution) -> Trace:
        flux = sum(f(solution.k) * solution.linear(matrix, ("contour", f)) for f, matrix in self._flux.items())
        return Trace(solution.linear(self._values, "contour"), np.asarray(flux))

    def overlaps(self, trace: Trace, returning: BareField, columns: Array) -> Array:
        """Return F for each of the waves u†, with the column of the trace that is given for it."""
        found = np.zeros(len(columns), dtype=complex)
        for nodes, stratum, normal in self._runs:
            pos, values, flux = self._pos[nodes], trace.values[nodes], trace.flux[nodes]
            weights = conormal(transposed(self._scene.strata[stratum].xi(returning.waves.k)), normal)
            for direction in (UP, DOWN):
                present = np.flatnonzero(returning.amplitude[stratum, direction])
                for part in chunks(present, _ENTRIES // len(nodes)):
                    some, own = returning[part], columns[part]
                    wave = some.wave(stratum, direction, pos, np.zeros(len(pos), dtype=int))
                    slope = 1j * (
                        weights[part, 0] * some.waves.alpha + weights[part, 1] * some.beta[stratum, direction]
                    )
                    found[part] += column_dots(wave, flux[:, own]) - slope * column_dots(wave, values[:, own])
        return found


def _lobatto(order: int) -> tuple[Array, Array]:
    """Return the order + 1 nodes and weights of the Gauss–Lobatto rule from 0 to 1."""
    legendre = np.polynomial.Legendre.basis(order)
    nodes = np.r_[-1, legendre.deriv().roots().real, 1]
    return (1 + nodes) / 2, 1 / (order * (order + 1) * legendre(nodes) ** 2)
