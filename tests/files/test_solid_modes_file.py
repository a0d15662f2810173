"""Modes on tetrahedra return from a file as they were, with no new mesh."""

import pickle
import shutil
from itertools import combinations

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.structures import eps
from test_modes_file import DATA, idle
from test_vector_modes_file import assert_close, slow

import qmem
from qmem import Box, Lattice, Problem3D, Resolution, Simulation3D, Sphere, Stack

FROZEN = DATA / "ellipsoid_modes_v2.h5"
POINTS = [-0.37, 0.13], [-0.21, 0.3], [0.05, 0.33]
ODD = {"x": "odd", "y": "odd", "z": "even"}
ELLIPSOID = Problem3D(solids=[qmem.Ellipsoid(semi_axes=(1, 0.9, 0.8), material=eps(12))], mirrors=("x", "y", "z"))
BLOCKS = Problem3D(solids=[Box(size=(0.6, 0.5, 0.4), material=eps(6))], period=Lattice.square(1), mirrors=("x", "z"))
TILTED = qmem.Tensor(xx=6, yy=5, zz=4, xz=0.5j, zx=-0.5j)

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def simulate(problem, band, order=2, backend="ngsolve", **options):
    resolution = Resolution(order=order, elements_per_wavelength=2)
    return Simulation3D(problem, band, backend, resolution, axisymmetric=False, **options)


