"""From raw eigenpairs to normalised and labelled modes."""

import numpy as np

from qmem._arrays import Array
from qmem._core.normalise import biorthonormalise
from qmem._modes.accuracy import ErrorEstimator
from qmem._modes.diagnose import PML_SCORE, Diagnosis
from qmem._modes.family import Family
from qmem._modes.phase import fix_phase
from qmem._modes.spectrum import Spectrum
from qmem._specs.resolution import Resolution, nominal_error

_ASYMMETRY = 0.3  # the share of `mesh_error` that may couple one mode to another; gratings show 0.1 to 0.2
_ALIKE = 1e-3  # the mixing angle from which two modes are near enough to radiate alike
_SECOND_LOOKS = 16


def resolved_below(resolution: Resolution) -> float:
    """Return the relative error in k above which a mode counts as the mesh's."""
    return float(np.clip(100 * nominal_error(resolution), 4e-4, 0.2))


def finish(
    family: Family,
    diagnosis: Diagnosis,
    estimator: ErrorEstimator,
    resolution: Resolution,
    pairs: tuple[Array, Array, Array],
) -> Spectrum:
    """Return the spectrum of k and its right and left eigenvectors on the free unknowns, which are overwritten."""
    scene, boundaries, (k, v, y) = family.scene, family.operator.boundaries, pairs
    if family.linear:
        k = np.where(np.abs(k) < 1e-5 * scene.k_min, 0, k)  # the constant that Neumann ends allow
    k, residual = biorthonormalise(family, k, v, y)
    v = boundaries.prolong(v, family.phase(k))
    y = v if family.symmetric else boundaries.prolong(y, family.phase(k, -1))
    fix_phase(family.operator.domain, v, y)

    pml_error, score, roughness, at_tips = diagnosis(np.where(k == 0, scene.k_min, k), v, y)
    at_tips = 0.1 * at_tips
    mesh_error = roughness + at_tips
    kind = np.where((k == 0) | (score > PML_SCORE), "pml", "spurious")
    found = Spectrum(family.bloch, k, v, y, residual, kind, pml_error, mesh_error, np.zeros(len(k)))
    limit = resolved_below(resolution)
    if any(medium.has_dispersive_xi for medium in scene.media):
        # A converged plasmon takes on the roughness of the mesh's own modes beside it, so measure how it moves.
        unsure = np.flatnonzero(
            (kind != "pml") & (mesh_error > limit) & (mesh_error < 10 * limit) & (at_tips < limit / 4)
        )
        unsure = unsure[np.argsort(mesh_error[unsure])[:_SECOND_LOOKS]]
        if len(unsure):
            mesh_error[unsure] = 2 * estimator(found.take(unsure))
    else:
        limit *= 5
    growing = (k.imag > np.maximum(1e-4, mesh_error) * np.abs(k)) & (not scene.has_gain)
    kind[(kind != "pml") & (mesh_error <= limit) & ~growing] = "leaky"
    found.borrowed_loss[:] = _borrowed_loss(k, mesh_error, k[kind == "leaky"])
    return found.take(np.argsort(k.real, kind="stable"))


def _borrowed_loss(k: Array, mesh_error: Array, neighbours: Array) -> Array:
    """Return how much of Im k each mode may have traded with a neighbour, such as a dark mode with a bright one.

    The mesh lacks the structure's symmetry, and mixes two modes by an angle θ of about its error over their
    distance. Their radiation then mixes as amplitudes, so nothing changes if their losses are equal.
    """
    k = k[:, None]
    angle = np.minimum(_ASYMMETRY * mesh_error[:, None] * np.abs(k) / np.abs(k - neighbours).clip(1e-150), 1)
    own, theirs = np.abs(k.imag), np.abs(neighbours.imag)
    amplitudes = np.sqrt(np.minimum(own, theirs) / np.maximum(own, theirs).clip(1e-300))
    return (angle * (angle + 2 * amplitudes * (angle > _ALIKE)) * np.abs(own - theirs)).max(axis=1, initial=0)
