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
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.periodic import near_twins
from qmem._geometry.plane.thresholds import LEAST_GAP, ROUNDING
from qmem._specs.materials import Conductor

ENDS = np.array([1e-9, 1 - 1e-9])  # of a face, just off any cusp

_STRICT, _LOOSE = 1e6, 1e2  # the weight of an interface's speed against the smoothness of V
_TANGENT = 1e-3  # radians: a contact with a narrower wedge is regular, though its exponent is found a little below 1,
_TANGENT_EXPONENT = 0.9  # unless that is below this


def periodic_twins(domain: Domain) -> Array:
    """Return each vertex's own number or, on a far side of a periodic cell, that of its twin on the near ones."""
    points = domain.mesh.points
    return near_twins(domain.scene.cell, points, ROUNDING * np.abs(points).max())


def axis_vertices(domain: Domain) -> Array:
    """Return those on an axis of revolution."""
    points = domain.mesh.points
    return np.flatnonzero(domain.scene.is_revolved & (np.abs(points.real) <= ROUNDING * np.abs(points).max()))


def singular_vertices(domain: Domain, graph: Arrangement) -> Array:
    """Return the vertices of the mesh at which the gradient is infinite. Conductors in contact share a place."""
    points = domain.mesh.points
    corners = [corner for corner in find_corners(graph) if _is_singular(graph.region_map, corner)]
    places = graph.vertices[[corner.vertex for corner in corners]]
    gaps, nearest = KDTree(xy(points)).query(xy(places))
    return np.flatnonzero(np.isin(points, points[nearest[gaps <= LEAST_GAP * graph.tolerance]]))


def velocity(domain: Domain, faces: Faces, twin: Array, corners: Array) -> Array:
    """Return the smoothest V, at the vertices, that gives kinked faces their speed, is periodic and spares the PML.

    It minimises ∫abs(∇V)²/h + Σ weight·(V·n − speed)²/h. Small elements are thus stiff, and those round a corner move
    as one. Only at singular `corners` is the speed held strictly: at a tangent contact that would take a V along the
    interfaces that grows without bound. On an axis of revolution V runs along it.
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
    free: Array = np.setdiff1d(2 * movable[:, None] + [0, 1], 2 * axis_vertices(domain))
    solution = np.zeros(2 * size)
    solution[free] = spsolve(sparse.csc_array(matrix[free][:, free]), load[free])
    return (solution[::2] + 1j * solution[1::2])[twin]


def _is_singular(region_map: RegionMap, corner: Corner) -> bool:
    """Return whether it is. A vector field's exponent is that of E, and H has its own where μ jumps or a wall turns."""
    tangent = min(angle for angle, _ in corner.wedges) <= _TANGENT
    if region_map.scene.is_vector and not tangent:
        fills = [fill for _, fill in corner.wedges]
        mu = [region_map.medium(fill).material.mu for fill in fills if not isinstance(fill, Conductor)]
        open_angle = sum(angle for angle, fill in corner.wedges if not isinstance(fill, Conductor))
        if any(each != mu[0] for each in mu) or (len(mu) < len(fills) and open_angle > np.pi + _TANGENT):
            return True
    return corner.exponent < (_TANGENT_EXPONENT if tangent else 1)
