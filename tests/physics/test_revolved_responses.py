"""Bodies of revolution under plane waves and dipoles, against Mie's series, Sommerfeld's integral and images."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from references import dipole_over_stack, mie
from references.solids import DRUDE_SPHERE, NANOROD, sphere
from references.structures import BACKENDS, DRUDE_OF_K, eps

import qmem
from qmem import Layer, Material, Problem3D, Simulation3D, Stack

LOSSY, HEIGHT = mie.Sphere(1, 12 + 0.5j), 0.7
FROM_SERIES = np.array([(0, 0, 1), (0, -1, 0), (1, 0, 0)])  # its wave along z becomes "p" at 90°, which runs along x


@pytest.fixture(scope="module", params=["ngsolve", pytest.param("skfem", marks=pytest.mark.slow)])
def raised(request):
    return Simulation3D(sphere(12 + 0.5j, center=(0, 0, HEIGHT)), (5, 6), request.param)


def over_sphere(pattern, polar=12, azimuths=8):
    """Return the mean of pattern(direction, azimuth) over the lower and the upper half of all directions."""
    nodes, weights = np.polynomial.legendre.leggauss(polar)
    down = np.degrees(np.arccos((1 + nodes) / 2))
    values = pattern(np.r_[down, 180 - down], np.arange(azimuths) * 360 / azimuths).values
    return values.mean(axis=1).reshape(2, -1) @ weights / 4


@pytest.mark.parametrize("wave", [{}, {"angle": 130, "azimuth": 20, "polarization": (1, 1j)}])
def test_cross_sections_from_any_direction(raised, wave):
    assert raised.direct.cross_sections(5.5, **wave).to_array().values == pytest.approx(LOSSY.widths(5.5), rel=1e-4)


def test_far_field_in_both_planes(raised):
    turn = np.array([0, 40, 110, 180, 250.0])
    along_e = raised.direct.far_field(90 + turn, 5.5, 90)
    along_h = raised.direct.far_field(90, 5.5, 90, azimuth=10, direction_azimuth=10 + turn)
    assert along_e.values == pytest.approx(LOSSY.pattern(5.5, turn, 0), rel=1e-3)
    assert along_h.values == pytest.approx(LOSSY.pattern(5.5, turn, 90), rel=1e-3)


def test_fields_on_and_off_the_axis(raised):
    points = np.array([(0, 0, 0.3), (0, 0, 1.2), (0.3, 0.5, 0.2), (-0.9, 0.7, 0.4)])
    at = [xr.DataArray(values, dims="point") for values in (points + np.array([0, 0, HEIGHT])).T]
    for quantity, exact in zip("EH", LOSSY.field(5.5, points @ FROM_SERIES), strict=True):
        found = raised.direct.field(*at, 5.5, 90, quantity=quantity).values
        assert found == pytest.approx(exact @ FROM_SERIES, abs=1e-3 * np.abs(exact).max())


def test_ldos_on_and_off_the_axis(raised):
    ldos, (radial, tangential) = raised.direct.ldos, LOSSY.ldos(5.5, 1.4)
    assert [ldos(0, 0, HEIGHT + 1.4, 5.5), ldos(0, -1.4, HEIGHT, 5.5, "y")] == pytest.approx([radial] * 2, rel=1e-3)
    assert [ldos(0, 0, HEIGHT + 1.4, 5.5, "x"), ldos(1.4, 0, HEIGHT, 5.5)] == pytest.approx([tangential] * 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("material", "series"),
    [(qmem.PEC, ("PEC",)), (qmem.PMC, ("PMC",)), (Material(eps=4, mu=2 + 0.2j), (4, 1, 2 + 0.2j))],
    ids=["PEC", "PMC", "magnetic"],
)
def test_conducting_and_magnetic_spheres(backend, material, series):
    problem = Problem3D(solids=[qmem.Sphere(radius=1, material=material)], mirrors="z")
    direct, series = Simulation3D(problem, 5.5, backend).direct, mie.Sphere(1, *series)
    assert direct.cross_sections(5.5, 50).to_array().values == pytest.approx(series.widths(5.5), rel=1e-3, abs=1e-6)
    assert direct.far_field([90, 200], 5.5, 90).values == pytest.approx(series.pattern(5.5, [0, 110], 0), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_dipole_ten_nanometres_from_a_metal_sphere(backend):
    direct, series = Simulation3D(DRUDE_SPHERE, (0.35, 0.5), backend).direct, mie.Sphere(0.03, DRUDE_OF_K, 1.77)
    radial, tangential = series.ldos(0.42, 0.04)
    assert [direct.ldos(0, 0, 0.04, 0.42), direct.ldos(0.04, 0, 0, 0.42, "x")] == pytest.approx([radial] * 2, rel=1e-3)
    sideways = [direct.ldos(0, 0, 0.04, 0.42, "x"), *(direct.ldos(0.04, 0, 0, 0.42, dipole) for dipole in "yz")]
    assert sideways == pytest.approx([tangential] * 3, rel=1e-3)
    assert direct.cross_sections(0.42, 30).to_array().values == pytest.approx(series.widths(0.42), rel=1e-3)
    emitted = over_sphere(lambda polar, azimuth: direct.emission(polar, 0.04, 0, 0, 0.42, "x", azimuth=azimuth), 6)
    assert emitted.sum() == pytest.approx(series.radiated(0.42, 0.04)[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("substrate", [2.25, -10 + 1j, "PEC"])
def test_dipole_over_a_stack(backend, substrate):
    stack = Stack(layers=[Layer(thickness=0.15, material=eps(4))], substrate=eps(substrate))
    ldos = Simulation3D(Problem3D(stack=stack), (0.9, 1.1), backend, window=((0, 0.2), (0, 0), (0, 0.3))).direct.ldos
    exact = dipole_over_stack.ldos([1, 4, substrate], [0.15], 1, 0.05)
    for dipole, value in zip("zx", exact, strict=True):
        assert ldos([0, 0.05, 0.2], 0, 0.2, 1, dipole).values == pytest.approx(value, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_all_light_from_a_disc_on_glass_reaches_the_far_field(backend):
    disc = qmem.Cylinder(radius=0.2, height=0.15, center=(0, 0, 0.075), material=eps(6))
    sim = Simulation3D(Problem3D(solids=[disc], stack=Stack(substrate=eps(2.25))), 1.2, backend)
    critical, (nodes, weights) = np.arcsin(1 / 1.5), np.polynomial.legendre.leggauss(14)
    rise, slope = np.sin(np.pi * nodes / 2), np.pi / 2 * np.cos(np.pi * nodes / 2)  # crowds at the pattern's cusps
    spans = np.array([(0, critical), (critical, np.pi / 2), (np.pi / 2, np.pi)])
    polar = (spans.mean(axis=1)[:, None] + np.diff(spans) / 2 * rise).ravel()
    solid_angle = (np.diff(spans) / 2 * slope * weights).ravel() * np.sin(polar) / 2
    azimuths, direct = [30, 90, 150], sim.direct  # the patterns are even in y, so these stand for six
    for angle in 40, 160:
        pattern = direct.far_field(np.degrees(polar), 1.2, angle, direction_azimuth=azimuths).mean("direction_azimuth")
        scattered = direct.cross_sections(1.2, angle).scattering.item()
        assert pattern.values @ solid_angle == pytest.approx(scattered, rel=1e-3)
    pattern = direct.emission(np.degrees(polar), 0.1, 0, 0.07, 1.2, "y", azimuth=azimuths).mean("azimuth")
    assert pattern.values @ solid_angle == pytest.approx(direct.ldos(0.1, 0, 0.07, 1.2, "y").item(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_sphere_over_a_conductor_is_half_of_a_pair(backend):
    ball = qmem.Sphere(radius=0.2, center=(0, 0, 0.25), material=eps(6 + 1j))
    single = Simulation3D(Problem3D(solids=[ball], stack=Stack(substrate=qmem.PEC)), 1.2, backend).direct
    pair = Simulation3D(Problem3D(solids=[ball, ball.replace(center=(0, 0, -0.25))]), 1.2, backend).direct
    at = 0.25, 0.1, 0.15, 1.2
    for polarization, image in ("s", -1), ("p", 1):  # the image of E is (−Ex, −Ey, Ez)
        both = pair.field(*at, [30, 150], polarization=polarization).values
        found = single.field(*at, 30, polarization=polarization).values
        assert found == pytest.approx(both[0] + image * both[1], abs=2e-3)


def test_expansion_of_the_nanorod_is_its_direct_response_and_one_mode():
    sim, wavelengths = Simulation3D(NANOROD, (0.7, 1.2)), np.linspace(0.7, 1.2, 21)
    modes = sim.modes(m=0).leaky
    model, peak = sim.expansion(modes), modes[0].wavelength
    spectrum = model.cross_sections(wavelengths, 90).extinction
    direct = sim.direct.cross_sections(wavelengths[[3, 9]], 90).extinction
    assert spectrum[[3, 9]].values == pytest.approx(direct.values, abs=1e-6 * spectrum.max().item())
    for shares in model.cross_sections(peak, 90, by_mode=True).extinction, model.ldos(0, 0, 0.06, peak, by_mode=True):
        assert 0.9 < shares[0] / shares.sum() < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_mode_shares_are_the_pole_terms_of_the_series(backend):
    """On a sharp resonance the 2l + 1 shares of the extinction make up the unitary limit, 2π·(2l + 1)/k²."""
    series, point = mie.Sphere(1, 40), np.array([(0.5, 0.3, 0.2)])
    k = series.pole("magnetic", 2, 0.7)
    wavelength = 2 * np.pi / k.real
    sim = Simulation3D(sphere(40), (0.99 * wavelength, 1.01 * wavelength), backend)
    model = sim.expansion(sim.modes(near=2 * np.pi / k, n=5))
    shares = model.cross_sections(wavelength, 35, azimuth=20, polarization="s", by_mode=True).extinction
    assert shares[:5].sum() == pytest.approx(10 * np.pi / k.real**2, rel=1e-2)
    offsets = np.arange(-3, 4) * k.imag - 1j * k.imag  # real wavenumbers, less the pole
    fields = [np.ravel(series.field(2 * np.pi / (k + each).real, point @ FROM_SERIES)) for each in offsets]
    residues = np.polyfit(offsets, offsets[:, None] * fields, 3)[-1].reshape(2, 3) @ FROM_SERIES
    for quantity, exact in zip("EH", residues / offsets[3], strict=True):
        field = model.field(*point[0], wavelength, 90, quantity=quantity, by_mode=True).isel(mode=slice(5))
        assert field.sum("mode").values == pytest.approx(exact, abs=1e-2 * np.abs(exact).max())
    assert sorted(model.strongest(2, wavelength).m) == [-1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_measured_silicon_in_nanometres(backend):
    path = Path(__file__).parents[1] / "tables" / "data" / "silicon.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=4)[6:21:2]
    wavelengths, indices = 1000 * rows[:, 0], rows[:, 1] + 1j * rows[:, 2]
    sim = Simulation3D(sphere(qmem.Tabulated.from_file(path), 75, unit="nm"), (540, 700), backend)
    exact = [mie.Sphere(75, n**2).widths(each) for each, n in zip(wavelengths, indices, strict=True)]
    found = sim.expansion().cross_sections(wavelengths).to_array().values
    assert found == pytest.approx(np.transpose(exact), rel=1e-3)


def test_bare_stack_reflects_as_fresnel_says():
    found = Simulation3D(Problem3D(stack=Stack(substrate=eps(2.25))), 1).direct.efficiencies(1, 40, polarization="s")
    outside, inside = np.cos(np.radians(40)), np.sqrt(2.25 - np.sin(np.radians(40)) ** 2)
    assert found.r.sel(order=0).values == pytest.approx([(outside - inside) / (outside + inside), 0])


def test_point_in_the_pml_names_a_window_of_three_spans(raised):
    with pytest.raises(qmem.QmemError, match=r"window=\(\(5, 5\), \(0, 0\), \(1, 1\)\) to Simulation3D"):
        raised.direct.field(3, 4, 1, 5.5)


def test_job_beyond_the_memory_is_refused_before_meshing():
    with pytest.raises(qmem.QmemError, match="unknowns"):
        Simulation3D(sphere(12, 300), 1, max_memory=4e9).modes(m=1)


def test_magnetic_field_passes_smoothly_through_a_contact_on_the_axis():
    resting = sphere(12, 0.1, center=(0, 0, 0.1), stack=Stack(substrate=eps(2.25)))
    direct, x = Simulation3D(resting, 0.75).direct, np.array([1e-5, 1e-4, 1e-3])
    in_glass = direct.field(0, 0, -1e-5, 0.75, quantity="H").values
    at = xr.DataArray(x, dims="point"), 0, xr.DataArray(x**2 / 0.4, dims="point")  # in the middle of the gap
    assert direct.field(*at, 0.75, quantity="H").values == pytest.approx(np.tile(in_glass, (3, 1)), abs=0.02)
