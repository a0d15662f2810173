"""Plane waves in the bare stack."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from qmem._arrays import Array
from qmem._physics.scene import Scene

UP, DOWN = 0, 1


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
        return self.beta <= 0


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
    """Return the root that travels or decays towards +y."""
    root = np.sqrt(beta_squared + 0j)
    return np.where(root.imag < 0, -root, root)


class BareField:
    """The field of the stack with no shapes: in each stratum, a wave going up and one going down.

    Each wave's amplitude is taken at the interface from which it leaves, so no exponential grows, however thick or
    opaque the layer. `transposed` solves with ξᵀ, for reciprocity.

    Attributes:
        beta, amplitude: (strata, 2, waves), for UP and DOWN.
        anchor: (strata, 2), the height to which each amplitude refers.
    """

    def __init__(self, scene: Scene, waves: Incidence, transposed: bool = False) -> None:
        self.scene, self.waves = scene, waves
        count = len(scene.strata)
        top = scene.levels[0] if count > 1 else 0.0
        bottom = 0.0 if scene.ground or count == 1 else scene.levels[-1]
        self.anchor = np.c_[[*scene.levels, bottom], [top, *scene.levels]]
        self.beta = np.zeros((count, 2, len(waves)), dtype=complex)
        self.amplitude = np.zeros_like(self.beta)
        if (count == 1 and not scene.ground) or not len(waves):
            self.beta[0, DOWN], self.amplitude[0, DOWN] = waves.beta, 1
            return
        admittance = np.stack([self._dispersion(index, transposed) for index in range(count)])
        for which, order, forward in (
            (waves.from_above, range(count), DOWN),
            (~waves.from_above, range(count - 1, -1, -1), UP),
        ):
            if which.any():
                self._match(np.flatnonzero(which), list(order), forward, admittance)
        self.beta[self.amplitude == 0] = 0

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
        if len(self.scene.strata) == 1 and not self.scene.ground:
            return np.where(self.waves.from_above != above, np.exp(1j * self.waves.beta * y), 0)
        where = (0, UP) if above else (-1, DOWN)
        return self.amplitude[where] * np.exp(1j * self.beta[where] * (y - self.anchor[where]))

    def _dispersion(self, index: int, transposed: bool) -> Array:
        """Fill in a stratum's two β, and return (ξ∇u)·ŷ/(iu) for each."""
        medium, k, alpha = self.scene.strata[index], self.waves.k, self.waves.alpha
        xi = np.swapaxes(medium.xi(k), -1, -2) if transposed else medium.xi(k)
        tilt = alpha * (xi[:, 0, 1] + xi[:, 1, 0]) / (2 * xi[:, 1, 1])
        root = outgoing(tilt**2 + (k**2 * medium.chi(k) - xi[:, 0, 0] * alpha**2) / xi[:, 1, 1])
        last = len(self.scene.strata) - 1
        if index in (0, last):
            source = self.waves.from_above if index == 0 else ~self.waves.from_above
            root = np.where(source, np.abs(self.waves.beta), root)
        if index > 0 and (index < last or self.scene.ground):
            # At a layer's critical angle its two waves are one. Parting them costs 1e-10.
            least = 1e-5 / max(self.anchor[index, DOWN] - self.anchor[index, UP], 0.01 / k.max())
            root = np.where(np.abs(root) < least, least, root)
        self.beta[index] = [root - tilt, -root - tilt]
        return xi[:, 1, 0] * alpha + xi[:, 1, 1] * self.beta[index]

    def _match(self, which: Array, order: list[int], forward: int, admittance: Array) -> None:
        """Carry the ratio of flux to field back from the far side, then the amplitudes forward."""
        back = 1 - forward
        beta, admittance = self.beta[:, :, which], admittance[:, :, which]
        ground = self.scene.ground
        if ground:
            u, flux = np.outer([0, 1] if self.scene.is_dirichlet(ground) else [1, 0], np.ones(len(which)))
        else:
            u, flux = np.ones(len(which)), admittance[order[-1], forward]
        steps = []
        for index in reversed(order if ground else order[:-1]):
            ahead, behind = admittance[index, forward], admittance[index, back]
            reflection = (ahead * u - flux) / (flux - behind * u)
            onward = (ahead - behind) / (flux - behind * u)  # the next stratum's forward amplitude over this one's
            span = self.anchor[index, back] - self.anchor[index, forward]
            crossing = np.exp(1j * beta[index, forward] * span)
            returned = reflection * crossing * np.exp(-1j * beta[index, back] * span)
            u, flux = 1 + returned, ahead + behind * returned
            steps.append((index, crossing * reflection, crossing * onward))
        amplitude = np.exp(1j * self.waves.beta[which] * self.anchor[order[0], forward])
        for index, reflected, passed in reversed(steps):
            self.amplitude[index, forward, which], self.amplitude[index, back, which] = amplitude, amplitude * reflected
            amplitude = amplitude * passed
        if not ground:
            self.amplitude[order[-1], forward, which] = amplitude
