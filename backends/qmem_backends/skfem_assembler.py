"""scikit-fem's Lagrange and Nédélec elements."""

from collections.abc import Callable
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_array, csr_array
from skfem.assembly import Dofs
from skfem.quadrature import get_quadrature_tri

from qmem.protocols import EdgeSpace, Mesh, SolidSpace, Space
from qmem_backends._tabulated_space import Array, TabulatedSpace, chunks

_ELEMENTS = (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4)
_EDGE_ELEMENTS = (skfem.ElementTriN1, skfem.ElementTriN2, skfem.ElementTriN3)
_CHUNK = 1024  # triangles at a time, so that the work stays in the cache


class SkfemAssembler:
    """Assembles with scikit-fem, at orders 1 to 4. Its edge elements have orders 1 to 3, and 1 on tetrahedra."""

    max_order = len(_ELEMENTS)
    max_edge_order = len(_EDGE_ELEMENTS)
    max_solid_order = 1

    def space(self, mesh: Mesh, order: int) -> Space:
        """Return the space of this degree."""
        if not 1 <= order <= self.max_order:
            raise ValueError(f"scikit-fem's elements have orders 1 to {self.max_order}, not {order}.")
        return _SkfemSpace(mesh, order)

    def edge_space(self, mesh: Mesh, order: int) -> EdgeSpace:
        """Return the edge elements of this degree."""
        if not 1 <= order <= self.max_edge_order:
            raise ValueError(f"scikit-fem's edge elements have orders 1 to {self.max_edge_order}, not {order}.")
        return _SkfemEdgeSpace(skfem.MeshTri, _EDGE_ELEMENTS[order - 1](), mesh.points, mesh.triangles)

    def solid_space(self, points: Array, tetrahedra: Array, order: int) -> SolidSpace:
        """Return Whitney's edge elements on tetrahedra."""
        if order != 1:
            raise ValueError(f"scikit-fem's edge elements on tetrahedra have the order 1, not {order}.")
        return _SkfemEdgeSpace(skfem.MeshTet, skfem.ElementTetN0(), points, tetrahedra)


class _SkfemEdgeSpace:
    """On triangles or on tetrahedra."""

    def __init__(self, mesh_type: Any, element: Any, points: Array, elements: Array) -> None:
        self._element = element
        self.dofs = Dofs(mesh_type(points.T.copy(), elements.T.copy()), element).element_dofs.T
        self._reference = skfem.MappingAffine(mesh_type.init_refdom())

    def values(self, local: Array) -> Array:
        return np.stack([np.asarray(field)[:, 0].T for field in self._fields(local)], axis=1)

    def curls(self, local: Array) -> Array:
        return np.stack([field.curl[..., 0, :].T for field in self._fields(local)], axis=1)

    def _fields(self, local: Array) -> list[Any]:
        """Return the basis on a mesh of the reference element, which has the library's orientation in it."""
        return [self._element.gbasis(self._reference, local.T, i)[0] for i in range(self.dofs.shape[1])]


class _SkfemSpace(TabulatedSpace):
    def __init__(self, mesh: Mesh, order: int) -> None:
        # P3 and P4 are continuous only if each triangle's vertices are sorted, as the protocol has them.
        self._mesh = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
        self._element = element = _ELEMENTS[order - 1]()
        self._mapping = skfem.MappingAffine(self._mesh)  # the mesh's own would form a reference cycle
        self._numbering = Dofs(self._mesh, element)
        dofs = self._numbering.element_dofs.T
        super().__init__(
            mesh.points[mesh.triangles],
            dofs,
            order,
            lambda local: np.column_stack([element.lbasis(local.T, i)[0] for i in range(dofs.shape[1])]),
        )
        points, weights = self._rule = get_quadrature_tri(2 * order + 2)
        self.quadrature = points.T.copy(), weights.copy()

    def stiffness(self, elements: Array, xi: Array) -> csr_array:
        """Return ∫ ∇φᵢ·(ξ∇φⱼ) over these triangles."""

        def form(part: slice) -> Callable[..., Array]:
            tensor = np.ascontiguousarray(np.moveaxis(xi[part], (2, 3), (0, 1)))
            fluxes: dict[int, Array] = {}

            def integrand(u: Any, v: Any, _: Any) -> Array:
                if id(u) not in fluxes:  # each trial function comes once for every test function
                    fluxes[id(u)] = tensor[:, 0] * u.grad[0] + tensor[:, 1] * u.grad[1]
                flux = fluxes[id(u)]
                return flux[0] * v.grad[0] + flux[1] * v.grad[1]

            return integrand

        return self._assemble(elements, form)

    def mass(self, elements: Array, chi: Array) -> csr_array:
        """Return ∫ χφᵢφⱼ over these triangles."""
        return self._assemble(elements, lambda part: lambda u, v, _: chi[part] * (u[0] * v[0]))

    def _assemble(self, elements: Array, form: Callable[[slice], Callable[..., Array]]) -> csr_array:
        shape = self.n_dofs, self.n_dofs
        if len(elements) == 0:
            return csr_array(shape, dtype=complex)
        pieces = []
        for part in chunks(len(elements), _CHUNK):
            basis = skfem.CellBasis(
                self._mesh,
                self._element,
                mapping=self._mapping,
                elements=np.asarray(elements[part]),
                quadrature=self._rule,
                dofs=self._numbering,
                disable_doflocs=True,
            )
            pieces.append(skfem.BilinearForm(form(part), dtype=np.complex128).elemental(basis))
        data, (rows, columns) = np.hstack([p.data for p in pieces]), np.hstack([p.indices for p in pieces])
        return coo_array((data, (rows, columns)), shape=shape).tocsr()
