"""The PML's elements: rows drawn out from the frame, as thick as the decaying waves allow."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.pml import NORMALS, Frame
from qmem._geometry.plane.mesh.triangulation import Triangulation


def edges_at_depth(mesh: Triangulation, frame: Frame, side: str, depth: float, edges: Array) -> Array:
    """Return those of the edges that lie at one depth of one absorber."""
    slack = 1e-9 * np.abs(np.diff(mesh.points[mesh.edges[edges]])) + 4e-15 * np.abs(mesh.points).max()
    return edges[(np.abs(frame.depth_in(side, mesh.points[mesh.edges[edges]]) - depth) <= slack).all(axis=1)]


def add_absorbers(mesh: Triangulation, frame: Frame, order: int, density: float, uniform: bool) -> Triangulation:
    """Return the mesh with its PML. Sides come last, so they run past the top and bottom and fill the corners."""
    widths = {}
    for side in frame.absorbers:
        lengths = np.abs(np.diff(mesh.points[mesh.edges[edges_at_depth(mesh, frame, side, 0, mesh.boundary)]]))
        widths[side] = float((lengths**2).sum() / lengths.sum())
    for side, absorber in frame.absorbers.items():
        mesh = _extrude(mesh, frame, side, absorber.depths(order, density, widths[side], uniform))
    return mesh


def _extrude(mesh: Triangulation, frame: Frame, side: str, depths: Array) -> Triangulation:
    edges = edges_at_depth(mesh, frame, side, 0, mesh.boundary)
    base, columns = np.unique(mesh.edges[edges], return_inverse=True)
    pos = mesh.points[base]
    outward = np.exp(1j * np.angle(pos - frame.center)) if side == "radial" else np.full(len(pos), NORMALS[side])
    points = np.r_[mesh.points, (pos + np.outer(depths[1:], outward)).ravel()]
    grid = np.r_[base, np.arange(len(mesh.points), len(points))].reshape(len(depths), -1)
    a, b = (grid[:, column] for column in columns.reshape(-1, 2).T)
    triangles = np.stack([a[:-1], b[:-1], b[1:], a[:-1], b[1:], a[1:]], axis=-1).reshape(-1, 3)
    regions = np.tile(np.repeat(mesh.regions[mesh.edge_slots[edges, 0] // 3], 2), len(depths) - 1)
    curved, curves = mesh.curved_edges, mesh.curves
    if side == "radial":  # arcs and diagonals are straight in polar coordinates
        pairs = np.stack([np.r_[a[1:], a[:-1]].ravel(), np.r_[b[1:], b[1:]].ravel()], axis=1)
        start, end = (points[pairs] - frame.center).T[:, :, None]
        t = np.linspace(0, 1, curves.shape[1])
        angle = np.angle(start) + t * np.angle(end / start)
        curved = np.r_[curved, pairs]
        curves = np.r_[curves, frame.center + ((1 - t) * np.abs(start) + t * np.abs(end)) * np.exp(1j * angle)]
    return Triangulation.ordered(points, np.r_[mesh.triangles, triangles], np.r_[mesh.regions, regions], curved, curves)
