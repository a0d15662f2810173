"""Vector modes return from a file as they were, on either assembler."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.structures import DRUDE, eps
from test_modes_file import COARSE, GYROTROPIC, idle

import qmem
from qmem import Circle, Problem, Problem3D, Simulation, Simulation3D, Sphere

X = np.array([-0.7, 0.13, 1.2])
ROD = Problem(shapes=[Circle(radius=1, material=eps(12))], polarization="full")
BALL = Problem3D(solids=[Sphere(radius=1, material=eps(12))])
ON_MIRROR = Problem3D(
    solids=[qmem.Cylinder(radius=0.05, height=0.1, center=(0, 0, 0.07), material=eps(DRUDE))],
    stack=qmem.Stack(layers=[qmem.Layer(thickness=0.02, material=eps(2))], substrate=qmem.PEC),
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def simulate(problem, band, backend="skfem", resolution=COARSE):
    return (Simulation3D if isinstance(problem, Problem3D) else Simulation)(problem, band, backend, resolution)


def points_of(modes):
    return (X, 0.3, 0.5 * X) if isinstance(modes.simulation.problem, Problem3D) else (X, 0.5 * X)


def assert_close(found, expected, tol=1e-9):
    assert_allclose(found, expected, rtol=0, atol=tol * np.nanmax(np.abs(expected)))


def assert_same(loaded, modes):
    assert (type(loaded), type(loaded.simulation), repr(loaded)) == (type(modes), type(modes.simulation), repr(modes))
    assert loaded.simulation._engine.setup == modes.simulation._engine.setup
    assert_array_equal(loaded.k, modes.k)
    for name in ("field", "adjoint_field"):
        for quantity in "EH":
            assert_close(*(getattr(m, name)(*points_of(m), quantity=quantity, pml=True) for m in (loaded, modes)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "modes.h5"


@pytest.fixture(scope="module")
def dipoles():
    """A ball's three magnetic dipole modes."""
    modes = simulate(BALL.replace(mirrors="z"), (7, 7.6)).modes(q_min=5).leaky.in_band
    assert sorted(modes.m) == [-1, 0, 1]
    return modes


def test_every_order_m_returns_with_its_volume_and_its_share_on_the_other_assembler(dipoles, path):
    dipoles.save(path)
    loaded = qmem.load(path, backend=idle("ngsolve"))
    assert_same(loaded, dipoles)
    for ours, theirs in zip(loaded, dipoles, strict=True):
        assert_close(ours.volume(0.4, 0.3, 0.2, "y"), theirs.volume(0.4, 0.3, 0.2, "y"))
    wave = {"angle": 50, "azimuth": 20, "polarization": (1, 1j)}
    expected = dipoles.simulation.expansion(dipoles).coefficients(7.3, **wave)
    assert np.abs(expected).min() > 0.1 * np.abs(expected).max()
    for sim in (loaded.simulation, dipoles.simulation):
        assert_close(sim.expansion(loaded).coefficients(7.3, **wave), expected)


@pytest.mark.slow
def test_loaded_modes_of_a_ball_expand_and_estimate_their_error(dipoles, path):
    dipoles.save(path)
    loaded = qmem.load(path, backend=idle("ngsolve"))
    ours, theirs = (m.simulation.expansion(m).cross_sections(7.3, 50, by_mode=True) for m in (loaded, dipoles))
    assert_close(ours.extinction, theirs.extinction, 1e-6)
    assert_close(loaded.error(), dipoles.error(), 1e-3)


