"""How far points are from the nearest change of medium."""

from functools import cached_property

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.mirroring import edges_on
from qmem._physics.media import hermitian
from qmem._physics.symmetry import AXIS

_WAVELENGTHS, _ELEMENTS = 4, 50  # about so many of each are tried, to tell whether a region absorbs
_POINTS_ON_EDGE = 9


def quenches(xi: Array, chi: Array, in_plane: bool) -> Array:
    """Return whether a medium's loss makes the LDOS of a line current, or of an in-plane dipole, diverge in it."""
    return ~hermitian(xi) | (in_plane & (chi.imag != 0))


class Clearance:
    """Distances to interfaces, measured on the mesh's edges."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        slots = domain.mesh.edge_slots
        self._slots = slots[~domain.in_pml[slots[:, 0] // 3] | ((slots[:, 1] >= 0) & ~domain.in_pml[slots[:, 1] // 3])]
        media = [domain.region_map.medium(region) for region in domain.regions]
        labels = np.array([domain.scene.media.index(medium) for medium in media])[domain.mesh.regions]
        # The medium on each side of those edges, and −1 for a conductor, the PML or the next cell.
        self._sides = np.where((self._slots >= 0) & ~domain.in_pml[self._slots // 3], labels[self._slots // 3], -1)

    def to_any(self, pos: Array) -> Array:
        """Return the distance to an interface, a conductor, the PML or a side of the cell."""
        return self._nearest(self._any, pos)[0]

    def to_absorbing(self, pos: Array, in_plane: bool) -> Array:
        """Return the distance to a medium whose loss quenches a source, in lengths of the edge that is nearest."""
        scene, mesh = self.domain.scene, self.domain.mesh
        lossy = [False] * (len(scene.media) + 1)  # the last stands for no medium
        for region, medium, rows in self.domain.by_region(np.arange(len(mesh))):
            k, at = scene.k[:: 1 + len(scene.k) // _WAVELENGTHS], mesh.centres[rows[:_ELEMENTS], None] - region.shift
            absorbs = quenches(medium.xi(k, at), medium.chi(k, at), in_plane)
            lossy[scene.media.index(medium)] |= bool(absorbs.any())
        facing = (np.array(lossy)[self._sides].sum(axis=1) == 1) & (self._sides >= 0).all(axis=1)
        if not facing.any():
            return np.full(len(pos), np.inf)
        distance, length = self._nearest(self._tree(facing), pos)
        return distance / length

    @cached_property
    def _any(self) -> shapely.STRtree:
        mesh, which = self.domain.mesh, self._sides[:, 0] != self._sides[:, 1]
        if self.domain.scene.is_revolved:  # the axis is no obstacle
            which &= ~np.isin(self._slots[:, 0], mesh.edge_slots[edges_on(mesh, AXIS), 0])
        return self._tree(which)

    def _tree(self, which: Array) -> shapely.STRtree:
        mesh = self.domain.mesh
        pos = mesh.position(*mesh.along(self._slots[which, 0], np.linspace(0, 1, _POINTS_ON_EDGE)))
        return shapely.STRtree(shapely.linestrings(xy(pos)))

    def _nearest(self, tree: shapely.STRtree, pos: Array) -> tuple[Array, Array]:
        points = shapely.points(xy(pos))
        lines = tree.geometries[tree.nearest(points)]
        return shapely.distance(points, lines), shapely.length(lines)
