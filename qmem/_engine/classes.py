"""Modes between the whole domain and the separate eigenproblems of their symmetry classes and harmonics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array
from qmem._core.modes.finder import Finder
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.engine import Engine
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import SymmetryClass, symmetry_classes


class Sector(NamedTuple):
    """One eigenproblem. Round an axis, that of the harmonic n also gives the modes of −n, as their mirror images."""

    symmetry: SymmetryClass
    wavevector: Bloch
    harmonic: int = 0

    def finder(self, engine: Engine) -> Finder:
        return engine.model_of(self.symmetry).finder(self.wavevector)


def sectors(engine: Engine, bloch: Bloch, harmonic: int = 0, parity: Mapping[str, int] | None = None) -> list[Sector]:
    """Return those of one harmonic, with the signs that `parity` names."""
    wavevector = Bloch(beta=abs(harmonic)) if harmonic else bloch
    return [Sector(each, wavevector, harmonic) for each in symmetry_classes(engine.scene, wavevector, parity)]


def on_whole(engine: Engine, bloch: Bloch, found: Sequence[tuple[Sector, Spectrum]]) -> Spectrum:
    """Return the modes of some sectors as one list on the whole domain, with their parities and harmonics."""
    mirrors, parts = engine.scene.mirrors, []
    for (symmetry, _, harmonic), modes in found:
        modes = engine.on_whole(symmetry, modes)
        parity = np.tile(symmetry.parity(mirrors), (len(modes), 1))
        modes = mirror_images(engine, modes) if harmonic < 0 else modes
        parts.append(replace(modes, wavevector=bloch, parity=parity, harmonic=np.full(len(modes), harmonic)))
    return Spectrum.merged(parts)


def discretisation_errors(engine: Engine, modes: Spectrum) -> Array:
    """Return the relative errors in k from the mesh and from the PML, as (2, modes)."""
    errors, mirrors, estimator = np.zeros((2, len(modes))), engine.scene.mirrors, None
    for harmonic in np.unique(modes.harmonic).tolist():
        for symmetry, wavevector, _ in sectors(engine, modes.wavevector, harmonic):
            members = (modes.harmonic == harmonic) & (modes.parity == symmetry.parity(mirrors)).all(axis=1)
            if members.any():
                own = replace(modes.take(members), wavevector=wavevector)
                own = mirror_images(engine, own) if harmonic < 0 else own
                own = engine.on_part(symmetry, own)
                previous, estimator = estimator, engine.model_of(symmetry).estimator
                if previous is not None and previous is not estimator:
                    previous.release()  # the memory was checked for one class
                errors[:, members] = estimator.of_mesh(own), estimator.of_pml(own)
    return errors


def mirror_images(engine: Engine, modes: Spectrum) -> Spectrum:
    """Return the modes of the opposite harmonic."""
    assert isinstance(engine.formulation, VectorFormulation)
    return modes.mapped(sparse.diags_array(engine.formulation.space.reversal()))
