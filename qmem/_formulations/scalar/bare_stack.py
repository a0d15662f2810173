"""What a stack with no shapes does to plane waves, in closed form and with no mesh."""

import numpy as np

from qmem._arrays import Array
from qmem._formulations.scalar.orders import SIDES, Diffraction, at_origin, incident_flux, outgoing_waves
from qmem._formulations.scalar.powers import lossy_entries
from qmem._formulations.scalar.weak_form import integrand
from qmem._physics.plane_waves import DOWN, UP, BareField
from qmem._physics.slabs import Slab, slabs


def bare_field(bare: BareField, pos: Array, part: int = 0) -> Array:
    """Return u, ∂u/∂x or ∂u/∂y as (points, waves), and 0 in a conductor."""
    values = np.zeros((len(pos), len(bare.waves)), dtype=complex)
    outside = ~bare.scene.is_behind_wall(pos.imag)
    values[outside] = bare.sample(pos[outside], bare.scene.stratum_at(pos.imag[outside]), part)
    return values


def bare_diffraction(bare: BareField) -> Diffraction:
    """Return the one order that there is, as `Orders` does for a grating."""
    scene, waves = bare.scene, bare.waves
    power, amplitude = np.zeros((2, 1, len(waves))), np.zeros((2, 1, len(waves)), dtype=complex)
    for side, medium in scene.half_spaces.items():
        above, index = side == "above", SIDES.index(side)
        face = (max if above else min)(scene.interfaces, default=0.0)
        beta, admittance = outgoing_waves(medium, waves.k, waves.alpha)
        # In the medium of the incident wave β is given. Near grazing, α no longer holds its digits.
        given = (waves.from_above == above) | (not scene.interfaces)
        admittance = np.where(given, incident_flux(scene, waves), admittance)
        leaving = bare.leaving(above, face)
        power[index] = np.abs(leaving) ** 2 * admittance * medium.lossless(waves.k) + 0.0  # never −0.0
        amplitude[index] = at_origin(leaving, beta, face if above else -face)
    absorbed = sum((_lost_in(bare, slab) for slab in slabs(scene, waves.k)), np.zeros(len(waves)))
    return Diffraction.of(scene, waves, power, amplitude, absorbed)


def bare_absorption(bare: BareField, slab: Slab) -> Array:
    """Return the share of each wave's power that a slab absorbs."""
    return _lost_in(bare, slab) / incident_flux(bare.scene, bare.waves)


def _lost_in(bare: BareField, slab: Slab) -> Array:
    """Return −Im a(u, ū) for each length along x. For a half space, that is the flux which enters it."""
    medium, waves = bare.scene.strata[slab.stratum], bare.waves
    lossy = ~medium.lossless(waves.k)
    if slab.kind != "layer":
        above = slab.kind == "superstrate"
        entering = bare.leaving(above, slab.bottom if above else slab.top)
        return lossy * np.abs(entering) ** 2 * outgoing_waves(medium, waves.k, waves.alpha)[1]
    faces, lost = 1j * np.array([slab.bottom, slab.top]), np.zeros(len(waves))
    thickness, beta = slab.top - slab.bottom, bare.beta[slab.stratum]
    for factor, i, j, weight in lossy_entries(integrand(medium, faces[:1], np.ones(1))):
        for test in (UP, DOWN):
            for trial in (UP, DOWN):
                ends = bare.wave(slab.stratum, test, faces, np.full(2, i)).conj()
                ends *= bare.wave(slab.stratum, trial, faces, np.full(2, j))
                exponent = 1j * (beta[trial] - beta[test].conj()) * thickness
                lost -= (factor(waves.k) * weight * thickness * _mean_of_exponential(ends, exponent)).imag
    return lossy * lost


def _mean_of_exponential(ends: Array, exponent: Array) -> Array:
    """Return the mean of c·exp(exponent·t) over 0 < t < 1, from the larger of its `ends`, so that none overflows."""
    rises = exponent.real > 0
    z = np.where(rises, -exponent, exponent)
    return np.where(rises, ends[1], ends[0]) * np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)
