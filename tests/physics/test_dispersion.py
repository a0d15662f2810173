import numpy as np
import pytest
from references.closed_forms import C, Rod, drude_lorentz, fresnel
from references.structures import (
    BACKENDS,
    DRUDE,
    DRUDE_OF_K,
    GROOVES,
    GROOVES_K,
    TRIANGLE,
    TRIANGLE_K,
    eps,
    in_band,
    nearest_error,
    rod,
)

import qmem
from qmem import (
    Circle,
    DrudeLorentz,
    Layer,
    Material,
    Pole,
    Problem,
    QmemWarning,
    Rectangle,
    Resolution,
    Simulation,
    Stack,
    Tensor,
)

LORENTZ = DrudeLorentz(eps_inf=4, poles=[Pole(omega_p=2e15, gamma=5e13, omega_0=3e15)])
LORENTZ_OF_K = drude_lorentz(4, (2e15, 5e13, 3e15))
WIRE, SERIES = rod("TM", (0.03, DRUDE)), Rod("TM", (0.03, DRUDE_OF_K))


def assert_expansion_holds(simulation, modes, x):
    model, wavelength = simulation.expansion(modes), np.linspace(*simulation.band, 7)
    direct = simulation.direct
    a, b = model.cross_sections(wavelength, 25), direct.cross_sections(wavelength, 25)
    assert abs(a - b).to_array().max() < 1e-6 * b.extinction.max()
    for dipole in "zy":
        np.testing.assert_allclose(
            model.ldos(x, 0, wavelength, dipole), direct.ldos(x, 0, wavelength, dipole), rtol=1e-6, atol=1e-6
        )


@pytest.mark.parametrize("backend", BACKENDS)
def test_drude_wire_has_the_mie_poles_up_to_its_pile_up(backend):
    simulation = Simulation(WIRE, (0.2, 0.3), backend)
    with pytest.warns(QmemWarning, match=r"not complete from 0\.20.* to 0\.21.* surface plasmons"):
        modes = simulation.modes()
    guesses = np.array([7.486 - 2.115j, 8.284 - 0.232j, 8.670 - 0.073j, 8.788 - 0.069j, 8.835 - 0.069j]) * 1e15 / C
    poles = np.repeat([SERIES.pole(m + 1, guess) for m, guess in enumerate(guesses)], 2)
    np.testing.assert_allclose(modes.leaky.k[:10], poles, rtol=1e-4)
    assert "spurious" in modes.kind
    ratio = modes.leaky[:6].error() / abs(modes.leaky.k[:6] / poles[:6] - 1)
    assert 1 / 3 < ratio.min() <= ratio.max() < 30
    assert_expansion_holds(simulation, modes, 0.045)


@pytest.mark.parametrize("dipole", ["x", "y", "z"])
def test_ldos_beside_a_drude_wire(dipole):
    direct, r = Simulation(WIRE, (0.22, 0.3)).direct, [0.04, 0.05]
    for wavelength in (0.227, 0.25, 0.3):
        np.testing.assert_allclose(
            direct.ldos(r, 0, wavelength, dipole), [SERIES.ldos(a, wavelength, dipole) for a in r], rtol=1e-3
        )
        np.testing.assert_allclose(direct.cross_sections(wavelength).to_array(), SERIES.widths(wavelength), rtol=1e-3)


@pytest.mark.parametrize(
    ("problem", "series", "band", "x"),
    [
        (rod("TE", (0.3, LORENTZ)), Rod("TE", (0.3, LORENTZ_OF_K)), (0.8, 1.4), 0.38),
        (rod("TM", (0.04, 2.25), (0.05, DRUDE)), Rod("TM", (0.04, 2.25), (0.05, DRUDE_OF_K)), (0.36, 0.7), 0.075),
        (
            Problem(shapes=[Circle(radius=0.3, material=Material(eps=2, mu=LORENTZ))], polarization="TE"),
            Rod("TE", (0.3, 2, LORENTZ_OF_K)),
            (0.9, 1.7),
            0.4,
        ),
    ],
    ids=["lorentz", "core-shell", "magnetic"],
)
def test_dispersive_modes_are_all_the_mie_poles(problem, series, band, x):
    simulation, poles = Simulation(problem, band), series.poles(band, most=8)
    modes = simulation.modes()
    assert len(poles) >= 3
    np.testing.assert_allclose(in_band(modes).k, poles, rtol=1e-4)
    assert_expansion_holds(simulation, modes, x)
    assert nearest_error(simulation.modes(n=3, near=2 * np.pi / poles[1]), poles[1]) < 1e-4


