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

_DISTORTED = 0.15  # the least Jacobian in an element, over the mean
_INSIDE = ngsolve.IntegrationRule(ngsolve.TET, 9)


def mesh(layout: Fields) -> dict[str, Any]:
    """Return the fields of a `SolidMesh`."""
    settings = meshing.MeshingParameters(
        curvaturesafety=layout["per_radius"], segmentsperedge=0.1, grading=layout["grading"], closeedgefac=None
    )
    for spot in layout["spots"]:
        settings.RestrictH(*spot)
    curved = ngsolve.Mesh(occ.OCCGeometry(glued(layout)).GenerateMesh(settings))
    degree, elements = layout["degree"], curved.ngmesh.Elements3D().NumPy()
    names = np.array([int(name) for name in curved.GetMaterials()])
    if len(np.unique(elements["index"])) < len(names):
        raise RuntimeError("Netgen left a piece empty")
    # NGSolve's reference element has its last vertex at the origin.
    tetrahedra = np.array([[vertex.nr for vertex in each.vertices] for each in curved.Elements()])[:, [3, 0, 1, 2]]
    local = np.array([steps for steps in product(range(degree + 1), repeat=3) if sum(steps) <= degree]) / degree
    nodes = _at(curved, _chart(curved, degree), local)
    points = np.zeros((tetrahedra.max() + 1, 3))
    points[tetrahedra] = nodes[:, np.c_[1 - local.sum(axis=1), local].argmax(axis=0)]
    return {"points": points, "tetrahedra": tetrahedra, "bodies": names[elements["index"] - 1], "nodes": nodes}


def _chart(mesh: Any, degree: int) -> Any:
    """Return the coordinates on the curved elements.

    NGSolve bends only the edges and faces that lie on a surface, which may then cut through a thin element beside it.
    Round each such element the bending is carried into the volume, as a harmonic displacement.
    """
    coordinates, inside = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)), np.array(_INSIDE.points)
    mesh.Curve(degree)
    determinants = _at(mesh, ngsolve.Det(ngsolve.specialcf.JacobianMatrix(3)), inside)[..., 0]
    is_distorted = (determinants / determinants.mean(axis=1, keepdims=True)).min(axis=1) < _DISTORTED
    if not is_distorted.any():
        return coordinates
    space = ngsolve.H1(mesh, order=degree, dirichlet=".*")
    parts = [ngsolve.GridFunction(space) for _ in range(3)]
    for part, coordinate in zip(parts, (ngsolve.x, ngsolve.y, ngsolve.z), strict=True):
        part.Interpolate(coordinate)
    mesh.Curve(1)
    dofs = np.array([each.dofs for each in space.Elements(ngsolve.VOL)])
    near = np.isin(dofs[:, :4], dofs[is_distorted, :4]).any(axis=1)
    is_free = np.array(list(space.FreeDofs()))
    is_free[dofs[~near]] = False
    trial, test = space.TnT()
    stiffness = 1 / ngsolve.Norm(ngsolve.Det(ngsolve.specialcf.JacobianMatrix(3)))  # small elements yield least
    region = ngsolve.dx(definedonelements=ngsolve.BitArray(near.tolist()))
    matrix = ngsolve.BilinearForm(stiffness * trial.Deriv() * test.Deriv() * region, check_unused=False).Assemble().mat
    inverse = matrix.Inverse(ngsolve.BitArray(is_free.tolist()), inverse="sparsecholesky")
    for part in parts:
        bending = part.vec.CreateVector()
        bending.data = part.vec
        bending.FV().NumPy()[: mesh.nv] = 0
        part.vec.data -= inverse * (matrix * bending)
    return ngsolve.CF(tuple(parts))


def _at(mesh: Any, function: Any, local: Any) -> Any:
    """Return (elements, points, components)."""
    rule = ngsolve.IntegrationRule([tuple(point) for point in local.tolist()], [1.0] * len(local))
    return function(mesh.MapToAllElements(rule, ngsolve.VOL)).reshape(mesh.ne, len(local), -1)


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.write_bytes(pickle.dumps(mesh(pickle.loads(source.read_bytes()))))
