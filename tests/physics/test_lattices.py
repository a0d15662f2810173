from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from references.closed_forms import drude_lorentz
from references.crystals import (
    DRUDE_SQUARES,
    DRUDE_SQUARES_HERTZ,
    HEXAGONAL_BANDS,
    HEXAGONAL_HOLES,
    SQUARE_BANDS,
    SQUARE_RODS,
    layered_crystal_root,
    plane_wave_bands,
)
from references.structures import BACKENDS, eps

import qmem
from qmem import Circle, Lattice, Polygon, Problem, Rectangle, Simulation

OBLIQUE = Lattice(a=(1, 0.3), b=(1.7, 1.4))
ALPHA = (0.9, -1.7)


def moved(problem, step):
    return problem.replace(shapes=[s.replace(center=np.add(s.center, step)) for s in problem.shapes])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("problem", "bands"), [(SQUARE_RODS, SQUARE_BANDS), (HEXAGONAL_HOLES, HEXAGONAL_BANDS)])
def test_bands_at_the_named_points(problem, bands, backend):
    simulation, path = Simulation(problem, (1.7, 10), backend), problem.period.path(list(bands), 2)
    assert_allclose(simulation.bands(path).frequency[:, :3], list(bands.values()), rtol=1e-5)
    modes = simulation.modes(alpha=path[1]).leaky
    assert_allclose(modes.k[:3] / (2 * np.pi), list(bands.values())[1], rtol=1e-5)
    assert np.isinf(modes.q).all() and "*" not in repr(modes)


def test_a_path_has_the_bands_and_the_gaps_of_plane_waves():
    path = SQUARE_RODS.period.path(["G", "X", "M", "G"], 10)
    bands = Simulation(SQUARE_RODS, (1.25, 100)).bands(path)
    exact = np.array([plane_wave_bands(0.2, 12, alpha, 12) for alpha in path])[:, bands.band]
    assert_allclose(bands.frequency, np.where((exact > 0.01) & (exact < 0.8), exact, np.nan), rtol=5e-4)
    assert "".join(bands.label.values) == "GXMG"
    assert bands.gap.values.tolist() == [0, 3]
    low, high = SQUARE_BANDS["M"][0], SQUARE_BANDS["X"][1]
    assert_allclose(1 / bands.gaps.sel(gap=0), [high, low], rtol=1e-5)
    assert_allclose(bands.gap_ratio.sel(gap=0), 2 * (high - low) / (high + low), rtol=1e-4)


def test_bands_that_cross_between_two_points_leave_no_gap():
    """The second and third bands meet in a cone at K, which this path steps over."""
    k_point = HEXAGONAL_HOLES.period.path(["K", "G"], 2)[0]
    bands = Simulation(HEXAGONAL_HOLES, (2.7, 20)).bands(np.outer([0.93, 0.98, 1.03, 1.08], k_point))
    assert bands.frequency.sel(band=1).max() < bands.frequency.sel(band=2).min()
    assert bands.gap.values.tolist() == [0]


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_an_empty_oblique_lattice_folds_the_light_cone(polarization):
    problem = Problem(stack=qmem.Stack.uniform(eps(4)), polarization=polarization, period=OBLIQUE)
    reciprocal = 2 * np.pi * np.linalg.inv([OBLIQUE.a, OBLIQUE.b]).T
    exact = np.sort([np.hypot(*(ALPHA + np.array(m) @ reciprocal)) / 2 for m in product(range(-9, 10), repeat=2)])
    modes = Simulation(problem, (1, 20)).modes(alpha=ALPHA).in_band
    assert_allclose(modes.k, exact[exact < 2 * np.pi], rtol=1e-5)


