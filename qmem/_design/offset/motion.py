"""The motion of a mesh when a shape's outline moves outwards at unit speed, whichever equation is solved on it.

The mesh is carried along by a smooth velocity V, linear in each element, and the weak form is differentiated over the
volume. That converges as fast as k does, and needs no field at a singular corner that moves as a whole. What V·n misses
of the wanted motion is added by the boundary formula: a little on curved edges, all of it where a new sliver of the
shape appears, and some at a corner whose edges part, which is torn. There a `Tip` supplies the singular field.
"""

from collections.abc import Iterator

import numpy as np

from qmem._arrays import Array
from qmem._design.offset.faces import Faces
from qmem._design.offset.tip import Tip
from qmem._design.offset.velocity import ENDS, axis_vertices, periodic_twins, singular_vertices, velocity
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.tensors import transposed

_TORN = 1e-3  # the speed that V must miss at a corner
_PROFILE_STEP = 1e-5  # of an element's size, for the derivative of a graded medium


class Motion:
    """V, and what it misses on the `faces`.

    Attributes:
        elements: Those that move, which are all outside the PML.
        tips: The torn corners. One on an axis needs none, since the small circles round it weigh little.
        facing: (edges, 2): the faces on the two sides of each edge that moves, away from the singular corners.
        profile_time: A time short enough for a difference quotient of the graded media, or 0 if there is none.
    """

    def __init__(self, domain: Domain, graph: Arrangement, shape: int, faces: Faces) -> None:
        self.domain, self.faces, self.fill = domain, faces, domain.scene.fills[shape]
        twin = periodic_twins(domain)
        corners = twin[singular_vertices(domain, graph)]
        self._velocity = velocity(domain, faces, twin, corners)
        self.elements = np.flatnonzero(~domain.in_pml)

        corners = np.setdiff1d(corners, axis_vertices(domain))
        is_torn = (np.abs(self.missed(ENDS)) > _TORN) & faces.kinked[:, None]
        torn = twin[faces.vertices[is_torn | faces.has_sliver[:, None]]]
        self.tips = [Tip(domain, faces, twin, vertex) for vertex in np.intersect1d(corners, torn)]

        at_corner = np.isin(twin[faces.vertices], corners).any(axis=1)
        regular = np.flatnonzero(faces.kinked & (faces.speed != 0) & ~at_corner)
        first = np.flatnonzero(np.diff(domain.mesh.triangle_edges.ravel()[faces.slots[regular]]) == 0)
        self.facing = np.c_[regular[first], regular[first + 1]]

        size = float(np.median(domain.mesh.diameters(self.elements)))
        is_graded = any(medium.graded for medium in domain.scene.media)
        self.profile_time = is_graded * _PROFILE_STEP * size / max(1, float(np.abs(self._velocity).max()))

    def within(self, elements: Array, local: Array) -> tuple[Array, Array]:
        """Return V, and its (e, q, 2, 2) gradient, at (q, 2) local coordinates."""
        mesh = self.domain.mesh
        nodal = self._velocity[mesh.triangles[elements]]
        va, vb = (nodal[:, 1:] - nodal[:, :1]).T[..., None]
        _, da, db = mesh.chart(elements[:, None], local)
        by_x, by_y = (va * db.imag - vb * da.imag) / cross(da, db), (vb * da.real - va * db.real) / cross(da, db)
        return nodal[:, :1] + va * local[:, 0] + vb * local[:, 1], np.stack([xy(by_x), xy(by_y)], axis=-1)

    def missed(self, t: Array) -> Array:
        """Return what V·n lacks of each face's speed, at some points along it."""
        faces = self.faces
        normals = np.exp(1j * np.angle(self.domain.mesh.normals(faces.slots, t)))
        carried = (self._velocity[faces.vertices] @ np.array([1 - t, t]) * normals.conj()).real
        return faces.speed[:, None] - np.where(faces.interface[:, None], carried, 0) - faces.replaces[:, None]

    def exposure(self, t: Array, lengths: Array) -> Array:
        """Return how far an error in the field counts on the faces: as V misses the motion, or strains the element."""
        strain = np.abs(self.within(self.faces.slots // 3, self.domain.space.quadrature[0])[1]).max(axis=(1, 2, 3))
        return (np.abs(self.missed(t)) + (strain * lengths.sum(axis=1))[:, None]).clip(max=1)

    def slivers_by_region(self) -> Iterator[tuple[int, Array]]:
        """Yield the tag of each region in which new slivers lie, and their faces but for those of the tips.

        A new sliver rests wholly on the flux through its face, so that is to be taken from the region's weak form.
        """
        smooth = np.setdiff1d(np.flatnonzero(self.faces.has_sliver), [ray for tip in self.tips for ray in tip.rays])
        tags = self.domain.mesh.regions[self.faces.slots[smooth] // 3]
        for tag in np.unique(tags).tolist():
            yield tag, smooth[tags == tag]


def sliver(tensor: Array, beside: Array, normals: Array) -> Array:
    """Return the tensor between two fields, taken in the medium `beside` it, that stands for a thin layer of M.

    M is ξ for the field F = ∇u, ε for E, or μ for H. Across the layer the tangential part Fₜ and the normal flux
    G = n·MF are continuous. In those its form is F†ₜ·Mₜₜ·Fₜ − (G† − F†ₜ·Mₜₙ)(G − Mₙₜ·Fₜ)/Mₙₙ, with † for the adjoint.
    """
    size = tensor.shape[-1]
    across = unit_vectors(normals, size)[..., None, :]
    along = np.eye(size) - transposed(across) * across
    of_adjoint = across @ (transposed(beside) - transposed(tensor) @ along)
    of_mode = across @ (beside - tensor @ along)
    return along @ tensor @ along - transposed(of_adjoint) * of_mode / (across @ tensor @ transposed(across))


def unit_vectors(normals: Array, size: int = 3) -> Array:
    """Return normals nx + i·ny as (..., size) components."""
    return np.stack([normals.real, normals.imag, np.zeros(normals.shape)][:size], axis=-1)
