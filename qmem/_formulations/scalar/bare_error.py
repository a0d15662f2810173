"""How far a bare sum over modes is from the direct solve."""

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.response.modal import ModalSum
from qmem._core.response.solution import Solution, Solver
from qmem._formulations.scalar.observables import Observables
from qmem._formulations.scalar.orders import propagating_orders
from qmem._geometry.plane.domain import Domain
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import BareField, Incidence, at_alpha, at_angles
from qmem._physics.scene import Scene
from qmem._triangle import CENTRE

_WAVELENGTHS, _DIRECTIONS, _SOURCES = 7, 10, 16
_GOLDEN_ANGLE = 137.50776405  # degrees
_OFF_CENTRE = np.array([0.3, 0.25])  # a source's local coordinates
_NO_WIDTH = 1e-20  # of the wavelength


def bare_error(observables: Observables, modal: ModalSum, direct: Solver) -> float:
    """Return the largest error, in the measure of `tol`, for some waves and line sources across the band."""
    scene, bloch, errors = observables.scene, modal.modes.wavevector, [0.0]
    probes = _probes(observables.domain)
    for step, k in enumerate(np.unique(np.geomspace(scene.k_min, scene.k_max, _WAVELENGTHS))):
        waves = _waves(scene, bloch, k, step)
        for bare, exact in observables.solve(direct.scatter, waves, len(waves)) if len(waves) else ():
            _, summed = next(observables.solve(modal.scatter, bare.waves, len(waves)))
            errors.append(_difference(observables, bare, exact, summed))
        if bloch.angle is None:
            point = np.array([k]), bloch.phase(scene, [k])
            true, given = (solver.diagonal(*point, probes, probes, np.array(4.0)).imag for solver in (direct, modal))
            errors.append(float((np.abs(true - given) / true.clip(1)).max()))
    return max(errors)


def _waves(scene: Scene, bloch: Bloch, k: float, step: int) -> Incidence:
    """Return waves from the directions that the structure and the modes' α allow."""
    if scene.lattice:
        return Incidence(*np.zeros((3, 0)))
    if scene.period is None:
        angles = _GOLDEN_ANGLE * (step * _DIRECTIONS + np.arange(_DIRECTIONS))
        waves = at_angles(scene, np.full(_DIRECTIONS, k), angles)
    elif bloch.angle is None:
        waves = at_alpha(scene, np.full(2, k), np.full(2, bloch.alpha), np.array([True, False]))
    else:
        waves = at_angles(scene, np.array([k]), np.array([bloch.angle]))
    top, bottom = (medium.transparent(waves.k) for medium in (scene.strata[0], scene.strata[-1]))
    return waves[np.where(waves.from_above, top & (not scene.ceiling), bottom & (not scene.ground)) & (waves.beta != 0)]


def _difference(observables: Observables, bare: BareField, exact: Solution, other: Solution) -> float:
    """Return the largest error of a field, a width or an efficiency."""
    domain, scene, powers = observables.domain, observables.scene, observables.powers
    everywhere = domain.values(np.flatnonzero(~domain.in_pml), CENTRE) @ powers.scattered
    true, given = exact.linear(everywhere), other.linear(everywhere)
    errors = [(np.abs(true - given).max(axis=0) / np.abs(true).max(axis=0).clip(1)).max()]
    if scene.period is None:
        true, given = powers.widths(bare.waves, exact), powers.widths(bare.waves, other)
        errors.append(np.abs(true - given).max() / max(np.abs(true).max(), _NO_WIDTH * scene.band[0]))
    else:
        orders = propagating_orders(scene, bare.waves)
        first, second = (observables.orders(bare, solution, orders) for solution in (exact, other))
        errors += [np.abs(first.power - second.power).max(), np.abs(first.absorbed - second.absorbed).max()]
    return float(max(errors))


def _probes(domain: Domain) -> Sparse:
    """Return the values at a few points that are far from each other, half of them in the shapes."""
    chosen: list[Array] = []
    for which in (domain.in_shape, ~domain.in_shape & ~domain.in_pml):
        elements = np.flatnonzero(which)
        pos = domain.mesh.centres[elements]
        apart = np.abs(pos - pos[:1])
        for _ in range(min(_SOURCES // 2, len(pos))):
            chosen.append(elements[apart.argmax()])
            apart = np.minimum(apart, np.abs(pos - pos[apart.argmax()]))
    return domain.values(np.array(chosen), _OFF_CENTRE)
