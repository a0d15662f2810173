"""The scalar equation on a mesh, as the core's `Formulation`."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.formulation import Sources
from qmem._core.terms import Terms
from qmem._formulations.plane.formulation import Assembly, PlaneFormulation
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.scalar.diagnosis import ScalarDiagnostics
from qmem._formulations.scalar.sources import SourceTerm
from qmem._formulations.scalar.weak_form import assemble
from qmem._triangle import CENTRE

_GENERIC_POINT = CENTRE - (0.015, 0.1016)  # of a triangle, where none of its basis functions vanishes
_ROUNDING = 1e-14  # of ξ


class ScalarAssembly(Assembly):
    @property
    def size(self) -> int:
        return self.domain.size

    @cached_property
    def diagnostics(self) -> ScalarDiagnostics:
        return ScalarDiagnostics(self.domain)

    @cached_property
    def reciprocal(self) -> bool:
        domain = self.domain
        for region, medium, elements in domain.by_region(np.arange(len(domain.mesh))):
            pos = domain.quadrature(elements if medium.graded else elements[:1])[0].ravel()
            for _, xi in medium.xi_terms(pos - region.shift):
                if np.abs(xi[:, 0, 1] - xi[:, 1, 0]).max() > _ROUNDING * np.abs(xi).max():
                    return False
        return True

    def assemble(self, elements: Array) -> Terms:
        return assemble(self.domain, elements)

    def gram(self, elements: Array) -> Sparse:
        return self.domain.gram(elements)

    def probe(self, elements: Array, local: Array) -> Sparse:
        return self.domain.values(elements, local)

    def incidence(self) -> Sparse:
        values = self.domain.values(np.arange(len(self.domain.mesh)), _GENERIC_POINT)
        return sparse.csr_array((np.ones(values.nnz), values.indices, values.indptr), shape=values.shape)

    def copying(self, source: Self, elements: Array, originals: Array) -> tuple[Sparse, Array]:
        return self.domain.copying(source.domain, elements, originals)

    @cached_property
    def quartered(self) -> tuple[Self, Callable[[Array], Array]]:
        fine, transfer = self.domain.quartered()
        return type(self)(fine), transfer


class ScalarFormulation(PlaneFormulation[ScalarAssembly]):
    @cached_property
    def boundaries(self) -> Boundaries:
        return Boundaries(self.domain, self.symmetry.walls)

    @property
    def wall_constraints(self) -> Constraints:
        return self.boundaries.constraints

    @cached_property
    def source_term(self) -> SourceTerm:
        return SourceTerm(self.boundaries, self.terms() if self.boundaries.lift.nnz else {})

    def sources(self) -> Sources:
        return self.source_term.sources
