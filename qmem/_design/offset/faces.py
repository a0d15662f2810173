"""What the outward motion of a shape's outline does on each side of each interface."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import cross, curve_tree, curves_near, xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.arrangement import Arrangement, Edge
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.thresholds import NEAR_EDGE
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label
from qmem._triangle import SIDES

# Distances, in the arrangement's tolerances.
_SAME_VERTEX = 1e-6
_BESIDE = 8  # the two sides of an outline are probed this far from it
_PROBES = 32  # on each curve


class _Side(NamedTuple):
    """One side of an edge of the arrangement. The fields are those of `Faces`."""

    interface: bool
    kinked: bool
    wall: bool
    dirichlet: bool
    replaces: bool
    lines: bool
    speed: float
    shift: complex


class Faces:
    """The sides of elements that lie on an interface or on the shape's outline, and what the motion does there.

    Each is judged by the edge of the arrangement that it lies on. Beside a tangent contact, no point is close enough
    to a side to tell what lies behind it.

    Attributes:
        slots: 3·element + side. An edge between two elements comes twice.
        vertices: The two ends of each.
        interface: Whether the medium behind the side differs from the element's.
        kinked: Whether that medium is a conductor or has another ξ, so that ∇u jumps. For a vector field, every
            interface is.
        wall, dirichlet: Whether it is a conductor, and one on which u or the tangential E vanishes.
        speed: How fast the side is to move out of its element: 1, 0 or −1.
        replaces, lines: Whether a sliver of the shape appears in place of the element's medium, or of the conductor
            behind it. That happens where a later shape covers this one up to its very edge.
        has_sliver: Whether either does.
        shift: How far the image of the shape that meets the side was moved.
    """

    def __init__(self, domain: Domain, graph: Arrangement, shape: int) -> None:
        _check_walls(graph, shape)
        mesh, slots = domain.mesh, domain.mesh.edge_slots
        slots = slots[(slots[:, 1] < 0) | (np.diff(mesh.regions[slots // 3])[:, 0] != 0)].ravel()
        slots = slots[(slots >= 0) & ~domain.in_pml[slots // 3]]
        sides = [side for edge in graph.edges for side in _sides(graph, edge, shape)]
        places = _places(domain, graph, slots)
        keep, table = np.array([side.interface or side.replaces for side in sides])[places], np.array(sides)[places].T
        self.slots: Array = slots[keep]
        self.vertices = np.take_along_axis(mesh.triangles[self.slots // 3], SIDES[self.slots % 3], axis=1)
        self.interface, self.kinked, self.wall, self.dirichlet, self.replaces, self.lines = table[:6, keep].real > 0
        self.speed, self.shift = table[6, keep].real, table[7, keep]
        self.has_sliver = self.replaces | self.lines
        self._check_contacts(domain, shape)

    def _check_contacts(self, domain: Domain, shape: int) -> None:
        """Refuse to part conductors that touch at a point, where four walls end. The mesh lets nothing through."""
        pos = domain.scene.cell.folded(domain.mesh.points[self.vertices[self.wall]], domain.tolerance)
        yielding = pos[((self.speed > 0) | self.lines)[self.wall]].ravel()
        walls = KDTree(xy(pos.ravel())).query_ball_point(
            xy(yielding), domain.tolerance * _SAME_VERTEX, return_length=True
        )
        if (walls >= 4).any():
            place = yielding[walls.argmax()]
            raise ArgumentError(
                f"Moving the outline of the {shape_label(domain.scene.problem, shape)} outwards opens a slit where "
                f"conductors touch, at ({place.real:g}, {place.imag:g}). No derivative describes that. Draw the shape "
                "across that point, or clear of it."
            )


def _places(domain: Domain, graph: Arrangement, slots: Array) -> Array:
    """Return 2·edge + side for each side of an element: the nearest edge that has its region on the same hand."""
    mesh, middle = domain.mesh, np.array([0.5])
    pos, normals = mesh.position(*mesh.along(slots, middle))[:, 0], mesh.normals(slots, middle)[:, 0]
    places, least = np.zeros(len(pos), dtype=int), np.full(len(pos), np.inf)
    tags = {region: tag for tag, region in enumerate(domain.regions)}
    reach = np.abs(normals) + NEAR_EDGE * graph.tolerance
    for index, near in curves_near(curve_tree([edge.curve for edge in graph.edges]), pos, reach):
        edge = graph.edges[index]
        t = edge.curve.nearest(pos[near])
        apart, side = np.abs(edge.curve.at(t) - pos[near]), 1 * (cross(edge.curve.velocity(t), normals[near]) > 0)
        own = np.array([-1 if region is None else tags[region] for region in map(edge.meshed, (0, 1))])
        better = (own[side] == mesh.regions[slots[near] // 3]) & (apart < least[near])
        places[near[better]], least[near[better]] = 2 * index + side[better], apart[better]
    return places


def _sides(graph: Arrangement, edge: Edge, shape: int) -> list[_Side]:
    """Return the edge's left side and its right."""
    region_map, scene, fill = graph.region_map, graph.region_map.scene, graph.region_map.scene.fills[shape]
    placements, middle = region_map.placements, edge.curve.at([0.5])
    # The placements are the last of an edge's possible owners.
    first = 1 + len(scene.interfaces)
    along = {owner - first: forward for owner, forward in edge.owners.items() if owner >= first}
    inside, exposed, shift = [False, False], [False, False], 0j
    if any(placements[index].shape == shape for index in along):
        held = np.repeat(_held(region_map, middle), 2, axis=0)
        for index, forward in along.items():
            held[:, index] = forward, not forward
        shapes = np.array([placement.shape for placement in placements])
        inside = [bool(side[shapes == shape].any()) for side in held]
        exposed = [not side[shapes >= shape].any() for side in held]
        shift = next(placements[index].shift for index in along if placements[index].shape == shape)
    media = [(r, 0j) if isinstance(r, Conductor) else (region_map.medium(r), r.shift) for r in edge.sides]
    interface, is_fill, sides = media[0] != media[1], [medium == fill for medium, _ in media], []
    xi = [medium if isinstance(medium, Conductor) else (medium.plane_entries, moved) for medium, moved in media]
    kinked = interface if scene.is_vector else xi[0] != xi[1]
    for own, other in ((0, 1), (1, 0)):
        behind = edge.sides[other]
        inwards, outwards = inside[other] and exposed[own], inside[own] and exposed[other]
        new = edge.meshed(own) is not None and not any(is_fill)
        wall = isinstance(behind, Conductor)
        replaces, lines = new and inwards, new and outwards and wall
        if isinstance(fill, Conductor) and (replaces or lines):
            raise _sheet(region_map, shape, middle[0])
        speed = interface * ((outwards and is_fill[own]) - (inwards and is_fill[other]))
        dirichlet = isinstance(behind, Conductor) and (
            behind.type == "PEC" if scene.is_vector else scene.is_dirichlet(behind)
        )
        sides.append(_Side(interface, kinked, wall, dirichlet, replaces, lines, speed, shift))
    return sides


