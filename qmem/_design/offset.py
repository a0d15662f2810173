"""The change of T when a shape's outline moves outwards at unit speed.

The mesh is carried along by a smooth velocity V, linear in each element, and the weak form is differentiated over the
volume. That converges as fast as k does, and needs no field at a singular corner. What V·n misses of the wanted motion,
a little on curved edges and all of it where a new sliver of the shape appears, is added by the boundary formula.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from qmem._arrays import Array
from qmem._design.samples import Samples, paired
from qmem._errors import ArgumentError
from qmem._layout.arrangement import Arrangement
from qmem._layout.corners import find_corners
from qmem._layout.curves import cross, xy
from qmem._layout.painter import Region
from qmem._mesh.triangulation import SIDES
from qmem._operator.domain import Domain, product
from qmem._physics.media import Medium
from qmem._specs.materials import Conductor

_PENALTY = 1e6
_MIDDLE, _ENDS = np.array([0.5]), np.array([1e-9, 1 - 1e-9])


class Faces:
    """The sides of elements that lie on an interface or on the shape's outline, and what the motion does there.

    Attributes:
        slots: 3·element + side. An edge between two elements comes twice.
        interface: Whether the medium behind the side differs from the element's.
        speed: How fast the side is to move out of its element: 1, 0 or −1.
        replaces, lines: Whether a sliver of the shape appears in place of the element's medium, or of the conductor
            behind it. That happens where a later shape covers this one up to its very edge.
        shift: How far along x the image of the shape that meets the side was moved.
    """

    def __init__(self, domain: Domain, shape: int, tolerance: float) -> None:
        self.domain, self.shape, self.fill, self.reach = domain, shape, domain.scene.fills[shape], 8 * tolerance
        mesh, slots = domain.mesh, domain.mesh.edge_slots
        slots = slots[(slots[:, 1] < 0) | (np.diff(mesh.regions[slots // 3])[:, 0] != 0)].ravel()
        slots = slots[(slots >= 0) & ~domain.in_pml[slots // 3]]
        middle, normal = mesh.position(*mesh.along(slots, _MIDDLE))[:, 0], mesh.normals(slots, _MIDDLE)[:, 0]
        step = normal * np.maximum(1e-5, self.reach / np.abs(normal))
        _, inside, own_shift, exposed = self._probe(middle - step)
        behind, inside_behind, shift_behind, exposed_behind = self._probe(middle + step)
        own = [self._medium(domain.regions[tag]) for tag in mesh.regions[slots // 3]]
        own_is_fill, behind_is_fill = (np.array([m[0] == self.fill for m in ms], bool) for ms in (own, behind))
        wall = np.array([isinstance(medium, Conductor) for medium, _ in behind], bool)
        inwards, outwards = inside_behind & ~inside & exposed, inside & ~inside_behind & exposed_behind
        interface = np.array([a != b for a, b in zip(own, behind, strict=True)], bool)
        replaces = inwards & ~behind_is_fill & ~own_is_fill
        lines = outwards & ~own_is_fill & ~behind_is_fill & wall
        if isinstance(self.fill, Conductor) and (replaces | lines).any():
            raise self._sheet(middle[replaces | lines][0])
        self._check_walls()
        speed = interface * ((outwards & own_is_fill) * 1.0 - (inwards & behind_is_fill))
        keep = interface | replaces
        self.slots, self.interface, self.speed = slots[keep], interface[keep], speed[keep]
        self.replaces, self.lines = replaces[keep], lines[keep]
        self.shift = np.where(inside, own_shift, shift_behind)[keep]
        self.vertices = np.take_along_axis(mesh.triangles[self.slots // 3], SIDES[self.slots % 3], axis=1)

    def _medium(self, region: Region | Conductor) -> tuple[Medium | Conductor, float]:
        return (region, 0.0) if isinstance(region, Conductor) else (self.domain.painter.medium(region), region.shift)

    def _probe(self, z: Array) -> tuple[list[tuple[Medium | Conductor, float]], Array, Array, Array]:
        """Return the media, whether the outline holds each point and which image's, and whether it could cover it."""
        painter, period = self.domain.painter, self.domain.scene.period
        wrap = np.zeros(len(z)) if period is None else period * np.round(z.real / period)
        inside, shift, top = np.zeros(len(z), bool), np.zeros(len(z)), np.full(len(z), -1)
        for index, coat in enumerate(painter.coats):
            top[held := coat.outline.contains(z - wrap)] = index
            if coat.shape == self.shape:
                inside[held], shift[held] = True, coat.shift + wrap[held]
        places = zip(top.tolist(), painter.scene.stratum_at(z.imag).tolist(), z.imag < 0, strict=True)
        exposed = np.array([*(coat.shape for coat in painter.coats), -1])[top] < self.shape
        return [self._medium(painter.region(*place)) for place in places], inside, shift, exposed

    def _check_walls(self) -> None:
        """Refuse to open a gap between two conductors, where there is no mesh to tell its effect."""
        if isinstance(self.fill, Conductor):
            return
        curves, t = self.domain.painter.outlines[self.shape].curves, (np.arange(32) + 0.5) / 32
        z = np.concatenate([curve.at(t) for curve in curves])
        step = -1j * self.reach * np.exp(1j * np.angle(np.concatenate([c.velocity(t) for c in curves])))
        inner, (outer, inside, _, exposed) = self._probe(z - step)[0], self._probe(z + step)
        for index in np.flatnonzero(exposed & ~inside):
            if isinstance(inner[index][0], Conductor) and isinstance(outer[index][0], Conductor):
                raise self._sheet(z[index])

    def _sheet(self, z: complex) -> ArgumentError:
        return ArgumentError(
            f"Moving the outline of the {self.domain.scene.problem._shape_label(self.shape)} outwards makes a new "
            f"conducting sheet, or a gap between conductors, at ({z.real:g}, {z.imag:g}), where a later shape shares "
            "its edge. No derivative describes that. Draw the later shape across that edge, or clear of it."
        )


