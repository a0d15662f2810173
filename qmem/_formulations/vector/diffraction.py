"""The efficiencies of a grating or a metasurface, for polarised waves from any direction.

An order is named by its step: the wavevector that it adds along x, plus i times that along the third axis.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.formulation import Incident
from qmem._core.response.modal import ModalSum
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.bare_stack import bare_diffraction
from qmem._formulations.vector.observables import ROWS_PER_DIRECTION, Solvers, Term, VectorObservables
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import Incidence, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_waves import VectorBareField, VectorWaves, admittance


class Efficiencies(NamedTuple):
    """(2, orders, waves) powers with the reflected first, (2, orders, 2, waves) amplitudes of s and p, and A."""

    power: Array
    amplitude: Array
    absorbed: Array


def efficiencies(
    observables: VectorObservables[Any, Any], solvers: Solvers, waves: VectorWaves, orders: Array
) -> Efficiencies:
    """Return those of some steps. The shapes add −iμA/2qS to an amplitude, for its normal wavenumber q and a cell S."""
    scene, cell, count = observables.scene, observables.scene.cell.measure, 2 * len(orders)
    back = partial(_from_orders, scene, waves, orders)

    def read(term: Term) -> Array:
        absorbed = term.scattering.by_shape(term.solution, term.phase).sum(axis=0)
        absorbed += term.scattering.in_strata(term.solution, term.phase)
        return np.concatenate([observables.read_overlaps(term, back, count).reshape(2 * count, -1), absorbed[None]])

    found = observables.summed(solvers, waves, read, (2 * count + 1,), ROWS_PER_DIRECTION * count)
    leaving = back(np.arange(len(waves))).plane
    normal, inverse_mu = (
        each.reshape(2, len(orders), -1) for each in (np.abs(leaving.beta), _inverse_mu(scene, leaving))
    )
    per_overlap = np.divide(-0.5j, cell * normal * inverse_mu, out=np.zeros(normal.shape, complex), where=normal > 0)
    # The wave that comes back along an order has the same ŝ, and the opposite p̂.
    amplitude = np.moveaxis(found[:-1].reshape(2, 2, len(orders), -1) * per_overlap, 0, 2) * [[1], [-1]]
    amplitude[:, orders == 0] += bare_efficiencies(scene, waves).amplitude * (normal[:, orders == 0, None] > 0)
    incident = np.abs(waves.plane.beta) * _inverse_mu(scene, waves.plane)
    power = (np.abs(amplitude) ** 2).sum(axis=2) * normal * inverse_mu / incident
    if not scene.fills:
        return Efficiencies(power, amplitude, bare_efficiencies(scene, waves).absorbed)
    return Efficiencies(power, amplitude, found[-1].real / (cell * incident) - _passing_exits(scene, waves, power))


def _passing_exits(scene: Scene, waves: VectorWaves, power: Array) -> Array:
    """Return the net power into the half spaces that absorb somewhere in the band, but not at each wave's own k."""
    total = np.zeros(len(waves))
    for side, medium in scene.half_spaces.items():
        if not medium.lossless(scene.k).all():
            is_source = waves.plane.from_above == (side == "above")
            total += medium.transparent(waves.k) * np.where(is_source, power[0].sum(axis=0) - 1, power[1].sum(axis=0))
    return total


def amplitude_shares(
    observables: VectorObservables[Any, Any], modal: ModalSum, sector: int, waves: VectorWaves, steps: Array
) -> Array:
    """Return (2, orders, 2, waves, modes): what each of one sector's modes adds to the amplitudes."""
    of_stack, *with_mode = (
        efficiencies(observables, _OneMode(modal, sector, index), waves, steps).amplitude
        for index in (None, *range(len(modal.modes)))
    )
    return np.stack(with_mode, axis=-1) - of_stack[..., None]


class _OneMode(NamedTuple):
    """Stands in for the solvers, with one term Pₙvₙ for the whole state, or with none."""

    modal: ModalSum
    sector: int
    mode: int | None
    highest: int = 0

    @property
    def wavevector(self) -> Bloch:
        return self.modal.modes.wavevector

    def __call__(self, sector: int) -> Any:
        return self if sector == self.sector else self._replace(mode=None)

    def scatter(self, waves: Incident, batch: int) -> Iterator[Solution]:
        for solution in self.modal.by_mode(waves, batch) if self.mode is not None else ():
            is_own = np.arange(len(solution.x)) == self.mode
            yield replace(solution, x=solution.x * is_own[:, None])


