import numpy as np
import pytest
from references.closed_forms import Rod
from references.pole_terms import PoleTerm
from references.structures import BACKENDS, TRIANGLE, TRIANGLE_COUPLING, eps, rod, tiny
from scipy.optimize import newton

import qmem
from qmem import PEC, PML, Circle, Layer, Material, Polygon, Problem, QmemError, QmemWarning, Simulation, Stack, Tensor

GYROTROPIC = Material(eps=Tensor(xx=6, yy=5, zz=1, xy=0.3 + 2j, yx=0.3 - 2j))
WEDGE = Polygon(vertices=[(-0.6, 0), (0.5, 0.1), (0, 0.9)], material=GYROTROPIC)


@pytest.fixture(scope="module")
def triangle():
    simulation = Simulation(TRIANGLE, (9, 11))
    return simulation, simulation.expansion()


def worst_error(direct, model, x, y, angles):
    """Return the largest difference over all observables, in the measure of tol, at wavelengths never sampled."""
    wavelength = np.random.default_rng(1).uniform(*direct._scene.band, 5)
    a, b = (r.cross_sections(wavelength, angles) for r in (direct, model))
    errors = [abs(a - b).to_array().max() / a.extinction.max()]
    for ask in (lambda r: r.field(x, y, wavelength, angles), lambda r: r.green(x, y, wavelength, (x[0], y[0] + 0.1))):
        errors.append(abs(ask(direct) - ask(model)).max() / abs(ask(direct)).max())
    a, b = (r.ldos(x, y, wavelength) for r in (direct, model))
    return float(max([*errors, (abs(a - b) / a.clip(1)).max()]))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_expansion_is_within_tol_and_knows_its_error(tol, backend):
    simulation = Simulation(TRIANGLE, (9, 11), backend)
    model = simulation.expansion(tol=tol)
    assert (
        worst_error(simulation.direct, model, [-1.5, 0, 2.5], [-1.9, 0.3, 2], [13.7, 143, 251.1])
        <= model.error()
        <= tol
    )


@pytest.mark.parametrize(
    ("problem", "band", "tol"),
    [
        (TRIANGLE, (9, 11), 1e-9),
        (rod("TE", (1, 12)), (1.95, 2.05), 1e-6),
        (Problem(shapes=[WEDGE], polarization="TM"), (2.5, 3), 1e-6),
        (TRIANGLE.replace(stack=Stack(substrate=Material(eps=2.25))), (9, 11), 1e-6),
    ],
    ids=["tight", "whispering gallery", "non-reciprocal", "on a substrate"],
)
@pytest.mark.filterwarnings("ignore:.*lies on a resonance")
def test_every_one_of_many_angles_is_within_tol(problem, band, tol):
    simulation = Simulation(problem, band)
    modes, angles = simulation.modes(q_min=5).leaky.in_band, np.arange(0.5, 360, 2)
    wavelengths = np.r_[modes.wavelength[np.argsort(-modes.q)[:1]], np.linspace(*band, 12)]
    model = simulation.expansion(tol=tol)
    for ask in (lambda r, w: r.cross_sections(w, angles).to_array(), lambda r, w: r.field(0.6, 0.5, w, angles)):
        found = ask(model, wavelengths)
        for wavelength in wavelengths[::6]:
            exact = ask(simulation.direct, wavelength)
            assert abs(found.sel(wavelength=wavelength) - exact).max() < tol * abs(exact).max()


