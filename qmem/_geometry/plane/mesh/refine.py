"""Splitting triangles: all of them, or towards corners."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.mesh.triangulation import Triangulation, departure_from_chord
from qmem._geometry.plane.periodic import near_twins
from qmem._geometry.plane.thresholds import CORNER_RATIO, FOLDED_BY_SNAPPING, ROUNDED_BULGE, ROUNDED_HEIGHT
from qmem._specs.cell import Cell
from qmem._triangle import SIDES, VERTICES

_STRAIGHT = 1e-11  # a new edge that departs from its chord by less than this share of its length is straight
_TIE = 1e-6  # two diagonals whose lengths differ by less than this share are equal, so that rounding does not choose
_WIDEST = np.radians(71)  # a triangle's angle at a corner is halved if it is wider than this,
_LIKE_ARMS = 1.1  # and if the logarithm of the ratio of its two arms is below this, which is a factor of 3
_MOST_NARROWINGS = 3  # the passes that do so, each with half the widest angle of the last


class Refined(NamedTuple):
    """A finer mesh, each triangle's parent, and the (m, 3, 2) local coordinates of its vertices in that parent."""

    mesh: Triangulation
    parents: Array
    corners: Array


def split(mesh: Triangulation, edges: Array, fractions: Array | float = 0.5) -> Refined:
    """Split edges at fractions of the way from their lower vertex. The old points keep their numbers.

    A triangle has six nodes. Nodes 0 to 2 are its vertices, and node 3 + i lies between vertices i and i + 1.
    """
    fraction_of = np.full(len(mesh.edges), 0.5)
    fraction_of[edges] = fractions
    new_vertex_of = np.full(len(mesh.edges), -1)
    new_vertex_of[edges] = len(mesh.points) + np.arange(len(edges))
    node_vertices = np.c_[mesh.triangles, new_vertex_of[mesh.triangle_edges]]
    node_local = _local_nodes(fraction_of[mesh.triangle_edges])
    points = np.r_[mesh.points, _new_points(mesh, edges, fraction_of[edges], node_local)]

    parents, nodes = _children(node_vertices, points)
    triangles, corners = node_vertices[parents[:, None], nodes], node_local[parents[:, None], nodes]
    curved_edges, curves = _inherited_curves(mesh, parents, triangles, corners)
    finer = Triangulation.ordered(points, triangles, mesh.regions[parents], curved_edges, curves)
    return Refined(finer, parents, corners)


def _local_nodes(fractions: Array) -> Array:
    """Return the (m, 6, 2) local coordinates of the nodes, given the (m, 3) fractions at which the sides are split."""
    start, end = VERTICES[SIDES[:, 0]], VERTICES[SIDES[:, 1]]
    on_sides = start + fractions[..., None] * (end - start)
    return np.concatenate([np.broadcast_to(VERTICES, on_sides.shape), on_sides], axis=1)


def _new_points(mesh: Triangulation, edges: Array, fractions: Array, node_local: Array) -> Array:
    """Return the point that splits each edge: on its chord, or on its curve if it has one."""
    start, end = mesh.points[mesh.edges[edges]].T
    pos = start + fractions * (end - start)
    is_curved = np.isin(edges, mesh.edges_between(mesh.curved_edges))
    elements, sides = np.divmod(mesh.edge_slots[edges[is_curved], 0], 3)
    pos[is_curved] = mesh.position(elements, node_local[elements, 3 + sides])
    return pos


def _children(node_vertices: Array, points: Array) -> tuple[Array, Array]:
    """Return each new triangle's parent, and its three nodes in that parent, by rising vertex.

    `node_vertices` holds the (m, 6) vertices at the nodes, with −1 on a side that is not split.
    """
    is_split = node_vertices[:, 3:] >= 0
    count = is_split.sum(axis=1)
    pos = points[node_vertices]
    # A pattern is a mask of the parents that it applies to, and the nodes of their children.
    patterns = [(count == 0, [(0, 1, 2)]), (count == 3, [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])]
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        ab, ca = 3 + a, 3 + c
        patterns.append(((count == 1) & is_split[:, a], [(a, ab, c), (ab, b, c)]))
        # With both sides at vertex a split, a quadrilateral is left, and it is cut along its shorter diagonal.
        both_at_a = (count == 2) & ~is_split[:, b]
        cut_to_c = np.abs(pos[:, ab] - pos[:, c]) < np.abs(pos[:, ca] - pos[:, b]) * (1 + _TIE)
        patterns.append((both_at_a & cut_to_c, [(a, ab, ca), (ab, b, c), (ab, c, ca)]))
        patterns.append((both_at_a & ~cut_to_c, [(a, ab, ca), (ab, b, ca), (b, c, ca)]))
    parents = np.concatenate([np.repeat(np.flatnonzero(applies), len(children)) for applies, children in patterns])
    nodes = np.concatenate([np.tile(children, (applies.sum(), 1)) for applies, children in patterns])
    rising = np.argsort(node_vertices[parents[:, None], nodes], axis=1)
    return parents, np.take_along_axis(nodes, rising, axis=1)


