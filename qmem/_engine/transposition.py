"""The problem with εᵀ and μᵀ, to which reciprocity relates a gyrotropic one: its magnetic bias is reversed."""

from dataclasses import dataclass
from typing import Any

from qmem._arrays import Array
from qmem._specs.materials import Conductor, Material, Profile, Tensor, profile_entries
from qmem._specs.problem import Problem


@dataclass(frozen=True)
class _TransposedProfile:
    """A Profile's function. Two of one profile are equal, so their problems share an engine."""

    profile: Profile

    def __call__(self, x: Array, y: Array) -> dict[str, Array]:
        tensor = profile_entries(self.profile, x, y)
        return tensor | {"xy": tensor["yx"], "yx": tensor["xy"]}


def transposed_problem(problem: Problem) -> Problem:
    """Return it with the tensors of the shapes and the layers transposed. The half spaces are isotropic."""
    shapes, layers = (
        [part.replace(material=_transposed_material(part.material)) for part in parts]
        for parts in (problem.shapes, problem.stack.layers)
    )
    return problem.replace(shapes=shapes, stack=problem.stack.replace(layers=layers))


def _transposed_material(material: Material | Conductor) -> Material | Conductor:
    if isinstance(material, Conductor):
        return material
    return material.replace(eps=_transposed(material.eps), mu=_transposed(material.mu))


def _transposed(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.replace(xy=value.yx, yx=value.xy)
    return Profile(function=_TransposedProfile(value)) if isinstance(value, Profile) else value
