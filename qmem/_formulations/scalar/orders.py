"""A grating's diffraction orders."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.response.solution import Solution
from qmem._core.terms import Terms
from qmem._formulations.scalar.powers import Powers
from qmem._formulations.scalar.weak_form import assemble
from qmem._geometry.plane.layout.pml import NORMALS
from qmem._geometry.plane.mesh.extrude import edges_at_depth
from qmem._physics.media import Medium
from qmem._physics.plane_waves import BareField, Incidence, half_space_values, outgoing
from qmem._physics.scene import Scene

SIDES = ("above", "below")
ROWS_PER_ORDER = 100  # about how many values are read from a solution for each

_EVANESCENT_ORDERS = 4  # on each hand, that may still carry power into a lossy half space where its PML starts
_FADED = 2.0  # nepers between the near line and the PML, beyond which an order's amplitude is read on the near line
_NEAR = 0.1  # of the period: the near line's distance from the structure
_EXTRA_NODES = 4  # Gauss points on an edge beyond the order, for the Fourier kernel
_NEAR_OVERSAMPLING = 4  # the near line has so many times the points of the far one, since it ignores the elements
_MOST_NEPERS = 600  # which keeps an exponential finite


class Diffraction(NamedTuple):
    """The orders' efficiencies and amplitudes, (2, orders, waves) with the reflected first, and the absorption."""

    power: Array
    amplitude: Array
    absorbed: Array

    @classmethod
    def of(cls, scene: Scene, waves: Incidence, power: Array, amplitude: Array, absorbed: Array) -> "Diffraction":
        """Return it from the fluxes and the amplitudes on each of the `SIDES`, and the flux that is absorbed."""
        power, amplitude = (np.where(waves.from_above, both, both[::-1]) for both in (power, amplitude))
        incident = incident_flux(scene, waves)
        return cls(power / incident, amplitude, absorbed / incident)


class _Line(NamedTuple):
    """A horizontal line across the cell, `height` along the side's outward normal.

    `weights` give the mean over the period at `x`, and `values` the scattered field there from a state.
    """

    height: float
    x: Array
    weights: Array
    values: Sparse


def incident_flux(scene: Scene, waves: Incidence) -> Array:
    """Return ξ·abs(β), the flux that each wave carries towards the stack."""
    return half_space_values(scene, waves.k, waves.from_above)[1].real * np.abs(waves.beta)


def outgoing_waves(medium: Medium, k: Array, alpha: Array) -> tuple[Array, Array]:
    """Return β of the waves that leave through a half space, and Re(ξβ), the flux of each at unit amplitude."""
    wavenumber = medium.index(k) * k
    beta = outgoing((wavenumber - alpha) * (wavenumber + alpha))
    return beta, (medium.xi(k)[:, 0, 0] * beta).real


def propagating_orders(scene: Scene, waves: Incidence) -> Array:
    """Return every order that carries power away, on either side, for any of the waves."""
    assert scene.period is not None
    reach = np.max([m.index(waves.k).real * m.lossless(waves.k) for m in scene.half_spaces.values()], axis=0) * waves.k
    first, last = (np.array([-reach, reach]) - waves.alpha) * scene.period / (2 * np.pi)
    return np.arange(np.floor(first.min(initial=-0.5)) + 1, np.ceil(last.max(initial=0.5))).astype(int)