def velocity(domain: Domain, faces: Faces) -> Array:
    """Return the smoothest V, at the vertices, that gives the interfaces their speed, is periodic, and spares the PML.

    Small elements are stiff, so that those round a corner move as one.
    """
    mesh, size = domain.mesh, len(domain.mesh.points)
    master = np.arange(size)
    if (period := domain.scene.period) is not None:
        left, right = (np.flatnonzero(np.abs(mesh.points.real - x) < 1e-14 * period) for x in (-period / 2, period / 2))
        gap, nearest = KDTree(xy(mesh.points[left] + period)).query(xy(mesh.points[right]))
        master[right[gap <= domain.tolerance]] = left[nearest[gap <= domain.tolerance]]
    elements = np.flatnonzero(~domain.in_pml)
    corners, (_, da, db) = master[mesh.triangles[elements]], mesh.legs(elements)
    opposite, rigidity = np.c_[db - da, -db, da], 1 / mesh.diameters(elements)
    blocks = (opposite[:, :, None] * opposite[:, None].conj()).real * (rigidity / np.abs(cross(da, db)))[:, None, None]
    rows, columns = np.broadcast_arrays(corners[:, :, None], corners[:, None])
    laplacian = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    slots, ends = faces.slots[faces.interface], master[faces.vertices[faces.interface]].ravel()
    normals = np.exp(1j * np.angle(mesh.normals(slots, _ENDS))).ravel()
    weight = np.repeat(np.sqrt(_PENALTY / mesh.diameters(slots // 3)), 2)
    places = np.repeat(np.arange(len(ends)), 2), (2 * ends[:, None] + [0, 1]).ravel()
    rules = sparse.csr_array(((weight[:, None] * xy(normals)).ravel(), places), shape=(len(ends), 2 * size))
    matrix = sparse.csr_array(sparse.kron(laplacian, sparse.eye_array(2)) + rules.T @ rules)
    load = rules.T @ (weight * np.repeat(faces.speed[faces.interface], 2))
    movable: Array = np.setdiff1d(corners, master[mesh.triangles[domain.in_pml]])
    free: Array = (2 * movable[:, None] + [0, 1]).ravel()
    solution = np.zeros(2 * size)
    solution[free] = spsolve(sparse.csc_array(matrix[free][:, free]), load[free])
    return (solution[::2] + 1j * solution[1::2])[master]


class Offset:
    """yᵀ(∂T/∂p)v for the outward motion of one shape."""

    def __init__(self, domain: Domain, graph: Arrangement, shape: int) -> None:
        mesh, self.faces = domain.mesh, Faces(domain, shape, graph.tolerance)
        self.still = not (self.faces.speed.any() or self.faces.replaces.any() or self.faces.lines.any())
        if self.still:
            return
        faces, moving = self.faces, velocity(domain, self.faces)
        elements, local = np.flatnonzero(~domain.in_pml), domain.space.quadrature[0]
        self.volume, self.weights = Samples(domain, elements, local), domain.quadrature(elements)[1]
        nodal = moving[mesh.triangles[elements]]
        va, vb = (nodal[:, 1:] - nodal[:, :1]).T[..., None]
        _, da, db = mesh.chart(elements[:, None], local)
        columns = (va * db.imag - vb * da.imag) / cross(da, db), (vb * da.real - va * db.real) / cross(da, db)
        self.jacobian = np.stack([xy(column) for column in columns], axis=-1)
        self.motion = nodal[:, :1] + va * local[:, 0] + vb * local[:, 1]
        graded = any(medium.graded for medium in domain.scene.media)
        self.time = 1e-5 * float(np.median(mesh.diameters(elements))) / max(1, np.abs(moving).max()) * graded

        nodes, weights = np.polynomial.legendre.leggauss(domain.order + 1)
        t = (1 + nodes) / 2
        self.edges = Samples(domain, faces.slots // 3, mesh.along(faces.slots, t)[1])
        normals = mesh.normals(faces.slots, t)
        self.lengths, normals = np.abs(normals) * weights / 2, normals / np.abs(normals)
        self.axes = np.stack([xy(normals), xy(1j * normals)], axis=-2)
        carried = (moving[faces.vertices] @ np.array([1 - t, t]) * normals.conj()).real
        self.missed = faces.speed[:, None] - faces.interface[:, None] * carried - faces.replaces[:, None]
        self.hidden = _hidden_share(domain, graph, faces)

    def between(self, k: complex, v: Array, y: Array) -> tuple[Array, float]:
        if self.still:
            return np.zeros((v.shape[1],) * 2, dtype=complex), 0.0
        parts = self._on_edges(k, v, y)
        return self._in_volume(k, v, y) + parts.sum(axis=0), float(np.abs(np.tensordot(self.hidden, parts, 1)).max())

    def _in_volume(self, k: complex, v: Array, y: Array) -> Array:
        at, jacobian = self.volume, self.jacobian
        xi, divergence = at.xi(k), np.trace(jacobian, axis1=-2, axis2=-1)
        xi = divergence[..., None, None] * xi - product(jacobian, xi) - product(xi, np.swapaxes(jacobian, -1, -2))
        chi = divergence * at.chi(k)
        if self.time:  # a profile stays where it is, so the mesh moves through it
            step = self.time * self.motion
            xi += (at.xi(k, step) - at.xi(k, -step)) / (2 * self.time)
            chi += (at.chi(k, step) - at.chi(k, -step)) / (2 * self.time)
        stiffness = paired(self.weights, at.gradient(y), xi @ at.gradient(v))
        return stiffness - k**2 * paired(self.weights * chi, at.value(y), at.value(v))

    def _on_edges(self, k: complex, v: Array, y: Array) -> Array:
        """Return (faces, modes, modes), from what is continuous across an edge: u, ∂ₜu and the normal flux."""
        at, faces, turned = self.edges, self.faces, np.swapaxes(self.axes, -1, -2)
        own = self.axes @ at.xi(k) @ turned
        slope_v, slope_y = self.axes @ at.gradient(v), self.axes @ at.gradient(y)
        flux_v, flux_y = own[..., :1, :] @ slope_v, np.swapaxes(own, -1, -2)[..., :1, :] @ slope_y
        along_v, along_y, value_v, value_y = slope_v[..., 1:, :], slope_y[..., 1:, :], at.value(v), at.value(y)

        def sliver(thickness: Array, xi: Array, chi: Array) -> Array:
            """Return what a thin strip of a medium adds to the weak form."""
            nn, nt, tn, tt = (xi[..., i, j, None, None] for i in (0, 1) for j in (0, 1))
            left = np.concatenate([along_y, flux_y - tn * along_y, value_y], axis=-2)
            right = [tt * along_v, (nt * along_v - flux_v) / nn, -(k**2) * chi[..., None, None] * value_v]
            return np.einsum("eq,eqci,eqcj->eij", thickness * self.lengths, left, np.concatenate(right, axis=-2))

        parts = sliver(self.missed, own, at.chi(k))
        new = faces.replaces | faces.lines
        if new.any() and isinstance(faces.fill, Medium):
            z = np.where(new[:, None], at.z - faces.shift[:, None], (at.z - faces.shift[:, None])[new.argmax()])
            parts += sliver(new[:, None], self.axes @ faces.fill.xi(k, z) @ turned, faces.fill.chi(k, z))
        return parts


def _hidden_share(domain: Domain, graph: Arrangement, faces: Faces) -> Array:
    """Return, for each face, the error of the boundary formula relative to its part in it.

    Beside a corner the integrand goes as r^(2ν − 2), and elements of order p resolve it down to 1/p² of their size.
    """
    ends, share = domain.mesh.points[faces.vertices], np.zeros(len(faces.slots))
    for corner in find_corners(graph):
        if corner.exponent < 1:
            power = max(2 * corner.exponent - 1, 0.01)
            touching = (np.abs(ends - graph.vertices[corner.vertex]) <= 4 * graph.tolerance).any(axis=1)
            share[touching] = 2 * corner.strength / np.expm1(2 * power * np.log(domain.order + 1))
    return share
