"""The change of the scalar equation's T under a `Motion`."""

import numpy as np

from qmem._arrays import Array
from qmem._design.change import Rate, summed
from qmem._design.offset.motion import Motion, sliver
from qmem._design.offset.rim import Rim
from qmem._design.offset.tip import Static
from qmem._formulations.scalar.samples import Interiors, Sides
from qmem._formulations.scalar.weak_form import Field, conjugate_field, integral, normal_flux, pull_back_rates
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.tensors import transposed
from qmem._physics.media import Medium


class Offset:
    """wᴴ(∂T/∂p)v for the outward motion of one shape."""

    def __init__(self, motion: Motion) -> None:
        self._motion, self._faces, domain = motion, motion.faces, motion.domain
        self._volume, self._edges = Interiors(domain, motion.elements), Sides(domain, motion.faces.slots)
        self._velocity, self._strain = motion.within(motion.elements, domain.space.quadrature[0])
        self._missed = motion.missed(self._edges.t)
        self._exposure = motion.exposure(self._edges.t, self._edges.lengths)
        self._rims = [(Rim(domain, tag), rows) for tag, rows in motion.slivers_by_region()]

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        volume, (xi, chi), (edge_xi, edge_chi) = self._volume, self._volume_rates(k), self._edge_rates(k)
        in_volume = integral(volume.weights, volume.field(w_bar), conjugate_field(k, xi, chi, volume.field(v)))
        mode, adjoint = self._on_edges(k, v, adjoint=False), self._on_edges(k, w_bar, adjoint=True)
        on_edges = integral(self._edges.lengths, adjoint, conjugate_field(k, edge_xi, edge_chi, mode))
        rates = [Rate(in_volume + on_edges, self._unresolved(k, v, w_bar))]
        for tip in self._motion.tips:
            own_xi, mass, factors = tip.rim.xi(k), k**2 * tip.rim.chi(k), tip.bloch_factors(phase)
            wavenumber = np.sqrt(np.abs(mass).max(axis=1) / np.abs(own_xi.mean(axis=1)).max(axis=(1, 2))).max()
            of_v, of_w = tip.rim.value(v)[:, :, 0] / factors, tip.rim.value(w_bar)[:, :, 0] * factors
            inside = xi[np.searchsorted(self._motion.elements, tip.elements)].mean(axis=1)
            rates.append(tip.correction(Static(own_xi, mass, wavenumber), of_v, of_w, inside, edge_xi[tip.rays]))
        return summed(rates)

    def _on_edges(self, k: complex, u: Array, adjoint: bool) -> Field:
        field = self._edges.field(u)
        for rim, rows in self._rims:
            places = np.searchsorted(rim.slots, self._faces.slots[rows])
            field.gradient[rows] += rim.missing_gradient(k, u, adjoint)[places]
        return field

    def _volume_rates(self, k: complex) -> tuple[Array, Array]:
        """Return the rates at which the motion changes ξ and χ, as the unmoved mesh sees them."""
        at = self._volume
        xi, chi = pull_back_rates(at.xi(k), at.chi(k), self._strain)
        if time := self._motion.profile_time:  # a profile stays, so the mesh moves through it
            step = time * self._velocity
            xi += (at.xi(k, step) - at.xi(k, -step)) / (2 * time)
            chi += (at.chi(k, step) - at.chi(k, -step)) / (2 * time)
        return xi, chi

    def _edge_rates(self, k: complex) -> tuple[Array, Array]:
        """Return the same for the slivers on the faces."""
        at, faces, own_xi = self._edges, self._faces, self._edges.xi(k)
        # Where ξ does not jump, its slivers on the two sides of an edge cancel.
        thickness = np.where(faces.kinked[:, None], self._missed, -1.0 * faces.replaces[:, None])
        xi, chi = thickness[..., None, None] * sliver(own_xi, own_xi, at.normals), self._missed * at.chi(k)
        if (new := faces.has_sliver).any() and isinstance(fill := self._motion.fill, Medium):
            pos = at.pos[new] - faces.shift[new, None]
            xi[new] += sliver(fill.xi(k, pos), own_xi[new], at.normals[new])
            chi[new] += fill.chi(k, pos)
        return xi, chi

    def _unresolved(self, k: complex, v: Array, w_bar: Array) -> float:
        """Return the size of the boundary formula for the jumps of the flux, which an exact field does not have.

        It matters where a cusp traps plasmons, which grow ever shorter towards its tip.
        """
        at, xi, facing = self._edges, self._edges.xi(k), self._motion.facing
        jump = np.abs(normal_flux(xi, at.normals, at.gradient(v))[facing].sum(axis=1))
        adjoint_jump = np.abs(normal_flux(transposed(xi), at.normals, at.gradient(w_bar))[facing].sum(axis=1))
        across = np.abs(normal_flux(xi, at.normals, xy(at.normals)[..., None]))[..., 0, 0]
        weights = (self._exposure * at.lengths / across)[facing].sum(axis=1)
        return float((weights[..., None, None] * jump * adjoint_jump).sum(axis=(0, 1, 2)).max())
