"""How far a bare sum over modes is from the direct solve."""

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.triangulation import CENTRE
from qmem._operator.operator import Bloch, Inverter, Resolvent
from qmem._physics.plane_waves import BareField, Incidence, at_alpha, at_angles
from qmem._physics.scene import Scene
from qmem._response.observables import Observables
from qmem._response.orders import propagating_orders
from qmem._solve.direct import solve_states
from qmem._solve.modal import ModalSum
from qmem._solve.solution import Basis, Solution

_WAVELENGTHS, _DIRECTIONS, _SOURCES = 7, 10, 16
_GOLDEN_ANGLE = 137.50776405


def bare_error(observables: Observables, solver: ModalSum) -> float:
    """Return the largest error, in the measure of `tol`, for some waves and line sources across the band."""
    scene, bloch, errors = observables.scene, solver.modes.bloch, [0.0]
    inverter, probes = Inverter(observables.sources.operator), _probes(observables.domain)
    for step, k in enumerate(np.unique(np.geomspace(scene.k_min, scene.k_max, _WAVELENGTHS))):
        resolvent = Resolvent(inverter, k, complex(bloch.phase(scene, k)))
        if len(waves := _waves(scene, bloch, k, step)):
            bare = BareField(scene, waves)
            exact = Solution(bare, Basis(), solve_states(observables.sources, resolvent, bare))
            _, summed = next(solver.scatter(bare, len(waves)))
            errors.append(_difference(observables, exact, summed))
        if bloch.angle is None:
            true = 4 * resolvent.diagonal(probes, probes).imag
            given = solver.diagonal(np.array([k]), np.zeros(1), probes, probes, np.array(4.0))[:, 0].imag
            errors.append(float((np.abs(true - given) / true.clip(1)).max()))
    return max(errors)


def _waves(scene: Scene, bloch: Bloch, k: float, step: int) -> Incidence:
    """Return waves from the directions that the structure and the modes' α allow."""
    if scene.period is None:
        angles = _GOLDEN_ANGLE * (step * _DIRECTIONS + np.arange(_DIRECTIONS))
        waves = at_angles(scene, np.full(_DIRECTIONS, k), angles)
    elif bloch.angle is None:
        waves = at_alpha(scene, np.full(2, k), np.full(2, bloch.alpha), np.array([True, False]))
    else:
        waves = at_angles(scene, np.array([k]), np.array([bloch.angle]))
    top, bottom = (medium.transparent(waves.k) for medium in (scene.strata[0], scene.strata[-1]))
    return waves[np.where(waves.from_above, top, bottom & (scene.ground is None)) & (waves.beta != 0)]


def _difference(observables: Observables, exact: Solution, other: Solution) -> float:
    """Return the largest error of a field, a width or an efficiency."""
    domain, scene, powers = observables.domain, observables.scene, observables.powers
    everywhere = domain.values(np.flatnonzero(~domain.in_pml), CENTRE) @ powers.scattered
    true, given = exact.linear(everywhere), other.linear(everywhere)
    errors = [(np.abs(true - given).max(axis=0) / np.abs(true).max(axis=0).clip(1)).max()]
    if scene.period is None:
        true, given = powers.widths(exact), powers.widths(other)
        errors.append(np.abs(true - given).max() / max(np.abs(true).max(), 1e-20 * scene.band[0]))
    else:
        orders = propagating_orders(scene, exact.bare.waves)
        (power, _, absorbed), (other_power, _, other_absorbed) = (observables.orders(s, orders) for s in (exact, other))
        errors += [np.abs(power - other_power).max(), np.abs(absorbed - other_absorbed).max()]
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
    return domain.values(np.array(chosen), np.array([0.3, 0.25]))
