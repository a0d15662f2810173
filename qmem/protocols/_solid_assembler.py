"""Edge elements on tetrahedra, which an assembler may offer. Structures in three dimensions need them."""

from typing import Protocol, runtime_checkable

from qmem._arrays import Array


@runtime_checkable
class SolidSpace(Protocol):
    """Nédélec's elements of the first kind, of one degree p, with no boundary condition.

    A tetrahedron has f = p·(p + 2)·(p + 3)/2 of them. It lists its vertices p₀ to p₃ in rising order, which orients its
    edges and faces. So one real basis serves them all, in the local coordinates of p₀ + Σ aᵢ·(pᵢ − p₀). The engine maps
    it onto the curved and stretched elements, and integrates it.
    """

    @property
    def dofs(self) -> Array:
        """(tetrahedra, f): the number of each of an element's basis functions in the whole space, counted from 0."""
        ...

    def values(self, local: Array) -> Array:
        """Return (n, f, 3): N·(pᵢ − p₀) of each basis function N, at (n, 3) local coordinates."""
        ...

    def curls(self, local: Array) -> Array:
        """Return (n, f, 3): the curl of those three by the local coordinates."""
        ...


@runtime_checkable
class SolidAssembler(Protocol):
    """An `Assembler` that has these members too can solve any `Problem3D`."""

    @property
    def max_solid_order(self) -> int:
        """The highest degree on offer. All from 1 up to it are."""
        ...

    def solid_space(self, points: Array, tetrahedra: Array, order: int) -> SolidSpace:
        """Return the space of this degree, on (n, 3) vertices and (m, 4) rows of their rising indices."""
        ...
