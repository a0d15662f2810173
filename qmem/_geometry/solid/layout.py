"""What the mesher is asked for: sizes that follow the wavelength, the skin depth, curvature and gaps."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from qmem._arrays import Array
from qmem._geometry.solid.drawing import BESIDE, Drawing
from qmem._geometry.solid.figures import Figure
from qmem._geometry.solid.hull import Hull, is_metal, skin_depth
from qmem._physics.media import Medium
from qmem._specs.materials import Conductor
from qmem.protocols import SolidLayout

_PER_PERIOD = 1.9  # the fewest edges, so that none joins a vertex to its own image
_GRADING = 0.2  # of `phase`
_CURVATURE = 2.2  # the radians of curvature along one edge are `phase` over this
_OF_WIDTH = 1.2  # an edge in a solid is no longer than so many of its `width` times `phase`,
_OF_EXTENT = 0.15  # or than this share of its extent times `phase`, if it is thin
_IN_METAL = 0.65  # of those. Long elements at a metal's edges have plasmons of their own.
_OF_RADIUS = 0.24  # nor, in a curved one, than this share of its `radius` times `phase`
_OF_FILM, _ACROSS_FILM = 0.62, 0.2  # but in a metal film it may be these shares of its thickness and of its half width
_SKINS = (1.3, 4.0, 9.0)  # a metal stratum is cut at so many skin depths from each face
_SAME_LEVEL = 1e-7  # of the hull

# In a gap g beside a solid of width w, the field varies over √(g·w).
_IN_GAP = 0.75  # of that times `phase`
_FACING = 0.7  # the cosine within which a surface looks across a gap
_LEAST_GAP = {True: 1 / 300, False: 1 / 15}  # of w: that which is resolved between two metals, and otherwise

# Round a dipole, the size is its distance from a surface times `phase` times one of these.
_TO_ABSORBER, _TO_SURFACE = 0.3, 1.2
_SMALLEST_SPOT, _WORTH_A_MESH = 1e-3, 0.6  # of the size that the wavelength asks for
_ROUND_SOURCE = np.array(list(product((-1, 0, 1), repeat=3)))  # in that size


def solid_layout(drawing: Drawing, hull: Hull, phase: float, degree: int, spots: Array) -> tuple[SolidLayout, Array]:
    """Return the layout for `phase` radians across an element, and the index of the solid that each body is."""
    scene, (low, high) = drawing.scene, hull.figure.body.bounds.copy()
    low[list(hull.halves)] = 0
    longest = hull.extent
    own = scene.cell.coordinates(hull.centre[:2] @ (1, 1j))
    tolerance = _SAME_LEVEL * hull.extent
    copies = [
        (index, each)
        for index, each in drawing.copies(own - 0.5, own + 0.5)
        if np.all(np.minimum(each.body.bounds[1], high) - np.maximum(each.body.bounds[0], low) > tolerance)
    ]
    of_waves = wave_sizes(drawing, phase)
    bodies = [
        replace(each.body, size=min(_size_by_shape(drawing, i, phase), of_waves[i], longest)) for i, each in copies
    ]
    levels = [z for z in _levels(drawing) if low[2] + tolerance < z < high[2] - tolerance]
    middles = np.array([(bottom + top) / 2 for bottom, top in pairwise([low[2], *levels, high[2]])])
    sizes = of_waves[len(scene.fills) + scene.stratum_at(middles)].tolist()
    layout = SolidLayout(
        hull=hull.figure.body,
        halves=hull.halves,
        bodies=tuple(bodies),
        levels=tuple(levels),
        sizes=tuple(min(size, longest) for size in sizes),
        spots=np.r_[_gap_spots(drawing, own, phase, min(max(sizes), longest)), _in_part(drawing, hull, spots)],
        periods=hull.periods,
        per_radius=_CURVATURE / phase,
        grading=min(_GRADING * phase, 1),
        degree=degree,
    )
    return layout, np.array([index for index, _ in copies], dtype=int)


def wave_sizes(drawing: Drawing, phase: float) -> Array:
    """Return the size that the waves ask for in each of the drawing's fills.

    In a solid of metal that is the skin depth's. Along a metal stratum the field varies only as it does beside it.
    """
    scene, sizes = drawing.scene, np.full(len(drawing.fills), np.inf)
    clear = max((_wavenumber(drawing, host) for host in scene.hosts if not is_metal(scene, host)), default=scene.k_max)
    for index, fill in enumerate(drawing.fills):
        if isinstance(fill, Conductor):
            continue
        if index >= len(scene.fills):
            sizes[index] = phase / (clear if is_metal(scene, fill) else _wavenumber(drawing, fill))
        else:
            sizes[index] = phase / _wavenumber(drawing, fill, drawing.figures[index].across if fill.graded else 0j)
    return np.minimum(sizes, scene.cell.shortest / _PER_PERIOD)


def source_spots(drawing: Drawing, points: Array, phase: float) -> Array:
    """Return (n, 4) spots that resolve the near field of dipoles, for those whose elements would be too large."""
    scene, spots = drawing.scene, [np.zeros((0, 4))]
    lossy = drawing.absorbs()
    distances = np.c_[drawing.distances(points), np.abs(points[:, 2:] - np.array(scene.interfaces))]
    above, below = (
        drawing.background_at(np.array(scene.interfaces) + side * BESIDE * scene.band[0]) for side in (1, -1)
    )
    shares = np.where(np.r_[lossy[: len(scene.fills)], lossy[above] | lossy[below]], _TO_ABSORBER, _TO_SURFACE)
    for point, fill, own in zip(points, drawing.fill_at(points), distances, strict=True):
        if isinstance(medium := drawing.fills[fill], Conductor) or lossy[fill]:
            continue
        usual = phase / _wavenumber(drawing, medium, complex(*point[:2]))
        size = (phase * shares * own).min(initial=np.inf)
        if _SMALLEST_SPOT * usual < size < _WORTH_A_MESH * usual:
            spots.append(np.c_[point + size * _ROUND_SOURCE, np.full(len(_ROUND_SOURCE), size)])
    return np.concatenate(spots)


def is_metallic(drawing: Drawing, fill: Medium | Conductor) -> bool:
    """Return whether it is a conductor, or has a negative ε or μ anywhere in the band."""
    return isinstance(fill, Conductor) or (not fill.graded and (fill.index(drawing.scene.k) ** 2).real.min() < 0)


def _in_part(drawing: Drawing, hull: Hull, spots: Array) -> Array:
    """Return spots moved into the hull's cell, and between its mirrors."""
    shift = drawing.scene.cell.shift((spots[:, :2] - hull.centre[:2]) @ (1, 1j))
    moved = spots - np.c_[shift.real, shift.imag, np.zeros((len(spots), 2))]
    return np.where(np.isin(np.arange(4), hull.halves), np.abs(moved), moved)


