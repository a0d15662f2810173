"""The scalar equation on a mesh, as the core's `Formulation`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qmem._arrays import Array
from qmem._core.constraints import Constraints
from qmem._core.formulation import Cells, Diagnosis, Landmarks, Refinement, Sources
from qmem._core.terms import Law, Terms, collect
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.scalar.diagnosis import Diagnostics
from qmem._formulations.scalar.landmarks import find_landmarks, weyl_density
from qmem._formulations.scalar.phase import fix_phase
from qmem._formulations.scalar.sources import SourceTerm
from qmem._formulations.scalar.weak_form import assemble
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.mesh.budget import Budget
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass
from qmem._triangle import lattice

_HUGE = 500_000  # unknowns, from which the terms on the whole space are made again if needed, to save memory
_GENERIC_POINT = np.array([0.3183, 0.2317])  # of a triangle, where none of its basis functions vanishes
_ROUNDING = 1e-14  # of ξ


class Assembly:
    """The matrices of a domain, before any boundary condition. All its symmetry classes share them."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.diagnostics = domain, Diagnostics(domain)

    def terms(self) -> Terms:
        terms = collect([*self._in_shapes.items(), *self.surroundings.items()])
        if self.domain.size > _HUGE:
            del self._in_shapes, self.surroundings
        return terms

    @cached_property
    def surroundings(self) -> Terms:
        return assemble(self.domain, np.flatnonzero(~self.domain.in_shape))

    @cached_property
    def _in_shapes(self) -> Terms:
        return assemble(self.domain, np.flatnonzero(self.domain.in_shape))

    @cached_property
    def reciprocal(self) -> bool:
        """Whether ξ is symmetric everywhere."""
        domain = self.domain
        for region, medium, elements in domain.by_region(np.arange(len(domain.mesh))):
            pos = domain.quadrature(elements if medium.graded else elements[:1])[0].ravel()
            for _, xi in medium.xi_terms(pos - region.shift):
                if np.abs(xi[:, 0, 1] - xi[:, 1, 0]).max() > _ROUNDING * np.abs(xi).max():
                    return False
        return True

    @cached_property
    def quartered(self) -> tuple["Assembly", Callable[[Array], Array]]:
        fine, transfer = self.domain.quartered()
        return Assembly(fine), transfer


@dataclass(eq=False)
class ScalarFormulation:
    """Its wavevector is a `Bloch`.

    Attributes:
        metal_corners: Those at which ξ may change sign.
        symmetry: The class that it is for, if its domain is only the part between some mirrors.
    """

    assembly: Assembly
    nominal_error: float
    budget: Budget
    metal_corners: list[Corner]
    symmetry: SymmetryClass = field(default_factory=SymmetryClass)

    def __post_init__(self) -> None:
        self.domain, self.scene = self.assembly.domain, self.assembly.domain.scene
        self.band = self.scene.k_min, self.scene.k_max
        self.has_mesh_scale_modes = any(medium.has_dispersive_xi for medium in self.scene.media)  # short plasmons

    @property
    def has_gain(self) -> bool:
        return self.scene.has_gain

    @property
    def reciprocal(self) -> bool:
        return self.assembly.reciprocal

    @cached_property
    def boundaries(self) -> Boundaries:
        return Boundaries(self.domain, self.symmetry.walls)

    @property
    def constraints(self) -> Constraints:
        return self.boundaries.constraints

    def terms(self) -> Terms:
        return self.assembly.terms()

    @property
    def surroundings(self) -> Terms:
        """The terms of the elements outside the shapes."""
        return self.assembly.surroundings

    def bloch_factor(self, wavevector: Bloch) -> Array | Law:
        if wavevector.angle is None:
            return wavevector.phase(self.scene, 0.0)
        return partial(wavevector.phase, self.scene)

    def landmarks(self, wavevector: Bloch) -> Landmarks:
        landmarks = find_landmarks(self.domain, wavevector, self.metal_corners, self.resonance_density)
        return replace(landmarks, copies=2 ** len(self.symmetry.mirrors))

    @cached_property
    def resonance_density(self) -> float:
        return weyl_density(self.domain)

    def diagnose(self, k: Array, v: Array, w_bar: Array) -> Diagnosis:
        return self.assembly.diagnostics(k, v, w_bar)

    def fix_phase(self, v: Array, w_bar: Array) -> None:
        if not self.symmetry.mirrors:  # a part's modes get their phase once they are unfolded
            fix_phase(self.domain, v, w_bar)

    def refined(self) -> Refinement:
        self.budget.require_quartered(len(self.domain.mesh), self.domain.order)
        fine, transfer = self.assembly.quartered
        nominal_error = self.nominal_error / 2 ** (2 * self.domain.order)
        finer = ScalarFormulation(fine, nominal_error, self.budget, self.metal_corners, self.symmetry)
        return Refinement(finer, transfer)

    @cached_property
    def source_term(self) -> SourceTerm:
        return SourceTerm(self.boundaries, self.terms() if self.boundaries.lift.nnz else {})

    def sources(self) -> Sources:
        return self.source_term.sources

    def physical(self) -> Array:
        outside_pml = np.zeros(self.domain.size, dtype=bool)
        outside_pml[self.domain.values(np.flatnonzero(~self.domain.in_pml), _GENERIC_POINT).indices] = True
        return outside_pml

    def cells(self) -> Cells:
        mesh, nodes = self.domain.mesh, lattice(self.domain.order)
        values = self.domain.values(np.arange(len(mesh))[:, None], nodes).tocoo()
        used = values.data != 0
        places = values.row[used] // len(nodes), values.col[used]
        return Cells(sparse.csr_array((np.ones(used.sum()), places), (len(mesh), self.domain.size)), xy(mesh.centres))
