"""Maxwell's equations on tetrahedra, as the core's `Formulation`. Its wavevector is a `Bloch`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qmem._arrays import TINY, Array
from qmem._core.constraints import Constraints
from qmem._core.formulation import Cells, Diagnosis, Landmarks, Refinement, Sources
from qmem._core.terms import MASS, Law, Terms, total
from qmem._formulations.plane.phase import quasi_random, scale_to_convention
from qmem._formulations.solid import weak_form
from qmem._formulations.solid.boundaries import constraints
from qmem._formulations.solid.diagnosis import SolidDiagnostics
from qmem._formulations.solid.landmarks import find_landmarks, least_normal
from qmem._formulations.solid.sources import SolidSources
from qmem._formulations.vector.formulation import PHASE_WEIGHTS
from qmem._geometry.solid.budget import TERMS_KEPT_BELOW, SolidBudget
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass
from qmem._progress import progress
from qmem._tetrahedron import lattice

_LEAST_NORMAL = 1e-12  # the least β²/n²k² that a mode of the continuum is taken to have
_ROUNDING = 1e-14  # of a tensor
_OFF_SURFACE = -0.1  # of a solid's width: where the points lie that fix a mode's phase


class SolidAssembly:
    """The matrices of a domain, before any boundary condition. All its symmetry classes share them."""

    def __init__(self, domain: SolidDomain) -> None:
        self.domain, self.diagnostics, scene = domain, SolidDiagnostics(domain), domain.scene
        is_lossy = np.array([not medium.lossless(scene.k).all() for medium in scene.hosts])
        self._takes_power = (domain.solids < 0) & (domain.in_pml | is_lossy[domain.mesh.strata])
        self._terms: Terms | None = None

    @property
    def terms(self) -> Terms:
        if (terms := self._terms) is None:
            with progress(1, "matrices"):
                terms = total([self.surroundings, weak_form.assemble(self.domain, np.flatnonzero(~self._takes_power))])
            self._terms = terms if self.domain.basis.size < TERMS_KEPT_BELOW else None
        return terms

    @cached_property
    def surroundings(self) -> Terms:
        """The terms of all that takes power from a field outside the solids."""
        return weak_form.assemble(self.domain, np.flatnonzero(self._takes_power))

    @cached_property
    def sources(self) -> SolidSources:
        return SolidSources(self.domain, lambda: self.terms)

    @cached_property
    def reciprocal(self) -> bool:
        groups = weak_form.by_fill(self.domain, np.flatnonzero(~self.domain.in_pml))
        tensors = (each for group in groups for each in weak_form.coefficients(self.domain, group).values())
        return all(np.abs(each - np.swapaxes(each, -1, -2)).max() <= _ROUNDING * np.abs(each).max() for each in tensors)

    @cached_property
    def raised(self) -> tuple["SolidAssembly", Callable[[Array], Array]]:
        """That of the next order, and the map of columns of vectors onto it."""
        coarse, fine = self.domain.basis, (domain := self.domain.at_order(self.domain.order + 1)).basis
        own, theirs = (
            np.swapaxes(b.at(lattice(fine.order)), 1, 2).reshape(-1, b.dofs.shape[1]) for b in (coarse, fine)
        )
        elements, functions = np.divmod(np.unique(fine.dofs, return_index=True)[1], fine.dofs.shape[1])
        weights = np.linalg.lstsq(theirs, own)[0]
        matrix = weak_form.block_rows(weights[functions, None], coarse.dofs[elements], coarse.size)
        return SolidAssembly(domain), lambda vectors: matrix @ vectors


@dataclass(eq=False)
class SolidFormulation:
    """One symmetry class, on the part of space between its mirrors.

    A field of the class is E(Rr) = ±R·E(r)/√N on each of the N images of that part. The root keeps every integral of a
    product of two fields, and so the normalisation of modes.
    """

    assembly: SolidAssembly
    nominal_error: float
    budget: SolidBudget
    symmetry: SymmetryClass

    has_null_space = True
    has_mesh_scale_modes = False  # a second look at a mode, on the next order, would cost more than the search

    def __post_init__(self) -> None:
        self.domain, self.scene = self.assembly.domain, self.assembly.domain.scene
        self.band, self.has_gain = (self.scene.k_min, self.scene.k_max), self.scene.has_gain
        self.typical_phase = np.ones(len(self.domain.hull.periods), dtype=complex)

    @property
    def reciprocal(self) -> bool:
        return self.assembly.reciprocal

    @cached_property
    def constraints(self) -> Constraints:
        return constraints(self.domain, self.symmetry)

    def terms(self) -> Terms:
        return self.assembly.terms

    def sources(self) -> Sources:
        return self.assembly.sources.sources

    def bloch_factor(self, wavevector: Bloch) -> Array | Law:
        phase = partial(_phase, self.domain, wavevector)
        return phase(np.zeros(())) if wavevector.angle is None else phase

    def landmarks(self, wavevector: Bloch) -> Landmarks:
        return find_landmarks(self.domain, wavevector)

    def diagnose(self, k: Array, v: Array, w_bar: Array, phase: Array) -> Diagnosis:
        """The continuum of an order has k² = k₀² + β²/s², and so moves by the least β²/n² of any."""
        diagnostics, square = self.assembly.diagnostics, np.abs(k**2).clip(TINY)
        shift = diagnostics.pml_shift(k, v, w_bar)
        of_continuum = np.clip(least_normal(self.scene, k, self._all_factors(phase)), _LEAST_NORMAL * square, square)
        return Diagnosis(shift / square, shift / of_continuum, diagnostics.roughness(k, v, w_bar), np.zeros(len(k)))

    def fix_phase(self, v: Array, w_bar: Array) -> None:
        domain, (along, _, weight) = self.domain, quasi_random()
        anchors = [
            each.surface.points + _OFF_SURFACE * each.width * each.surface.normals for each in domain.drawing.figures
        ]
        points = np.concatenate(anchors) if anchors else np.outer(domain.scene.interfaces or [0], (0, 0, 1))
        places = domain.locate(points[(along * len(points)).astype(int)])
        probes = weak_form.rows(domain, places.elements, places.local)
        weights = np.outer(weight, PHASE_WEIGHTS).ravel()
        inside = np.flatnonzero(~domain.in_pml)
        scale_to_convention(
            weights @ (probes @ v), lambda: weak_form.uniform_matrix(domain, inside, MASS, np.eye(3)), v, w_bar
        )

    def refined(self) -> Refinement:
        self.budget.require_next_order(self.domain)
        fine, transfer = self.assembly.raised
        return Refinement(replace(self, assembly=fine), transfer)

    def physical(self) -> Array:
        return np.bincount(self.domain.basis.dofs[~self.domain.in_pml].ravel(), minlength=self.domain.basis.size) > 0

    def cells(self) -> Cells:
        dofs, mesh = self.domain.basis.dofs, self.domain.mesh
        incidence = weak_form.block_rows(np.ones((len(dofs), 1, dofs.shape[1])), dofs, self.domain.basis.size)
        return Cells(sparse.csr_array(incidence), mesh.points[mesh.vertices].mean(axis=1))

    def _all_factors(self, phase: Array) -> Array:
        """Return the Bloch factors of all periods. Across two mirrors it is the product of the signs in them."""
        factors = np.ones((len(phase), len(self.scene.cell)), dtype=complex)
        factors[:, [axis not in self.domain.hull.halves for axis in range(len(self.scene.cell))]] = phase
        for plane, sign in self.symmetry.walls:
            factors[:, plane.axis : plane.axis + 1] *= sign
        return factors


def _phase(domain: SolidDomain, bloch: Bloch, k: Array) -> Array:
    scene = domain.scene
    return domain.own_factors(scene.bloch_factors(bloch.alpha_at(scene, k), bloch.beta_at(scene, k)))