@pytest.mark.parametrize(("polarization", "backend"), [("TE", "skfem"), ("TM", "ngsolve")])
def test_metal_films_that_span_a_skewed_cell_have_the_transfer_matrix_modes(polarization, backend):
    metal = eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.2e16, gamma=1e14)]))
    film = Rectangle(size=(0.3, 0.02), center=(0, 0.19), material=metal)
    problem = Problem(shapes=[film], polarization=polarization, period=Lattice(a=(0.2, 0), b=(0.07, 0.4)))
    bands = Simulation(problem, (0.5, 2), backend).bands([(2, 3), (2, 4)])
    layers = [(0.02, drude_lorentz(1, (1.2e16, 1e14, 0))), (0.38, lambda k: 1)]
    for across, row in zip((3, 4), bands.k.values, strict=True):
        found = row[np.isfinite(row)]
        assert len(found) and (found.imag < 0).all()
        assert_allclose(found, [layered_crystal_root(polarization, layers, 2, across, k) for k in found], rtol=1e-5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_drude_crystal_has_its_published_mode(backend):
    (mode,) = Simulation(DRUDE_SQUARES, (0.55, 0.8), backend).modes(alpha=(np.pi / 2 / 0.1496, 0)).leaky
    assert_allclose(mode.omega / (2 * np.pi), DRUDE_SQUARES_HERTZ, rtol=2e-4)
    assert_allclose(mode.omega.imag / (2 * np.pi), DRUDE_SQUARES_HERTZ.imag, rtol=1e-2)


@pytest.mark.parametrize("material", [9, -20 + 1j, "PEC", "PMC"])
@pytest.mark.parametrize("corner", range(4))
def test_a_wedge_at_a_corner_of_the_cell_has_the_modes_of_one_inside(material, corner):
    """It cuts one of the four links between the cell's corners, and wraps round three sides."""
    problem = Problem(polarization="TE", period=Lattice.hexagonal(1))
    wedge = np.array([0, 0.4 + 0.15j, 0.4 - 0.15j]) * np.exp(1j * np.pi / 3 * [0, 1, 3, 4][corner])
    found = []
    for tip in (0.75 + 0.25j * np.sqrt(3), 0.03j):
        shape = Polygon(vertices=np.c_[(wedge + tip).real, (wedge + tip).imag], material=eps(material))
        found.append(Simulation(problem.replace(shapes=[shape]), (1.2, 8), "skfem").modes(alpha=ALPHA).in_band.k)
    assert len(found[0])
    assert_allclose(*found, rtol=1e-4)


def test_a_graded_rod_wraps_round_both_sides_and_its_field_is_a_bloch_wave(tmp_path):
    def crystal(x0, y0):
        lens = qmem.Material(eps=qmem.Profile(function=lambda x, y: 9 + 8 * (x - x0) + 5 * (y - y0)))
        return Problem(shapes=[Circle(radius=0.3, center=(x0, y0), material=lens)], polarization="TM", period=OBLIQUE)

    problems = crystal(0, 0), crystal(0.4, 0.6)
    centred, wrapped = (Simulation(problem, (2, 8)).modes(alpha=ALPHA) for problem in problems)
    assert_allclose(wrapped.k, centred.k, rtol=1e-5)
    assert_allclose(abs(wrapped.field(0.5, 0.8)), abs(centred.field(0.1, 0.2)), rtol=1e-3)
    step = np.subtract(OBLIQUE.b, np.multiply(3, OBLIQUE.a))
    wrapped.save(tmp_path / "modes.h5")
    loaded = qmem.load(tmp_path / "modes.h5", problem=problems[1], backend="skfem")
    assert_allclose(
        loaded.field(*np.add(step, (0.1, 0.2))), wrapped.field(0.1, 0.2) * np.exp(1j * step @ ALPHA), rtol=1e-9
    )
    assert_allclose(loaded.error(), wrapped.error(), rtol=1e-2)


def test_an_array_of_sources_in_a_lossy_medium_gives_the_sum_of_its_hankel_functions():
    from scipy.special import hankel1

    problem = Problem(stack=qmem.Stack.uniform(eps(2 + 2j)), polarization="TE", period=OBLIQUE)
    simulation, wavelength = Simulation(problem, (1, 2), resolution=qmem.Resolution.fine()), np.array([1.2, 1.9])
    sites = np.array(list(product(range(-40, 41), repeat=2))) @ [OBLIQUE.a, OBLIQUE.b]
    phases = np.outer(np.hypot(*((0.5, 0.4) - sites).T), np.sqrt(2 + 2j) * 2 * np.pi / wavelength)
    exact = -0.25j * np.exp(1j * sites @ ALPHA) @ hankel1(0, phases)
    for response in simulation.direct, simulation.expansion():
        assert_allclose(response.green(0.5, 0.4, wavelength, (0, 0), alpha=ALPHA), exact, rtol=1e-4)


def test_a_sharp_mode_gives_its_peak_of_the_ldos():
    lossy = SQUARE_RODS.replace(shapes=[Circle(radius=0.2, material=eps(12 + 0.01j))])
    simulation = Simulation(lossy, (2, 6))
    modes = simulation.modes(alpha=ALPHA)
    shares = simulation.expansion(modes).ldos(0.4, 0.1, modes[0].wavelength, alpha=ALPHA, by_mode=True)
    assert_allclose(shares[0], simulation.direct.ldos(0.4, 0.1, modes[0].wavelength, alpha=ALPHA), rtol=1e-3)


def test_sensitivity_and_tracking_agree_on_a_hole_across_the_corner():
    def make(radius):
        hole = Circle(radius=radius, center=(0.7, 0.4), material=eps(1))
        return Simulation(HEXAGONAL_HOLES.replace(shapes=[hole]), (3, 12))

    mode = make(0.3).modes(alpha=ALPHA)[0]
    k = qmem.track(make, [0.299, 0.301], mode.wavelength, alpha=ALPHA).k.values
    assert_allclose(mode.sensitivity(0, "offset"), np.diff(k)[0] / 0.002, rtol=1e-3)


def test_the_backends_agree():
    assert qmem.cross_validate(moved(HEXAGONAL_HOLES, (0.4, 0.3)), (3, 8), alpha=ALPHA).differences["k"] < 1e-9


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.direct.efficiencies(3),
        lambda s: s.direct.cross_sections(3),
        lambda s: s.direct.field(0, 0, 3),
        lambda s: s.direct.far_field(0, 3),
        lambda s: s.continuum(),
        lambda s: s.modes(angle=10),
    ],
)
def test_an_endless_crystal_has_no_outside(call):
    with pytest.raises(qmem.QmemError, match="endless crystal"):
        call(Simulation(SQUARE_RODS, (2, 4)))


