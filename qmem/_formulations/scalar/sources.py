"""What drives the scattered field: the bare field, sampled in the shapes and on the conductors.

With the bare stack's field u₁ and its form a₁, the scattered field u solves

    a(u, φ) = −(a − a₁)(u₁, φ) − ∮ φ·n·ξ∇u₁,

which is Vial et al., Eq. (6), in weak form. The line integral runs over the walls on which the flux is to vanish. On
those where the field is to vanish, u = −u₁.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import embedding
from qmem._core.formulation import Incident, Sources
from qmem._core.terms import Factor, Terms, collect
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.scalar.weak_form import Entry, integrand, normal_flux_rows
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import transposed
from qmem._physics.media import Medium, hermitian
from qmem._physics.plane_waves import DOWN, UP, BareField
from qmem._sparse import scale_rows


@dataclass(frozen=True)
class Patch:
    """The quadrature points of one region. Its fields have the parts of `weak_form.Entry`, or the first alone.

    Attributes:
        pos: The points, at the shape's own position if it wraps round a cell.
        scattered: For each part, the matrix that gives it from a finite-element function.
        bare: For each part, where that of the bare field is among the samples.
        medium, host: What fills the region, and what the bare stack has there.
        elements: Those that hold the points, each as many of them.
    """

    pos: Array
    weights: Array
    scattered: tuple[Sparse, ...]
    bare: tuple[Array, ...]
    medium: Medium
    host: Medium
    elements: Array

    def integrand(self, medium: Medium) -> Iterator[Entry]:
        return integrand(medium, self.pos, self.weights, with_gradients=len(self.bare) > 1)

    def contrast(self) -> Iterator[Entry]:
        """Return the integrand of a − a₁."""
        difference: dict[tuple[Factor, int, int], Array] = {}
        for sign, medium in ((1, self.medium), (-1, self.host)):
            for factor, i, j, weights in self.integrand(medium):
                difference[factor, i, j] = sign * weights + difference.get((factor, i, j), 0)
        return (Entry(*key, weights) for key, weights in difference.items() if weights.any())


@dataclass(frozen=True)
class _Wall:
    """Points on one stratum's Neumann walls, with their weighted normals and the samples of the bare gradient."""

    pos: Array
    normals: Array
    values: Sparse
    bare: tuple[Array, ...]
    host: Medium


