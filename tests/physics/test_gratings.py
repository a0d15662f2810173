import numpy as np
import pytest
from references.structures import (
    BACKENDS,
    METAL_EFFICIENCY,
    SLIT_MODES,
    SLIT_R0,
    SLIT_R0_BESIDE_ANOMALY,
    SLITS,
    eps,
    in_band,
    metal_grating,
    wavenumber,
)

import qmem
from qmem import (
    PEC,
    PML,
    Circle,
    Ellipse,
    Layer,
    Polygon,
    Problem,
    QmemWarning,
    Rectangle,
    Resolution,
    Simulation,
    Stack,
)

BOTH = ["ngsolve", pytest.param("skfem", marks=pytest.mark.slow)]
RODS = Problem(shapes=[Circle(radius=0.3, material=eps(6 + 0.05j))], period=1, polarization="TE")


@pytest.fixture(scope="module", params=BOTH)
def slits(request):
    return Simulation(SLITS, (7, 14), request.param)


def balance(found):
    return (found.R + found["T"]).sum("order") + found.A


@pytest.mark.parametrize("alpha", SLIT_MODES)
def test_slit_grating_has_the_reference_modes(slits, alpha):
    modes = in_band(slits.modes(alpha=alpha))
    modes, (wavelength, q) = modes[modes.wavelength > 7.2], np.array(SLIT_MODES[alpha])
    np.testing.assert_allclose(modes.k, wavenumber(wavelength, q), rtol=1e-4)
    np.testing.assert_allclose(modes.q[np.isfinite(q)], q[np.isfinite(q)], rtol=1e-2)
    assert (modes.q[np.isinf(q)] > 1e7).all()
    assert str(modes).count("*") == (3 if alpha == 0 else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "resolution", [Resolution(order=2, elements_per_wavelength=6), None], ids=["coarse", "default"]
)
def test_error_estimate_of_the_slit_grating(resolution):
    exact = Simulation(SLITS, (7, 14), resolution=Resolution(order=7)).modes(alpha=0.1).leaky
    modes = in_band(Simulation(SLITS, (7, 14), resolution=resolution).modes(alpha=0.1))
    ratio = modes.error() / np.abs(modes.k[:, None] / exact.k - 1).min(axis=1)
    assert len(ratio) == 7
    assert 1 / 3 < ratio.min() <= ratio.max() < 30


def test_slit_grating_reflects_up_to_grazing_and_beside_an_anomaly(slits):
    found = slits.direct.efficiencies(9, list(SLIT_R0))
    np.testing.assert_allclose(found.R.sel(order=0), list(SLIT_R0.values()), atol=2e-4)
    np.testing.assert_allclose(balance(found), 1, atol=1e-4)
    assert list(found.order) == [-1, 0]
    assert found["T"].sel(order=-1, angle=0) == 0
    near = slits.direct.efficiencies(list(SLIT_R0_BESIDE_ANOMALY))
    np.testing.assert_allclose(near.R.sel(order=0), list(SLIT_R0_BESIDE_ANOMALY.values()), atol=2e-4)
    with pytest.warns(QmemWarning, match="Rayleigh anomaly"):
        assert np.isfinite(slits.direct.efficiencies(6.6).to_array()).all()


@pytest.mark.parametrize(
    "direction", [{"alpha": 0.0}, {"alpha": 0.1}, pytest.param({"angle": 30}, marks=pytest.mark.slow)], ids=str
)
def test_slit_gratings_expansion_equals_the_direct_solve(slits, direction):
    model = slits.expansion(slits.modes(**direction))
    wavelength = np.r_[
        7.03, 13.7, 8.1 * (1 + np.array([-1e-2, -1e-4, 1e-4])), model.modes.leaky.wavelength.clip(7, 14) * (1 - 1e-5)
    ].clip(7)
    difference = abs(model.efficiencies(wavelength) - slits.direct.efficiencies(wavelength, **direction))
    assert max(difference.R.max(), difference["T"].max()) <= model.error() <= 1e-6


