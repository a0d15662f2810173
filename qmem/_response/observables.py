"""All that is read from a solution."""

from functools import cached_property

from qmem._operator.sources import Sources
from qmem._response.far_field import FarField
from qmem._response.orders import Orders
from qmem._response.powers import Powers


class Observables:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.domain, self.scene = sources, sources.operator.domain, sources.operator.scene
        self.powers = Powers(sources)
        self.orders = Orders(self.powers)

    @cached_property
    def far_field(self) -> FarField:
        return FarField(self.powers)
