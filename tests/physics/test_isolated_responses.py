import numpy as np
import pytest
import xarray as xr
from references.closed_forms import GradedRod, GyrotropicRod, Rod
from references.structures import BACKENDS, TRIANGLE, TRIANGLE_ABSORPTION, rod
from scipy.special import hankel1

from qmem import PML, Circle, Material, Problem, Profile, QmemWarning, Resolution, Simulation, Stack, Tensor

SETTINGS = [
    pytest.param(None, 1e-3, id="default"),
    pytest.param(Resolution.fine(), 2e-5, id="fine", marks=pytest.mark.slow),
]


def widths(simulation, wavelength, angle=0):
    return simulation.direct.cross_sections(wavelength, angle).to_array().values


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("resolution", "tolerance"), SETTINGS)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_disc_responds_as_the_mie_series(polarization, resolution, tolerance, backend):
    lossy, series = (
        Simulation(rod(polarization, (1, 12 + 0.5j)), (5, 6), backend, resolution),
        Rod(polarization, (1, 12 + 0.5j)),
    )
    np.testing.assert_allclose(widths(lossy, 5, 17), series.widths(5), rtol=tolerance)
    x = np.linspace(-1.4, 1.4, 8)
    exact = np.array([[series.field(a, b, 5, 30) for b in x] for a in x])
    np.testing.assert_allclose(lossy.direct.field(x, x, 5, 30), exact, atol=tolerance * abs(exact).max())
    green = [series.green(-1.3 + 1j * y, 1.5, 5) for y in x]
    np.testing.assert_allclose(lossy.direct.green(-1.3, x, 5, source=(1.5, 0)), green, atol=tolerance / 4)
    direction = np.arange(0, 360, 30)
    np.testing.assert_allclose(
        lossy.direct.far_field(direction, 5, 30), series.far_field(5, direction, 30), rtol=tolerance
    )

    clear, r = Simulation(rod(polarization, (1, 12)), (5, 6), backend, resolution), [0, 0.5, 1.5]
    np.testing.assert_allclose(
        clear.direct.ldos(r, 0, 5), [Rod(polarization, (1, 12)).ldos(a, 5) for a in r], rtol=tolerance
    )


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("resolution", "tolerance"), SETTINGS)
def test_triangle_absorbs_the_reference_width(resolution, tolerance, backend):
    found = Simulation(TRIANGLE, (9, 11), backend, resolution).direct.cross_sections(list(TRIANGLE_ABSORPTION), 143)
    np.testing.assert_allclose(found.absorption, list(TRIANGLE_ABSORPTION.values()), rtol=tolerance)
    np.testing.assert_allclose(found.extinction, found.scattering + found.absorption, rtol=1e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_magnetic_rod_in_a_magnetic_host(polarization):
    host = Material(eps=2, mu=1.3)
    problem = Problem(
        shapes=[Circle(radius=0.5, center=(3, -2), material=Material(eps=5 + 0.3j, mu=2 + 0.1j))],
        stack=Stack(superstrate=host, substrate=host),
        polarization=polarization,
    )
    simulation, series = Simulation(problem, (2.8, 3.2)), Rod(polarization, (0.5, 5 + 0.3j, 2 + 0.1j), host=(2, 1.3))
    np.testing.assert_allclose(widths(simulation, 3, 200), series.widths(3), rtol=1e-4)
    assert simulation.direct.ldos(3.7, -2, 3) == pytest.approx(series.ldos(0.7, 3), rel=1e-3)
    assert simulation.direct.far_field(50, 3, 200) == pytest.approx(
        series.far_field(3, np.array([50]), 200)[0], rel=1e-3
    )


@pytest.mark.parametrize("conductor", ["PEC", "PMC"])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_coated_and_bare_conductors(polarization, conductor):
    for layers in ([(0.5, conductor)], [(0.5, conductor), (0.7, 4 + 1j)]):
        simulation = Simulation(rod(polarization, *layers), (2, 2.5))
        series = Rod(polarization, *layers)
        np.testing.assert_allclose(widths(simulation, 2, 40), series.widths(2), rtol=1e-4, atol=1e-12)
        assert simulation.direct.field(0.3, 0.75, 2, 40) == pytest.approx(series.field(0.3, 0.75, 2, 40), abs=1e-3)
        assert simulation.direct.field(0.1, 0.1, 2) == 0
        assert abs(simulation.direct.field(0.1, 0.1, 2, part="scattered")) == pytest.approx(1)


def test_gyrotropic_rod_scatters_to_one_side():
    tensor = Tensor(xx=6 + 0.2j, yy=6 + 0.2j, zz=1, xy=2j, yx=-2j)
    simulation, series = Simulation(rod("TM", (1, tensor)), (4, 5)), GyrotropicRod(1, 6 + 0.2j, 2)
    np.testing.assert_allclose(widths(simulation, 4.5), series.widths(4.5), rtol=1e-4)
    direction = np.array([-60, 60])
    exact = series.far_field(4.5, direction, 0)
    assert abs(exact[0] / exact[1] - 1) > 0.1
    np.testing.assert_allclose(simulation.direct.far_field(direction, 4.5), exact, rtol=1e-3)
    assert simulation.direct.green(0, 1.5, 4.5, (1.4, 0)) == pytest.approx(series.green(1.5j, 1.4, 4.5), rel=1e-3)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_graded_rod(polarization):
    profile = Profile(function=lambda x, y: 6 + 0.3j - 4 * (x**2 + y**2))
    series = GradedRod(polarization, 1, lambda r: 6 + 0.3j - 4 * r**2)
    np.testing.assert_allclose(
        widths(Simulation(rod(polarization, (1, profile)), (3, 4)), 3), series.widths(3), rtol=1e-4
    )


@pytest.mark.parametrize("pml", [PML(), PML(shape="cartesian", boundary="neumann")])
def test_green_function_of_vacuum(pml):
    simulation = Simulation(Problem(polarization="TM", pml=pml), (1, 1.2), window=((-1, 1), (0, 0)))
    x = np.array([-0.9, -0.5, 0.7, 1])
    np.testing.assert_allclose(
        simulation.direct.green(x, 0, 1, (0.1, 0)), -0.25j * hankel1(0, 2 * np.pi * abs(x - 0.1)), rtol=1e-3
    )
    for dipole in "xyz":
        np.testing.assert_allclose(simulation.direct.ldos(x, 0, 1, dipole), 1, rtol=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_error_in_the_field_falls_at_the_order_plus_one(order):
    x, y = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 150))
    exact, errors = [Rod("TE", (1, 4)).field(a, b, 5) for a, b in zip(x, y, strict=True)], []
    for density in np.array([1, 2]) * {1: 20, 2: 10, 3: 5}[order]:
        simulation = Simulation(
            rod("TE", (1, 4)), (5, 6), resolution=Resolution(order=order, elements_per_wavelength=density)
        )
        errors.append(np.linalg.norm(simulation.direct.field(xr.DataArray(x), xr.DataArray(y), 5) - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.5)


def test_doubtful_sources_and_wavelengths_warn():
    direct = Simulation(rod("TM", (1, 12 + 1j)), (5, 6)).direct
    for message, ask in {
        "diverges": lambda: direct.ldos(0, 0, 5),
        "closer to an absorbing": lambda: direct.ldos(1.02, 0, 5, "x"),
        "close to the PML": lambda: direct.ldos(2.2, 0, 5),
        "times faster than the mesh": lambda: direct.cross_sections(2),
        "PML returns": lambda: direct.cross_sections(60),
    }.items():
        with pytest.warns(QmemWarning, match=message):
            ask()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("more", [{}, {"period": 2.2}], ids=["isolated", "grating"])
def test_a_large_ldos_map_equals_its_points_one_by_one(more, backend):
    direct = Simulation(rod("TE", (0.4, "PEC"), (1, 12 + 0.1j), **more), (5, 6), backend).direct
    x, phased = np.linspace(-1.1, 1.1, 15), {"alpha": 0.3} if more else {}
    np.testing.assert_allclose(direct.ldos(x, x, 5, **phased), [direct.ldos(a, x, 5, **phased) for a in x], atol=1e-10)


@pytest.mark.parametrize("wavelength", [7, 8, 9, 10, 12, 25])
def test_near_field_of_a_small_rod_holds_however_the_mesh_falls(wavelength):
    z = np.geomspace(1.01, 1 + wavelength / 4.1, 40) * np.exp(1j * np.arange(40))
    exact = np.array([Rod("TE", (1, 12)).field(a.real, a.imag, wavelength) for a in z])
    direct = Simulation(rod("TE", (1, 12)), (wavelength, 1.1 * wavelength)).direct
    assert (
        abs(direct.field(xr.DataArray(z.real), xr.DataArray(z.imag), wavelength) - exact).max()
        < 1e-3 * abs(exact).max()
    )
