"""The normal flux on the rim of a region, as the weak form has it.

Its integrals converge as fast as k does. Those of the elements' own ξ∇u·n converge at half that order.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem._arrays import Array
from qmem._design.samples import Samples, Sides
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain


class Rim:
    """The boundary of one region's part outside the PML, with the `slots` of its sides in rising order."""

    def __init__(self, domain: Domain, tag: int) -> None:
        elements = np.flatnonzero((domain.mesh.regions == tag) & ~domain.in_pml)
        edges = domain.mesh.triangle_edges[elements]
        self.slots = (3 * elements[:, None] + np.arange(3))[np.bincount(edges.ravel())[edges] == 1]
        self.inside, self.weights = (
            Samples(domain, elements, domain.space.quadrature[0]),
            domain.quadrature(elements)[1],
        )
        self.sides = Sides(domain, self.slots)
        peaks = abs(self.sides.values).max(axis=0).toarray().ravel()
        self.unknowns = np.flatnonzero(peaks > 1e-9 * peaks.max())
        self.traces = self.sides.values[:, self.unknowns]
        mass = self.traces.T @ sparse.diags_array(self.sides.lengths.ravel()) @ self.traces
        self.mass = splu(sparse.csc_array(mass, dtype=complex))

    def missing_gradient(self, k: complex, u: Array, adjoint: bool) -> Array:
        """Return what to add to ∇u on the sides, along their normals, for its flux to balance the weak form."""
        inside, sides, normals = self.inside, self.sides, xy(self.sides.normals)[..., None]
        xi, on_rim = (np.swapaxes(at.xi(k), -1, -2) if adjoint else at.xi(k) for at in (inside, sides))
        flux = self.weights[..., None, None] * (xi @ inside.gradient(u))
        source = (k**2 * self.weights * inside.chi(k))[..., None, None] * inside.value(u)
        across = np.swapaxes(normals, -1, -2) @ on_rim
        outflow = sides.lengths[..., None, None] * (across @ sides.gradient(u))
        terms = [(rows, flux[:, :, axis]) for axis, rows in enumerate(inside.gradients)]
        terms += [(inside.values, -source), (sides.values, -outflow)]
        residual = np.sum([rows.T @ weighted.reshape(-1, u.shape[1]) for rows, weighted in terms], axis=0)
        missing = (self.traces @ self.mass.solve(residual[self.unknowns])).reshape(outflow.shape)
        return normals * missing / (across @ normals)
