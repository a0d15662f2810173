"""The change of T when a shape's outline moves outwards at unit speed.

The mesh is carried along by a smooth velocity V, linear in each element, and the weak form is differentiated over the
volume. That converges as fast as k does, and needs no field at a singular corner that moves as a whole. What V·n misses
of the wanted motion is added by the boundary formula: a little on curved edges, all of it where a new sliver of the
shape appears, and some at a corner whose edges part, which is torn. There a `Tip` supplies the singular field.
"""

import numpy as np

from qmem._arrays import Array
from qmem._design.change import Rate
from qmem._design.offset.faces import Faces
from qmem._design.offset.rim import Rim
from qmem._design.offset.tip import Tip
from qmem._design.offset.velocity import ENDS, periodic_twins, singular_vertices, velocity
from qmem._formulations.scalar.samples import Interiors, Sides
from qmem._formulations.scalar.weak_form import Field, conjugate_field, conormal, integral, normal_flux, pull_back_rates
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.tensors import transposed
from qmem._physics.media import Medium

_TORN = 1e-3  # the speed that V must miss at a corner
_PROFILE_STEP = 1e-5  # of an element's size, for the derivative of a graded medium


class Offset:
    """wᴴ(∂T/∂p)v for the outward motion of one shape."""

    def __init__(self, domain: Domain, graph: Arrangement, shape: int) -> None:
        self._domain, self._fill = domain, domain.scene.fills[shape]
        self._faces = faces = Faces(domain, graph, shape)
        self._has_sliver = faces.replaces | faces.lines
        self._is_still = not (faces.speed.any() or self._has_sliver.any())
        if self._is_still:
            return
        twin = periodic_twins(domain)
        corners = twin[singular_vertices(domain, graph)]
        self._velocity = velocity(domain, faces, twin, corners)
        self._elements = np.flatnonzero(~domain.in_pml)
        self._volume, self._edges = Interiors(domain, self._elements), Sides(domain, faces.slots)
        self._motion, self._strain = self._at_quadrature_points()
        self._missed = self._missed_speed(self._edges.t)

        is_torn = (np.abs(self._missed_speed(ENDS)) > _TORN) & faces.kinked[:, None]
        torn = twin[faces.vertices[is_torn | self._has_sliver[:, None]]]
        self._tips = [Tip(domain, faces, twin, vertex) for vertex in np.intersect1d(corners, torn)]

        # A new sliver rests wholly on the flux through its face, so that is taken from the weak form.
        smooth = np.setdiff1d(np.flatnonzero(self._has_sliver), [ray for tip in self._tips for ray in tip.rays])
        tags = domain.mesh.regions[faces.slots[smooth] // 3]
        self._rims = [(Rim(domain, tag), smooth[tags == tag]) for tag in np.unique(tags)]

        # The two sides of each edge that moves, away from the singular corners.
        at_corner = np.isin(twin[faces.vertices], corners).any(axis=1)
        regular = np.flatnonzero(faces.kinked & (faces.speed != 0) & ~at_corner)
        first = np.flatnonzero(np.diff(domain.mesh.triangle_edges.ravel()[faces.slots[regular]]) == 0)
        self._facing = np.c_[regular[first], regular[first + 1]]

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        if self._is_still:
            return Rate(np.zeros((v.shape[1],) * 2, dtype=complex))
        volume, (xi, chi), (edge_xi, edge_chi) = self._volume, self._volume_rates(k), self._edge_rates(k)
        in_volume = integral(volume.weights, volume.field(w_bar), conjugate_field(k, xi, chi, volume.field(v)))
        mode, adjoint = self._on_edges(k, v, adjoint=False), self._on_edges(k, w_bar, adjoint=True)
        on_edges = integral(self._edges.lengths, adjoint, conjugate_field(k, edge_xi, edge_chi, mode))
        rates = [Rate(in_volume + on_edges, self._unresolved(k, v, w_bar))]
        for tip in self._tips:
            inside = xi[np.searchsorted(self._elements, tip.elements)].mean(axis=1)
            rates.append(tip.correction(k, phase, v, w_bar, inside, edge_xi[tip.rays]))
        matrices, errors, unseen, powers = zip(*rates, strict=True)
        return Rate(np.sum(matrices, axis=0), sum(errors), sum(unseen), powers[np.argmax(unseen)])

    def _at_quadrature_points(self) -> tuple[Array, Array]:
        """Return V, and its (e, q, 2, 2) gradient."""
        mesh, local = self._domain.mesh, self._domain.space.quadrature[0]
        nodal = self._velocity[mesh.triangles[self._elements]]
        va, vb = (nodal[:, 1:] - nodal[:, :1]).T[..., None]
        _, da, db = mesh.chart(self._elements[:, None], local)
        by_x, by_y = (va * db.imag - vb * da.imag) / cross(da, db), (vb * da.real - va * db.real) / cross(da, db)
        return nodal[:, :1] + va * local[:, 0] + vb * local[:, 1], np.stack([xy(by_x), xy(by_y)], axis=-1)

    def _missed_speed(self, t: Array) -> Array:
        """Return what V·n lacks of each face's speed, at some points along it."""
        faces = self._faces
        normals = np.exp(1j * np.angle(self._domain.mesh.normals(faces.slots, t)))
        carried = (self._velocity[faces.vertices] @ np.array([1 - t, t]) * normals.conj()).real
        return faces.speed[:, None] - np.where(faces.interface[:, None], carried, 0) - faces.replaces[:, None]

    def _on_edges(self, k: complex, u: Array, adjoint: bool) -> Field:
        field = self._edges.field(u)
        for rim, rows in self._rims:
            places = np.searchsorted(rim.slots, self._faces.slots[rows])
            field.gradient[rows] += rim.missing_gradient(k, u, adjoint)[places]
        return field

    def _volume_rates(self, k: complex) -> tuple[Array, Array]:
        """Return the rates at which the motion changes ξ and χ, as the unmoved mesh sees them."""
        at, domain = self._volume, self._domain
        xi, chi = pull_back_rates(at.xi(k), at.chi(k), self._strain)
        if any(medium.graded for medium in domain.scene.media):  # a profile stays, so the mesh moves through it
            size = float(np.median(domain.mesh.diameters(self._elements)))
            time = _PROFILE_STEP * size / max(1, np.abs(self._velocity).max())
            step = time * self._motion
            xi += (at.xi(k, step) - at.xi(k, -step)) / (2 * time)
            chi += (at.chi(k, step) - at.chi(k, -step)) / (2 * time)
        return xi, chi

    def _edge_rates(self, k: complex) -> tuple[Array, Array]:
        """Return the same for the slivers on the faces."""
        at, faces, own_xi = self._edges, self._faces, self._edges.xi(k)
        # Where ξ does not jump, its slivers on the two sides of an edge cancel.
        thickness = np.where(faces.kinked[:, None], self._missed, -1.0 * faces.replaces[:, None])
        xi, chi = thickness[..., None, None] * _sliver(own_xi, own_xi, at.normals), self._missed * at.chi(k)
        if self._has_sliver.any() and isinstance(self._fill, Medium):
            new = self._has_sliver
            pos = at.pos[new] - faces.shift[new, None]
            xi[new] += _sliver(self._fill.xi(k, pos), own_xi[new], at.normals[new])
            chi[new] += self._fill.chi(k, pos)
        return xi, chi

    def _unresolved(self, k: complex, v: Array, w_bar: Array) -> float:
        """Return the size of the boundary formula for the jumps of the flux, which an exact field does not have.

        It matters where a cusp traps plasmons, which grow ever shorter towards its tip. An error in the field counts
        as far as V misses the motion there, or strains the element.
        """
        at, xi = self._edges, self._edges.xi(k)
        strain = np.abs(self._strain[np.searchsorted(self._elements, self._faces.slots // 3)]).max(axis=(1, 2, 3))
        exposure = (np.abs(self._missed) + (strain * at.lengths.sum(axis=1))[:, None]).clip(max=1)
        jump = np.abs(normal_flux(xi, at.normals, at.gradient(v))[self._facing].sum(axis=1))
        adjoint_jump = np.abs(normal_flux(transposed(xi), at.normals, at.gradient(w_bar))[self._facing].sum(axis=1))
        across = np.abs(normal_flux(xi, at.normals, xy(at.normals)[..., None]))[..., 0, 0]
        weights = (exposure * at.lengths / across)[self._facing].sum(axis=1)
        return float((weights[..., None, None] * jump * adjoint_jump).sum(axis=(0, 1, 2)).max())


def _sliver(xi: Array, beside: Array, normals: Array) -> Array:
    """Return the tensor between ∇w̄ and ∇v, taken in the medium `beside` it, that stands for a thin layer of ξ.

    Across the layer ∂ₜu and the normal flux F are continuous. In those its form is
    ξₜₜ·∂ₜw̄·∂ₜv − (F† − ξₜₙ∂ₜw̄)(F − ξₙₜ∂ₜv)/ξₙₙ, where F† is the adjoint's flux.
    """
    across, along = xy(normals)[..., None, :], xy(1j * normals)[..., None, :]
    nn, nt, tn, tt = (a @ xi @ transposed(b) for a in (across, along) for b in (across, along))
    of_adjoint = conormal(transposed(beside), normals)[..., None, :] - tn * along
    of_mode = conormal(beside, normals)[..., None, :] - nt * along
    return tt * transposed(along) * along - transposed(of_adjoint) * of_mode / nn
