"""Particles on tetrahedra, against Mie's series, Sommerfeld's integral, and their own half planes."""

import numpy as np
import pytest
import xarray as xr
from references import dipole_over_stack, mie
from references.solids import CYLINDER, CYLINDER_K, DRUDE_SPHERE, NANOROD, NANOROD_K, sphere
from references.structures import DRUDE_OF_K, eps, in_band, nearest_error

import qmem
from qmem import Box, Layer, Material, Problem3D, Resolution, Simulation3D, Sphere, Stack

ALL, GLASS = ("x", "y", "z"), Stack(substrate=eps(2.25))
LOSSY = mie.Sphere(1, 12 + 0.5j)
MAGNETIC_DIPOLE = mie.Sphere(1, 12).pole("magnetic", 1, 0.86 - 0.04j)
ALONG_Z = {"x": "odd", "y": "odd", "z": "even"}  # the class of a magnetic dipole
FROM_SERIES = np.array([(0, 0, 1), (0, -1, 0), (1, 0, 0)])  # its wave along z becomes "p" at 90°, which runs along x


def solid(problem, band, **more):
    return Simulation3D(problem, band, axisymmetric=False, **more)


def assert_pole(modes, k):
    mode = modes.leaky.nearest(2 * np.pi / k)
    assert mode.k == pytest.approx(k, rel=1e-3)
    assert mode.q == pytest.approx(-k.real / k.imag / 2, rel=2e-2)
    return mode


@pytest.fixture(scope="module")
def lossy():
    return solid(sphere(12 + 0.5j, mirrors=ALL), (5, 8))


def test_mode_of_one_class_with_its_error_and_volume(lossy):
    k = LOSSY.pole("magnetic", 1, 0.86 - 0.05j)
    mode = assert_pole(lossy.modes(parity=ALONG_Z, q_min=5), k)
    assert 1 / 3 < mode.error() / abs(mode.k / k - 1) < 30
    round_axis = Simulation3D(sphere(12 + 0.5j), (5, 8)).modes(near=2 * np.pi / k, m=0)[0]
    at = -0.5, 0.3, -0.2
    assert mode.volume(*at, "y").item() == pytest.approx(round_axis.volume(*at, "y").item(), rel=1e-2)
    ratios = [(mode.field(*at, quantity=q) / round_axis.field(*at, quantity=q)).sel(component="x").item() for q in "EH"]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-2)


def test_cross_sections_and_far_field(lossy):
    found = lossy.direct.cross_sections(5.5, 90)
    assert found.to_array().values == pytest.approx(LOSSY.widths(5.5), rel=1e-3)
    turn = np.array([0, 40, 110, 250.0])
    assert lossy.direct.far_field(90 + turn, 5.5, 90).values == pytest.approx(LOSSY.pattern(5.5, turn, 0), rel=1e-2)


def test_fields_in_all_images(lossy):
    points = np.array([(0, 0, 0.3), (0, 0, 1.2), (0.3, -0.5, 0.2), (-0.9, 0.7, -0.4)])
    at = [xr.DataArray(values, dims="point") for values in points.T]
    for quantity, exact in zip("EH", LOSSY.field(5.5, points @ FROM_SERIES), strict=True):
        found = lossy.direct.field(*at, 5.5, 90, quantity=quantity).values
        assert found == pytest.approx(exact @ FROM_SERIES, abs=1e-2 * np.abs(exact).max())


def test_expansion_is_the_direct_response_and_names_the_peak(lossy):
    modes = in_band(lossy.modes(parity=ALONG_Z, q_min=5), q_min=5)
    mode, wave = modes.nearest(7.28), {"angle": 90, "polarization": "s"}
    model, across = lossy.expansion(modes), mode.wavelength * (1 + np.array([-0.5, 0, 0.5]) / mode.q)
    shares = model.cross_sections(across, by_mode=True, **wave).extinction
    assert shares[1].sum().item() == pytest.approx(
        lossy.direct.cross_sections(across[1], **wave).extinction.item(), rel=1e-6
    )
    assert abs(np.diff(shares.isel(mode=-1), 2)) < 0.05 * abs(np.diff(shares.sum("mode"), 2))


