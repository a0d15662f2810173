"""From a layout to the whole mesh: the mesher's tetrahedra, graded at sharp edges, and then the PML's layers."""

from dataclasses import replace

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._errors import BackendError
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.grading import graded, within_sizes
from qmem._geometry.solid.hull import Hull
from qmem._geometry.solid.layout import wave_sizes
from qmem._geometry.solid.tetrahedra import Pieces, Tetrahedra, adjugate
from qmem._specs.resolution import Resolution, element_density
from qmem._tetrahedron import CENTRE, FACES, VERTICES, barycentric, gauss_rule, lattice
from qmem.protocols import SolidLayout

# A prism over the vertices 0 < 1 < 2, as three tetrahedra of (vertex, is on top). Neighbours share their diagonals.
_PRISM = np.array(
    [[(0, 0), (1, 0), (2, 0), (2, 1)], [(0, 0), (1, 0), (1, 1), (2, 1)], [(0, 0), (0, 1), (1, 1), (2, 1)]]
)
_FINER_CURVES = (1.0, 1.4, 2.0)  # factors on the edges per radius, until no curved element folds over
_MOST_FOLDED = 2e-4  # of a solid's volume. Where two surfaces touch, a sliver between them may have the wrong sign.


def build_mesh(
    drawing: Drawing, hull: Hull, layout: SolidLayout, solids: Array, resolution: Resolution, toolkit: Toolkit
) -> Tetrahedra:
    """Return the mesh, in which conductors have elements too. `solids` tells which each of the layout's bodies is."""
    smallest = min((each.width * each.radius**2 for each in drawing.figures), default=np.inf)
    for factor in _FINER_CURVES:
        given = toolkit.mesh_solids(
            replace(layout, per_radius=factor * layout.per_radius, spots=layout.spots / (1, 1, 1, factor))
        )
        heights, none = given.nodes[..., 2].mean(axis=1), np.zeros(given.nodes.shape, dtype=complex)
        fills = np.where(given.bodies >= 0, np.r_[solids, -1][given.bodies], drawing.background_at(heights))
        mesh = Tetrahedra(given.points, given.tetrahedra, fills, drawing.scene.stratum_at(heights), given.nodes, none)
        if (folded := _folded(mesh)).sum() < _MOST_FOLDED * smallest:
            break
    else:
        x, y, z = mesh.position(np.array([folded.argmax()]), CENTRE[None]).ravel()
        raise BackendError(
            f"The mesher's curved elements fold over near ({x:.4g}, {y:.4g}, {z:.4g}), as they may where two surfaces "
            "touch or nearly do. Let the solids there overlap a little, or widen their gap."
        )
    sizes = wave_sizes(drawing, 2 * np.pi / element_density(resolution))[mesh.fills]
    mesh = graded(within_sizes(mesh, sizes, hull.periods), drawing, hull, resolution)
    for side in hull.depths:
        mesh = mesh.joined(_layers(mesh, hull, side))
    return mesh.sorted(hull.periods)


def _folded(mesh: Tetrahedra) -> Array:
    """Return the volume in each element where the Jacobian has the wrong sign."""
    local, weights = gauss_rule(2 * mesh.degree)
    determinants = adjugate(mesh.jacobian(np.arange(len(mesh)), local))[1]
    return (np.abs(determinants) @ weights - np.abs(determinants @ weights)) / 2


def _layers(mesh: Tetrahedra, hull: Hull, side: str) -> Tetrahedra:
    """Return the PML of one side. That above and below also covers the ends of the one at the sides."""
    slots, depths = np.flatnonzero(mesh.partners < 0), np.r_[0, hull.depths[side]]
    corners, heights = mesh.points[mesh.face_vertices(slots)], hull.figure.body.bounds[:, 2]

    def is_at(axis: int, value: float) -> Array:
        return np.asarray((np.abs(corners[..., axis] - value) < mesh.tolerance).all(axis=1))

    if side in ("above", "below"):
        slots = slots[is_at(2, heights[int(side == "above")])]
    else:
        planes = [*((axis, 0.0) for axis in hull.halves), *((2, height) for height in heights)]
        slots = slots[~np.any([is_at(*plane) for plane in planes], axis=0)]
    rising = np.argsort(mesh.masters(hull.periods)[mesh.face_vertices(slots)], axis=1)
    feet, local = (np.take_along_axis(each, rising, axis=1) for each in (mesh.face_vertices(slots), FACES[slots % 4]))
    moved, places = np.unique(feet, return_inverse=True)
    new = mesh.points[moved] + np.abs(depths[1:, None, None]) * hull.outwards(side, mesh.points[moved])
    numbers = np.r_[moved, len(mesh.points) + np.arange(new.size // 3)].reshape(len(depths), -1)

    shape = len(depths) - 1, len(slots), *_PRISM.shape[:2]
    sheets = np.broadcast_to(np.arange(shape[0])[:, None, None, None] + _PRISM[..., 1], shape)
    pieces = Pieces(
        numbers[sheets, places.reshape(-1, 3)[:, _PRISM[..., 0]]].reshape(-1, 4),
        np.broadcast_to(slots[:, None] // 4, shape[:3]).ravel(),
        VERTICES[np.broadcast_to(local[:, _PRISM[..., 0]], shape).reshape(-1, 4)],
    )
    flat = mesh.cut(np.r_[mesh.points, new.reshape(-1, 3)], pieces)
    depth_of_nodes = depths[sheets].reshape(-1, 4) @ barycentric(lattice(mesh.degree)).T
    return replace(flat, offsets=flat.offsets + depth_of_nodes[..., None] * hull.outwards(side, flat.nodes))
