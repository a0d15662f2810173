"""Where the PML starts: a gap beyond the shapes, the interfaces and the window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.layout.pml import DAMPING, NORMALS, Absorber, Frame, Window
from qmem._geometry.plane.layout.pml_parameters import choose_absorber, given_length, indices_in_pml
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.layout.tails import gallery_tails, guided_tail, ring_tail
from qmem._geometry.plane.mirrors import reflected, with_images
from qmem._physics.scene import Scene
from qmem._specs.pml import differs_by_side

# A wider gap lets the near field die out before the PML, and a narrower one takes fewer unknowns.
_GAP_PHASE = np.pi / 2  # the usual gap, in radians: a quarter of a wavelength
_GRATING_GAP = 0.5  # in periods, since the period sets the decay of a grating's evanescent orders
_GRATING_GAP_RANGE = (0.25, 2)  # the bounds on that, in usual gaps
_CENTER_DIGITS = 6  # the centre is rounded to so many decimals of the structure's size


class _Tail(NamedTuple):
    """Points round which the evanescent tail of a high-Q mode needs a gap."""

    pos: Array
    gap: float


def place_frame(region_map: RegionMap, window: Window | None, q_min: float, damping: float = DAMPING) -> Frame:
    """Return the user's PML, with whatever is not given chosen so as to uncover the modes down to `q_min`."""
    scene, spec = region_map.scene, region_map.scene.problem.pml
    if scene.lattice:
        return Frame.of_lattice(scene.cell)
    enclosed, mirrors = _shape_points(region_map), scene.folds
    if window is not None:
        corners = np.array([complex(x, y) for x in window[0] for y in window[1]])
        enclosed = np.r_[enclosed, with_images(corners, mirrors)]
    if not len(enclosed):
        enclosed = np.array([1j * max(scene.interfaces, default=0.0)])
    gaps = gallery_tails(region_map)
    outlines = zip(region_map.outlines, gaps, strict=True)
    tails = [_Tail(with_images(outline.points, mirrors), gap) for outline, gap in outlines if gap]
    if scene.is_open_space and spec.shape != "cartesian" and not differs_by_side(spec):
        return _place_disc(region_map, enclosed, tails, q_min, damping)
    return _place_box(region_map, enclosed, tails, q_min, damping)


def _place_disc(region_map: RegionMap, enclosed: Array, tails: list[_Tail], q_min: float, damping: float) -> Frame:
    """Return a cylindrical PML round the enclosed points."""
    scene, spec = region_map.scene, region_map.scene.problem.pml
    center = _enclosing_center(enclosed) if spec.center is None else complex(*spec.center)
    for name in scene.folds:
        center = (center + reflected(center, (name,))) / 2
    radius = float(np.abs(enclosed - center).max())
    gap, added = given_length(spec.gap, "radial"), 0.0
    if gap is None:
        usual = _usual_gap(scene, "radial")
        for_tails = [float(np.abs(tail.pos - center).max()) + tail.gap - radius for tail in tails]
        gap = max(usual, ring_tail(region_map, center, radius), *for_tails)
        added = gap - usual
    absorber = choose_absorber(scene, "radial", radius + gap, q_min, radius, damping)
    return Frame({"radial": _widened(absorber, added)}, center)


def _place_box(region_map: RegionMap, enclosed: Array, tails: list[_Tail], q_min: float, damping: float) -> Frame:
    """Return a Cartesian PML round the enclosed points and the interfaces. A grating has none at its sides."""
    scene = region_map.scene
    heights = 1j * np.array(scene.interfaces)
    structure = np.r_[_shape_points(region_map), heights]
    enclosed = np.r_[enclosed, enclosed[0].real + heights]
    starts, added = {}, {}
    for side in NORMALS:
        guided = _Tail(structure, guided_tail(scene, side))
        starts[side], added[side] = _side_start(scene, side, enclosed, [*tails, guided])
    sides = list(scene.half_spaces)
    if scene.period is None:
        sides += ["left", "right"]
    else:
        starts["left"] = starts["right"] = scene.period / 2
    extent = max(starts["left"] + starts["right"], starts["above"] + starts["below"])
    absorbers = {}
    for side in sides:
        absorber = choose_absorber(scene, side, float(starts[side]), q_min, extent, damping)
        absorbers[side] = _widened(absorber, added[side])
    return Frame(absorbers, box=(-starts["left"], starts["right"], -starts["below"], starts["above"]))


def _side_start(scene: Scene, side: str, enclosed: Array, tails: list[_Tail]) -> tuple[float, float]:
    """Return where a flat side's PML starts, along its outward normal, and how much the tails add to its gap."""
    normal = NORMALS[side]
    outermost = (enclosed / normal).real.max()
    given = given_length(scene.problem.pml.gap, side)
    if given is not None:
        return outermost + given, 0.0
    usual = _usual_gap(scene, side)
    tail_ends = [(tail.pos / normal).real.max() + tail.gap for tail in tails if tail.gap]
    start = max([outermost + usual, *tail_ends])
    return start, start - outermost - usual


def _usual_gap(scene: Scene, side: str) -> float:
    """Return the gap where no tail asks for more. It counts in the shortest wavelength, in the least dense medium."""
    wavenumbers = np.abs(indices_in_pml(scene, side)) * scene.k
    gap = float(_GAP_PHASE / wavenumbers.max(axis=1).min())
    if scene.period is None:
        return gap
    least, most = _GRATING_GAP_RANGE
    return min(most * gap, max(_GRATING_GAP * scene.period, least * gap))


def _widened(absorber: Absorber, added_gap: float) -> Absorber:
    return replace(absorber, widening=float(added_gap * absorber.wavenumbers[1]))


def _shape_points(region_map: RegionMap) -> Array:
    pos = np.concatenate([np.zeros(0, complex), *(outline.points for outline in region_map.outlines)])
    return with_images(pos, region_map.scene.folds)


def _enclosing_center(pos: Array) -> complex:
    """Return the centre of the smallest circle round the points."""
    size = np.abs(pos - pos[0]).max()
    if size == 0:
        return complex(pos[0])
    circle = shapely.minimum_bounding_circle(shapely.linestrings(xy((pos - pos[0]) / size)))
    x0, y0, x1, y1 = circle.bounds
    middle = complex(round((x0 + x1) / 2, _CENTER_DIGITS), round((y0 + y1) / 2, _CENTER_DIGITS))
    return complex(pos[0] + size * middle)
