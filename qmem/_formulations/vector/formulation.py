"""Maxwell's equations on a mesh, as the core's `Formulation`. The last entry of a phase is the n of exp(int)."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.formulation import Sources
from qmem._core.terms import Terms
from qmem._formulations.plane.formulation import Assembly, PlaneFormulation
from qmem._formulations.vector.boundaries import VectorBoundaries
from qmem._formulations.vector.diagnosis import VectorDiagnostics, gram
from qmem._formulations.vector.sources import VectorSources
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import assemble, media_of, pointwise

PHASE_WEIGHTS = np.array([0.53, 0.29, -0.71j])  # of the components; they define the convention for a mode's phase
_ROUNDING = 1e-14  # of a tensor


class VectorAssembly(Assembly):
    @cached_property
    def space(self) -> VectorSpace:
        return VectorSpace(self.domain)

    @property
    def size(self) -> int:
        return self.space.size

    @cached_property
    def diagnostics(self) -> VectorDiagnostics:
        return VectorDiagnostics(self.space)

    @cached_property
    def reciprocal(self) -> bool:
        for medium, shift, elements in media_of(self.domain, np.arange(len(self.domain.mesh))):
            pos = self.space.quadrature(elements if medium.graded else elements[:1])[0].ravel()
            for _, tensor in medium.terms(pos - shift):
                if np.abs(tensor[:, 0, 1] - tensor[:, 1, 0]).max() > _ROUNDING * np.abs(tensor).max():
                    return False
        return True

    def assemble(self, elements: Array) -> Terms:
        return assemble(self.space, elements)

    def gram(self, elements: Array) -> Sparse:
        return gram(self.space, elements)

    def probe(self, elements: Array, local: Array) -> Sparse:
        return pointwise(np.tile(PHASE_WEIGHTS, (len(elements), 1, 1))) @ self.space.electric(elements, local)

    def incidence(self) -> Sparse:
        dofs = self.space.dofs
        starts = np.arange(len(dofs) + 1) * dofs.shape[1]
        return sparse.csr_array((np.ones(dofs.size), dofs.ravel(), starts), shape=(len(dofs), self.size))

    def copying(self, source: Self, elements: Array, originals: Array) -> tuple[Sparse, Array]:
        return self.space.copying(source.space, elements, originals)

    @cached_property
    def quartered(self) -> tuple[Self, Callable[[Array], Array]]:
        domain, transfer = self.space.quartered()
        fine = type(self)(domain)
        return fine, partial(transfer, fine.space)


class VectorFormulation(PlaneFormulation[VectorAssembly]):
    @property
    def space(self) -> VectorSpace:
        return self.assembly.space

    @cached_property
    def boundaries(self) -> VectorBoundaries:
        return VectorBoundaries(self.space, self.symmetry)

    @property
    def wall_constraints(self) -> Constraints:
        return self.boundaries.constraints

    def terms(self) -> Terms:
        return {f: matrix for f, matrix in super().terms().items() if not (self.symmetry.uniform and f.degree)}

    @cached_property
    def source_term(self) -> VectorSources:
        return VectorSources(self.boundaries, self.terms)

    def sources(self) -> Sources:
        return self.source_term.sources
