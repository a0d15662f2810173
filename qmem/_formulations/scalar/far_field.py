"""The far field, by reciprocity with the plane wave that comes back from each direction."""

import numpy as np
from scipy import sparse

from qmem._arrays import BLOCK_ENTRIES, Array, chunks, groups
from qmem._core.response.solution import Solution
from qmem._errors import warn
from qmem._formulations.scalar.powers import Powers
from qmem._formulations.scalar.weak_form import conormal
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import transposed
from qmem._physics.plane_waves import BareField, Incidence, at_angles, half_space_values
from qmem._physics.scene import Scene

_OFF_GRAZING = 1e-7  # degrees: the pattern there is its limit, and the wave's β is still far above rounding
_NEARLY_CLEAR = 1e-4  # an Im n/Re n below which light crosses about a thousand wavelengths of a half space


class Contour:
    """F = ∮ n·(u†ξ∇u − uξᵀ∇u†) round the shapes, for an outgoing field u and the returning wave u†.

    The contour is spread over the last ring of elements before the PML: n·ds becomes ∇h·dA, for the h that rises from
    0 to 1 across the ring. Spread so, the error is of twice the elements' order, as that of k is.

    Attributes:
        parts: The matrix that gives a finite-element function's values there, then its derivatives by x and by y.
    """

    def __init__(self, domain: Domain) -> None:
        self.scene = domain.scene
        mesh, local = domain.mesh, domain.space.quadrature[0]
        height = np.isin(mesh.triangles, mesh.triangles[domain.in_pml]).astype(float)
        ring = np.flatnonzero(~domain.in_pml & height.any(axis=1))
        pos, weights = domain.quadrature(ring)
        _, da, db = mesh.chart(ring[:, None], local)
        rise = height[ring, 1:] - height[ring, :1]
        self._normals = (1j * (rise[:, 1:] * da - rise[:, :1] * db) / cross(da, db) * weights).ravel()
        self._pos, self._strata = pos.ravel(), np.repeat(domain.strata[ring], len(local))
        parts = [domain.values(ring[:, None], local), *domain.gradients(ring[:, None], local)]
        self.parts = sparse.vstack(parts, format="csr")

    def __call__(self, back: Incidence, fields: Array) -> Array:
        """Return F as (waves, fields), for returning waves of one k, and columns of the fields' `parts`."""
        own, amplitude = list(fields.reshape(3, len(self._pos), -1)), np.zeros((len(back), fields.shape[1]), complex)
        for rows in chunks(np.arange(len(back)), BLOCK_ENTRIES // len(fields)):
            returning = BareField(self.scene, back[rows], transposed=True)
            probe = [returning.sample(self._pos, self._strata, part) for part in range(3)]
            xi = np.array([medium.xi(back.k[0]) for medium in self.scene.strata])[self._strata]
            amplitude[rows] = probe[0].T @ self._flux(xi, own) - self._flux(transposed(xi), probe).T @ own[0]
        return amplitude

    def _flux(self, xi: Array, parts: list[Array]) -> Array:
        """Return the weighted flux through the contour, from fields' values and derivatives by x and y."""
        weights = conormal(xi, self._normals)
        return weights[:, :1] * parts[1] + weights[:, 1:] * parts[2]


class FarField:
    """The scattering width by direction, abs(F)²/(4ξ·intensity), with the F of `Contour`."""

    def __init__(self, powers: Powers) -> None:
        self.powers, self.scene = powers, powers.scene
        self._contour = Contour(powers.domain)
        self._parts = self._contour.parts @ powers.scattered

    def __call__(self, waves: Incidence, solution: Solution, directions: Array) -> Array:
        """Return (directions, waves) scattering widths."""
        scene, fields = self.scene, solution.linear(self._parts, "far field")
        widths = np.zeros((len(directions), len(waves)))
        for same in groups(waves.k):
            back = at_angles(scene, np.full(len(directions), waves.k[same[0]]), directions + 180)
            seen = can_be_seen(scene, back)
            scale = 4 * half_space_values(scene, back.k, back.from_above)[1].real[seen, None]
            widths[np.ix_(seen, same)] = np.abs(self._contour(back[seen], fields[:, same])) ** 2 / scale
        return widths / self.powers.intensity(waves)


def can_be_seen(scene: Scene, back: Incidence) -> Array:
    """Return which of the returning waves exist: they come from a transparent half space, and do not graze."""
    seen = np.where(back.from_above, scene.strata[0].transparent(back.k), scene.strata[-1].transparent(back.k))
    if not scene.is_open_space:
        seen &= (back.beta != 0) & np.where(back.from_above, not scene.ceiling, not scene.ground)
    return seen


def returning_angles(scene: Scene, k: Array, directions: Array) -> Array:
    """Return the angle of the wave that comes back from each direction, at a real k.

    Along a stack's faces the wave is tilted, so that the pattern takes its limit from above, or from below if no wave
    comes from above. That limit is 0 unless the stack guides a wave at cut-off, as a wall with no flux through it does.
    A grating's is always 0.
    """
    angles = (directions + 180) % 360
    if scene.is_open_space or (scene.period is not None and scene.problem.shapes):
        return angles
    upwards = np.where(scene.strata[0].transparent(k) & (not scene.ceiling), _OFF_GRAZING, -_OFF_GRAZING)
    return angles - upwards * (angles == 90) + upwards * (angles == 270)


def check_weak_loss(scene: Scene, back: Incidence) -> None:
    """Warn where a far field is 0 for so little loss that the user may take the half space to be transparent."""
    index = half_space_values(scene, back.k, back.from_above)[0]
    is_medium = np.where(back.from_above, not scene.ceiling, not scene.ground)
    for first in np.flatnonzero(is_medium & (index.imag > 0) & (index.imag < _NEARLY_CLEAR * index.real))[:1]:
        warn(
            f"The {'superstrate' if back.from_above[first] else 'substrate'} absorbs a little, with the index "
            f"{index[first]:.4g} at the wavelength {2 * np.pi / back.k[first]:g} {scene.unit}, so the far field in it "
            "is 0. For the light that enters it, give it a real index."
        )
