import numpy as np
import pytest
import xarray as xr
from references.closed_forms import GyrotropicRod, Rod, sommerfeld_ldos
from references.structures import BACKENDS, DRUDE, DRUDE_OF_K, ROD_CAVITY, ROD_CAVITY_K, eps, rod

import qmem
from qmem import PEC, PMC, Circle, Layer, Material, Problem, Profile, Rectangle, Simulation, Stack, Tensor

AROUND = np.arange(0.5, 360, 6)
GYROTROPIC = {"xx": 4, "yy": 4, "zz": 4, "xy": 1.5j, "yx": -1.5j}


def from_green(series, source, wavelength, directions):
    """Return 8πkr·abs(g)² far away, which is 1 in vacuum."""
    far = 1e6 * np.exp(1j * np.radians(directions - 90))
    return np.array([16e6 * np.pi**2 / wavelength * abs(series.green(point, source, wavelength)) ** 2 for point in far])


@pytest.mark.parametrize(("polarization", "line", "in_plane"), [("TE", 1.5, 2.25), ("TM", 2.25, 1.5)])
def test_source_in_a_uniform_medium_has_the_textbook_pattern(polarization, line, in_plane):
    problem = Problem(stack=Stack.uniform(Material(eps=2.25, mu=1.5)), polarization=polarization)
    direct, theta = Simulation(problem, 1).direct, np.arange(0, 360, 15)
    np.testing.assert_allclose(direct.emission(theta, 30, -7, 1), line, rtol=1e-12)
    for dipole, lobe in (("x", np.cos), ("y", np.sin)):
        exact = 2 * in_plane * lobe(np.radians(theta)) ** 2
        np.testing.assert_allclose(direct.emission(theta, 0, 0, 1, dipole), exact, atol=1e-12)


@pytest.mark.parametrize("meshed", [False, True], ids=["bare", "meshed"])
@pytest.mark.parametrize("side", ["substrate", "superstrate"])
@pytest.mark.parametrize(("polarization", "mirror", "sign"), [("TE", PEC, -1), ("TM", PEC, 1), ("TE", PMC, 1)])
def test_source_by_a_mirror_radiates_with_its_image(polarization, mirror, sign, side, meshed):
    y = 0.3 if side == "substrate" else -0.3
    unseen = [Circle(radius=0.1, center=(0, y), material=eps(1))] if meshed else []
    direct = Simulation(Problem(shapes=unseen, stack=Stack(**{side: mirror}), polarization=polarization), 1).direct
    theta = np.arange(0, 360, 5)
    across, along = np.cos(np.radians(theta)), np.sin(np.radians(theta))
    image, is_open = sign * np.exp(4j * np.pi * y * across), y * across < 1e-9
    exact = {"z": 1 + image, "x": np.sqrt(2) * across * (1 - image), "y": np.sqrt(2) * along * (1 + image)}
    for dipole, amplitude in exact.items():
        np.testing.assert_allclose(direct.emission(theta, 0.05, y, 1, dipole), is_open * abs(amplitude) ** 2, atol=1e-6)
    assert not direct.emission(theta, 0, -y, 1).any()


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_all_that_a_source_gives_above_glass_is_radiated_through_the_critical_angle(polarization):
    direct = Simulation(Problem(stack=Stack(substrate=eps(4)), polarization=polarization), 1).direct
    pattern = direct.emission(np.arange(36_000) / 100, 0, 0.1, 1)  # 30° and 90° are among them
    assert pattern.mean() == pytest.approx(sommerfeld_ldos(polarization, [1, 4], [], 1, 0.1), rel=1e-4)


