"""Mirror planes, and the classes of even and odd fields that they do not couple.

Nothing here counts the dimensions: a mirror is named by its axis, and a class is a sign for each.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.solid_scene import SolidScene

AXES = "xyz"
SIGNS = {"even": 1, "odd": -1}


class Plane(NamedTuple):
    """Where the coordinate along an axis has a value."""

    axis: int
    position: float = 0.0


AXIS = Plane(0)  # of a body of revolution, on its half plane


@dataclass(frozen=True)
class SymmetryClass:
    """The fields with one parity under each of some mirrors. They are known from where those coordinates are positive.

    Attributes:
        mirrors: The mirrors' names.
        signs: 1 for even and −1 for odd, under each.
        walls: The planes that bound that part of the domain, each with the field's sign under reflection in it.
        uniform: Whether the field does not vary round an axis of revolution.
    """

    mirrors: tuple[str, ...] = ()
    signs: tuple[int, ...] = ()
    walls: tuple[tuple[Plane, int], ...] = ()
    uniform: bool = False

    def parity(self, names: Iterable[str]) -> Array:
        """Return the sign under each mirror that is named, or 0 if it is not one of these."""
        own = dict(zip(self.mirrors, self.signs, strict=True))
        return np.array([own.get(name, 0) for name in names], dtype=int)

    def images(self) -> tuple[Array, Array]:
        """Return the (N, 3) signs of the coordinates in each image of the part, itself first, and the field's there."""
        flips = np.array(list(product(*((1.0, -1.0) if name in self.mirrors else (1.0,) for name in AXES))))
        return flips, self.sign_at(flips)

    def sign_at(self, flips: Array) -> Array:
        """Return the field's sign in the images with these (n, 3) signs of the coordinates."""
        return np.where(flips < 0, self.parity(AXES), 1).prod(axis=1)


def bounding_planes(scene: Scene, mirror: str) -> list[Plane]:
    """Return a mirror's plane and, if the structure repeats along its axis, the one half a period further on."""
    axis = AXES.index(mirror)
    return [Plane(axis), *(Plane(axis, abs(period) / 2) for period in scene.cell.periods[axis : axis + 1])]


def lasting_mirrors(scene: Scene) -> tuple[str, ...]:
    """Return the mirrors that hold at every Bloch wavevector: those along whose axis there is no period."""
    return tuple(name for name in scene.mirrors if AXES.index(name) >= len(scene.cell))


def symmetry_classes(scene: Scene, bloch: Bloch | None, wanted: Mapping[str, int] | None = None) -> list[SymmetryClass]:
    """Return the classes at a Bloch wavevector or, for None, those that hold at all. Keep those with `wanted` signs.

    A mirror reverses α along its axis, so it holds only where the Bloch factor there is ±1. The sign in the plane half
    a period away is then the parity times that factor.
    """
    factors = dict.fromkeys(lasting_mirrors(scene), 1)
    if bloch is not None:
        phases = dict(zip(AXES, _constant_factors(scene, bloch).tolist(), strict=False))
        factors |= {name: int(phase.real) for name, phase in phases.items() if phase in (1, -1)}
    mirrors, wanted = tuple(name for name in scene.mirrors if name in factors), wanted or {}
    classes, uniform = [], scene.is_revolved and bloch is not None and not bloch.beta
    for signs in product(*([wanted[name]] if name in wanted else SIGNS.values() for name in mirrors)):
        walls = [
            (plane, sign * factors[name] if plane.position else sign)
            for name, sign in zip(mirrors, signs, strict=True)
            for plane in bounding_planes(scene, name)
        ]
        classes.append(SymmetryClass(mirrors, signs, tuple(walls), uniform))
    return classes


def _constant_factors(scene: Scene, bloch: Bloch) -> Array:
    """Return the Bloch factor of each period, or 0 if it follows k."""
    if not isinstance(scene, SolidScene):
        return scene.cell.bloch_factors(bloch.alpha) * (bloch.angle is None)
    alpha, beta = bloch.alpha_at(scene, scene.k_max), bloch.beta_at(scene, scene.k_max)
    follows = (np.array([alpha, beta]) != 0) & (bloch.angle is not None)
    return scene.bloch_factors(alpha, beta) * ~follows[: len(scene.cell)]
