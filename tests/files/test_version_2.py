"""Files of version 2, as they were first written. They are never written again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import mie
from references.structures import eps
from test_modes_file import ASSEMBLERS, DATA, idle

import qmem
from qmem import PEC, Circle, Lattice, Problem, Problem3D, Sphere, Stack

RESOLUTION = qmem.Resolution(order=2, elements_per_wavelength=6, corner_levels=0)
HALF = np.array([(0.3, 0), (0.18, 0.15), (0, 0.2), (-0.18, 0.15)])
BLOB = qmem.Spline(points=np.r_[HALF, -HALF], material=eps(9), name="blob")
CRYSTAL = Problem(shapes=[BLOB], period=Lattice(a=(1, 0), b=(0, 0.8)), mirrors=("x", "y"), polarization="TE")
TABLE = qmem.Tabulated(wavelength=[5, 6, 7, 8, 9], n=[3.5, 3.48, 3.467, 3.458, 3.452], k=[0] * 5, unit="um")
SOLIDS = Problem3D(
    solids=[
        Sphere(radius=40, center=(0, 0, -50), material=eps(TABLE), name="core"),
        qmem.Ellipsoid(semi_axes=(10, 20, 30), material=eps(2 + 0.1j)),
        qmem.Cylinder(radius=15, height=100, axis="x", corner_radius=5, material=PEC),
        qmem.Box(size=(1, 2, 3), angle=30, material=eps(qmem.Tensor(xx=2, yy=2, zz=3))),
        qmem.Extruded(shape=BLOB, z=(-2, -1)),
        qmem.Revolved(shape=Circle(radius=5, center=(60, -20), material=qmem.PMC)),
    ],
    stack=Stack(superstrate=PEC, layers=[qmem.Layer(thickness=10, material=eps(4))]),
    period=Lattice.square(500),
    mirrors="y",
    unit="nm",
)


@pytest.mark.parametrize(("name", "problem"), [("problem_v2.json", CRYSTAL), ("problem3d_v2.json", SOLIDS)])
def test_problems_still_mean_the_same(name, problem):
    assert qmem.load(DATA / name) == problem


@pytest.mark.parametrize("problem", [CRYSTAL, SOLIDS, Problem3D()], ids=["crystal", "solids", "empty"])
def test_problems_return_equal(tmp_path, problem):
    problem.save(tmp_path / "p.json")
    assert qmem.load(tmp_path / "p.json") == problem


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_crystals_mode_still_means_the_same(assembler):
    modes = qmem.load(DATA / "crystal_modes_v2.h5", backend=idle(assembler))
    sim, (mode,) = modes.simulation, modes
    assert (sim.problem, sim.band, sim.resolution, sim.n_dofs) == (CRYSTAL, (3, 6), RESOLUTION, 104)
    assert (mode.kind, mode.parity, modes._set.parity) == ("leaky", {"x": "even"}, {"x": 1})
    assert_allclose(mode.k, 0.875420594474, rtol=1e-11)
    bloch_factors = np.exp(1.5j * np.array([0, 0.8]))
    for field in (mode.field, mode.adjoint_field):
        assert_allclose(field(0.1, [0.15, 0.95]), (0.661007301063 + 0.144436047071j) * bloch_factors, rtol=1e-9)


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_mode_of_rods_under_a_conductor_still_means_the_same(assembler):
    modes = qmem.load(DATA / "guide_modes_v2.h5", backend=idle(assembler))
    sim, (mode,), rod = modes.simulation, modes, Circle(radius=0.3, center=(0, -0.5), material=eps(12))
    problem = Problem(shapes=[rod], stack=Stack(superstrate=PEC), period=1.2, mirrors="x", polarization="full")
    assert (sim.problem, sim.band, sim.resolution, sim.n_dofs) == (problem, (2.4, 2.6), RESOLUTION, 2195)
    assert (mode.kind, mode.parity) == ("leaky", {"x": "odd"})
    assert "alpha = 0 and beta = 0.5" in repr(modes)
    assert "not resolved" in repr(mode)  # only because of its borrowed loss
    assert_allclose(modes._set.spectrum.borrowed_loss, 4.006996366901e-5, rtol=1e-11)
    assert_allclose(mode.k, 2.497663567281 - 0.002737473156j, rtol=1e-11)
    field = np.array([0.246718176 + 0.019053457j, -0.199551849 - 0.029029637j, 0.023039912 + 0.384619721j])
    assert_allclose(mode.field(0.1, -0.4), field, rtol=1e-8)
    assert_allclose(mode.adjoint_field(0.1, -0.4), field.conj() * (1, 1, -1), rtol=1e-8)


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_mode_of_a_measured_sphere_still_means_the_same(assembler, tmp_path):
    measured = Problem3D(solids=[Sphere(radius=1, material=eps(TABLE))], mirrors="z")
    qmem.load(DATA / "sphere_modes_v2.h5").save(tmp_path / "again.h5")
    for path, problem in [(DATA / "sphere_modes_v2.h5", None), (tmp_path / "again.h5", measured)]:
        modes = qmem.load(path, problem=problem, backend=idle(assembler))
        sim, (mode,) = modes.simulation, modes
        ((model, table),) = modes._set.tables.items()
        assert (table, sim.problem) == (TABLE, measured.replace(solids=[Sphere(radius=1, material=eps(model))]))
        assert (type(sim), sim.band, sim.resolution, sim.n_dofs) == (qmem.Simulation3D, (7, 7.6), RESOLUTION, 1347)
        assert (mode.kind, mode.m, mode.parity) == ("leaky", -1, {"z": "odd"})
        assert_allclose(mode.k, 0.863210784768 - 0.037711678735j, rtol=1e-11)
        field = [-0.089617472 + 0.007753196j, 0.007699133 + 0.089594467j, 0.062957314 - 0.050245711j]
        assert_allclose(mode.field(0.3, 0.2, 0.4), field, rtol=2e-8)
    assert_allclose(mode.field(0, 0.3, 0.4).values[2], -1j * mode.field(0.3, 0, 0.4).values[2])  # exp(imφ)
    assert_allclose(mode.k, mie.Sphere(1, 12).pole("magnetic", 1, mode.k), rtol=3e-3)  # a coarse mesh, and n ≈ √12
