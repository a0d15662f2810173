"""Hard geometry gives the right fields, and corners are graded enough."""

import numpy as np
import pytest
from references.closed_forms import Rod, fresnel
from test_geometry import AIR, BAND, DRAWINGS, ELL, GLASS, HIGH, MIRROR, box, disc, polygon, ring, simulate

from qmem import PEC, PMC, DrudeLorentz, Layer, Material, Pole, Problem, Profile, Resolution, Simulation, Stack

BOTH = pytest.mark.parametrize("polarization", ["TE", "TM"])
REFERENCE = Resolution(order=6, elements_per_wavelength=4, corner_levels=10)


def response(sim, wavelength=1.1):
    """Return a grating's amplitudes, or a scatterer's widths."""
    if sim.problem.period is None:
        return sim.direct.cross_sections(wavelength, [20, -50]).to_array().values
    found = sim.direct.efficiencies(wavelength, 20)
    return np.r_[found.r.values, found.t.values]


def difference(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def refined(sim, resolution=REFERENCE):
    return Simulation(sim.problem, sim.band, resolution=resolution)


@BOTH
@pytest.mark.parametrize(
    ("thickness", "eps"),
    [(1e-2, 9), (1e-4, 0.01 + 0.01j), (1e-6, 9), pytest.param(1e-3, -30 + 2j, marks=pytest.mark.slow)],
)
def test_thin_shell_scatters_as_the_series_says(polarization, thickness, eps):
    sim = simulate([disc(0.3, material=Material(eps=eps)), disc(0.3 - thickness, material=GLASS)], polarization)
    expected = Rod(polarization, (0.3 - thickness, 2.25), (0.3, eps)).widths(1.1)
    assert difference(response(sim)[:, 0], expected) < 2e-5


@BOTH
@pytest.mark.parametrize(("thickness", "eps"), [(0.2, 6), (1e-3, 50 + 20j), (1e-4, 0.01 + 0.01j)])
def test_film_drawn_as_two_shapes_reflects_as_fresnel_says(polarization, thickness, eps):
    film = [box(x, x + 0.3, 0, thickness, Material(eps=eps)) for x in (-0.1, 0.1 + 0.1)]
    found = simulate(film, polarization, period=0.5, stack=Stack(substrate=GLASS)).direct.efficiencies(1.1, 40)
    expected = fresnel(polarization, [1, eps, 2.25], [thickness], 1.1, 40)
    assert [found["R"].sum(), found["T"].sum()] == pytest.approx(expected, abs=2e-5)


@BOTH
def test_gap_of_a_ten_thousandth_of_a_wavelength_is_resolved(polarization):
    def reflectance(gap):
        slabs = [box(-1, 1, 0, 0.1), box(-1, 1, 0.1 + gap, 0.15)]
        return simulate(slabs, polarization, period=0.3).direct.efficiencies(1.1, 40)["R"].sum().item()

    closed, opened = (fresnel(polarization, [1, 6, 1, 6, 1], [0.05 - g, g, 0.1], 1.1, 40)[0] for g in (0, 1e-4))
    assert reflectance(1e-4) - reflectance(0) == pytest.approx(opened - closed, rel=0.02)


@BOTH
@pytest.mark.parametrize("conductor", [PEC, PMC], ids=str)
def test_conductors_that_touch_let_nothing_through(polarization, conductor):
    discs = [disc(0.25, material=conductor)]
    chequers = [box(0, 0.25, 0, 0.1, conductor), box(-0.25, 0, 0.1, 0.2, conductor)]
    for shapes in discs, chequers, [box(-0.25, 0.25, 0, 1e-9, conductor)]:
        found = simulate(shapes, polarization, period=0.5).direct.efficiencies(1.1, 20)
        assert found["T"].sum() < 1e-9
        assert found["R"].sum() == pytest.approx(1, abs=1e-4)


def test_swapping_the_conductors_swaps_the_polarizations():
    te, tm = (
        simulate([box(0, 0.2, 0, 0.2, one), disc(0.1, 0.3, 0.1, other)], name, stack=Stack(substrate=other), period=0.7)
        for name, one, other in (("TE", PEC, PMC), ("TM", PMC, PEC))
    )
    assert difference(response(te), response(tm)) < 1e-9


@BOTH
def test_groove_in_the_ground_is_a_groove_in_a_conducting_slab(polarization):
    groove = box(0.15, 0.35, -0.2, 0, GLASS)
    ground = simulate([groove], polarization, stack=MIRROR, period=0.5)
    slab = simulate([box(-1, 1, -0.3, 0, PEC), groove], polarization, period=0.5)
    assert difference(response(ground), response(slab)) < 1e-4


@BOTH
def test_shape_across_layers_is_the_same_as_across_slabs(polarization):
    rod = disc(0.15, y=0.1, material=Material(eps=4 + 0.3j))
    stack = Stack(layers=[Layer(thickness=0.1, material=HIGH), Layer(thickness=0.1, material=GLASS)])
    layers = simulate([rod], polarization, stack=stack, period=0.5)
    slabs = simulate([box(-1, 1, 0.1, 0.2), box(-1, 1, 0, 0.1, GLASS), rod], polarization, period=0.5)
    assert difference(response(layers), response(slabs)) < 1e-4


@BOTH
def test_graded_shape_takes_its_profile_across_the_side(polarization):
    def efficiencies(x0):
        material = Material(eps=Profile(function=lambda x, y: 4 + 10 * (x - x0) + 5 * y))
        found = simulate([disc(0.2, x0, material=material)], polarization, period=0.9).direct.efficiencies(1.1, 30)
        return np.r_[found["R"], found["T"]]

    assert efficiencies(0.4) == pytest.approx(efficiencies(0.0), abs=1e-4)


@pytest.mark.slow
@BOTH
def test_polygon_of_2000_vertices_scatters_like_its_circle(polarization):
    radius = 0.3 * np.sqrt(np.sinc(2 / 2000))
    found = response(simulate([polygon(ring(2000))], polarization))[:, 0]
    assert difference(found, Rod(polarization, (radius, 6)).widths(1.1)) < 2e-5


def test_plasmon_in_a_2_nm_gap_is_converged():
    metal = Material(eps=DrudeLorentz(eps_inf=4, poles=[Pole(omega_p=1.37e16, gamma=1e14)]))
    wires = Problem(shapes=[disc(15, x, material=metal) for x in (-16, 16)], polarization="TM", unit="nm")
    sim = Simulation(wires, (340, 600))
    finer, wavelengths = refined(sim, Resolution(order=6, elements_per_wavelength=5)), [345, 365, 500]
    assert difference(response(sim, wavelengths), response(finer, wavelengths)) < 1e-3
    assert difference(*(s.direct.field(0, 3, wavelengths).values for s in (sim, finer))) < 1e-3


QUICK = ["conductors that touch", "both conductors", "groove across the side"]
SLOW = [
    "shared corner",
    "discs tangent aslant",
    "discs tangent within",
    "hole at the cell's side",
    "discs that touch their images",
    "rounded L",
    "thin eccentric shell",
    "thin elliptic shell",
    "thin conducting strip",
    "thin slit",
    "acute corner",
    "acute notch",
    "conductor on the ground",
    "PMC on a PEC ground",
    "conductor tangent to the side",
    "both conductors at the side",
]


@BOTH
@pytest.mark.parametrize("name", QUICK + [pytest.param(name, marks=pytest.mark.slow) for name in SLOW])
def test_drawing_is_converged_by_default(name, polarization):
    sim = simulate(polarization=polarization, **DRAWINGS[name][1])
    assert difference(response(sim), response(refined(sim))) < 3e-4


METAL = Material(eps=-10 + 1j)
CORNERS = {
    "square": ([box(0, 0.4, 0, 0.4, Material(eps=9))], 5.528 - 0.528j),
    "triangle": ([polygon([(-0.1, 0.3), (-0.1, -0.2), (0.3, -0.1)], Material(eps=13))], 5.814 - 0.396j),
    "L": ([polygon(ELL, Material(eps=13))], 5.965 - 0.407j),
    "conductor": ([box(0, 0.4, 0, 0.4, PEC), box(0.1, 0.3, 0.15, 0.4, AIR)], 4.011 - 0.827j),
    "metal": ([box(0, 0.4, 0, 0.4, METAL), box(0.13, 0.27, 0.28, 0.4, AIR)], 3.785 - 2.174j),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CORNERS)
def test_corners_are_graded_to_the_promised_accuracy(name):
    shapes, guess = CORNERS[name]

    def solve(resolution):
        sim = Simulation(Problem(shapes=shapes, polarization="TM"), BAND, resolution=resolution)
        return sim.modes(n=1, near=2 * np.pi / guess).k[0], response(sim)

    k, widths = solve(Resolution(order=7, elements_per_wavelength=3.5, corner_levels=12))
    for resolution, in_k, in_widths in (Resolution(), 5e-5, 3e-4), (Resolution.fine(), 1e-6, 2e-5):
        found = solve(resolution)
        assert abs(found[0] / k - 1) < in_k
        assert difference(found[1], widths) < in_widths