def test_normalisation_holds_the_slope_of_eps():
    """A mode's residue in the Green function, v·conj(w)/(2k), is the Mie series' own."""
    series = Rod("TE", (0.3, LORENTZ_OF_K))
    mode = Simulation(rod("TE", (0.3, LORENTZ)), (1, 1.06)).modes(n=1, near=1.03 + 0.12j)[0]
    pole = series.pole(0, mode.k)
    residue = 1e-6 * series.green(0.35, -0.35, 2 * np.pi / (pole + 1e-6))
    assert (mode.field(0.35, 0) * mode.adjoint_field(-0.35, 0).conj()).item() / (2 * pole) == pytest.approx(
        residue, rel=1e-3
    )


@pytest.mark.slow
def test_a_pole_of_the_material_in_the_band_is_named():
    simulation = Simulation(rod("TE", (0.1, LORENTZ)), (0.55, 0.75))
    with pytest.warns(QmemWarning, match=r"from 0\.62.* to 0\.63.* pole"):
        modes = simulation.modes()
    assert nearest_error(modes.leaky, Rod("TE", (0.1, LORENTZ_OF_K)).poles((0.64, 0.75), most=6)).max() < 1e-4
    assert_expansion_holds(simulation, modes, 0.14)


@pytest.mark.parametrize("backend", ["ngsolve", pytest.param("skfem", marks=pytest.mark.slow)])
def test_gold_grooves_at_a_fixed_angle(backend):
    simulation = Simulation(GROOVES, (0.65, 0.8), backend)
    modes, wavelength = simulation.modes(angle=30, q_min=3), np.linspace(0.65, 0.8, 5)
    assert nearest_error(modes.leaky, GROOVES_K) < 1e-3
    a, b = simulation.expansion(modes).efficiencies(wavelength), simulation.direct.efficiencies(wavelength, 30)
    assert abs(a - b)[["R", "A"]].to_array().max() < 1e-6
    np.testing.assert_allclose(b.R.sum("order") + b.A, 1, atol=1e-4)


def test_dispersive_tensor_film_has_fresnels_poles_and_spectrum():
    """At normal incidence, TM light sees only ε_xx."""
    film = Layer(thickness=0.5, material=Material(eps=Tensor(xx=LORENTZ, yy=3, zz=1)))
    simulation = Simulation(Problem(stack=Stack(layers=[film]), period=0.2, polarization="TM"), (0.9, 1.4))
    k = in_band(simulation.modes()).k
    n = np.sqrt(LORENTZ_OF_K(k))
    assert len(k) == 1
    np.testing.assert_allclose(((n - 1) / (n + 1)) ** 2 * np.exp(1j * n * k), 1, rtol=1e-4)
    exact = fresnel("TM", [1, LORENTZ_OF_K(2 * np.pi), 1], [0.5], 1, 0)[0]
    assert simulation.expansion().efficiencies(1).R.sel(order=0) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("corner_radius", [0, 0.01])
def test_drude_square_has_the_same_modes_on_two_meshes(corner_radius):
    square = Problem(
        shapes=[Rectangle(size=(0.1, 0.1), material=eps(DRUDE), corner_radius=corner_radius)], polarization="TM"
    )
    a, b = (in_band(Simulation(square, (0.31, 0.6), resolution=r).modes()) for r in (None, Resolution(order=3)))
    assert len(a) == len(b) > 0
    np.testing.assert_allclose(a.k, b.k, rtol=1e-3)


def test_sharp_metal_corner_warns_in_its_interval():
    square = Problem(shapes=[Rectangle(size=(0.1, 0.1), material=eps(DRUDE))], polarization="TM")
    with pytest.warns(QmemWarning, match=r"to 0\.299.* corner_radius"):
        modes = Simulation(square, (0.27, 0.36)).modes(q_min=3)
    assert set(modes.kind[modes.wavelength < 0.299]) == {"spurious"}
    assert modes.nearest(0.34).kind == "leaky"


