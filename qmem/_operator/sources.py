"""What drives the scattered field: the bare field, sampled in the shapes and on the conductors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import Factor, Terms, collect
from qmem._geometry.plane.domain import Domain, scaled
from qmem._operator.operator import Operator
from qmem._physics.media import Medium, hermitian
from qmem._physics.plane_waves import BareField


@dataclass(frozen=True)
class Patch:
    """The quadrature points of one region. Part 0 is u, and parts 1 and 2 are its derivatives by x and y."""

    pos: Array
    weights: Array
    scattered: tuple[Sparse, ...]  # each part of a finite-element function, at the points
    bare: tuple[Array, ...]  # where each part of the bare field is among the samples
    medium: Medium
    host: Medium
    shift: float
    in_shape: bool

    def integrand(self, medium: Medium) -> Iterator[tuple[Factor, int, int, Array]]:
        """Yield the medium's weak form as factors, parts of the test and the trial function, and weights."""
        pos = self.pos - self.shift
        for factor, chi in medium.chi_terms(pos):
            yield factor, 0, 0, self.weights * chi
        for factor, xi in medium.xi_terms(pos) if len(self.bare) > 1 else ():
            for i, j in np.argwhere(xi.any(axis=0)):
                yield factor, 1 + i, 1 + j, self.weights * xi[:, i, j]

    def contrast(self) -> Iterator[tuple[Factor, int, int, Array]]:
        """Return the same for the region's medium less the bare stack's."""
        difference: dict[tuple[Factor, int, int], Array] = {}
        for sign, medium in ((1, self.medium), (-1, self.host)):
            for factor, i, j, weights in self.integrand(medium):
                difference[factor, i, j] = sign * weights + difference.get((factor, i, j), 0)
        return ((*key, weights) for key, weights in difference.items() if weights.any())


class Sources:
    """The scattered field solves T·u = `loads` @ samples, and takes `lift` @ samples on Dirichlet walls.

    The samples are the bare field's values and derivatives at fixed points, so that all else is matrices that depend
    neither on the wavelength nor on the angle. A grating's lossy layers are sampled too, for its absorption.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        domain, scene, boundaries = operator.domain, operator.scene, operator.boundaries
        self._points: list[tuple[Array, Array, Array]] = []
        self.count = 0
        lossy = np.array([not medium.lossless(scene.k).all() for medium in scene.strata])
        sampled = domain.in_shape | (lossy[domain.strata] & ~domain.in_pml & (scene.period is not None))
        self.patches = list(self._patches(domain, np.flatnonzero(sampled)))
        elements, local = boundaries.lift_points
        on_walls = self._add(domain.mesh.position(elements, local), domain.strata[elements], 0)
        fluxes = list(self._wall_fluxes(domain, boundaries.neumann_walls))
        self.pos, self.strata, self.parts = (np.concatenate(column) for column in zip(*self._points, strict=True))

        self.lift = sparse.csr_array(-boundaries.lift @ self.picker(on_walls))
        self.wall_loads: Terms = collect((factor, matrix @ self.picker(columns)) for factor, matrix, columns in fluxes)
        self.volume_loads: Terms = collect(
            (factor, scaled(-weights, patch.scattered[i]).T @ self.picker(patch.bare[j]))
            for patch in self.patches
            for factor, i, j, weights in patch.contrast()
        )
        lifted = [(factor, -matrix @ self.lift) for factor, matrix in operator.terms.items()] if self.lift.nnz else []
        loads = collect([*self.volume_loads.items(), *self.wall_loads.items(), *lifted])
        self.loads: Terms = {factor: sparse.csr_array(matrix) for factor, matrix in loads.items()}

    def sample(self, bare: BareField) -> Array:
        return bare.sample(self.pos, self.strata, self.parts)

    def picker(self, columns: Array) -> Sparse:
        """Return the matrix that picks these samples."""
        return sparse.csr_array(
            (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), self.count)
        )

    def _add(self, pos: Array, strata: Array | int, part: int) -> Array:
        self._points.append((pos, np.broadcast_to(strata, pos.shape), np.full(len(pos), part)))
        self.count += len(pos)
        return np.arange(self.count - len(pos), self.count)

    def _patches(self, domain: Domain, elements: Array) -> Iterator[Patch]:
        scene, local = domain.scene, domain.space.quadrature[0]
        for region, medium, rows in domain.by_region(elements):
            host = scene.strata[region.stratum]
            if medium is host and host.lossless(scene.k).all():
                continue
            pos, weights = (array.ravel() for array in domain.quadrature(elements[rows]))
            scattered = (domain.values(elements[rows, None], local),)
            # Derivatives matter only where ξ differs from the stack's, or absorbs.
            if medium.plane_entries != host.plane_entries or not hermitian(host.xi(scene.k)).all():
                scattered += domain.gradients(elements[rows, None], local)  # type: ignore[assignment]
            bare = tuple(self._add(pos, region.stratum, part) for part in range(len(scattered)))
            yield Patch(pos, weights, scattered, bare, medium, host, region.shift, region.shape >= 0)

    def _wall_fluxes(self, domain: Domain, walls: Array) -> Iterator[tuple[Factor, Sparse, Array]]:
        """Yield the terms of −∮ φ·(ξ∇u₁)·n, with the bare stack's ξ."""
        nodes, weights = np.polynomial.legendre.leggauss(domain.order + 2)
        slots = domain.mesh.edge_slots[walls, 0]
        for region, _, rows in domain.by_region(slots // 3):
            where = domain.mesh.along(slots[rows], (1 + nodes) / 2)
            pos, values = domain.mesh.position(*where).ravel(), domain.values(*where)
            normals = (domain.mesh.normals(slots[rows], (1 + nodes) / 2) * weights / 2).ravel()
            columns = [self._add(pos, region.stratum, part) for part in (1, 2)]
            for factor, xi in domain.scene.strata[region.stratum].xi_terms(pos):
                for j in (0, 1):
                    yield factor, scaled(-normals.real * xi[:, 0, j] - normals.imag * xi[:, 1, j], values).T, columns[j]
