"""What a mesher's tetrahedra must do. A mesher that has none passes."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from qmem._arrays import Array
from qmem._backends.guard import Guard
from qmem._backends.registry import lacking
from qmem._backends.solid_mesh_faults import check_solid_mesh
from qmem._errors import BackendError
from qmem._tetrahedron import EDGES, gauss_rule, lagrange
from qmem.protocols import Body, SolidLayout, SolidMesh, SolidMesher
from qmem.testing._suite import ConformanceError, require

_VOLUME_ERROR = 2e-3  # of a curved body. Straight elements miss several per cent.
_OF_SIZE = 2.5  # the factor by which a typical edge may exceed its size


def _if_offered(check: Callable[[SolidMesher], None]) -> Callable[[Any], None]:
    @wraps(check)
    def check_if_offered(mesher: Any) -> None:
        if not lacking(SolidMesher, mesher):
            check(mesher)

    return check_if_offered


@_if_offered
def curves_its_tetrahedra_onto_a_sphere(mesher: SolidMesher) -> None:
    """An octant of a ball in a ball, whose lengths are nanometres in metres."""
    mesh = _mesh(mesher, _balls(1e-9))
    _require_volumes(mesh, {0: np.pi / 6 * 1e-27, -1: 7 * np.pi / 6 * 1e-27})


@_if_offered
def labels_each_tetrahedron_with_its_body(mesher: SolidMesher) -> None:
    """A turned box with a cylinder that covers a part of it, and a torus, which all cross a level."""
    turn, ellipse = np.array([(0.8, -0.6, 0), (0.6, 0.8, 0), (0, 0, 1)]), np.array([(0.0, 0), (1, 0), (0, 1)])
    box = _body("box", (0.86, 0.82, 0.3), lengths=(0.7, 0.5, 0.3, 0.0), turn=turn)
    rod = _prism("ellipse", 0.3 * ellipse, 0.3, -0.1, 0.6)
    torus = _body("revolved", (2, 2, 0.4), curve="ellipse", points=0.4 * ellipse + (1.6, 0))
    layout = replace(_balls(1.5), halves=(), bodies=(box, rod, torus), levels=(0.1,), sizes=(2.0, 2.0), per_radius=1.5)
    volumes = {0: 0.84 - 0.036 * np.pi, 1: 0.063 * np.pi, 2: 0.512 * np.pi**2}
    _require_volumes(_mesh(mesher, layout), volumes | {-1: 36 * np.pi - sum(volumes.values())})


@_if_offered
def matches_the_triangles_of_periodic_sides(mesher: SolidMesher) -> None:
    """A ball and its copy cross two sides of the cell. A spot tempts a mesher to refine a third side alone."""
    centres = np.array([(0.4, 0, 0), (-0.6, 0, 0)])
    balls = tuple(_body("ellipsoid", (0.25,) * 3, lengths=(0.25,) * 3, shift=centre) for centre in centres)
    mesh = _mesh(mesher, replace(_cell(), bodies=balls, spots=np.array([(0, 0.45, 0.3, 0.1)])))
    cap = np.pi * 0.15**2 * (0.75 - 0.15) / 3
    _require_volumes(mesh, {0: np.pi / 48 - cap, 1: cap, -1: 1 - np.pi / 48})


@_if_offered
def follows_the_sizes_of_bodies_levels_and_spots(mesher: SolidMesher) -> None:
    spot, shift = np.array([0.25, 0.25, 0.35, 0.03]), np.array([-0.2, -0.2, 0.2])
    box = _body("box", (0.15,) * 3, lengths=(0.15, 0.15, 0.15, 0.0), shift=shift, size=0.07)
    mesh = _mesh(mesher, replace(_cell(), bodies=(box,), levels=(-0.3,), sizes=(0.12, 0.6), spots=spot[None]))
    corners = mesh.points[mesh.tetrahedra]
    lengths, centres = np.linalg.norm(np.diff(corners[:, EDGES], axis=2), axis=-1)[..., 0], corners.mean(axis=1)
    for place, elements, size in (
        ("in a body", mesh.bodies == 0, box.size),
        ("below a level", centres[:, 2] < -0.3, 0.12),
        ("at a spot", np.linalg.norm(centres - spot[:3], axis=1).argsort()[:4], spot[3]),
    ):
        typical = np.median(lengths[elements])
        require(typical < _OF_SIZE * size, f"The size {place} is {size}, but the edges are about {typical:.3g} long.")


@_if_offered
def gives_the_same_tetrahedra_again_and_leaves_the_layout_unchanged(mesher: SolidMesher) -> None:
    layout = _balls(1)
    before = pickle.dumps(layout)
    first = deepcopy(mesher.mesh_solids(layout))
    require(pickle.dumps(layout) == before, "Meshing changed the layout's arrays.")
    again = _mesh(mesher, layout)
    require(all(map(np.array_equal, vars(first).values(), vars(again).values())), "One layout gave two meshes.")


SOLID_CHECKS = (
    curves_its_tetrahedra_onto_a_sphere,
    labels_each_tetrahedron_with_its_body,
    matches_the_triangles_of_periodic_sides,
    follows_the_sizes_of_bodies_levels_and_spots,
    gives_the_same_tetrahedra_again_and_leaves_the_layout_unchanged,
)


def _mesh(mesher: SolidMesher, layout: SolidLayout) -> SolidMesh:
    """Return the mesher's answer, once it has passed the engine's own check."""
    mesh = mesher.mesh_solids(deepcopy(layout))
    try:
        check_solid_mesh(layout, mesh, Guard("mesher", type(mesher).__name__))
    except BackendError as error:
        raise ConformanceError(str(error).splitlines()[0]) from error
    return mesh


def _require_volumes(mesh: SolidMesh, volumes: dict[int, float]) -> None:
    """The curved elements with each label must have that body's volume."""
    local, weights = gauss_rule(6)
    jacobians = np.einsum("eni,qnj->eqij", mesh.nodes, lagrange(3, local)[1], optimize=True)
    of_elements = np.abs(np.linalg.det(jacobians) @ weights)
    for body, exact in volumes.items():
        found = of_elements[mesh.bodies == body].sum()
        require(
            abs(found / exact - 1) < _VOLUME_ERROR,
            f"The elements labelled {body} have the volume {found:.5g}, not {exact:.5g}. Either their labels are "
            "wrong, or their nodes do not follow the curved surfaces.",
        )


