"""The far field of a mode, at its complex k."""

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._formulations.scalar.far_field import Contour, can_be_seen, returning_angles
from qmem._geometry.plane.domain import Domain
from qmem._physics.plane_waves import Incidence, at_angles, half_space_values
from qmem._physics.scene import Scene


def mode_far_fields(domain: Domain, modes: Spectrum, directions: Array, measured: Scene) -> Array:
    """Return f in v → f·exp(inkr)/√r, as (directions, modes). A mode of the PML has no far field, and gets NaN.

    Far away the Green function is −(i/4ξ)·√(2/(πnkr))·exp(inkr − iπ/4)·u†, with n and ξ of the half space that is
    observed, so that

        f = −exp(iπ/4)·F/(ξ·√(8πnk)),

    with the F of `Contour`. The returning wave u† is continued from the real k to the mode's, at a fixed angle.
    `measured` says which half spaces are transparent, since the fit of a lossless table may have a little loss.
    """
    from scipy.special import cosdg, sindg

    scene, contour = domain.scene, Contour(domain)
    values = np.zeros((len(directions), len(modes)), dtype=complex)
    values[:, modes.kind == "pml"] = np.nan
    for mode in np.flatnonzero(modes.kind != "pml"):
        real_k = np.full(len(directions), modes.k[mode].real.clip(scene.k_min, scene.k_max))
        angles = returning_angles(measured, real_k, directions)
        seen = scene.is_open_space | can_be_seen(measured, at_angles(measured, real_k, angles))
        angles, k = angles[seen], np.full(seen.sum(), modes.k[mode], dtype=complex)
        index, xi = half_space_values(scene, k, cosdg(angles) >= 0)
        back = Incidence(k, index * k * sindg(angles), -index * k * cosdg(angles))
        amplitude = contour(back, contour.parts @ modes.v[:, [mode]])[:, 0]
        values[seen, mode] = -np.exp(0.25j * np.pi) * amplitude / (xi * np.sqrt(8 * np.pi * index * k))
    return values
