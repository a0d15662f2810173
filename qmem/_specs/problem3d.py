"""A whole problem in three dimensions."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from qmem._specs.lattice import Lattice
from qmem._specs.numbers import Ordered
from qmem._specs.pml import PML
from qmem._specs.problem import WholeProblem, as_tuple, check_names
from qmem._specs.solids import Solid
from qmem._specs.stack import Stack, is_uniform
from qmem._specs.summary import solids_table
from qmem._specs.units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Mirrors = Annotated[
    tuple[Literal["x", "y", "z"], ...],
    BeforeValidator(as_tuple),
    AfterValidator(lambda names: tuple(sorted(set(names)))),
]


class Problem3D(WholeProblem):
    """Solids in a stack whose normal is z, and whose substrate's top is z = 0.

    A later solid covers an earlier one, and solids cover layers. All lengths and wavelengths are in `unit`. `mirrors`
    names the coordinates whose reversal leaves the structure unchanged. Round a body of revolution, the PML is given as
    on its half plane: "cylindrical" is a sphere, and `center` is (0, z).
    """

    solids: Annotated[tuple[Solid, ...], Ordered] = ()
    stack: Stack = Stack()
    period: Lattice | None = None
    mirrors: Mirrors = ()
    pml: PML = PML()
    unit: Unit = "um"

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_names("solid", [solid.name for solid in self.solids])
        if "z" in self.mirrors and not is_uniform(self.stack):
            raise ValueError(
                "the stack is not symmetric under z → −z, since its layers stand on z = 0. The mirror 'z' needs one "
                "medium everywhere"
            )
        if self.pml.center is not None and self.pml.center[0]:
            raise ValueError(f"the PML's center is (r, z), and must lie on the axis, which {self.pml.center} does not")
        return self

    def plot(
        self, ax: "Axes | None" = None, *, x: float | None = None, y: float | None = None, z: float | None = None
    ) -> "Axes":
        """Draw the cut on the plane that one of `x`, `y` and `z` names. Solids that it misses are dotted.

        By default that is y = 0 for a body of revolution, and else the plane through the most solids.
        """
        return self._plot(ax, x=x, y=y, z=z)

    def __str__(self) -> str:
        return solids_table(self).text()

    def _repr_html_(self) -> str:
        return solids_table(self).html()


def solid_label(problem: Problem3D, index: int) -> str:
    """Return what a message calls one of its solids."""
    solid = problem.solids[index]
    return f"solid {index} ({solid.type})" if solid.name is None else f"solid {solid.name!r}"
