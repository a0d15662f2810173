"""From a mesh to matrices."""

from typing import Protocol, runtime_checkable

from qmem._arrays import Array, Sparse
from qmem.protocols._mesher import Mesh


@runtime_checkable
class Space(Protocol):
    """All continuous piecewise polynomials of one degree on a mesh, with no boundary condition.

    The triangles are taken as straight: the engine puts the curvature into the coefficients that it passes. In the
    triangle with vertices p₀, p₁, p₂, the local coordinates (a, b) name the point p₀ + a·(p₁ − p₀) + b·(p₂ − p₀).

    The basis functions φ are real, and each belongs to a vertex, an edge or an interior, as Lagrange and hierarchical
    ones do. Those of an edge depend only on the direction from its lower-numbered vertex to its higher. The engine
    reads from the functions' values which of them lie on a wall, and which pair up across a periodic cell.
    """

    @property
    def n_dofs(self) -> int:
        """The number of basis functions."""
        ...

    @property
    def quadrature(self) -> tuple[Array, Array]:
        """(q, 2) local coordinates and (q,) weights with the sum 1/2, exact to twice the order plus 2 at least."""
        ...

    def stiffness(self, elements: Array, xi: Array) -> Sparse:
        """Return the complex matrix ∫ ∇φᵢ·(ξ∇φⱼ) over e distinct triangles, in row i and column j.

        `xi` is (e, q, 2, 2): the tensor at the quadrature points. It need not be symmetric.
        """
        ...

    def mass(self, elements: Array, chi: Array) -> Sparse:
        """Return the complex matrix ∫ χφᵢφⱼ over e distinct triangles. `chi` is (e, q)."""
        ...

    def values(self, elements: Array, local: Array) -> Sparse:
        """Return φⱼ at n points, one row each. `elements` is (n,) and `local` is (n, 2)."""
        ...

    def gradients(self, elements: Array, local: Array) -> tuple[Sparse, Sparse]:
        """Return ∂φⱼ/∂x and ∂φⱼ/∂y at n points, as `values` does."""
        ...


@runtime_checkable
class Assembler(Protocol):
    """Makes finite-element spaces."""

    @property
    def max_order(self) -> int:
        """The highest polynomial degree on offer. All from 1 up to it are."""
        ...

    def space(self, mesh: Mesh, order: int) -> Space:
        """Return the space of this degree. Each triangle lists its vertices in rising order, so windings are mixed."""
        ...
