"""Electric dipoles, each spread over a small ball or, along a rod, a disc.

In a uniform medium every component of a field obeys Helmholtz's equation, so its mean over a sphere is its value at the
centre times sin(κr)/κr, and over a circle times J₀(κr). A ball thus radiates as the dipole does. It averages out the
error of the elements, and does not ask them for a singularity.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import j0

from qmem._arrays import Array, Sparse
from qmem._formulations.plane.clearance import Clearance
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import media_of

SOURCES_AT_ONCE = 1000

_RADII, _LATITUDES, _LONGITUDES = 4, 6, 12  # a ball's rule is exact to degree 11
_SPOKES = 18  # of a disc
_STAGGER = 0.382  # of a spoke's angle, from one radius to the next
_OF_CLEARANCE, _OF_ELEMENT, _MOST_PHASE = 0.75, 1.5, 1.5  # the bounds on the radius
_SMALLEST = 0.02  # of the element: with less room, the element's own value serves
_ON_AXIS = 1e-9  # of the element


class Dipoles:
    """Sources at the points x + iy with a `third` coordinate, which matters only round an axis.

    Attributes:
        pos: Where they lie in the mesh: with a period within the cell, and round an axis at their radius.
        turn: exp(it) of each, round an axis.
        cloud, cloud_third: (sources, q), the points of each ball about the source as it was given.
        clearance: The distance from each to an interface or to the PML.
        weights: (q,), with the sum 1.
    """

    def __init__(self, space: VectorSpace, pos: Array, third: Array) -> None:
        self.space, domain = space, space.domain
        self._is_revolved = domain.scene.is_revolved
        self.turn: Array
        self.pos, self.turn = on_half_plane(pos, third) if self._is_revolved else (pos, np.ones(len(pos)))
        self.elements, _, shift = domain.locate(self.pos)
        self.pos = self.pos - shift
        self._offsets, self._third_offsets, self.weights = ball() if self._is_revolved else _disc()
        self.clearance = Clearance(domain).to_any(self.pos)
        self._radius = self._radii()
        in_plane, across = (np.outer(self._radius, offsets) for offsets in (self._offsets, self._third_offsets))
        self.cloud, self.cloud_third = pos[:, None] + in_plane, third[:, None] + across
        self.on_axis = self.pos.real < _ON_AXIS * domain.mesh.diameters(self.elements)

    def form_factor(self, k: Array) -> Array:
        """Return (sources, len(k)), what a ball makes of a wave's value at its centre."""
        factor = np.ones((len(self.pos), len(k)))
        distances, places = np.unique(
            np.hypot(np.abs(self._offsets), self._third_offsets).round(12), return_inverse=True
        )
        for medium, _, rows in media_of(self.space.domain, np.where(self._radius > 0, self.elements, -1)):
            phase = np.outer(self._radius[rows], np.abs(medium.index(k)) * k)[..., None] * distances
            factor[rows] = (np.sinc(phase / np.pi) if self._is_revolved else j0(phase)) @ np.bincount(
                places, self.weights
            )
        return factor

    def probes(self, direction: Array, harmonic: int = 0) -> Sparse:
        """Return the rows that give each ball's mean of E along a direction, in a field that varies as exp(int).

        The angle t counts from each source. The loads of the sources are the conjugates.
        """
        along = (direction[0] + 1j * direction[2]) * (self.turn[:, None] * self._turns).conj()
        along_y = np.full(along.shape, direction[1])
        weights = (
            np.stack([along.real, along_y, along.imag], axis=-1) * (self.weights * self._turns**harmonic)[..., None]
        )
        starts = np.arange(len(self.pos) + 1) * weights[0].size
        return sparse.csr_array((weights.ravel(), np.arange(weights.size), starts)) @ self._rows

    @cached_property
    def _local_cloud(self) -> tuple[Array, Array]:
        """The balls' points in the mesh, and their exp(it) from their sources."""
        pos = self.pos[:, None] + np.outer(self._radius, self._offsets)
        third = np.outer(self._radius, self._third_offsets)
        return on_half_plane(pos, third) if self._is_revolved else (pos, np.ones(pos.shape, dtype=complex))

    @property
    def _turns(self) -> Array:
        return self._local_cloud[1]

    @cached_property
    def _rows(self) -> Sparse:
        return self.space.electric(*self.space.domain.locate(self._local_cloud[0].ravel())[:2])

    def _radii(self) -> Array:
        """Return how far each ball may reach, and 0 where a source can have none."""
        domain = self.space.domain
        k, size = domain.scene.k, domain.mesh.diameters(self.elements)
        radius = np.minimum(_OF_CLEARANCE * self.clearance, _OF_ELEMENT * size)
        radius[(self.elements < 0) | (radius < _SMALLEST * size)] = 0
        for medium, _, rows in media_of(domain, self.elements):
            is_plain = medium.scalar and medium.transparent(k).all()
            radius[rows] = np.minimum(radius[rows], _MOST_PHASE / np.abs(medium.index(k) * k).max()) if is_plain else 0
        return radius


def on_half_plane(pos: Array, third: Array) -> tuple[Array, Array]:
    """Return points as radius + iy, and exp(it) for their angle round the axis. On the axis that angle is 0."""
    across = pos.real + 1j * third
    return np.abs(across) + 1j * pos.imag, np.exp(1j * np.angle(across))


def _bump(dimensions: int) -> tuple[Array, Array]:
    """Return radii up to 1, and the weights of a smooth bump on them."""
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    r = (1 + nodes) / 2
    weights = weights * r ** (dimensions - 1) * (1 - r**2)
    return r, weights / weights.sum()


def ball() -> tuple[Array, Array, Array]:
    """Return its points as x + iy, their third coordinate, and their weights. Its poles lie along y."""
    (r, by_radius), (height, by_height) = _bump(3), np.polynomial.legendre.leggauss(_LATITUDES)
    ring = np.outer(np.sqrt(1 - height**2), np.exp(2j * np.pi * (np.arange(_LONGITUDES) + 0.5) / _LONGITUDES))
    pos, third = (np.multiply.outer(r, part).ravel() for part in (ring.real + 1j * height[:, None], ring.imag))
    return pos, third, np.repeat(np.outer(by_radius, by_height), _LONGITUDES) / (2 * _LONGITUDES)


def _disc() -> tuple[Array, Array, Array]:
    r, weights = _bump(2)
    pos = r[:, None] * np.exp(2j * np.pi * (np.arange(_SPOKES) + _STAGGER * np.arange(_RADII)[:, None]) / _SPOKES)
    return pos.ravel(), np.zeros(pos.size), np.repeat(weights, _SPOKES) / _SPOKES
