"""What shapes do to a guided mode, against closed forms, conservation laws and reference values."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
from references.closed_forms import drude_lorentz
from references.structures import BACKENDS, eps

import qmem
from qmem import Circle, DrudeLorentz, Layer, Material, Pole, Problem, Rectangle, Resolution, Simulation, Stack, Tensor

K = 2 * np.pi / 1.55
# The index, t and r of `hole` at 1.55: computed for this project, with finite elements of order 7.
HOLE = {
    "TE": (2.5106396, 0.831755 - 0.433734j, -0.148518 - 0.236705j),
    "TM": (2.1853260, 0.696784 - 0.552239j, 0.279711 + 0.346643j),
}
GYROTROPIC = Tensor(xx=6, yy=8, xy=1 + 2j, yx=1 - 2j, zz=7)
FINER = Resolution(order=6, elements_per_wavelength=4)


def material(value):
    return eps(value) if np.isscalar(value) else Material(eps=value)


def problem(polarization, top, layers, bottom, shapes, **more):
    layers = [Layer(thickness=thickness, material=material(value)) for value, thickness in layers]
    stack = Stack(superstrate=material(top), layers=layers, substrate=material(bottom))
    return Problem(stack=stack, shapes=shapes, polarization=polarization, **more)


def disc(radius, x, y, value):
    return Circle(radius=radius, center=(x, y), material=material(value))


def hole(polarization, **more):
    return problem(polarization, 1, [(8, 0.4)], 1, [disc(0.1, 0, 0.2, 1)], **more)


def total(s):
    return ((s["T"] + s.R).sum("guided") + s.radiated + s.A).values


def difference(one, other):
    return max(float(abs(one[name] - other[name]).max()) for name in one.data_vars)


def s_matrix(sim):
    """Return S between the modes on the left, and then those on the right."""
    count = sim.guided_modes(1.55).size
    left, right = ([sim.direct.s_parameters(1.55, n, side) for n in range(count)] for side in ("left", "right"))
    return np.array([*(np.r_[s.r, s.t] for s in left), *(np.r_[s.t, s.r] for s in right)]).T


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("polarization", HOLE)
def test_hole_in_a_slab_has_its_reference_amplitudes(polarization, backend):
    sim, (index, t, r) = Simulation(hole(polarization), 1.55, backend), HOLE[polarization]
    s = sim.direct.s_parameters(1.55)
    assert sim.guided_modes(1.55)[0] == pytest.approx(index, abs=1e-7)
    assert [s.t.values[0], s.r.values[0]] == pytest.approx([t, r], abs=1e-5)
    assert total(s) == pytest.approx(1, abs=1e-5)


def test_empty_guide_passes_all():
    sim = Simulation(hole("TM").replace(shapes=[]), (1.5, 3))
    for response in (sim.direct, sim.expansion()):
        s = response.s_parameters([1.5, 3], side="right")
        assert s.t.values.tolist() == [[1, 0], [1, 0]] and not (s.r.any() or s.radiated.any() or s.A.any())


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("polarization", "host"), [("TE", 4), ("TM", 4), ("TE", 4 + 0.2j)])
def test_dispersive_plug_between_plates_gives_airys_amplitudes(polarization, host, backend):
    """The plug mixes no modes, so it is a film between admittances ξα. It lies off centre, to show the phases."""
    rates, width, length, centre = (2e15, 1e14, 1.6e15), 0.6, 0.3, 0.4
    model = DrudeLorentz(eps_inf=2, poles=[Pole(omega_p=rates[0], gamma=rates[1], omega_0=rates[2])])
    plug = Rectangle(size=(length, width), center=(centre, width / 2), material=Material(eps=model))
    sim = Simulation(problem(polarization, "PEC", [(host, width)], "PEC", [plug]), (1.5, 1.7), backend)
    wavelength, guided = np.linspace(1.5, 1.7, 4), int(polarization == "TM")
    k = 2 * np.pi / wavelength
    media = np.array([np.full(4, host), drude_lorentz(2, rates)(k)])
    outer, inner = np.sqrt(media * k**2 - (np.pi / width) ** 2)
    ratio = inner / outer * (media[0] / media[1] if polarization == "TM" else 1)
    face, delay = (1 - ratio) / (1 + ratio), np.exp(1j * inner * length)
    t = (1 - face**2) * delay / (1 - (face * delay) ** 2) * np.exp(-1j * outer * length)
    for response, side, sign in ((sim.direct, "left", 1), (sim.expansion(), "right", -1)):
        r = face * (1 - delay**2) / (1 - (face * delay) ** 2) * np.exp(1j * outer * (2 * sign * centre - length))
        with pytest.warns(qmem.QmemWarning, match="stack itself absorbs") if np.iscomplex(host) else nullcontext():
            s = response.s_parameters(wavelength, guided, side)
        assert np.array([s.t[:, guided], s.r[:, guided]]) == pytest.approx(np.array([t, r]), abs=1e-4)
        assert np.iscomplex(host) or s.A.values == pytest.approx(1 - abs(t) ** 2 - abs(r) ** 2, abs=1e-4)


def test_faint_rod_over_a_lossy_metal_scatters_a_plasmon_as_borns_integral_says():
    """t − 1 and r are (i/2α)·∫ −δξ·∇u†·∇u/∫ξψ² dy, with ψ = exp(−κy) above the metal."""
    metal, faint, size, height = -20 + 2j, 1.0001, 0.2, 0.3
    rod = Rectangle(size=(size, size), center=(0, height), material=eps(faint))
    s = Simulation(problem("TM", 1, [], metal, [rod]), 1.55).direct.s_parameters(1.55)
    alpha = K * np.sqrt(metal / (1 + metal))
    above, below = np.sqrt(alpha**2 - K**2), np.sqrt(alpha**2 - metal * K**2)
    across = np.exp(-2 * above * height) * np.sinh(above * size) / above
    scale = 0.5j / alpha * (1 - 1 / faint) * across / (0.5 / above + 0.5 / (metal * below))
    assert s.t.item() - 1 == pytest.approx(scale * (above**2 + alpha**2) * size, 1e-3)
    assert s.r.item() == pytest.approx(scale * (above**2 - alpha**2) * np.sin(alpha * size) / alpha, 1e-3)


CASES = {
    "multimode": ("TM", 1, [(8, 0.7)], 2.1, [disc(0.1, 0.1, 0.5, 2 + 1j), disc(0.1, -0.2, 0.1, 1)]),
    "conductors": ("TE", 1, [(8, 0.6)], "PMC", [disc(0.1, 0.1, 0.5, "PEC"), disc(0.08, -0.2, 0.2, "PMC")]),
    "groove": ("TM", 1, [(8, 0.4)], "PEC", [Rectangle(size=(0.2, 0.3), center=(0.1, -0.1), material=eps(1))]),
    "tilted": ("TM", 1, [(Tensor(xx=6, yy=8, xy=2, yx=2, zz=7), 0.6)], 1, [disc(0.1, 0.1, 0.5, 1)]),
    "film": ("TM", 2.1, [(-100, 0.02)], 2.1, [disc(0.1, 0.1, 0.15, 6)]),
    "two guides": ("TE", 1, [(8, 0.2), (1, 4), (8, 0.2)], 1, [disc(0.1, 0.1, 0.3, 6)]),
}


@pytest.mark.parametrize("case", CASES)
def test_s_matrix_is_reciprocal_and_the_powers_add_up(case):
    sim = Simulation(problem(*CASES[case]), 1.55)
    matrix = s_matrix(sim)
    assert len(matrix) >= 4 and abs(matrix[1, 0]) > 1e-4
    assert matrix == pytest.approx(matrix.T, abs=2e-5)
    assert total(sim.direct.s_parameters(1.55, 1, "right")) == pytest.approx(1, abs=1e-5)


def test_reversed_magnetisation_transposes_the_s_matrix():
    reverse = GYROTROPIC.replace(xy=GYROTROPIC.yx, yx=GYROTROPIC.xy)
    one, other = (
        Simulation(problem("TM", 1, [(layer, 0.65)], 2.1, [disc(0.1, 0.1, 0.5, rod)]), 1.55)
        for layer, rod in ((GYROTROPIC, reverse), (reverse, GYROTROPIC))
    )
    matrix = s_matrix(one)
    assert matrix == pytest.approx(s_matrix(other).T, abs=2e-5)
    assert np.abs(matrix - matrix.T).max() > 0.01
    assert total(one.direct.s_parameters(1.55)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("structure", "guided"),
    [
        (("TE", 2.1, [(2.13, 1)], 2.1, [disc(0.3, 0, 0.5, 4)]), 0),
        (("TE", 1, [(8, 0.2935)], 1, [disc(0.1, 0.1, 0.33, 2 + 1j)]), 1),
    ],
    ids=["weak guide", "near cut-off"],
)
def test_tail_far_longer_than_the_domain_needs_no_window(structure, guided):
    """The tails fall by 1/e in 4 µm and in 30 µm. The second PML stands back, and damps both in full."""
    plain, far = problem(*structure), qmem.PML(stretch=np.exp(0.8j), growth=9, thickness=1.5, gap=1)
    s = Simulation(plain, 1.55).direct.s_parameters(1.55, guided)
    better = Simulation(plain.replace(pml=far), 1.55, resolution=Resolution(order=5, elements_per_wavelength=4.5))
    assert difference(s, better.direct.s_parameters(1.55, guided)) < 1e-6
    assert total(s) == pytest.approx(1, abs=1e-6) and s.radiated > 1e-4


def test_field_far_down_a_closed_guide_is_the_modes_times_their_amplitudes():
    shapes, window = [disc(0.1, 0.1, 0.2, 2)], ((-2, 2), (0, 0.5))
    direct = Simulation(problem("TE", "PEC", [(4, 0.5)], "PEC", shapes), 1.55, window=window).direct
    alpha, y = np.sqrt(4 * K**2 - (np.pi / 0.5) ** 2), np.linspace(0.05, 0.45, 5)
    profile, s = np.sin(np.pi * y / 0.5) * np.sqrt(4 / alpha), direct.s_parameters(1.55, side="right")
    ahead, behind = direct.field([-2, 2], y, 1.55, guided=0, side="right").values
    assert ahead == pytest.approx(s.t.item() * np.exp(2j * alpha) * profile, abs=5e-4)
    assert behind == pytest.approx((np.exp(-2j * alpha) + s.r.item() * np.exp(2j * alpha)) * profile, abs=5e-4)
    scattered = direct.field(2, y, 1.55, part="scattered", guided=0, side="right").values
    assert scattered == pytest.approx(s.r.item() * np.exp(2j * alpha) * profile, abs=5e-4)


def test_narrow_peak_of_a_leaky_mode_is_radiated_and_a_narrower_one_warns():
    """The slab's second mode takes a quarter of the power, and tunnels through the buffer into the substrate."""

    def solve(buffer):
        leaky = problem("TE", 1, [(12, 0.45), (2.1, buffer)], 7, [disc(0.1, 0, buffer + 0.33, 1)])
        return Simulation(leaky, 1.55).direct.s_parameters(1.55)

    assert total(solve(1.1)) == pytest.approx(1, abs=1e-5)
    with pytest.warns(qmem.QmemWarning, match="leaks too slowly"):
        solve(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("polarization", "core"),
    [("TM", "PEC"), ("TE", "PEC"), ("TM", GYROTROPIC)],
    ids=["Neumann", "Dirichlet", "gyrotropic"],
)
@pytest.mark.filterwarnings("ignore:.*lies on a resonance")  # the wavelengths follow the mesh's own pole
def test_resonances_shares_hold_all_that_is_fast_across_their_line(polarization, core):
    """Across the line t and r go round circles. Less the shares of its poles, they hardly bend."""
    shapes = [disc(0.9, 0, 1.3, 12), disc(0.6, 0.02, 1.3, core)]
    sim = Simulation(problem(polarization, 1, [(12, 0.25)], 1, shapes), (1.4, 1.6))
    modes = sim.modes(n=10, near=1.5)
    sharpest = modes.in_band[modes.in_band.q.argmax()]
    wavelength = sharpest.wavelength * (1 + np.array([-0.5, 0, 0.5]) / sharpest.q)
    expansion = sim.expansion(modes)
    s, whole = expansion.s_parameters(wavelength, by_mode=True), sim.direct.s_parameters(wavelength[1])
    assert difference(whole, s.assign(t=s.t.sum("mode"), r=s.r.sum("mode")).isel(wavelength=1)) < 1e-6
    field = expansion.field(0.1, 2.1, wavelength, guided=0, by_mode=True)
    for shares in (s.t.sel(guided=0), s.r.sel(guided=0), field):
        bend = abs(shares.diff("wavelength", n=2)).squeeze()
        assert bend.sel(mode=-1) < 0.02 * bend.max()
        assert bend.mode_wavelength[bend.values.argmax()] == pytest.approx(sharpest.wavelength, 3 / sharpest.q)


