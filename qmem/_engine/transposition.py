"""The problem with εᵀ and μᵀ, to which reciprocity relates a gyrotropic one: its magnetic bias is reversed."""

from dataclasses import dataclass
from typing import Any, TypeVar

from qmem._arrays import Array
from qmem._specs.materials import Conductor, Material, Profile, Tensor, entries, profile_entries
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.solids import Extruded, Revolved

P = TypeVar("P", bound=Problem | Problem3D)


@dataclass(frozen=True)
class _TransposedProfile:
    """A Profile's function. Two of one profile are equal, so their problems share an engine."""

    profile: Profile

    def __call__(self, x: Array, y: Array) -> dict[str, Array]:
        tensor = profile_entries(self.profile, x, y)
        return tensor | {"xy": tensor["yx"], "yx": tensor["xy"]}


def transposed_problem(problem: P) -> P:
    """Return it with the tensors of the shapes and the layers transposed. The half spaces are isotropic."""
    stack = problem.stack.replace(layers=[_transposed_part(layer) for layer in problem.stack.layers])
    name = "solids" if isinstance(problem, Problem3D) else "shapes"
    return problem.replace(stack=stack, **{name: [_transposed_part(part) for part in getattr(problem, name)]})  # type: ignore[return-value]


def _transposed_part(part: Any) -> Any:
    if isinstance(part, Extruded | Revolved):
        return part.replace(shape=_transposed_part(part.shape))
    return part.replace(material=_transposed_material(part.material))


def _transposed_material(material: Material | Conductor) -> Material | Conductor:
    if isinstance(material, Conductor):
        return material
    return material.replace(eps=_transposed(material.eps), mu=_transposed(material.mu))


def _transposed(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.replace(**{key[::-1]: entry for key, entry in entries(value).items()})
    return Profile(function=_TransposedProfile(value)) if isinstance(value, Profile) else value
