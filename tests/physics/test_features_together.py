"""Mirrors, splines, conducting superstrates, guided waves and emission, each with the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.structures import eps

from qmem import (
    PEC,
    Circle,
    DrudeLorentz,
    Ellipse,
    Lattice,
    Layer,
    Pole,
    Problem,
    Rectangle,
    Simulation,
    Spline,
    Stack,
    cross_validate,
    load,
)

AROUND = np.arange(5, 360, 30)
CORE = Layer(thickness=0.4, material=eps(8))


def assert_alike(found, expected, tolerance):
    assert_allclose(found, expected, atol=tolerance * float(abs(expected).max()))


@pytest.fixture(scope="module")
def whole_and_mirrored():
    holes = [Circle(radius=0.1, center=(x, 0.2), material=eps(1 + 0.3j)) for x in (-0.2, 0.2)]
    problem = Problem(shapes=holes, stack=Stack(layers=[CORE], substrate=eps(2)), polarization="TM")
    whole, mirrored = (Simulation(problem.replace(mirrors=mirrors), (1.5, 1.6)) for mirrors in ((), ("x",)))
    return whole.direct, mirrored.direct, mirrored.expansion()


@pytest.mark.parametrize(
    "call",
    [
        lambda response: response.emission(AROUND, 0.05, 0.55, 1.55, "x"),
        lambda response: response.absorption(1.55, 20).shapes,
        lambda response: response.s_parameters(1.55, side="right").r,
        lambda response: response.field([-0.3, 0.1], 0.3, 1.55, guided=0),
    ],
    ids=["emission", "absorption", "s_parameters", "guided field"],
)
def test_a_mirror_changes_no_response_to_an_uneven_source(whole_and_mirrored, call):
    whole, *mirrored = map(call, whole_and_mirrored)
    for found in mirrored:
        assert_alike(found, whole, 2e-4)


def test_mirrors_change_no_modes_far_field():
    problem = Problem(shapes=[Ellipse(semi_axes=(0.4, 0.3), material=eps(9))], polarization="TE")
    whole, mirrored = (
        abs(Simulation(problem.replace(mirrors=mirrors), (1, 1.2)).modes(q_min=5).leaky.far_field(AROUND))
        for mirrors in ((), ("x", "y"))
    )
    assert_alike(mirrored, whole, 1e-4)


@pytest.mark.parametrize(
    ("lattice", "center", "mirrors"),
    [(Lattice.square(1), 0.5 + 0.5j, ("x", "y")), (Lattice.hexagonal(1), 0.75 + 0.433j, ())],
)
def test_a_round_spline_across_the_cells_corner_has_the_bands_of_a_circle(lattice, center, mirrors):
    pos = center + 0.3 * np.exp(2j * np.pi * np.arange(40) / 40)
    circle = Problem(shapes=[Circle(radius=0.3, material=eps(9))], period=lattice, polarization="TE")
    spline = circle.replace(shapes=[Spline(points=np.c_[pos.real, pos.imag], material=eps(9))], mirrors=mirrors)
    exact, found = (Simulation(problem, (1.8, 10)).bands([(0.5, 1.2), (0, np.pi)]).k for problem in (circle, spline))
    assert_allclose(found, exact, rtol=1e-5)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_guide_under_a_conductor_is_the_image_of_one_on_it(polarization):
    def simulate(y, **wall):
        hole = Circle(radius=0.1, center=(0, y), material=eps(1))
        return Simulation(Problem(shapes=[hole], stack=Stack(layers=[CORE], **wall), polarization=polarization), 1.55)

    on, under = simulate(0.15, substrate=PEC), simulate(0.25, superstrate=PEC)
    assert_allclose(under.guided_modes(1.55), on.guided_modes(1.55), rtol=1e-10)
    assert_allclose(under.direct.s_parameters(1.55).R, on.direct.s_parameters(1.55).R, atol=1e-5)
    assert_alike(under.direct.emission(180 - AROUND, 0.2, 0.2, 1.55), on.direct.emission(AROUND, 0.2, 0.2, 1.55), 2e-4)


def test_a_mode_under_a_conductor_radiates_and_shifts_as_its_image_does():
    def mode(y, **wall):
        bar = Rectangle(size=(0.5, 0.3), center=(0, y), material=eps(9))
        return Simulation(Problem(shapes=[bar], stack=Stack(**wall), polarization="TM"), (1, 1.2)).modes(n=1, near=1.17)

    on, under = mode(0.15, substrate=PEC)[0], mode(-0.15, superstrate=PEC)[0]
    assert under.sensitivity(0, to="offset") == pytest.approx(on.sensitivity(0, to="offset"), rel=1e-4)
    assert_alike(abs(under.far_field(180 - AROUND)), abs(on.far_field(AROUND)), 1e-4)


@pytest.mark.slow
def test_a_dispersive_spline_by_a_guide_is_the_same_mirrored_on_skfem_and_loaded(tmp_path):
    phi = 2 * np.pi * np.arange(24) / 24
    pos = 0.55j + 0.28j * (1 + 0.3 * np.cos(phi)) * np.exp(1j * phi)
    lossy, clear = (
        eps(DrudeLorentz(eps_inf=eps_inf, poles=[Pole(omega_p=4e15, gamma=gamma, omega_0=4e15)]))
        for eps_inf, gamma in ((9, 1e14), (6, 0))
    )
    stack = Stack(layers=[Layer(thickness=0.2, material=clear)], substrate=eps(2))
    problem = Problem(shapes=[Spline(points=np.c_[pos.real, pos.imag], material=lossy)], stack=stack, polarization="TE")
    whole, mirrored = Simulation(problem, (1.4, 1.6)), Simulation(problem.replace(mirrors="x"), (1.4, 1.6), "skfem")
    mirrored.modes(q_min=5).leaky.save(tmp_path / "modes.h5")
    modes = load(tmp_path / "modes.h5")
    assert_alike(modes.far_field(AROUND), whole.modes(q_min=5).leaky.far_field(AROUND), 1e-4)
    for call in (
        lambda response: response.emission(AROUND, 0.1, 0.5, 1.5),
        lambda response: response.absorption(1.5, 25).shapes,
        lambda response: response.s_parameters(1.5).t,
    ):
        for response in (mirrored.direct, modes.simulation.expansion(modes)):
            assert_alike(call(response), call(whole.direct), 3e-4)
    report = cross_validate(mirrored.problem, (1.4, 1.6), q_min=5)
    assert report and report.paired and "s_parameters" in report.differences