@pytest.mark.parametrize(
    ("problem", "band"),
    [
        (rod("TM", (1, 12)), (4, 14)),
        (rod("TE", (1, 1), (2, 3.4**2)), (5.3, 6)),
        (rod("TE", (0.5, "PEC"), (1, 4 + 0.1j)), (3, 4)),
        (rod("TM", (0.5, "PEC")), (3, 4)),
        (Problem(shapes=[WEDGE], polarization="TM"), (2.5, 3)),
    ],
    ids=["two octaves", "sharp resonances", "dirichlet", "neumann", "non-reciprocal"],
)
def test_expansion_holds_for_other_structures(problem, band):
    simulation = Simulation(problem, band, window=((-1, 1), (-1, 1)))
    model = simulation.expansion()
    assert worst_error(simulation.direct, model, [-0.95, 0.9], [-0.9, 0.8], [20, 200.5]) <= 1e-6
    for mode in model.modes.leaky[:3]:
        peak = np.clip(mode.wavelength, *band)
        assert model.cross_sections(peak, 7).extinction == pytest.approx(
            simulation.direct.cross_sections(peak, 7).extinction.item(), rel=1e-6
        )


def test_expansion_holds_in_a_resonant_stack():
    stack = Stack(
        layers=[Layer(thickness=0.1, material=eps(-10 + 0.5j)), Layer(thickness=0.6, material=eps(4))],
        substrate=eps(2.25),
    )
    problem = Problem(shapes=[Circle(radius=0.15, center=(0, 0.45), material=eps(9))], stack=stack, polarization="TE")
    simulation = Simulation(problem, (1.3, 1.6), resolution=qmem.Resolution(order=3, elements_per_wavelength=4))
    model = simulation.expansion(simulation.modes(n=3))
    assert worst_error(simulation.direct, model, [-0.1, 0.1], [0.1, 0.5], [0, 75, 138.19, 110]) <= 1e-6


def test_any_subset_of_modes_reaches_tol(triangle):
    simulation, model = triangle
    for modes in (model.modes[:0], model.modes[[1]]):
        assert worst_error(simulation.direct, simulation.expansion(modes), [0], [0], [30]) <= 1e-6


def test_a_tol_below_rounding_warns(triangle):
    with pytest.warns(QmemWarning, match="cannot reach tol"):
        assert 1e-16 < triangle[0].expansion(tol=1e-16).error() < 1e-9


def test_outside_its_band_it_refuses(triangle):
    for ask in (lambda m: m.cross_sections(11.01), lambda m: m.ldos(0, 0, [10, 8.9]), lambda m: m.coefficients(12)):
        with pytest.raises(QmemError, match="outside the expansion's band"):
            ask(triangle[1])


def test_it_pays_for_what_is_asked_and_keeps_what_it_has_learnt():
    simulation = Simulation(TRIANGLE, (9, 11))
    model, toolkit = simulation.expansion(), simulation._engine.toolkit
    assert toolkit.factorizations == 0

    def ask(wavelength):
        before = toolkit.factorizations
        model.cross_sections(wavelength, np.arange(0, 360, 3))
        model.field([0, 1], 0, wavelength, 5)
        model.ldos([0, 1], 0.2, wavelength)
        model.green(0, 0, wavelength, (1, 1))
        return toolkit.factorizations - before

    assert ask(np.linspace(9, 11, 300)) < 40
    assert ask(np.linspace(9.01, 10.99, 77)) == 0
    assert "not found yet" in repr(model)


def test_coefficients_meet_the_reference_values(triangle):
    model = triangle[1]
    for wavelength, expected in TRIANGLE_COUPLING.items():
        index = np.abs(model.modes.wavelength - wavelength).argmin()
        np.testing.assert_allclose(abs(model.coefficients(wavelength, [352, 306]).sel(mode=index)), expected, rtol=1e-4)
    strongest = model.strongest(1, np.linspace(10, 11, 5), 352)[0]
    assert strongest.wavelength == pytest.approx(max(TRIANGLE_COUPLING), abs=1e-3)