@pytest.mark.parametrize("direction", [{"alpha": 0.5}, {"angle": 20}, {"angle": 170}], ids=str)
def test_expansion_holds_across_an_anomaly(direction):
    simulation = Simulation(RODS, (1.05, 1.45), resolution=Resolution(order=3, elements_per_wavelength=4))
    model, wavelength = simulation.expansion(simulation.modes(**direction)), np.linspace(1.05, 1.45, 13)
    a, b = model.efficiencies(wavelength), simulation.direct.efficiencies(wavelength, **direction)
    assert len(a.order) == 2
    assert abs(a - b)[["R", "T", "A"]].to_array().max() < 1e-6
    np.testing.assert_allclose(
        model.field([0.1, 1.2], 0.2, 1.3), simulation.direct.field([0.1, 1.2], 0.2, 1.3, **direction), atol=1e-6
    )
    if "alpha" in direction:
        for ask in (
            lambda r: r.ldos(0.4, 0.1, wavelength, **direction),
            lambda r: r.efficiencies(wavelength, side="below", **direction).R,
        ):
            np.testing.assert_allclose(ask(model), ask(simulation.direct), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("polarization", METAL_EFFICIENCY)
def test_metal_grating_meets_the_published_value(polarization, backend):
    found = Simulation(metal_grating(polarization), (0.95, 1.05), backend).direct.efficiencies(1, 30)
    order, efficiency = METAL_EFFICIENCY[polarization]
    assert found.R.sel(order=order) == pytest.approx(efficiency, abs=2e-4)
    assert balance(found) == pytest.approx(1, abs=1e-4)
    assert (found["T"] == 0).all()


@pytest.mark.parametrize(("polarization", "expected"), [("TE", 0.2070), ("TM", 0.8187)])
def test_elliptical_rods_meet_gyptis(polarization, expected):
    """The values are quoted from the example of a 2-D grating in gyptis, which lists them as its reference."""
    problem = Problem(
        shapes=[Ellipse(semi_axes=(0.3, 0.2), material=eps(1.4**2))], period=0.8, polarization=polarization
    )
    assert Simulation(problem, (0.6, 0.65)).direct.efficiencies(0.6, 20)["T"].sel(order=0) == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize("material", [eps(2.25), PEC])
def test_mirrored_grating_swaps_its_orders(material):
    found = []
    for side in (1, -1):
        tooth = Polygon(vertices=[(-side, 0), (side, 0), (0.7 * side, 0.6)], material=material)
        problem = Problem(shapes=[tooth], stack=Stack(substrate=material), period=2, polarization="TM")
        found.append(Simulation(problem, (1, 1.1)).direct.efficiencies(1.03, 20 * side))
    assert list(found[0].order) == list(-found[1].order[::-1])
    for name in "RTrt":
        np.testing.assert_allclose(found[0][name], found[1][name][::-1], atol=2e-4 if name.isupper() else 2e-3)
    assert balance(found[0]) == pytest.approx(1, abs=1e-4)


def test_moving_the_cell_only_turns_the_amplitudes():
    moved = RODS.replace(shapes=[RODS.shapes[0].replace(center=(2.4, 0))])
    a, b = (Simulation(problem, (0.7, 0.8)).direct.efficiencies(0.7, 10) for problem in (RODS, moved))
    np.testing.assert_allclose(b.t, a.t * np.exp(-2j * np.pi * a.order * 2.4), atol=2e-4)


def test_results_are_continuous_in_alpha_and_repeat_with_the_zone():
    simulation = Simulation(RODS, (1.2, 1.7), resolution=Resolution(order=3, elements_per_wavelength=4))
    found = simulation.direct.efficiencies(1.5, alpha=[0, 1e-100, 1e-8, np.pi - 1e-8, np.pi, np.pi + 1e-8]).r.sel(
        order=0
    )
    np.testing.assert_allclose(found, found[[0, 0, 0, 4, 4, 4]], atol=1e-6)
    for group in ([0, 1e-100, 1e-8, 2 * np.pi], [np.pi, np.pi - 1e-8, -np.pi]):
        first, *others = (simulation.modes(q_min=5, alpha=alpha).leaky for alpha in group)
        assert len(first) > 0
        for other in others:
            np.testing.assert_allclose(other.k, first.k, rtol=1e-6)
            product = [m.field(0.1, 0.2) * m.adjoint_field(0.2, 0.1).conj() for m in (first, other)]
            np.testing.assert_allclose(*(p.values for p in product), rtol=1e-4)


def test_bloch_modes_and_their_adjoints_are_quasi_periodic():
    simulation = Simulation(RODS, (1.3, 1.7))
    forward, backward = (simulation.modes(alpha=alpha).leaky[0] for alpha in (0.7, -0.7))
    x = np.array([0.1, 0.45, 1.1, 1.45])
    for field in (forward.field(x, 0.2).values, forward.adjoint_field(x, 0.2).values):
        np.testing.assert_allclose(field[2:], field[:2] * np.exp(0.7j), rtol=1e-10)
    ratio = forward.adjoint_field(x, 0.2).conj() / backward.field(x, 0.2)
    np.testing.assert_allclose(ratio, ratio[0].item(), rtol=1e-7)
    assert abs(ratio[0]) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("solver", ["superlu", None])
def test_adjoint_of_a_dispersive_gratings_lone_mode_is_the_mode_that_runs_backwards(solver, monkeypatch):
    monkeypatch.setattr("qmem._core.modes.search._INVERSE_COST", 0)  # so that it comes from inverse iteration
    glass = qmem.Material(eps=qmem.DrudeLorentz(eps_inf=8, poles=[qmem.Pole(omega_p=6e15, omega_0=3e15, gamma=1e13)]))
    wedge = qmem.Polygon(vertices=[(-0.3, 0), (0.3, 0), (0.2, 0.5)], material=glass)
    problem, coarse = Problem(shapes=[wedge], period=1, polarization="TE"), qmem.Resolution(order=3)
    simulation = Simulation(problem, (2, 2.6), qmem.Backend(linear_solver=solver) if solver else None, coarse)
    forward, backward = (simulation.modes(n=1, near=2.3, alpha=alpha)[0] for alpha in (0.7, -0.7))
    x = np.array([-0.4, 0.1, 0.45])
    ratio = forward.adjoint_field(x, 0.2).conj() / backward.field(x, 0.2)
    np.testing.assert_allclose(ratio, ratio[0].item(), rtol=1e-8)
    assert forward.residual < 1e-10


def test_slab_has_its_fabry_perot_and_guided_modes():
    slab = Problem(stack=Stack(layers=[Layer(thickness=2, material=eps(2.25))]), period=2, polarization="TE")
    mode = Simulation(slab, (5.5, 6.5)).modes(q_min=0.9).nearest(6)
    assert mode.k == pytest.approx((np.pi + 1j * np.log(0.2)) / 3, rel=1e-4)
    guided = Simulation(slab, (5.5, 9)).modes(alpha=1.2).leaky.nearest(6.5)
    inside, outside = np.sqrt(2.25 * guided.k**2 - 1.44), np.sqrt(1.44 - guided.k**2)
    assert inside * np.tan(inside) == pytest.approx(outside, rel=1e-4)
    assert guided.q > 1e6


def test_phased_array_in_vacuum():
    direct = Simulation(Problem(period=1.3, polarization="TE"), (1, 1.2), window=((0, 0), (0, 0.8))).direct
    alpha = 0.9 + 2 * np.pi * np.arange(-30, 31) / 1.3
    beta = np.sqrt((2 * np.pi) ** 2 - alpha**2 + 0j)
    exact = np.sum(np.exp(1j * alpha * (2.0 + 1.2) + 0.8j * beta) / (2j * 1.3 * beta))
    green = direct.green(2.0, 0.8, 1, (-1.2, 0), alpha=0.9)
    assert green == pytest.approx(exact, rel=1e-3)
    assert "array" in green.long_name
    assert direct.ldos(0.1, 0.1, 1, alpha=0.9) == pytest.approx(np.sum(2 / (1.3 * beta)).real, rel=1e-3)


def test_period_of_ten_wavelengths_balances():
    problem = Problem(shapes=[Rectangle(size=(4, 0.5), material=eps(2.25 + 0.02j))], period=10, polarization="TM")
    found = Simulation(problem, (1, 1.05)).direct.efficiencies(1, 13)
    assert len(found.order) == 20
    assert balance(found) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 0.1])