@pytest.mark.parametrize(
    ("problem", "band", "search"),
    [
        (ROD.replace(mirrors=("x", "y")), 5.9, {"beta": 0.4, "parity": {"x": "odd"}}),
        (ROD.replace(period=3), 5.9, {"angle": 20, "azimuth": 40}),
        slow(ROD, 5.9, {"angle": 50, "azimuth": 30}),
        slow(ROD.replace(period=3), 5.9, {"alpha": 0.1, "beta": -0.3}),
        slow(ROD.replace(period=qmem.Lattice.hexagonal(3)), 5.9, {"alpha": (0.1, 0.2), "beta": 0.3}),
        slow(ROD.replace(shapes=[Circle(radius=1, material=GYROTROPIC)]), 5.9, {"beta": 0.4}),
        slow(ON_MIRROR, 0.6, {"m": -2}),
    ],
)
def test_modes_survive_two_saves_across_assemblers(path, problem, band, search):
    modes = simulate(problem, band).modes(n=2, near=band, **search)
    modes.save(path)
    qmem.load(path, backend=idle("ngsolve")).save(path)
    loaded = qmem.load(path, backend=idle("skfem"))
    assert_same(loaded, modes)
    assert (loaded._set.spectrum.wavevector, loaded._set.parity) == (modes._set.spectrum.wavevector, modes._set.parity)


def test_the_file_holds_the_components_that_the_manual_says(dipoles, path):
    """Within straight triangles, w = i·r·Eφ at the nodes, and the rest is E along the two sides from p₀."""
    dipoles.save(path)
    with h5py.File(path) as file:
        index = file["modes/chosen"][:][dipoles.m == 1].item()
        assert file["modes/m"][index] == 1
        w, along_sides = file["modes/field"][index], file["modes/field_in_plane"][index]
        nodes, numbers, local = (file[f"nodes/{name}"][:] for name in ("points", "numbers", "local"))
        corners = file["mesh/points"][:][file["mesh/triangles"][:]]
    centre = np.abs(local - 1 / 3).sum(axis=1).argmin()
    is_straight = np.abs(corners[:, :1] + local @ (corners[:, 1:] - corners[:, :1]) - nodes[numbers]) < 1e-12
    inner = np.flatnonzero(is_straight.all(axis=(1, 2)) & (np.hypot(*corners.T) < 1.01).all(axis=0))
    assert len(inner) > 3
    for triangle in inner:
        r, z = nodes[numbers[triangle, centre]]
        e_r, e_phi, e_z = dipoles[dipoles.m == 1][0].field(r, 0, z).values
        sides = corners[triangle, 1:] - corners[triangle, 0]
        assert_allclose(w[numbers[triangle, centre]], 1j * r * e_phi, atol=1e-6)
        assert_allclose(along_sides[triangle, centre], sides @ (e_r, e_z), atol=1e-6)


def test_no_modes_at_all_return(dipoles, path):
    dipoles[[]].save(path)
    assert qmem.load(path).m.shape == (0,)


def test_a_field_that_jumps_along_an_edge_is_refused(dipoles, path):
    dipoles.save(path)
    with h5py.File(path, "r+") as file:
        values = file["modes/field_in_plane"]
        values[0, np.abs(values[0]).max(axis=(1, 2)).argmax()] *= -1
    with pytest.raises(qmem.QmemError, match="field_in_plane is no field of edge elements"):
        qmem.load(path)


def test_order_4_is_refused_by_an_assembler_whose_edge_elements_stop_at_3(path):
    modes = simulate(BALL, 7.3, "ngsolve", qmem.Resolution(elements_per_wavelength=2)).modes(n=1, m=0)
    modes.save(path)
    assert_same(qmem.load(path), modes)
    with pytest.raises(qmem.QmemError, match=r"edge elements up to order 3.*Resolution\(order=3\)"):
        qmem.load(path, backend="skfem")


def test_modes_of_a_graded_ring_need_that_very_problem(path):
    def ring(slope):
        graded = eps(qmem.Profile(function=lambda r, z: 12 + slope * r))
        return Problem3D(solids=[qmem.Revolved(shape=Circle(radius=0.6, center=(1, 0), material=graded))])

    modes = simulate(problem := ring(1), 7.3).modes(n=1, m=1)
    modes.save(path)
    assert_same(qmem.load(path, problem=problem), modes)
    for other, message in [(None, "is a Profile"), (ring(1.001), "Profile of solid 0"), (ROD, "to a Problem3D")]:
        with pytest.raises(qmem.QmemError, match=message):
            qmem.load(path, problem=other)