class SourceTerm:
    """The scattered field solves T·u = `loads` @ samples, and takes `lift` @ samples on Dirichlet walls.

    The samples are the bare field's values and derivatives at fixed points, so that all else is matrices that depend
    neither on the wavelength nor on the angle. A grating's lossy layers are sampled too, for its absorption.
    `terms` holds those of T, which only a lift needs.
    """

    def __init__(self, boundaries: Boundaries, terms: Terms) -> None:
        domain = boundaries.domain
        self._scene, self.count = domain.scene, 0
        self._sampled: list[tuple[Array, Array, Array]] = []
        self.patches = list(self._patches(domain))
        elements, local = boundaries.lift_points
        on_dirichlet_walls = self._add(domain.mesh.position(elements, local), domain.strata[elements], 0)
        self._neumann_walls = list(self._walls(domain, boundaries.neumann_walls))
        self._pos, self._strata, self._parts = (np.concatenate(column) for column in zip(*self._sampled, strict=True))

        self.lift = sparse.csr_array(-boundaries.lift @ self._picker(on_dirichlet_walls))
        self.volume_loads, self.wall_loads = self._loads(transpose=False)
        lifted = [(factor, -matrix @ self.lift) for factor, matrix in terms.items()]
        loads = collect([*self.volume_loads.items(), *self.wall_loads.items(), *lifted])
        self.sources = Sources(
            loads={factor: sparse.csr_array(matrix) for factor, matrix in loads.items()},
            blocks=[np.flatnonzero(self._strata == stratum) for stratum in np.unique(self._strata)],
            units=np.where(self._parts == 0, 1.0, self._scene.k_max),
            least_power=0.0 if self._scene.period is None else np.inf,  # a width is relative, an efficiency absolute
        )

    def adjoint_loads(self, terms: Terms) -> Terms:
        """Return the loads of the problem with ξᵀ, given the `terms` of this one's T, which only a lift needs."""
        volume, walls = self._loads(transpose=True)
        lifted = [(factor, -matrix.T @ self.lift) for factor, matrix in terms.items()]
        return collect([*volume.items(), *walls.items(), *lifted])

    def sample(self, bare: BareField) -> Array:
        """Return all the (samples, waves)."""
        return bare.sample(self._pos, self._strata, self._parts)

    def incident(self, bare: BareField) -> Incident:
        """Return the bare stack's fields as the core takes them."""

        def sample(rows: Array | slice, which: Array) -> Array:
            return bare[which].sample(self._pos[rows], self._strata[rows], self._parts[rows])

        def snapshots(rows: Array, which: Array) -> Array:
            """Return the up- and the down-going parts apart, at unit size: the stack's resonances only scale them."""
            stratum, columns = self._strata[rows[0]], []
            for direction in (UP, DOWN):
                present = bare[which[bare.amplitude[stratum, direction, which] != 0]]
                columns.append(present.wave(stratum, direction, self._pos[rows], self._parts[rows], unit=True))
            return np.hstack(columns)

        return Incident(bare.waves.k, self._scene.cell.bloch_factors(bare.waves.alpha), sample, snapshots)

    def _loads(self, transpose: bool) -> tuple[Terms, Terms]:
        """Return the loads of the volume integral and of the line integral, with ξ or with ξᵀ."""
        volume, walls = [], []
        for patch in self.patches:
            for factor, i, j, weights in patch.contrast():
                test, trial = (j, i) if transpose else (i, j)
                volume.append((factor, scale_rows(-weights, patch.scattered[test]).T @ self._picker(patch.bare[trial])))
        for wall in self._neumann_walls:
            gradient = tuple(map(self._picker, wall.bare))
            for factor, xi in wall.host.xi_terms(wall.pos):
                flux = normal_flux_rows(transposed(xi) if transpose else xi, wall.normals, gradient)
                walls.append((factor, -wall.values.T @ flux))
        return collect(volume), collect(walls)

    def _picker(self, columns: Array) -> Sparse:
        """Return the matrix that picks these samples."""
        return sparse.csr_array(embedding(columns, self.count).T)

    def _add(self, pos: Array, strata: Array | int, part: int) -> Array:
        """Sample one part of the bare field at these points too, and return where it is among the samples."""
        self._sampled.append((pos, np.broadcast_to(strata, pos.shape), np.full(len(pos), part)))
        self.count += len(pos)
        return np.arange(self.count - len(pos), self.count)

    def _patches(self, domain: Domain) -> Iterator[Patch]:
        scene, local = domain.scene, domain.space.quadrature[0]
        lossy = np.array([not medium.lossless(scene.k).all() for medium in scene.strata])
        in_absorbing_layer = lossy[domain.strata] & ~domain.in_pml & (scene.period is not None)
        elements = np.flatnonzero(domain.in_shape | in_absorbing_layer)
        for region, medium, rows in domain.by_region(elements):
            host = scene.strata[region.stratum]
            if medium is host and not lossy[region.stratum]:
                continue
            pos, weights = (array.ravel() for array in domain.quadrature(elements[rows]))
            scattered: tuple[Sparse, ...] = (domain.values(elements[rows, None], local),)
            # Derivatives matter only where ξ differs from the stack's, or absorbs.
            if medium.plane_entries != host.plane_entries or not hermitian(host.xi(scene.k)).all():
                scattered += domain.gradients(elements[rows, None], local)
            bare = tuple(self._add(pos, region.stratum, part) for part in range(len(scattered)))
            yield Patch(pos - region.shift, weights, scattered, bare, medium, host, elements[rows])

    def _walls(self, domain: Domain, edges: Array) -> Iterator[_Wall]:
        nodes, weights = np.polynomial.legendre.leggauss(domain.order + 2)
        slots, t = domain.mesh.edge_slots[edges, 0], (1 + nodes) / 2
        for region, _, rows in domain.by_region(slots // 3):
            where = domain.mesh.along(slots[rows], t)
            pos = domain.mesh.position(*where).ravel()
            normals = (domain.mesh.normals(slots[rows], t) * weights / 2).ravel()
            bare = tuple(self._add(pos, region.stratum, part) for part in (1, 2))
            yield _Wall(pos, normals, domain.values(*where), bare, domain.scene.strata[region.stratum])
