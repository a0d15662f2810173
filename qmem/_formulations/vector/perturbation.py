"""What first-order perturbation theory needs of the vector equation."""

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._core.terms import Factor, Terms
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import assemble
from qmem._physics.scene import Scene


def uniform_terms(space: VectorSpace, elements: Array, factor: Factor, tensor: Array) -> Terms:
    """Return what T gains if one tensor is added in some elements: to ε for a mass factor, and else to ν."""
    return assemble(space, elements, given=lambda _, __, pos: {factor: np.broadcast_to(tensor, (*pos.shape, 3, 3))})


def phases(scene: Scene, modes: Spectrum, k: Array | complex) -> Array:
    """Return each mode's phase at k, in rows. Round an axis its last entry, n, is the mode's own harmonic."""
    if scene.is_revolved:
        return modes.harmonic[:, None] + 0j
    return modes.wavevector.phase(scene, np.broadcast_to(k, len(modes)))
