"""The normal flux on the rim of a region, as the weak form has it: ∮ φ·n·ξ∇u = a(u, φ) over the region.

Its integrals converge as fast as k does. Those of the elements' own n·ξ∇u converge at half that order.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array
from qmem._formulations.scalar.samples import Interiors, Sides
from qmem._formulations.scalar.weak_form import conjugate_field, normal_flux
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import transposed

_VANISHES = 1e-9  # a basis function's peak on the rim, relative to the largest


def region_and_rim(domain: Domain, tag: int) -> tuple[Array, Array]:
    """Return the elements of a region outside the PML, and the slots of the sides that bound them, in rising order."""
    elements = np.flatnonzero((domain.mesh.regions == tag) & ~domain.in_pml)
    edges = domain.mesh.triangle_edges[elements]
    return elements, (3 * elements[:, None] + np.arange(3))[np.bincount(edges.ravel())[edges] == 1]


def unknowns_on(sides: Sides) -> Array:
    """Return the nodal unknowns whose functions do not vanish on some sides."""
    peaks = abs(sides.values).max(axis=0).toarray().ravel()
    return np.flatnonzero(peaks > _VANISHES * peaks.max())


class Rim:
    """The boundary of one region's part outside the PML, with the `slots` of its sides in rising order."""

    def __init__(self, domain: Domain, tag: int) -> None:
        elements, self.slots = region_and_rim(domain, tag)
        self._inside, self._sides = Interiors(domain, elements), Sides(domain, self.slots)
        self._unknowns = unknowns_on(self._sides)
        self._traces = self._sides.values[:, self._unknowns]
        mass = self._traces.T @ sparse.diags_array(self._sides.lengths.ravel()) @ self._traces
        self._mass = splu(sparse.csc_array(mass, dtype=complex))

    def missing_gradient(self, k: complex, u: Array, adjoint: bool) -> Array:
        """Return what to add to ∇u on the sides, along their normals, for its flux to balance the weak form."""
        inside, sides = self._inside, self._sides
        xi, on_rim = (transposed(at.xi(k)) if adjoint else at.xi(k) for at in (inside, sides))
        weak = inside.load(inside.weights, conjugate_field(k, xi, inside.chi(k), inside.field(u)))
        outflow = sides.lengths[..., None, None] * normal_flux(on_rim, sides.normals, sides.gradient(u))
        residual = weak - sides.values.T @ outflow.reshape(-1, u.shape[1])
        missing_flux = (self._traces @ self._mass.solve(residual[self._unknowns])).reshape(outflow.shape)
        normals = xy(sides.normals)[..., None]
        return normals * missing_flux / normal_flux(on_rim, sides.normals, normals)
