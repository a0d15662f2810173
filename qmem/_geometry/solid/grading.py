"""Grading towards sharp edges, where E is singular, and towards the solids and a metal's surface.

Each mesh edge that leaves a sharp one is cut where it crosses a few tubes round that. The new elements are as long as
the old ones along the sharp edge, where the field is smooth, and ever smaller across it. A tube has one radius in a
metal and outside it: where the two sides' elements differ in size, they have plasmons of their own.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, chunks
from qmem._backends.solid_basis import simplex_keys
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull, is_metal, skin_depth
from qmem._geometry.solid.layout import is_metallic
from qmem._geometry.solid.tetrahedra import Pieces, Tetrahedra, masters, near_images
from qmem._specs.resolution import Resolution, element_density
from qmem._tetrahedron import EDGES, on_faces
from qmem._triangle import SIDES, VERTICES

_SHARP = np.radians(20)  # between the normals of two faces
_TOO_LONG, _MOST_HALVINGS = 1.55, 2  # an edge of so many sizes is halved
_SAME_LENGTH = 1e4  # tolerances
_NEAR_FIELD, _NEAR_SHARE = 0.3, 0.4  # an edge of over so many radii times `phase` is cut at this share
_SKIN_CUTS = (7.5, 2.0)  # in skin depths: where the edges that run into a metal stratum are cut
_FIRST_TUBE, _SHRINKING = 0.12, 0.22  # the first level's radius, in the solid's width, and that of each next one
_OUTER_LEVELS = 1  # wider tubes, which only long edges cross
_LONGEST_SHARE = 0.55  # an edge that a tube would cut further along stays whole
_STRONG_CONTRAST = 5.0  # of ε or μ, from which a dielectric's edge is graded
_DIELECTRIC_LEVELS, _METAL_LEVELS = 0, 1  # up to the usual order, and one more for each above it
_USUAL_ORDER = 4


def sharp_edges(mesh: Tetrahedra, drawing: Drawing, hull: Hull) -> tuple[Array, Array]:
    """Return their (n, 2) vertices, and (n, 2) fills that meet there. An edge comes once for each of its faces."""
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
    by_pair = [_levels(drawing, one, other, resolution.order) for one, other in distinct]
    wanted: Array = np.array(by_pair if given is None else [given] * len(distinct))
    levels, points, pieces = wanted[places.ravel()].astype(int), mesh.points, Pieces.whole(mesh.vertices)

    def cut(edges: Array, shares: Array) -> tuple[Array, Pieces]:
        """Opposite sides of a cell are cut in the same order."""
        order = np.lexsort(np.sort(masters(points, hull.periods, mesh.tolerance)[edges], axis=1).T)
        return _split(points, pieces, edges[order], shares[order])

    for skin, inside, across in _skins(mesh, drawing, hull):
        for depth in skin * np.array(_SKIN_CUTS):
            in_metal = Pieces(*(each[inside[pieces.parents]] for each in pieces))
            edges = _leaving(in_metal, np.flatnonzero(across.any(axis=(1, 2))), 1)
            steps = np.subtract(*points[edges.T])
            squares = np.einsum("ni,nij,nj->n", steps, across[edges[:, 0]], steps)
            shares = depth / np.sqrt(squares.clip(mesh.tolerance**2))
            points, pieces = cut(edges[shares < _LONGEST_SHARE], shares[shares < _LONGEST_SHARE])

    phase, sharp = 2 * np.pi / element_density(resolution), ends[levels > 0]
    longest = _NEAR_FIELD * phase * _least_at_vertices(mesh, [each.radius for each in drawing.figures])
    has_tubes = np.isin(mesh.fills, mesh.fills[np.isin(mesh.vertices, sharp).any(axis=1)])
    longest[mesh.vertices[has_tubes & (mesh.fills < len(drawing.figures))]] = np.inf
    edges = _leaving(pieces, np.flatnonzero(np.isfinite(longest)), 1)
    edges = edges[np.linalg.norm(np.subtract(*points[edges.T]), axis=1) > longest[edges[:, 0]]]
    points, pieces = cut(edges, np.full(len(edges), _NEAR_SHARE))
    if not len(sharp):
        return mesh.cut(points, pieces) if len(pieces.parents) > len(mesh) else mesh

    widths = _least_at_vertices(mesh, [each.width for each in drawing.figures])
    shifts = np.array(list(product((-1, 0, 1), repeat=len(hull.periods)))) @ hull.periods
    segments = (shifts[:, None, None] + points[sharp]).reshape(-1, 2, 3)
    chords = _leaving(pieces, sharp, 2)
    chords = chords[~np.isin(simplex_keys(chords), simplex_keys(sharp))]
    points, pieces = cut(chords, np.full(len(chords), 0.5))
    for level in range(-_OUTER_LEVELS, levels.max()):
        edges = _leaving(pieces, ends[levels > max(level, 0)], 1)
        across = _distances(points[edges[:, 1]], segments)
        shares = _FIRST_TUBE * _SHRINKING**level * widths[edges[:, 0]] / across.clip(mesh.tolerance)
        points, pieces = cut(edges[shares < _LONGEST_SHARE], shares[shares < _LONGEST_SHARE])
    return mesh.cut(points, pieces)


def within_sizes(mesh: Tetrahedra, sizes: Array, periods: Array) -> Tetrahedra:
    """Return the mesh with those edges halved that are much longer than their elements' sizes, the longest first.

    A mesher keeps to the sizes on a surface, but may leave a whole small volume with one vertex inside.
    """
    points, pieces = mesh.points, Pieces.whole(mesh.vertices)
    for _ in range(_MOST_HALVINGS):
        edges = pieces.vertices[:, EDGES]
        lengths = np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=2)
        is_long = lengths > _TOO_LONG * sizes[pieces.parents, None]
        first = np.unique(simplex_keys(edges[is_long]), return_index=True)[1]
        edges, lengths = edges[is_long][first], lengths[is_long][first]
        ranks = np.sort(masters(points, periods, mesh.tolerance)[edges], axis=1)
        order = np.lexsort((*ranks.T, -np.round(lengths / (_SAME_LENGTH * mesh.tolerance))))
        points, pieces = _split(points, pieces, edges[order], np.full(len(edges), 0.5))
    return mesh.cut(points, pieces) if len(pieces.parents) > len(mesh) else mesh


def _skins(mesh: Tetrahedra, drawing: Drawing, hull: Hull) -> Iterator[tuple[float, Array, Array]]:
    """Yield each metal stratum's skin depth, its elements, and the mean of n·nᵀ round each vertex on its surface."""
    scene, images = drawing.scene, near_images(mesh.points, hull.periods, mesh.tolerance)[0]
    for medium in dict.fromkeys(host for host in scene.hosts if is_metal(scene, host)):
        is_same = np.array([fill is medium for fill in drawing.fills])[mesh.fills]
        inside = is_same & (mesh.fills >= len(drawing.figures))
        slots = np.flatnonzero(np.repeat(inside, 4) & (mesh.partners >= 0) & ~is_same[mesh.partners // 4])
        normals = mesh.normals(slots, on_faces(VERTICES.mean(axis=0)[None]))
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        spread = np.zeros((len(mesh.points), 3, 3))
        np.add.at(spread, images[mesh.face_vertices(slots)], normals[..., None] * normals[..., None, :])
        spread /= np.trace(spread, axis1=1, axis2=2).clip(1)[:, None, None]
        yield skin_depth(scene, medium), inside, spread[images]


def _distances(points: Array, segments: Array) -> Array:
    """Return that from each point to the nearest of some (n, 2, 3) segments."""
    found, steps = np.zeros(len(points)), segments[:, 1] - segments[:, 0]
    for rows in chunks(np.arange(len(points)), BLOCK_ENTRIES // segments.size):
        away = points[rows, None] - segments[:, 0]
        along = (np.sum(away * steps, axis=2) / np.sum(steps**2, axis=1)).clip(0, 1)
        found[rows] = np.linalg.norm(away - along[..., None] * steps, axis=2).min(axis=1)
    return found


def _leaving(pieces: Pieces, vertices: Array, count: int) -> Array:
    """Return the (n, 2) edges that have so many ends among some vertices, with such an end first."""
    edges = pieces.vertices[:, EDGES].reshape(-1, 2)
    edges = edges[np.unique(simplex_keys(edges), return_index=True)[1]]
    is_among = np.isin(edges, vertices)
    return np.where(is_among[:, :1], edges, edges[:, ::-1])[is_among.sum(axis=1) == count]


def _least_at_vertices(mesh: Tetrahedra, by_solid: list[float]) -> Array:
    """Return the least value among the solids that each vertex belongs to, or infinity."""
    least = np.full(len(mesh.points), np.inf)
    for index, value in enumerate(by_solid):
        own = mesh.vertices[mesh.fills == index]
        least[own] = np.minimum(least[own], value)
    return least


def _levels(drawing: Drawing, one: int, other: int, order: int) -> int:
    fills, k = (drawing.fills[one], drawing.fills[other]), drawing.scene.k
    more = max(order - _USUAL_ORDER, 0)
    if any(is_metallic(drawing, fill) for fill in fills):
        return _METAL_LEVELS + more
    first, second = (np.abs([fill.eps(k), fill.nu(k)]).max(axis=(2, 3)) for fill in fills)  # type: ignore[union-attr]
    return _DIELECTRIC_LEVELS + more if np.abs(np.log(first / second)).max() > np.log(_STRONG_CONTRAST) else 0


def _split(points: Array, pieces: Pieces, edges: Array, shares: Array) -> tuple[Array, Pieces]:
    """Cut the (n, 2) edges at shares of their length, one after another. Each cut halves all the elements round it."""
    keys, new = simplex_keys(edges), len(points) + np.arange(len(edges))
    by_key = np.argsort(keys)
    points = np.r_[points, (1 - shares[:, None]) * points[edges[:, 0]] + shares[:, None] * points[edges[:, 1]]]
    while len(edges):
        own = simplex_keys(pieces.vertices[:, EDGES])
        places = by_key[np.searchsorted(keys, own, sorter=by_key).clip(max=len(keys) - 1)]
        turns = np.where(keys[places] == own, places, len(edges)).min(axis=1)
        if not (is_cut := turns < len(edges)).any():
            break
        turns, (vertices, parents, corners) = turns[is_cut], (each[is_cut] for each in pieces)
        at_start, at_end = (vertices == edges[turns, end, None] for end in range(2))
        share = shares[turns, None]
        cut = ((1 - share) * corners[at_start] + share * corners[at_end])[:, None]
        halves = [
            Pieces(np.where(gone, new[turns, None], vertices), parents, np.where(gone[..., None], cut, corners))
            for gone in (at_start, at_end)
        ]
        pieces = Pieces(*(np.concatenate([old[~is_cut], *parts]) for old, *parts in zip(pieces, *halves, strict=True)))
    return points, pieces
