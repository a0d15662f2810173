"""Line sources: the Green function and the local density of states."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import j1

from qmem._arrays import Array, Sparse
from qmem._core.constraints import embedding
from qmem._core.response.modal import ModalSum, resonance
from qmem._core.response.solution import Solver
from qmem._formulations.plane.clearance import Clearance
from qmem._formulations.scalar.weak_form import chi_at, conormal, xi_at
from qmem._geometry.plane.domain import POINTS_AT_ONCE, Domain
from qmem._geometry.plane.tensors import transposed
from qmem._sparse import scale_rows

ACROSS = {"x": 1j, "y": 1 + 0j}  # an in-plane dipole sees the flux ξ∇u along this direction
DIPOLES_AT_ONCE = POINTS_AT_ONCE // 25  # each is spread over rings of many points

# An in-plane dipole is spread over rings. The outermost is bounded by the next interface, the mesh and the wavelength.
_RINGS, _SPOKES = 5, 18
_STAGGER = 0.382  # of a spoke's angle, from one ring to the next
_OF_CLEARANCE, _OF_ELEMENT, _MOST_PHASE = 0.9, 1.5, 1.5
_SMALLEST = 0.02  # of the element: with less room, the element's own gradient serves
_LEAST_PHASE = 1e-30  # for J₁(x)/x


class Coupling(NamedTuple):
    """A part of the LDOS: Im weight·(probes·T⁻¹·sourcesᵀ), row by row. The weight is (points, len(k))."""

    weight: Array
    probes: Sparse
    sources: Sparse


class Probe(NamedTuple):
    """What reads u, ∂u/∂x or ∂u/∂y at the sources.

    Attributes:
        on_mesh: The matrix that reads it from a finite-element function.
        stencil: The matrix that reads it in the same way from samples of any field.
        pos, elements, parts: Where those samples lie, and which part each is, as in `weak_form.Entry`.
    """

    on_mesh: Sparse
    stencil: Sparse
    pos: Array
    elements: Array
    parts: Array


class _Rings(NamedTuple):
    """The probes that give ∂u/∂x and ∂u/∂y from rings round each point, their radii, and each ring's weight."""

    gradients: list[Probe]
    radii: Array
    weights: Array


def dipole_weights(xi: Array, k: Array, dipole: str) -> Array:
    """Return what an in-plane dipole takes of ∂u/∂x and ∂u/∂y: (√2/k)·nᵀξ, with n across the dipole.

    Over all plane waves of unit amplitude in vacuum, the mean square of the sum is 1, as that of u is.
    """
    return np.sqrt(2) / k[..., None] * conormal(xi, ACROSS[dipole])


