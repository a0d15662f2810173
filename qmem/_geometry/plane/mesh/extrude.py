"""The PML's elements: rows drawn out from the frame, as thick as the decaying waves allow."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.pml import NORMALS, Frame
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.thresholds import ROUNDED_DEPTH

_AT_DEPTH = 1e-9  # of an edge's length: how far its ends may be from a depth at which it lies, beyond rounding


def edges_at_depth(mesh: Triangulation, frame: Frame, side: str, depth: float, edges: Array) -> Array:
    """Return those of the edges that lie at one depth of one absorber."""
    ends = mesh.points[mesh.edges[edges]]
    slack = _AT_DEPTH * np.abs(np.diff(ends)) + ROUNDED_DEPTH * np.abs(mesh.points).max()
    return edges[(np.abs(frame.depth_in(side, ends) - depth) <= slack).all(axis=1)]


def add_absorbers(mesh: Triangulation, frame: Frame, order: int, density: float, uniform: bool) -> Triangulation:
    """Return the mesh with its PML. Sides come last, so they run past the top and bottom and fill the corners."""
    bases = {side: edges_at_depth(mesh, frame, side, 0, mesh.boundary) for side in frame.absorbers}
    widths = {side: _mean_length(mesh, edges) for side, edges in bases.items() if len(edges)}  # none behind a mirror
    for side, width in widths.items():
        mesh = _extrude(mesh, frame, side, frame.absorbers[side].depths(order, density, width, uniform))
    return mesh


def _mean_length(mesh: Triangulation, edges: Array) -> float:
    """Return the mean length of some edges, weighted by their length."""
    lengths = np.abs(mesh.edge_steps[edges])
    return float((lengths**2).sum() / lengths.sum())


def _extrude(mesh: Triangulation, frame: Frame, side: str, depths: Array) -> Triangulation:
    """Return the mesh with a column of quadrilaterals on each edge of one side, each cut into two triangles."""
    edges = edges_at_depth(mesh, frame, side, 0, mesh.boundary)
    base, ends = np.unique(mesh.edges[edges], return_inverse=True)
    pos = mesh.points[base]
    outward = np.exp(1j * np.angle(pos - frame.center)) if side == "radial" else np.full(len(pos), NORMALS[side])
    points = np.r_[mesh.points, (pos + np.outer(depths[1:], outward)).ravel()]

    # The grid holds the vertex at each depth over each vertex of the base. The rest are (rows, edges).
    grid = np.r_[base, np.arange(len(mesh.points), len(points))].reshape(len(depths), -1)
    starts, stops = ends.reshape(-1, 2).T
    inner_start, inner_stop = grid[:-1, starts], grid[:-1, stops]
    outer_start, outer_stop = grid[1:, starts], grid[1:, stops]
    halves = [inner_start, inner_stop, outer_stop, inner_start, outer_stop, outer_start]
    triangles = np.stack(halves, axis=-1).reshape(-1, 3)
    base_regions = mesh.regions[mesh.edge_triangles[edges, 0]]
    regions = np.tile(np.repeat(base_regions, 2), len(depths) - 1)

    curved, curves = mesh.curved_edges, mesh.curves
    if side == "radial":
        arcs = np.c_[outer_start.ravel(), outer_stop.ravel()]
        diagonals = np.c_[inner_start.ravel(), outer_stop.ravel()]
        pairs = np.r_[arcs, diagonals]
        curved = np.r_[curved, pairs]
        curves = np.r_[curves, _polar_lines(points[pairs], frame.center, curves.shape[1])]
    return Triangulation.ordered(points, np.r_[mesh.triangles, triangles], np.r_[mesh.regions, regions], curved, curves)


def _polar_lines(ends: Array, center: complex, samples: int) -> Array:
    """Return points on the curves between (n, 2) ends that are straight in polar coordinates about the centre."""
    start, end = (ends - center).T[:, :, None]
    t = np.linspace(0, 1, samples)
    radius = (1 - t) * np.abs(start) + t * np.abs(end)
    angle = np.angle(start) + t * np.angle(end / start)
    return center + radius * np.exp(1j * angle)
