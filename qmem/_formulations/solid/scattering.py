"""The forms on a state that give powers and radiated amplitudes, on tetrahedra."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import ONE, Terms, total
from qmem._formulations.solid import weak_form
from qmem._formulations.solid.formulation import SolidAssembly
from qmem._formulations.solid.sources import Volume
from qmem._formulations.solid.weak_form import Coefficients, picking
from qmem._formulations.vector.scattering import Scattering, lossy


class SolidScattering(Scattering):
    def __init__(self, assembly: SolidAssembly) -> None:
        self.assembly, self.domain, self.source = assembly, assembly.domain, assembly.sources
        super().__init__(self.domain.scene, self.source)

    @property
    def _surroundings(self) -> Terms:
        return self.assembly.surroundings

    @cached_property
    def _absorbing(self) -> dict[int, Terms]:
        found: dict[int, list[Terms]] = {-1: [self._into_half_spaces()]}
        for volume in self.source.volumes:
            found.setdefault(volume.solid, []).append(self._form(volume, lossy(volume.own), self._total, self._total))
        return {solid: total(parts) for solid, parts in found.items()}

    @cached_property
    def _of_bare(self) -> Terms:
        if all(medium.lossless(self.scene.k).all() for medium in self.scene.strata):
            return {}
        trace, current = (matrix @ self._samples for matrix in self.source.walls)
        parts = [self._form(volume, lossy(volume.host), self._bare, self._bare) for volume in self.source.volumes]
        return total([*parts, {ONE: -trace.T @ current}])

    def _induced(self) -> list[Terms]:
        def test(volume: Volume, mass: bool) -> Sparse:
            return picking(volume.places[mass], self.source.count)

        parts = [self._form(volume, volume.contrast, test, self._total) for volume in self.source.volumes]
        trace, current = self.source.walls
        return [*parts, {ONE: trace.T @ current @ self._samples + current.T @ self.scattered}] if trace.nnz else parts

    def _into_half_spaces(self) -> Terms:
        """Return the flux of the total field where the PML starts. That of the scattered H is the PML's own T·u."""
        trace, current = (matrix @ self._samples for matrix in self.source.exits)
        if not trace.nnz:
            return {}
        on_exit = np.diff(trace.indptr) > 0
        test = (sparse.diags_array(on_exit.astype(float)) @ self.scattered + trace).T.tocsr()
        beyond = np.flatnonzero(self.domain.in_pml & on_exit[self.domain.basis.dofs].any(axis=1))
        of_pml = {f: test @ matrix @ self.scattered for f, matrix in weak_form.assemble(self.domain, beyond).items()}
        return total([of_pml, {ONE: -test @ current}])

    def _bare(self, volume: Volume, mass: bool) -> Sparse:
        return picking(self.domain.basis.size + volume.places[mass], self.scattered.shape[1])

    def _total(self, volume: Volume, mass: bool) -> Sparse:
        return self.scattered[self.domain.basis.dofs[volume.elements].ravel()] + self._bare(volume, mass)

    def _form(
        self,
        volume: Volume,
        given: Coefficients,
        test: Callable[[Volume, bool], Sparse],
        trial: Callable[[Volume, bool], Sparse],
    ) -> Terms:
        """Return a form between two fields, from the matrices that give their coefficients in each element."""
        own: Array = np.arange(volume.places[True].size).reshape(len(volume.elements), -1)
        return {
            f: test(volume, f.mass).T.tocsr() @ (weak_form.block_rows(blocks, own, own.size) @ trial(volume, f.mass))
            for f, blocks in weak_form.element_matrices(self.domain, volume.elements, given)
        }