def test_bad_lattices_and_wavevectors_are_refused():
    simulation = Simulation(SQUARE_RODS, (2, 4))
    for call in (lambda: simulation.modes(alpha=0.3), lambda: simulation.bands([0.1, 0.2, 0.3])):
        with pytest.raises(qmem.QmemError, match="αx, αy"):
            call()
    with pytest.raises(qmem.QmemError, match="G, X, Y, M"):
        SQUARE_RODS.period.path(["G", "K"])
    with pytest.raises(ValidationError, match="one line"):
        Lattice(a=(1, 1), b=(2, 2))
    with pytest.raises(ValidationError, match="no layers or half spaces"):
        SQUARE_RODS.replace(stack=qmem.Stack(substrate=eps(2)))
    with pytest.raises(qmem.QmemError, match="one wavelength holds none"):
        Simulation(SQUARE_RODS, 3).bands(ALPHA)
    with pytest.raises(qmem.QmemError, match="no ends"):
        simulation.guided_modes(3)


@pytest.mark.parametrize("mirrors", [(), ("x", "y")])
def test_bands_far_above_the_lowest_keep_their_numbers(mirrors):
    """An empty lattice's bands are the abs(α + G), in rising order."""
    path = np.array([(0.4, 0.1), (np.pi, 0), (2, 2.5)])
    problem = Problem(period=Lattice.square(1), polarization="TE", mirrors=mirrors)
    bands = Simulation(problem, (0.3, 0.335)).bands(path)
    orders = 2 * np.pi * np.array([complex(*pair) for pair in product(range(-5, 6), repeat=2)])
    exact = np.sort(np.abs((path @ (1, 1j))[:, None] + orders))[:, bands.band]
    assert bands.band.min() > 20
    assert_allclose(bands.k.real, np.where(abs(2 * np.pi / exact - 0.3175) < 0.0175, exact, np.nan), rtol=1e-4)


@pytest.mark.parametrize("loss", [0, 1e-3])
def test_a_guided_band_that_crosses_the_gap_in_one_step_closes_it(loss):
    rods = [Circle(radius=0.2, center=(0, row), material=eps(11.56 + 1j * loss)) for row in (-2, -1, 1, 2)]
    guide = Problem(shapes=rods, period=Lattice(a=(1, 0), b=(0, 5)), polarization="TE")
    bands = Simulation(guide, (2.3, 3.4), resolution=qmem.Resolution(order=3)).bands([(0, 0), (1.05, 0), (2.3, 0)])
    assert not bands.gap.size
    assert np.isfinite(bands.frequency.isel(band=0)).all()


def test_a_table_gives_the_bands_of_its_values_and_a_single_pair_gives_one_point():
    rod, wavelength = SQUARE_RODS.shapes[0], np.linspace(1.5, 11, 10)
    table = qmem.Tabulated(wavelength=wavelength, n=np.full(10, np.sqrt(12)), k=np.zeros(10), unit="um")
    found = Simulation(SQUARE_RODS.replace(shapes=[rod.replace(material=eps(table))]), (1.8, 10)).bands(ALPHA)
    assert found.frequency.dims == ("band",)
    assert_allclose(found.frequency, plane_wave_bands(0.2, 12, ALPHA, 12)[found.band], rtol=5e-4)
