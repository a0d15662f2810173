"""The groups `hull` and `mesh` of a file of modes on tetrahedra."""

import numpy as np

from qmem._arrays import Array
from qmem._files.hdf5 import Archive, damage
from qmem._files.simplices import node_numbers
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.figures import ellipsoid, prism
from qmem._geometry.solid.hull import Hull
from qmem._geometry.solid.tetrahedra import Tetrahedra
from qmem._physics.solid_scene import SolidScene
from qmem._physics.symmetry import AXES
from qmem._specs.materials import VACUUM
from qmem._specs.shapes import Circle, Polygon
from qmem._tetrahedron import barycentric, lattice

_STRAIGHT = 1e-13  # of an element's largest coordinate: a smaller bend is rounding, and is saved as 0
_HIGHEST_DEGREE = 20


def write_part(archive: Archive, hull: Hull, mesh: Tetrahedra) -> None:
    archive.put("hull/mirrors", np.array(hull.mirrors, dtype=str))
    archive.put("hull/center", np.array(hull.centre, float))
    archive.put("hull/bounds", np.array(hull.figure.body.bounds, float))
    for side, depths in hull.depths.items():
        archive.put(f"hull/depths/{side}", np.array(depths, complex))
    archive.put("mesh/points", mesh.points, packed=True)
    archive.put("mesh/tetrahedra", mesh.vertices)
    archive.put("mesh/fills", mesh.fills)
    archive.put("mesh/strata", mesh.strata)
    archive.put("mesh/degree", [mesh.degree])
    numbers = node_numbers(mesh.vertices, mesh.degree)
    for name, values in (("nodes", mesh.nodes), ("offsets", mesh.offsets)):
        bends = values - _linear_part(values, mesh.degree)
        bends[np.abs(bends) < _STRAIGHT * np.abs(values).max(axis=(1, 2), keepdims=True)] = 0
        shared = np.empty((numbers.max() + 1, 3), dtype=values.dtype)
        shared[numbers] = bends
        if name == "offsets":  # rounding must not give the PML's neighbours an offset
            shared[numbers[~mesh.in_pml]] = 0
        archive.put(f"mesh/{name}", shared, packed=True)


def read_part(archive: Archive, drawing: Drawing, mirrors: tuple[str, ...]) -> tuple[Hull, Tetrahedra]:
    """Return the part of space between these mirrors."""
    if (saved := tuple(archive.get("hull/mirrors", "S", None).tolist())) != mirrors:
        raise damage("hull/mirrors", f"is {saved}, where the problem and the wavevector have {mirrors}")
    return _hull(archive, drawing.scene, mirrors), _mesh(archive, drawing)


def _hull(archive: Archive, scene: SolidScene, mirrors: tuple[str, ...]) -> Hull:
    centre, (low, high) = archive.get("hull/center", "f", 3), archive.get("hull/bounds", "f", 2, 3)
    if np.any(low >= high) or (radius := float(high[0] - centre[0])) <= 0:
        raise damage("hull/bounds", "holds no space")
    if scene.is_open_space:
        figure, sides = ellipsoid((radius,) * 3, centre), ["radial"]
    else:
        section: Polygon | Circle = Circle(radius=radius, center=centre[:2].tolist(), material=VACUUM)
        if scene.cell:
            section = Polygon(vertices=(xy(scene.cell.corners) + centre[:2]).tolist(), material=VACUUM)
        ends = ["above"] if "z" in mirrors else [side for side in ("below", "above") if side in scene.half_spaces]
        figure, sides = prism(section, low[2], high[2]), ["sides"] * (not scene.cell) + ends
    depths = {side: archive.get(f"hull/depths/{side}", "c", None) for side in sides}
    if not all(map(len, depths.values())):
        raise damage("hull/depths", "has a side with no layer")
    periods = [(d.real, d.imag, 0) for name, d in zip(AXES, scene.cell.periods, strict=False) if name not in mirrors]
    return Hull(figure, centre, mirrors, np.array(periods, float).reshape(-1, 3), depths)


def _mesh(archive: Archive, drawing: Drawing) -> Tetrahedra:
    points = archive.get("mesh/points", "f", None, 3)
    vertices = archive.indices("mesh/tetrahedra", len(points), None, 4)
    if not len(vertices) or np.any(np.diff(vertices) <= 0):
        raise damage("mesh/tetrahedra", "does not list each tetrahedron's vertices in rising order")
    fills = archive.indices("mesh/fills", len(drawing.fills), len(vertices))
    strata = archive.indices("mesh/strata", len(drawing.scene.strata), len(vertices))
    degree = int(archive.indices("mesh/degree", _HIGHEST_DEGREE + 1, 1, lowest=1)[0])
    numbers = node_numbers(vertices, degree)
    nodes, offsets = (
        archive.get(f"mesh/{name}", kind, int(numbers.max()) + 1, 3)[numbers]
        for name, kind in (("nodes", "f"), ("offsets", "c"))
    )
    nodes, offsets = (each + _linear_part(each, degree) for each in (nodes, offsets))
    return Tetrahedra(points, vertices, fills, strata, nodes, offsets)


def _linear_part(values: Array, degree: int) -> Array:
    """Return what the vertices' values give the other nodes, as (tetrahedra, nodes, 3). It is 0 at the vertices."""
    weights = barycentric(lattice(degree))
    at_vertices = weights.argmax(axis=0)
    weights[at_vertices] = 0
    return weights @ values[:, at_vertices]
