"""Grading towards sharp edges, where E is singular, and towards the solids, round which it falls off as a power.

Each mesh edge that leaves a sharp one is cut near its start. The new elements are as long as the old ones along the
sharp edge, where the field is smooth, and a few times smaller across it. A long edge that leaves a solid is cut likewise.
"""

import numpy as np

from qmem._arrays import Array
from qmem._backends.solid_basis import simplex_keys
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull
from qmem._geometry.solid.layout import is_metallic
from qmem._geometry.solid.tetrahedra import Pieces, Tetrahedra, masters
from qmem._specs.resolution import Resolution, element_density
from qmem._tetrahedron import EDGES, on_faces
from qmem._triangle import SIDES, VERTICES

_SHARP = np.radians(20)  # between the normals of two faces
_NEAR_FIELD, _NEAR_SHARE = 0.3, 0.4  # an edge of over so many radii times `phase` is cut at this share
_SHRINKING = 0.2  # at each level
_STRONG_CONTRAST = 5.0  # of ε or μ, from which a dielectric's edge is graded
_DIELECTRIC_LEVELS, _METAL_LEVELS = 0, 1  # up to the usual order, and one more for each above it
_USUAL_ORDER = 4


def sharp_edges(mesh: Tetrahedra, drawing: Drawing, hull: Hull) -> tuple[Array, Array]:
    """Return their (n, 2) vertices, and (n, 2) fills that meet there. An edge comes once for each face that it bounds."""
    kinds = np.array([drawing.fills.index(fill) for fill in drawing.fills])[mesh.fills]
    slots = np.flatnonzero(mesh.partners > np.arange(len(mesh.partners)))
    slots = slots[(kinds[slots // 4] != kinds[mesh.partners[slots] // 4]) & ~mesh.in_pml[slots // 4]]
    pairs = np.repeat(np.c_[kinds[slots // 4], kinds[mesh.partners[slots] // 4]], 3, axis=0)
    ends = mesh.face_vertices(slots)[:, SIDES].reshape(-1, 2)
    normals = mesh.normals(slots, on_faces(VERTICES[SIDES].mean(axis=1))).reshape(-1, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    _, first, edge_of = np.unique(simplex_keys(ends), return_index=True, return_inverse=True)
    is_bent = np.abs(np.sum(normals * normals[first[edge_of]], axis=1)) < np.cos(_SHARP)
    for axis in hull.halves:  # where a face meets its own image
        on_mirror = (np.abs(mesh.points[ends, axis]) < mesh.tolerance).all(axis=1)
        is_bent |= on_mirror & (np.abs(normals[:, axis]) > np.sin(_SHARP / 2))
    for axis, wall in ((2, wall.height) for wall in drawing.scene.walls.values()):
        on_wall = (np.abs(mesh.points[ends, axis] - wall) < mesh.tolerance).all(axis=1)
        is_bent |= (
            on_wall & (np.abs(normals[:, axis]) > np.sin(_SHARP / 2)) & (np.abs(normals[:, axis]) < np.cos(_SHARP))
        )
    is_sharp = np.bincount(edge_of, is_bent, len(first))[edge_of] > 0
    return ends[is_sharp], pairs[is_sharp]


def graded(mesh: Tetrahedra, drawing: Drawing, hull: Hull, resolution: Resolution) -> Tetrahedra:
    """Return the mesh with `corner_levels` at each sharp edge or, by default, as many as its media need."""
    ends, pairs = sharp_edges(mesh, drawing, hull)
    (distinct, places), given = np.unique(pairs, axis=0, return_inverse=True), resolution.corner_levels
    levels = np.array([_levels(drawing, *pair, resolution.order) if given is None else given for pair in distinct], int)
    levels, points, pieces = levels[places.ravel()], mesh.points, Pieces.whole(mesh.vertices)

    def cut(edges: Array, share: float) -> tuple[Array, Pieces]:
        """Opposite sides of a cell are cut in the same order."""
        ranks = np.sort(masters(points, hull.periods, mesh.tolerance)[edges], axis=1)
        return _split(points, pieces, edges[np.lexsort(ranks.T)], share)

    longest = _longest_beside_solids(mesh, drawing, 2 * np.pi / element_density(resolution))
    longest[ends[levels > 0]] = np.inf
    edges = _leaving(pieces, np.unique(mesh.vertices[mesh.fills < len(drawing.figures)]), 1)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    points, pieces = cut(edges[lengths > longest[edges[:, 0]]], _NEAR_SHARE)
    for level in range(levels.max(initial=0)):
        sharp = ends[levels > level]
        chords = _leaving(pieces, sharp, 2)
        points, pieces = cut(chords[~np.isin(simplex_keys(chords), simplex_keys(sharp))], 0.5)
        points, pieces = cut(_leaving(pieces, sharp, 1), _SHRINKING)
    return mesh.cut(points, pieces) if len(pieces.parents) > len(mesh) else mesh


def _leaving(pieces: Pieces, vertices: Array, count: int) -> Array:
    """Return the (n, 2) edges that have so many ends among some vertices, with such an end first."""
    edges = pieces.vertices[:, EDGES].reshape(-1, 2)
    edges = edges[np.unique(simplex_keys(edges), return_index=True)[1]]
    is_among = np.isin(edges, vertices)
    return np.where(is_among[:, :1], edges, edges[:, ::-1])[is_among.sum(axis=1) == count]


def _longest_beside_solids(mesh: Tetrahedra, drawing: Drawing, phase: float) -> Array:
    """Return how long an edge may be that leaves a solid from each vertex."""
    longest = np.full(len(mesh.points), np.inf)
    for index, figure in enumerate(drawing.figures):
        own = mesh.vertices[mesh.fills == index]
        longest[own] = np.minimum(longest[own], _NEAR_FIELD * phase * figure.radius)
    return longest


def _levels(drawing: Drawing, one: int, other: int, order: int) -> int:
    fills, k = (drawing.fills[one], drawing.fills[other]), drawing.scene.k
    more = max(order - _USUAL_ORDER, 0)
    if any(is_metallic(drawing, fill) for fill in fills):
        return _METAL_LEVELS + more
    first, second = (np.abs([fill.eps(k), fill.nu(k)]).max(axis=(2, 3)) for fill in fills)  # type: ignore[union-attr]
    return _DIELECTRIC_LEVELS + more if np.abs(np.log(first / second)).max() > np.log(_STRONG_CONTRAST) else 0


def _split(points: Array, pieces: Pieces, edges: Array, share: float) -> tuple[Array, Pieces]:
    """Cut the (n, 2) edges at a share of their length, one after another. Each cut halves all the elements round it."""
    keys, new = simplex_keys(edges), len(points) + np.arange(len(edges))
    by_key = np.argsort(keys)
    points = np.r_[points, (1 - share) * points[edges[:, 0]] + share * points[edges[:, 1]]]
    while len(edges):
        own = simplex_keys(pieces.vertices[:, EDGES])
        places = by_key[np.searchsorted(keys, own, sorter=by_key).clip(max=len(keys) - 1)]
        turns = np.where(keys[places] == own, places, len(edges)).min(axis=1)
        if not (is_cut := turns < len(edges)).any():
            break
        turns, (vertices, parents, corners) = turns[is_cut], (each[is_cut] for each in pieces)
        at_start, at_end = (vertices == edges[turns, end, None] for end in range(2))
        cut = ((1 - share) * corners[at_start] + share * corners[at_end])[:, None]
        halves = [
            Pieces(np.where(gone, new[turns, None], vertices), parents, np.where(gone[..., None], cut, corners))
            for gone in (at_start, at_end)
        ]
        pieces = Pieces(*(np.concatenate([old[~is_cut], *parts]) for old, *parts in zip(pieces, *halves, strict=True)))
    return points, pieces