class Orders:
    """Reads the orders from the field's Fourier series on the lines where the PMLs begin.

    An evanescent order may have faded into the mesh's error by then, so it is read on a line near the structure.
    """

    def __init__(self, powers: Powers) -> None:
        self.powers, self.scene, self.domain = powers, powers.scene, powers.domain

    def __call__(self, bare: BareField, solution: Solution, orders: Array) -> Diffraction:
        """Return each order's efficiency, abs(amplitude)²·Re(ξβ) over the same of the incident wave, and the rest."""
        scene, waves = self.scene, bare.waves
        assert scene.period is not None
        absorbed = solution.loss(self.powers.absorption, "absorption") / scene.period
        power = np.zeros((2, len(orders), len(waves)))
        amplitude = np.zeros(power.shape, dtype=complex)
        for side, medium in scene.half_spaces.items():
            index, far, near = SIDES.index(side), self._far_lines[side], self._near_lines[side]
            series = self._series(bare, solution, orders, side, far)[0]
            beta, admittance = self._outgoing(side, waves, orders)
            power[index] = np.abs(series) ** 2 * admittance * medium.lossless(waves.k) + 0.0  # never −0.0
            amplitude[index] = at_origin(series, beta, far.height)
            if (faded := beta.imag * (far.height - near.height) > _FADED).any():
                close = self._series(bare, solution, orders, side, near)[0]
                amplitude[index][faded] = at_origin(close, beta, near.height)[faded]
            absorbed += self.lost_in_pml(bare, solution, side)
        return Diffraction.of(scene, waves, power, amplitude, absorbed)

    def lost_in_pml(self, bare: BareField, solution: Solution, side: str) -> Array:
        """Return the mean flux that a lossy half space takes beyond the start of its PML. A lossless one takes none.

        That is what the scattered field loses in the PML, and order 0's share of the bare field.
        """
        lossless, specular = self.scene.half_spaces[side].lossless(bare.waves.k), np.zeros(1, dtype=int)
        if lossless.all():
            return np.zeros(len(lossless))
        total, scattered = self._series(bare, solution, specular, side, self._far_lines[side])
        of_bare = (np.abs(total[0]) ** 2 - np.abs(scattered) ** 2) * self._outgoing(side, bare.waves, specular)[1][0]
        return ~lossless * (solution.loss(self._absorbers[side], ("pml", side)) / self.scene.period + of_bare)

    def lost_beyond(self, bare: BareField, solution: Solution, side: str, depth: float) -> Array:
        """Return the same from a `depth` past the PML's start: Σ abs(amplitude)²·Re(ξβ), with the orders' decay."""
        scene, waves, line = self.scene, bare.waves, self._near_lines[side]
        medium, distance = scene.half_spaces[side], self._far_lines[side].height + depth - line.height
        reach = np.max([m.index(waves.k).real for m in scene.half_spaces.values()], axis=0) * waves.k
        last = int((reach + np.abs(waves.alpha)).max() * (scene.period or 0) / (2 * np.pi)) + _EVANESCENT_ORDERS
        orders = np.arange(-last, last + 1)
        beta, admittance = self._outgoing(side, waves, orders)
        series = self._series(bare, solution, orders, side, line)[0]
        fluxes = np.abs(series) ** 2 * admittance * np.exp(-2 * beta.imag * distance)
        return ~medium.lossless(waves.k) * fluxes.sum(axis=0)

    def _outgoing(self, side: str, waves: Incidence, orders: Array) -> tuple[Array, Array]:
        assert self.scene.period is not None
        alpha = waves.alpha + 2 * np.pi * orders[:, None] / self.scene.period
        return outgoing_waves(self.scene.half_spaces[side], waves.k, alpha)

    def _series(
        self, bare: BareField, solution: Solution, orders: Array, side: str, line: _Line
    ) -> tuple[Array, Array]:
        """Return the Fourier coefficients of the outgoing field on a line, and order 0 of the scattered field."""
        periodic = solution.linear(line.values, (side, line.height))
        periodic = periodic * np.exp(-1j * np.outer(line.x, bare.waves.alpha))
        series = (line.weights * np.exp(-2j * np.pi * np.outer(orders, line.x) / self.scene.period)) @ periodic
        scattered = series[orders == 0][0]
        series[orders == 0] += bare.leaving(side == "above", NORMALS[side].imag * line.height)
        return series, scattered

    @cached_property
    def _far_lines(self) -> dict[str, _Line]:
        mesh, lines = self.domain.mesh, {}
        nodes, weights = np.polynomial.legendre.leggauss(self.domain.order + _EXTRA_NODES)
        for side in self.scene.half_spaces:
            slots = mesh.edge_slots[edges_at_depth(mesh, self.domain.frame, side, 0, np.arange(len(mesh.edges))), 0]
            where = mesh.along(slots, (1 + nodes) / 2)
            lengths = (np.abs(mesh.normals(slots, (1 + nodes) / 2)) * weights).ravel()
            values = self.domain.values(*where) @ self.powers.scattered
            start = self.domain.frame.absorbers[side].start
            lines[side] = _Line(start, mesh.position(*where).real.ravel(), lengths / lengths.sum(), values)
        return lines

    @cached_property
    def _near_lines(self) -> dict[str, _Line]:
        scene, lines = self.scene, {}
        assert scene.period is not None
        heights = np.concatenate([scene.interfaces, *(line.points.imag for line in self.domain.region_map.outlines)])
        for side, far in self._far_lines.items():
            outward, count = NORMALS[side].imag, _NEAR_OVERSAMPLING * len(far.x)
            outermost = (outward * heights).max(initial=-np.inf)
            height = min(outermost + _NEAR * scene.period, far.height) if np.isfinite(outermost) else far.height
            x = scene.period * ((np.arange(count) + 0.5) / count - 0.5)
            values = self.domain.values(*self.domain.locate(x + 1j * outward * height)[:2]) @ self.powers.scattered
            lines[side] = _Line(float(height), x, np.full(count, 1 / count), values)
        return lines

    @cached_property
    def _absorbers(self) -> dict[str, Terms]:
        domain = self.domain
        return {
            side: self.powers.on_scattered(
                assemble(domain, np.flatnonzero(domain.frame.depth_in(side, domain.mesh.centres) > 0))
            )
            for side, medium in self.scene.half_spaces.items()
            if medium.dispersive or not medium.lossless(self.scene.k).all()
        }


def at_origin(series: Array, beta: Array, height: float) -> Array:
    """Return the amplitudes at y = 0 of outgoing waves exp(iβ·height) that have these coefficients at `height`."""
    back = -1j * beta * height
    return series * np.exp(np.minimum(back.real, _MOST_NEPERS) + 1j * back.imag)