@pytest.mark.slow
def test_sphere_lists_each_mie_pole_2l_plus_1_times():
    found = in_band(solid(sphere(12, mirrors=ALL), (3.9, 8)).modes())
    poles = mie.Sphere(1, 12).poles(2 * np.pi / 8, 2 * np.pi / 3.9, 1)
    assert len(found) == sum(2 * degree + 1 for _, _, degree in poles) > 15
    for k, _, degree in poles:
        own = found[np.abs(found.k / k - 1) < 1e-3]
        assert own.q == pytest.approx([-k.real / k.imag / 2] * (2 * degree + 1), rel=2e-2)


@pytest.mark.slow
def test_tolerance_holds_on_the_sphere():
    (mode,) = in_band(solid(sphere(12, mirrors=ALL), (7, 7.5)).modes(parity=ALONG_Z, tol=1e-5, q_min=5))
    assert abs(mode.k / MAGNETIC_DIPOLE - 1) < 1e-5


@pytest.mark.slow
def test_sphere_off_the_axis_with_no_mirror():
    sim = Simulation3D(sphere(12 + 0.5j, center=(0.4, -0.7, 2)), (5.5, 7.5))
    assert sim.modes(near=7.28 + 0.4j).k == pytest.approx([LOSSY.pole("magnetic", 1, 0.86 - 0.05j)] * 3, rel=1e-3)
    found = sim.direct.cross_sections(5.5, 130, azimuth=20, polarization=(1, 1j))
    assert found.to_array().values == pytest.approx(LOSSY.widths(5.5), rel=1e-3)


@pytest.mark.slow
def test_cylinders_on_their_sides():
    rod = NANOROD.replace(solids=[NANOROD.solids[0].replace(axis="x")], mirrors=ALL)
    mode = assert_pole(Simulation3D(rod, (0.7, 1.2)).modes(parity={"x": "odd", "y": "even", "z": "even"}), NANOROD_K)
    assert 1 / 3 < mode.error() / abs(mode.k / NANOROD_K - 1) < 30
    disc = CYLINDER.replace(solids=[CYLINDER.solids[0].replace(axis="y")], mirrors=ALL)
    modes = Simulation3D(disc, (1.6, 1.7)).modes(q_min=5)
    assert len(in_band(modes)) == 3 and nearest_error(modes.leaky, list(CYLINDER_K.values())).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("material", "series"),
    [(qmem.PEC, ("PEC",)), (qmem.PMC, ("PMC",)), (Material(eps=4, mu=2 + 0.2j), (4, 1, 2 + 0.2j))],
    ids=["PEC", "PMC", "magnetic"],
)
def test_conducting_and_magnetic_spheres(material, series):
    direct = solid(Problem3D(solids=[Sphere(radius=1, material=material)], mirrors=ALL), 5.5).direct
    series = mie.Sphere(1, *series)
    assert direct.cross_sections(5.5, 90).to_array().values == pytest.approx(series.widths(5.5), rel=2e-3, abs=1e-6)
    assert direct.far_field([90, 200], 5.5, 90).values == pytest.approx(series.pattern(5.5, [0, 110], 0), rel=1e-2)
    exact = series.field(5.5, np.array([(-0.9, 0.7, 0.6)]) @ FROM_SERIES)[1][0] @ FROM_SERIES
    assert direct.field(-0.9, 0.7, 0.6, 5.5, 90, quantity="H").values == pytest.approx(exact, abs=1e-2)


