"""The far field, by reciprocity with the plane wave that comes back from each direction."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, groups
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.powers import Powers
from qmem._formulations.scalar.weak_form import conormal
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.tensors import transposed
from qmem._physics.plane_waves import BareField, Incidence, at_angles, half_space_values


class FarField:
    """The width is abs(F)²/(4ξ·intensity), with F = ∮ n·(u†ξ∇u − uξᵀ∇u†) and the returning wave u†.

    The contour is spread over the last ring of elements before the PML: n·ds becomes ∇h·dA, for the h that rises from
    0 to 1 across the ring. Spread so, the error is of twice the elements' order, as that of k is.
    """

    def __init__(self, powers: Powers) -> None:
        self.powers, self.scene = powers, powers.scene
        domain = powers.domain
        mesh, local = domain.mesh, domain.space.quadrature[0]
        height = np.isin(mesh.triangles, mesh.triangles[domain.in_pml]).astype(float)
        ring = np.flatnonzero(~domain.in_pml & height.any(axis=1))
        pos, weights = domain.quadrature(ring)
        _, da, db = mesh.chart(ring[:, None], local)
        rise = height[ring, 1:] - height[ring, :1]
        self._normals = (1j * (rise[:, 1:] * da - rise[:, :1] * db) / cross(da, db) * weights).ravel()
        self._pos, self._strata = pos.ravel(), np.repeat(domain.strata[ring], len(local))
        parts = [domain.values(ring[:, None], local), *domain.gradients(ring[:, None], local)]
        self._parts = sparse.vstack(parts, format="csr") @ powers.scattered

    def __call__(self, waves: Incidence, solution: Solution, directions: Array) -> Array:
        """Return (directions, waves) scattering widths."""
        scene = self.scene
        field = solution.linear(self._parts, "far field").reshape(3, len(self._pos), -1)
        widths = np.zeros((len(directions), len(waves)))
        for same in groups(waves.k):
            back = at_angles(scene, np.full(len(directions), waves.k[same[0]]), directions + 180)
            seen = self._can_be_seen(back)
            returning = BareField(scene, back[seen], transposed=True)
            probe = [returning.sample(self._pos, self._strata, part) for part in range(3)]
            xi = np.array([medium.xi(back.k[0]) for medium in scene.strata])[self._strata]
            own = [part[:, same] for part in field]
            amplitude = probe[0].T @ self._flux(xi, own) - self._flux(transposed(xi), probe).T @ own[0]
            scale = 4 * half_space_values(scene, back.k, back.from_above)[1].real[seen, None]
            widths[np.ix_(seen, same)] = np.abs(amplitude) ** 2 / scale
        return widths / self.powers.intensity(waves)

    def _flux(self, xi: Array, parts: list[Array]) -> Array:
        """Return the weighted flux through the contour, from fields' values and derivatives by x and y."""
        weights = conormal(xi, self._normals)
        return weights[:, :1] * parts[1] + weights[:, 1:] * parts[2]

    def _can_be_seen(self, back: Incidence) -> Array:
        """Return which of the returning waves exist: they come from a transparent half space, and do not graze."""
        scene = self.scene
        seen = np.where(back.from_above, scene.strata[0].transparent(back.k), scene.strata[-1].transparent(back.k))
        if not scene.is_open_space:
            seen &= (back.beta != 0) & np.where(back.from_above, not scene.ceiling, not scene.ground)
        return seen
