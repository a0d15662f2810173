"""Walls, mirrors and periodic sides on tetrahedra."""

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.constraints import Constraints
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.symmetry import SymmetryClass
from qmem._triangle import lattice

_FILL_IN = 1e-10  # a smaller entry of a map between two bases is rounding


def constraints(domain: SolidDomain, symmetry: SymmetryClass) -> Constraints:
    """Return them for one class. The tangential E vanishes on a PEC, on an odd field's mirror, and where the PML ends.

    On a PMC and on an even field's mirror the tangential H does, by itself.
    """
    walls = domain.walls
    free = [walls.slots[~walls.is_electric], *(side for seam in domain.seams for side in seam)]
    free += [np.setdiff1d(domain.on_plane(plane), walls.slots) for plane, sign in symmetry.walls if sign > 0]
    fixed = np.unique(face_dofs(domain, np.setdiff1d(domain.boundary, np.concatenate(free))))
    links, taken = [], fixed
    for near, far in domain.seams:
        links.append(_link(domain, near, far, taken))
        taken = np.union1d(taken, face_dofs(domain, far))
    return Constraints.linked(domain.basis.size, fixed, links)


def face_dofs(domain: SolidDomain, slots: Array) -> Array:
    """Return (slots, g), the unknowns that have a tangential part on each face."""
    return domain.basis.dofs[slots[:, None] // 4, domain.basis.on_faces[slots % 4]]


def _link(domain: SolidDomain, near: Array, far: Array, taken: Array) -> Sparse:
    """Return the matrix that gives a far side the tangential field of the near one, but for the unknowns `taken`."""
    traces = domain.basis.traces(lattice(domain.order)).reshape(4, -1, domain.basis.on_faces.shape[1])
    blocks = (np.linalg.pinv(traces)[:, None] @ traces)[far % 4, near % 4]
    takers, first = np.unique(face_dofs(domain, far), return_index=True)
    takers, first = takers[~np.isin(takers, taken)], first[~np.isin(takers, taken)]
    weights, givers = blocks.reshape(-1, blocks.shape[2])[first], face_dofs(domain, near)[first // blocks.shape[1]]
    rows, places = np.nonzero(np.abs(weights) > _FILL_IN)
    return sparse.csr_array(
        (weights[rows, places], (takers[rows], givers[rows, places])), shape=(domain.basis.size,) * 2
    )