@pytest.mark.slow
def test_dipole_ten_nanometres_from_a_metal_sphere():
    direct, series = solid(DRUDE_SPHERE.replace(mirrors=ALL), (0.35, 0.5)).direct, mie.Sphere(0.03, DRUDE_OF_K, 1.77)
    assert [direct.ldos(-0.04, 0, 0, 0.42, dipole) for dipole in "xz"] == pytest.approx(series.ldos(0.42, 0.04), 1e-2)
    assert direct.cross_sections(0.42).to_array().values == pytest.approx(series.widths(0.42), rel=1e-2)
    cosines, weights = np.polynomial.legendre.leggauss(4)
    pattern = direct.emission(np.degrees(np.arccos(cosines)), -0.04, 0, 0, 0.42, "x", azimuth=np.arange(6) * 60)
    assert pattern.mean("azimuth").values @ weights / 2 == pytest.approx(series.radiated(0.42, 0.04)[0], rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("substrate", [-10 + 1j, "PEC"])
def test_dipole_over_a_stack(substrate):
    stack = Stack(layers=[Layer(thickness=0.15, material=eps(4))], substrate=eps(substrate))
    sim = solid(Problem3D(stack=stack, mirrors=("x", "y")), 1, window=((0, 0), (0, 0), (0, 0.2)))
    exact = dipole_over_stack.ldos([1, 4, substrate], [0.15], 1, 0.05)
    assert [sim.direct.ldos(0, 0, 0.2, 1, dipole) for dipole in "zx"] == pytest.approx(exact, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "wavelength"),
    [
        (Sphere(radius=0.1, center=(0, 0, 0.1), material=eps(12 + 0.3j)), 0.73),
        (qmem.Cylinder(radius=0.2, height=0.3, center=(0, 0, 0.1), material=eps(12 + 0.3j)), 1.5),
        (qmem.Revolved(shape=qmem.Ellipse(semi_axes=(0.05, 0.025), center=(0.075, 0.025), material=eps(-21 + 20j))), 1),
    ],
    ids=["resting sphere", "sunk cylinder", "resting torus"],
)
def test_bodies_on_glass_equal_their_half_planes(body, wavelength):
    problem = Problem3D(solids=[body], stack=GLASS, mirrors=("x", "y"))
    found, exact = (Simulation3D(problem, wavelength, axisymmetric=each).direct for each in (False, True))
    assert found.cross_sections(wavelength).to_array().values == pytest.approx(
        exact.cross_sections(wavelength).to_array().values, rel=1e-2
    )
    assert found.far_field([30, 140], wavelength).values == pytest.approx(exact.far_field([30, 140], wavelength), 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "around", "band"),
    [
        (NANOROD.solids[0].replace(center=(0, 0, 0.05)), GLASS, (0.55, 0.85)),
        (NANOROD.solids[0], NANOROD.stack, (0.7, 1.2)),
        (CYLINDER.solids[0].replace(center=(0, 0, 0.2)), GLASS, (1.5, 1.8)),
        (Sphere(radius=1, center=(0, 0, 1), material=eps(12)), GLASS, (6.5, 8)),
    ],
    ids=["nanorod on glass", "nanorod", "cylinder on glass", "sphere on glass"],
)
def test_modes_off_the_axis_equal_those_of_the_half_plane(body, around, band):
    exact = in_band(Simulation3D(Problem3D(solids=[body], stack=around), band).modes(m=0, q_min=4), q_min=4)
    exact = exact[exact.q.argmax()]
    moved = body.replace(center=(0.7 * body.radius, 0, body.center[2]))
    sim = Simulation3D(Problem3D(solids=[moved], stack=around, mirrors="y"), band)
    parity = {"y": "even" if body.material == NANOROD.solids[0].material else "odd"}
    assert_pole(sim.modes(near=2 * np.pi / exact.k, parity=parity), exact.k)


@pytest.mark.slow
def test_thin_metal_disc_has_the_dipole_of_its_half_plane():
    disc = Problem3D(solids=[qmem.Cylinder(radius=0.1, height=0.02, material=NANOROD.solids[0].material)], mirrors="z")
    exact = Simulation3D(disc, (0.55, 0.8)).modes(m=1, parity={"z": "even"}).leaky.nearest(0.67).k
    sim = solid(disc.replace(mirrors=ALL), (0.55, 0.8))
    assert_pole(sim.modes(near=2 * np.pi / exact, parity={"x": "odd", "y": "even", "z": "even"}), exact)


