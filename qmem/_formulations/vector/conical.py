"""Rods and gratings under a wave that varies along them as exp(iβz)."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array
from qmem._core.formulation import Incident
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.bare_stack import bare_diffraction
from qmem._formulations.vector.dipoles import Dipoles
from qmem._formulations.vector.observables import ROWS_PER_DIRECTION, Reading, Solvers, Term, VectorObservables
from qmem._physics.plane_waves import Incidence, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_waves import VectorBareField, VectorWaves, admittance


class Efficiencies(NamedTuple):
    """(2, orders, waves) powers with the reflected first, (2, orders, 2, waves) amplitudes of s and p, and A."""

    power: Array
    amplitude: Array
    absorbed: Array


class Conical(VectorObservables):
    def summed(self, solvers: Solvers, waves: VectorWaves, read: Reading, shape: tuple[int, ...], rows: int) -> Array:
        found = [(term.places, read(term)) for term in self.terms(solvers(0).scatter, waves, 0, rows)]
        values = np.zeros((*shape, len(waves)), dtype=np.result_type(float, *(part.dtype for _, part in found)))
        for places, part in found:
            values[..., places] = part
        return values

    def terms(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: VectorWaves, harmonic: int, rows: int = 1
    ) -> Iterator[Term]:
        scattering = self.scattering(0)
        incident = scattering.source.incident(VectorBareField(self.scene, waves), None)
        for solution in scatter(incident, max(1, BLOCK_ENTRIES // rows)) if len(waves) else ():
            which = solution.which
            yield Term(scattering, solution, incident.phase[which], None, np.zeros(len(which), dtype=bool), which)

    def radiated(self, term: Term, back: VectorWaves, pairs: Array) -> Array:
        distinct, places = back.distinct()
        tests = term.scattering.source.incident(VectorBareField(self.scene, distinct, transposed=True), None)
        return term.scattering.overlaps(term.solution, term.phase, tests, places[pairs], None)

    def pattern(self, squared_overlaps: Array, back: Incidence) -> Array:
        """Return μ·abs(A)²/4k, from the Green function (i/4)·μ·H₀⁽¹⁾(κr), whose power leaves at the slant κ/nk."""
        return squared_overlaps / (4 * back.k * _inverse_mu(self.scene, back))

    def per_vacuum(self, direction: Array, k: Array) -> Array:
        return np.full(len(k), 4.0 if direction[2] else 8.0)

    def ldos(self, solvers: Solvers, dipoles: Dipoles, direction: Array, k: Array, alpha: Array) -> Array:
        probes, phase = dipoles.probes(direction), np.c_[self.scene.cell.bloch_factors(alpha), np.zeros(len(k))]
        weight = self.per_vacuum(direction, k) / dipoles.form_factor(k) ** 2
        return solvers(0).diagonal(k, phase, probes, probes.conj(), weight).imag

    def efficiencies(self, solvers: Solvers, waves: VectorWaves, orders: Array) -> Efficiencies:
        """Return a grating's. The shapes add −iμA/2qd to an order's amplitude, where q is its normal wavenumber."""
        scene, period, count = self.scene, self.scene.period or np.nan, 2 * len(orders)
        back = partial(_from_orders, scene, waves, orders)

        def read(term: Term) -> Array:
            absorbed = term.scattering.by_shape(term.solution, term.phase).sum(axis=0)
            absorbed += term.scattering.in_strata(term.solution, term.phase)
            return np.concatenate([self.read_overlaps(term, back, count).reshape(2 * count, -1), absorbed[None]])

        found = self.summed(solvers, waves, read, (2 * count + 1,), ROWS_PER_DIRECTION * count)
        leaving = back(np.arange(len(waves))).plane
        normal, inverse_mu = (
            each.reshape(2, len(orders), -1) for each in (np.abs(leaving.beta), _inverse_mu(scene, leaving))
        )
        per_overlap = np.divide(
            -0.5j, period * normal * inverse_mu, out=np.zeros(normal.shape, complex), where=normal > 0
        )
        # The wave that comes back along an order has the same ŝ, and the opposite p̂.
        amplitude = np.moveaxis(found[:-1].reshape(2, 2, len(orders), -1) * per_overlap, 0, 2) * [[1], [-1]]
        amplitude[:, orders == 0] += bare_efficiencies(scene, waves).amplitude * (normal[:, orders == 0, None] > 0)
        incident = np.abs(waves.plane.beta) * _inverse_mu(scene, waves.plane)
        power = (np.abs(amplitude) ** 2).sum(axis=2) * normal * inverse_mu / incident
        return Efficiencies(power, amplitude, found[-1].real / (period * incident))


def bare_efficiencies(scene: Scene, waves: VectorWaves) -> Efficiencies:
    """Return those of a stack with no shapes, in which s and p stay apart."""
    bare = VectorBareField(scene, waves)
    te, tm = bare_diffraction(bare.te), bare_diffraction(bare.tm)
    leaving = Incidence(np.tile(waves.k, 2), np.tile(waves.plane.alpha, 2), np.r_[waves.plane.beta, -waves.plane.beta])
    impedance = np.reshape(_impedance(scene, leaving), (2, 1, -1)) * admittance(scene, waves.plane)
    amplitude = np.stack([waves.s * te.amplitude, waves.p * tm.amplitude * impedance], axis=2)
    s, p = np.abs(waves.s) ** 2, np.abs(waves.p) ** 2
    return Efficiencies(s * te.power + p * tm.power, amplitude, s * te.absorbed + p * tm.absorbed)


def conical_orders(scene: Scene, waves: VectorWaves) -> Array:
    """Return each order that propagates for any of the waves."""
    assert scene.period is not None
    reach = np.max([m.index(waves.k).real * m.lossless(waves.k) for m in scene.half_spaces.values()], axis=0) * waves.k
    reach = np.sqrt((reach**2 - waves.beta**2).clip(0))
    first, last = (np.array([-reach, reach]) - waves.alpha) * scene.period / (2 * np.pi)
    return np.arange(min(np.ceil(first).min(initial=0), 0), max(np.floor(last).max(initial=0), 0) + 1).astype(int)


def returning_cone(scene: Scene, waves: VectorWaves, angles: Array) -> VectorWaves:
    """Return the (angles, waves) that come back along each wave's cone, with these (angles, waves) in the plane."""
    from scipy.special import cosdg, sindg

    k, beta = (np.broadcast_to(each, angles.shape).ravel() for each in (waves.k, -waves.beta))
    angles = angles.ravel()
    index = half_space_values(scene, k, cosdg(angles) >= 0)[0].real
    across = np.sqrt(((index * k) ** 2 - beta**2).clip(0))
    return _with_wavevector(k, across * sindg(angles), -across * cosdg(angles), beta, np.ones(len(k), dtype=complex))


