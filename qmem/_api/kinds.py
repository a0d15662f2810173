"""Which public classes serve a scene."""

from typing import NamedTuple

from qmem._api.expansion import Expansion
from qmem._api.modes import Modes
from qmem._api.response import Response
from qmem._physics.scene import Scene


class Kinds(NamedTuple):
    modes: type[Modes]
    response: type[Response]
    expansion: type[Expansion]


def kinds_of(scene: Scene) -> Kinds:
    if not scene.is_vector:
        return Kinds(Modes, Response, Expansion)
    from qmem._api.response3d import Expansion3D, Response3D
    from qmem._api.vector_expansion import VectorExpansion
    from qmem._api.vector_modes import Modes3D, VectorModes
    from qmem._api.vector_response import VectorResponse

    if scene.is_3d:
        return Kinds(Modes3D, Response3D, Expansion3D)
    return Kinds(VectorModes, VectorResponse, VectorExpansion)
