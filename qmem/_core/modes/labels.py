"""From raw eigenpairs to normalised modes, each labelled as the structure's, the PML's or the mesh's."""

import numpy as np

from qmem._arrays import TINY, TINY_ROOT, Array
from qmem._core.modes.accuracy import ErrorEstimator
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.normalise import biorthonormalise
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import EQUAL, PML_SCORE, STATIC, really_grows, resolved_below

_LENIENCE = 5  # on the limit of the mesh's error, where the mesh has no modes of its own in the band

# Where it has, a converged mode takes on their roughness. A doubtful mode's error is then measured on a finer mesh.
_DOUBTFUL_UP_TO = 10  # times the limit,
_TRAPPED_UP_TO = 0.25  # unless this share of the limit comes from a singular point
_SECOND_LOOKS = 16  # the most modes to measure
_SECOND_LOOK_MARGIN = 2

_ASYMMETRY = 0.3  # the share of `mesh_error` that may couple one mode to another; gratings show 0.1 to 0.2
_ALIKE = 1e-3  # the mixing angle from which two modes are near enough to radiate alike


def labelled(problem: Eigenproblem, estimator: ErrorEstimator, k: Array, v: Array, w_bar: Array) -> Spectrum:
    """Return the spectrum of eigenpairs on the free unknowns, whose vectors are overwritten."""
    formulation, constraints = problem.operator.formulation, problem.operator.constraints
    k_min, k_max = formulation.band
    if problem.linear:
        k = np.where(np.abs(k) < STATIC * (k_max if problem.hermitian else k_min), 0, k)
    k, residual = biorthonormalise(problem, k, v, w_bar)
    problem.release()
    if problem.hermitian:
        k = np.where(np.abs(k.imag) < EQUAL * np.abs(k), k.real, k)
    phase = problem.phase(k)
    v = constraints.prolong(v, phase)
    w_bar = v if problem.symmetric else constraints.prolong(w_bar, constraints.backwards(phase))
    formulation.fix_phase(v, w_bar)

    diagnosis = formulation.diagnose(np.where(k == 0, k_min, k), v, w_bar, phase)
    # A constant field is an artefact of a PML's ends, but is where a crystal's first band starts.
    of_pml = ((k == 0) & (diagnosis.pml_error > 0)) | (diagnosis.pml_score > PML_SCORE)
    kind, mesh_error = np.where(of_pml, "pml", "spurious"), diagnosis.roughness + diagnosis.trapped
    borrowed_loss, classes = np.zeros(len(k)), (np.zeros((len(k), 0), dtype=int), np.zeros(len(k), dtype=int))
    found = Spectrum(
        problem.wavevector, k, v, w_bar, residual, kind, diagnosis.pml_error, mesh_error, borrowed_loss, *classes
    )

    limit = resolved_below(formulation.nominal_error)
    if formulation.has_mesh_scale_modes:
        in_doubt = (mesh_error > limit) & (mesh_error < _DOUBTFUL_UP_TO * limit)
        doubtful = np.flatnonzero(in_doubt & ~of_pml & (diagnosis.trapped < _TRAPPED_UP_TO * limit))
        doubtful = doubtful[np.argsort(mesh_error[doubtful])[:_SECOND_LOOKS]]
        if len(doubtful):
            mesh_error[doubtful] = _SECOND_LOOK_MARGIN * estimator(found.take(doubtful))
    else:
        limit *= _LENIENCE
    leaky = ~of_pml & (mesh_error <= limit)
    if not formulation.has_gain:
        leaky &= ~really_grows(k, mesh_error)
    kind[leaky] = "leaky"
    found.borrowed_loss[:] = _borrowed_loss(k, mesh_error, k[leaky])
    return found.take(np.argsort(k.real, kind="stable"))


def mixing_angles(k: Array, mesh_error: Array, neighbours: Array) -> Array:
    """Return about how far the mesh mixes each mode with each neighbour: by its error over their distance."""
    k = k[:, None]
    return np.minimum(_ASYMMETRY * mesh_error[:, None] * np.abs(k) / np.abs(k - neighbours).clip(TINY_ROOT), 1)


def _borrowed_loss(k: Array, mesh_error: Array, neighbours: Array) -> Array:
    """Return how much of Im k each mode may have traded with a neighbour, such as a dark mode with a bright one.

    The mesh lacks the structure's symmetry, and mixes two modes by an angle θ of about its error over their
    distance. Their radiation then mixes as amplitudes, so the loss γ changes by θ·(θ + 2√(γ_min/γ_max))·abs(γ − γ′).
    """
    angle = mixing_angles(k, mesh_error, neighbours)
    own, theirs = np.abs(k.imag)[:, None], np.abs(neighbours.imag)
    amplitude_ratio = np.sqrt(np.minimum(own, theirs) / np.maximum(own, theirs).clip(TINY))
    interference = np.where(angle > _ALIKE, 2 * amplitude_ratio, 0)
    return (angle * (angle + interference) * np.abs(own - theirs)).max(axis=1, initial=0)
