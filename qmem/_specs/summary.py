"""A problem as a short table."""

from typing import TYPE_CHECKING, Any

from qmem._display import Table
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.lattice import Lattice
from qmem._specs.materials import ENTRIES, Conductor, Material, Tensor
from qmem._specs.polarization import is_te
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle, Spline
from qmem._specs.stack import is_uniform

if TYPE_CHECKING:
    from qmem._specs.problem import Problem


def problem_table(problem: "Problem") -> Table:
    """Return the shapes in the order in which they cover each other, then the stack from the top down."""
    stack = problem.stack
    rows = [
        (f"shape {index}", shape.name or "", _geometry(shape), describe_material(shape.material))
        for index, shape in enumerate(problem.shapes)
    ]
    if is_uniform(stack):
        rows.append(("background", "", "", describe_material(stack.superstrate)))
    else:
        rows.append(("superstrate", "", "", describe_material(stack.superstrate)))
        rows += [
            (f"layer {index}", "", f"{layer.thickness:g} thick", describe_material(layer.material))
            for index, layer in enumerate(stack.layers)
        ]
        rows.append(("substrate", "", "y < 0", describe_material(stack.substrate)))
    header = ("", "name", f"geometry ({problem.unit})", "material")
    return Table(f"Problem: {describe_problem(problem)}", header, rows)


def describe_problem(problem: "Problem") -> str:
    if isinstance(period := problem.period, Lattice):
        kind = "lattice ({:g}, {:g}) by ({:g}, {:g}) ".format(*period.a, *period.b) + problem.unit
    else:
        kind = "isolated" if period is None else f"period {period:g} {problem.unit}"
    if problem.mirrors:
        kind += f", mirrored in {' and '.join(problem.mirrors)}"
    count = len(problem.shapes)
    return f"{'TE (Ez)' if is_te(problem.polarization) else 'TM (Hz)'}, {kind}, {count} shape{'s' * (count != 1)}"


def describe_material(material: Material | Conductor) -> str:
    if isinstance(material, Conductor):
        return material.type
    return f"eps = {_value(material.eps)}" + ("" if material.mu == 1 else f", mu = {_value(material.mu)}")


def _value(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:g}" if value.imag else f"{value.real:g}"
    if isinstance(value, Tensor):
        listed = (f"{key}={_value(getattr(value, key))}" for key in ENTRIES if getattr(value, key) != 0)
        return f"Tensor({', '.join(listed)})"
    if isinstance(value, DrudeLorentz):
        return f"DrudeLorentz({len(value.poles)} pole{'s' * (len(value.poles) != 1)})"
    return type(value).__name__


def _geometry(shape: Circle | Ellipse | Rectangle | Polygon | Spline) -> str:
    if isinstance(shape, Polygon):
        text = f"Polygon, {len(shape.vertices)} vertices"
    elif isinstance(shape, Spline):
        text = f"Spline, {len(shape.points)} points"
    else:
        if isinstance(shape, Circle):
            size = f"radius {shape.radius:g}"
        elif isinstance(shape, Ellipse):
            size = "semi-axes {:g} and {:g}".format(*shape.semi_axes)
        else:
            size = "{:g} by {:g}".format(*shape.size)
        text = "{}, {}, at ({:g}, {:g})".format(shape.type, size, *shape.center)
    if isinstance(shape, Ellipse | Rectangle) and shape.angle:
        text += f", turned {shape.angle:g} degrees"
    if isinstance(shape, Polygon | Rectangle) and shape.corner_radius:
        text += f", corner radius {shape.corner_radius:g}"
    return text
