"""The change of the vector equation's T under a `Motion`.

Maxwell's equations keep their shape under the map J = 1 + tD if ε becomes det J·J⁻¹εJ⁻ᵀ and ν becomes JᵀνJ/det J.
D is the gradient of V in the plane. Round an axis, a circle's growth adds the third diagonal entry V_r/r. So

    dε/dt = ε·tr D − Dε − εDᵀ    and    dν/dt = Dᵀν + νD − ν·tr D.

On the faces the form is −k²E′·δε·E − H′·δμ·H, with H for ν·curl E, and with a `sliver` for δε and for δμ.
"""

import numpy as np

from qmem._arrays import Array
from qmem._core.terms import apply
from qmem._design.change import Rate, summed
from qmem._design.offset.motion import Motion, sliver
from qmem._design.offset.tip import Static, Tip
from qmem._design.offset.vector_rim import Pair, VectorRim, VectorSides
from qmem._formulations.scalar.weak_form import paired
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import Coefficients, assemble, coefficients
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import trace, transposed
from qmem._physics.vector_media import VectorMedium

_IN_PLANE = np.eye(3)[:2]
_TURNED = np.array([[0.0, -1, 0], [1, 0, 0]])  # takes curl E to a multiple of g = ∇w − nE


class VectorOffset:
    """wᴴ(∂T/∂p)v for the outward motion of one shape."""

    def __init__(self, space: VectorSpace, motion: Motion) -> None:
        self._space, self._motion, self._faces = space, motion, motion.faces
        self._in_volume = assemble(space, motion.elements, given=self._volume_rates)
        self._edges = edges = VectorSides(space, motion.faces.slots)
        self._missed, self._exposure = motion.missed(edges.t), motion.exposure(edges.t, edges.lengths)
        self._rims = [(VectorRim(space, tag), rows) for tag, rows in motion.slivers_by_region()]
        self._tips = [(tip, VectorSides(space, tip.slots)) for tip in motion.tips]

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        edges, media = self._edges, self._edges.media(k)
        mode, adjoint = edges.fields(k, phase[-1], v, adjoint=False), edges.fields(k, phase[-1], w_bar, adjoint=True)
        error, slivers = self._unresolved(k, media, mode, adjoint), self._edge_rates(k, media)
        self._balance(mode, k, phase, v, adjoint=False)
        self._balance(adjoint, k, phase, w_bar, adjoint=True)
        matrix = np.sum([paired(edges.areas, a, m @ b) for a, m, b in zip(adjoint, slivers, mode, strict=True)], axis=0)
        if self._in_volume:  # a coat moves no interface
            matrix += w_bar.T @ apply(self._in_volume, k, v, phase)
        nu = np.linalg.inv(media.magnetic)
        along = Pair(slivers.electric, nu @ slivers.magnetic @ nu)
        corrections = [rate for tip, rim in self._tips for rate in self._at_tip(tip, rim, k, phase, v, w_bar, along)]
        return summed([Rate(matrix, error), *corrections])

    def _volume_rates(self, domain: Domain, elements: Array, pos: Array) -> Coefficients:
        """Return the rates at which the motion changes each factor's part of ε or ν, at the quadrature points."""
        velocity, gradient = self._motion.within(elements, self._space.rule[0])
        strain = np.zeros((*pos.shape, 3, 3))
        strain[..., :2, :2] = gradient
        if domain.scene.is_revolved:
            strain[..., 2, 2] = velocity.real / pos.real
        rates = {}
        for factor, tensor in coefficients(domain, elements, pos).items():
            sign, own = (1, strain) if factor.mass else (-1, transposed(strain))
            rates[factor] = sign * (trace(own)[..., None, None] * tensor - own @ tensor - tensor @ transposed(own))
        if time := self._motion.profile_time:  # a profile stays, so the mesh moves through it
            ahead, behind = (coefficients(domain, elements, pos + step * velocity) for step in (time, -time))
            for factor in rates:
                rates[factor] += (ahead[factor] - behind[factor]) / (2 * time)
        return {factor: rate for factor, rate in rates.items() if rate.any()}

    def _edge_rates(self, k: complex, media: Pair) -> Pair:
        """Return −k²·δε and −δμ for the slivers on the faces."""
        at, faces = self._edges, self._faces
        eps, mu = (self._missed[..., None, None] * sliver(own, own, at.normals) for own in media)
        if (new := faces.has_sliver).any() and isinstance(fill := self._motion.fill, VectorMedium):
            pos = at.pos[new] - faces.shift[new, None]
            eps[new] += sliver(fill.eps(k, pos), media.electric[new], at.normals[new])
            mu[new] += sliver(np.linalg.inv(fill.nu(k, pos)), media.magnetic[new], at.normals[new])
        return Pair(-(k**2) * eps, -mu)

    def _balance(self, fields: Pair, k: complex, phase: Array, u: Array, adjoint: bool) -> None:
        """Make the fields under the new slivers those of the weak form, in place."""
        for rim, rows in self._rims:
            places = np.searchsorted(rim.slots, self._faces.slots[rows])
            for field, missing in zip(fields, rim.missing(k, phase, u, adjoint), strict=True):
                field[rows] += missing[places]

    def _at_tip(
        self, tip: Tip, rim: VectorSides, k: complex, phase: Array, v: Array, w_bar: Array, along: Pair
    ) -> list[Rate]:
        """Return the corrections for the singular E and for the singular curl, with the faces' rates of −k²ε and ν.

        Each has a potential: one with ε in the place of ξ, and one that is the scalar field of TE.
        """
        domain, n, factors = self._space.domain, phase[-1], tip.bloch_factors(phase)[..., None]
        (eps, mu), girth = rim.media(k), self._space.girth(rim.pos).mean()
        mode, adjoint = rim.fields(k, n, v, adjoint=False), rim.fields(k, n, w_bar, adjoint=True)
        across = (1 + abs(n)) / rim.pos.real.mean() if domain.scene.is_revolved else abs(n)
        wavenumber = float(np.hypot(abs(k) * np.sqrt(np.abs(eps).max() * np.abs(mu).max()), across))
        rates = self._volume_rates(domain, tip.elements, self._space.quadrature(tip.elements)[0])
        inside = Pair(*np.zeros((2, len(tip.elements), 3, 3), dtype=complex))
        for factor, rate in rates.items():
            (inside.electric if factor.mass else inside.magnetic)[:] += factor(k) * rate.mean(axis=1)
        kinds = (
            (_IN_PLANE, eps, mode.electric, adjoint.electric),
            (_TURNED, np.linalg.inv(mu), mu @ mode.magnetic, transposed(mu) @ adjoint.magnetic),
        )
        return [
            tip.correction(
                Static(part @ tensor @ part.T, np.zeros(rim.pos.shape), wavenumber),
                tip.potential(part @ right / factors),
                tip.potential(part @ left * factors),
                girth * part @ in_elements @ part.T,
                girth * part @ on_faces[tip.rays] @ part.T,
            )
            for (part, tensor, right, left), in_elements, on_faces in zip(kinds, inside, along, strict=True)
        ]

    def _unresolved(self, k: complex, media: Pair, mode: Pair, adjoint: Pair) -> float:
        """Return the size of the boundary formula for the jumps of the normal εE and of the tangential H.

        An exact field has neither. They matter where a cusp traps plasmons, which grow ever shorter towards its tip.
        """
        (eps, mu), across, facing = media, self._edges.across, self._motion.facing
        row, weights = transposed(across), self._exposure * self._edges.areas

        def product_of_jumps(weight: Array, left: Array, right: Array) -> Array:
            jumps = np.abs(left[facing].sum(axis=1) * right[facing].sum(axis=1))
            return (weight[facing].sum(axis=1)[..., None, None] * jumps).sum(axis=(0, 1, 2))

        electric = product_of_jumps(
            weights * np.abs(k**2 / (row @ eps @ across))[..., 0, 0],
            row @ transposed(eps) @ adjoint.electric,
            row @ eps @ mode.electric,
        )
        tangential = (np.cross(across, fields.magnetic, axis=2) for fields in (adjoint, mode))
        return float((electric + product_of_jumps(weights * np.abs(mu).max(axis=(2, 3)), *tangential)).max())
