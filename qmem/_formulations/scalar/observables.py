"""All that is read from a solution, written once for every way of applying T(k)⁻¹."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._core.formulation import Incident
from qmem._core.response.solution import Solution
from qmem._formulations.scalar.absorbers import Absorbers
from qmem._formulations.scalar.contour import Contour
from qmem._formulations.scalar.far_field import FarField
from qmem._formulations.scalar.formulation import ScalarFormulation
from qmem._formulations.scalar.orders import Orders
from qmem._formulations.scalar.ports import Ports
from qmem._formulations.scalar.powers import Powers
from qmem._geometry.plane.domain import Location
from qmem._physics.plane_waves import BareField, Incidence


class Observables:
    def __init__(self, formulation: ScalarFormulation) -> None:
        self.formulation, self.domain, self.scene = formulation, formulation.domain, formulation.scene
        self.powers = Powers(formulation)
        self.orders = Orders(self.powers)

    @cached_property
    def contour(self) -> Contour:
        return Contour(self.formulation.boundaries, self.powers.scattered)

    @cached_property
    def ports(self) -> Ports:
        return Ports(self.powers, self.contour)

    @cached_property
    def far_field(self) -> FarField:
        return FarField(self.powers, self.contour)

    @cached_property
    def absorbers(self) -> Absorbers:
        return Absorbers(self.orders)

    def solve(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], waves: Incidence, batch: int
    ) -> Iterator[tuple[BareField, Solution]]:
        """Yield the bare field and a solver's solution, for up to `batch` of the waves at a time."""
        return self.respond(scatter, BareField(self.scene, waves), batch)

    def respond(
        self, scatter: Callable[[Incident, int], Iterator[Solution]], bare: BareField, batch: int
    ) -> Iterator[tuple[BareField, Solution]]:
        """Yield the same for any fields of the bare stack, such as its guided modes."""
        for solution in scatter(self.formulation.source_term.incident(bare), batch):
            yield bare[solution.which], solution

    def field_at(self, pos: Array, location: Location, total: bool) -> Callable[[BareField, Solution], Array]:
        """Return the function that gives the total or the scattered field at points, as (points, waves)."""
        elements, local, shift = location
        scattered = self.domain.values(elements, local) @ self.powers.scattered
        # The total field is u + u₁ where there is a mesh, and 0 in a conductor. The solver's u₁ goes on into any groove
        # of a conducting half space, but the stack's own field, which the scattered one leaves out, is 0 there.
        bare_weight = (elements >= 0).astype(int)
        if not total:
            bare_weight -= ~self.scene.is_behind_wall(pos.imag)
        used = np.flatnonzero(bare_weight)
        strata = self.scene.stratum_at(pos.imag[used])

        def field(bare: BareField, solution: Solution) -> Array:
            values = solution.linear(scattered)
            if shift.any():
                values *= np.exp(1j * self.scene.cell.advance(shift, bare.waves.alpha))
            values[used] += bare_weight[used, None] * bare.sample(pos[used], strata)
            return values

        return field