def test_bare_sum_is_its_coefficients_times_its_modes_and_admits_its_error(triangle):
    simulation, model = triangle
    bare = simulation.expansion(model.modes, background=False)
    summed = (bare.coefficients(10.2, 143) * bare.modes.field([0, 1], 0.3)).sum("mode")
    np.testing.assert_allclose(bare.field([0, 1], 0.3, 10.2, 143, part="scattered"), summed, rtol=1e-10)
    assert 0.1 < worst_error(simulation.direct, bare, [0], [0], [30]) < 3 * bare.error()
    assert qmem.integrated_error(bare, simulation.direct, 10.2, 143) > 1e-3
    assert qmem.integrated_error(simulation.direct, model, 10.2, 143) < 1e-12


def share_of(term, model, shares):
    """Return the share of a pole's mode, or of its degenerate pair."""
    own = np.flatnonzero(abs(model.modes.k / term.k - 1) < 1e-3)
    assert len(own) == (2 if term.m else 1)
    return shares.sel(mode=own).sum("mode")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("polarization", "eps_of_rod", "guesses"),
    [("TE", 12, {0: 1.14 - 0.09j, 2: 1.06 - 0.02j}), ("TM", 12 + 0.3j, {1: 1.05 - 0.08j, 2: 1.4 - 0.05j})],
    ids=["TE", "lossy TM"],
)
def test_a_modes_share_is_the_pole_term_of_the_bessel_series(polarization, eps_of_rod, guesses, backend):
    """Far from the resonance too, where it matters that the source is taken at the real k and not at kₙ."""
    simulation = Simulation(rod(polarization, (1, eps_of_rod)), (4, 7), backend)
    model, x = simulation.expansion(simulation.modes(q_min=3)), np.array([0.5, 1.3])
    r = x if eps_of_rod.imag == 0 else x[1:]  # the LDOS diverges in an absorber
    for m, guess in guesses.items():
        term = PoleTerm(Rod(polarization, (1, eps_of_rod)), m, guess)
        wavelengths = np.r_[2 * np.pi / term.k.real, 4:7:7j]
        field = share_of(term, model, model.field(x, 0.2, wavelengths, 25, by_mode=True))
        np.testing.assert_allclose(field.T, [term.field(x, 0.2, w, 25) for w in wavelengths], rtol=3e-4)
        extinction = share_of(term, model, model.cross_sections(wavelengths, 25, by_mode=True).extinction)
        np.testing.assert_allclose(extinction, [term.extinction(w) for w in wavelengths], rtol=1e-4)
        ldos = share_of(term, model, model.ldos(r, 0, wavelengths, by_mode=True))
        for found, exact in zip(ldos, term.ldos(r[:, None], wavelengths), strict=True):
            np.testing.assert_allclose(found, exact, atol=3e-4 * abs(exact).max())  # it passes through 0


def test_modes_of_a_refined_mesh_keep_their_share_to_their_own_accuracy():
    simulation, term = Simulation(rod("TE", (1, 12)), (5, 7)), PoleTerm(Rod("TE", (1, 12)), 2, 1.06 - 0.02j)
    model = simulation.expansion(simulation.modes(n=2, near=5.92, tol=1e-8))
    share = share_of(term, model, model.cross_sections(6, by_mode=True).extinction)
    assert share.item() == pytest.approx(term.extinction(6), rel=1e-6)


def test_a_sharp_peak_is_its_modes():
    simulation = Simulation(rod("TE", (1, 1), (2, 3.4**2)), (5.5, 5.9))
    model = simulation.expansion()
    peak = model.modes.nearest(5.689).wavelength
    pair = np.flatnonzero(abs(model.modes.wavelength - peak) < 1e-3)
    for ask in (
        lambda **by: model.ldos(1.5, [0, 0.1], peak, **by),
        lambda **by: model.field(1.5, [0.0, 0.05], peak, 90, "scattered", **by),
    ):
        np.testing.assert_allclose(ask(by_mode=True).sel(mode=pair).sum("mode"), ask(), rtol=0.15)
    shares = model.cross_sections(peak, [0, 10], by_mode=True).extinction
    # A lossless pair of channels at resonance takes 2·4/k out of the wave.
    np.testing.assert_allclose(shares.sel(mode=pair).sum("mode"), 8 * peak / (2 * np.pi), rtol=2e-2)


