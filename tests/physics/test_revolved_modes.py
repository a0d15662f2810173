"""The modes of bodies of revolution, against Mie's series and published values."""

import numpy as np
import pytest
from references import mie
from references.solids import CYLINDER, CYLINDER_K, DRUDE_SPHERE, NANOROD, NANOROD_K, sphere
from references.structures import BACKENDS, DRUDE_OF_K, eps, in_band, nearest_error

import qmem
from qmem import Problem3D, Simulation3D

SILICON = mie.Sphere(1, 12)
MAGNETIC_DIPOLE = SILICON.pole("magnetic", 1, 0.86 - 0.04j)
QUICK_AND_SLOW = ["ngsolve", pytest.param("skfem", marks=pytest.mark.slow)]


def assert_pole(modes, k):
    mode = modes.leaky.nearest(2 * np.pi / k)
    assert mode.k == pytest.approx(k, rel=1e-4)
    assert mode.q == pytest.approx(-k.real / k.imag / 2, rel=1e-2)
    return mode


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_sphere_lists_each_mie_pole_once_for_each_m(backend):
    band = (4.5, 8) if backend == "ngsolve" else (3.9, 8)
    found = in_band(Simulation3D(sphere(12), band, backend).modes())
    poles = SILICON.poles(2 * np.pi / band[1], 2 * np.pi / band[0], 1)
    assert len(found) == sum(2 * degree + 1 for _, _, degree in poles) > 10
    for k, _, degree in poles:
        own = found[np.abs(found.k / k - 1) < 1e-4]
        assert sorted(own.m) == list(range(-degree, degree + 1))
        assert own.q == pytest.approx(-k.real / k.imag / 2, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_plasmons_and_cylinders(backend):
    series, modes = mie.Sphere(0.03, DRUDE_OF_K, 1.77), Simulation3D(DRUDE_SPHERE, (0.3, 0.5), backend).modes(m=1)
    for degree, guess in (1, 16 - 1.6j), (2, 20.5 - 0.3j):
        assert_pole(modes, series.pole("electric", degree, guess))
    rod = Simulation3D(NANOROD, (0.7, 1.2), backend)
    assert assert_pole(rod.modes(), NANOROD_K).m == 0
    assert rod.n_dofs < 15_000
    cylinder = Simulation3D(CYLINDER, (1.5, 1.8), backend)
    for m, k in CYLINDER_K.items():
        assert_pole(cylinder.modes(m=m), k)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_whispering_gallery_mode_of_degree_40(backend):
    k = mie.Sphere(5, 1.45**2).pole("magnetic", 40, 6.294 - 2e-5j)
    sim = Simulation3D(sphere(1.45**2, 5, mirrors="z"), (0.99, 1.01), backend)
    assert_pole(sim.modes(near=2 * np.pi / k.real, m=40, parity={"z": "odd"}), k)


def test_search_of_all_orders_of_a_microsphere_warns_before_it_starts():
    sim = Simulation3D(sphere(1.45**2, 5), (0.99, 1.01))
    with pytest.raises(qmem.QmemWarning, match=r"to about 47 .* Pass m="):  # 2π·1.45·5/0.99
        sim.modes()
    assert sim._engine.toolkit.factorizations == 0


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_tolerance_holds_on_the_sphere(backend):
    (mode,) = in_band(Simulation3D(sphere(12), (7, 7.5), backend).modes(m=1, tol=1e-8, q_min=5))
    assert abs(mode.k / MAGNETIC_DIPOLE - 1) < 1e-8


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_error_estimate_follows_the_true_error(backend):
    sim = Simulation3D(sphere(12), (7, 7.5), backend, qmem.Resolution(order=2, elements_per_wavelength=8))
    mode = sim.modes(near=7.28 + 0.3j, m=-1)[0]
    assert 1 / 3 < mode.error() / abs(mode.k / MAGNETIC_DIPOLE - 1) < 30


def test_mirror_z_tells_electric_from_magnetic_dipoles():
    """Where the plane is a magnetic wall, the tangential E is even. The E of a magnetic dipole along z runs round z."""
    sim = Simulation3D(sphere(12, mirrors="z"), (7, 7.5))
    modes = in_band(sim.modes(), q_min=5)
    assert dict(zip(modes.m, modes.parity["z"], strict=True)) == {0: "even", 1: "odd", -1: "odd"}
    assert np.abs(modes.k / MAGNETIC_DIPOLE - 1).max() < 1e-4
    assert not len(in_band(sim.modes(m=0, parity={"z": "odd"}), q_min=5))


def test_field_turns_with_m_and_obeys_faradays_law():
    mode, step = Simulation3D(sphere(12), (4.8, 5.2)).modes(near=5.007 + 0.055j, m=2)[0], 1e-4
    turn, at = np.exp(0.7j), np.array([0.5, 0, 0.3])
    here, there = mode.field(*at).values, mode.field(0.5 * turn.real, 0.5 * turn.imag, 0.3).values
    rotation = np.array([(turn.real, -turn.imag, 0), (turn.imag, turn.real, 0), (0, 0, 1)])
    assert there == pytest.approx(rotation @ here * turn**2, abs=1e-9)
    slopes = np.array([(mode.field(*at + d) - mode.field(*at - d)).values / (2 * step) for d in step * np.eye(3)])
    curl = np.array([slopes[1, 2] - slopes[2, 1], slopes[2, 0] - slopes[0, 2], slopes[0, 1] - slopes[1, 0]])
    assert 1j * mode.k * mode.field(*at, quantity="H").values == pytest.approx(curl, abs=2e-3 * np.abs(curl).max())


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_volumes_give_the_ldos_on_a_sharp_resonance(backend):
    series, r = mie.Sphere(1, 40), 0.7
    k = series.pole("magnetic", 3, 0.9)
    modes = Simulation3D(sphere(40), 2 * np.pi / k.real, backend).modes(near=2 * np.pi / k, n=7)
    assert sorted(modes.m) == list(range(-3, 4)) and nearest_error(modes, k) < 1e-4
    purcell = sum(3 / (4 * np.pi**2) * m.wavelength**3 / 40 * m.q * (1 / m.volume(r, 0, 0, "y")).real for m in modes)
    assert float(purcell) == pytest.approx(series.ldos(2 * np.pi / k.real, r)[1], rel=1e-2)


@pytest.mark.slow
def test_all_ways_to_draw_a_sphere_agree():
    silicon, stack = eps(12), qmem.Stack.uniform(eps(1))
    half = qmem.Polygon(vertices=[(0, -1.5), (1.5, -1.5), (1.5, 0), (0, 0)], material=qmem.PEC)
    for solids in (
        [qmem.Ellipsoid(semi_axes=(1, 1, 1), center=(0, 0, -3), material=silicon)],
        [qmem.Cylinder(radius=1, height=2, corner_radius=1, material=silicon)],
        [qmem.Revolved(shape=qmem.Circle(radius=1, material=silicon))],
        [qmem.Revolved(shape=half.replace(material=eps(1))), qmem.Sphere(radius=1, material=silicon)],
    ):
        assert_pole(Simulation3D(Problem3D(solids=solids, stack=stack), (7, 7.5)).modes(m=1, q_min=5), MAGNETIC_DIPOLE)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_hemisphere_on_a_conductor_has_half_the_spheres_modes(backend):
    quarter = qmem.Rectangle(size=(4, 2), center=(0, -1), material=qmem.PEC)
    solids = [qmem.Sphere(radius=1, material=eps(12)), qmem.Revolved(shape=quarter)]
    modes = Simulation3D(Problem3D(solids=solids, stack=qmem.Stack(substrate=qmem.PEC)), (7, 7.5), backend).modes()
    own = in_band(modes, q_min=5)
    assert sorted(own.m) == [-1, 1] and own.k == pytest.approx(MAGNETIC_DIPOLE, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_azimuthal_field_sees_only_the_ordinary_permittivity(backend):
    problem = sphere(qmem.Tensor(xx=12, yy=12, zz=5))
    assert_pole(Simulation3D(problem, (7, 7.5), backend).modes(m=0, q_min=5), MAGNETIC_DIPOLE)
