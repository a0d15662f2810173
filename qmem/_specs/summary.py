"""A problem as a short table."""

from typing import TYPE_CHECKING, Any, cast

from qmem._display import Table, printable
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.lattice import Lattice
from qmem._specs.materials import ENTRIES, TILTED, Conductor, Material, Tensor
from qmem._specs.polarization import is_te
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle, Spline
from qmem._specs.solids import Cylinder, Ellipsoid, Extruded, Revolved, Solid, Sphere
from qmem._specs.stack import Stack, is_uniform
from qmem._specs.tabulated import Tabulated
from qmem._tables.library import credited_page

if TYPE_CHECKING:
    from qmem._specs.problem import Problem
    from qmem._specs.problem3d import Problem3D


def problem_table(problem: "Problem") -> Table:
    """Return the shapes in the order in which they cover each other, then the stack from the top down."""
    rows = [
        (f"shape {index}", shape.name or "", _geometry(shape), describe_material(shape.material))
        for index, shape in enumerate(problem.shapes)
    ]
    header = ("", "name", f"geometry ({problem.unit})", "material")
    return Table(f"Problem: {describe_problem(problem)}", header, rows + _stack_rows(problem.stack, "y"))


def solids_table(problem: "Problem3D") -> Table:
    rows = [
        (f"solid {index}", solid.name or "", _solid_geometry(solid), describe_material(solid.material))
        for index, solid in enumerate(problem.solids)
    ]
    header = ("", "name", f"geometry ({problem.unit})", "material")
    return Table(f"Problem3D: {describe_problem(problem)}", header, rows + _stack_rows(problem.stack, "z"))


def _stack_rows(stack: Stack, normal: str) -> list[tuple[str, str, str, str]]:
    if is_uniform(stack):
        return [("background", "", "", describe_material(stack.superstrate))]
    layers = [
        (f"layer {index}", "", f"{layer.thickness:g} thick", describe_material(layer.material))
        for index, layer in enumerate(stack.layers)
    ]
    above, below = (describe_material(material) for material in (stack.superstrate, stack.substrate))
    return [("superstrate", "", "", above), *layers, ("substrate", "", f"{normal} < 0", below)]


def describe_problem(problem: "Problem | Problem3D") -> str:
    if isinstance(period := problem.period, Lattice):
        kind = "lattice ({:g}, {:g}) by ({:g}, {:g}) ".format(*period.a, *period.b) + problem.unit
    else:
        kind = "isolated" if period is None else f"period {period:g} {problem.unit}"
    if problem.mirrors:
        kind += f", mirrored in {' and '.join(problem.mirrors)}"
    if (solids := getattr(problem, "solids", None)) is not None:
        return f"3-D, {kind}, {len(solids)} solid{'s' * (len(solids) != 1)}"
    problem = cast("Problem", problem)
    count, unknown = len(problem.shapes), "TE (Ez)" if is_te(problem.polarization) else "TM (Hz)"
    return (
        f"{'all components' if problem.polarization == 'full' else unknown}, {kind}, {count} shape{'s' * (count != 1)}"
    )


def describe_material(material: Material | Conductor) -> str:
    if isinstance(material, Conductor):
        return material.type
    return f"eps = {_value(material.eps)}" + ("" if material.mu == 1 else f", mu = {_value(material.mu)}")


def describe_table(table: Tabulated) -> str:
    """Return the book and page of a library's table, and the n + ik in the middle row of any other."""
    if page := credited_page(table.credit):
        return printable("{} ({})".format(*page))
    row = len(table.wavelength) // 2
    index = f"{table.n[row]:.5g}" + (f"{table.k[row]:+.3g}j" if table.k[row] else "")
    return f"Tabulated(n = {index} at {table.wavelength[row]:.4g} {table.unit})"


def _value(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value:g}" if value.imag else f"{value.real:g}"
    if isinstance(value, Tensor):
        listed = (f"{key}={_value(getattr(value, key))}" for key in ENTRIES + TILTED if getattr(value, key) != 0)
        return f"Tensor({', '.join(listed)})"
    if isinstance(value, DrudeLorentz):
        return f"DrudeLorentz({len(value.poles)} pole{'s' * (len(value.poles) != 1)})"
    return describe_table(value) if isinstance(value, Tabulated) else type(value).__name__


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


def _solid_geometry(solid: Solid) -> str:
    if isinstance(solid, Revolved):
        return f"Revolved {_geometry(solid.shape)}"
    if isinstance(solid, Extruded):
        return "Extruded {}, z from {:g} to {:g}".format(_geometry(solid.shape), *solid.z)
    if isinstance(solid, Sphere):
        size = f"radius {solid.radius:g}"
    elif isinstance(solid, Ellipsoid):
        size = "semi-axes {:g}, {:g} and {:g}".format(*solid.semi_axes)
    elif isinstance(solid, Cylinder):
        size = f"radius {solid.radius:g}, {solid.height:g} along {solid.axis}"
    else:
        size = "{:g} by {:g} by {:g}".format(*solid.size) + f", turned {solid.angle:g} degrees" * bool(solid.angle)
    rounding = getattr(solid, "corner_radius", 0)
    return "{}, {}, at ({:g}, {:g}, {:g})".format(solid.type, size, *solid.center) + (
        f", corner radius {rounding:g}" if rounding else ""
    )