def test_the_last_share_is_what_the_bessel_series_has_beyond_a_pole_term():
    simulation, series = Simulation(rod("TE", (1, 12)), (5, 7)), Rod("TE", (1, 12))
    model, term = simulation.expansion(simulation.modes(n=2, near=5.92)), PoleTerm(series, 2, 1.06 - 0.02j)
    for shares, exact in (
        (model.field(1.3, 0.2, 6, 25, by_mode=True), series.field(1.3, 0.2, 6, 25) - term.field(1.3, 0.2, 6, 25)),
        (model.ldos(1.3, 0, 6, by_mode=True), series.ldos(1.3, 6) - term.ldos(1.3, 6)),
        (model.cross_sections(6, by_mode=True).extinction, series.widths(6)[2] - term.extinction(6)),
    ):
        assert shares.sel(mode=-1).item() == pytest.approx(exact, rel=3e-4)


SHORT = PML(stretch=1 + 1j, thickness=4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("problem", "alpha"),
    [
        (rod("TE", (0.4, "PEC"), (0.8, 6 + 0.2j), pml=SHORT), None),
        (Problem(shapes=[WEDGE], polarization="TM", pml=SHORT.replace(boundary="neumann")), None),
        (Problem(shapes=[WEDGE], polarization="TM", pml=SHORT, period=2), 0.0),
        (Problem(shapes=[WEDGE], polarization="TM", pml=SHORT, period=2, stack=Stack(substrate=PEC)), 0.4),
    ],
    ids=["reciprocal", "gyrotropic", "gyrotropic grating", "at an angle"],
)
def test_all_modes_are_biorthogonal_and_sum_to_the_direct_solve(problem, alpha, backend):
    simulation, at = tiny(problem, (4, 5), backend), {} if alpha is None else {"alpha": alpha}
    modes = simulation.modes(n=simulation.n_dofs, **at)
    mass = next(matrix for factor, matrix in simulation._engine.formulation.terms().items() if factor.mass)
    np.testing.assert_allclose(
        modes._set.spectrum.w_bar.T @ mass @ modes._set.spectrum.v, np.eye(len(modes)), atol=1e-7
    )
    bare, x, y = simulation.expansion(modes, background=False), [-0.5, 0.1, 0.7], [0.2, 0.6]
    for ask in (lambda r: r.field(x, y, [4.2, 5], **at), lambda r: r.green(x, y, 4.2, (0.3, 0.5), **at)):
        np.testing.assert_allclose(ask(bare), ask(simulation.direct), atol=1e-8)


@pytest.mark.slow
def test_expansion_holds_at_an_exceptional_point():
    """The square of a pair's splitting is analytic in the rods' detuning, so the secant method finds its zero."""

    def pair(detuning):
        rods = [
            Circle(radius=1, center=(2 * s, 0), material=Material(eps=50 + s * detuning, gain=True)) for s in (1, -1)
        ]
        return Simulation(Problem(shapes=rods, polarization="TM"), (17, 21))

    def squared_splitting(detuning):
        return np.diff(pair(detuning).modes(n=2, near=18.8).k[:2]).item() ** 2

    coupled, detuned = squared_splitting(0), squared_splitting(1)
    start = np.sqrt(coupled / (coupled - detuned))
    detuning = newton(squared_splitting, start, x1=1.01 * start, tol=1e-7, maxiter=10, disp=False)
    assert abs(detuning.imag) > 0.1
    assert abs(squared_splitting(detuning) / coupled) < 1e-4
    simulation = pair(detuning)
    assert worst_error(simulation.direct, simulation.expansion(), [-4, 0, 4], [0.2, 2.5], [10, 100]) <= 1e-6
