"""The change of T when a shape's outline moves outwards at unit speed.

The mesh is carried along by a smooth velocity V, linear in each element, and the weak form is differentiated over the
volume. That converges as fast as k does, and needs no field at a singular corner that moves as a whole. What V·n misses
of the wanted motion is added by the boundary formula: a little on curved edges, all of it where a new sliver of the
shape appears, and some at a corner whose edges part, which is torn. There a `Tip` supplies the singular field.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from qmem._arrays import Array
from qmem._design.change import Rate
from qmem._design.faces import Faces
from qmem._design.flux import Rim
from qmem._design.samples import Samples, Sides, paired
from qmem._design.tip import Tip
from qmem._geometry.plane.curves import cross, xy
from qmem._geometry.plane.domain import Domain, product
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import find_corners
from qmem._physics.media import Medium

_STRICT, _LOOSE = 1e6, 1e2  # the weight of an interface's speed against the smoothness of V
_TORN = 1e-3  # the speed that V must miss at a corner
_ENDS = np.array([1e-9, 1 - 1e-9])


class Offset:
    """yᵀ(∂T/∂p)v for the outward motion of one shape."""

    def __init__(self, domain: Domain, graph: Arrangement, shape: int) -> None:
        mesh, faces = domain.mesh, Faces(domain, graph, shape)
        self.faces, self.fill = faces, domain.scene.fills[shape]
        self.new = faces.replaces | faces.lines
        self.still = not (faces.speed.any() or self.new.any())
        if self.still:
            return
        master = _masters(domain)
        corners = master[_singular_vertices(domain, graph)]
        moving = _velocity(domain, faces, master, corners)
        elements, local = np.flatnonzero(~domain.in_pml), domain.space.quadrature[0]
        self.elements = elements
        self.volume, self.weights = Samples(domain, elements, local), domain.quadrature(elements)[1]
        nodal = moving[mesh.triangles[elements]]
        va, vb = (nodal[:, 1:] - nodal[:, :1]).T[..., None]
        _, da, db = mesh.chart(elements[:, None], local)
        columns = (va * db.imag - vb * da.imag) / cross(da, db), (vb * da.real - va * db.real) / cross(da, db)
        self.jacobian = np.stack([xy(column) for column in columns], axis=-1)
        self.motion = nodal[:, :1] + va * local[:, 0] + vb * local[:, 1]
        graded = any(medium.graded for medium in domain.scene.media)
        self.time = 1e-5 * float(np.median(mesh.diameters(elements))) / max(1, np.abs(moving).max()) * graded

        def missed(t: Array) -> Array:
            normals = np.exp(1j * np.angle(mesh.normals(faces.slots, t)))
            carried = (moving[faces.vertices] @ np.array([1 - t, t]) * normals.conj()).real
            return faces.speed[:, None] - faces.interface[:, None] * carried - faces.replaces[:, None]

        self.edges = Sides(domain, faces.slots)
        self.missed = missed(self.edges.t)
        torn = master[faces.vertices[(np.abs(missed(_ENDS)) * faces.kinked[:, None] > _TORN) | self.new[:, None]]]
        self.tips = [Tip(domain, faces, master, vertex) for vertex in np.intersect1d(corners, torn)]

        # A new sliver rests wholly on the flux through its face, so that is taken from the weak form.
        smooth = np.setdiff1d(np.flatnonzero(self.new), [ray for tip in self.tips for ray in tip.rays])
        tags = mesh.regions[faces.slots[smooth] // 3]
        self.rims = [(Rim(domain, tag), smooth[tags == tag]) for tag in np.unique(tags)]

        # The two sides of each edge that moves, away from the singular corners. An error in the field counts
        # as far as V misses the motion there, or strains the element.
        at_corner = np.isin(master[faces.vertices], corners).any(axis=1)
        regular = np.flatnonzero(faces.kinked & (faces.speed != 0) & ~at_corner)
        first = np.flatnonzero(np.diff(mesh.triangle_edges.ravel()[faces.slots[regular]]) == 0)
        self.pairs = np.c_[regular[first], regular[first + 1]]
        strain = np.abs(self.jacobian[np.searchsorted(elements, faces.slots // 3)]).max(axis=(1, 2, 3))
        self.exposure = (np.abs(self.missed) + (strain * self.edges.lengths.sum(axis=1))[:, None]).clip(max=1)

    def between(self, k: complex, phase: complex, v: Array, y: Array) -> Rate:
        if self.still:
            return Rate(np.zeros((v.shape[1],) * 2, dtype=complex))
        volume, edges, (xi, chi), (edge_xi, edge_chi) = self.volume, self.edges, self._in_volume(k), self._on_edges(k)
        stiffness = paired(self.weights, volume.gradient(y), xi @ volume.gradient(v))
        stiffness += paired(edges.lengths, self._slopes(k, y, adjoint=True), edge_xi @ self._slopes(k, v))
        mass = paired(self.weights * chi, volume.value(y), volume.value(v))
        mass += paired(edges.lengths * edge_chi, edges.value(y), edges.value(v))
        rates = [Rate(stiffness - k**2 * mass, self._unresolved(k, v, y))]
        for tip in self.tips:
            inside = xi[np.searchsorted(self.elements, tip.elements)].mean(axis=1)
            rates.append(tip.correction(k, phase, v, y, inside, edge_xi[tip.rays]))
        matrices, errors, unseen, powers = zip(*rates, strict=True)
        return Rate(np.sum(matrices, axis=0), sum(errors), sum(unseen), powers[np.argmax(unseen)])

    def _unresolved(self, k: complex, v: Array, y: Array) -> float:
        """Return the size of the boundary formula for the jumps of the flux, which an exact field does not have.

        It matters where a cusp traps plasmons, which grow ever shorter towards its tip.
        """
        at, normals = self.edges, xy(self.edges.normals)[..., None]
        xi, across = at.xi(k), np.swapaxes(normals, -1, -2)
        jump_v = np.abs((across @ xi @ at.gradient(v))[self.pairs].sum(axis=1))
        jump_y = np.abs((np.swapaxes(xi @ normals, -1, -2) @ at.gradient(y))[self.pairs].sum(axis=1))
        weights = (self.exposure * at.lengths / np.abs(across @ xi @ normals)[..., 0, 0])[self.pairs].sum(axis=1)
        return float((weights[..., None, None] * jump_v * jump_y).sum(axis=(0, 1, 2)).max())

    def _slopes(self, k: complex, u: Array, adjoint: bool = False) -> Array:
        """Return ∇u on the faces."""
        slopes = self.edges.gradient(u)
        for rim, rows in self.rims:
            slopes[rows] += rim.missing_gradient(k, u, adjoint)[np.searchsorted(rim.slots, self.faces.slots[rows])]
        return slopes

    def _in_volume(self, k: complex) -> tuple[Array, Array]:
        """Return the rates at which the motion changes ξ and χ, as the unmoved mesh sees them."""
        at, jacobian = self.volume, self.jacobian
        xi, divergence = at.xi(k), np.trace(jacobian, axis1=-2, axis2=-1)
        xi = divergence[..., None, None] * xi - product(jacobian, xi) - product(xi, np.swapaxes(jacobian, -1, -2))
        chi = divergence * at.chi(k)
        if self.time:  # a profile stays where it is, so the mesh moves through it
            step = self.time * self.motion
            xi += (at.xi(k, step) - at.xi(k, -step)) / (2 * self.time)
            chi += (at.chi(k, step) - at.chi(k, -step)) / (2 * self.time)
        return xi, chi

    def _on_edges(self, k: complex) -> tuple[Array, Array]:
        """Return the same for the slivers on the faces, from what is continuous across one: u, ∂ₜu and the flux."""
        at, own = self.edges, self.edges.xi(k)
        across, along = xy(at.normals)[..., None, :], xy(1j * at.normals)[..., None, :]

        def turned(tensor: Array) -> Array:
            return np.swapaxes(tensor, -1, -2)

        def sliver(xi: Array) -> Array:
            nn, nt, tn, tt = (a @ xi @ turned(b) for a in (across, along) for b in (across, along))
            flux_y, flux_v = across @ turned(own) - tn * along, across @ own - nt * along
            return tt * turned(along) * along - turned(flux_y) * flux_v / nn

        # Where ξ does not jump, its slivers on the two sides of an edge cancel.
        thickness = np.where(self.faces.kinked[:, None], self.missed, -1.0 * self.faces.replaces[:, None])
        xi, chi = thickness[..., None, None] * sliver(own), self.missed * at.chi(k)
        if self.new.any() and isinstance(self.fill, Medium):
            new, pos = self.new[:, None], at.pos - self.faces.shift[:, None]
            pos = np.where(new, pos, pos[new.argmax()])  # a profile need not be defined away from its shape
            xi, chi = xi + new[..., None, None] * sliver(self.fill.xi(k, pos)), chi + new * self.fill.chi(k, pos)
        return xi, chi


def _masters(domain: Domain) -> Array:
    """Return each vertex's own number or, on the right of a periodic cell, that of its twin on the left."""
    mesh = domain.mesh
    master = np.arange(len(mesh.points))
    if (period := domain.scene.period) is not None:
        left, right = (np.flatnonzero(np.abs(mesh.points.real - x) < 1e-14 * period) for x in (-period / 2, period / 2))
        gap, nearest = KDTree(xy(mesh.points[left] + period)).query(xy(mesh.points[right]))
        master[right[gap <= domain.tolerance]] = left[nearest[gap <= domain.tolerance]]
    return master


