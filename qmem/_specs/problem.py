"""A whole problem."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, model_validator

from qmem._errors import quoted
from qmem._specs.base import Spec
from qmem._specs.cell import Cell
from qmem._specs.lattice import Lattice
from qmem._specs.materials import is_tilted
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

    from qmem._specs.problem3d import Problem3D


def _kind_of_period(value: Any) -> str:
    return "lattice" if isinstance(value, Lattice | dict) else "length"


def as_tuple(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


Period = Annotated[
    Annotated[Positive, Tag("length")] | Annotated[Lattice, Tag("lattice")], Discriminator(_kind_of_period)
]
Mirrors = Annotated[
    tuple[Literal["x", "y"], ...], BeforeValidator(as_tuple), AfterValidator(lambda names: tuple(sorted(set(names))))
]


class WholeProblem(Spec):
    """What a `Problem` and a `Problem3D` can both do. The code is imported when it is called."""

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the problem to a JSON file, which `qmem.load` reads."""
        from qmem._files.problem_file import save_problem

        save_problem(self, path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the structure and its stack."""
        return self._plot(ax)

    def _plot(self, ax: "Axes | None", **plane: float | None) -> "Axes":
        from qmem._plots.problem import plot_problem

        return plot_problem(cast("Problem | Problem3D", self), ax, **plane)


class Problem(WholeProblem):
    """Shapes in a stack, alone or repeated with a `period`: a length along x, or a `Lattice` in one medium.

    A later shape covers an earlier one, and shapes cover layers. The unknown is Ez for "TE" or "Ez", and Hz for "TM"
    or "Hz". With "full" it is the whole field, which may vary along z as exp(iβz). All lengths and wavelengths are in
    `unit`.

    `mirrors` states that the structure is unchanged by x → −x, by y → −y, or by both: ("x", "y"). Each class of even
    and odd fields is then solved on a half or a quarter of the domain. List all the shapes, as without mirrors.
    """

    shapes: Annotated[tuple[Shape, ...], Ordered] = ()
    polarization: Polarization
    stack: Stack = Stack()
    period: Period | None = None
    mirrors: Mirrors = ()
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
        check_names("shape", [shape.name for shape in self.shapes])
        if any(is_tilted(part.material) for part in (*self.shapes, *self.stack.layers)):
            raise ValueError("z must be a principal axis of every tensor in 2-D, with no xz, zx, yz or zy")
        if isinstance(self.period, Lattice):
            self._check_crystal()
        self._check_mirrors()
        return self

    def _check_crystal(self) -> None:
        if not is_uniform(self.stack):
            raise ValueError(
                "a Lattice fills the plane, and has no layers or half spaces. Give its background as "
                "stack=Stack.uniform(material), and draw any layers as shapes"
            )
        if self.pml != PML():
            raise ValueError("a Lattice fills the plane, and has no PML. Leave pml out")
        if self.mirrors and not Cell.of(self.period).is_upright:
            raise ValueError(
                "mirrors need a rectangular Lattice, with its periods along x and y. Leave them out, or describe a "
                "hexagonal crystal by a cell of a × √3·a that holds two sites"
            )

    def _check_mirrors(self) -> None:
        """Refuse a stack or a PML that lacks the symmetry. The shapes are checked when they are laid out."""
        if "y" in self.mirrors and not is_uniform(self.stack):
            raise ValueError(
                "the stack is not symmetric under y → −y, since its layers stand on y = 0. The mirror 'y' needs one "
                "medium everywhere: draw a membrane as a Rectangle that is centred on y = 0"
            )
        if "y" in self.mirrors and any(
            isinstance(v, tuple) and v[0] != v[1] for v in (self.pml.gap, self.pml.thickness)
        ):
            raise ValueError("with the mirror 'y' the PML must be alike above and below")
        if self.pml.center is not None and any(self.pml.center["xy".index(name)] for name in self.mirrors):
            raise ValueError(f"the PML's center must lie on the mirrors, which {self.pml.center} does not")

    def _label(self, index: int) -> str:
        shape = self.shapes[index]
        return f"shape {index} ({shape.type})" if shape.name is None else f"shape {shape.name!r}"

    def __str__(self) -> str:
        return problem_table(self).text()

    def _repr_html_(self) -> str:
        return problem_table(self).html()


def shape_label(problem: Problem, index: int) -> str:
    """Return what a message calls a shape."""
    return problem._label(index)


def check_names(kind: str, names: list[str | None]) -> None:
    for name, count in Counter(names).items():
        if name is not None and count > 1:
            raise ValueError(f"each {kind}'s name must be its own, but {count} are named {quoted(name)}")
