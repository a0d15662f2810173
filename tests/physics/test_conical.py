"""Rods and gratings with all six components, against a Bessel series, the Fourier modal method, and TE and TM."""

import numpy as np
import pytest
from references.conical_modal import ConicalLamellar
from references.oblique_rod import ObliqueRod
from references.structures import BACKENDS, DRUDE, eps, in_band, nearest_error, rod

import qmem
from qmem import Circle, Layer, Problem, Rectangle, Simulation, Stack

QUICK_AND_SLOW = ["ngsolve", pytest.param("skfem", marks=pytest.mark.slow)]


def ridges(ridge=2.25, substrate=2.25, x=0.1, **more):
    shape = Rectangle(size=(0.5, 0.5), center=(x, 0.25), material=eps(ridge))
    return Problem(shapes=[shape], stack=Stack(substrate=eps(substrate)), period=1, polarization="full", **more)


def random_grating(seed):
    random = np.random.default_rng(seed)
    materials = [eps(4), eps(6 + 0.5j), qmem.Material(eps=2.25, mu=1.5), qmem.PEC, qmem.PMC]
    shapes = [
        Circle(radius=random.uniform(0.08, 0.15), center=random.uniform(0, 0.3, 2), material=materials[seed % 5]),
        Rectangle(size=random.uniform(0.1, 0.3, 2), angle=random.uniform(0, 90), material=materials[seed % 3]),
    ]
    stack = Stack(layers=[Layer(thickness=random.uniform(0.05, 0.2), material=eps(3))], substrate=eps(2.25))
    problem = Problem(shapes=shapes, stack=stack, period=random.uniform(0.5, 0.7), polarization="full")
    return problem, random.uniform(5, 60), random.uniform(-80, 80)


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_leaky_modes_of_a_rod_at_fixed_beta(backend):
    exact = np.array([ObliqueRod(1, 12).pole(2, 0.4, guess) for guess in (1.06 - 0.03j, 1.41 - 0.03j)])
    modes = Simulation(rod("full", (1, 12)), (4, 6.5), backend).modes(beta=0.4, q_min=10).leaky
    for k in exact:
        pair = modes[np.abs(modes.k / k - 1) < 1e-4]
        assert len(pair) == 2 and pair.q == pytest.approx(-k.real / k.imag / 2, rel=1e-2)


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_fibre_guides_one_pair(backend):
    beta = 1.176447362 * 2 * np.pi / 1.55
    modes = in_band(Simulation(rod("full", (0.5, 1.45**2)), (1.5, 1.6), backend).modes(beta=beta))
    assert modes.k == pytest.approx([ObliqueRod(0.5, 1.45**2).pole(1, beta, 4.05)] * 2, rel=1e-4)
    assert np.abs(modes.q).min() > 1e6


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_modes_at_a_fixed_direction_have_beta_in_step_with_k(backend):
    sim = Simulation(rod("full", (1, 12), mirrors=("x", "y")), (5.5, 6.5), backend)
    k = in_band(sim.modes(angle=25, azimuth=90, q_min=10), q_min=10).k
    assert len(k) == 2
    assert k == pytest.approx(ObliqueRod(1, 12).pole(2, k[0] * np.sin(np.radians(25)), k[0]), rel=1e-4)


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_widths_of_a_tilted_rod(backend):
    direct = Simulation(rod("full", (1, 12 + 0.5j)), (4.5, 5.5), backend).direct
    for angle, azimuth, polarization in (35, 90, "s"), (35, 90, "p"), (85, 90, "p"), (50, 30, (1, 1j)):
        wave = {"azimuth": azimuth, "polarization": polarization}
        exact = ObliqueRod(1, 12 + 0.5j).widths(5, angle, azimuth, polarization)
        assert direct.cross_sections(5, angle, **wave).to_array().values == pytest.approx(exact, rel=1e-3)
        assert direct.far_field(np.arange(40) * 9, 5, angle, **wave).mean() == pytest.approx(exact[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("media", [(2.25, 2.25), (-10 + 1j, -10 + 1j), (4 + 0.2j, 3 + 0.05j), (4, "PEC")], ids=str)
def test_conical_grating(backend, media):
    direct = Simulation(ridges(*media), 0.5, backend).direct
    series = ConicalLamellar(1, [(0.5, 1, (0.1, 0.5, media[0]))], media[1], harmonics=80)
    for polarization in "sp":
        found = direct.efficiencies(0.5, 60, azimuth=45, polarization=polarization)
        exact = series.diffraction(0.5, 60, 45, polarization)
        rows = np.searchsorted(exact.order, found.order)
        for name in "RT":
            power = getattr(exact, name)[rows]
            assert found[name].values == pytest.approx(power, abs=2e-4)
            amplitude = getattr(exact, name.lower())[rows]
            assert found[name.lower()].values[power > 0] == pytest.approx(amplitude[power > 0], abs=1e-3)
        assert found.A.item() == pytest.approx(1 - exact.R.sum() - exact.T.sum(), abs=1e-3)


@pytest.mark.parametrize("backend", QUICK_AND_SLOW)
def test_in_the_plane_full_is_te_and_tm(backend):
    groove = Rectangle(size=(0.3, 0.4), center=(0, -0.2), material=eps(2))
    shapes = [groove, Circle(radius=0.1, center=(0.1, 0.2), material=eps(DRUDE))]
    problem = Problem(shapes=shapes, stack=Stack(substrate=qmem.PEC), period=0.9, polarization="full")
    full = Simulation(problem, 1.2, backend).direct
    for polarization, scalar, quantity in ("s", "TE", "E"), ("p", "TM", "H"):
        direct = Simulation(problem.replace(polarization=scalar), 1.2, backend).direct
        found, exact = full.efficiencies(1.2, 35, polarization=polarization), direct.efficiencies(1.2, 35)
        assert found.R.values == pytest.approx(exact.R.values, abs=2e-4)
        field = full.field(0.3, [0.1, 0.3], 1.2, 35, polarization=polarization, quantity=quantity).sel(component="z")
        assert field.values == pytest.approx(direct.field(0.3, [0.1, 0.3], 1.2, 35).values, abs=3e-3)
        dipole = "z" if scalar == "TE" else "y"
        found, exact = (each.ldos(0, -0.2, 1.2, dipole, alpha=1).item() for each in (full, direct))
        assert found == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_biaxial_layer_takes_waves_in_the_plane_alone():
    layer = Layer(thickness=0.2, material=eps(qmem.Tensor(xx=2, yy=2.5, zz=3, xy=0.3, yx=0.3)))
    shapes, angles = [Circle(radius=0.1, center=(0, 0.2), material=eps(4))], np.arange(-40, 41, 5)
    problem = Problem(shapes=shapes, stack=Stack(layers=[layer]), period=1, polarization="full")
    full, scalar = (Simulation(problem.replace(polarization=each), 1.3).direct for each in ("full", "TM"))
    assert full.efficiencies(1.3, angles).R.values == pytest.approx(scalar.efficiencies(1.3, angles).R.values, abs=2e-4)
    with pytest.raises(qmem.QmemError, match="azimuth=0"):
        full.efficiencies(1.3, 20, azimuth=10)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_at_beta_zero_the_modes_are_those_of_te_and_tm(backend):
    full, te, tm = (
        in_band(Simulation(rod(polarization, (1, 12)), (4.5, 7), backend).modes(q_min=3), q_min=3)
        for polarization in ("full", "TE", "TM")
    )
    assert len(full) == len(te) + len(tm) > 4 and nearest_error(full, np.r_[te.k, tm.k]).max() < 1e-4


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_random_grating_balances_and_is_reciprocal(seed):
    """The wave that returns along the reflected one has the same ŝ and the opposite p̂."""
    problem, angle, azimuth = random_grating(seed)
    direct, matrices = Simulation(problem, 1.3, BACKENDS[seed % 2]).direct, []
    for sign in 1, -1:
        found = [direct.efficiencies(1.3, sign * angle, azimuth=azimuth, polarization=each) for each in "sp"]
        assert [each.R.sum() + each["T"].sum() + each.A for each in found] == pytest.approx([1, 1], abs=2e-4)
        matrices.append(np.array([each.r.sel(order=0) for each in found]))
    assert matrices[0] == pytest.approx(matrices[1].T * [[1, -1], [-1, 1]], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_expansion_follows_the_direct_solve_over_azimuth_and_names_the_peak(backend):
    sim, wavelengths = Simulation(rod("full", (1, 12 + 0.05j)), (5.5, 6.5), backend), np.linspace(5.5, 6.5, 40)
    modes = in_band(sim.modes(angle=25, azimuth=90, q_min=10), q_min=10)
    model = sim.expansion(modes)
    found = model.cross_sections(wavelengths, 25, azimuth=[60, 90]).absorption
    exact = sim.direct.cross_sections(wavelengths[::13], 25, azimuth=[60, 90]).absorption
    assert found[::13].values == pytest.approx(exact.values, abs=1e-5)
    across = modes[0].wavelength * (1 + np.arange(-2, 3) / (2 * modes[0].q))
    rest = model.cross_sections(across, by_mode=True).extinction.isel(mode=-1)
    whole = model.cross_sections(across).extinction
    assert abs(np.diff(rest, 4)) < 0.01 * abs(np.diff(whole, 4))  # nothing as narrow as the peak is left
    with pytest.raises(qmem.QmemError, match="beta"):
        model.cross_sections(6, 25, azimuth=60, by_mode=True)


@pytest.mark.slow
def test_expansion_costs_the_same_in_any_unit():
    """An edge unknown holds a length, and Ez does not."""
    counts, wavelengths = [], np.linspace(5.5, 6.5, 100)
    for unit, scale in ("um", 1), ("m", 1e-6):
        sim = Simulation(rod("full", (scale, 12), unit=unit), (5.5 * scale, 6.5 * scale))
        found = sim.expansion().cross_sections(scale * wavelengths, 25, azimuth=60).extinction[40].item()
        assert found / scale == pytest.approx(ObliqueRod(1, 12).widths(wavelengths[40], 25, 60, "p")[2], rel=1e-3)
        counts.append(sim._engine.toolkit.factorizations)
    assert max(counts) < 1.5 * min(counts) < 30


@pytest.mark.slow
def test_mirror_changes_no_conical_result():
    whole, halved = (Simulation(ridges(9, x=0, mirrors=mirrors), (1.7, 1.95)) for mirrors in ((), "x"))
    found, exact = (sim.direct.efficiencies(1.7, 30, azimuth=90, polarization=(1, 1)) for sim in (halved, whole))
    assert found.r.values == pytest.approx(exact.r.values, abs=1e-4)
    found, exact = (in_band(sim.modes(beta=2, q_min=5), q_min=5).k for sim in (halved, whole))
    assert len(exact) and found == pytest.approx(exact, rel=1e-4)


def test_what_has_no_meaning_is_refused():
    sim = Simulation(rod("full", (1, 12)), 5)
    for call, words in [
        (lambda: sim.direct.cross_sections(5, 90, azimuth=90), "runs along z"),
        (lambda: sim.direct.cross_sections(5, polarization=(0, 0)), "amplitude"),
        (lambda: sim.direct.cross_sections(5, by_mode=True), "needs modes"),
        (lambda: sim.direct.green(0, 0, 5, (2, 0)), "scalar"),
        (lambda: Simulation(rod("TE", (1, 12)), 5).modes(beta=1), "full"),
    ]:
        with pytest.raises(qmem.QmemError, match=words):
            call()
