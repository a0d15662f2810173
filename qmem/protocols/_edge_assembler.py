"""Edge elements, which an assembler may offer beside its nodal ones. Vector problems need them."""

from typing import Protocol, runtime_checkable

from qmem._arrays import Array
from qmem.protocols._mesher import Mesh


@runtime_checkable
class EdgeSpace(Protocol):
    """Nédélec's elements of the first kind, of one degree p, with no boundary condition.

    They are the vector fields whose tangential part is continuous, and that hold the gradient of every function of the
    nodal `Space` of degree p. A triangle has f = p·(p + 2) of them: p on each edge, and the rest within.

    Each triangle lists its vertices p₀, p₁, p₂ in rising order, which orients its edges. So one real basis serves them
    all, in the local coordinates (a, b) of the point p₀ + a·(p₁ − p₀) + b·(p₂ − p₀). The engine maps it onto the curved
    triangles, and integrates it with one rule for all assemblers, which the weight 1/r of a body of revolution needs.
    """

    @property
    def dofs(self) -> Array:
        """(triangles, f): the number of each of a triangle's basis functions in the whole space, counted from 0."""
        ...

    def values(self, local: Array) -> Array:
        """Return (n, f, 2): N·(p₁ − p₀) and N·(p₂ − p₀) of each basis function N, at (n, 2) local coordinates."""
        ...

    def curls(self, local: Array) -> Array:
        """Return (n, f): the derivative of the second of those by a, less that of the first by b."""
        ...


@runtime_checkable
class EdgeAssembler(Protocol):
    """Makes spaces of edge elements. An `Assembler` that has these members too can solve vector problems."""

    @property
    def max_edge_order(self) -> int:
        """The highest degree on offer. All from 1 up to it are."""
        ...

    def edge_space(self, mesh: Mesh, order: int) -> EdgeSpace:
        """Return the space of this degree."""
        ...
