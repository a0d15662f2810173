"""A mode in three dimensions as small straight tetrahedra, for ParaView. docs/files.md lists what the file holds."""

import os
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from qmem import _tetrahedron, _triangle
from qmem._arrays import Array, chunks
from qmem._engine.mode_set import ModeSet
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._files.disk import FileError, checked_path, write
from qmem._formulations.solid import weak_form
from qmem._formulations.vector.weak_form import tensor_at
from qmem._physics.symmetry import SymmetryClass

_SUFFIXES = (".vtu", ".vtk")
_CELLS = 1_000_000  # beyond which elements are cut less finely
_STEPS = 5  # along an edge of a tetrahedron, which may span a quadrant of a curved surface
_POINTS_AT_ONCE = 20_000
_SECTORS, _SECTORS_PER_ORDER = 48, 12  # round an axis: at least, and for each unit of m
_INSET = 1e-5  # E jumps at an interface, so a triangle is read this share of the way in from its rim
_PRISM = np.array([(0, 1, 2, 5), (0, 1, 4, 5), (0, 3, 4, 5)])  # as tetrahedra, from its corners below and then above


class Grid(NamedTuple):
    """The (n, 3) points, E and H, the (n,) ε, and the (m, 4) cells with their (m,) materials."""

    points: Array
    electric: Array
    magnetic: Array
    eps: Array
    cells: Array
    materials: Array


def save_vtk(mode: ModeSet, path: str | os.PathLike[str]) -> None:
    import meshio

    if (suffix := checked_path(path).suffix.lower()) not in _SUFFIXES:
        raise ArgumentError(f"ParaView tells a format by its suffix. End the name {os.fspath(path)!r} in .vtu or .vtk.")
    grid = _on_tetrahedra(mode, mode.engine) if isinstance(mode.engine, SolidEngine) else _revolved(mode)
    legs = grid.points[grid.cells[:, 1:]] - grid.points[grid.cells[:, :1]]
    volumes = np.sum(np.cross(legs[:, 0], legs[:, 1]) * legs[:, 2], axis=1)
    cells = np.where(volumes[:, None] > 0, grid.cells, grid.cells[:, [0, 2, 1, 3]]).astype(np.int32)
    data = {"eps_real": grid.eps.real, "eps_imag": grid.eps.imag}
    for name, field in (("E", grid.electric), ("H", grid.magnetic)):
        data |= {f"{name}_real": field.real, f"{name}_imag": field.imag, f"{name}_abs": np.linalg.norm(field, axis=1)}
    mesh = meshio.Mesh(
        grid.points,
        [("tetra", cells)],
        point_data={name: values.astype(np.float32) for name, values in data.items()},
        cell_data={"material": [grid.materials.astype(np.int32)]},
    )
    try:
        with TemporaryDirectory() as folder:  # meshio writes only to a name, and in place
            mesh.write(draft := Path(folder, "mode" + suffix))
            content = draft.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot save {path}: its draft in the temporary folder failed ({error}).") from error
    write(path, content)


