"""All that is read from a solution, and how far two solutions differ in it."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._mesh.triangulation import CENTRE
from qmem._operator.sources import Sources
from qmem._response.far_field import FarField
from qmem._response.orders import Orders, propagating_orders
from qmem._response.powers import Powers
from qmem._solve.solution import Solution

_PROBES = 16


class Observables:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.domain, self.scene = sources, sources.operator.domain, sources.operator.scene
        self.powers = Powers(sources)
        self.orders = Orders(self.powers)

    @cached_property
    def far_field(self) -> FarField:
        return FarField(self.powers)

    @cached_property
    def everywhere(self) -> Sparse:
        """Values at two points of each element outside the PML."""
        return self.domain.values(np.flatnonzero(~self.domain.in_pml)[:, None], np.array([CENTRE, (0.03, 0.05)]))

    @cached_property
    def probes(self) -> Sparse:
        """Values at a few points that are far from each other, half of them in the shapes: places for test sources."""
        domain, chosen = self.domain, []
        for which in (domain.in_shape, ~domain.in_shape & ~domain.in_pml):
            elements = np.flatnonzero(which)
            z = domain.mesh.centres[elements]
            apart = np.abs(z - z[:1])
            for _ in range(min(_PROBES // 2, len(z))):
                chosen.append(elements[apart.argmax()])
                apart = np.minimum(apart, np.abs(z - z[apart.argmax()]))
        return domain.values(np.array(chosen), np.array([0.3, 0.25]))

    @cached_property
    def _scattered_everywhere(self) -> Sparse:
        return self.everywhere @ self.powers.scattered

    def difference(self, exact: Solution, other: Solution) -> float:
        """Return the largest error of a field, a width or an efficiency, each in the measure of `tol`."""
        true, given = (solution.linear(self._scattered_everywhere) for solution in (exact, other))
        errors = [(np.abs(true - given).max(axis=0) / np.abs(true).max(axis=0).clip(1)).max()]
        if self.scene.period is None:
            true, given = self.powers.widths(exact), self.powers.widths(other)
            errors.append(np.abs(true - given).max() / max(np.abs(true).max(), 1e-20 * self.scene.band[0]))
        else:
            orders = propagating_orders(self.scene, exact.bare.waves)
            (power, _, absorbed), (power2, _, absorbed2) = self.orders(exact, orders), self.orders(other, orders)
            errors += [np.abs(power - power2).max(), np.abs(absorbed - absorbed2).max()]
        return float(max(errors))


def ldos_difference(exact: Array, other: Array) -> float:
    """Return the same for diagonal entries of T⁻¹."""
    return float((4 * np.abs(exact - other) / (4 * exact.imag).clip(1)).max())
