"""Modes between the whole domain and the part on which their symmetry class is solved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.engine import Engine
from qmem._formulations.scalar.mirrored import MirroredFormulation
from qmem._physics.symmetry import SymmetryClass, symmetry_classes


def on_whole(engine: Engine, classes: Sequence[SymmetryClass], found: Sequence[Spectrum]) -> Spectrum:
    """Return the modes of some classes as one list on the whole domain, with their parities."""
    whole, mirrors, parts = engine.formulation, engine.setup.problem.mirrors, []
    if not isinstance(whole, MirroredFormulation):
        return found[0]
    for symmetry, modes in zip(classes, found, strict=True):
        if symmetry.mirrors:
            modes = modes.mapped(whole.part(symmetry.mirrors).unfolding(symmetry))
            whole.fix_phase(modes.v, modes.w_bar)
        parts.append(replace(modes, parity=np.tile(symmetry.parity(mirrors), (len(modes), 1))))
    return Spectrum.merged(parts)


def discretisation_errors(engine: Engine, modes: Spectrum) -> Array:
    """Return the relative errors in k from the mesh and from the PML, as (2, modes)."""
    whole, errors = engine.formulation, np.zeros((2, len(modes)))
    for symmetry in symmetry_classes(engine.scene, modes.wavevector):
        members = np.flatnonzero((modes.parity == symmetry.parity(engine.setup.problem.mirrors)).all(axis=1))
        if len(members):
            own, estimator = modes.take(members), engine.model_of(symmetry).estimator
            if symmetry.mirrors and isinstance(whole, MirroredFormulation):
                own = own.mapped(whole.part(symmetry.mirrors).folding)
            errors[:, members] = estimator.of_mesh(own), estimator.of_pml(own)
    return errors
