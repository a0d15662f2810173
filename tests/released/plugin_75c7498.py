"""A plugin with all four parts, written for commit 75c7498. It stands for other people's code: never update it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qmem.protocols import Face, Layout, Mesh
from qmem_backends.netgen_mesher import NetgenMesher


class ClockwiseMesher:
    def mesh(self, layout):
        faces = tuple(Face(loops=face.loops, region=face.region, size=face.size) for face in layout.faces)
        curves = {"curved_edges": layout.curved_edges, "curves": layout.curves}
        mesh = NetgenMesher().mesh(Layout(points=layout.points, faces=faces, **curves))
        return Mesh(points=mesh.points, triangles=mesh.triangles[:, ::-1], regions=mesh.regions, **curves)


class Factors:
    def __init__(self, matrix):
        self.refactorize(matrix)

    def refactorize(self, matrix):
        # The PML scales rows very unevenly, so balance the matrix first.
        self.scale = 1 / np.sqrt(abs(matrix).max(axis=1).toarray().reshape(-1, 1))
        self.lu = splu(sparse.csc_array(matrix * self.scale * self.scale.T))

    def solve(self, rhs, *, transpose=False):
        return self.scale * self.lu.solve(self.scale * rhs.astype(complex), trans="T" if transpose else "N")


class PlainLU:
    def factorize(self, matrix, *, symmetric):
        return Factors(matrix)


class AllAtOnce:
    def eigenpairs(self, operator, count, floor=0.0):
        values, vectors = np.linalg.eig(operator @ np.eye(operator.shape[0], dtype=complex))
        largest = np.argsort(-abs(values), kind="stable")[:count]
        largest = largest[abs(values[largest]) >= floor]
        return values[largest], vectors[:, largest]


class LinearSpace:
    def __init__(self, mesh):
        self.dofs, self.n_dofs = mesh.triangles.copy(), len(mesh.points)
        legs = mesh.points[self.dofs[:, 1:]] - mesh.points[self.dofs[:, :1]]
        self.jacobian = abs(np.linalg.det(legs))
        self.slopes = np.linalg.solve(legs, np.array([[[-1.0, 1, 0], [-1, 0, 1]]]))  # (triangle, x or y, function)
        t, w = np.polynomial.legendre.leggauss(3)
        a, s = np.meshgrid((t + 1) / 2, (t + 1) / 2)  # a square's Gauss points, squeezed into the triangle
        self.quadrature = np.c_[a.ravel(), (s * (1 - a)).ravel()], (np.outer(w, w) * (1 - a) / 4).ravel()

    def stiffness(self, elements, xi):
        slopes = self.slopes[elements]
        return self.add_up(elements, np.einsum("q,eai,eqab,ebj->eij", self.quadrature[1], slopes, xi, slopes))

    def mass(self, elements, chi):
        phi = self.shapes(self.quadrature[0])
        return self.add_up(elements, np.einsum("q,eq,qi,qj->eij", self.quadrature[1], chi, phi, phi))

    def values(self, elements, local):
        return self.rows(elements, self.shapes(local))

    def gradients(self, elements, local):
        return self.rows(elements, self.slopes[elements, 0]), self.rows(elements, self.slopes[elements, 1])

    def shapes(self, local):
        return np.c_[1 - local.sum(axis=1), local]

    def add_up(self, elements, blocks):
        i, j = np.broadcast_arrays(self.dofs[elements, :, None], self.dofs[elements, None, :])
        data = (blocks * self.jacobian[elements, None, None]).astype(complex)
        return sparse.csr_array((data.ravel(), (i.ravel(), j.ravel())), shape=(self.n_dofs, self.n_dofs))

    def rows(self, elements, entries):
        places = np.repeat(np.arange(len(elements)), 3), self.dofs[elements].ravel()
        return sparse.csr_array((entries.ravel(), places), shape=(len(elements), self.n_dofs))


class LinearElements:
    max_order = 1

    def space(self, mesh, order):
        return LinearSpace(mesh)
