"""What every mesher must do."""

from copy import deepcopy
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from qmem._arrays import Array
from qmem._backends.mesh_faults import mesh_fault
from qmem.protocols import Face, Layout, Mesh, Mesher
from qmem.testing._solid_mesher import SOLID_CHECKS
from qmem.testing._suite import Suite, require

_Drawn: TypeAlias = tuple[list[Array], int, float]  # a face's loops of complex points, its region and its size


def fills_a_single_triangle(mesher: Mesher) -> None:
    _mesh(mesher, _layout(([np.array([0, 1, 0.3 + 0.8j])], 0, 5)))


def leaves_holes_and_notches_empty(mesher: Mesher) -> None:
    outline = _polygon([0, 4, 4 + 2j, 2 + 2j, 2 + 4j, 4j], 0.5)
    _mesh(mesher, _layout(([outline, _circle(8, 0.5, 1 + 1j)[::-1], _circle(6, 0.4, 3 + 1j)[::-1]], 1, 0.5)))


def tags_each_face_with_its_region(mesher: Mesher) -> None:
    ring, core = _circle(16, 1.2), _circle(8, 0.6)
    _mesh(mesher, _layout(([_square(2, 0.5), ring[::-1]], 7, 0.5), ([ring, core[::-1]], 0, 0.5), ([core], 7, 0.5)))


def keeps_periodic_sides_matched(mesher: Mesher) -> None:
    """The sides of the cell are cut alike, but one has a fine hole beside it, which tempts a mesher to split it."""
    side = 1j * np.array([0, 0.25, 0.75, 1.25, 1.5, 2])
    outline = np.concatenate([[0.5], 1 + side, [0.5 + 2j], side[::-1]])
    _mesh(mesher, _layout(([outline, _circle(8, 0.05, 0.25 + 1j)[::-1]], 1, 0.3)))


def keeps_curves(mesher: Mesher) -> None:
    _mesh(mesher, _rod())


def follows_the_size_of_each_face(mesher: Mesher) -> None:
    sizes = (0.125, 0.5)
    inner = _square(1, 0.125)
    mesh = _mesh(mesher, _layout(([inner], 0, sizes[0]), ([_square(4, 0.5), inner[::-1]], 1, sizes[1])))
    for region, size in enumerate(sizes):
        lengths = abs(_edges(mesh)[mesh.regions == region])
        require(lengths.max() < 2 * size, f"A face of size {size} has an edge of length {lengths.max():.3g}.")
        typical = np.quantile(lengths, 0.75)
        require(typical > size / 2, f"A face of size {size} has three in four of its edges under {typical:.3g}.")


def stops_growing_at_the_size(mesher: Mesher) -> None:
    """Far from the outline, only `size` bounds the edges."""
    longest = abs(_edges(_mesh(mesher, _layout(([_square(1, 1 / 16)], 1, 1 / 16))))).max()
    require(longest < 1 / 8, f"A face of size {1 / 16} has an edge of length {longest:.3g}.")


def grows_edges_gradually(mesher: Mesher) -> None:
    edges = _edges(_mesh(mesher, _layout(([_square(1, 0.5), _circle(12, 0.01)[::-1]], 1, 0.5))))
    sharpest = abs(np.angle(-edges / np.roll(edges, 1, axis=1), deg=True)).min()
    require(sharpest > 8, f"Between a small hole and a coarse outline is an angle of {sharpest:.2g} degrees.")
    require(len(edges) < 2000, f"A small hole in a coarse face takes {len(edges)} triangles, where 200 would do.")


def fills_thin_strips(mesher: Mesher) -> None:
    for width in 1e-2, 1e-4:
        _mesh(mesher, _layout(([_polygon([0, 1, 1 + 1j * width, 1j * width], 0.125)], 1, 0.125)))


def fills_cusps(mesher: Mesher) -> None:
    x = np.linspace(0, 1, 21)
    _mesh(mesher, _layout(([np.concatenate([x, (x + 0.2j * x**2)[:0:-1]])], 1, 0.2)))


def fills_loops_that_touch(mesher: Mesher) -> None:
    disc = _circle(12, 0.5, 0.5)
    _mesh(mesher, _layout(([_square(1, 0.25), disc[::-1]], 1, 0.25), ([disc], 2, 0.25)))


