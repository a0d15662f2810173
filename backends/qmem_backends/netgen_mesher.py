"""Netgen's advancing-front mesher, with Delaunay refinement for the faces that it cannot be trusted with.

Netgen cannot be interrupted, and its front may never close where a segment is long beside its distance to other
points: in thin strips, in cusps, and next to far shorter segments. It is never given such a face.
"""

import threading

import numpy as np
import shapely
from netgen.geom2d import SplineGeometry
from netgen.meshing import NgException

from qmem.protocols import Face, Layout, Mesh, SolidLayout, SolidMesh
from qmem_backends._delaunay import Triangulation
from qmem_backends._delaunay_refinement import GRADING, Array, refine, roundness, smooth
from qmem_backends._occ_process import mesh_in_process

_GRID = 2.0**-30  # of a face's extent
_MOST_SEGMENTS = 300  # with more, Netgen is slow and makes more triangles than they call for
_NETGEN_LOCK = threading.Lock()  # Netgen keeps the mesh in hand in a global


class NetgenMesher:
    """Fills each face on its own: with Netgen if it is well shaped, and by Delaunay refinement if not."""

    def mesh_solids(self, layout: SolidLayout) -> SolidMesh:
        """Return Netgen's tetrahedra, on OpenCascade's geometry and curved by NGSolve."""
        return mesh_in_process(layout)

    def mesh(self, layout: Layout) -> Mesh:
        """Return a mesh of the faces in which each segment of each loop is one edge."""
        points = [layout.points[:, 0] + 1j * layout.points[:, 1]]
        count = len(layout.points)
        triangles, regions = [], []
        for face in layout.faces:
            if not face.size > 0:
                raise ValueError(f"The size of a face must be positive, but is {face.size}.")
            outline, segments = _outline(face)
            filled, local = _fill(points[0][outline], segments, face.size)
            points.append(filled[len(outline) :])
            triangles.append(np.concatenate([outline, count + np.arange(len(points[-1]))])[local])
            regions.append(np.full(len(local), face.region))
            count += len(points[-1])
        joined = np.concatenate(points)
        return Mesh(
            points=np.column_stack([joined.real, joined.imag]),
            triangles=np.concatenate(triangles),
            regions=np.concatenate(regions),
            curved_edges=layout.curved_edges.copy(),
            curves=layout.curves.copy(),
        )


def _outline(face: Face) -> tuple[Array, Array]:
    """Return the face's points in the order of its loops, each once, and its segments as pairs of places among them."""
    starts = np.concatenate(face.loops).tolist()
    ends = np.concatenate([np.roll(loop, -1) for loop in face.loops]).tolist()
    place = {point: i for i, point in enumerate(dict.fromkeys(starts))}
    return np.array(list(place)), np.array([(place[a], place[b]) for a, b in zip(starts, ends, strict=True)])


def _fill(outline: Array, segments: Array, size: float) -> tuple[Array, Array]:
    """Return complex points, which begin with the outline's, and anticlockwise triangles."""
    origin, extent = outline[0], max(np.ptp(outline.real), np.ptp(outline.imag))
    # On a grid, rounding breaks no tie between equally good triangles, so a face has one mesh in any unit and place.
    snapped = np.round((outline - origin) / extent / _GRID) * _GRID
    snapped_size = round(min(size / extent, 2) / _GRID) * _GRID
    lines = shapely.multilinestrings(np.stack([snapped.real, snapped.imag], axis=-1)[segments])
    if len(np.unique(snapped)) == len(snapped) and shapely.minimum_clearance(lines) > 1000 * _GRID:
        for method in _by_netgen, _by_refinement:
            if filled := method(snapped, segments, snapped_size):
                points = np.concatenate([outline, origin + extent * filled[0][len(outline) :]])
                if (roundness(points, filled[1]) > roundness(*filled) / 2).all():
                    return points, filled[1]
    return _by_refinement(outline, segments, size)


def _by_refinement(outline: Array, segments: Array, size: float) -> tuple[Array, Array]:
    mesh = Triangulation(outline.tolist(), [(a, b) for a, b in segments.tolist()])
    refine(mesh, size)
    triangles = np.array(mesh.triangles())
    return smooth(np.array(mesh.points), triangles, len(outline)), triangles


def _by_netgen(outline: Array, segments: Array, size: float) -> tuple[Array, Array] | None:
    """Return Netgen's mesh of a face of unit extent, or None if the face does not suit it or the mesh is poor."""
    if not _suits_netgen(outline, segments, size):
        return None
    geometry = SplineGeometry()
    for point in outline:
        geometry.AppendPoint(point.real, point.imag)
    for start, end in segments.tolist():
        geometry.Append(["line", start, end], bc=1)
    try:
        with _NETGEN_LOCK:
            mesh = geometry.GenerateMesh(maxh=size, grading=GRADING, segmentsperedge=1e-9)
    except NgException:
        return None
    points = mesh.Coordinates()[:, 0] + 1j * mesh.Coordinates()[:, 1]
    triangles = mesh.Elements2D().NumPy()["nodes"][:, :3].astype(np.int64) - 1

    ends = np.roll(triangles, -1, axis=1)
    edges, twins = triangles * len(points) + ends, ends * len(points) + triangles
    sound = (
        np.array_equal(points[: len(outline)], outline)
        and len(np.unique(triangles)) == len(points)
        and len(np.unique(edges)) == edges.size
        and np.array_equal(np.setdiff1d(edges, twins), np.sort(segments @ [len(points), 1]))
        and roundness(points, triangles).min() > 0.4
        and abs(points[triangles] - points[ends]).max() < 1.7 * size
    )
    return (points, triangles) if sound else None


def _suits_netgen(outline: Array, segments: Array, size: float) -> bool:
    """Return whether the face is simple, and each segment has room for a round triangle and needs no splitting."""
    if len(segments) != len(outline) or len(segments) > _MOST_SEGMENTS:
        return False
    start, end = outline[segments].T
    lengths = abs(end - start)
    if lengths.max() > 1.4 * size or lengths.min() < 1e-3:
        return False
    seen = (outline - start[:, None]) / (end - start)[:, None]  # each point, with each segment running from 0 to 1
    room = abs(seen - seen.real.clip(0, 1))
    np.put_along_axis(room, segments, np.inf, axis=1)
    if room.min() < 0.45:
        return False
    # Just left of each segment the loops must wind round once, and they must not cross.
    probes = (start + (end - start) * (0.5 + 0.01j))[:, None]
    windings = np.angle((end - probes) / (start - probes)).sum(axis=1) / (2 * np.pi)
    lines = shapely.multilinestrings(np.stack([outline.real, outline.imag], axis=-1)[segments])
    return bool(np.allclose(windings, 1) and lines.is_simple)