def _inherited_curves(mesh: Triangulation, parents: Array, triangles: Array, corners: Array) -> tuple[Array, Array]:
    """Return the ends and the points of the new triangles' curved edges.

    All the edges within a curved parent follow its map, so that a thin one does not fold.
    """
    children = np.flatnonzero(mesh.is_curved[parents])
    t = np.linspace(0, 1, mesh.curves.shape[1])
    start, end = corners[children][:, SIDES[:, 0], None], corners[children][:, SIDES[:, 1], None]
    local = start + t[:, None] * (end - start)
    curves = mesh.position(parents[children, None, None], local).reshape(-1, len(t))
    pairs = triangles[children][:, SIDES].reshape(-1, 2)
    negligible = _STRAIGHT * np.abs(curves[:, -1] - curves[:, 0]) + ROUNDED_BULGE * np.abs(mesh.points).max()
    is_curved = np.abs(departure_from_chord(curves)).max(axis=1) > negligible
    return pairs[is_curved], curves[is_curved]


def quarter(mesh: Triangulation) -> Refined:
    """Split every triangle into four."""
    return split(mesh, np.arange(len(mesh.edges)))


def narrow_corners(mesh: Triangulation, vertices: list[int], halvings: int) -> Triangulation:
    """Halve the wide angles at the vertices, and the edges that join two of them.

    Quartering a mesh leaves its angles as they were, so they are narrowed further for each of its `halvings`.
    """
    if not vertices:
        return mesh
    for step in range(min(1 + halvings, _MOST_NARROWINGS)):
        wanted = np.isin(mesh.edges[:, 0], vertices) & np.isin(mesh.edges[:, 1], vertices)
        for apex, opposite_side in ((0, 1), (1, 2), (2, 0)):
            pos = np.roll(mesh.points[mesh.triangles], -apex, axis=1)
            arm_ratio = (pos[:, 1] - pos[:, 0]) / (pos[:, 2] - pos[:, 0])
            is_wide = np.abs(np.angle(arm_ratio)) > _WIDEST / 2**step
            has_like_arms = np.abs(np.log(np.abs(arm_ratio))) < _LIKE_ARMS
            at_corner = np.isin(mesh.triangles[:, apex], vertices)
            edges = mesh.triangle_edges[at_corner & is_wide & has_like_arms, opposite_side]
            is_inner = mesh.edge_slots[edges, 1] >= 0
            wanted[edges[is_inner]] = True
        mesh = split(mesh, np.flatnonzero(wanted)).mesh
    return mesh


def grade_corners(
    mesh: Triangulation, levels: dict[int, int], tolerance: float, cell: Cell, smallest: float = 0.0
) -> Triangulation:
    """Surround each vertex with that many rings of elements, which shrink geometrically.

    A vertex gets no more rings once the next would be spoilt by rounding or by snapping, or be under `smallest`.
    """
    vertices, level = list(levels), 0
    while vertices := [vertex for vertex in vertices if levels[vertex] > level]:
        at_corner = np.isin(mesh.edges, vertices)
        edges = np.flatnonzero(at_corner.any(axis=1))
        finer, parents, _ = split(mesh, edges, np.where(at_corner[edges, 0], CORNER_RATIO, 1 - CORNER_RATIO))
        rings = np.flatnonzero(np.isin(mesh.triangles[parents], vertices).any(axis=1))
        is_exhausted = np.isin(vertices, mesh.triangles[parents[_spoilt(finer, rings, tolerance, smallest)]])
        if not is_exhausted.any():
            mesh, level = finer, level + 1
            continue
        # Try the level again without those vertices. Opposite sides of a periodic cell must stay alike.
        twins = near_twins(cell, mesh.points[vertices], tolerance)
        vertices = np.array(vertices)[~np.isin(twins, twins[is_exhausted])].tolist()
    return mesh


def _spoilt(mesh: Triangulation, elements: Array, tolerance: float, smallest: float) -> Array:
    """Return those of the elements that are so small that rounding flattens them, or snapping folds them."""
    lengths = mesh.diameters(elements)
    is_flat = np.abs(mesh.leg_areas(elements)) < ROUNDED_HEIGHT * np.abs(mesh.points).max() * lengths
    is_flat |= lengths < smallest
    is_tiny = lengths < FOLDED_BY_SNAPPING * tolerance
    return np.r_[elements[is_flat], mesh.folded(elements[is_tiny & ~is_flat])]