def test_the_papers_801_modes_run(alpha):
    pml = PML(stretch=np.exp(1j * np.pi / 4), gap=1.4, thickness=(14, 14 / 2.2), boundary="neumann")
    simulation = Simulation(
        SLITS.replace(pml=pml), (7, 14), resolution=Resolution(order=2, elements_per_wavelength=10, corner_levels=1)
    )
    modes, wavelength = simulation.modes(n=801, alpha=alpha), np.linspace(8, 14, 9)
    assert len(modes) >= 801
    assert modes.residual.max() < 1e-9
    bare = simulation.expansion(modes, background=False)
    assert abs(bare.efficiencies(wavelength).R - simulation.direct.efficiencies(wavelength, alpha=alpha).R).max() < 0.1
    assert qmem.integrated_error(simulation.direct, bare, wavelength).max() < 1e-2


def test_sharp_guided_resonance_reflects_all_or_warns():
    def on_resonance(depth, gap=None):
        ridge = Rectangle(size=(0.45, depth), center=(0, 0.25 + depth / 2), material=eps(4))
        guide = Stack(layers=[Layer(thickness=0.25, material=eps(4))], substrate=eps(2.1))
        problem = Problem(shapes=[ridge], stack=guide, period=0.9, polarization="TE", pml=PML(gap=gap))
        simulation = Simulation(problem, (1.45, 1.6))
        mode = simulation.modes(n=1, near=1.51, angle=5)[0]
        return simulation.direct.efficiencies(mode.wavelength * (1 + np.linspace(-0.5, 0.5, 5) / mode.q), 5)

    np.testing.assert_allclose(balance(on_resonance(0.02)), 1, atol=1e-4)
    with pytest.warns(QmemWarning, match="lies on a resonance"):
        np.testing.assert_allclose(balance(on_resonance(0.001)), 1, atol=1e-3)
    with pytest.warns(QmemWarning, match="lies on a resonance"), pytest.warns(QmemWarning, match=r"R \+ T \+ A is"):
        on_resonance(0.001, gap=0.45)