def _singular_vertices(domain: Domain, graph: Arrangement) -> Array:
    """Return the vertices of the mesh at which the gradient is infinite. Conductors in contact share a place."""
    # A tangent contact is regular, though its exponent is found a little below 1.
    corners = [c for c in find_corners(graph) if c.exponent < (1 if min(a for a, _ in c.wedges) > 1e-3 else 0.9)]
    places = graph.vertices[[corner.vertex for corner in corners]]
    gaps, nearest = KDTree(xy(domain.mesh.points)).query(xy(places))
    return np.flatnonzero(np.isin(domain.mesh.points, domain.mesh.points[nearest[gaps <= 4 * graph.tolerance]]))


def _velocity(domain: Domain, faces: Faces, master: Array, corners: Array) -> Array:
    """Return the smoothest V, at the vertices, that gives kinked faces their speed, is periodic and spares the PML.

    Small elements are stiff, so that those round a corner move as one. Only at singular `corners` is the speed held
    strictly: at a tangent contact that would take a V along the interfaces that grows without bound.
    """
    mesh, size = domain.mesh, len(domain.mesh.points)
    elements = np.flatnonzero(~domain.in_pml)
    nodes, (_, da, db) = master[mesh.triangles[elements]], mesh.legs(elements)
    opposite, rigidity = np.c_[db - da, -db, da], 1 / mesh.diameters(elements)
    blocks = (opposite[:, :, None] * opposite[:, None].conj()).real * (rigidity / np.abs(cross(da, db)))[:, None, None]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
    laplacian = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    slots, ends = faces.slots[faces.kinked], master[faces.vertices[faces.kinked]].ravel()
    normals = np.exp(1j * np.angle(mesh.normals(slots, _ENDS))).ravel()
    weight = np.sqrt(np.where(np.isin(ends, corners), _STRICT, _LOOSE) / np.repeat(mesh.diameters(slots // 3), 2))
    places = np.repeat(np.arange(len(ends)), 2), (2 * ends[:, None] + [0, 1]).ravel()
    rules = sparse.csr_array(((weight[:, None] * xy(normals)).ravel(), places), shape=(len(ends), 2 * size))
    matrix = sparse.csr_array(sparse.kron(laplacian, sparse.eye_array(2)) + rules.T @ rules)
    load = rules.T @ (weight * np.repeat(faces.speed[faces.kinked], 2))
    movable: Array = np.setdiff1d(nodes, master[mesh.triangles[domain.in_pml]])
    free: Array = (2 * movable[:, None] + [0, 1]).ravel()
    solution = np.zeros(2 * size)
    solution[free] = spsolve(sparse.csc_array(matrix[free][:, free]), load[free])
    return (solution[::2] + 1j * solution[1::2])[master]
