"""Points and dipoles in space. They are given in the bare stack's frame (x, z, −y), as x + iz and −y."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse, groups
from qmem._formulations.solid import weak_form
from qmem._formulations.solid.samples import FROM_WAVES
from qmem._formulations.vector.dipoles import ball
from qmem._geometry.solid.domain import UP, Places, SolidDomain
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull
from qmem._physics.symmetry import SymmetryClass
from qmem._specs.materials import Conductor

Domains = Callable[[tuple[str, ...]], SolidDomain]  # by their mirrors

_OF_CLEARANCE, _MOST_PHASE = 0.5, 1.5  # the bounds on a ball's radius
_CANCELLED = 1e-12  # of a source's load: what rounding leaves in a class that it does not drive
_ABOVE = 1e-9  # of the band's shortest wavelength: a point on an interface belongs to the stratum above it


def in_space(pos: Array, third: Array) -> Array:
    return np.stack([pos.real, -third, pos.imag], axis=-1)


class Located(NamedTuple):
    domain: SolidDomain
    places: Places
    rows: Sparse


class SolidProbes:
    """Points at which a `quantity`, "E" or "H", is read. They are located in each part of space that is solved on."""

    def __init__(self, drawing: Drawing, domains: Domains, pos: Array, third: Array, quantity: str) -> None:
        self.quantity, self.given, self.third, self.points = quantity, pos, third, in_space(pos, third)
        self._drawing, self._domains, self.on_part = drawing, domains, cache(self._located)
        self._fills, self._as_drawn = drawing.located(self.points + _ABOVE * drawing.scene.band[0] * UP)
        is_conductor = np.array([isinstance(fill, Conductor) for fill in drawing.fills])[self._fills]
        self.strata = np.where(is_conductor, -1, drawing.scene.stratum_at(pos.imag))

    def __len__(self) -> int:
        return len(self.points)

    def read(self, symmetry: SymmetryClass, values: Array, k: Array, alpha: Array, beta: Array, sign: int = 1) -> Array:
        """Return (points, 3, columns) from the `rows` times vectors of a class. An adjoint has the sign −1."""
        places = self.on_part(symmetry.mirrors).places
        values, flips = values.reshape(len(self), 3, -1), places.flips
        if self.quantity == "H":
            values, flips = (
                self._magnetic(values, self.tensor("nu", symmetry, k), sign * k),
                flips * flips.prod(1)[:, None],
            )
        weights = flips * symmetry.sign_at(places.flips)[:, None] / np.sqrt(2 ** len(symmetry.mirrors))
        advance = np.outer(places.shift.real, alpha) - np.outer(places.shift.imag, beta)
        return FROM_WAVES.T @ (weights[..., None] * values * np.exp(sign * 1j * advance)[:, None])

    def tensor(self, name: str, symmetry: SymmetryClass, k: Array) -> Array:
        """Return "eps" or "nu" where the points lie in a class's part, as (points, len(k), 3, 3)."""
        domain, places, _ = self.on_part(symmetry.mirrors)
        if name == "nu" and all(medium.material.mu == 1 for medium in domain.scene.media):
            return np.eye(3)[None, None]
        return weak_form.tensor_at(domain, name, places.elements, places.points, k)

    def magnetic_in_space(self, curl: Array, k: Array) -> Array:
        drawing, nu = self._drawing, np.eye(3)[None, None]
        if any(medium.material.mu != 1 for medium in drawing.scene.media):
            nu = np.zeros((len(self), len(k), 3, 3), dtype=complex)
            for rows in groups(self._fills):
                if not isinstance(fill := drawing.fills[self._fills[rows[0]]], Conductor):
                    nu[rows] = fill.nu(k, self._as_drawn[rows, None])
        return FROM_WAVES.T @ self._magnetic(FROM_WAVES @ curl, nu, k)

    def _magnetic(self, curl: Array, nu: Array, k: Array) -> Array:
        """Return ν·curl E/ik. An adjoint's k is negative, and it has νᵀ."""
        is_adjoint = len(k) and k[0].real < 0
        return np.einsum("pkji,pjk->pik" if is_adjoint else "pkij,pjk->pik", nu, curl) / (1j * k)

    def _located(self, mirrors: tuple[str, ...]) -> Located:
        domain = self._domains(mirrors)
        places = domain.locate(self.points)
        return Located(domain, places, weak_form.rows(domain, places.elements, places.local, self.quantity == "H"))