def bare_efficiencies(scene: Scene, waves: VectorWaves) -> Efficiencies:
    """Return those of a stack with no shapes, in which s and p stay apart."""
    bare = VectorBareField(scene, waves)
    te, tm = bare_diffraction(bare.te), bare_diffraction(bare.tm)
    leaving = Incidence(np.tile(waves.k, 2), np.tile(waves.plane.alpha, 2), np.r_[waves.plane.beta, -waves.plane.beta])
    impedance = np.reshape(_impedance(scene, leaving), (2, 1, -1)) * admittance(scene, waves.plane)
    amplitude = np.stack([waves.s * te.amplitude, waves.p * tm.amplitude * impedance], axis=2)
    s, p = np.abs(waves.s) ** 2, np.abs(waves.p) ** 2
    return Efficiencies(s * te.power + p * tm.power, amplitude, s * te.absorbed + p * tm.absorbed)


def open_orders(scene: Scene, waves: VectorWaves) -> Array:
    """Return the step of each order that propagates for any of the waves, and of the order 0."""
    reach = np.max([m.index(waves.k).real * m.lossless(waves.k) for m in scene.half_spaces.values()], axis=0) * waves.k
    along = waves.alpha + 1j * waves.beta
    steps = scene.cell.reciprocal_vectors((reach + np.abs(along)).max(initial=0)).conj()
    return steps[(steps == 0) | (np.abs(steps[:, None] + along) <= reach).any(axis=1)]


def _from_orders(scene: Scene, waves: VectorWaves, orders: Array, which: Array) -> VectorWaves:
    """Return the (2, orders, waves) that come back along the reflected and the transmitted orders.

    One that is evanescent, or lies in a half space which is not transparent, has the normal wavenumber 0.
    """
    waves, shape = waves[which], (2, len(orders), len(which))
    above = np.broadcast_to(waves.plane.from_above ^ np.array([False, True])[:, None, None], shape).ravel()
    alpha, beta = waves.alpha + orders.real[:, None], waves.beta + orders.imag[:, None]
    k, alpha, beta, heading = (np.broadcast_to(each, shape).ravel() for each in (waves.k, alpha, beta, waves.heading))
    is_open = np.where(above, not scene.ceiling, not scene.ground)
    is_open &= np.where(above, scene.strata[0].transparent(k), scene.strata[-1].transparent(k))
    normal = np.sqrt(((half_space_values(scene, k, above)[0].real * k) ** 2 - alpha**2 - beta**2).clip(0))
    # In the medium of the incident wave, the order 0 has its normal wavenumber. Near grazing α has lost its digits.
    is_specular = np.broadcast_to((orders == 0)[:, None] & np.array([True, False])[:, None, None], shape).ravel()
    normal = is_open * np.where(is_specular, np.broadcast_to(np.abs(waves.plane.beta), shape).ravel(), normal)
    return with_wavevector(k, -alpha, np.where(above, -normal, normal), -beta, heading)


def with_wavevector(k: Array, alpha: Array, normal: Array, beta: Array, usual: Array) -> VectorWaves:
    """Return the waves whose azimuths lie within 90° of the `usual` ones."""
    along = alpha + 1j * beta
    signed = np.abs(along) * np.where((along * usual.conj()).real < 0, -1, 1)
    heading = np.divide(along, signed, out=usual.astype(complex), where=signed != 0)
    return VectorWaves(Incidence(k, signed, normal), heading, np.ones(len(k), complex), np.zeros(len(k), complex))


def _inverse_mu(scene: Scene, waves: Incidence) -> Array:
    return half_space_values(scene.bare_scenes[0], waves.k, waves.from_above)[1].real


def _impedance(scene: Scene, waves: Incidence) -> Array:
    index, inverse_mu = half_space_values(scene.bare_scenes[0], waves.k, waves.from_above)
    return 1 / (index * inverse_mu)
