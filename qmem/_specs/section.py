"""A body of revolution as a problem on the half plane through its axis.

That plane's x and y are r and z. Its third axis is −φ, which keeps the three right-handed.
"""

from typing import Any, TypeVar

from qmem._errors import ArgumentError
from qmem._specs.materials import Conductor, Material, Tensor, entries, has_gain, is_graded
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D, solid_label
from qmem._specs.shapes import Circle, Ellipse, Rectangle, Shape
from qmem._specs.solids import Cylinder, Ellipsoid, Extruded, Revolved, Solid, Sphere
from qmem._specs.stack import Stack

M = TypeVar("M", bound=Material | Conductor)


class Section(Problem):
    """Only x > 0 counts. `kinds` holds the type of the solid that each shape stands for."""

    kinds: tuple[str, ...] = ()

    def _label(self, index: int) -> str:
        name = self.shapes[index].name
        return f"solid {index} ({self.kinds[index]})" if name is None else f"solid {name!r}"


def is_revolved(problem: Problem3D) -> bool:
    """Return whether it is a body of revolution about z."""
    return obstacle_to_revolution(problem) is None


def obstacle_to_revolution(problem: Problem3D) -> str | None:
    """Return a clause that says why it is none, or None."""
    if problem.period is not None:
        return "it has a period"
    for index, solid in enumerate(problem.solids):
        if not is_uniaxial(solid.material):
            return f"the material of the {solid_label(problem, index)} is not uniaxial about z"
        if _outline(solid) is None:
            return f"the {solid_label(problem, index)} is not round and centred on the z axis"
    return None


def in_plane(problem: Problem | Problem3D) -> Problem:
    """Return a 2-D problem itself, or the section of a body of revolution."""
    if isinstance(problem, Problem):
        return problem
    assert is_revolved(problem)
    return Section(
        shapes=tuple(shape for solid in problem.solids if (shape := _outline(solid))),
        kinds=tuple(solid.type for solid in problem.solids),
        polarization="full",
        stack=stack_on_half_plane(problem.stack),
        mirrors=("y",) if "z" in problem.mirrors else (),
        pml=problem.pml,
        unit=problem.unit,
    )


def stack_on_half_plane(stack: Stack) -> Stack:
    for index, layer in enumerate(stack.layers):
        if not is_uniaxial(layer.material):
            raise ArgumentError(
                f"In three dimensions a layer must be uniaxial about z, and layer {index} is not: its tensors need "
                "xx = yy, and nothing off the diagonal. On a lattice, draw it as a Box that fills the cell."
            )
    return stack.replace(layers=[layer.replace(material=on_half_plane(layer.material)) for layer in stack.layers])


def is_uniaxial(material: Material | Conductor) -> bool:
    values = () if isinstance(material, Conductor) else (material.eps, material.mu)
    tensors = [entries(value) for value in values if isinstance(value, Tensor)]
    return all(t["xx"] == t["yy"] and all(t[key] == 0 for key in t if key[0] != key[1]) for t in tensors)


def on_half_plane(material: M) -> M:
    """Return a uniaxial material with the entries yy and zz of its tensors exchanged, which is the order r, z, φ."""
    if not isinstance(material, Material):
        return material
    tensors = {name: value for name in ("eps", "mu") if isinstance(value := getattr(material, name), Tensor)}
    changes = {name: value.replace(yy=value.zz, zz=value.yy) for name, value in tensors.items()}
    return material.replace(gain=has_gain(material), **changes) if changes else material


def _outline(solid: Solid) -> Shape | None:
    """Return a solid's shape on the half plane, if it has one."""
    material = on_half_plane(solid.material)
    if isinstance(solid, Revolved):
        return solid.shape.replace(material=material)
    is_uniform = isinstance(material, Conductor) or not is_graded(material)
    if isinstance(solid, Extruded) and isinstance(disc := solid.shape, Circle) and is_uniform:
        center, height = (*disc.center, sum(solid.z) / 2), solid.z[1] - solid.z[0]
        solid = Cylinder(radius=disc.radius, height=height, center=center, material=disc.material, name=disc.name)
    if isinstance(solid, Sphere | Ellipsoid | Cylinder) and solid.center[:2] == (0, 0):
        common: dict[str, Any] = {"center": (0, solid.center[2]), "material": material, "name": solid.name}
        if isinstance(solid, Sphere):
            return Circle(radius=solid.radius, **common)
        if isinstance(solid, Ellipsoid) and solid.semi_axes[0] == solid.semi_axes[1]:
            return Ellipse(semi_axes=solid.semi_axes[1:], **common)
        if isinstance(solid, Cylinder) and solid.axis == "z":
            return Rectangle(size=(2 * solid.radius, solid.height), corner_radius=solid.corner_radius, **common)
    return None