class SolidDipoles:
    """Each is spread over a ball that radiates as it does, as round an axis.

    Attributes:
        points: (sources, 3).
        fills: The index in `Drawing.fills` at each.
        to_solids: (sources, solids), the distance to each one's surface.
    """

    def __init__(self, drawing: Drawing, hull: Hull, domains: Domains, pos: Array, third: Array) -> None:
        self._drawing, self.points, scene = drawing, in_space(pos, third), drawing.scene
        self.fills, self.to_solids = drawing.fill_at(self.points), drawing.distances(self.points)
        self.to_pml = hull.clearance(self.points)
        to_planes = np.abs(self.points[:, 2:] - np.array(scene.interfaces))
        self._radius = _OF_CLEARANCE * np.c_[self.to_solids, to_planes, self.to_pml].min(axis=1).clip(0)
        for rows in groups(self.fills):
            fill = drawing.fills[self.fills[rows[0]]]
            is_plain = not isinstance(fill, Conductor) and fill.scalar and fill.transparent(scene.k).all()
            longest = _MOST_PHASE / np.abs(fill.index(scene.k) * scene.k).max() if is_plain else 0.0
            self._radius[rows] = np.minimum(self._radius[rows], longest)
        self._offsets, self._third_offsets, self.weights = ball()
        self.cloud = pos[:, None] + np.outer(self._radius, self._offsets)
        self.cloud_third = third[:, None] + np.outer(self._radius, self._third_offsets)
        self.centres = SolidProbes(drawing, domains, pos, third, "E")
        self._probes = SolidProbes(drawing, domains, self.cloud.ravel(), self.cloud_third.ravel(), "E")

    def form_factor(self, k: Array) -> Array:
        factor = np.ones((len(self.points), len(k)))
        distances, places = np.unique(
            np.hypot(np.abs(self._offsets), self._third_offsets).round(12), return_inverse=True
        )
        for rows in groups(np.where(self._radius > 0, self.fills, -1)):
            if self._radius[rows[0]] and not isinstance(fill := self._drawing.fills[self.fills[rows[0]]], Conductor):
                phase = np.outer(self._radius[rows], np.abs(fill.index(k)) * k)[..., None] * distances
                factor[rows] = np.sinc(phase / np.pi) @ np.bincount(places, self.weights)
        return factor

    def rows(self, direction: Array, symmetry: SymmetryClass, alpha: complex) -> Sparse:
        """Return those that give each ball's mean of E along a direction, in a class at the wavevector αx + iαy."""
        self.centres.on_part(symmetry.mirrors)  # refuses a source in the PML by its own place
        _, places, rows = self._probes.on_part(symmetry.mirrors)
        weights = np.tile(self.weights, len(self.points)) * symmetry.sign_at(places.flips)
        weights = weights * np.exp(1j * (places.shift * np.conj(alpha)).real) / np.sqrt(2 ** len(symmetry.mirrors))
        along = (weights[:, None] * places.flips * (FROM_WAVES @ direction)).ravel()
        starts = np.arange(len(self.points) + 1) * 3 * len(self.weights)
        means = sparse.csr_array((along, np.arange(len(along)), starts))
        found = means @ rows
        found.data[np.abs(found.data) < _CANCELLED * np.abs((abs(means) @ abs(rows)).data).max(initial=0)] = 0
        found.eliminate_zeros()
        return found
