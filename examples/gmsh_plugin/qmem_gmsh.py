"""A Gmsh mesher for qmem."""

import gmsh
import numpy as np
from numpy.typing import NDArray

from qmem.protocols import Face, Layout, Mesh

OPTIONS = {
    "General.Terminal": 0,  # print nothing
    "General.AbortOnError": 2,  # raise on failure, so that the engine tries a finer layout
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.Algorithm": 6,  # frontal Delaunay
}
GRADING = 0.6  # growth of the edge length per unit of distance


class GmshMesher:
    """Implements `qmem.protocols.Mesher`."""

    def mesh(self, layout: Layout) -> Mesh:
        """Return a mesh of the faces in which each segment of each loop is one edge."""
        if gmsh.isInitialized():
            raise RuntimeError("Gmsh is in use, and has one state for the whole process. Call gmsh.finalize() first.")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            for name, value in OPTIONS.items():
                gmsh.option.setNumber(name, value)
            points, triangles, regions = layout.points, [], []
            for face in layout.faces:
                points, filling = fill(face, points)
                triangles.append(filling)
                regions.append(np.full(len(filling), face.region))
        finally:
            gmsh.finalize()
        return Mesh(
            points=points,
            triangles=np.concatenate(triangles),
            regions=np.concatenate(regions),
            curved_edges=layout.curved_edges,
            curves=layout.curves,
        )


def fill(face: Face, points: NDArray) -> tuple[NDArray, NDArray]:
    """Return the points with the face's inner ones appended, and its triangles."""
    gmsh.clear()
    geo, mesh = gmsh.model.geo, gmsh.model.mesh

    # Gmsh's tolerances suit coordinates near 1.
    outline = np.unique(np.concatenate(face.loops))
    origin, extent = points[outline].min(axis=0), np.ptp(points[outline], axis=0).max()
    vertices = {i: geo.addPoint(*(points[i] - origin) / extent, 0) for i in outline}
    segments = [list(zip(loop, np.roll(loop, -1), strict=True)) for loop in face.loops]
    lines = [[geo.addLine(vertices[a], vertices[b]) for a, b in loop] for loop in segments]
    for line in np.concatenate(lines):
        geo.mesh.setTransfiniteCurve(line, 2)  # two nodes: the segment stays one edge
    surface = geo.addPlaneSurface([geo.addCurveLoop(loop) for loop in lines])
    geo.synchronize()

    starts, ends = (points[np.concatenate(segments).T] - origin) @ [1, 1j] / extent
    middles, lengths = (starts + ends) / 2, abs(ends - starts)

    def size(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        return min(face.size / extent, (lengths + GRADING * abs(complex(x, y) - middles)).min())

    mesh.setSizeCallback(size)
    mesh.generate(2)

    inner, coordinates, _ = mesh.getNodes(2, surface)
    numbers = np.empty(mesh.getMaxNodeTag() + 1, dtype=int)  # from Gmsh's node tags to places in `points`
    numbers[[mesh.getNodes(0, vertices[i])[0][0] for i in outline]] = outline
    numbers[inner] = len(points) + np.arange(len(inner))
    _, nodes = mesh.getElementsByType(2, surface)  # type 2 is the three-node triangle
    return np.vstack([points, origin + extent * coordinates.reshape(-1, 3)[:, :2]]), numbers[nodes].reshape(-1, 3)
