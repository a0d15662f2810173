"""The groups `pml` and `mesh` of a modes file."""

import numpy as np

from qmem._engine.engine import Meshed
from qmem._files.hdf5 import Archive, damage
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.layout.pml import NORMALS, Absorber, Frame
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._physics.scene import Scene
from qmem._triangle import SIDES

_ABSORBER = {"start": "f", "thickness": "f", "stretch": "c", "growth": "f", "decay": "f", "widening": "f"}
_OPTIONAL = "widening"  # 0 in a file that lacks it


def write_meshed(archive: Archive, meshed: Meshed) -> None:
    frame, mesh, regions = meshed
    absorbers = frame.absorbers.values()
    archive.put("pml/side", np.array(list(frame.absorbers), dtype=str))
    for name, kind in _ABSORBER.items():
        archive.put(f"pml/{name}", np.array([getattr(a, name) for a in absorbers], complex if kind == "c" else float))
    archive.put("pml/wavenumbers", np.array([absorber.wavenumbers for absorber in absorbers], float).reshape(-1, 2))
    if frame.box is None:
        archive.put("pml/center", [frame.center.real, frame.center.imag])
    else:
        archive.put("pml/box", np.array(frame.box, float))
    archive.put("mesh/points", xy(mesh.points))
    archive.put("mesh/triangles", mesh.triangles)
    archive.put("mesh/regions", mesh.regions)
    archive.put("mesh/curved_edges", mesh.curved_edges)
    archive.put("mesh/curves", xy(mesh.curves))
    archive.put("regions/stratum", [region.stratum for region in regions])
    archive.put("regions/shape", [region.shape for region in regions])
    archive.put("regions/shift", [region.shift.real for region in regions])
    if frame.corners:
        archive.put("regions/shift_y", [region.shift.imag for region in regions])


def read_meshed(archive: Archive, scene: Scene) -> Meshed:
    strata = archive.indices("regions/stratum", len(scene.strata), None)
    shapes = archive.indices("regions/shape", len(scene.fills), len(strata), lowest=-1)
    shifts = archive.get("regions/shift", "f", len(strata)) + 0j
    if scene.lattice:
        shifts += 1j * archive.get("regions/shift_y", "f", len(strata))
    regions = [Region(*row) for row in zip(strata.tolist(), shapes.tolist(), shifts.tolist(), strict=True)]
    frame = Frame.of_lattice(scene.cell) if scene.lattice else _frame(archive)
    return Meshed(frame, _mesh(archive, len(regions)), regions)


def _frame(archive: Archive) -> Frame:
    sides = archive.get("pml/side", "S", None).tolist()
    if sides != ["radial"] and not set(sides) <= set(NORMALS):
        raise damage("pml/side", f"is {sides}")
    columns = {
        name: archive.get(f"pml/{name}", kind, len(sides)).tolist()
        for name, kind in _ABSORBER.items()
        if name != _OPTIONAL or f"pml/{name}" in archive
    }
    columns["wavenumbers"] = list(map(tuple, archive.get("pml/wavenumbers", "f", len(sides), 2).tolist()))
    absorbers = {side: Absorber(**{name: columns[name][i] for name in columns}) for i, side in enumerate(sides)}
    if sides == ["radial"]:
        return Frame(absorbers, center=complex(*archive.get("pml/center", "f", 2)))
    return Frame(absorbers, box=tuple(archive.get("pml/box", "f", 4).tolist()))


def _mesh(archive: Archive, regions: int) -> Triangulation:
    points = archive.get("mesh/points", "f", None, 2) @ (1, 1j)
    triangles = archive.indices("mesh/triangles", len(points), None, 3)
    if not len(triangles) or np.any(np.diff(triangles) <= 0):
        raise damage("mesh/triangles", "does not list each triangle's vertices in rising order")
    tags = archive.indices("mesh/regions", regions, len(triangles))
    edges = archive.indices("mesh/curved_edges", len(points), None, 2)
    if not np.isin(edges @ (len(points), 1), triangles[:, SIDES] @ (len(points), 1)).all():
        raise damage("mesh/curved_edges", "holds an edge of no triangle")
    curves = archive.get("mesh/curves", "f", len(edges), None, 2) @ (1, 1j)
    return Triangulation(points=points, triangles=triangles, regions=tags, curved_edges=edges, curves=curves)