def assert_same(loaded, modes):
    assert (type(loaded), type(loaded.simulation), repr(loaded)) == (type(modes), type(modes.simulation), repr(modes))
    assert loaded.simulation._engine.setup == modes.simulation._engine.setup
    assert (loaded._set.spectrum.wavevector, loaded._set.parity) == (modes._set.spectrum.wavevector, modes._set.parity)
    assert_array_equal(loaded.k, modes.k)
    for name, quantity in (("field", "E"), ("field", "H"), ("adjoint_field", "E")):
        assert_close(*(getattr(m, name)(*POINTS, quantity=quantity) for m in (loaded, modes)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "modes.h5"


@pytest.fixture(scope="module")
def dipole():
    return simulate(ELLIPSOID, 6.6, order=4, window=((0, 1), (0, 1), (0, 1.5))).modes(n=1, near=6.6, parity=ODD)


def test_a_mode_returns_with_its_curved_mesh_and_its_pml(dipole, path):
    dipole.save(path)
    loaded = qmem.load(path, backend=idle("ngsolve"))
    assert_same(loaded, dipole)
    assert_same(pickle.loads(pickle.dumps(qmem.load(path))), dipole)
    ((hull, mesh),), ((old_hull, old_mesh),) = (m.simulation._engine.built.values() for m in (loaded, dipole))
    assert_array_equal(mesh.in_pml, old_mesh.in_pml)
    assert_close(mesh.nodes, old_mesh.nodes, 1e-11)
    assert_close(mesh.offsets, old_mesh.offsets, 1e-11)
    assert_close(hull.figure.body.bounds, old_hull.figure.body.bounds, 1e-14)
    with pytest.raises(qmem.QmemError, match=r"tetrahedra up to order 1.*Resolution\(order=1\)"):
        qmem.load(path, backend="skfem")


def test_no_modes_at_all_return(dipole, path):
    dipole[[]].save(path)
    assert len(qmem.load(path)) == 0


@pytest.mark.slow
def test_loaded_modes_expand_and_estimate_their_error(path):
    modes = simulate(ELLIPSOID, (6, 7), order=3).modes(q_min=3)
    modes.save(path)
    loaded = qmem.load(path, backend=idle("ngsolve"))
    ours, theirs = (m.simulation.expansion(m).cross_sections(6.5, 50, by_mode=True) for m in (loaded, modes))
    assert_close(ours.extinction, theirs.extinction, 1e-6)
    assert_close(loaded.leaky[:1].error(), modes.leaky[:1].error(), 1e-3)


@pytest.mark.parametrize(
    ("problem", "search"),
    [
        slow(BLOCKS, {"alpha": (0, 0.4), "parity": {"x": "odd", "z": "even"}}),
        slow(BLOCKS, {"angle": 20, "azimuth": 30}),
        slow(BLOCKS.replace(period=Lattice.hexagonal(1), mirrors="z"), {"alpha": (0.3, -0.2)}),
        slow(BLOCKS.replace(solids=[Box(size=(0.6, 0.5, 0.4), material=eps(TILTED))], mirrors="y"), {}),
        slow(
            Problem3D(
                solids=[Sphere(radius=0.1, center=(0, 0, 0.6), material=qmem.PEC)],
                stack=Stack(layers=[qmem.Layer(thickness=0.3, material=eps(2))], substrate=qmem.PEC),
                mirrors=("x", "y"),
            ),
            {"parity": {"x": "odd", "y": "even"}},
        ),
    ],
)
def test_modes_survive_two_saves_across_assemblers(path, problem, search):
    window = ((-0.4, 0.4), (-0.4, 0.4), (0, 0.4))
    modes = simulate(problem, 1.6, order=1, backend="skfem", window=window).modes(n=1, near=1.6, **search)
    modes.save(path)
    qmem.load(path, backend=idle("ngsolve")).save(path)
    assert_same(qmem.load(path, backend=idle("skfem")), modes)
    with h5py.File(path) as file:
        fixed = dict(zip(("alpha", "alpha_y"), search.get("alpha", ()), strict=False))
        for name, value in (fixed or {name: search[name] for name in ("angle", "azimuth") if name in search}).items():
            assert file[f"setup/{name}"][0] == pytest.approx(value)


@pytest.mark.slow
def test_modes_at_an_angle_expand_with_no_new_mesh(path):
    modes = simulate(BLOCKS, (1.6, 1.7)).modes(angle=20, azimuth=0, q_min=3)
    modes.save(path)
    loaded = qmem.load(path, backend=idle("ngsolve"))
    assert_close(*(m.simulation.expansion(m).efficiencies(1.65, 20).R for m in (loaded, modes)), 1e-6)


@pytest.mark.slow
def test_modes_of_a_graded_prism_on_a_table_need_that_very_problem(path):
    def array(slope):
        graded = eps(qmem.Profile(function=lambda x, y: 6 + slope * x))
        prism = qmem.Extruded(shape=qmem.Rectangle(size=(0.6, 0.5), center=(0.7, 0), material=graded), z=(0, 0.4))
        glass = qmem.Tabulated(wavelength=[1, 1.5, 2, 2.5], n=[1.46, 1.45, 1.44, 1.43], k=[0, 0, 0, 0], unit="um")
        return Problem3D(solids=[prism], stack=Stack(substrate=eps(glass)), period=Lattice.square(1), mirrors="y")

    with pytest.warns(qmem.QmemWarning, match="were fitted|too coarse"):
        modes = simulate(problem := array(1), (1.6, 1.7), order=1).modes(n=1, near=1.6, parity={"y": "odd"})
    modes.save(path)
    loaded = qmem.load(path, problem=problem, backend=idle("ngsolve"))
    assert_same(loaded, modes)
    assert loaded._set.tables == modes._set.tables != {}
    for other, message in [(None, "is a Profile"), (array(1.001), "Profile of solid 0")]:
        with pytest.raises(qmem.QmemError, match=message):
            qmem.load(path, problem=other)


def test_the_file_holds_the_components_that_the_manual_says():
    """On straight edges between the mirrors, they are √8 times E along the edge."""
    with h5py.File(FROZEN) as file:
        points, tetrahedra, field = file["mesh/points"][:], file["mesh/tetrahedra"][:], file["modes/field"][0]
        radius = file["hull/bounds"][1, 0]
    edges = np.unique(tetrahedra[:, list(combinations(range(4), 2))].reshape(-1, 2), axis=0)
    levels, radii = (np.linalg.norm(points[edges] / scale, axis=2) for scale in ((1, 0.9, 0.8), radius))
    is_radial = (levels.min(axis=1) < 1e-9) & (radii.max(axis=1) < 1)
    assert is_radial.sum() > 2
    mode = qmem.load(FROZEN)[0]
    for (start, end), values in zip(
        points[edges[is_radial]], field[: 2 * len(edges)].reshape(-1, 2)[is_radial], strict=True
    ):
        along = [mode.field(*(start + share * (end - start))).values @ (end - start) for share in (1 / 3, 2 / 3)]
        assert_allclose(values, np.sqrt(8) * np.array(along), atol=1e-6)
    assert np.abs(field[: 2 * len(edges)].reshape(-1, 2)[is_radial]).max() > 1e-3


def test_the_frozen_mode_still_means_the_same():
    modes = qmem.load(FROZEN, backend=idle("ngsolve"))
    assert modes.simulation.problem == ELLIPSOID
    assert_allclose(modes.k, [0.953644850387 - 0.044492863201j], rtol=1e-11)
    assert_allclose(
        modes[0].field(-0.3, 0.2, -0.4),
        [0.078207793926 - 0.006278676689j, 0.104160505241 - 0.008659745589j, 0.000379499300 - 0.000062233859j],
        rtol=1e-8,
    )


@pytest.mark.slow
def test_the_frozen_mesh_and_pml_give_that_mode_again():
    modes = qmem.load(FROZEN)
    assert_allclose(modes.simulation.modes(n=1, near=6.6, parity=ODD).k, modes.k, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("hull", None, "hull/mirrors is missing"),
        ("hull/depths/radial", None, "is missing"),
        ("mesh/offsets", None, "is missing"),
        ("hull/mirrors", lambda names: names[:2], "the problem and the wavevector"),
        ("hull/bounds", lambda bounds: bounds[::-1], "holds no space"),
        ("mesh/tetrahedra", lambda rows: rows[:, ::-1], "rising order"),
        ("mesh/fills", lambda fills: fills + 1, "indices outside"),
        ("mesh/degree", lambda degree: degree + 1, "has the shape"),
        ("mesh/points", lambda points: points[:-1], "indices outside"),
        ("modes/parity", lambda signs: 0 * signs, "does not match"),
        ("modes/field", lambda values: values[:, 1:], "has the shape"),
    ],
)
def test_a_damaged_file_is_refused(path, name, change, message):
    with h5py.File(shutil.copyfile(FROZEN, path), "r+") as file:
        if change:
            values = change(file[name][:])
        del file[name]
        if change:
            file[name] = values
    with pytest.raises(qmem.QmemError, match=f"damaged.*{message}"):
        qmem.load(path)


def test_a_tensor_saves_its_entries_across_z_only_where_they_are_not_0(tmp_path):
    problem = Problem3D(solids=[Box(size=(1, 1, 1), material=eps(TILTED))])
    problem.save(path := tmp_path / "box.json")
    assert qmem.load(path) == problem
    assert [f'"{key}"' in path.read_text() for key in ("xy", "xz", "zx", "yz", "zy")] == [
        True,
        True,
        True,
        False,
        False,
    ]
