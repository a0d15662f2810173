"""What drives the scattered field on tetrahedra.

With the bare stack's field E₁ and its form a₁, the scattered field E solves

    a(E, E′) = −(a − a₁)(E₁, E′) − ∮ E′·(ν·curl E₁ × n),

with the surface integral over the conductors, and n pointing into them. On a PEC the tangential E is that of −E₁.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, groups
from qmem._core.formulation import Incident, Sources
from qmem._core.terms import ONE, Terms, collect, total
from qmem._formulations.solid import weak_form
from qmem._formulations.solid.boundaries import face_dofs
from qmem._formulations.solid.samples import Samples
from qmem._formulations.solid.weak_form import Coefficients, picking
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.symmetry import Plane, SymmetryClass
from qmem._physics.vector_waves import PARTIAL_WAVES, VectorBareField


class Volume(NamedTuple):
    """The elements of one fill in one stratum.

    Attributes:
        places: By whether a term is a mass, the (e, f) places among the samples of the bare field's coefficients.
        own, host: The coefficients of what fills them, and of what the bare stack has there.
        solid: The index of the solid, or −1.
    """

    elements: Array
    places: dict[bool, Array]
    own: Coefficients
    host: Coefficients
    solid: int

    @property
    def contrast(self) -> Coefficients:
        difference = collect([*self.own.items(), *((factor, -tensor) for factor, tensor in self.host.items())])
        return {factor: tensor for factor, tensor in difference.items() if tensor.any()}


class Faces(NamedTuple):
    """The (unknowns, samples) matrices for the tangential E₁ on some faces, and for ∮ E′·(ν·curl E₁ × n) over them."""

    trace: Sparse
    current: Sparse


class SolidSources:
    """The scattered field solves T·u = `loads` @ samples, and takes `lift` @ samples on a PEC.

    Attributes:
        volumes: The solids, and a lattice's lossy strata.
        walls: The conductors, but for the stack's own.
        exits: Where the PML starts in a lattice's lossy half spaces.
        given_loads: The loads without the lift's.
    """

    def __init__(self, domain: SolidDomain, terms: Callable[[], Terms]) -> None:
        self.domain, self.scene, self._samples, walls = domain, domain.scene, Samples(domain), domain.walls
        self.volumes = list(self._volumes())
        places = [
            (slots, self._samples.on_faces(slots)) for slots in (walls.slots[walls.is_driven], self._exit_slots())
        ]
        self.count = self._samples.count
        self.walls, self.exits = (self._faces(slots, *own) for slots, own in places)
        held = np.isin(np.arange(domain.basis.size), face_dofs(domain, walls.slots[walls.is_electric]))
        self.lift = sparse.csr_array(-sparse.diags_array(held.astype(float)) @ self.walls.trace)
        self.lift.eliminate_zeros()

        given = [{ONE: -self.walls.current}] if self.walls.current.nnz else []
        for volume in self.volumes:
            scatter = -picking(domain.basis.dofs[volume.elements], domain.basis.size).T.tocsr()
            given.append(
                {
                    factor: scatter @ weak_form.block_rows(blocks, volume.places[factor.mass], self.count)
                    for factor, blocks in weak_form.element_matrices(domain, volume.elements, volume.contrast)
                }
            )
        self.given_loads = total(given)
        self.operator: Terms = terms() if self.lift.nnz else {}
        self.sources = Sources(
            loads=total([self.given_loads, {f: -matrix @ self.lift for f, matrix in self.operator.items()}]),
            blocks=groups(self._samples.strata),
            units=self._samples.units,
            least_power=np.inf if self.scene.cell else 0.0,  # a cross-section is relative, an efficiency absolute
        )

    def incident(self, bare: VectorBareField, symmetry: SymmetryClass) -> Incident:
        """Return the part of some plane waves that is in one class, as the core takes it."""

        def sample(rows: Array | slice, which: Array) -> Array:
            return self._samples(bare, symmetry, rows, which, PARTIAL_WAVES)

        def snapshots(rows: Array, which: Array) -> Array:
            """Return the partial waves apart, since the stack's resonances only scale them."""
            columns = np.hstack([self._samples(bare, symmetry, rows, which, range(i, i + 1)) for i in PARTIAL_WAVES])
            return columns[:, columns.any(axis=0)]

        factors = self.scene.bloch_factors(bare.waves.alpha, bare.waves.beta)
        return Incident(bare.waves.k, self.domain.own_factors(factors), sample, snapshots)

    def _volumes(self) -> Iterator[Volume]:
        domain, scene, mesh = self.domain, self.scene, self.domain.mesh
        lossy = np.array([not medium.lossless(scene.k).all() for medium in scene.hosts])
        sampled = (domain.solids >= 0) | (lossy[mesh.strata] & ~domain.in_pml & bool(scene.cell))
        for elements in weak_form.by_fill(domain, np.flatnonzero(sampled)):
            medium, stratum = domain.medium(mesh.fills[elements[0]]), mesh.strata[elements[0]]
            if medium is (host := scene.hosts[stratum]) and not lossy[stratum]:
                continue
            mu = medium.material.mu
            needs_curl = mu != host.material.mu or not (isinstance(mu, complex) and mu.imag == 0)
            own, of_host = (
                {factor: tensor for factor, tensor in terms if factor.mass or needs_curl}
                for terms in (weak_form.coefficients(domain, elements).items(), host.terms(np.zeros((), dtype=complex)))
            )
            places = {mass: self._samples.in_elements(elements, curl=not mass) for mass in {True, not needs_curl}}
            yield Volume(elements, places, own, of_host, int(domain.solids[elements[0]]))

    def _exit_slots(self) -> Array:
        domain, scene, found = self.domain, self.scene, [np.zeros(0, dtype=int)]
        inside = np.flatnonzero(np.repeat(~domain.in_pml, 4))
        for side, medium in scene.half_spaces.items() if scene.cell else ():
            if side in domain.hull.depths and not medium.lossless(scene.k).all():
                found.append(domain.on_plane(Plane(2, domain.hull.figure.body.bounds[int(side == "above"), 2]), inside))
        return np.concatenate(found)

    def _faces(self, slots: Array, of_trace: Array, of_current: Array) -> Faces:
        dofs, shape = face_dofs(self.domain, slots).ravel(), (self.domain.basis.size, self.count)
        own, first = np.unique(dofs, return_index=True)
        return Faces(
            sparse.csr_array((np.ones(len(own)), (own, of_trace.ravel()[first])), shape=shape),
            sparse.csr_array((np.ones(len(dofs)), (dofs, of_current.ravel())), shape=shape),
        )
