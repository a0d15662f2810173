"""Plane waves in the bare stack: the field u₁ of Vial et al., Eq. (4) and Appendix A."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._physics.scene import Scene
from qmem._specs.materials import Conductor

UP, DOWN = 0, 1

# At a layer's critical angle β = 0, and its two waves are one. A floor on β parts them, at an error of its square.
_LEAST_PHASE = 1e-5  # the floor on abs(β)·thickness
_THIN_LAYER = 0.01  # the least k·thickness that the floor reckons with, which keeps it far below k in a thin layer


@dataclass(frozen=True)
class Incidence:
    """Waves exp(iαx + iβy) of unit amplitude, one for each entry of three arrays. β < 0 comes from above."""

    k: Array
    alpha: Array
    beta: Array

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, which: Array | slice) -> "Incidence":
        return Incidence(self.k[which], self.alpha[which], self.beta[which])

    @property
    def from_above(self) -> Array:
        return self.beta.real <= 0


def half_space_values(scene: Scene, k: Array, above: Array) -> tuple[Array, Array]:
    """Return the index and ξ of the upper half space where `above`, and of the lower one elsewhere."""
    top, bottom = scene.strata[0], scene.strata[-1]
    index = np.where(above, top.index(k), bottom.index(k))
    return index, np.where(above, top.xi(k)[..., 0, 0], bottom.xi(k)[..., 0, 0])


def at_angles(scene: Scene, k: Array, degrees: Array) -> Incidence:
    """Return the waves along (sin θ, −cos θ)."""
    from scipy.special import cosdg, sindg

    wavenumber = half_space_values(scene, k, cosdg(degrees) >= 0)[0].real * k
    return Incidence(k, wavenumber * sindg(degrees) + 0.0, -wavenumber * cosdg(degrees))


def at_alpha(scene: Scene, k: Array, alpha: Array, above: Array) -> Incidence:
    """Return the waves with this α from above or below. Where none propagates, β is 0."""
    wavenumber = half_space_values(scene, k, above)[0].real * k
    beta = np.sqrt(((wavenumber - alpha) * (wavenumber + alpha)).clip(0))
    return Incidence(k, alpha, np.where(above, -beta, beta))


def outgoing(beta_squared: Array) -> Array:
    """Return the root β that travels or decays towards +y, which has Im β ≥ 0."""
    root = np.sqrt(beta_squared + 0j)
    return np.where(root.imag < 0, -root, root)


def continued(beta_squared: Array, k: Array) -> Array:
    """Return the root β at a complex k that continues the `outgoing` one of a real k.

    At a real k, β/k lies in the first quadrant. The branch cut is put as far from there as it can be, at −45°.
    """
    return k * np.exp(0.25j * np.pi) * np.sqrt(-1j * beta_squared / k**2)


def anchors(scene: Scene) -> Array:
    """Return, as (strata, 2), the interface from which each stratum's UP and DOWN wave leaves, or else its only one."""
    heights = scene.interfaces or [0.0]
    return np.c_[[*scene.levels, heights[-1]], [heights[0], *scene.levels]]


class _Response(NamedTuple):
    """What a forward wave of unit amplitude in one stratum gives rise to.

    Attributes:
        reflected: The amplitude of the backward wave in the same stratum.
        transmitted: The amplitude of the forward wave in the next stratum.
    """

    stratum: int
    reflected: Array
    transmitted: Array


