"""The forms on a state that give powers and radiated amplitudes, along a rod and round an axis."""

from functools import cached_property

import numpy as np

from qmem._core.terms import Terms, total
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.scattering import Scattering, lossy
from qmem._formulations.vector.sources import Patch
from qmem._formulations.vector.space import Rows
from qmem._formulations.vector.weak_form import across, between


class PlaneScattering(Scattering):
    def __init__(self, formulation: VectorFormulation) -> None:
        self.formulation, self.source = formulation, formulation.source_term
        super().__init__(formulation.scene, self.source)

    def _scattered_at(self, patch: Patch) -> Rows:
        return Rows(*(rows @ self.scattered for rows in patch.field))

    def _bare_at(self, patch: Patch) -> Rows:
        return Rows(*(rows @ self._samples for rows in self.source.bare(patch)))

    def _total_at(self, patch: Patch) -> Rows:
        return Rows(*(one + other for one, other in zip(self._scattered_at(patch), self._bare_at(patch), strict=True)))

    @property
    def _surroundings(self) -> Terms:
        return self.formulation.surroundings

    @cached_property
    def _absorbing(self) -> dict[int, Terms]:
        found: dict[int, list[Terms]] = {}
        for patch in self.source.volumes:
            if absorbing := lossy(patch.own):
                field = self._total_at(patch)
                found.setdefault(patch.shape, []).append(between(field.conjugate(), field, absorbing, patch.weights))
        for patch in self.source.exits:
            field = self._total_at(patch)
            found.setdefault(-1, []).append(across(field.conjugate(), field, patch.host, -patch.weights))
        return {shape: total(parts) for shape, parts in found.items()}

    @cached_property
    def _of_bare(self) -> Terms:
        scene, parts = self.formulation.scene, []
        if not all(medium.lossless(scene.k).all() for medium in scene.strata):
            bare = self._bare_at
            parts += [between(bare(p), bare(p), lossy(p.host), p.weights) for p in self.source.volumes]
            parts += [across(bare(p), bare(p), p.host, -p.weights) for p in self.source.walls]
        return total(parts)

    def _induced(self) -> list[Terms]:
        source, parts = self.source, []
        parts += [between(source.bare(p), self._total_at(p), p.contrast, p.weights) for p in source.volumes]
        for patch in source.walls:
            parts.append(across(source.bare(patch), self._bare_at(patch), patch.host, patch.weights))
            transposed = {factor: np.swapaxes(tensor, -1, -2) for factor, tensor in patch.host.items()}
            by_state = across(self._scattered_at(patch), source.bare(patch), transposed, patch.weights)
            parts.append({factor: matrix.T for factor, matrix in by_state.items()})
        return parts
