"""A smooth outline through points: its curve, its mesh and its modes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pydantic import ValidationError
from references.boundary_integral import SmoothCavity
from references.drawing import check_mesh

import qmem
from qmem import PEC, Circle, Ellipse, Layer, Material, Problem, Rectangle, Simulation, Spline, Stack
from qmem._errors import LimitError
from qmem._geometry.plane.curves import Line, distance, meetings, reflect
from qmem._geometry.plane.outlines import ellipse, outline
from qmem._specs.interpolant import interpolate

GLASS, HIGH = Material(eps=2.25), Material(eps=9)
GOLD = Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.37e16, gamma=1e14)]))
FILM = Stack(layers=[Layer(thickness=0.1, material=HIGH), Layer(thickness=0.2, material=GLASS)], substrate=GLASS)
BAND = (1.0, 1.2)
ALONG = np.linspace(0, 1, 101)


def angles(count):
    return 2 * np.pi * np.arange(count) / count


def limacon(phi, radius=0.3, deformation=0.43):
    return radius * (1 + deformation * np.cos(phi)) * np.exp(1j * phi)


def oval(phi, a, b):
    return a * np.cos(phi) + 1j * b * np.sin(phi)


def noisy(pos, size):
    return pos + size * np.random.default_rng(0).normal(size=(len(pos), 2)) @ (1, 1j)


def spline(pos, material=HIGH, **more):
    return Spline(points=np.c_[np.real(pos), np.imag(pos)], material=material, **more)


def simulate(*shapes, polarization="TM", band=BAND, backend=None, max_memory=None, **more):
    return Simulation(Problem(shapes=shapes, polarization=polarization, **more), band, backend, max_memory=max_memory)


def sharpest(sim):
    modes = sim.modes(n=4, near=1.1).leaky
    return modes[int(modes.q.argmax())]


def trace(shape):
    return np.concatenate([curve.at(ALONG) for curve in outline(shape).curves])


def distance_to(shape, pos):
    return np.min([distance(curve, pos) for curve in outline(shape).curves], axis=0)


def off_limacon(shape):
    pos = trace(shape)
    return np.abs(pos - limacon(np.angle(pos))).max()


LIMACON, CIRCLE, TURN = limacon(angles(40)), oval(angles(40), 0.2, 0.2), angles(200)
SQUARE = 0.4 * np.outer([1, 1j, -1, -1j], np.arange(10) / 10 - 0.5 - 0.5j).ravel()
CLUSTERED = limacon(np.r_[1e-5 * np.arange(8), angles(40)[1:]])
OUTLINES = {
    "limacon": LIMACON,
    "three points": np.array([0.4, 0.1j, -0.1j]),
    "square": SQUARE,
    "needle": oval(angles(40), 0.3, 1e-3),
    "horseshoe": (0.3 + 0.02 * np.sin(TURN)) * np.exp(3.1j * np.cos(TURN)),
    "noisy cluster": noisy(CLUSTERED, 1e-8),
    "sparse tip": np.array([0, 0.001 + 0.0002j, 0.002, 0.4 + 0.01j, 0.39 + 0.012j, 0.1 + 0.02j]),
}


# The curve


@pytest.mark.parametrize("name", OUTLINES)
def test_curve_is_smooth_and_passes_through_its_points(name):
    shape = spline(OUTLINES[name])
    assert distance_to(shape, OUTLINES[name]).max() < 1e-13
    leaving, arriving = np.array([curve.velocity([0.0, 1.0]) for curve in outline(shape).curves]).T
    assert np.abs(np.angle(leaving / np.roll(arriving, 1))).max() < 1e-8


@pytest.mark.parametrize("name", OUTLINES)
def test_points_beside_the_curve_know_their_side_and_their_distance(name):
    boundary, t = outline(spline(OUTLINES[name])), ALONG[1:-1]
    for curve in boundary.curves:
        inwards = 1e-10j * np.exp(1j * np.angle(curve.velocity(t)))
        assert boundary.contains(curve.at(t) + inwards).all()
        assert not boundary.contains(curve.at(t) - inwards).any()
        np.testing.assert_allclose(distance(curve, curve.at(t) - inwards), 1e-10, rtol=1e-4)


def test_error_falls_as_the_sixth_power_of_the_spacing():
    coarse, fine = (off_limacon(spline(limacon(angles(count)))) for count in (40, 80))
    assert np.log2(coarse / fine) > 5.5
    assert coarse < 1e-7


def test_unevenly_spaced_points_give_the_same_outline():
    assert off_limacon(spline(limacon(np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 100))))) < 1e-6


def test_noise_in_a_cluster_of_points_does_not_throw_the_curve_off():
    assert off_limacon(spline(OUTLINES["noisy cluster"])) < 2e-3


@pytest.mark.parametrize(
    "relisted",
    [lambda pos: pos[::-1], lambda pos: np.roll(pos, 2), lambda pos: np.r_[pos, pos[0]], lambda pos: pos.repeat(2)],
    ids=["clockwise", "another start", "closed", "repeated"],
)
@pytest.mark.parametrize("name", ["limacon", "three points", "noisy cluster"])
def test_curve_is_the_same_however_it_is_listed(name, relisted):
    np.testing.assert_array_equal(trace(spline(relisted(OUTLINES[name]))), trace(spline(OUTLINES[name])))


@pytest.mark.parametrize("miss", [1e-7j, -1e-7j, 1e-7])
def test_closing_point_may_miss_by_single_precision(miss):
    assert off_limacon(spline(np.r_[LIMACON, LIMACON[0] + miss])) < 2e-7


@pytest.mark.parametrize("name", ["limacon", "three points", "square", "needle"])
def test_symmetric_points_give_a_symmetric_curve(name):
    shape = spline(OUTLINES[name])
    assert distance_to(shape, trace(shape).conj()).max() < 1e-14


def test_reflected_shifted_and_cut_pieces_keep_their_points_and_their_curvature():
    curve, normal, by = outline(spline(LIMACON)).curves[1], np.exp(0.7j), 0.3 - 0.2j
    moved, t = curve.shifted(by).reflected(normal).part(0.9, 0.2), 0.9 - 0.7 * ALONG
    np.testing.assert_allclose(moved.at(ALONG), reflect(curve.at(t) + by, normal), atol=1e-14)
    np.testing.assert_allclose(moved.velocity(ALONG), -0.7 * reflect(curve.velocity(t), normal), atol=1e-13)
    np.testing.assert_allclose(moved.curvature(ALONG), reflect(curve.curvature(t), normal), atol=1e-11)
    np.testing.assert_allclose(moved.nearest(moved.at(ALONG)), ALONG, atol=1e-13)
    round_piece = outline(spline(CIRCLE)).curves[0]
    np.testing.assert_allclose(round_piece.curvature(ALONG), -round_piece.at(ALONG) / 0.2**2, rtol=1e-4)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([Line(-1 + 0.12j, 1 + 0.12j)], [-0.16 + 0.12j, 0.16 + 0.12j]),
        (ellipse(0.24, 0.2, 0.2).curves, [0.12 - 0.16j, 0.12 + 0.16j]),
        (outline(spline(CIRCLE + 0.24)).curves, [0.12 - 0.16j, 0.12 + 0.16j]),
    ],
    ids=["line", "arc", "spline"],
)
def test_curve_crosses_others_where_its_circle_does(others, expected):
    found = [pos for one in outline(spline(CIRCLE)).curves for other in others for pos in meetings(other, one, 1e-9)]
    assert sorted(found, key=lambda pos: pos.real + pos.imag) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("pos", "message"),
    [
        ([0, 1], "at least 3"),
        ([0, 1, 0], "at least 3 distinct"),
        ([1, 1, 1], "at least 3 distinct"),
        ([0, 1 + 1j, 3 + 3j, 2 + 2j], "one line"),
        ([0, 2 + 2j, 2, 2j], r"cross.*\(1, 1\).*order"),
        (limacon(angles(50), deformation=1.5), "cross"),
        (noisy(limacon(angles(1000)), 3e-3), "cross.*smooth them"),
    ],
    ids=["two", "two and closed", "one", "collinear", "bow tie", "inner loop", "noise beyond the spacing"],
)
def test_points_that_make_no_outline_are_refused(pos, message):
    with pytest.raises(ValidationError, match=message):
        spline(pos)


# The mesh


def case(most, *shapes, **more):
    """Return the most unknowns that a structure may take, its shapes, and the rest of its problem."""
    return most, shapes, more


BAR = Rectangle(size=(0.4, 0.1), center=(0.3, 0), material=GLASS)
DRAWINGS = {
    "overlapping": case(15e3, spline(LIMACON), BAR, spline(CIRCLE + 0.3j, GLASS), Circle(radius=0.2, material=PEC)),
    "touching": case(12e3, spline(CIRCLE), spline(CIRCLE + 0.4), Circle(radius=0.1, center=(0, 0.3), material=GLASS)),
    "hidden by its twin": case(4e3, spline(LIMACON, PEC), spline(LIMACON[::-1])),
    "along a circle": case(4e3, Circle(radius=0.2, material=GLASS), spline(CIRCLE)),
    "thin shell": case(5e3, spline(LIMACON), spline(0.999 * LIMACON, GLASS)),
    "on the ground": case(12e3, spline(CIRCLE + 0.2j, PEC), stack=Stack(substrate=PEC)),
    "flat side on an interface": case(2e4, spline(SQUARE + 0.2j), stack=Stack(substrate=GLASS)),
    "across layers and the cell's sides": case(12e3, spline(LIMACON, Material(eps=4)), stack=FILM, period=0.7),
    "wider than the period": case(1e4, spline(LIMACON), period=0.45),
    "narrow waist": case(7e3, spline(oval(TURN, 0.4, 1e-4 + 0.4 * np.cos(TURN) ** 2))),
    "horseshoe": case(8e3, spline(OUTLINES["horseshoe"])),
    "noisy cluster": case(15e3, spline(OUTLINES["noisy cluster"])),
    "noisy across layers": case(4e4, spline(noisy(limacon(angles(1000)), 1e-4)), stack=FILM, period=0.55),
}
SLOW = ("along a circle", "noisy across layers")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in DRAWINGS])
def test_drawing_meshes_with_its_areas(name):
    most, shapes, more = DRAWINGS[name]
    sim = simulate(*shapes, **more)
    check_mesh(sim)
    assert sim.n_dofs < most


def test_more_points_on_a_smooth_outline_take_no_more_unknowns_or_memory():
    few, many = (simulate(spline(limacon(angles(count))), max_memory=2e8) for count in (40, 5000))
    assert many.n_dofs == pytest.approx(few.n_dofs, rel=0.1)


def test_refusal_of_a_noisy_outline_says_to_smooth_it():
    with pytest.raises(LimitError, match="smooth them"):
        simulate(spline(noisy(limacon(angles(1000)), 1e-4)), max_memory=2e8).modes()


# The modes


@pytest.fixture(scope="module")
def cavity_mode():
    return sharpest(simulate(spline(limacon(angles(40), 0.45), name="cavity")))


@pytest.mark.parametrize(("polarization", "backend"), [("TE", "ngsolve"), ("TM", "skfem")])
def test_forty_points_of_an_ellipse_have_its_modes_at_its_cost(polarization, backend):
    shapes = Ellipse(semi_axes=(0.6, 0.3), material=HIGH), spline(oval(angles(40) + 0.05, 0.6, 0.3))
    exact, traced = (simulate(shape, polarization=polarization, backend=backend) for shape in shapes)
    assert traced.n_dofs < 1.1 * exact.n_dofs
    np.testing.assert_allclose(traced.modes(n=4, near=1.1).k, exact.modes(n=4, near=1.1).k, rtol=1e-5)


def test_gold_spline_above_a_gold_mirror_scatters_as_its_ellipse():
    shapes = (
        Ellipse(semi_axes=(0.06, 0.02), center=(0, 0.021), material=GOLD),
        spline(oval(angles(40) + 0.05, 0.06, 0.02) + 0.021j, GOLD),
    )
    sims = (simulate(shape, band=(0.4, 0.5), stack=Stack(substrate=GOLD)) for shape in shapes)
    exact, traced = (sim.direct.cross_sections(0.45, 20).extinction.item() for sim in sims)
    assert traced == pytest.approx(exact, rel=1e-5)


def test_limacon_has_the_mode_of_the_boundary_integral_equation(cavity_mode):
    k = SmoothCavity("TM", limacon(angles(100), 0.45), 9).pole(cavity_mode.k)
    assert cavity_mode.k == pytest.approx(k, rel=1e-5)
    assert cavity_mode.k.imag == pytest.approx(k.imag, rel=1e-3)


def test_sensitivity_to_an_offset_is_the_slope_of_the_boundary_integral_equations_mode(cavity_mode):
    phi, step = angles(100), 1e-5
    normals = np.exp(1j * np.angle(np.exp(1j * phi) + 0.43 * np.exp(2j * phi)))
    outer, inner = (
        SmoothCavity("TM", limacon(phi, 0.45) + by * normals, 9).pole(cavity_mode.k) for by in (step, -step)
    )
    assert cavity_mode.sensitivity("cavity", to="offset") == pytest.approx((outer - inner) / (2 * step), rel=1e-4)


def test_tracked_mode_scales_with_the_cavity(cavity_mode):
    radii = np.array([0.45, 0.46])
    found = qmem.track(lambda radius: simulate(spline(limacon(angles(40), radius))), radii, cavity_mode.wavelength)
    np.testing.assert_allclose(found.k * radii, 0.45 * cavity_mode.k, rtol=1e-5)


def test_problem_and_modes_come_back_from_their_files(tmp_path):
    sim = simulate(spline(np.r_[LIMACON, LIMACON[0]][::-1], name="cavity"))
    modes = sim.modes(n=2, near=1.1)
    sim.problem.save(tmp_path / "problem.json")
    modes.save(tmp_path / "modes.h5")
    loaded = qmem.load(tmp_path / "modes.h5")
    assert qmem.load(tmp_path / "problem.json") == loaded.simulation.problem == sim.problem
    np.testing.assert_allclose(loaded.field(0.4, 0.05), modes.field(0.4, 0.05), rtol=1e-10)
    np.testing.assert_allclose(loaded.sensitivity(0, to="offset"), modes.sensitivity(0, to="offset"), rtol=1e-8)


def test_picture_shows_the_curve_and_the_summary_counts_the_points():
    problem = Problem(shapes=[spline(limacon(angles(12)))], polarization="TE")
    pos = max((patch.get_path().vertices for patch in problem.plot(Figure().subplots()).patches), key=len) @ (1, 1j)
    assert np.abs(pos - limacon(np.angle(pos))).max() < 1e-4
    assert np.abs(np.diff(pos)).max() < 0.01
    assert "Spline, 12 points" in str(problem)


@pytest.mark.slow
def test_slight_noise_on_a_thousand_points_moves_the_mode_slightly(cavity_mode):
    mode = sharpest(simulate(spline(noisy(limacon(angles(1000), 0.45), 1e-5))))
    assert mode.k == pytest.approx(cavity_mode.k, rel=1e-5)
    assert mode.q == pytest.approx(cavity_mode.q, rel=1e-3)


@pytest.mark.slow
def test_rough_outline_is_followed_as_closely_as_the_error_estimate_says():
    shape = spline(noisy(limacon(angles(100), 0.45), 1e-3))
    mode = sharpest(simulate(shape))
    k = SmoothCavity("TM", interpolate(shape.points).path(angles(300)), 9).pole(mode.k)
    assert abs(mode.k / k - 1) < mode.error() < 1e-5


@pytest.mark.slow
def test_whispering_gallery_pair_of_a_limacon_has_its_q_of_a_million():
    sim = simulate(spline(limacon(angles(100), 1), Material(eps=3.3**2)), band=(0.6, 0.63))
    pair = sim.modes(n=2, near=0.6219).k
    for k in pair:
        exact = SmoothCavity("TM", limacon(angles(240), 1), 3.3**2).pole(k)
        assert exact.real / (-2 * exact.imag) > 1e6
        assert k == pytest.approx(exact, rel=1e-6)
        assert k.imag == pytest.approx(exact.imag, rel=1e-2)