def test_tabulated_gold_works_as_it_is_and_is_fitted_for_modes():
    table = qmem.Tabulated.from_library("Au", "Johnson")
    simulation = Simulation(rod("TM", (60, 6), (80, table), unit="nm"), (700, 1300))
    row = np.searchsorted(table.wavelength, 0.9)
    wavelength, value = 1000 * table.wavelength[row], (table.n[row] + 1j * table.k[row]) ** 2
    np.testing.assert_allclose(
        simulation.direct.cross_sections(wavelength).to_array(),
        Rod("TM", (60, 6), (80, value)).widths(wavelength),
        rtol=1e-3,
    )
    with pytest.warns(QmemWarning, match="fitted .* error of"):
        modes = simulation.modes()
    assert isinstance(modes.simulation.problem.shapes[0].material.eps, DrudeLorentz)
    assert len(in_band(modes)) >= 2
    assert_expansion_holds(simulation, modes, 125)


def test_direct_solve_warns_at_a_critical_corner():
    square = Problem(shapes=[Rectangle(size=(0.1, 0.1), material=eps(-2 + 0.02j))], polarization="TM")
    with pytest.warns(QmemWarning, match="sharp metal corner"):
        Simulation(square, (0.5, 0.6), resolution=Resolution(order=3)).direct.cross_sections(0.55)


@pytest.mark.parametrize(
    ("substrate", "gap", "traps"),
    [(-20 + 1j, 0, True), ("PEC", 0, True), (-20 + 1j, 0.01, False), ("PMC", 0, False), (2.25, 0, False)],
)
def test_metal_wire_that_touches_a_mirror_warns_and_any_other_converges(substrate, gap, traps):
    wire = qmem.Circle(radius=0.25, center=(0, 0.25 + gap), material=eps(-20 + 1j))
    problem = Problem(shapes=[wire], stack=Stack(substrate=eps(substrate)), polarization="TM", mirrors="x")

    def ldos(order):
        return Simulation(problem, 1.77, resolution=Resolution(order=order)).direct.ldos(0.3, 0.55, 1.77).item()

    if traps:
        with pytest.warns(QmemWarning, match="at a tangent"):
            ldos(4)
    else:
        assert ldos(4) == pytest.approx(ldos(5), rel=2e-4)


@pytest.mark.slow
def test_rounded_strip_on_a_dielectric_has_no_critical_corner():
    strip = Rectangle(size=(0.08, 0.03), center=(0, 0.015), corner_radius=0.01, material=eps(DRUDE))
    problem = Problem(shapes=[strip], stack=Stack(substrate=eps(2.1)), polarization="TM")
    modes = Simulation(problem, (0.36, 0.5), resolution=Resolution(order=3)).modes(q_min=2)
    assert len(in_band(modes)) == 1


def test_a_zero_of_eps_in_the_band_is_named():
    with pytest.warns(QmemWarning, match=r"from 0\.14.* to 0\.15.* passes through 0"):
        Simulation(WIRE, (0.135, 0.165), resolution=Resolution(order=3)).modes(q_min=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "resolution", [Resolution(order=2, elements_per_wavelength=6), None], ids=["coarse", "default"]
)
@pytest.mark.parametrize(
    ("problem", "band", "k", "direction"),
    [
        (TRIANGLE, (9, 11), TRIANGLE_K[0], {}),
        (GROOVES, (0.65, 0.8), GROOVES_K, {"angle": 30}),
        (WIRE, (0.22, 0.3), 24.97 - 7.05j, {}),
    ],
    ids=["triangle", "grooves", "wire"],
)
def test_error_estimate_brackets_the_step_to_order_seven(problem, band, k, direction, resolution):
    mode, exact = (
        Simulation(problem, band, resolution=r).modes(n=1, near=2 * np.pi / k, **direction)[0]
        for r in (resolution, Resolution(order=7))
    )
    assert 1 / 3 < mode.error() / abs(mode.k / exact.k - 1) < 30