def _held(region_map: RegionMap, pos: Array) -> Array:
    """Return (points, placements): whether the placement's outline holds the point."""
    return np.array([placement.outline.contains(pos) for placement in region_map.placements]).T


def _check_walls(graph: Arrangement, shape: int) -> None:
    """Refuse to open a gap between two conductors, where there is no mesh to tell its effect."""
    region_map, scene = graph.region_map, graph.region_map.scene
    if isinstance(scene.fills[shape], Conductor):
        return
    curves, t = region_map.outlines[shape].curves, (np.arange(_PROBES) + 0.5) / _PROBES
    pos = np.concatenate([curve.at(t) for curve in curves])
    outwards = (
        -1j * _BESIDE * graph.tolerance * np.exp(1j * np.angle(np.concatenate([curve.velocity(t) for curve in curves])))
    )
    points = np.r_[pos - outwards, pos + outwards]
    points -= scene.cell.shift(points)
    top = np.where(_held(region_map, points), np.arange(len(region_map.placements)), -1).max(axis=1)
    walls = [(scene.ground if y < 0 else scene.ceiling) if scene.is_behind_wall(y) else None for y in points.imag]
    places = zip(top.tolist(), scene.stratum_at(points.imag).tolist(), walls, strict=True)
    meshed = np.reshape([isinstance(region_map.region(*place), Region) for place in places], (2, -1))
    exposed = np.array([*(placement.shape for placement in region_map.placements), -1])[top[len(pos) :]] < shape
    counts = pos.real > graph.tolerance if scene.is_revolved else True
    if (gap := counts & exposed & ~meshed.any(axis=0)).any():
        raise _sheet(region_map, shape, pos[gap][0])


def _sheet(region_map: RegionMap, shape: int, pos: complex) -> ArgumentError:
    return ArgumentError(
        f"Moving the outline of the {shape_label(region_map.scene.problem, shape)} outwards makes a new conducting "
        f"sheet, or a gap between conductors, at ({pos.real:g}, {pos.imag:g}), where a later shape shares its edge. "
        "No derivative describes that. Draw the later shape across that edge, or clear of it."
    )