def test_lossy_half_space_gets_nothing_and_a_nearly_clear_one_warns():
    def pattern(substrate):
        problem = Problem(stack=Stack(substrate=eps(substrate)), polarization="TE")
        return Simulation(problem, 1).direct.emission([0, 180], 0, 0.2, 1).values

    index = np.sqrt(-30 + 2j)
    assert pattern(index**2) == pytest.approx([0, abs(1 + (1 - index) / (1 + index) * np.exp(0.8j * np.pi)) ** 2])
    with pytest.warns(qmem.QmemWarning, match="substrate absorbs a little"):
        assert pattern(2.25 + 1e-7j)[0] == 0


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_mean_beside_and_within_a_lossless_rod_is_the_ldos(polarization, backend):
    sim, series = Simulation(rod(polarization, (0.3, 12)), (1, 1.2), backend), Rod(polarization, (0.3, 12))
    for response in (sim.direct, sim.expansion()):
        for dipole, x in (("z", 0.1), ("z", 0.4), ("x", 0.4), ("y", 0.4)):
            mean = response.emission(AROUND, x, 0, 1.1, dipole).mean()
            assert mean == pytest.approx(series.ldos(x, 1.1, dipole), rel=1e-3)
    assert sim.direct.emission(AROUND, 0.1, 0.1, 1.1, "x").mean() == pytest.approx(
        sim.direct.ldos(0.1, 0.1, 1.1, "x").item(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("material", "series"),
    [
        (eps(DRUDE), Rod("TM", (0.15, DRUDE_OF_K))),
        (PEC, Rod("TM", (0.15, "PEC"))),
        (eps(Tensor(**GYROTROPIC)), GyrotropicRod(0.15, 4, 1.5)),
        (eps(Profile(function=lambda x, y: GYROTROPIC)), GyrotropicRod(0.15, 4, 1.5)),
    ],
    ids=["metal", "conductor", "gyrotropic", "gyrotropic profile"],
)
def test_pattern_beside_a_rod_is_that_of_the_green_function(material, series):
    sim = Simulation(Problem(shapes=[Circle(radius=0.15, material=material)], polarization="TM"), (0.9, 1.1))
    exact = from_green(series, 0.2 + 0.1j, 1, AROUND[::3])
    for response in (sim.direct, sim.expansion()):
        np.testing.assert_allclose(response.emission(AROUND[::3], 0.2, 0.1, 1), exact, atol=1e-3 * exact.max())


@pytest.mark.parametrize("dipole", ["z", "x", "y"])
def test_rod_sunk_in_glass_and_a_conducting_wire_radiate_the_whole_ldos(dipole):
    shapes = [Circle(radius=0.15, material=eps(6)), Circle(radius=0.05, center=(0.3, 0.2), material=PEC)]
    direct = Simulation(Problem(shapes=shapes, stack=Stack(substrate=eps(4)), polarization="TE"), 1).direct
    # The pattern has square-root kinks at the critical angles. A sine-spaced Gauss rule between them removes those.
    t, weights = np.polynomial.legendre.leggauss(16)
    edges = np.array([-90, -30, 30, 90, 180, 270])[:, None]
    half = np.diff(edges, axis=0) / 2
    theta = (edges[:-1] + half * (1 + np.sin(np.pi * t / 2))).ravel()
    weights = xr.DataArray((half * weights * np.pi / 2 * np.cos(np.pi * t / 2)).ravel() / 360, dims="direction")
    mean = (direct.emission(theta, 0.02, [0.01, 0.22], 1, dipole) * weights).sum("direction")
    np.testing.assert_allclose(mean, direct.ldos(0.02, [0.01, 0.22], 1, dipole), rtol=1e-3)


@pytest.mark.parametrize("ridge", [False, True], ids=["film", "grating"])
@pytest.mark.parametrize("dipole", ["z", "x"])
def test_array_of_sources_radiates_what_one_does_into_its_orders(dipole, ridge):
    """The array's LDOS is Σ pattern/(d·abs(β)), over its orders. The film is not reciprocal."""
    stack = Stack(layers=[Layer(thickness=0.2, material=eps(Tensor(**GYROTROPIC)))], substrate=eps(2.25))
    shapes = [Rectangle(size=(0.15, 0.1), center=(0.05, 0.25), material=eps(6))] if ridge else []
    direct = Simulation(
        Problem(shapes=shapes, stack=stack, period=0.4, polarization="TM"), 1, window=((0, 0), (0, 0.5))
    ).direct
    for alpha in (-3.0, 3.0):
        wavenumber = 2 * np.pi * np.array([1.5, 1])
        theta = np.arcsin(alpha / wavenumber)
        pattern = direct.emission([0, 180] + np.degrees(theta) * [1, -1], 0.4, 0.35, 1, dipole)
        exact = direct.ldos(0, 0.35, 1, dipole, alpha=alpha).item()
        assert (pattern / (0.4 * wavenumber * np.cos(theta))).sum() == pytest.approx(exact, rel=1e-3)


def test_source_on_a_whispering_gallery_resonance_has_the_series_pattern_at_the_meshs_own_mode():
    series = Rod("TE", (1, 12))
    pole = series.pole(6, 2 * np.pi / 2.5)
    sim = Simulation(rod("TE", (1, 12)), 2 * np.pi / pole.real)
    mode = sim.modes(n=1, near=sim.band[0])[0]
    assert mode.q > 5e3
    exact = from_green(series, 1.05, sim.band[0], AROUND)
    with pytest.warns(qmem.QmemWarning, match="relative to this simulation's own mode"):
        pattern = sim.direct.emission(AROUND, 1.05, 0, mode.wavelength)
    np.testing.assert_allclose(pattern, exact, atol=1e-3 * exact.max())


@pytest.mark.slow
def test_cavity_radiates_its_ldos_on_resonance_and_in_the_gap_and_in_its_modes_pattern():
    sim, on_resonance = Simulation(ROD_CAVITY, (2.5, 2.8)), 2 * np.pi / ROD_CAVITY_K.real
    pattern = sim.direct.emission(np.arange(0, 360, 3), 0.05, 0.1, [on_resonance, 2.75])
    np.testing.assert_allclose(pattern.mean("direction"), sim.direct.ldos(0.05, 0.1, [on_resonance, 2.75]), rtol=1e-3)
    own, peak = abs(sim.modes(n=1, near=on_resonance)[0].far_field(pattern.direction)) ** 2, pattern[:, 0]
    np.testing.assert_allclose(own / own.max(), peak / peak.max(), atol=1e-2)  # the rest is the background's


def test_arguments_make_a_grid_or_pair_up():
    direct = Simulation(rod("TM", (0.2, 4)), (1, 1.2)).direct
    grid = direct.emission([10, 200], [0, 0.1, 0.25], 0.05, [1, 1.2], "y")
    assert dict(grid.sizes) == {"direction": 2, "wavelength": 2, "x": 3}
    direction, x = (xr.DataArray(values, dims="pair") for values in ([10, 200], [0.25, 0]))
    np.testing.assert_allclose(
        direct.emission(direction, x, 0.05, 1.2, "y"), grid.sel(direction=direction, x=x, wavelength=1.2), rtol=1e-9
    )
    assert direct.emission([], 0, 0, 1).shape == direct.emission(0, [], 0, 1).shape == (0,)
    with pytest.raises(qmem.QmemError, match="lies in the PML"):
        direct.emission(0, 9, 0, 1)


def test_nothing_is_radiated_from_between_two_conductors():
    stack = Stack(superstrate=PEC, layers=[Layer(thickness=0.7, material=eps(1))], substrate=PEC)
    for shapes in ([], [Circle(radius=0.1, center=(0, 0.3), material=eps(4))]):
        direct = Simulation(Problem(shapes=shapes, stack=stack, polarization="TM"), 1).direct
        assert not direct.emission([0, 90, 180, 270], 0, 0.5, 1).any()


def test_crystal_has_no_emission_and_no_absorption():
    direct = Simulation(rod("TE", (0.2, 4), period=qmem.Lattice.square(1)), 2).direct
    for call in (lambda: direct.emission(0, 0, 0, 2), lambda: direct.absorption(2)):
        with pytest.raises(qmem.QmemError, match="endless crystal"):
            call()


@pytest.mark.parametrize("call", ["ldos", "emission"])
def test_in_plane_dipole_at_a_surface_warns_unless_the_mesh_is_fine(call):
    def ldos(resolution):
        direct = Simulation(rod("TM", (0.2, 4)), 1.1, resolution=resolution).direct
        return direct.ldos(0.203, 0, 1.1, "x") if call == "ldos" else direct.emission(AROUND, 0.203, 0, 1.1, "x").mean()

    with pytest.warns(qmem.QmemWarning, match=r"dipole at \(0.203, 0\) reads the elements' own gradient"):
        ldos(None)
    assert ldos(qmem.Resolution.fine()).item() == pytest.approx(Rod("TM", (0.2, 4)).ldos(0.203, 1.1, "x"), rel=2e-4)


def test_half_rod_on_a_mirror_scatters_along_it_as_the_whole_rod_does_with_the_image_wave():
    shapes = [Circle(radius=0.2, material=eps(4)), Rectangle(size=(0.5, 0.25), center=(0, -0.125), material=PEC)]
    half = Simulation(Problem(shapes=shapes, stack=Stack(substrate=PEC), polarization="TM"), 1).direct
    whole = Simulation(rod("TM", (0.2, 4)), 1).direct
    np.testing.assert_allclose(half.far_field([90, 270], 1, 20), 4 * whole.far_field([90, 270], 1, 20), rtol=1e-3)


def test_scattering_into_a_nearly_clear_half_space_warns():
    direct = Simulation(rod("TE", (0.1, 4), stack=Stack(substrate=eps(2.25 + 1e-7j))), 1).direct
    with pytest.warns(qmem.QmemWarning, match="substrate absorbs a little"):
        assert direct.far_field(0, 1) == 0
