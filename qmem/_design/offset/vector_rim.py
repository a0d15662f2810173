"""E and H on sides of elements, and on the rim of a region as the weak form has them.

The elements' own normal εE and tangential H converge at half the order of k. Those that balance

    ∮ E′·(H × n) = a(E, E′)    and    ∮ φ·n·εE = ∫ ∇φ·εE    over the region

converge as fast as k does. Here H stands for ν·curl E, and ∇φ has all three components.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array, Sparse
from qmem._core.terms import apply
from qmem._design.offset.motion import unit_vectors
from qmem._design.offset.rim import region_and_rim, unknowns_on
from qmem._formulations.scalar.samples import Samples, Sides
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import assemble, cross_matrix, pointwise, tensor_at
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.mirroring import edges_on
from qmem._geometry.plane.tensors import transposed
from qmem._physics.symmetry import AXIS
from qmem._sparse import scale_rows


class Pair(NamedTuple):
    """The electric and the magnetic one of a kind, at (e, q) points: the fields E and H, or the tensors ε and μ."""

    electric: Array
    magnetic: Array


class VectorSides(Sides):
    """Sides with the `areas` that their points stand for, and their outward normals as (e, q, 3, 1) `across`."""

    def __init__(self, space: VectorSpace, slots: Array) -> None:
        super().__init__(space.domain, slots)
        self.domain, self.elements = space.domain, slots // 3
        self.areas, self.across = self.lengths * space.girth(self.pos), unit_vectors(self.normals)[..., None]
        # The Gauss points keep clear of an axis. To regularise the curl would read it there, perhaps at a cusp's tip.
        rows = space.rows(*space.domain.mesh.along(slots, self.t))
        self.rows = {False: rows, True: rows.of_test_functions()}  # by whether the field is an adjoint

    def media(self, k: complex, adjoint: bool = False) -> Pair:
        """Return ε and μ. An adjoint sees their transposes."""
        eps, nu = (_tensor(self.domain, name, self.elements, self.pos, k, adjoint) for name in ("eps", "nu"))
        return Pair(eps, np.linalg.inv(nu))

    def fields(self, k: complex, n: complex, u: Array, adjoint: bool) -> Pair:
        """Return E and H as (e, q, 3, columns)."""
        electric, curl, curl_per_n = ((rows @ u).reshape(*self.pos.shape, 3, -1) for rows in self.rows[adjoint])
        nu = _tensor(self.domain, "nu", self.elements, self.pos, k, adjoint)
        return Pair(electric, nu @ (curl + n * curl_per_n))


class VectorRim:
    """The boundary of one region's part outside the PML, with the `slots` of its sides. An axis is no part of it."""

    def __init__(self, space: VectorSpace, tag: int) -> None:
        domain, mesh = space.domain, space.domain.mesh
        self._space, (self._elements, slots) = space, region_and_rim(domain, tag)
        axis = mesh.edge_slots[edges_on(mesh, AXIS) if domain.scene.is_revolved else [], 0]
        self.slots = np.setdiff1d(slots, axis)
        self._sides, self._terms = VectorSides(space, self.slots), assemble(space, self._elements)
        self._inside = Samples(domain, self._elements, space.rule[0])
        self._electric = space.electric(self._elements[:, None], space.rule[0])
        self._nodes = unknowns_on(self._sides)
        self._off_axis = np.setdiff1d(self._nodes, unknowns_on(Sides(domain, axis)) if len(axis) else [])
        of_edges = space.edges.dofs[self.slots[:, None] // 3, space.edges.on_sides[self.slots % 3]]
        self._tangential = np.r_[np.unique(of_edges), space.edge_size + self._off_axis]

    def missing(self, k: complex, phase: Array, u: Array, adjoint: bool) -> Pair:
        """Return what to add to E and H on the sides. It leaves the tangential E and the normal μH as they are."""
        sides, across = self._sides, self._sides.across
        (eps, mu), (electric, magnetic) = sides.media(k, adjoint), sides.fields(k, phase[-1], u, adjoint)
        flux = self._missing_flux(k, phase[-1], u, adjoint, transposed(across) @ eps @ electric)
        tangential = self._missing_tangential(k, phase, u, adjoint, magnetic)
        normal = transposed(across) @ mu @ tangential / (transposed(across) @ mu @ across)
        return Pair(across * flux / (transposed(across) @ eps @ across), tangential - across * normal)

    def _missing_flux(self, k: complex, n: complex, u: Array, adjoint: bool, own: Array) -> Array:
        space, inside, sides = self._space, self._inside, self._sides
        is_revolved = space.domain.scene.is_revolved
        field = (self._electric @ u).reshape(*inside.pos.shape, 3, -1) * np.array([[1], [1], [-1 if adjoint else 1]])
        eps = _tensor(space.domain, "eps", self._elements, inside.pos, k, adjoint)
        flux = space.quadrature(self._elements)[1][..., None, None] * (eps @ field)
        flux[:, :, 2] *= (1j if adjoint else -1j) * n / (inside.pos.real[..., None] if is_revolved else 1)
        parts = np.moveaxis(flux, 2, 0).reshape(3, -1, u.shape[1])
        weak = np.sum([rows.T @ part for rows, part in zip((*inside.gradients, inside.values), parts, strict=True)], 0)
        unknowns = self._off_axis if n else self._nodes
        traces = sides.values[:, unknowns]
        return _balance(traces, traces, sides.areas.ravel(), weak[unknowns], own)

    def _missing_tangential(self, k: complex, phase: Array, u: Array, adjoint: bool, own: Array) -> Array:
        sides, unknowns = self._sides, self._tangential
        terms = {factor: matrix.T if adjoint else matrix for factor, matrix in self._terms.items()}
        turn = cross_matrix(sides.normals.ravel())  # takes A to A × n
        trial, test = (pointwise(-turn @ turn) @ sides.rows[of].electric[:, unknowns] for of in (adjoint, not adjoint))
        turn = turn.reshape(*sides.pos.shape, 3, 3)
        weak = apply(terms, k, u, phase)[unknowns]
        return -turn @ _balance(test, trial, np.repeat(sides.areas.ravel(), 3), weak, turn @ own)


def _balance(test: Sparse, trial: Sparse, areas: Array, weak: Array, own: Array) -> Array:
    """Return the sum of `trial` functions that must be added to `own` for its integrals with `test` to be `weak`."""
    weighted = scale_rows(areas, sparse.csr_array(test)).T
    mass = splu(sparse.csc_array(weighted @ trial, dtype=complex))
    return (trial @ mass.solve(weak - weighted @ own.reshape(-1, own.shape[-1]))).reshape(own.shape)


def _tensor(domain: Domain, name: str, elements: Array, pos: Array, k: complex, adjoint: bool) -> Array:
    """Return "eps" or "nu" as (e, q, 3, 3)."""
    values = tensor_at(domain, name, np.repeat(elements, pos.shape[1]), pos.ravel(), np.array([k]))
    return (transposed(values) if adjoint else values).reshape(*pos.shape, 3, 3)
