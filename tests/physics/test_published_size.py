"""Structures as people publish them: what their meshes cost, and that a search and an expansion end."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from references.closed_forms import Rod, drude_lorentz
from references.pole_terms import PoleTerm
from references.structures import ROD_CAVITY, ROD_CAVITY_K, THZ_ABSORBER_A, eps, nearest_error, rod, wavenumber

import qmem
from qmem import Circle, Layer, Problem, QmemWarning, Rectangle, Simulation, Stack

slow = pytest.mark.slow
SILICON = qmem.Tabulated.from_file(Path(__file__).parents[1] / "tables/data/silicon.csv")
GOLD = qmem.Tabulated.from_library("Au", "Johnson")

FILTER = Problem(
    shapes=[Rectangle(size=(0.45, 0.03), center=(0, 0.315), material=eps(4))],
    stack=Stack(layers=[Layer(thickness=0.3, material=eps(4))], substrate=eps(2.1025)),
    period=0.9,
    polarization="TE",
)
GOLD_WIRE = Problem(
    shapes=[Circle(radius=0.04, center=(0, 0.041), material=eps(GOLD))],
    stack=Stack(layers=[Layer(thickness=0.001, material=eps(2.1025))], substrate=eps(GOLD)),
    polarization="TM",
)


def test_rod_cavity_has_the_mode_of_its_multipole_series_on_a_small_mesh():
    simulation = Simulation(ROD_CAVITY, (2.4, 2.9))
    assert simulation.n_dofs < 25_000
    (mode,) = (mode for mode in simulation.modes().leaky.in_band if mode.q > 10)
    assert mode.k == pytest.approx(ROD_CAVITY_K, rel=1e-4)
    assert mode.k.imag == pytest.approx(ROD_CAVITY_K.imag, rel=1e-2)
    model, toolkit = simulation.expansion(), simulation._engine.toolkit
    before = toolkit.factorizations
    ldos = model.ldos(0, 0, np.r_[mode.wavelength, np.linspace(2.4, 2.9, 1000)])
    assert toolkit.factorizations - before < 12
    assert ldos[0] == pytest.approx(simulation.direct.ldos(0, 0, mode.wavelength).item(), rel=1e-6)


def test_thin_gold_films_get_flat_elements():
    gold = eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.37e16, gamma=1e14)]))
    layers = [Layer(thickness=8, material=eps(3.24)), Layer(thickness=0.1, material=gold)]
    strip = Rectangle(size=(140, 0.1), center=(0, 8.15), material=gold)
    absorber = Problem(shapes=[strip], stack=Stack(layers=layers, substrate=eps(11.7)), period=200, polarization="TM")
    simulation = Simulation(absorber, (300, 1000))
    assert simulation.n_dofs < 60_000
    assert simulation.direct.efficiencies(550).A.item() == pytest.approx(THZ_ABSORBER_A, abs=1e-3)


def test_an_expansion_has_the_absorption_of_the_table_and_not_of_a_fit():
    wavelength, index = np.array(SILICON.wavelength), np.array(SILICON.n) + 1j * np.array(SILICON.k)
    rows = np.flatnonzero((wavelength >= 0.5) & (wavelength <= 1.05))[::6]
    exact = [Rod("TE", (0.1, index[row] ** 2)).widths(wavelength[row])[1] for row in rows]
    model = Simulation(rod("TE", (0.1, SILICON)), (0.5, 1.2)).expansion()
    np.testing.assert_allclose(model.cross_sections(wavelength[rows]).absorption, exact, rtol=1e-3)


def test_a_modes_share_is_that_of_the_fit_and_the_total_is_that_of_the_table():
    simulation = Simulation(rod("TE", (0.1, SILICON)), (0.7, 1.1))
    with pytest.warns(QmemWarning, match="fitted"):
        model = simulation.expansion(simulation.modes())
    fit, wavelengths = model.modes.simulation.problem.shapes[0].material.eps, [0.8, 1]
    fitted = drude_lorentz(fit.eps_inf, *((pole.omega_p, pole.gamma, pole.omega_0) for pole in fit.poles))
    term = PoleTerm(Rod("TE", (0.1, fitted)), 1, 6.4 - 0.5j)
    pair = np.flatnonzero(abs(model.modes.k / term.k - 1) < 1e-3)
    shares = model.cross_sections(wavelengths, by_mode=True).extinction
    np.testing.assert_allclose(shares.sel(mode=pair).sum("mode"), [term.extinction(w) for w in wavelengths], rtol=1e-4)
    totals = (response.cross_sections(wavelengths).extinction for response in (model, simulation.direct))
    np.testing.assert_allclose(*totals, rtol=1e-6)


@pytest.mark.parametrize(("rows", "columns", "widest"), [(60, 7, 6), pytest.param(200, 31, 15, marks=slow)])
def test_one_expansion_maps_a_filter_over_wavelength_and_angle(rows, columns, widest):
    """The larger map crosses an anomaly, and has enough points to be solved in tiles."""
    simulation = Simulation(FILTER, (1.5, 1.6))
    wavelengths, angles = np.linspace(1.5, 1.6, rows), np.linspace(0, widest, columns)
    found = simulation.expansion().efficiencies(wavelengths, angles).R.sel(order=0)
    assert found.max() > 0.8
    for angle in angles[::2]:
        line = found.sel(angle=angle)
        at = wavelengths[[int(line.values.argmax()), int(line.values.argmin()), rows // 3]]
        exact = simulation.direct.efficiencies(at, angle).R.sel(order=0)
        np.testing.assert_allclose(line.sel(wavelength=at), exact, atol=1e-6, rtol=0)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_an_expansion_is_within_tol_on_its_sharpest_resonance_and_beside_an_anomaly(seed):
    random = np.random.default_rng(seed)
    depth, angle = random.uniform(0.005, 0.05), random.uniform(4, 10)
    ridge = FILTER.shapes[0].replace(size=(random.uniform(0.3, 0.6), depth), center=(0, 0.3 + depth / 2))
    anomaly = 0.9 * (1.45 + np.sin(np.radians(angle)))
    simulation = Simulation(FILTER.replace(shapes=[ridge], polarization=["TE", "TM"][seed % 2]), (1.3, 1.8))
    modes = simulation.modes(q_min=100, angle=angle).leaky.in_band
    sharpest = modes[int(modes.q.argmax())]
    hard = np.r_[sharpest.wavelength * (1 + np.array([-0.5, 0, 0.5]) / sharpest.q), anomaly * (1 + np.r_[-1, 1] * 1e-4)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*lies on a resonance")
        found = simulation.expansion().efficiencies(np.r_[hard, np.linspace(1.3, 1.8, 200)], angle)
        exact = simulation.direct.efficiencies(hard, angle)
    for name in "RT":
        np.testing.assert_allclose(found[name].sel(order=0)[:5], exact[name].sel(order=0), atol=1e-6, rtol=0)


@slow
@pytest.mark.filterwarnings("ignore:Modes need an analytic")
def test_a_search_on_a_gold_wire_ends_and_says_what_it_lacks():
    """These are regression values: qmem's own, one at a time with `near`, at the default resolution.

    They hold for its default fit over this band, which is about 1% from the table.
    """
    listed = wavenumber([0.6906, 0.6785, 0.5834, 0.5702, 0.5488], [14.2, 5.9, 9.3, 6.6, 8.4])
    simulation = Simulation(GOLD_WIRE, (0.4, 0.8))
    with pytest.warns(QmemWarning, match="not complete"):
        assert nearest_error(simulation.modes().leaky, listed).max() < 5e-3
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not complete")
        few = simulation.modes(n=5, near=0.7)
    assert len(few) == 5
    assert nearest_error(few, listed[:2]).max() < 5e-3
