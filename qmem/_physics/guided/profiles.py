"""The fields of a stack's guided modes, each of unit power."""

from functools import cached_property

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, chunks
from qmem._physics.guided.dispersion import Strata
from qmem._physics.guided.indices import find_excesses
from qmem._physics.plane_waves import DOWN, UP, BareField, Incidence, anchors
from qmem._physics.scene import Scene

# Modes whose s differ by less than this share are a degenerate cluster. Further apart, rounding mixes them by 1e-6.
_DEGENERATE = 1e-9
# Where κ = 0 a layer's two waves are one. A floor on abs(κ)·d errs by its square, and rounding by 1e-16 over that.
_LEAST_DEPTH = 1e-4
_THIN_LAYER = 0.1  # the least k·d that the floor reckons with, which keeps it far below k in a thin layer
_APPRECIABLE = 1e-4  # the share of a mode's peak from which its sign is clear of rounding and of a neighbour's tail


class GuidedModes:
    """All modes that run along `direction`, +1 or −1, at some wavenumbers: a flat list, by `point` and then by `rank`.

    In each stratum φ = A_up·exp(−κ·(y − bottom)) + A_down·exp(−κ·(top − y)). The phase of a mode makes its `norm`
    imaginary, and the sign makes its uppermost lobe positive. Its size gives the power Im ∫ ū·(ξ∇u)ₓ dy = ±1.

    Attributes:
        point, rank: The index of each mode's wavenumber, and its place among the modes there.
        wavenumbers, counts: Each point's k, and how many modes it has.
        k, alpha, kappa: Each mode's k and α, and its κ as (strata, modes).
        forward: Whether its power runs with its phase.
        norm: ∫ u†·(ξ∇u)ₓ − u·(ξᵀ∇u†)ₓ dy along the direction, for the `adjoint` u†. Without loss it is 2i.
    """

    def __init__(self, strata: Strata, excesses: Array) -> None:
        self.scene, self.direction, self._given = strata.scene, strata.direction, (strata, excesses)
        present = ~np.isnan(excesses)
        self.point, self.rank = np.nonzero(present)
        self.wavenumbers, self.counts = strata.k, present.sum(axis=1)
        self._strata, excess = strata[self.point], excesses[present]
        self.k = self._strata.k

        apart = np.abs(np.diff(excess, prepend=0)) > 2 * _DEGENERATE * np.abs(excess)
        firsts = np.flatnonzero((self.rank == 0) | apart)
        sizes = np.diff(firsts, append=len(excess))
        excess = np.repeat(np.add.reduceat(excess, firsts) / sizes, sizes)
        self.alpha, self.kappa = self._strata.alpha(excess), self._strata.kappa(excess)
        self._decay = np.zeros_like(self.kappa)  # exp(−κd), which is 0 across a half space
        for index, thickness in strata.thickness.items():
            floor = _LEAST_DEPTH / np.maximum(thickness, _THIN_LAYER / self.k)
            self.kappa[index] = np.where(np.abs(self.kappa[index]) < floor, floor, self.kappa[index])
            self._decay[index] = np.exp(-self.kappa[index] * thickness)

        self._amplitudes = np.zeros((len(self.kappa), 2, len(excess)), dtype=complex)
        for size in np.unique(sizes):
            for part in chunks(firsts[sizes == size], BLOCK_ENTRIES // (2 * len(self.kappa)) ** 2):
                members = part[:, None] + np.arange(size)
                self._amplitudes[..., members] = np.moveaxis(self._clusters(part, size), 0, 2)
        power = self.direction * _power(self._field(1), self.kappa)
        self._amplitudes /= np.sqrt(np.abs(power))
        self.forward, self.norm = power > 0, 2j / np.abs(power)

    @classmethod
    def find(cls, scene: Scene, k: Array, direction: int) -> "GuidedModes":
        strata = Strata(scene, k, direction)
        return cls(strata, find_excesses(strata))

    def opposite(self) -> "GuidedModes":
        """Return the modes that run the other way. Without gyration they have the same indices."""
        strata, excesses = self._given
        other = Strata(self.scene, strata.k, -self.direction)
        return GuidedModes(other, find_excesses(other) if strata.gyration.any() else excesses)

    @cached_property
    def field(self) -> BareField:
        return self._field(1)

    @cached_property
    def adjoint(self) -> BareField:
        """The modes of the stack with ξᵀ that run the other way, which have the same φ."""
        return self._field(-1)

    def _field(self, sign: int) -> BareField:
        """Return u = exp(iαx)·exp(−iα∫τ dy)·φ for ±α, with the integral taken from the top of the stack."""
        alpha, tilt = sign * self.alpha, self._strata.tilt
        anchor = anchors(self.scene)
        drop = tilt * (anchor[:, DOWN] - anchor[:, UP])[:, None]
        to_bottom = np.cumsum(drop, axis=0)
        amplitude = self._amplitudes * np.exp(1j * alpha * np.stack([to_bottom, to_bottom - drop], axis=1))
        beta = np.stack([1j * self.kappa, -1j * self.kappa], axis=1) - (alpha * tilt)[:, None]
        return BareField.of_waves(self.scene, Incidence(self.k, alpha, np.zeros(len(alpha))), beta, amplitude)

    def _clusters(self, which: Array, size: int) -> Array:
        """Return the amplitudes, as (clusters, strata, 2, size), of the clusters that start at these modes.

        A cluster belongs to like guides that lie too far apart for rounding to show their coupling. It is given the
        supermodes that the weakest coupling makes, Σⱼ sin(πjm/(size + 1))·φⱼ, so it goes on smoothly to a wavelength
        or a distance at which the coupling does show. The φⱼ of the single guides diagonalise the stratum's number.
        """
        count = len(self.kappa)
        null = np.linalg.svd(self._matching(which))[2][:, -size:].conj()
        vectors = np.swapaxes(null, 1, 2).reshape(len(which), count, 2, size)
        if not self.scene.ceiling:
            vectors[:, 0, DOWN] = 0
        if not self.scene.ground:
            vectors[:, -1, UP] = 0
        weights = self._norm_weights(which)
        by_stratum = np.einsum("csai,csab,csbj->csij", vectors, weights, vectors, optimize=True)
        numbered = np.einsum("csij,s->cij", by_stratum, np.arange(count))
        places, axes = np.linalg.eig(np.linalg.solve(by_stratum.sum(axis=1), numbered))
        order = np.argsort(places.real, axis=1)
        vectors = vectors @ np.take_along_axis(axes, order[:, None], axis=2)[:, None]
        vectors /= np.sqrt(np.einsum("csai,csab,csbi->ci", vectors, weights, vectors))[:, None, None]
        top, bottom = self._outer_signs(which, vectors)
        facing = bottom[:, :-1] * top[:, 1:] * self._coupling_signs(which, np.sort(places.real, axis=1))
        signs = np.cumprod(np.c_[top[:, :1], facing], axis=1)
        j = np.arange(1, size + 1)
        return vectors * signs[:, None, None] @ (np.sqrt(2 / (size + 1)) * np.sin(np.pi * np.outer(j, j) / (size + 1)))

    def _matching(self, which: Array) -> Array:
        """Return the matrices of the conditions at the interfaces, on the amplitudes in flat order."""
        scene, count = self.scene, len(self.kappa)
        decay, admittance = self._decay[:, which], self._strata.across[:, which] * self.kappa[:, which]
        twist = 1j * self.alpha[which] * self._strata.gyration[:, which]
        scale = np.abs(admittance) + np.abs(twist)
        per_wave = np.stack([-admittance - twist, admittance - twist], axis=-1)  # the flux over φ
        at_top = np.stack([decay, np.ones_like(decay)], axis=-1)
        at_bottom = at_top[..., ::-1]
        rows = np.zeros((len(which), count, 2, count, 2), dtype=complex)
        for upper in range(count - 1):
            size = (scale[upper] + scale[upper + 1])[:, None]
            for stratum, values in ((upper, at_bottom[upper]), (upper + 1, -at_top[upper + 1])):
                rows[:, upper, 0, stratum], rows[:, upper, 1, stratum] = values, values * per_wave[stratum] / size
        for row, (wall, stratum, values) in enumerate(((scene.ceiling, 0, at_top), (scene.ground, -1, at_bottom))):
            is_neumann = wall and not scene.is_dirichlet(wall)  # in a half space the row forbids the growing wave
            factor = per_wave[stratum] / scale[stratum, :, None] if is_neumann else 1
            rows[:, -1, row, stratum] = values[stratum] * factor
        return rows.reshape(len(which), 2 * count, 2 * count)

    def _norm_weights(self, which: Array) -> Array:
        """Return, as (modes, strata, 2, 2), the form on amplitudes norm/2i = ±∫ α·(ξ_xx − τ²ξ_yy)·φ² − igφφ′ dy."""
        strata, kappa = self._strata[which], self.kappa[:, which]
        same, crossed = 1 / (2 * kappa), np.zeros_like(kappa)
        for index, thickness in strata.thickness.items():
            same[index] *= -np.expm1(-2 * kappa[index] * thickness)
            crossed[index] = thickness * self._decay[index, which]
        along, twist = self.alpha[which] * strata.along, 1j * strata.gyration * kappa
        weights = np.array([[(along + twist) * same, along * crossed], [along * crossed, (along - twist) * same]])
        return self.direction * weights.transpose(3, 2, 0, 1)

    def _outer_signs(self, which: Array, vectors: Array) -> tuple[Array, Array]:
        """Return the sign of each vector's uppermost and lowermost lobe, from φ at and just inside the interfaces."""
        samples = []
        for index, kappa in enumerate(self.kappa[:, which]):
            up, down = vectors[:, index, UP], vectors[:, index, DOWN]
            if (thickness := self._strata.thickness.get(index)) is None:
                samples.append(up + down)
                continue
            inside = np.minimum(thickness / 2, 1 / np.abs(kappa))
            for depth in (0, inside, thickness - inside, thickness):
                samples.append(
                    up * np.exp(kappa * (depth - thickness))[:, None] + down * np.exp(-kappa * depth)[:, None]
                )
        values = np.array(samples)
        counts = np.abs(values) > _APPRECIABLE * np.abs(values).max(axis=0)
        ends = np.array([counts.argmax(axis=0), len(values) - 1 - counts[::-1].argmax(axis=0)])
        top, bottom = np.where(np.take_along_axis(values, ends, axis=0).real < 0, -1, 1)
        return top, bottom

    def _coupling_signs(self, which: Array, places: Array) -> Array:
        """Return the sign of ξ_yy in the most opaque layer between each pair of guides, at these strata's numbers.

        Where it is negative, as in a metal film in TM, the supermode with a node there has the higher index.
        """
        number = np.arange(len(self.kappa))
        thickness = np.array([self._strata.thickness.get(index, 0.0) for index in range(len(number))])
        between = (np.floor(places[:, :-1, None]) <= number) & (number <= np.ceil(places[:, 1:, None]))
        barrier = np.where(between, (self.kappa[:, which].real.T * thickness)[:, None], -1).argmax(axis=2)
        return np.where(self._strata.across[barrier, which[:, None]].real < 0, -1, 1)


def _power(field: BareField, kappa: Array) -> Array:
    """Return Im ∫ ū·(ξ∇u)ₓ dy at x = 0. Each product of two of a stratum's waves is an exponential in y."""
    scene, alpha, total = field.scene, field.waves.alpha, np.zeros(len(field.waves))
    for index, medium in enumerate(scene.strata):
        xi, beta, amplitude = medium.xi(field.waves.k), field.beta[index], field.amplitude[index]
        products = amplitude.conj()[:, None] * amplitude * (xi[:, 0, 0] * alpha + xi[:, 0, 1] * beta)
        if index in scene.layers:
            top, bottom = scene.layers[index]
            phases = (1j * beta * (y - field.anchor[index])[:, None] for y in (top, bottom))
            one, other = (phase.conj()[:, None] + phase for phase in phases)
            larger = np.where(one.real > other.real, one, other)
            change = one + other - 2 * larger
            mean = np.divide(np.expm1(change), change, out=np.ones_like(change), where=change != 0)
            total += (top - bottom) * (products * np.exp(larger) * mean).sum(axis=(0, 1)).real
        else:
            wave = UP if index == 0 else DOWN
            total += products[wave, wave].real / (2 * kappa[index].real)
    return total
