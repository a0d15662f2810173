"""A whole mesh from the mirror images of a part, and that part again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._errors import QmemError
from qmem._geometry.plane.curves import reflect, xy
from qmem._geometry.plane.layout.folding import require_mirrored_media
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.mirrors import beyond, images, normal_of, reflected
from qmem._geometry.plane.thresholds import ROUNDING
from qmem._physics.symmetry import AXES, Plane
from qmem._triangle import CENTRE, lattice

_COMPARED_AT = CENTRE + 0.9 * (lattice(2) - CENTRE)  # where a graded medium is compared with its image, in each element


class Folded(NamedTuple):
    """The part of a symmetric mesh, and (images, elements): the whole's triangle at each image of each of its own.

    A triangle and its images list their vertices in the same order, so they share local coordinates.
    """

    mesh: Triangulation
    copies: Array


def edges_on(mesh: Triangulation, plane: Plane) -> Array:
    """Return the boundary's edges that lie in a plane."""
    middles = mesh.position(*mesh.along(mesh.edge_slots[mesh.boundary, 0], np.array([0.5])))
    pos = np.c_[mesh.points[mesh.edges[mesh.boundary]], middles]
    return mesh.boundary[(np.abs(beyond(plane, pos)) <= ROUNDING * np.abs(mesh.points).max()).all(axis=1)]


def unfolded(part: Triangulation, regions: list[Region], region_map: RegionMap) -> tuple[Triangulation, list[Region]]:
    """Return the whole mesh and its regions, from a part whose regions know their images."""
    mirrors = region_map.scene.problem.mirrors
    by_image = [[replace(region, images=()), *region.images] for region in regions]
    for tag, (own, *others) in enumerate(by_image):
        for image, other in zip(images(mirrors)[1:], others, strict=True):
            if region_map.medium(own).graded or region_map.medium(other).graded:
                pos = part.position(np.flatnonzero(part.regions == tag)[:, None], _COMPARED_AT)
                require_mirrored_media(region_map, own, other, image, pos.ravel())
    whole_regions = sorted({region for row in by_image for region in row}, key=lambda region: region.rank)
    tag_of = {region: tag for tag, region in enumerate(whole_regions)}
    tags = np.array([[tag_of[region] for region in row] for row in by_image])
    mesh = part
    for name in mirrors:
        mesh = _doubled(mesh, Plane(AXES.index(name)))
    return replace(mesh, regions=tags[part.regions].T.ravel()), whole_regions


def folded(whole: Triangulation, mirrors: tuple[str, ...]) -> Folded:
    """Return the part of a mesh from `unfolded` in which the coordinates of some of its mirrors are positive."""
    from scipy.spatial import KDTree

    corners = whole.points[whole.triangles]
    centres = corners.mean(axis=1)
    own = np.flatnonzero(np.all([beyond(Plane(AXES.index(name)), centres) > 0 for name in mirrors], axis=0))
    tree, copies = KDTree(xy(centres)), []
    for image in images(mirrors):
        copies.append(tree.query(xy(reflected(centres[own], image)))[1])
        if not np.array_equal(corners[copies[-1]], reflected(corners[own], image)):
            raise QmemError(f"The mesh is not symmetric under the mirrors {mirrors}, so its file may be damaged.")
    vertices, triangles = np.unique(whole.triangles[own], return_inverse=True)
    curved = np.isin(whole.edges_between(whole.curved_edges), whole.triangle_edges[own])
    edges = np.searchsorted(vertices, whole.curved_edges[curved])
    part = Triangulation(
        whole.points[vertices], triangles.reshape(-1, 3), whole.regions[own], edges, whole.curves[curved]
    )
    return Folded(part, np.array(copies))


def _doubled(mesh: Triangulation, plane: Plane) -> Triangulation:
    """Return the triangles and then their images. They share the edges in the plane, but no lone vertex there.

    Each vertex's image is numbered next to it, which keeps the order of every triangle's vertices.
    """
    normal, is_shared = normal_of(plane), np.zeros(len(mesh.points), dtype=bool)
    is_shared[mesh.edges[edges_on(mesh, plane)]] = True
    points = mesh.points - np.where(is_shared, beyond(plane, mesh.points), 0) * normal
    last = np.cumsum(2 - is_shared) - 1
    own, image = np.where(is_shared, last, last - 1), last
    both = np.empty(last[-1] + 1, dtype=complex)
    both[image], both[own] = reflect(points, normal), points
    return Triangulation.ordered(
        both,
        np.r_[own[mesh.triangles], image[mesh.triangles]],
        np.tile(mesh.regions, 2),
        np.r_[own[mesh.curved_edges], image[mesh.curved_edges]],
        np.r_[mesh.curves, reflect(mesh.curves, normal)],
    )