def _from_orders(scene: Scene, waves: VectorWaves, orders: Array, which: Array) -> VectorWaves:
    """Return the (2, orders, waves) that come back along the reflected and the transmitted orders.

    One that is evanescent, or lies in a half space which is not transparent, has the normal wavenumber 0.
    """
    waves, shape = waves[which], (2, len(orders), len(which))
    above = np.broadcast_to(waves.plane.from_above ^ np.array([False, True])[:, None, None], shape).ravel()
    alpha = waves.alpha + 2 * np.pi * orders[:, None] / (scene.period or 1)
    k, alpha, beta, heading = (
        np.broadcast_to(each, shape).ravel() for each in (waves.k, alpha, waves.beta, waves.heading)
    )
    is_open = np.where(above, not scene.ceiling, not scene.ground)
    is_open &= np.where(above, scene.strata[0].transparent(k), scene.strata[-1].transparent(k))
    normal = np.sqrt(((half_space_values(scene, k, above)[0].real * k) ** 2 - alpha**2 - beta**2).clip(0))
    # In the medium of the incident wave, the order 0 has its normal wavenumber. Near grazing α has lost its digits.
    is_specular = np.broadcast_to((orders == 0)[:, None] & np.array([True, False])[:, None, None], shape).ravel()
    normal = is_open * np.where(is_specular, np.broadcast_to(np.abs(waves.plane.beta), shape).ravel(), normal)
    return _with_wavevector(k, -alpha, np.where(above, -normal, normal), -beta, heading)


def _with_wavevector(k: Array, alpha: Array, normal: Array, beta: Array, usual: Array) -> VectorWaves:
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