def _wavenumber(drawing: Drawing, medium: Medium, pos: Array | complex = 0j) -> float:
    """Return the largest abs(nk) in the band, and at least the vacuum's."""
    k = drawing.scene.k[:, None]
    return float((np.maximum(np.abs(medium.index(k, pos)), 1) * k).max())


def _size_by_shape(drawing: Drawing, index: int, phase: float) -> float:
    fill, figure = drawing.fills[index], drawing.figures[index]
    size = phase * max(_OF_WIDTH * figure.width, _OF_EXTENT * np.ptp(figure.body.bounds, axis=0).max())
    if figure.body.kind in ("ellipsoid", "revolved") or figure.body.curve in ("ellipse", "spline"):
        share = _OF_RADIUS * figure.radius
        if figure.outline and figure.body.kind == "prism" and is_metallic(drawing, fill):  # whose edges are graded
            share = max(share, min(_OF_FILM * figure.body.lengths[0], _ACROSS_FILM * figure.outline.width))
        return min(size, phase * share)
    return size * (_IN_METAL if is_metallic(drawing, fill) and not isinstance(fill, Conductor) else 1)


def _levels(drawing: Drawing) -> list[float]:
    """Return the stack's interfaces, and the cuts that resolve a metal's skin. They rise."""
    scene, levels = drawing.scene, list(drawing.scene.interfaces)
    for stratum, (top, bottom) in scene.layers.items():
        if is_metal(scene, scene.hosts[stratum]):
            depths = skin_depth(scene, scene.hosts[stratum]) * np.array(_SKINS)
            levels += [z for depth in depths[depths < (top - bottom) / 3] for z in (top - depth, bottom + depth)]
    for side, medium in scene.half_spaces.items():
        if is_metal(scene, medium) and scene.interfaces:  # the bare field has that skin in a groove too
            face, sign = (scene.interfaces[0], 1) if side == "above" else (scene.interfaces[-1], -1)
            levels += [face + sign * skin_depth(scene, medium) * depth for depth in _SKINS]
    return sorted(levels)


def _gap_spots(drawing: Drawing, centre: Array, phase: float, usual: float) -> Array:
    """Return (n, 4) spots on the surfaces that face another solid, or an interface, across a narrow gap."""
    from scipy.spatial import KDTree

    scene, copies, spots = drawing.scene, drawing.copies(centre - 1, centre + 1), [np.zeros((0, 4))]
    trees = [KDTree(each.surface.points) for _, each in copies]
    in_stack = any(is_metallic(drawing, fill) for fill in drawing.fills[len(scene.fills) :])
    for index, each in copies:
        (points, normals), is_own_metal = each.surface, is_metallic(drawing, drawing.fills[index])
        gaps = []
        for height in scene.interfaces:
            ahead = (height - points[:, 2]) * np.sign(normals[:, 2])
            is_flat = np.abs(normals[:, 2]) > 1 - BESIDE**2
            facing = (np.abs(normals[:, 2]) > _FACING) & (ahead > np.where(is_flat, BESIDE * each.width, 0))
            gaps.append((np.where(facing, ahead, np.inf), is_own_metal and in_stack))
        for (other, neighbour), tree in zip(copies, trees, strict=True):
            if neighbour is not each and _distance(each, neighbour) < each.width:
                nearest = tree.query(points)[1]
                across, opposite = neighbour.surface.points[nearest] - points, neighbour.surface.normals[nearest]
                gap = -np.sum(across * opposite, axis=1)
                facing = (np.sum(normals * opposite, axis=1) < -_FACING) & (gap > BESIDE * each.width)
                gap = np.where(
                    facing, np.maximum(gap, _FACING * np.linalg.norm(across, axis=1) - each.width / 20), np.inf
                )
                gaps.append((gap, is_own_metal and is_metallic(drawing, drawing.fills[other])))
        widths = [np.maximum(gap, _LEAST_GAP[bool(has_metal)] * each.width) for gap, has_metal in gaps]
        sizes = _IN_GAP * phase * np.sqrt(np.min([np.full(len(points), np.inf), *widths], axis=0) * each.width)
        spots.append(np.c_[points, sizes][sizes < min(usual, _OF_RADIUS * phase * each.radius)])
    return np.concatenate(spots)


def _distance(one: Figure, other: Figure) -> float:
    """Return that between their bounds."""
    (low, high), (other_low, other_high) = one.body.bounds, other.body.bounds
    return float(np.linalg.norm(np.maximum(low - other_high, other_low - high).clip(0)))
