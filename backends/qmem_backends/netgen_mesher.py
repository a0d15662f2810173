"""Netgen's advancing-front mesher."""

import numpy as np

from qmem.protocols import Face, Layout, Mesh
from qmem_backends._delaunay import Triangulation
from qmem_backends._refinement import refine, smooth
from qmem_backends._tabulated_space import Array


class NetgenMesher:
    """Fills each face on its own."""

    def mesh(self, layout: Layout) -> Mesh:
        """Return a mesh of the faces in which each segment of each loop is one edge."""
        points = [layout.points[:, 0] + 1j * layout.points[:, 1]]
        count = len(layout.points)
        triangles, regions = [], []
        for face in layout.faces:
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
    mesh = Triangulation(outline.tolist(), [(a, b) for a, b in segments.tolist()])
    refine(mesh, size)
    triangles = np.array(mesh.triangles())
    return smooth(np.array(mesh.points), triangles, len(outline)), triangles