@pytest.mark.slow
def test_expansion_checks_a_tail_that_reaches_only_one_small_shape():
    shapes = [disc(0.04, 0, 0.36, 4), *(disc(0.4, x, 5, 4) for x in range(-2, 3))]
    sim = Simulation(problem("TE", 1, [(12, 0.3)], 1, shapes), (1.2, 1.9), resolution=Resolution(order=3))
    expansion = sim.expansion(tol=1e-8)
    for wavelength in (1.9, 1.2, 1.5, 1.3):
        assert difference(expansion.s_parameters(wavelength), sim.direct.s_parameters(wavelength)) < 1e-8


@pytest.mark.slow
def test_ring_of_modest_q_warns_by_how_much_its_line_is_misplaced():
    ring = problem("TE", 1, [(9, 0.2)], 1, [disc(1.2, 0, 1.65, 9), disc(0.98, 0, 1.65, 1)], mirrors="x")
    sim, better = (Simulation(ring, (1.5, 1.6), resolution=r) for r in (None, Resolution(order=6)))
    modes = sim.modes(n=2, near=1.48)
    with pytest.warns(qmem.QmemWarning, match="lies on a resonance") as caught:
        s = sim.direct.s_parameters(modes.wavelength[0])
    stated = float(re.search(r"off by ([\d.]+)%", str(caught[0].message))[1]) / 100
    assert modes.q.max() < 5000
    assert 0.5 < abs(s.t - better.direct.s_parameters(modes.wavelength[0]).t).max() / stated < 2