class BareField:
    """The field of the stack with no shapes: in each stratum, a wave going up and one going down.

    Each wave is amplitude·exp(iαx + iβ·(y − anchor)). Its anchor is the interface from which it leaves, so no
    exponential grows, however thick or opaque the layer. Vial et al., Appendix A, use transfer matrices instead.
    `transposed` solves with ξᵀ, for reciprocity.

    Attributes:
        beta, amplitude: (strata, 2, waves), for UP and DOWN.
        anchor: (strata, 2), the height to which each amplitude refers.
    """

    def __init__(self, scene: Scene, waves: Incidence, transposed: bool = False) -> None:
        self.scene, self.waves, self.anchor = scene, waves, anchors(scene)
        count = len(scene.strata)
        self.beta = np.zeros((count, 2, len(waves)), dtype=complex)
        self.amplitude = np.zeros_like(self.beta)
        if not scene.interfaces or not len(waves):
            self.beta[0, DOWN], self.amplitude[0, DOWN] = waves.beta, 1
            return
        admittance = np.zeros_like(self.beta)
        for stratum in range(count):
            self.beta[stratum], admittance[stratum] = self._stratum_waves(stratum, transposed)
        downwards = list(range(count))
        if waves.from_above.any():
            self._match(np.flatnonzero(waves.from_above), downwards, DOWN, admittance)
        if not waves.from_above.all():
            self._match(np.flatnonzero(~waves.from_above), downwards[::-1], UP, admittance)
        self.beta[self.amplitude == 0] = 0

    @classmethod
    def of_waves(cls, scene: Scene, waves: Incidence, beta: Array, amplitude: Array) -> "BareField":
        """Return the field of given waves, such as a guided mode's. Its α may be complex, and `waves.beta` is idle."""
        field = cls(scene, waves[:0])
        field.waves, field.beta, field.amplitude = waves, np.where(amplitude == 0, 0, beta), amplitude
        return field

    def __getitem__(self, which: Array) -> "BareField":
        part = copy(self)
        part.waves, part.beta, part.amplitude = self.waves[which], self.beta[..., which], self.amplitude[..., which]
        return part

    def sample(self, pos: Array, strata: Array, parts: Array | int = 0) -> Array:
        """Return (points, waves): u where `parts` is 0, ∂u/∂x where it is 1, and ∂u/∂y where it is 2."""
        parts = np.broadcast_to(parts, pos.shape)
        values = np.zeros((len(pos), len(self.waves)), dtype=complex)
        for stratum in np.unique(strata):
            rows = np.flatnonzero(strata == stratum)
            for direction in (UP, DOWN):
                if self.amplitude[stratum, direction].any():
                    values[rows] += self.wave(stratum, direction, pos[rows], parts[rows])
        return values

    def wave(self, stratum: int, direction: int, pos: Array, parts: Array, unit: bool = False) -> Array:
        """Return one of a stratum's two waves, as `sample` does. With `unit`, its largest modulus is 1."""
        alpha, beta = self.waves.alpha, self.beta[stratum, direction]
        # Phases count from a point of the set, which keeps their rounding small far from the origin.
        start = np.where(beta.imag > 0, pos.imag.min(), pos.imag.max())
        phase = np.outer(pos.real - pos.real[0], 1j * alpha) + (pos.imag[:, None] - start) * (1j * beta)
        values = np.exp(phase, out=phase)
        if parts.any():
            values *= np.stack([np.ones(len(alpha)), 1j * alpha, 1j * beta])[parts]
        if not unit:
            shift = alpha * pos.real[0] + beta * (start - self.anchor[stratum, direction])
            values *= self.amplitude[stratum, direction] * np.exp(1j * shift)
        return values

    def leaving(self, above: bool, y: float) -> Array:
        """Return the amplitude, at height y in the upper or lower half space, of the wave that leaves through it."""
        if not self.scene.interfaces:
            return np.where(self.waves.from_above != above, np.exp(1j * self.waves.beta * y), 0)
        where = (0, UP) if above else (-1, DOWN)
        return self.amplitude[where] * np.exp(1j * self.beta[where] * (y - self.anchor[where]))

    def _stratum_waves(self, stratum: int, transposed: bool) -> tuple[Array, Array]:
        """Return β and the admittance of a stratum's two waves, each as (2, waves).

        The two β solve ξ_xx·α² + (ξ_xy + ξ_yx)·αβ + ξ_yy·β² = k²χ, so β = ±root − tilt. The admittance is
        Y = (ξ∇u)·ŷ/(iu) = ξ_yx·α + ξ_yy·β.
        """
        medium, k, alpha = self.scene.strata[stratum], self.waves.k, self.waves.alpha
        xi = np.swapaxes(medium.xi(k), -1, -2) if transposed else medium.xi(k)
        tilt = alpha * (xi[:, 0, 1] + xi[:, 1, 0]) / (2 * xi[:, 1, 1])
        square = tilt**2 + (k**2 * medium.chi(k) - xi[:, 0, 0] * alpha**2) / xi[:, 1, 1]
        root = continued(square, k) if np.iscomplexobj(k) and stratum not in self.scene.layers else outgoing(square)
        # In the half space that a wave comes from, its β is given.
        if stratum == 0:
            root = np.where(self.waves.from_above, -self.waves.beta, root)
        if stratum == len(self.scene.strata) - 1:
            root = np.where(~self.waves.from_above, self.waves.beta, root)
        if stratum in self.scene.layer_indices:
            thickness = self.anchor[stratum, DOWN] - self.anchor[stratum, UP]
            floor = _LEAST_PHASE / max(thickness, _THIN_LAYER / k.real.max())
            root = np.where(np.abs(root) < floor, floor, root)
        beta = np.array([root - tilt, -root - tilt])
        return beta, xi[:, 1, 0] * alpha + xi[:, 1, 1] * beta

    def _match(self, which: Array, strata: list[int], forward: int, admittance: Array) -> None:
        """Fill in the amplitudes of some waves, which cross the `strata` in this order, going UP or DOWN."""
        backward = 1 - forward
        amplitude = np.exp(1j * self.waves.beta[which] * self.anchor[strata[0], forward])
        for stratum, reflected, transmitted in self._responses(which, strata, forward, admittance):
            self.amplitude[stratum, forward, which] = amplitude
            self.amplitude[stratum, backward, which] = amplitude * reflected
            amplitude = amplitude * transmitted
        if not self._far_wall(forward):
            self.amplitude[strata[-1], forward, which] = amplitude

    def _far_wall(self, forward: int) -> Conductor | None:
        """Return the conductor, if any, on which waves that go UP or DOWN end."""
        return self.scene.ceiling if forward == UP else self.scene.ground

    def _responses(self, which: Array, strata: list[int], forward: int, admittance: Array) -> list[_Response]:
        """Return the response of each stratum that has a far interface, by a recursion from the last one back.

        u and the flux f = (ξ∇u)·ŷ/i are continuous. Given them beyond a stratum's far interface, its forward and
        backward waves, of admittances Y₊ and Y₋, have there the reflection and transmission coefficients

            r = (Y₊u − f)/(f − Y₋u),    t = (Y₊ − Y₋)/(f − Y₋u).
        """
        backward = 1 - forward
        beta, admittance = self.beta[:, :, which], admittance[:, :, which]
        ones, zeros = np.ones(len(which)), np.zeros(len(which))
        if not (wall := self._far_wall(forward)):
            u, flux = ones, admittance[strata[-1], forward]
            strata = strata[:-1]
        elif self.scene.is_dirichlet(wall):
            u, flux = zeros, ones
        else:
            u, flux = ones, zeros
        responses = []
        for stratum in reversed(strata):
            ahead, behind = admittance[stratum, forward], admittance[stratum, backward]
            reflection = (ahead * u - flux) / (flux - behind * u)
            transmission = (ahead - behind) / (flux - behind * u)
            span = self.anchor[stratum, backward] - self.anchor[stratum, forward]
            crossing = np.exp(1j * beta[stratum, forward] * span)
            responses.append(_Response(stratum, crossing * reflection, crossing * transmission))
            # The round trip gives the field at the near interface, for a forward wave of unit amplitude.
            round_trip = reflection * crossing * np.exp(-1j * beta[stratum, backward] * span)
            u, flux = 1 + round_trip, ahead + behind * round_trip
        return responses[::-1]
