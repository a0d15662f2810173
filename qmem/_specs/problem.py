"""A whole problem."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import model_validator

from qmem._errors import quoted
from qmem._specs.base import Spec
from qmem._specs.numbers import Ordered, Positive
from qmem._specs.pml import PML
from qmem._specs.polarization import Polarization
from qmem._specs.shapes import Shape
from qmem._specs.stack import Stack, is_uniform
from qmem._specs.summary import problem_table
from qmem._specs.units import Unit

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.axes import Axes


class Problem(Spec):
    """Shapes in a stack, alone or repeated along x with a `period`.

    A later shape covers an earlier one, and shapes cover layers. The unknown is Ez for "TE" or "Ez", and Hz for "TM"
    or "Hz". All lengths and wavelengths are in `unit`.
    """

    shapes: Annotated[tuple[Shape, ...], Ordered] = ()
    polarization: Polarization
    stack: Stack = Stack()
    period: Positive | None = None
    pml: PML = PML()
    unit: Unit = "um"

    @model_validator(mode="after")
    def _check(self) -> Self:
        in_open_space = self.period is None and is_uniform(self.stack)
        if (self.pml.shape == "cylindrical" or self.pml.center is not None) and not in_open_space:
            raise ValueError(
                "a cylindrical PML needs an isolated scatterer in a uniform medium; "
                "with a period or a stack use shape='cartesian', and no center"
            )
        for name, count in Counter(shape.name for shape in self.shapes).items():
            if name is not None and count > 1:
                raise ValueError(f"each shape's name must be its own, but {count} are named {quoted(name)}")
        return self

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the problem to a JSON file, which `qmem.load` reads."""
        from qmem._files.problem_file import save_problem

        save_problem(self, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the shapes and the stack."""
        from qmem._plots.problem import plot_problem

        return plot_problem(self, ax)

    def __str__(self) -> str:
        return problem_table(self).text()

    def _repr_html_(self) -> str:
        return problem_table(self).html()


def shape_label(problem: Problem, index: int) -> str:
    """Return what a message calls a shape."""
    shape = problem.shapes[index]
    return f"shape {index} ({shape.type})" if shape.name is None else f"shape {shape.name!r}"