def _body(kind: Any, reach: tuple[float, ...], **fields: Any) -> Body:
    """Return a body, by default unturned and at the origin, that reaches so far from its `shift` along each axis."""
    fields = {"turn": np.eye(3), "shift": np.zeros(3)} | fields
    return Body(kind=kind, bounds=fields["shift"] + np.outer((-1, 1), reach), **fields)


def _prism(curve: Any, points: Array, reach: float, bottom: float, top: float) -> Body:
    bounds, shift = np.array([(-reach, -reach, bottom), (reach, reach, top)]), np.array([0, 0, bottom])
    return Body(
        kind="prism", lengths=(top - bottom,), curve=curve, points=points, turn=np.eye(3), shift=shift, bounds=bounds
    )


def _balls(radius: float) -> SolidLayout:
    """Return an octant of a ball, in one of twice its radius. The elements are cubic."""
    ball, hull = (_body("ellipsoid", (each,) * 3, lengths=(each,) * 3) for each in (radius, 2 * radius))
    return SolidLayout(
        hull=hull,
        halves=(0, 1, 2),
        bodies=(ball,),
        levels=(),
        sizes=(radius,),
        spots=np.zeros((0, 4)),
        periods=np.zeros((0, 3)),
        per_radius=2.0,
        grading=0.6,
        degree=3,
    )


def _cell() -> SolidLayout:
    """Return an empty unit cube about the origin, which repeats along x and y."""
    starts = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    ends = np.roll(starts, -1, axis=0)
    hull = _prism("chain", np.stack([starts, (starts + ends) / 2, ends], axis=1), 0.5, -0.5, 0.5)
    return replace(_balls(0.5), hull=hull, halves=(), bodies=(), periods=np.eye(3)[:2])
