"""How far a bare sum over vector modes is from the direct solve."""

from typing import Any

import numpy as np
from scipy.special import cosdg, sindg

from qmem._arrays import Array
from qmem._formulations.scalar.far_field import can_be_seen
from qmem._formulations.vector.observables import Solvers, VectorObservables
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import Incidence, at_angles, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_waves import VectorWaves

_WAVELENGTHS, _POINTS = 5, 200
_ANGLES = np.array([20.0, 65, 160])  # of the waves, where the modes leave them open
_SOURCES = 4


def bare_error(observables: VectorObservables[Any, Any], bloch: Bloch, modal: Solvers, direct: Solvers) -> float:
    """Return the largest error of a field, or else of the LDOS, in the measure of `tol`, across the band."""
    scene = observables.scene
    k = np.unique(np.geomspace(scene.k_min, scene.k_max, _WAVELENGTHS))
    if len(waves := _waves(scene, bloch, k)):
        probes = observables.probes(*observables.trial_points(_POINTS), "E")
        true, given = (observables.field(solvers, waves, probes, total=False) for solvers in (direct, modal))
        return float((np.abs(true - given).max(axis=(0, 1)) / np.abs(true).max(axis=(0, 1)).clip(1)).max())
    if (bloch.beta and not scene.is_3d) or bloch.angle is not None:  # no source has these modes' β
        return 0.0
    dipoles, alpha = observables.dipoles(*observables.trial_points(_SOURCES)), bloch.alpha_at(scene, k)
    alpha = alpha - 1j * bloch.beta if bloch.beta else alpha
    true, given = (
        np.array([observables.ldos(solvers, dipoles, direction, k, alpha) for direction in np.eye(3)])
        for solvers in (direct, modal)
    )
    return float((np.abs(true - given) / true.clip(1)).max())


def _waves(scene: Scene, bloch: Bloch, k: Array) -> VectorWaves:
    """Return waves of both polarisations at once, from the directions that the structure and the modes allow."""
    k = np.zeros(0) if scene.lattice else k
    angles = np.tile(_ANGLES if bloch.angle is None else [bloch.angle], len(k))
    k = np.repeat(k, len(_ANGLES) if bloch.angle is None else 1)
    if bloch.angle is not None or (scene.is_3d and not scene.cell):
        plane, heading = at_angles(scene, k, angles), np.full(len(k), cosdg(bloch.azimuth) + 1j * sindg(bloch.azimuth))
    else:
        above = cosdg(angles) >= 0
        across = np.sqrt(((half_space_values(scene, k, above)[0].real * k) ** 2 - bloch.beta**2).clip(0))
        along = (np.full(len(k), bloch.alpha) if scene.has_orders else across * sindg(angles)) + 1j * bloch.beta
        normal = np.where(above, -1, 1) * np.sqrt((across**2 - along.real**2).clip(0))
        plane, heading = Incidence(k, np.abs(along), normal), np.exp(1j * np.angle(along))
    waves = VectorWaves(plane, heading, heading, heading).polarised(np.sqrt(0.5), 1j * np.sqrt(0.5))
    return waves[can_be_seen(scene, plane) & (plane.beta != 0)]