class Emitters:
    """Sources at points. Each emits alone. With a period `pos` lies in the cell, `shift` away from the point given."""

    def __init__(self, domain: Domain, pos: Array) -> None:
        self.domain = domain
        self.elements, self.local, self.shift = domain.locate(pos)
        self.pos = pos - self.shift

    @cached_property
    def values(self) -> Sparse:
        return self.domain.values(self.elements, self.local)

    @cached_property
    def gradients(self) -> tuple[Sparse, Sparse]:
        return self.domain.gradients(self.elements, self.local)

    @cached_property
    def clearance(self) -> Clearance:
        return Clearance(self.domain)

    @cached_property
    def spread(self) -> Array:
        """How far the rings of each in-plane dipole reach, in sizes of its element. 0 reads the element's gradient."""
        return self._outer_radii / self.domain.mesh.diameters(self.elements)

    def xi(self, k: Array) -> Array:
        """Return ξ as (points, len(k), 2, 2), and 0 in a conductor."""
        return xi_at(self.domain, self.elements, k, self.pos[:, None])

    def chi(self, k: Array) -> Array:
        return chi_at(self.domain, self.elements, k, self.pos[:, None])

    def green(self, solver: Solver, pos: Array, k: Array, alpha: Array) -> Array:
        """Return g = −T⁻¹ of a single source, as (points, len(k))."""
        seen, cell = Emitters(self.domain, pos), self.domain.scene.cell
        across_cells = np.exp(1j * cell.advance(seen.shift - self.shift, alpha))
        return -solver.columns(k, cell.bloch_factors(alpha), seen.values, self.values) * across_cells

    def ldos(self, solver: Solver, k: Array, alpha: Array, dipole: str) -> Array:
        """Return the LDOS relative to vacuum, as (points, len(k))."""
        values, phase = np.zeros((len(self.pos), len(k))), self.domain.scene.cell.bloch_factors(alpha)
        for weight, probes, sources in self._couplings(k, dipole):
            values += solver.diagonal(k, phase, probes, sources, weight).imag
        return values

    def ldos_shares(self, modal: ModalSum, k: Array, dipole: str) -> Array:
        """Return each mode's term of it, as (points, len(k), modes): Vial et al., Eq. (23), relative to vacuum."""
        shares, lines = np.zeros((len(self.pos), len(k), len(modal.modes))), resonance(modal.modes.k, k).T
        for weight, probes, sources in self._couplings(k, dipole):
            shares += (weight[..., None] * modal.residues(probes, sources)[:, None] * lines).imag
        return shares

    def probes(self, dipole: str) -> list[Probe]:
        """Return those of the value for a line current, and of the two derivatives for an in-plane dipole."""
        if dipole != "z":
            return self._rings.gradients
        stencil = sparse.diags_array((self.elements >= 0).astype(float), format="csr")
        return [Probe(self.values, stencil, self.pos, self.elements, np.zeros(len(self.pos), dtype=int))]

    def weights(self, k: Array, dipole: str, emitting: bool = False) -> Array:
        """Return how much each of the `probes` counts, as (points, len(k), probes). A source that emits has ξᵀ."""
        if dipole == "z":
            return np.ones((1, len(k), 1))
        xi = self.xi(k)
        return dipole_weights(transposed(xi) if emitting else xi, k, dipole) / self._ring_factor(k, xi)[..., None]

    def _couplings(self, k: Array, dipole: str) -> Iterator[Coupling]:
        """Yield the parts of the LDOS. In vacuum Im T⁻¹ is 1/4."""
        probes, received, emitted = self.probes(dipole), self.weights(k, dipole), self.weights(k, dipole, emitting=True)
        for i, j in np.ndindex(len(probes), len(probes)):
            weight = 4 * received[..., i] * emitted[..., j]
            if weight.any():
                yield Coupling(weight, probes[i].on_mesh, probes[j].on_mesh)

    def _ring_factor(self, k: Array, xi: Array) -> Array:
        """Return Σ weight·2J₁(κr)/κr over the rings, which is what they make of the gradient of a wave with κ = nk."""
        _, radii, weights = self._rings
        wavenumber = k * np.sqrt(np.abs(self.chi(k) / np.where(xi[..., 0, 0] == 0, 1, xi[..., 0, 0])))
        factor, spread = np.ones(wavenumber.shape), radii.any(axis=1)
        if spread.any():
            phase = (wavenumber[spread, :, None] * radii[spread, None]).clip(_LEAST_PHASE)
            factor[spread] = 2 * j1(phase) / phase @ weights
        return factor

    @cached_property
    def _rings(self) -> _Rings:
        """The rings that stand for in-plane dipoles.

        In a uniform medium the mean of u·cos φ on a ring is J₁(κr)/κ times ∂u/∂x at its centre, so rings radiate as
        the dipole does. They average out the error of the elements' gradient, and do not ask them for a singularity.
        """
        domain, radius = self.domain, self._outer_radii
        nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
        r = (1 + nodes) / 2
        weights = weights * r**3 * (1 - r**2) ** 2  # a smooth bump
        weights /= weights.sum()
        spokes = np.exp(2j * np.pi * (np.arange(_SPOKES) + _STAGGER * np.arange(_RINGS)[:, None]) / _SPOKES)
        spread = np.flatnonzero(radius)
        on_rings = (self.pos[spread, None] + np.outer(radius[spread], r[:, None] * spokes)).ravel()
        elements, local, _ = domain.locate(on_rings)
        values = domain.values(elements, local)
        entries = np.outer(1 / radius[spread], (2 * weights / r / _SPOKES)[:, None] * spokes).ravel()
        places, shape = (np.repeat(spread, spokes.size), np.arange(len(on_rings))), (len(self.pos), len(on_rings))
        ringless = np.flatnonzero((radius == 0) & (self.elements >= 0))  # these read the derivative itself
        own = embedding(ringless, len(self.pos))
        sampled = np.r_[on_rings, self.pos[ringless]], np.r_[elements, self.elements[ringless]]
        gradients = []
        for part, along, own_gradient in zip((1, 2), (entries.real, entries.imag), self.gradients, strict=True):
            rings = sparse.csr_array((along, places), shape=shape)
            on_mesh = rings @ values + scale_rows(radius == 0, own_gradient)
            parts = np.repeat([0, part], [len(on_rings), len(ringless)])
            gradients.append(Probe(on_mesh, sparse.hstack([rings, own], format="csr"), *sampled, parts))
        return _Rings(gradients, np.outer(radius, r), weights)

    @cached_property
    def _outer_radii(self) -> Array:
        """How far each point's rings may reach, and 0 where it can have none."""
        k, size = self.domain.scene.k, self.domain.mesh.diameters(self.elements)
        radius = np.minimum(_OF_CLEARANCE * self.clearance.to_any(self.pos), _OF_ELEMENT * size)
        radius[(self.elements < 0) | (radius < _SMALLEST * size)] = 0
        for _, medium, rows in self.domain.by_region(self.elements):
            if medium.isotropic and not medium.graded and medium.transparent(k).all():
                radius[rows] = np.minimum(radius[rows], _MOST_PHASE / np.abs(medium.index(k) * k).max())
            else:
                radius[rows] = 0
        return radius
