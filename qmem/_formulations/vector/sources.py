"""What drives the scattered field: the bare field, sampled in the shapes and on the conductors.

With the bare stack's field E₁ and its form a₁, the scattered field E solves

    a(E, E′) = −(a − a₁)(E₁, E′) − ∮ E′·(ν·curl E₁ × n),

with the line integral over the conductors, and n pointing into them. On a PEC the tangential E is that of −E₁.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import embedding
from qmem._core.formulation import Incident, Sources
from qmem._core.terms import Terms, collect
from qmem._formulations.vector.boundaries import VectorBoundaries
from qmem._formulations.vector.space import Rows
from qmem._formulations.vector.weak_form import Coefficients, across, between, media_of, pointwise
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.mesh.extrude import edges_at_depth
from qmem._physics.vector_media import VectorMedium
from qmem._physics.vector_waves import PARTIAL_WAVES, VectorBareField


class Patch(NamedTuple):
    """The quadrature points of one region, or of some edges in it.

    Attributes:
        weights: The volumes that they stand for or, on edges, the outward normals nx + i·ny times the areas.
        field: The rows that give a finite-element field there.
        first, per_point: Where the bare field's samples start, and how many each point has: E, or curl E too.
        own, host: The coefficients of what fills the region, and of what the bare stack has there.
        shape: The index of the shape, or −1.
    """

    weights: Array
    field: Rows
    first: int
    per_point: int
    own: Coefficients
    host: Coefficients
    shape: int

    @property
    def contrast(self) -> Coefficients:
        difference = collect([*self.own.items(), *((factor, -tensor) for factor, tensor in self.host.items())])
        return {factor: tensor for factor, tensor in difference.items() if tensor.any()}


class VectorSources:
    """The scattered field solves T·u = `loads` @ samples, and takes `lift` @ samples on a PEC.

    Attributes:
        volumes: The shapes, and a grating's lossy strata.
        walls: The conductors, but for the stack's own.
        exits: Where the PML starts in a grating's lossy half spaces.
        given_loads: The loads without the lift's.
    """

    def __init__(self, boundaries: VectorBoundaries, terms: Callable[[], Terms]) -> None:
        self.space, nodal = boundaries.space, boundaries.nodal
        self.scene, self.count = self.space.domain.scene, 0
        self._points: list[tuple[Array, Array, Array]] = []
        self.volumes = list(self._volumes())
        wall_edges = np.r_[nodal.neumann_walls, nodal.dirichlet_walls]
        self.walls = list(self._along(self.space.domain.mesh.edge_slots[wall_edges, 0]))
        self.exits = list(self._along(self._exit_slots()))
        first, lift = self.count, self._lift(boundaries)
        self.lift = sparse.csr_array(lift @ embedding(np.arange(first, self.count), self.count).T)

        self._pos, self._strata, counts = (np.concatenate(column) for column in zip(*self._points, strict=True))
        self._point_of = np.repeat(np.arange(len(counts)), counts)
        self._kind_of = np.arange(self.count) - (np.cumsum(counts) - counts)[self._point_of]

        given = [between(p.field.of_test_functions(), self.bare(p), p.contrast, p.weights) for p in self.volumes]
        given += [across(p.field.of_test_functions(), self.bare(p), p.host, p.weights) for p in self.walls]
        self.given_loads: Terms = collect((factor, -matrix) for each in given for factor, matrix in each.items())
        self.operator: Terms = terms() if self.lift.nnz else {}
        loads = collect([*self.given_loads.items(), *((f, -m @ self.lift) for f, m in self.operator.items())])
        strata = self._strata[self._point_of]
        self.sources = Sources(
            loads={factor: sparse.csr_array(matrix) for factor, matrix in loads.items()},
            blocks=[np.flatnonzero(strata == stratum) for stratum in np.unique(strata)],
            units=np.where(self._kind_of < 3, 1.0, self.scene.k_max),
            least_power=0.0 if self.scene.period is None else np.inf,  # a width is relative, an efficiency absolute
        )

    def bare(self, patch: Patch) -> Rows:
        """Return the rows that pick a patch's bare field from the samples."""
        places = (patch.first + patch.per_point * np.arange(len(patch.weights))[:, None] + np.arange(3)).ravel()
        nothing = sparse.csr_array((len(places), self.count))
        curl = embedding(places + 3, self.count).T.tocsr() if patch.per_point > 3 else nothing
        return Rows(embedding(places, self.count).T.tocsr(), curl, nothing)

    def incident(self, bare: VectorBareField, harmonic: int | None) -> Incident:
        """Return plane waves, or one harmonic of them, as the core takes them."""

        def sample(rows: Array | slice, which: Array, partial_waves: range = PARTIAL_WAVES) -> Array:
            points, places = np.unique(self._point_of[rows], return_inverse=True)
            values = bare.sample(self._pos[points], self._strata[points], which, harmonic, partial_waves)
            return values[places, self._kind_of[rows]]

        def snapshots(rows: Array, which: Array) -> Array:
            """Return the partial waves apart, since the stack's resonances only scale them."""
            columns = np.hstack([sample(rows, which, range(partial, partial + 1)) for partial in PARTIAL_WAVES])
            return columns[:, columns.any(axis=0)]

        waves = bare.waves
        unmeshed = waves.beta if harmonic is None else np.full(len(waves), harmonic)
        return Incident(waves.k, np.c_[self.scene.cell.bloch_factors(waves.alpha), unmeshed], sample, snapshots)

    def _add(self, pos: Array, strata: Array | int, count: int) -> int:
        """Sample the bare field at these points too, and return where that starts among the samples."""
        self._points.append((pos, np.broadcast_to(strata, pos.shape), np.full(len(pos), count)))
        self.count += count * len(pos)
        return self.count - count * len(pos)

    def _patch(self, elements: Array, local: Array, weights: Array, is_volume: bool) -> Patch:
        """Return that of (e, q) points in one region."""
        domain = self.space.domain
        region = domain.regions[domain.mesh.regions[elements[0]]]
        medium, host = domain.region_map.medium(region), self.scene.strata[region.stratum]
        assert isinstance(medium, VectorMedium) and isinstance(host, VectorMedium)
        pos = domain.mesh.position(elements[:, None], local).ravel()
        mu = medium.material.mu
        needs_curl = not is_volume or mu != host.material.mu or not (isinstance(mu, complex) and mu.imag == 0)
        own, of_host = (
            {factor: tensor for factor, tensor in terms if factor.mass or needs_curl}
            for terms in (medium.terms(pos - region.shift), host.terms(pos))
        )
        field, count = self.space.rows(elements[:, None], local, with_curl=needs_curl), 6 if needs_curl else 3
        return Patch(weights.ravel(), field, self._add(pos, region.stratum, count), count, own, of_host, region.shape)

    def _volumes(self) -> Iterator[Patch]:
        domain, scene = self.space.domain, self.scene
        lossy = np.array([not medium.lossless(scene.k).all() for medium in scene.strata])
        elements = np.flatnonzero(
            domain.in_shape | (lossy[domain.strata] & ~domain.in_pml & (scene.period is not None))
        )
        for medium, _, rows in media_of(domain, elements):
            own, stratum = elements[rows], domain.strata[elements[rows[0]]]
            if medium is not scene.strata[stratum] or lossy[stratum]:
                yield self._patch(own, self.space.rule[0], self.space.quadrature(own)[1], is_volume=True)

    def _along(self, slots: Array) -> Iterator[Patch]:
        domain, (nodes, weights) = self.space.domain, np.polynomial.legendre.leggauss(self.space.order + 2)
        t = (1 + nodes) / 2
        for _, _, rows in media_of(domain, slots // 3):
            elements, local = domain.mesh.along(slots[rows], t)
            girth = self.space.girth(domain.mesh.position(elements, local))
            yield self._patch(elements[:, 0], local, domain.mesh.normals(slots[rows], t) * girth * weights / 2, False)

    def _exit_slots(self) -> Array:
        domain, scene, found = self.space.domain, self.scene, [np.zeros(0, dtype=int)]
        for side, medium in scene.half_spaces.items() if scene.period else ():
            if not medium.lossless(scene.k).all():
                edges = edges_at_depth(domain.mesh, domain.frame, side, 0, np.arange(len(domain.mesh.edges)))
                slots = domain.mesh.edge_slots[edges].ravel()
                found.append(slots[~domain.in_pml[slots // 3]])
        return np.concatenate(found)

    def _lift(self, boundaries: VectorBoundaries) -> Sparse:
        """Sample E on the PECs, and return the matrix from those samples to a field that is −E there."""
        domain, nodal = self.space.domain, boundaries.nodal
        slots = domain.mesh.edge_slots[nodal.dirichlet_walls, 0]
        elements, local = domain.mesh.along(slots, (1 + np.polynomial.legendre.leggauss(domain.order)[0]) / 2)
        pos, da, db = domain.mesh.chart(elements, local)
        steps = np.diff(domain.mesh.along(slots, np.array([0.0, 1.0]))[1], axis=1)
        tangents = xy((da * steps[..., 0] + db * steps[..., 1]).ravel())
        self._add(pos.ravel(), np.repeat(domain.strata[elements], domain.order), 3)
        of_edges = boundaries.tangential_interpolation(nodal.dirichlet_walls) @ pointwise(
            np.c_[tangents, np.zeros(len(tangents))][:, None]
        )
        pos = domain.mesh.position(*nodal.lift_points)
        self._add(pos, domain.strata[nodal.lift_points[0]], 3)
        h = pos.real if self.scene.is_revolved else np.ones(len(pos))
        of_nodes = nodal.lift @ pointwise(np.outer(-1j * h, [0, 0, 1])[:, None])
        below_edges = embedding(np.arange(self.space.edge_size, self.space.size), self.space.size)
        return -sparse.hstack([of_edges, below_edges @ of_nodes], format="csr")