def test_weak_pml_shows_in_the_balance():
    with pytest.warns(qmem.QmemWarning) as caught:
        Simulation(hole("TE", pml=qmem.PML(stretch=1 + 1j, thickness=0.2)), 1.55).direct.s_parameters(1.55)
    assert any("T + R + radiated + A" in str(warning.message) for warning in caught)


def test_absorbing_cladding_warns_of_what_radiated_lacks():
    sim = Simulation(problem("TE", 1, [(8, 0.4)], 2 + 0.01j, [disc(0.1, 0, 0.2, 1)]), 1.55)
    with pytest.warns(qmem.QmemWarning) as caught:
        sim.direct.s_parameters(1.55)
    assert any("half space below absorbs" in str(warning.message) for warning in caught)


def test_absorbing_core_says_why_the_powers_do_not_add_up():
    sim = Simulation(problem("TE", 1, [(8 + 0.1j, 0.4)], 1, [disc(0.1, 0, 0.2, 1)]), 1.55)
    with pytest.warns(qmem.QmemWarning, match="since the stack itself absorbs") as caught:
        s = sim.direct.s_parameters(1.55)
    assert f"is {total(s):.5f} at" in str(caught[0].message)


def test_empty_guides_field_is_its_mode_at_any_distance():
    sim = Simulation(hole("TE").replace(shapes=[]), 1.55)
    index, field = sim.guided_modes(1.55).values[0], sim.direct.field([0, 50], [0.5, 2.5], 1.55, guided=0)
    ratio = field.sel(x=50, y=2.5) / field.sel(x=0, y=0.5)
    assert ratio.item() == pytest.approx(np.exp(K * (50j * index - 2 * np.sqrt(index**2 - 1))), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"guided": 2}, "guides 2 modes"),
        ({"guided": -1}, "counted from 0"),
        ({"guided": [0, 1]}, "counted from 0"),
        ({"side": "above"}, "'left' or 'right'"),
        ({"wavelength": 2}, "outside the expansion's band"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(qmem.QmemError, match=message):
        Simulation(hole("TE"), 1.55).expansion().s_parameters(**{"wavelength": 1.55} | arguments)


def test_backward_plasmon_cannot_come_in():
    with pytest.raises(qmem.QmemError, match="backward wave"):
        Simulation(problem("TM", -1.5, [(2.1, 0.05)], -1.5, []), 1.55).direct.s_parameters(1.55)


@pytest.mark.slow
def test_cross_validation_compares_s_parameters():
    report = qmem.cross_validate(hole("TE"), (1.5, 1.6), q_min=10)
    assert report and 0 < report.differences["s_parameters"] < 1e-6


@pytest.mark.slow
def test_ring_on_a_line_of_q_near_a_million_keeps_its_balance_and_warns_of_its_place():
    ring = [disc(3, 0, 3.95, 8), disc(2.75, 0, 3.95, 2.1)]
    sim = Simulation(problem("TE", 2.1, [(8, 0.25)], 2.1, ring), (1.53, 1.56))
    modes = sim.modes(n=2, near=1.546)
    with pytest.warns(qmem.QmemWarning, match="lies on a resonance") as caught:
        s = sim.direct.s_parameters(modes.wavelength[0])
    assert len(caught) == 1 and modes.q.min() > 5e5
    assert s.radiated > 0.5 and total(s) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lies on a resonance")  # its error is just under what qmem expects
def test_bragg_cavity_on_resonance_agrees_with_a_higher_order():
    holes = [disc(0.09, side * (0.27 + 0.36 * i), 0.15, 1) for i in range(10) for side in (-1, 1)]
    cavity = problem("TE", 1, [(11, 0.3)], 1, holes)
    s, better = (Simulation(cavity, (1.6, 2), resolution=r).direct.s_parameters(1.74044) for r in (None, FINER))
    assert s["T"][0] > 0.3 and total(s) == pytest.approx(1, abs=1e-4)
    assert difference(s, better) < 1e-3
