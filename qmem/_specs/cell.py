"""The unit cell of a periodic structure."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._specs.lattice import Lattice, reciprocal_basis, reduced_basis

_REAL_PHASE = 1e-14  # a Bloch factor with a smaller imaginary part is ±1
_UPRIGHT = 1e-15  # radians


@dataclass(frozen=True)
class Cell:
    """The translations that repeat a structure: none, one along x for a grating, or two for a lattice.

    The cell is centred on the origin. A point u·a + v·b has the coordinates (u, v), and the cell's near and far sides
    lie at −½ and ½ of each coordinate that is periodic. A grating's b is the unit of y. A Bloch wavevector α is a
    number along x for a grating, and αx + iαy for a lattice.
    """

    periods: tuple[complex, ...] = ()

    @classmethod
    def of(cls, period: float | Lattice | None) -> "Cell":
        if isinstance(period, Lattice):
            return cls(reduced_basis(complex(*period.a), complex(*period.b)))
        return cls(() if period is None else (complex(period),))

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def basis(self) -> Array:
        """The vectors a and b."""
        return np.array([*self.periods, *(1, 1j)[len(self) :]], dtype=complex)

    @property
    def shortest(self) -> float:
        """The least period, or infinity."""
        return min(map(abs, self.periods), default=np.inf)

    @property
    def measure(self) -> float:
        """A grating's period, or a lattice's area."""
        a, b = self.basis
        return float(abs((a.conjugate() * b).imag))

    @property
    def corners(self) -> Array:
        """Those of a lattice's cell, anticlockwise."""
        return self.position(np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2)

    @property
    def is_upright(self) -> bool:
        """Whether a lies along x, and b along y."""
        return bool(np.all(np.abs((self.basis / (1, 1j)).imag) <= _UPRIGHT * np.abs(self.basis)))

    def coordinates(self, pos: ArrayLike) -> Array:
        """Return (u, v) along a new last axis."""
        pos, (a, b) = np.asarray(pos), self.basis
        duals = np.array([[b.imag, -b.real], [-a.imag, a.real]]) / (a.real * b.imag - a.imag * b.real)
        return np.stack([x * pos.real + y * pos.imag for x, y in duals], axis=-1)

    def position(self, coordinates: Array) -> Array:
        a, b = self.basis
        return coordinates[..., 0] * a + coordinates[..., 1] * b

    def sides(self, pos: ArrayLike, tolerance: float) -> Array:
        """Return −1 for points on a near side, 1 on a far one, and else 0, for each period along a new last axis."""
        own = self.coordinates(pos)[..., : len(self)]
        return np.where(np.abs(np.abs(own) - 0.5) * np.abs(self.periods) <= tolerance, np.sign(own), 0).astype(int)

    def on_both_sides(self, pos: Array, axis: int) -> Array:
        """Return (points, 2): each point moved along one period onto the near side, and onto the far one."""
        own = np.repeat(self.coordinates(pos)[:, None], 2, axis=1)
        own[..., axis] = -0.5, 0.5
        return self.position(own)

    def shift(self, pos: Array) -> Array:
        """Return the translation from the cell to the one that holds each point."""
        return self.translation(np.round(self.coordinates(pos)[..., : len(self)]))

    def translation(self, steps: Array) -> Array:
        """Return the sum of so many of each period, along the last axis."""
        return steps @ np.array(self.periods, dtype=complex)

    def translations_into(self, pos: Array, low: Array, high: Array) -> Array:
        """Return every translation that may bring some of the points between these least and greatest coordinates."""
        own = self.coordinates(pos)
        first, last = np.ceil(low - own.max(axis=0)), np.floor(high - own.min(axis=0))
        steps = list(product(*(np.arange(first[axis], last[axis] + 1) for axis in range(len(self)))))
        return self.translation(np.reshape(steps, (len(steps), len(self))))

    def extent(self, pos: Array) -> float:
        """Return how many cells the points span."""
        return float(np.ptp(self.coordinates(pos), axis=0)[: len(self)].clip(1).prod())

    def folded(self, pos: Array, tolerance: float) -> Array:
        """Return the points, with those on the cell's far sides moved across to the near ones."""
        return pos - self.translation(self.sides(pos, tolerance) > 0)

    def advance(self, shift: ArrayLike, alpha: ArrayLike) -> Array:
        """Return α·shift, as (shifts..., alphas...). A grating's α may be complex, where it follows a complex k."""
        if len(self) < 2:
            return np.multiply.outer(np.real(shift), alpha)
        return np.multiply.outer(shift, np.conj(alpha)).real

    def bloch_factors(self, alpha: ArrayLike) -> Array:
        """Return exp(iα·period) along a new last axis. It is exactly real at the centre and the edges of the zone."""
        phase = np.exp(1j * np.moveaxis(self.advance(np.array(self.periods, dtype=complex), alpha), 0, -1))
        return signs_made_exact(phase)

    def reciprocal_vectors(self, reach: float) -> Array:
        """Return those that are no longer than `reach`, as Gx + iGy. With no period there is only 0."""
        counts = (np.abs(self.basis) * reach / (2 * np.pi)).astype(int) * (np.arange(2) < len(self))
        vectors = np.array(list(product(*(range(-n, n + 1) for n in counts)))) @ reciprocal_basis(*self.basis)
        return vectors[np.abs(vectors) <= reach]


def signs_made_exact(phase: Array) -> Array:
    """Return Bloch factors, with those that are ±1 but for rounding set to it."""
    is_sign = (np.abs(phase.imag) < _REAL_PHASE) & (np.abs(np.abs(phase.real) - 1) < _REAL_PHASE)
    return np.where(is_sign, np.sign(phase.real), phase)
