"""The smooth velocity V that carries the mesh along with a moving outline. It is linear in each element."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from qmem._arrays import Array
from qmem._design.offset.faces import Faces
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.periodic import near_twins
from qmem._geometry.plane.thresholds import LEAST_GAP, ROUNDING

ENDS = np.array([1e-9, 1 - 1e-9])  # of a face, just off any cusp

_STRICT, _LOOSE = 1e6, 1e2  # the weight of an interface's speed against the smoothness of V
_TANGENT = 1e-3  # radians: a contact with a narrower wedge is regular, though its exponent is found a little below 1,
_TANGENT_EXPONENT = 0.9  # unless that is below this


def periodic_twins(domain: Domain) -> Array:
    """Return each vertex's own number or, on a far side of a periodic cell, that of its twin on the near ones."""
    points = domain.mesh.points
    return near_twins(domain.scene.cell, points, ROUNDING * np.abs(points).max())


def singular_vertices(domain: Domain, graph: Arrangement) -> Array:
    """Return the vertices of the mesh at which the gradient is infinite. Conductors in contact share a place."""
    points = domain.mesh.points
    places = graph.vertices[[corner.vertex for corner in find_corners(graph) if _is_singular(corner)]]
    gaps, nearest = KDTree(xy(points)).query(xy(places))
    return np.flatnonzero(np.isin(points, points[nearest[gaps <= LEAST_GAP * graph.tolerance]]))


def velocity(domain: Domain, faces: Faces, twin: Array, corners: Array) -> Array:
    """Return the smoothest V, at the vertices, that gives kinked faces their speed, is periodic and spares the PML.

    It minimises ∫abs(∇V)²/h + Σ weight·(V·n − speed)²/h. Small elements are thus stiff, and those round a corner move
    as one. Only at singular `corners` is the speed held strictly: at a tangent contact that would take a V along the
    interfaces that grows without bound.
    """
    mesh, size = domain.mesh, len(domain.mesh.points)
    elements = np.flatnonzero(~domain.in_pml)
    nodes, (_, da, db) = twin[mesh.triangles[elements]], mesh.legs(elements)
    opposite, rigidity = np.c_[db - da, -db, da], 1 / mesh.diameters(elements)
    blocks = (opposite[:, :, None] * opposite[:, None].conj()).real * (rigidity / np.abs(cross(da, db)))[:, None, None]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
    laplacian = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    slots, ends = faces.slots[faces.kinked], twin[faces.vertices[faces.kinked]].ravel()
    normals = np.exp(1j * np.angle(mesh.normals(slots, ENDS))).ravel()
    weight = np.sqrt(np.where(np.isin(ends, corners), _STRICT, _LOOSE) / np.repeat(mesh.diameters(slots // 3), 2))
    places = np.repeat(np.arange(len(ends)), 2), (2 * ends[:, None] + [0, 1]).ravel()
    normal_speed = sparse.csr_array(((weight[:, None] * xy(normals)).ravel(), places), shape=(len(ends), 2 * size))

    matrix = sparse.csr_array(sparse.kron(laplacian, sparse.eye_array(2)) + normal_speed.T @ normal_speed)
    load = normal_speed.T @ (weight * np.repeat(faces.speed[faces.kinked], 2))
    movable: Array = np.setdiff1d(nodes, twin[mesh.triangles[domain.in_pml]])
    free: Array = (2 * movable[:, None] + [0, 1]).ravel()
    solution = np.zeros(2 * size)
    solution[free] = spsolve(sparse.csc_array(matrix[free][:, free]), load[free])
    return (solution[::2] + 1j * solution[1::2])[twin]


def _is_singular(corner: Corner) -> bool:
    tangent = min(angle for angle, _ in corner.wedges) <= _TANGENT
    return corner.exponent < (_TANGENT_EXPONENT if tangent else 1)
