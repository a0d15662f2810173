"""The far field, by reciprocity with the plane wave that comes back from each direction."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross
from qmem._physics.plane_waves import BareField, at_angles, half_space_values
from qmem._response.powers import Powers
from qmem._solve.solution import Solution, groups


class FarField:
    """Integrates u†ξ∇u − uξᵀ∇u† round the scatterer, spread over the last ring of elements before the PML.

    Spread so, the error is of twice the elements' order, as that of k is.
    """

    def __init__(self, powers: Powers) -> None:
        self.powers, self.scene = powers, powers.scene
        domain = powers.operator.domain
        mesh, local = domain.mesh, domain.space.quadrature[0]
        outer = np.isin(mesh.triangles, mesh.triangles[domain.in_pml]).astype(float)
        ring = np.flatnonzero(~domain.in_pml & outer.any(axis=1))
        pos, weights = domain.quadrature(ring)
        _, da, db = mesh.chart(ring[:, None], local)
        rise = outer[ring, 1:] - outer[ring, :1]
        slope = 1j * (rise[:, 1:] * da - rise[:, :1] * db) / cross(da, db) * weights
        self._pos, self._strata = pos.ravel(), np.repeat(domain.strata[ring], len(local))
        self._slope = np.stack([slope.real.ravel(), slope.imag.ravel()], axis=1)
        parts = [domain.values(ring[:, None], local), *domain.gradients(ring[:, None], local)]
        self._parts = sparse.vstack(parts, format="csr") @ powers.scattered

    def __call__(self, solution: Solution, directions: Array) -> Array:
        """Return (directions, waves) scattering widths."""
        scene, k = self.scene, solution.bare.waves.k
        u, ux, uy = solution.linear(self._parts, "far field").reshape(3, len(self._pos), -1)
        widths = np.zeros((len(directions), len(k)))
        for same in groups(k):
            back = at_angles(scene, np.full(len(directions), k[same[0]]), directions + 180)
            seen = np.where(back.from_above, scene.strata[0].transparent(back.k), scene.strata[-1].transparent(back.k))
            if not scene.is_open_space:
                seen &= (back.beta != 0) & (back.from_above | (scene.ground is None))
            probe = BareField(scene, back[seen], transposed=True)
            w, wx, wy = (probe.sample(self._pos, self._strata, part) for part in range(3))
            xi = np.array([medium.xi(back.k[0]) for medium in scene.strata])[self._strata]
            forward, backward = np.einsum("pi,pij->jp", self._slope, xi), np.einsum("pj,pij->ip", self._slope, xi)
            flux = forward[0, :, None] * ux[:, same] + forward[1, :, None] * uy[:, same]
            amplitude = w.T @ flux - (backward[0, :, None] * wx + backward[1, :, None] * wy).T @ u[:, same]
            scale = 4 * half_space_values(scene, back.k, back.from_above)[1].real[seen, None]
            widths[np.ix_(seen, same)] = np.abs(amplitude) ** 2 / scale
        return widths / self.powers.intensity(solution)