@pytest.mark.slow
def test_turning_a_tensor_with_its_sphere_changes_nothing():
    turn = np.radians(35)
    axis = np.array([np.sin(turn), 0, np.cos(turn)])
    tensor = (6 + 0.2j) * np.eye(3) + 4 * np.outer(axis, axis)
    tilted = qmem.Tensor(
        **{row + column: tensor[i, j] for i, row in enumerate("xyz") for j, column in enumerate("xyz")}
    )
    found = Simulation3D(sphere(tilted, mirrors="y"), 7).direct.cross_sections(7, 20)
    exact = Simulation3D(sphere(qmem.Tensor(xx=6 + 0.2j, yy=6 + 0.2j, zz=10 + 0.2j)), 7).direct.cross_sections(7, 55)
    assert found.to_array().values == pytest.approx(exact.to_array().values, rel=2e-3)


@pytest.mark.slow
def test_table_is_used_as_it_is_and_fitted_for_modes():
    problem = sphere(qmem.Tabulated.from_library("Si", "Green-2008"), 75, mirrors=ALL, unit="nm")
    sims = [Simulation3D(problem, (560, 680), axisymmetric=each) for each in (False, True)]
    found, exact = (sim.expansion().cross_sections(np.linspace(560, 680, 25)).to_array().values for sim in sims)
    assert found == pytest.approx(exact, rel=1e-2)
    with pytest.warns(qmem.QmemWarning, match="fitted"):
        modes = sims[0].modes(parity=ALONG_Z, q_min=5), sims[1].modes(m=0, q_min=5)
    assert modes[0].nearest(610).k == pytest.approx(modes[1].nearest(610).k, rel=1e-3)


def test_what_cannot_be_solved_is_refused_before_any_mesh():
    cube, pair = (
        Box(size=(1, 1, 1), material=eps(4)),
        [Sphere(radius=1, center=(x, 0, 0), material=eps(4)) for x in (-2, 2.001)],
    )
    huge = Problem3D(solids=[cube.replace(size=(30, 20, 10))], mirrors="z")
    for call, words in [
        (lambda: Simulation3D(Problem3D(solids=pair, mirrors="x"), 5), r"solid 0 \(Sphere\) breaks the mirror 'x'"),
        (lambda: Simulation3D(Problem3D(solids=[cube.replace(angle=20)], mirrors="y"), 5), "breaks the mirror 'y'"),
        (lambda: Simulation3D(Problem3D(solids=[cube]), 5, axisymmetric=True), "not round"),
        (lambda: Simulation3D(Problem3D(solids=[cube]), 5).modes(m=1), "parity"),
        (lambda: Simulation3D(Problem3D(solids=[cube]), 5).modes(alpha=(1, 0)), "no period"),
        (lambda: Simulation3D(Problem3D(solids=[cube], pml=qmem.PML(stretch=1 + 1j)), 5).modes(), "gap"),
        (lambda: Simulation3D(huge, 1).modes(), r"unknowns, and .* minutes.* GB.*mirrors=\('x', 'y', 'z'\)"),
        (lambda: Simulation3D(Problem3D(solids=[cube.replace(corner_radius=1e-3)]), 5).modes(), "corner_radius"),
        (lambda: Simulation3D(Problem3D(solids=[cube]), 5, "skfem", Resolution(order=9)).modes(), "order"),
    ]:
        with pytest.raises(qmem.QmemError, match=words):
            call()
    with pytest.raises(ValueError, match="principal axis"):
        qmem.Problem(
            shapes=[qmem.Circle(radius=1, material=eps(qmem.Tensor(xx=4, yy=4, zz=4, xz=1, zx=1)))], polarization="full"
        )


def test_point_in_the_pml_names_a_window(lossy):
    with pytest.raises(qmem.QmemError, match=r"window=\(\(0, 9\), \(0, 0\), \(1, 1\)\)"):
        lossy.direct.field([0, 9], 0, 1, 5.5)


def test_interrupted_solve_leaves_the_simulation_usable(lossy, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qmem._core.operator.Operator.combine", interrupt)
        lossy.direct.cross_sections(6)
    assert lossy.direct.cross_sections(6).extinction == pytest.approx(LOSSY.widths(6)[2], rel=1e-3)


def test_hyperbolic_solid_warns():
    problem = sphere(qmem.Tensor(xx=-4 + 0.1j, yy=2, zz=2), mirrors=ALL)
    with pytest.raises(qmem.QmemWarning, match="hyperbolic"):
        Simulation3D(problem, 5).modes()
