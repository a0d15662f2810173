"""Parities as users write and read them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qmem._api import arguments
from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.symmetry import SIGNS, symmetry_classes


class Parities(dict[str, Any]):
    """The parities by mirror. It says why a mirror is not among them."""

    def __init__(self, scene: Scene, bloch: Bloch, signs: Array) -> None:
        kept, names = symmetry_classes(scene, bloch)[0].mirrors, scene.mirrors
        words = np.where(signs > 0, "even", "odd")
        super().__init__({_public(scene, name): words[:, names.index(name)] for name in kept})
        self._scene = scene

    def __missing__(self, name: Any) -> Any:
        raise _NoParity(_why_not(self._scene, name))


class _NoParity(ArgumentError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def parity_signs(scene: Scene, bloch: Bloch, parity: Any) -> dict[str, int]:
    """Return the signs that the argument `parity` asks for."""
    if parity is None:
        return {}
    if not isinstance(parity, Mapping):
        raise ArgumentError(f"parity maps mirrors to 'even' or 'odd', as in {{'x': 'even'}}, not {quoted(parity)}.")
    kept = {_public(scene, name): name for name in symmetry_classes(scene, bloch)[0].mirrors}
    for name in parity.keys() - kept.keys():
        raise ArgumentError(_why_not(scene, name))
    return {kept[name]: SIGNS[arguments.choice(f"parity[{name!r}]", word, *SIGNS)] for name, word in parity.items()}


def _public(scene: Scene, name: str) -> str:
    """Return the user's name for one of the mesh's mirrors."""
    return "z" if scene.is_revolved else name


def _why_not(scene: Scene, name: Any) -> str:
    mirrors = tuple(_public(scene, each) for each in scene.mirrors)
    if scene.is_revolved and name in ("x", "y"):
        return (
            f"The modes of a body of revolution vary as exp(imφ), and are told apart by m, not by a parity in {name}."
        )
    if name in mirrors:
        return (
            f"These modes are neither even nor odd in {name}. The mirror reverses the Bloch wavevector along {name}, "
            "so it holds only at the centre and the edge of the zone: at alpha = 0 and alpha = π/period."
        )
    return (
        f"{quoted(name)} is not among the problem's mirrors, which are {mirrors}. If the structure has that "
        "symmetry, name it in Problem(mirrors=...)."
    )
