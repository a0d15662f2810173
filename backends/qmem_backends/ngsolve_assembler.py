"""NGSolve's hierarchical H¹ and H(curl) elements."""

from collections.abc import Callable
from typing import Any

import netgen.meshing
import ngsolve
import numpy as np
from ngsolve.comp import IntegrationRuleSpace
from scipy.sparse import coo_array, csr_array

from qmem.protocols import EdgeSpace, Mesh, Space
from qmem_backends._tabulated_space import Array, TabulatedSpace


class NGSolveAssembler:
    """Assembles with NGSolve, at orders 1 to 8."""

    max_order = 8
    max_edge_order = 8

    def space(self, mesh: Mesh, order: int) -> Space:
        """Return the space of this degree."""
        if not 1 <= order <= self.max_order:
            raise ValueError(f"NGSolve's elements are offered at orders 1 to {self.max_order}, not {order}.")
        return _NGSolveSpace(mesh, order)

    def edge_space(self, mesh: Mesh, order: int) -> EdgeSpace:
        """Return the edge elements of this degree."""
        if not 1 <= order <= self.max_edge_order:
            raise ValueError(f"NGSolve's edge elements are offered at orders 1 to {self.max_edge_order}, not {order}.")
        return _NGSolveEdgeSpace(mesh, order)


class _NGSolveEdgeSpace:
    def __init__(self, mesh: Mesh, order: int) -> None:
        self._order = order
        self.dofs = _element_dofs(self._hcurl(np.array(mesh.points, dtype=float), np.array(mesh.triangles)))

    def values(self, local: Array) -> Array:
        return self._on_reference(local, "CalcShape")

    def curls(self, local: Array) -> Array:
        return self._on_reference(local, "CalcCurlShape")[..., 0]

    def _hcurl(self, points: Array, triangles: Array) -> Any:
        return ngsolve.HCurl(_mesh(points, triangles), order=self._order, type1=True, low_order_space=False)

    def _on_reference(self, local: Array, method: str) -> Array:
        space = self._hcurl(np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)]), np.array([(0, 1, 2)]))
        only = ngsolve.ElementId(ngsolve.VOL, 0)
        element, mapping = space.GetFE(only), space.mesh.GetTrafo(only)
        rule = ngsolve.IntegrationRule([tuple(point) for point in local.tolist()], [1.0] * len(local))
        return np.array([np.array(getattr(element, method)(mapping(point))) for point in rule])


class _NGSolveSpace(TabulatedSpace):
    """Holds no NGSolve object: each matrix comes from a mesh of its own triangles, so its cost follows their number."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self._points = np.array(mesh.points, dtype=float)
        self._triangles = np.array(mesh.triangles)
        space = _h1(self._points, self._triangles, order)
        element = space.GetFE(ngsolve.ElementId(ngsolve.VOL, 0))
        super().__init__(
            self._points[self._triangles],
            _element_dofs(space),
            order,
            lambda local: np.array([list(element.CalcShape(a, b)) for a, b in local]),
        )
        rule = IntegrationRuleSpace(space.mesh, order=order + 1).GetIntegrationRules()[ngsolve.TRIG]
        self.quadrature = np.array(rule.points)[:, :2], np.array(rule.weights)

    def stiffness(self, elements: Array, xi: Array) -> csr_array:
        """Return ∫ ∇φᵢ·(ξ∇φⱼ) over these triangles."""

        def integrand(u: Any, v: Any, entries: list[Any]) -> Any:
            return (ngsolve.CF(tuple(entries), dims=(2, 2)) * ngsolve.grad(u)) * ngsolve.grad(v)

        return self._assemble(elements, [xi[..., i, j] for i in range(2) for j in range(2)], integrand)

    def mass(self, elements: Array, chi: Array) -> csr_array:
        """Return ∫ χφᵢφⱼ over these triangles."""
        return self._assemble(elements, [chi], lambda u, v, entries: entries[0] * u * v)

    def _assemble(self, elements: Array, coefficients: list[Array], integrand: Callable[..., Any]) -> csr_array:
        shape = self.n_dofs, self.n_dofs
        if len(elements) == 0:
            return csr_array(shape, dtype=complex)
        space = _h1(self._points, self._triangles[elements], self._order)
        samples = IntegrationRuleSpace(space.mesh, order=self._order + 1)

        def sampled(values: Array) -> Any:
            function = ngsolve.GridFunction(samples)
            function.vec.FV().NumPy()[:] = values.ravel()
            return function

        form = ngsolve.BilinearForm(space, check_unused=False)
        entries = [sampled(values.real) + 1j * sampled(values.imag) for values in coefficients]
        form += integrand(*space.TnT(), entries) * ngsolve.dx(intrules=samples.GetIntegrationRules())
        form.Assemble()

        data, columns, starts = (np.asarray(part) for part in form.mat.CSR())
        numbers = np.empty(space.ndof, dtype=np.int32)
        numbers[_element_dofs(space)] = self._dofs[elements]
        rows = np.repeat(numbers, np.diff(starts).astype(np.intp))
        return coo_array((data, (rows, numbers[columns])), shape=shape).tocsr()


def _h1(points: Array, triangles: Array, order: int) -> Any:
    return ngsolve.H1(_mesh(points, triangles), order=order, complex=True, low_order_space=False)


def _mesh(points: Array, triangles: Array) -> Any:
    """Return NGSolve's mesh of these triangles. The vertices keep their order, which orients the basis."""
    used, renumbered = np.unique(triangles, return_inverse=True)
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points[used], np.zeros(len(used))]))
    # NGSolve's reference triangle has the vertices (1, 0), (0, 1), (0, 0), in that order.
    rotated = np.ascontiguousarray(renumbered.reshape(-1, 3)[:, [1, 2, 0]], dtype=np.int32)
    mesh.AddElements(dim=2, index=mesh.AddRegion("all", dim=2), data=rotated, base=0)
    return ngsolve.Mesh(mesh)


def _element_dofs(space: Any) -> Array:
    return np.array([element.dofs for element in space.Elements(ngsolve.VOL)])
