"""The far field of a line source, by reciprocity.

What a source sends in a direction is what it would receive from the plane wave that comes back from there. With that
wave's total field u† in the structure with ξᵀ, and ξ₀ of the half space that it comes from, the pattern is

    abs(u†)²/ξ₀                      for a line current,
    abs((√2/k)·n·ξᵀ∇u†)²/ξ₀          for an in-plane dipole, with n across it.

Both have the mean 1 in vacuum, as the LDOS has. On a grating the same holds for one source alone.
"""

import numpy as np

from qmem._arrays import Array
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.bare_stack import bare_field
from qmem._formulations.scalar.emitters import Emitters, dipole_weights
from qmem._formulations.scalar.powers import Powers
from qmem._physics.plane_waves import BareField, half_space_values


class Reception:
    """Gives the pattern from the solutions for the returning waves. Its `powers` and `emitters` are those with ξᵀ."""

    def __init__(self, powers: Powers, emitters: Emitters, dipole: str) -> None:
        self._emitters, self._dipole, self._probes = emitters, dipole, emitters.probes(dipole)
        self._scattered = [probe.on_mesh @ powers.scattered for probe in self._probes]
        self.samples = max(len(emitters.pos), *(len(probe.pos) for probe in self._probes))

    def __call__(self, bare: BareField, solution: Solution) -> Array:
        """Return (sources, waves)."""
        k, which = np.unique(bare.waves.k, return_inverse=True)
        weights, strata = self._emitters.weights(k, self._dipole), self._emitters.domain.strata
        received = np.zeros((len(self._emitters.pos), len(which)), dtype=complex)
        for index, (probe, scattered) in enumerate(zip(self._probes, self._scattered, strict=True)):
            if weights[..., index].any():
                of_bare = probe.stencil @ bare.sample(probe.pos, strata[probe.elements.clip(0)], probe.parts)
                received += weights[:, which, index] * (solution.linear(scattered) + of_bare)
        return _pattern(bare, received)


def bare_emission(returning: BareField, pos: Array, dipole: str) -> Array:
    """Return (sources, waves) for a stack with no shapes, from the returning waves in that with ξᵀ."""
    if dipole == "z":
        return _pattern(returning, bare_field(returning, pos))
    scene, k = returning.scene, returning.waves.k
    by_stratum = np.array([dipole_weights(medium.xi(k), k, dipole) for medium in scene.strata])
    weights = by_stratum[scene.stratum_at(pos.imag)]
    along_x, along_y = (bare_field(returning, pos, part) for part in (1, 2))
    return _pattern(returning, weights[..., 0] * along_x + weights[..., 1] * along_y)


def _pattern(returning: BareField, received: Array) -> Array:
    waves = returning.waves
    return np.abs(received) ** 2 / half_space_values(returning.scene, waves.k, waves.from_above)[1].real
