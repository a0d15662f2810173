"""What holds for every structure, tried on random ones."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, reject, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from references.drawing import check_mesh

from qmem import PEC, PMC, Circle, Ellipse, Layer, Material, Polygon, Problem, Rectangle, Simulation, Stack

BAND, WAVELENGTH = (1.7, 1.9), 1.8
CLEAR = [Material(eps=4), Material(eps=2.25, mu=1.5), Material(), PEC, PMC]
LOSSY = [Material(eps=6 + 0.5j), *CLEAR]
EFFORT = float(os.environ.get("QMEM_EXAMPLES", 1))  # multiplies the number of examples in the slow run


def lengths(low, high):
    """Return lengths from a coarse grid, so that outlines often coincide, from just off it, or from anywhere."""
    grid = st.integers(round(10 * low), round(10 * high)).map(lambda steps: 0.1 * steps)
    miss = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(-12, -3))
    return st.one_of(grid, grid, st.builds(float.__add__, grid, miss), st.floats(low, high))


POINTS, SIZES = st.tuples(lengths(-0.2, 0.2), lengths(-0.2, 0.2)), lengths(0.1, 0.3)
TURNS, ANGLES = st.sampled_from([0.0, 0.0, 45.0, 90.0]) | st.floats(0, 180), st.floats(-60, 60)


@st.composite
def shapes(draw, materials):
    material, kind = draw(st.sampled_from(materials)), draw(st.sampled_from([Circle, Rectangle, Ellipse, Polygon]))
    if kind is Circle:
        return Circle(radius=draw(SIZES), center=draw(POINTS), material=material)
    if kind is Ellipse:
        return Ellipse(semi_axes=(draw(SIZES), draw(SIZES)), center=draw(POINTS), angle=draw(TURNS), material=material)
    radius = draw(st.sampled_from([0, 0, 0.03]))
    if kind is Rectangle:
        size = 2 * draw(SIZES), 2 * draw(SIZES)
        return Rectangle(size=size, center=draw(POINTS), angle=draw(TURNS), corner_radius=radius, material=material)
    x, y = draw(POINTS)
    arms = [(x + draw(SIZES), y), (x, y + draw(SIZES)), (x - draw(SIZES), y + draw(POINTS)[0]), (x, y - draw(SIZES))]
    try:
        return Polygon(vertices=arms[: draw(st.integers(3, 4))], corner_radius=radius, material=material)
    except ValidationError:
        reject()


def problems(materials=LOSSY, periodic=None, layered=True):
    layers = st.lists(st.builds(Layer, thickness=SIZES, material=st.sampled_from(CLEAR[:2])), max_size=1)
    stacks = st.builds(Stack, layers=layers, substrate=st.sampled_from([Material(eps=2.25), PEC, PMC]))
    periods = lengths(0.4, 0.6)
    return st.builds(
        Problem,
        shapes=st.lists(shapes(materials), min_size=1, max_size=3),
        polarization=st.sampled_from(["TM", "TE"]),
        stack=st.just(Stack()) | stacks if layered else st.just(Stack()),
        period={None: st.none() | periods, True: periods, False: st.none()}[periodic],
    )


def holds(few, many, *strategies):
    """Make a test of a property, with few examples by default and many in the slow run."""

    def decorate(check):
        @pytest.mark.parametrize("examples", [few, pytest.param(round(many * EFFORT), marks=pytest.mark.slow)])
        def test(examples):
            @settings(
                max_examples=examples,
                derandomize=True,
                deadline=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(st.tuples(*strategies))
            def run(arguments):
                check(*arguments)

            run()

        return test

    return decorate


def moved(problem, scale=1.0, degrees=0.0, shift=0j):
    def point(xy):
        z = complex(*xy) * scale * np.exp(1j * np.radians(degrees)) + shift
        return z.real, z.imag

    def changes(shape):
        for name, value in shape:
            if name in ("radius", "corner_radius", "size", "semi_axes"):
                yield name, np.multiply(value, scale)
            elif name in ("center", "vertices"):
                yield name, point(value) if name == "center" else [point(vertex) for vertex in value]
            elif name == "angle":
                yield name, value + degrees

    layers = [layer.replace(thickness=layer.thickness * scale) for layer in problem.stack.layers]
    return problem.replace(
        shapes=[shape.replace(**dict(changes(shape))) for shape in problem.shapes],
        stack=problem.stack.replace(layers=layers),
        period=problem.period and problem.period * scale,
    )


def powers(response, problem, angle, scale=1.0):
    """Return a grating's R, T and A, or a scatterer's widths."""
    if problem.period is None:
        return response.cross_sections(WAVELENGTH * scale, angle).to_array().values / scale
    found = response.efficiencies(WAVELENGTH * scale, angle)
    return np.array([found[name].sum() for name in "RTA"])


def solved(problem, angle, scale=1.0):
    return powers(Simulation(problem, np.multiply(BAND, scale)).direct, problem, angle, scale)


def close_to(expected):
    return pytest.approx(expected, abs=3e-4 * max(np.abs(expected).max(), 0.1))


@holds(10, 60, problems())
def test_each_region_has_its_area(problem):
    check_mesh(Simulation(problem, BAND))


@holds(5, 30, problems(periodic=True), ANGLES)
def test_grating_conserves_energy(problem, angle):
    assert solved(problem, angle).sum() == pytest.approx(1, abs=1e-4)


@holds(4, 20, problems(periodic=False, layered=False), ANGLES)
def test_scatterer_radiates_what_it_takes_and_does_not_absorb(problem, angle):
    direct = Simulation(problem, BAND).direct
    widths = direct.cross_sections(WAVELENGTH, angle)
    radiated = direct.far_field(np.arange(0, 360, 10), WAVELENGTH, angle).mean().item()
    assert radiated + widths.absorption.item() == close_to(widths.extinction.item())


@holds(4, 20, problems(periodic=True), ANGLES)
def test_specular_reflection_is_reciprocal(problem, angle):
    there, back = Simulation(problem, BAND).direct.efficiencies(WAVELENGTH, [angle, -angle]).r.sel(order=0).values
    assert there == pytest.approx(back, abs=1e-4)


@holds(4, 20, problems(periodic=False, layered=False), ANGLES, ANGLES)
def test_far_field_is_reciprocal(problem, angle, direction):
    direct = Simulation(problem, BAND).direct
    back = direct.far_field(angle + 180, WAVELENGTH, direction + 180).item()
    assert direct.far_field(direction, WAVELENGTH, angle).item() == close_to(back)


@holds(3, 15, problems(), ANGLES, st.floats(-7, 4))
def test_scale_does_not_matter(problem, angle, power):
    assert solved(moved(problem, scale=10**power), angle, 10**power) == close_to(solved(problem, angle))


@holds(3, 15, problems(), ANGLES, lengths(-0.3, 0.3) | st.floats(-100, 100))
def test_shift_along_the_stack_does_not_matter(problem, angle, shift):
    assert solved(moved(problem, shift=shift), angle) == close_to(solved(problem, angle))


@holds(3, 15, problems(periodic=False, layered=False), ANGLES, TURNS, POINTS)
def test_turning_the_scatterer_with_the_wave_does_not_matter(problem, angle, degrees, shift):
    turned = moved(problem, degrees=degrees, shift=complex(*shift))
    assert solved(turned, angle + degrees) == close_to(solved(problem, angle))


@pytest.mark.filterwarnings("ignore:The in-plane dipole at")
@holds(3, 15, problems(CLEAR, periodic=False), st.sampled_from("zxy"))
def test_ldos_is_not_negative(problem, dipole):
    x = np.linspace(-0.31, 0.33, 5)
    ldos = Simulation(problem, BAND, window=((-0.5, 0.5), (-0.5, 0.5))).direct.ldos(x, x, WAVELENGTH, dipole)
    assert ldos.min() > -1e-6


@holds(30, 300, problems())
def test_problem_survives_json(problem):
    assert Problem.model_validate_json(problem.model_dump_json()) == problem


@holds(1, 4, problems())
def test_expansion_equals_direct(problem):
    sim = Simulation(problem, BAND)
    expected = powers(sim.direct, problem, 0)
    scale = 1 if problem.period else abs(sim.direct.cross_sections([*BAND, WAVELENGTH]).extinction).max().item()
    assert powers(sim.expansion(sim.modes(n=4)), problem, 0) == pytest.approx(expected, abs=1e-6 * scale + 1e-14)
