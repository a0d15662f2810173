"""Polarised plane waves from any direction, in the bare stack.

y is the stack's normal. A wave's plane of incidence holds y and e = (cos a, 0, sin a), for the azimuth a. "s" has E
along ŝ = e × ŷ, and "p" along cos θ·e + sin θ·ŷ. In the frame (e, ŷ, ŝ) these are the scalar TE and TM waves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.plane_waves import DOWN, UP, BareField, Incidence, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_media import VectorMedium
from qmem._specs.materials import Material, entries

PARTIAL_WAVES = range(4)  # of a stratum: TE going up and down, and then TM

_IN_PLANE = 1e-14  # radians: a smaller azimuth is rounding


@dataclass(frozen=True)
class VectorWaves:
    """Waves of unit amplitude and phase 0 at the origin.

    Attributes:
        plane: Each in its own plane of incidence. Its α is the wavenumber along e, and may be negative.
        heading: exp(ia).
        s, p: The amplitudes of the two polarisations.
    """

    plane: Incidence
    heading: Array
    s: Array
    p: Array

    @classmethod
    def joined(cls, parts: list["VectorWaves"]) -> "VectorWaves":
        k, alpha, beta, heading, s, p = (np.concatenate(each) for each in zip(*map(cls._columns, parts), strict=True))
        return cls(Incidence(k, alpha, beta), heading, s, p)

    def __len__(self) -> int:
        return len(self.plane)

    def __getitem__(self, which: Array | slice) -> "VectorWaves":
        return VectorWaves(self.plane[which], self.heading[which], self.s[which], self.p[which])

    @property
    def k(self) -> Array:
        return self.plane.k

    @property
    def alpha(self) -> Array:
        """The wavenumber along x."""
        return self.plane.alpha * self.heading.real + 0.0

    @property
    def beta(self) -> Array:
        """The wavenumber along the third axis."""
        return self.plane.alpha * self.heading.imag + 0.0

    def polarised(self, s: complex, p: complex) -> "VectorWaves":
        return replace(self, s=np.full(len(self), s, dtype=complex), p=np.full(len(self), p, dtype=complex))

    def mirrored(self) -> "VectorWaves":
        """Return their images under the reversal of the third axis."""
        return replace(self, heading=self.heading.conj(), s=-self.s)

    def distinct(self) -> tuple["VectorWaves", Array]:
        """Return each wave once, and where each of these is among those."""
        table = np.array(self._columns(), dtype=complex).T.copy().view(float)
        _, first, places = np.unique(table + 0.0, axis=0, return_index=True, return_inverse=True)
        return self[first], places.ravel()

    def _columns(self) -> tuple[Array, ...]:
        return self.plane.k, self.plane.alpha, self.plane.beta, self.heading, self.s, self.p


def admittance(scene: Scene, waves: Incidence) -> Array:
    """Return n/μ of the half space that each wave comes from, which is its intensity."""
    index, inverse_mu = half_space_values(scene.bare_scenes[0], waves.k, waves.from_above)
    return (index * inverse_mu).real


class VectorBareField:
    """E and curl E in the stack with no shapes. `transposed` solves with εᵀ and μᵀ, for reciprocity."""

    def __init__(self, scene: Scene, waves: VectorWaves, transposed: bool = False) -> None:
        if np.any(np.abs(waves.heading - 1) > _IN_PLANE):
            _require_uniaxial(scene)
        self.scene, self.waves, self._transposed = scene, waves, transposed
        self.te, self.tm = (BareField(bare, waves.plane, transposed) for bare in scene.bare_scenes)
        self._h = waves.p * admittance(scene, waves.plane)  # of the TM wave

    def at(self, pos: Array, strata: Array, third: Array | float = 0.0, which: Array | slice = slice(None)) -> Array:
        """Return (points, 6, waves): E and then curl E, at the points x + iy with this third coordinate."""
        return self._plane(self._layered(pos.imag, strata, which, PARTIAL_WAVES), pos.real, third, which)

    def field(self, quantity: str, pos: Array, third: Array) -> Array:
        """Return "E" or "H" as (points, 3, waves), and 0 in a conducting half space."""
        strata, k = self.scene.stratum_at(pos.imag), self.waves.k
        outside = np.flatnonzero(~self.scene.is_behind_wall(pos.imag))
        values = np.zeros((len(pos), 6, len(k)), dtype=complex)
        values[outside] = self.at(pos[outside], strata[outside], third[outside])
        if quantity == "E":
            return values[:, :3]
        nu = np.array([medium.nu(k) for medium in self.scene.strata if isinstance(medium, VectorMedium)])
        return np.einsum("pkij,pjk->pik", nu[strata], values[:, 3:]) / (1j * k)

    def sample(
        self, pos: Array, strata: Array, which: Array, harmonic: int | None, partial_waves: range = PARTIAL_WAVES
    ) -> Array:
        """Return the same for some waves. With a `harmonic` n, return their part that varies round y as exp(int)."""
        in_own_frame = self._layered(pos.imag, strata, which, partial_waves)
        if harmonic is None:
            return self._plane(in_own_frame, pos.real, 0.0, which)
        return self._harmonic(in_own_frame, pos.real, harmonic, which)

    def partial_waves(self, stratum: int, which: Array, chosen: range) -> Iterator[tuple[Array, Array, float]]:
        """Yield a stratum's plane waves: (6, waves) fields at (0, y, 0), (3, waves) wavevectors, and that y."""
        waves = self.waves[which]
        for vectors, normal, anchor in self._in_own_frames(stratum, which, chosen):
            yield (
                self._plane(vectors[None], np.zeros(1), 0.0, which)[0],
                np.array([waves.alpha, normal, waves.beta]),
                anchor,
            )

    def _plane(self, own: Array, x: Array, third: Array | float, which: Array | slice) -> Array:
        waves = self.waves[which]
        cos, sin, along, across = waves.heading.real, waves.heading.imag, own[:, 0::3], own[:, 2::3]
        own[:, 0::3], own[:, 2::3] = cos * along - sin * across, sin * along + cos * across
        phase = np.outer(x, waves.alpha) + np.multiply.outer(third, waves.beta)
        return own * np.exp(1j * phase)[:, None]

    def _harmonic(self, own: Array, radius: Array, n: int, which: Array) -> Array:
        """Return the components along r, y and t, by Jacobi and Anger's exp(iκr·cos t) = Σ iⁿJₙ(κr)·exp(int).

        E_r ± i·E_t = (E_e ± i·E_s)·exp(∓it) takes the order n ± 1 of that series.
        """
        from scipy.special import jv

        waves = self.waves[which]
        distinct, places = np.unique(waves.plane.alpha, return_inverse=True)
        lower, own_order, upper = (
            (1j**order * jv(order, np.outer(radius, distinct)))[:, None, places] * waves.heading**-n
            for order in (n - 1, n, n + 1)
        )
        plus, minus = (own[:, 0::3] + 1j * own[:, 2::3]) * upper, (own[:, 0::3] - 1j * own[:, 2::3]) * lower
        own[:, 0::3], own[:, 1::3], own[:, 2::3] = (plus + minus) / 2, own[:, 1::3] * own_order, (plus - minus) / 2j
        return own

    def _layered(self, y: Array, strata: Array, which: Array | slice, partial_waves: range) -> Array:
        """Return the fields in each wave's own frame, without their variation along e."""
        values = np.zeros((len(y), 6, len(self.waves.k[which])), dtype=complex)
        for stratum in np.unique(strata):
            rows, total = np.flatnonzero(strata == stratum), None
            for vectors, normal, anchor in self._in_own_frames(stratum, which, partial_waves):
                wave = np.exp(np.outer(y[rows] - anchor, 1j * normal))[:, None] * vectors
                total = wave if total is None else total + wave
            if total is not None:
                values[rows] = total
        return values

    def _in_own_frames(
        self, stratum: int, which: Array | slice, partial_waves: range
    ) -> Iterator[tuple[Array, Array, float]]:
        """Yield each partial wave's (6, waves) fields at some height, its normal wavenumbers, and that height."""
        for partial in partial_waves:
            scalar, direction = (self.te, self.tm)[partial // 2], (UP, DOWN)[partial % 2]
            amplitude = scalar.amplitude[stratum, direction, which] * (self.waves.s, self._h)[partial // 2][which]
            if amplitude.any():
                normal = scalar.beta[stratum, direction, which]
                vectors = amplitude * self._vectors(stratum, scalar is self.te, normal, which)
                yield vectors, normal, scalar.anchor[stratum, direction]

    def _vectors(self, stratum: int, is_te: bool, normal: Array, which: Array | slice) -> Array:
        """Return (6, waves) for a wave whose E or H is ŝ, from curl E = ikμH and curl H = −ikεE."""
        k, vectors = self.waves.k[which], np.zeros((6, len(normal)), dtype=complex)
        curl = 1j * np.array([normal, -self.waves.plane.alpha[which]])
        if is_te:
            vectors[2], vectors[3:5] = 1, curl
            return vectors
        medium = self.scene.strata[stratum]
        assert isinstance(medium, VectorMedium)
        xi = medium.xi(k)  # εᵀ/det ε, of which ε⁻¹ is the turned copy
        xi = np.swapaxes(xi, 1, 2) if self._transposed else xi
        vectors[0] = 1j / k * (xi[:, 1, 1] * curl[0] - xi[:, 1, 0] * curl[1])
        vectors[1] = 1j / k * (xi[:, 0, 0] * curl[1] - xi[:, 0, 1] * curl[0])
        vectors[5] = 1j * k * medium.chi(k)
        return vectors


def _require_uniaxial(scene: Scene) -> None:
    for index, layer in enumerate(scene.problem.stack.layers):
        if not _is_uniaxial(layer.material):
            raise ArgumentError(
                f"Layer {index} mixes s and p out of the plane: for that its tensors need xx = zz, and no xy or yx. "
                "Use azimuth=0 or, on a grating, draw it as a Rectangle that spans the period."
            )


def _is_uniaxial(material: Material) -> bool:
    tensors = entries(material.eps), entries(material.mu)
    return all(tensor["xx"] == tensor["zz"] and tensor["xy"] == tensor["yx"] == 0 for tensor in tensors)
