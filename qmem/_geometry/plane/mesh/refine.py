"""Splitting triangles: all of them, or towards corners."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.mesh.triangulation import SIDES, VERTICES, Triangulation

CORNER_RATIO = 0.3  # of one ring of elements to the next, towards a corner
_WIDEST = np.radians(71)  # of a triangle's angle at a corner


class Refined(NamedTuple):
    """A finer mesh, each triangle's parent, and the (m, 3, 2) local coordinates of its vertices in that parent."""

    mesh: Triangulation
    parents: Array
    corners: Array


def split(mesh: Triangulation, edges: Array, fractions: Array | float = 0.5) -> Refined:
    """Split edges at fractions of the way from their lower vertex. The old points keep their numbers."""
    at, number = np.full(len(mesh.edges), 0.5), np.full(len(mesh.edges), -1)
    at[edges], number[edges] = fractions, len(mesh.points) + np.arange(len(edges))
    # Slots 0 to 2 of a triangle are its vertices. Slot 3 + i lies between vertices i and i + 1.
    nodes = np.c_[mesh.triangles, number[mesh.triangle_edges]]
    ends = VERTICES[SIDES]
    middles = ends[:, 0] + at[mesh.triangle_edges][..., None] * (ends[:, 1] - ends[:, 0])
    local = np.concatenate([np.broadcast_to(VERTICES, middles.shape), middles], axis=1)
    first, second = mesh.points[mesh.edges[edges]].T
    new = first + at[edges] * (second - first)
    element, side = np.divmod(mesh.edge_slots[edges, 0], 3)
    bent = np.isin(mesh.edges[edges] @ (len(mesh.points), 1), mesh.curved_edges @ (len(mesh.points), 1))
    new[bent] = mesh.position(element[bent], local[element[bent], 3 + side[bent]])
    points = np.r_[mesh.points, new]

    marked = nodes[:, 3:] >= 0
    count = marked.sum(axis=1)
    patterns = [(count == 0, [(0, 1, 2)]), (count == 3, [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)])]
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        patterns.append(((count == 1) & marked[:, a], [(a, 3 + a, c), (3 + a, b, c)]))
        apex = (count == 2) & ~marked[:, b]
        pos = points[nodes]
        shorter = np.abs(pos[:, 3 + a] - pos[:, c]) < np.abs(pos[:, 3 + c] - pos[:, b]) * (1 + 1e-6)
        patterns.append((apex & shorter, [(a, 3 + a, 3 + c), (3 + a, b, c), (3 + a, c, 3 + c)]))
        patterns.append((apex & ~shorter, [(a, 3 + a, 3 + c), (3 + a, b, 3 + c), (b, c, 3 + c)]))
    parents = np.concatenate([np.repeat(np.flatnonzero(which), len(kids)) for which, kids in patterns])
    slots = np.concatenate([np.tile(kids, (which.sum(), 1)) for which, kids in patterns])
    slots = np.take_along_axis(slots, np.argsort(nodes[parents[:, None], slots], axis=1), axis=1)
    triangles, corners = nodes[parents[:, None], slots], local[parents[:, None], slots]

    # The edges within a curved triangle follow its map, so that thin ones do not fold.
    kids = np.flatnonzero(mesh.is_curved[parents])
    t = np.linspace(0, 1, mesh.curves.shape[1])
    tips = corners[kids][:, SIDES]
    along = tips[:, :, None, 0] + t[:, None] * (tips[:, :, None, 1] - tips[:, :, None, 0])
    curves = mesh.position(parents[kids, None, None], along).reshape(-1, len(t))
    pairs = triangles[kids][:, SIDES].reshape(-1, 2)
    bulge = np.abs(curves - curves[:, :1] - t * (curves[:, -1:] - curves[:, :1])).max(axis=1)
    keep = bulge > 1e-11 * np.abs(curves[:, -1] - curves[:, 0]) + 2e-15 * np.abs(mesh.points).max()
    return Refined(
        Triangulation.ordered(points, triangles, mesh.regions[parents], pairs[keep], curves[keep]), parents, corners
    )


def quarter(mesh: Triangulation) -> Refined:
    return split(mesh, np.arange(len(mesh.edges)))


def narrow_corners(mesh: Triangulation, vertices: list[int], halvings: int) -> Triangulation:
    """Halve the wide angles at the vertices, and the edges that join two of them.

    Quartering a mesh leaves its angles as they were, so they are narrowed further for each of its `halvings`.
    """
    for step in range(1 + min(halvings, 2) if vertices else 0):
        wanted = np.logical_and(*np.isin(mesh.edges, vertices).T)
        for apex, opposite in ((0, 1), (1, 2), (2, 0)):
            pos = np.roll(mesh.points[mesh.triangles], -apex, axis=1)
            arms = (pos[:, 1] - pos[:, 0]) / (pos[:, 2] - pos[:, 0])
            wide = (np.abs(np.angle(arms)) > _WIDEST / 2**step) & (np.abs(np.log(np.abs(arms))) < 1.1)
            edges = mesh.triangle_edges[wide & np.isin(mesh.triangles[:, apex], vertices), opposite]
            wanted[edges[mesh.edge_slots[edges, 1] >= 0]] = True
        mesh = split(mesh, np.flatnonzero(wanted)).mesh
    return mesh


def grade_corners(mesh: Triangulation, levels: dict[int, int], tolerance: float, period: float | None) -> Triangulation:
    """Surround each vertex with that many rings of elements, which shrink geometrically."""
    vertices, level = list(levels), 0
    while vertices := [vertex for vertex in vertices if levels[vertex] > level]:
        touching = np.isin(mesh.edges, vertices)
        edges = np.flatnonzero(touching.any(axis=1))
        finer, parents, _ = split(mesh, edges, np.where(touching[edges, 0], CORNER_RATIO, 1 - CORNER_RATIO))
        pos = mesh.points[vertices]
        places = np.where(pos.real == -(period or np.nan) / 2, -pos.conj(), pos)  # the two sides of a cell stay alike
        ring = np.flatnonzero(np.isin(mesh.triangles[parents], vertices).any(axis=1))
        spent = places[np.isin(vertices, mesh.triangles[parents[_spoilt(finer, ring, tolerance)]])]
        if len(spent):
            vertices = [vertex for vertex, place in zip(vertices, places, strict=True) if place not in spent]
        else:
            mesh, level = finer, level + 1
    return mesh


def _spoilt(mesh: Triangulation, elements: Array, tolerance: float) -> Array:
    """Return those of the elements that are so small that rounding flattens them, or snapping folds them."""
    lengths = mesh.diameters(elements)
    flat = np.abs(cross(*mesh.legs(elements)[1:])) < 3e-14 * np.abs(mesh.points).max() * lengths
    return np.r_[elements[flat], mesh.folded(elements[~flat & (lengths < 1e4 * tolerance)])]
