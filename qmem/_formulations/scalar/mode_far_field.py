"""The far field of a mode, at its complex k."""

import numpy as np
from scipy import sparse

from qmem._arrays import TINY, Array
from qmem._core.modes.labels import mixing_angles
from qmem._core.modes.spectrum import Spectrum
from qmem._core.response.solution import Basis, Solution
from qmem._errors import warn
from qmem._formulations.scalar.boundaries import Boundaries
from qmem._formulations.scalar.contour import Contour
from qmem._formulations.scalar.far_field import can_be_seen, check_weak_loss, returning_angles
from qmem._physics.plane_waves import BareField, Incidence, at_angles, half_space_values
from qmem._physics.scene import Scene

_ALL_ROUND = np.arange(48) * 7.5 + 1.3  # the directions that measure how much a mode radiates; off every axis
_TOLERATED = 1e-3  # of a pattern's peak: what the default resolution promises of a field
_MIXED_SHARE = 0.1  # of the mixing angle that a mode's Q allows for: the patterns of limaçons show 0.005 to 0.1


def mode_far_fields(boundaries: Boundaries, modes: Spectrum, directions: Array, measured: Scene) -> Array:
    """Return f in v → f·exp(inkr)/√r, as (directions, modes). A mode of the PML has no far field, and gets NaN.

    Far away the Green function is −(i/4ξ)·√(2/(πnkr))·exp(inkr − iπ/4)·u†, with n and ξ of the half space that is
    observed, so that

        f = −exp(iπ/4)·F/(ξ·√(8πnk)),

    with the F of `Contour`. The returning wave u† is continued from the real k to the mode's, at a fixed angle.
    `measured` says which half spaces are transparent, since the fit of a lossless table may have a little loss.
    """
    from scipy.special import cosdg, sindg

    scene, count = boundaries.domain.scene, len(directions)
    contour = Contour(boundaries, sparse.eye_array(boundaries.domain.size, format="csr"))
    directions, radiating = (
        np.r_[directions, _ALL_ROUND],
        np.flatnonzero((modes.kind != "pml") & (modes.k != 0)).tolist(),
    )
    values, errors = np.full((len(directions), len(modes)), np.nan, dtype=complex), np.zeros(len(modes))
    for mode in radiating:
        real_k = np.full(len(directions), modes.k[mode].real.clip(scene.k_min, scene.k_max))
        angles = returning_angles(measured, real_k, directions)
        at_real_k = at_angles(measured, real_k, angles)
        seen = scene.is_open_space | can_be_seen(measured, at_real_k)
        if mode == radiating[0] and not scene.is_open_space:
            check_weak_loss(measured, at_real_k[:count])
        angles, k = angles[seen], np.full(seen.sum(), modes.k[mode], dtype=complex)
        index, xi = half_space_values(scene, k, cosdg(angles) >= 0)
        back = Incidence(k, index * k * sindg(angles), -index * k * cosdg(angles))
        trace = contour.trace(Solution(np.array([mode]), modes.k[[mode]], Basis(), modes.v[:, [mode]]))
        amplitude = contour.overlaps(trace, BareField(scene, back, transposed=True))[:, 0]
        values[:, mode] = 0
        values[seen, mode] = -np.exp(0.25j * np.pi) * amplitude / (xi * np.sqrt(8 * np.pi * index * k))
        if seen[:count].any() and modes.kind[mode] == "leaky":
            errors[mode] = _error(modes, mode, values[count:, mode])
    if errors.max(initial=0) > _TOLERATED:
        warn(
            f"The mode at the wavelength {2 * np.pi / modes.k[errors.argmax()].real:.7g} {scene.unit} radiates so "
            f"little that what the mesh and the PML scatter may be up to {min(errors.max(), 1):.1%} of its far field. "
            "Raise the resolution's order, or ask sim.modes for a tol."
        )
    return values[:count]


def check_mixing(scene: Scene, modes: Spectrum, found: Spectrum) -> None:
    """Warn of modes that the mesh mixes with another of those `found`, in the same symmetry class."""
    own, others = modes.take(modes.kind == "leaky"), found.take(found.kind == "leaky")
    alike = (own.parity[:, None] == others.parity).all(axis=-1)
    angles = alike * mixing_angles(own.k, _MIXED_SHARE * own.mesh_error, others.k)
    mixed = np.sort(angles, axis=1)[:, :-1].max(axis=1, initial=0)  # the largest angle is a mode's with itself
    if mixed.max(initial=0) > _TOLERATED:
        warn(
            f"The mode at the wavelength {2 * np.pi / own.k[mixed.argmax()].real:.7g} {scene.unit} is degenerate with "
            f"another, or nearly, and the mesh mixes their far fields by up to {mixed.max():.1%}. Give the Problem "
            "the mirrors that tell them apart, or sum abs(f)² over the two."
        )


def _error(modes: Spectrum, mode: int, all_round: Array) -> float:
    """Return about how far a pattern is off. Radiation gives a normalised mode −Im k ≈ π·mean(abs(f)²).

    What the mesh and the PML scatter adds to it as an amplitude, as in `Spectrum.unresolved_q`. On discs with
    a radiative Q above 1e7, the true error is 0.15 to 1.3 times this.
    """
    radiated = np.sqrt(np.pi * np.mean(np.abs(all_round) ** 2) / abs(modes.k[mode]))
    return float((modes.mesh_error[mode] + modes.pml_error[mode]) / max(radiated, TINY))