def _on_tetrahedra(mode: ModeSet, engine: SolidEngine) -> Grid:
    """Return the meshed part and its N images, on which E(Rr) = ±R·E(r), and H has the further sign det R."""
    domain, k, v = engine.domain_at(mode.spectrum.wavevector), mode.spectrum.k, mode.spectrum.v[:, 0]
    parity, mirrors = dict(zip(engine.scene.mirrors, mode.spectrum.parity[0], strict=True)), domain.hull.mirrors
    flips, signs = SymmetryClass(mirrors, tuple(parity[name] for name in mirrors)).images()
    elements = np.flatnonzero(~domain.in_pml)
    degree = int(np.clip(np.cbrt(_CELLS / len(elements) / len(flips)), 2, max(_STEPS, domain.order)))
    local, parts = _tetrahedron.lattice(degree), []
    for own in chunks(elements, _POINTS_AT_ONCE // len(local)):
        points, jacobian = domain.mesh.position(own, local).reshape(-1, 3), domain.mesh.jacobian(own, local)
        electric, curl = (
            weak_form.to_space(jacobian, is_curl).reshape(-1, 3, 3)
            @ np.tensordot(v[domain.basis.dofs[own]], domain.basis.at(local, is_curl), (1, 1)).reshape(-1, 3, 1)
            for is_curl in (False, True)
        )
        eps, nu = (weak_form.tensor_at(domain, name, own.repeat(len(local)), points, k)[:, 0] for name in ("eps", "nu"))
        parts.append((points, electric[..., 0], (nu @ curl)[..., 0] / (1j * k), np.einsum("nii->n", eps) / 3))
    points, electric, magnetic, eps = map(np.concatenate, zip(*parts, strict=True))
    factors, small = flips * signs[:, None] / np.sqrt(len(flips)), _small_tetrahedra(degree)
    return Grid(
        (flips[:, None] * points).reshape(-1, 3),
        (factors[:, None] * electric).reshape(-1, 3),
        ((factors * flips.prod(axis=1, keepdims=True))[:, None] * magnetic).reshape(-1, 3),
        np.tile(eps, len(flips)),
        (len(local) * np.arange(len(flips) * len(elements))[:, None, None] + small).reshape(-1, 4),
        np.tile(domain.mesh.fills[elements].repeat(len(small)), len(flips)),
    )


def _revolved(mode: ModeSet) -> Grid:
    """Return the half plane's triangles, turned about z in steps. The components along r, φ and z vary as exp(imφ)."""
    domain, observables, m = mode.engine.domain, mode.engine.vector_observables, -int(mode.spectrum.harmonic[0])
    elements, sectors = np.flatnonzero(~domain.in_pml), max(_SECTORS, _SECTORS_PER_ORDER * abs(m))
    degree = int(np.clip(np.sqrt(_CELLS / len(elements) / sectors / len(_PRISM)), 1, domain.order))
    local, small = _triangle.lattice(degree), np.sort(_triangle.small_triangles(degree), axis=1)
    pos = domain.mesh.position(elements[:, None], local).ravel()
    inset = domain.mesh.position(elements[:, None], local + _INSET * (_triangle.CENTRE - local)).ravel()
    turns = np.exp(2j * np.pi * np.arange(sectors) / sectors)[:, None]

    def turned(radial: Array, azimuthal: Array, axial: Array) -> Array:
        x, y = turns.real * radial - turns.imag * azimuthal, turns.imag * radial + turns.real * azimuthal
        return np.stack(np.broadcast_arrays(x, y, axial), axis=-1)

    def field(quantity: str) -> Array:
        probes = (observables.probes(part, 0 * part.real, quantity, True) for part in chunks(inset, _POINTS_AT_ONCE))
        radial, axial, third = np.concatenate([observables.mode_fields(p, mode.spectrum, False) for p in probes]).T[0]
        return (turned(radial, -third, axial) * turns[..., None] ** m).reshape(-1, 3)

    eps = np.einsum("nii->n", tensor_at(domain, "eps", elements.repeat(len(local)), inset, mode.spectrum.k)[:, 0]) / 3
    fills = [
        region.shape if region.shape >= 0 else len(domain.scene.fills) + region.stratum for region in domain.regions
    ]
    triangles = (len(local) * np.arange(len(elements))[:, None, None] + small).reshape(-1, 3)
    cells = np.c_[triangles, triangles + len(pos)][:, _PRISM].reshape(-1, 4)
    materials = np.array(fills)[domain.mesh.regions[elements]].repeat(len(small) * len(_PRISM))
    # Each tetrahedron has one edge along φ, and so no volume if that lies on the axis.
    kept = pos.real[triangles[:, ::-1]].ravel() > _INSET * np.abs(inset - pos).max()
    return Grid(
        turned(pos.real, 0 * pos.real, pos.imag).reshape(-1, 3),
        field("E"),
        field("H"),
        np.tile(eps, sectors),
        ((cells[kept] + len(pos) * np.arange(sectors)[:, None, None]) % (sectors * len(pos))).reshape(-1, 4),
        np.tile(materials[kept], sectors),
    )


def _small_tetrahedra(degree: int) -> Array:
    """Return the degree³ tetrahedra between the nodes of `lattice`: Freudenthal's subdivision."""
    steps = np.rint(_tetrahedron.lattice(degree) * degree).astype(int)
    node = {tuple(sums): index for index, sums in enumerate(steps.cumsum(axis=1).tolist())}
    paths = [np.cumsum([(0, 0, 0), *order], axis=0) for order in permutations(np.eye(3, dtype=int).tolist())]
    found = [[node.get(tuple(at), -1) for at in (path + cube).tolist()] for cube in node for path in paths]
    return np.array([corners for corners in found if min(corners) >= 0])
