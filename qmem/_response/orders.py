"""A grating's diffraction orders."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.terms import Terms
from qmem._mesh.extrude import edges_at_depth
from qmem._physics.plane_waves import Incidence, half_space_values, outgoing
from qmem._physics.scene import Scene
from qmem._response.powers import Powers
from qmem._solve.solution import Solution


def propagating_orders(scene: Scene, waves: Incidence) -> Array:
    """Return every order that carries power away, on either side, for any of the waves."""
    assert scene.period is not None
    reach = np.max([m.index(waves.k).real * m.lossless(waves.k) for m in scene.half_spaces.values()], axis=0) * waves.k
    first, last = (np.array([-reach, reach]) - waves.alpha) * scene.period / (2 * np.pi)
    return np.arange(np.floor(first.min(initial=-0.5)) + 1, np.ceil(last.max(initial=0.5))).astype(int)


class Orders:
    """Reads the orders from the field's Fourier series on the lines where the PMLs begin."""

    def __init__(self, powers: Powers) -> None:
        self.powers, self.scene, self.domain = powers, powers.scene, powers.operator.domain

    def __call__(self, solution: Solution, orders: Array) -> tuple[Array, Array, Array]:
        """Return the efficiencies and the amplitudes, (2, orders, waves), reflected first, and the absorption."""
        scene, waves = self.scene, solution.bare.waves
        assert scene.period is not None
        alpha = waves.alpha + 2 * np.pi * orders[:, None] / scene.period
        incident = half_space_values(scene, waves.k, waves.from_above)[1].real * np.abs(waves.beta)
        absorbed = solution.loss(self.powers.absorption, "absorption") / scene.period
        power, amplitude = np.zeros((2, *alpha.shape)), np.zeros((2, *alpha.shape), dtype=complex)
        for index, (side, medium) in enumerate(scene.half_spaces.items()):
            x, weights, values = self._lines[side]
            periodic = solution.linear(values, side) * np.exp(-1j * np.outer(x, waves.alpha))
            series = (weights * np.exp(-2j * np.pi * np.outer(orders, x) / scene.period)) @ periodic
            start = self.domain.frame.absorbers[side].start
            scattered = series[orders == 0][0]
            series[orders == 0] += solution.bare.leaving(side == "above", start if side == "above" else -start)
            wavenumber = medium.index(waves.k) * waves.k
            beta = outgoing((wavenumber - alpha) * (wavenumber + alpha))
            conductance, lossless = (medium.xi(waves.k)[:, 0, 0] * beta).real, medium.lossless(waves.k)
            power[index] = np.abs(series) ** 2 * conductance * lossless + 0.0
            back = -1j * beta * start
            amplitude[index] = series * np.exp(np.minimum(back.real, 600) + 1j * back.imag)
            if not lossless.all():
                # What passes the line is lost: the scattered field in the PML, and order 0's share of the bare one.
                bare = (np.abs(series[orders == 0][0]) ** 2 - np.abs(scattered) ** 2) * conductance[orders == 0][0]
                absorbed += ~lossless * (solution.loss(self._absorbers[side], ("pml", side)) / scene.period + bare)
        power, amplitude = (np.where(waves.from_above, both, both[::-1]) for both in (power, amplitude))
        return power / incident, amplitude, absorbed / incident

    @cached_property
    def _lines(self) -> dict[str, tuple[Array, Array, Sparse]]:
        """For each side: x, weights for the mean over the period, and the matrix from states to scattered field."""
        mesh, lines = self.domain.mesh, {}
        nodes, weights = np.polynomial.legendre.leggauss(self.domain.order + 4)
        for side in self.scene.half_spaces:
            slots = mesh.edge_slots[edges_at_depth(mesh, self.domain.frame, side, 0, np.arange(len(mesh.edges))), 0]
            where = mesh.along(slots, (1 + nodes) / 2)
            lengths = (np.abs(mesh.normals(slots, (1 + nodes) / 2)) * weights).ravel()
            values = self.domain.values(*where) @ self.powers.scattered
            lines[side] = mesh.position(*where).real.ravel(), lengths / lengths.sum(), values
        return lines

    @cached_property
    def _absorbers(self) -> dict[str, Terms]:
        domain = self.domain
        return {
            side: self.powers.on_scattered(
                domain.assemble(np.flatnonzero(domain.frame.depth_in(side, domain.mesh.centres) > 0))
            )
            for side, medium in self.scene.half_spaces.items()
            if medium.dispersive or not medium.lossless(self.scene.k).all()
        }
