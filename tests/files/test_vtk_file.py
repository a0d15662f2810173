"""A VTK file holds the mode's own fields, on cells that fill the structure."""

import errno
import os

import meshio
import numpy as np
import pytest
import xarray as xr
from references.structures import eps
from test_solid_modes_file import BLOCKS, FROZEN, simulate
from test_vector_fixtures import PAIR
from test_vector_modes_file import assert_close

import qmem

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def written(mode, path):
    mode.to_vtk(path)
    return meshio.read(path)


def volumes(mesh):
    corners = mesh.points[mesh.cells_dict["tetra"]]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6


def assert_holds(mesh, mode, reach):
    """Each point is read from just within a cell of its own, since the fields jump between elements."""
    cells = mesh.cells_dict["tetra"]
    cells = cells[np.linalg.norm(mesh.points[cells], axis=2).max(axis=1) < reach]
    cells = np.random.default_rng(0).choice(cells, 300)
    points = mesh.points[cells[:, 0]] + 1e-4 * (mesh.points[cells].mean(axis=1) - mesh.points[cells[:, 0]])
    for name in "EH":
        expected = mode.field(*(xr.DataArray(each, dims="point") for each in points.T), quantity=name).values
        real, imag, modulus = (mesh.point_data[f"{name}_{part}"][cells[:, 0]] for part in ("real", "imag", "abs"))
        assert_close(real + 1j * imag, expected, 1e-3)
        assert_close(modulus, np.linalg.norm(expected, axis=1), 1e-3)
    assert volumes(mesh).min() > 0


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_an_octant_is_unfolded_to_the_whole_ellipsoid(tmp_path, suffix):
    mode = qmem.load(FROZEN)[0]
    mesh = written(mode, tmp_path / f"mode{suffix}")
    radius, inside = np.linalg.norm(mesh.points, axis=1).max(), mesh.cell_data["material"][0].ravel() == 0
    assert_holds(mesh, mode, 0.9 * radius)
    assert volumes(mesh)[inside].sum() == pytest.approx(4 / 3 * np.pi * 0.9 * 0.8, rel=0.03)
    assert volumes(mesh).sum() == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.05)
    assert (np.where(inside, 12, 1) == mesh.point_data["eps_real"][mesh.cells_dict["tetra"]].T).all()


def test_a_half_plane_is_turned_to_the_whole_sphere(tmp_path):
    mode = qmem.load(PAIR)[0]
    mesh = written(mode, tmp_path / "mode.vtu")
    assert_holds(mesh, mode, 1.3)
    assert volumes(mesh)[mesh.cell_data["material"][0] == 0].sum() == pytest.approx(4 / 3 * np.pi, rel=0.02)


@pytest.mark.slow
def test_a_magnetic_lattices_mode_fills_one_cell(tmp_path):
    magnetic = BLOCKS.solids[0].replace(material=eps(4).replace(mu=qmem.Tensor(xx=2, yy=1.5, zz=1.2)))
    sim = simulate(BLOCKS.replace(solids=[magnetic]), 1.6)
    mode = sim.modes(n=1, near=1.6, alpha=(0, 0.4), parity={"x": "odd", "z": "even"})[0]
    mesh = written(mode, tmp_path / "mode.vtu")
    assert_holds(mesh, mode, 0.48)
    assert volumes(mesh)[mesh.cell_data["material"][0] == 0].sum() == pytest.approx(0.6 * 0.5 * 0.4)
    assert volumes(mesh).sum() == pytest.approx(np.ptp(mesh.points[:, 2]))


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    mode, path = qmem.load(FROZEN)[0], tmp_path / "mode.vtu"
    path.write_text("old")
    with pytest.raises(qmem.QmemError, match=r"in \.vtu or \.vtk"):
        mode.to_vtk(tmp_path / "mode.h5")
    with pytest.raises(qmem.QmemError, match="does not exist"):
        mode.to_vtk(tmp_path / "missing" / "mode.vtu")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qmem.QmemError, match="No space"):
        mode.to_vtk(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
