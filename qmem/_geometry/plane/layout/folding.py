"""A structure folded along its mirrors onto a half or a quarter, which shows whether it has their symmetry."""

from dataclasses import replace

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Placement, Region, RegionMap
from qmem._geometry.plane.mirrors import Image, images, normal_of, reflected
from qmem._geometry.plane.outlines import Outline
from qmem._geometry.plane.thresholds import BOUNDS_SLACK
from qmem._physics.symmetry import bounding_planes
from qmem._specs.materials import Conductor
from qmem._specs.problem import shape_label

_MARKS = np.linspace(0, 1, 5)  # the parameters of the points on each curve by which two outlines are known to be one
_SAME_MEDIUM = 1e-9  # the relative difference in ξ and χ that still counts as symmetric
_WAVENUMBERS = 5  # at which media are compared


def folded_arrangement(region_map: RegionMap, frame: Frame, tolerance: float) -> Arrangement:
    """Return the interfaces of the part that the mirrors repeat. Refuse a structure that lacks their symmetry."""
    scene = region_map.scene
    part = frame.part(scene.folds)
    planes = [plane for name in scene.folds for plane in bounding_planes(scene, name)]
    return Arrangement(FoldedMap(region_map, part, tolerance), part, tolerance, planes)


class FoldedMap(RegionMap):
    """The shapes of the whole domain, each reflected into the part. Its regions know the regions at their `images`.

    The media must be symmetric, but the shapes need not be: of two discs of one material, one may cover the other.
    """

    def __init__(self, whole: RegionMap, part: Outline, tolerance: float) -> None:
        self.scene, self.outlines, self._whole = whole.scene, whole.outlines, whole
        self._reflections = images(self.scene.problem.mirrors)
        self.placements: list[Placement] = []
        self._marks: list[Array] = []
        # For each image and each of the whole's placements, the one here that it folds onto, or −1.
        self._folds = np.full((len(self._reflections), len(whole.placements)), -1)
        for row, image in enumerate(self._reflections):
            for column, placement in enumerate(whole.placements):
                if _may_overlap(reflected(placement.outline.points, image), part):
                    self._folds[row, column] = self._number(placement, image, tolerance)
        self._checked: set[tuple[Region, Region, Image]] = set()

    def covering(self, held: Array, stratum: int, wall: Conductor | None, meshed: bool) -> Region | Conductor:
        held_by_image = np.r_[held, False][self._folds]
        tops = np.where(held_by_image, np.arange(self._folds.shape[1]), -1).max(axis=1, initial=-1).tolist()
        own, *others = (self._whole.region(top, stratum, wall) for top in tops)
        for image, top, other in zip(self._reflections[1:], tops[1:], others, strict=True) if meshed else ():
            if isinstance(own, Region) and isinstance(other, Region):
                self._compare_uniform(own, other, image)
            elif own != other:
                raise _asymmetry(self, self._whole.placements[max(top, tops[0])].shape, image)
        if isinstance(own, Conductor):
            return own
        return replace(own, images=tuple(other for other in others if isinstance(other, Region)))

    def _number(self, placement: Placement, image: Image, tolerance: float) -> int:
        """Return the index of a placement's mirror image, which is added unless it is here already."""
        from scipy.spatial import KDTree

        marks = reflected(np.concatenate([curve.at(_MARKS) for curve in placement.outline.curves]), image)
        middle = marks.mean()
        for index, known in enumerate(self._marks):
            may_be_same = len(known) == len(marks) and abs(known.mean() - middle) <= tolerance
            if may_be_same and KDTree(xy(known)).query(xy(marks))[0].max() <= tolerance:
                return index
        boundary = placement.outline
        for name in image:
            boundary = boundary.reflected(normal_of(name))
        self._marks.append(marks)
        self.placements.append(replace(placement, outline=boundary))
        return len(self.placements) - 1

    def _compare_uniform(self, own: Region, other: Region, image: Image) -> None:
        """Compare two regions' media once. Graded ones are compared where the mesh samples them."""
        if (own, other, image) not in self._checked and not (self.medium(own).graded or self.medium(other).graded):
            require_mirrored_media(self, own, other, image, np.zeros(1, complex))
            self._checked.add((own, other, image))


def require_mirrored_media(region_map: RegionMap, own: Region, other: Region, image: Image, pos: Array) -> None:
    """Refuse unless χ(Rr) = χ(r) and ξ(Rr) = R·ξ(r)·R, for the points r of one region and their reflection R."""
    scene = region_map.scene
    k = scene.k[np.unique(np.linspace(0, len(scene.k) - 1, _WAVENUMBERS).astype(int)), None]
    here, there = pos - own.shift, reflected(pos, image) - other.shift
    first, second = region_map.medium(own), region_map.medium(other)
    signs = xy(np.array(reflected(1 + 1j, image)))
    pairs = (
        (first.chi(k, here), second.chi(k, there)),
        (first.xi(k, here) * np.outer(signs, signs), second.xi(k, there)),
    )
    for expected, found in pairs:
        if np.abs(found - expected).max() > _SAME_MEDIUM * np.abs(expected).max():
            is_plain = all(medium.isotropic and not medium.graded for medium in (first, second))
            raise _asymmetry(region_map, max(own.shape, other.shape), image, in_material=not is_plain)


def _asymmetry(region_map: RegionMap, shape: int, image: Image, in_material: bool = False) -> ArgumentError:
    what = "stack" if shape < 0 else shape_label(region_map.scene.problem, shape)
    fault = f"the material of the {what} differs from its mirror image"
    if not in_material:
        fault = f"the {what} has no mirror image of the same material"
    return ArgumentError(
        f"The structure is not symmetric under {' and '.join(f'{name} → −{name}' for name in image)}: {fault}. "
        "Mirrors pass through the origin, and all the shapes are listed, on both sides. Mend that, or leave the mirror "
        "out of mirrors."
    )


def _may_overlap(pos: Array, part: Outline) -> bool:
    points, (low, high) = xy(pos), np.reshape(part.bounds, (2, 2)).T
    slack = BOUNDS_SLACK * np.ptp(points, axis=0).max()
    return bool(np.all(points.max(axis=0) + slack >= low) and np.all(points.min(axis=0) - slack <= high))
