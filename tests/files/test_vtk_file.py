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
    """The fields jump between elements. So points of at most two are compared, and must match on one side."""
    _, first, counts = np.unique(mesh.points.round(9) + 0.0, axis=0, return_index=True, return_counts=True)
    chosen = first[(counts <= 2) & (np.linalg.norm(mesh.points[first], axis=1) < reach)]
    chosen = np.random.default_rng(0).choice(chosen, 300)
    points = mesh.points[chosen] + 1e-5 * np.array([[(0.3, 0.5, 0.8)], [(-0.3, -0.5, -0.8)]])
    coordinates = [xr.DataArray(each, dims=("point", "side")) for each in points.T]
    for name in "EH":
        expected = mode.field(*coordinates, quantity=name).transpose("side", "point", ...).values
        real, imag, modulus = (mesh.point_data[f"{name}_{part}"][chosen] for part in ("real", "imag", "abs"))
        assert np.abs(real + 1j * imag - expected).max(axis=2).min(axis=0).max() < 1e-3 * np.abs(expected).max()
        assert_close(modulus.ravel(), np.linalg.norm(real + 1j * imag, axis=1), 1e-6)
    assert volumes(mesh).min() > 0


@pytest.mark.parametrize("suffix", [".vtu", pytest.param(".vtk", marks=pytest.mark.slow)])
def test_an_octant_is_unfolded_to_the_whole_ellipsoid(tmp_path, suffix):
    mode = qmem.load(FROZEN)[0]
    mesh = written(mode, tmp_path / f"mode{suffix}")
    radius, inside = np.linalg.norm(mesh.points, axis=1).max(), mesh.cell_data["material"][0].ravel() == 0
    assert_holds(mesh, mode, 0.9 * radius)
    assert volumes(mesh)[inside].sum() == pytest.approx(4 / 3 * np.pi * 0.9 * 0.8, rel=0.03)
    assert volumes(mesh).sum() == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.05)
    assert (np.where(inside, 12, 1) == mesh.point_data["eps_real"][mesh.cells_dict["tetra"]].T).all()


@pytest.mark.slow
def test_a_half_plane_is_turned_to_the_whole_sphere(tmp_path):
    mode = qmem.load(PAIR)[0]
    mesh = written(mode, tmp_path / "mode.vtu")
    assert_holds(mesh, mode, 1.3)
    on_axis = np.flatnonzero(~mesh.points[:, :2].any(axis=1) & (np.abs(mesh.points[:, 2]) < 0.9))
    _, places, counts = np.unique(mesh.points[on_axis, 2].round(9) + 0.0, return_inverse=True, return_counts=True)
    on_axis = on_axis[counts[places] == counts.min()]  # within one element's side
    on_axis = on_axis[: len(on_axis) // counts.min()]  # from φ = 0, as `field` takes them
    for name in "EH":
        found = mesh.point_data[f"{name}_real"][on_axis] + 1j * mesh.point_data[f"{name}_imag"][on_axis]
        assert_close(found, mode.field(0, 0, mesh.points[on_axis, 2], quantity=name).values, 1e-3)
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
