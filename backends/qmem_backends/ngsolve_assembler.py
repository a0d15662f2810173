"""NGSolve's hierarchical H¹ and H(curl) elements."""

from collections.abc import Callable
from typing import Any

import netgen.meshing
import ngsolve
import numpy as np
from ngsolve.comp import IntegrationRuleSpace
from scipy.sparse import coo_array, csr_array

from qmem.protocols import EdgeSpace, Mesh, SolidSpace, Space
from qmem_backends._tabulated_space import Array, TabulatedSpace


class NGSolveAssembler:
    """Assembles with NGSolve, at orders 1 to 8."""

    max_order = 8
    max_edge_order = 8
    max_solid_order = 6

    def space(self, mesh: Mesh, order: int) -> Space:
        """Return the space of this degree."""
        if not 1 <= order <= self.max_order:
            raise ValueError(f"NGSolve's elements are offered at orders 1 to {self.max_order}, not {order}.")
        return _NGSolveSpace(mesh, order)

    def edge_space(self, mesh: Mesh, order: int) -> EdgeSpace:
        """Return the edge elements of this degree."""
        if not 1 <= order <= self.max_edge_order:
            raise ValueError(f"NGSolve's edge elements are offered at orders 1 to {self.max_edge_order}, not {order}.")
        return _NGSolveEdgeSpace(mesh.points, mesh.triangles, order)

    def solid_space(self, points: Array, tetrahedra: Array, order: int) -> SolidSpace:
        """Return the edge elements of this degree on tetrahedra."""
        if not 1 <= order <= self.max_solid_order:
            raise ValueError(f"NGSolve's tetrahedra are offered at orders 1 to {self.max_solid_order}, not {order}.")
        return _NGSolveEdgeSpace(points, tetrahedra, order)


class _NGSolveEdgeSpace:
    """On triangles or on tetrahedra."""

    def __init__(self, points: Array, elements: Array, order: int) -> None:
        self._order, self._dimensions = order, points.shape[1]
        self.dofs = _element_dofs(self._hcurl(np.array(points, dtype=float), np.array(elements)))

    def values(self, local: Array) -> Array:
        return self._on_reference(local, "CalcShape")

    def curls(self, local: Array) -> Array:
        curls = self._on_reference(local, "CalcCurlShape")
        return curls[..., 0] if self._dimensions == 2 else curls

    def _hcurl(self, points: Array, elements: Array) -> Any:
        return ngsolve.HCurl(_mesh(points, elements), order=self._order, type1=True, low_order_space=False)

    def _on_reference(self, local: Array, method: str) -> Array:
        space = self._hcurl(np.eye(self._dimensions + 1)[:, 1:], np.arange(self._dimensions + 1)[None])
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


def _mesh(points: Array, elements: Array) -> Any:
    """Return NGSolve's mesh of triangles or tetrahedra. The vertices keep their order, which orients the basis."""
    (used, renumbered), dimensions = np.unique(elements, return_inverse=True), points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dimensions)
    mesh.AddPoints(np.pad(points[used], ((0, 0), (0, 3 - dimensions))))
    # NGSolve's reference element has its last vertex at the origin.
    rotated = np.ascontiguousarray(np.roll(renumbered.reshape(elements.shape), -1, axis=1), dtype=np.int32)
    mesh.AddElements(dim=dimensions, index=mesh.AddRegion("all", dim=dimensions), data=rotated, base=0)
    return ngsolve.Mesh(mesh)


def _element_dofs(space: Any) -> Array:
    return np.array([element.dofs for element in space.Elements(ngsolve.VOL)])
