"""A body of revolution as a problem on the half plane through its axis.

That plane's x and y are r and z. Its third axis is −φ, which keeps the three right-handed.
"""

from typing import Any

from qmem._errors import ArgumentError
from qmem._specs.materials import Conductor, Material, Tensor, has_gain, is_graded
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.shapes import Circle, Ellipse, Rectangle, Shape
from qmem._specs.solids import Cylinder, Ellipsoid, Extruded, Revolved, Solid, Sphere

_ONLY_REVOLVED = "qmem solves only bodies of revolution about the z axis in three dimensions"


class Section(Problem):
    """Only x > 0 counts. `kinds` holds the type of the solid that each shape stands for."""

    kinds: tuple[str, ...] = ()

    def _label(self, index: int) -> str:
        name = self.shapes[index].name
        return f"solid {index} ({self.kinds[index]})" if name is None else f"solid {name!r}"


def in_plane(problem: Problem | Problem3D) -> Problem:
    """Return a 2-D problem itself, or the section of a 3-D one. Refuse one that is no body of revolution."""
    if isinstance(problem, Problem):
        return problem
    if problem.period is not None:
        raise ArgumentError(f"{_ONLY_REVOLVED}, and a Lattice is none. Leave the period out.")
    layers = [
        layer.replace(material=_on_half_plane(layer.material, f"layer {index}"))
        for index, layer in enumerate(problem.stack.layers)
    ]
    return Section(
        shapes=tuple(_outline(solid, index) for index, solid in enumerate(problem.solids)),
        kinds=tuple(solid.type for solid in problem.solids),
        polarization="full",
        stack=problem.stack.replace(layers=layers),
        mirrors=("y",) if "z" in problem.mirrors else (),
        pml=problem.pml,
        unit=problem.unit,
    )


def _outline(solid: Solid, index: int) -> Shape:
    label = f"solid {index} ({solid.type})" if solid.name is None else f"solid {solid.name!r}"
    material = _on_half_plane(solid.material, label)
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
    raise ArgumentError(
        f"{_ONLY_REVOLVED}, and the {label} is none. Use a Sphere, an Ellipsoid with equal semi-axes in x and y, or a "
        "Cylinder along z, each centred on that axis, or a Revolved."
    )


def _on_half_plane(material: Material | Conductor, label: str) -> Material | Conductor:
    """Return the material with its uniaxial tensors in the order r, z, φ."""
    if not isinstance(material, Material):
        return material
    changes = {}
    for name, value in (("eps", material.eps), ("mu", material.mu)):
        if isinstance(value, Tensor):
            if value.xx != value.yy or value.xy != 0 or value.yx != 0:
                raise ArgumentError(
                    f"{_ONLY_REVOLVED}, and the {name} of the {label} is not uniaxial about it: that needs xx = yy, "
                    "and no xy or yx."
                )
            changes[name] = Tensor(xx=value.xx, yy=value.zz, zz=value.xx)
    return material.replace(gain=has_gain(material), **changes) if changes else material