def works_at_any_scale_and_place(mesher: Mesher) -> None:
    rod = _rod()
    usual = len(_mesh(mesher, rod).triangles)
    for scale, shift in (1e-9, 0), (1e6, 0), (1, 1e4):
        faces = tuple(replace(face, size=scale * face.size) for face in rod.faces)
        moved = replace(rod, points=scale * rod.points + shift, curves=scale * rod.curves + shift, faces=faces)
        count = len(_mesh(mesher, moved).triangles)
        require(
            usual / 1.5 < count < usual * 1.5,
            f"Scaled by {scale:g} and moved by {shift:g}, a layout of {usual} triangles gets {count}.",
        )


def leaves_the_layout_unchanged(mesher: Mesher) -> None:
    def arrays(layout: Layout) -> list[Array]:
        return [layout.points, layout.curved_edges, layout.curves, *(loop for f in layout.faces for loop in f.loops)]

    layout = _rod()
    mesher.mesh(layout)
    require(all(map(np.array_equal, arrays(layout), arrays(_rod()))), "Meshing changed the layout's arrays.")


def gives_the_same_mesh_again(mesher: Mesher) -> None:
    first = deepcopy(_mesh(mesher, _rod()))
    _mesh(mesher, _layout(([_square(1, 0.25)], 1, 0.25)))
    again = _mesh(mesher, _rod())
    same = np.array_equal(first.points, again.points) and np.array_equal(first.triangles, again.triangles)
    require(same, "The same layout gave two different meshes.")


check_mesher = Suite(
    fills_a_single_triangle,
    leaves_holes_and_notches_empty,
    tags_each_face_with_its_region,
    keeps_periodic_sides_matched,
    keeps_curves,
    follows_the_size_of_each_face,
    stops_growing_at_the_size,
    grows_edges_gradually,
    fills_thin_strips,
    fills_cusps,
    fills_loops_that_touch,
    works_at_any_scale_and_place,
    leaves_the_layout_unchanged,
    gives_the_same_mesh_again,
    *SOLID_CHECKS,
)


def _mesh(mesher: Mesher, layout: Layout) -> Mesh:
    """Return the mesher's answer, once it has passed the engine's own check."""
    mesh = mesher.mesh(deepcopy(layout))
    fault = mesh_fault(layout, mesh)
    require(fault is None, str(fault))
    return mesh


def _edges(mesh: Mesh) -> Array:
    """Return each triangle's three edges as complex numbers."""
    corners = (mesh.points @ [1, 1j])[mesh.triangles]
    return corners - np.roll(corners, 1, axis=1)


def _layout(*drawn: _Drawn) -> Layout:
    """Return a layout with no curves, in which equal points are one."""
    numbers: dict[complex, int] = {}
    faces = []
    for loops, region, size in drawn:
        numbered = tuple(np.array([numbers.setdefault(point, len(numbers)) for point in loop]) for loop in loops)
        faces.append(Face(loops=numbered, region=region, size=size))
    return Layout(
        points=np.array([(point.real, point.imag) for point in numbers]),
        faces=tuple(faces),
        curved_edges=np.empty((0, 2), dtype=int),
        curves=np.empty((0, 5, 2)),
    )


def _rod() -> Layout:
    """Return a disc with curved edges, in a square."""
    disc = _circle(10, 1)
    layout = _layout(([disc], 1, 0.6), ([_square(2, 0.8), disc[::-1]], 2, 0.8))
    loop = layout.faces[0].loops[0]
    arcs = disc[:, None] * np.exp(2j * np.pi * np.linspace(0, 1, 5) / len(disc))
    edges = np.column_stack([loop, np.roll(loop, -1)])
    return replace(layout, curved_edges=edges, curves=np.stack([arcs.real, arcs.imag], axis=-1))


def _circle(count: int, radius: float, center: complex = 0) -> Array:
    return center + radius * np.exp(2j * np.pi * np.arange(count) / count)


def _square(half_side: float, step: float) -> Array:
    return _polygon([half_side * corner for corner in (-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j)], step)


def _polygon(corners: list[complex], step: float) -> Array:
    sides = zip(corners, corners[1:] + corners[:1], strict=True)
    return np.concatenate([np.linspace(a, b, int(np.ceil(abs(b - a) / step)), endpoint=False) for a, b in sides])
