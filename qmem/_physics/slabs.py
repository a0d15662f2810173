"""The stack as the user wrote it. `Scene` joins neighbours of one medium into a stratum, but each absorbs its own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._physics.scene import Scene


class Slab(NamedTuple):
    """A layer or a half space, between two heights that may be infinite, and the stratum that holds it.

    `number` counts from the top: −1 is the superstrate, 0 to n − 1 are the layers, and n is the substrate.
    """

    number: int
    kind: str
    top: float
    bottom: float
    stratum: int


def slabs(scene: Scene, k: Array) -> list[Slab]:
    """Return the layers, then the substrate and the superstrate if they absorb in the band or at any of these k."""
    layers = scene.problem.stack.layers
    faces = np.cumsum([0.0, *(layer.thickness for layer in reversed(layers))])[::-1].tolist()
    found = [
        Slab(number, "layer", top, bottom, int(scene.stratum_at(np.array((top + bottom) / 2))))
        for number, (top, bottom) in enumerate(pairwise(faces))
    ]
    half_spaces = {
        "below": Slab(len(layers), "substrate", 0.0, -np.inf, len(scene.strata) - 1),
        "above": Slab(-1, "superstrate", np.inf, faces[0], 0),
    }
    lossy = [side for side, medium in scene.half_spaces.items() if not medium.lossless(np.r_[scene.k, k]).all()]
    return found + [slab for side, slab in half_spaces.items() if side in lossy]
