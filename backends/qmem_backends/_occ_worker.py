"""The meshing process: it reads a layout from one file, and writes the mesh to another."""

import pickle
import sys
from itertools import product
from pathlib import Path
from typing import Any

import ngsolve
import numpy as np
from netgen import meshing, occ

from qmem_backends._occ_shapes import Fields, glued


def mesh(layout: Fields) -> dict[str, Any]:
    """Return the fields of a `SolidMesh`."""
    settings = meshing.MeshingParameters(
        curvaturesafety=layout["per_radius"], segmentsperedge=0.3, grading=layout["grading"], closeedgefac=None
    )
    for spot in layout["spots"]:
        settings.RestrictH(*spot)
    curved = ngsolve.Mesh(occ.OCCGeometry(glued(layout)).GenerateMesh(settings))
    degree, elements = layout["degree"], curved.ngmesh.Elements3D().NumPy()
    names = np.array([int(name) for name in curved.GetMaterials()])
    if len(np.unique(elements["index"])) < len(names):
        raise RuntimeError("Netgen left a piece empty")
    curved.Curve(degree)
    # NGSolve's reference element has its last vertex at the origin.
    local = [np.divide(steps, degree) for steps in product(range(degree + 1), repeat=3) if sum(steps) <= degree]
    rule = ngsolve.IntegrationRule([tuple(point) for point in local], [1.0] * len(local))
    nodes = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(curved.MapToAllElements(rule, ngsolve.VOL))
    return {
        "points": np.array(curved.ngmesh.Coordinates()),
        "tetrahedra": np.array([[vertex.nr for vertex in each.vertices] for each in curved.Elements()])[
            :, [3, 0, 1, 2]
        ],
        "bodies": names[elements["index"] - 1],
        "nodes": nodes.reshape(len(elements), len(local), 3),
    }


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.write_bytes(pickle.dumps(mesh(pickle.loads(source.read_bytes()))))
