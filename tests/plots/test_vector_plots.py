"""What the pictures of vector problems show, read from their pixels."""

import numpy as np
import pytest
from matplotlib import pyplot
from references.structures import eps
from test_plots import colour_at

import qmem
from qmem import Circle, Problem, Problem3D, Simulation, Simulation3D, Sphere

COARSE = qmem.Resolution(order=3, elements_per_wavelength=3)
BALL = Problem3D(solids=[Sphere(radius=1, center=(0, 0, 0.5), material=eps(12))])
POINTS = [(0.5, 0.8), (-0.5, 0.8), (-0.3, 0.1), (1.3, 0.4)]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def ball():
    return Simulation3D(BALL, (4.5, 5.5), resolution=COARSE)


def assert_shows(ax, value_at):
    image = ax.collections[0]
    values = [float(value_at(*point)) for point in POINTS]
    assert np.ptp(image.norm(values)) > 0.1
    for point, value in zip(POINTS, values, strict=True):
        assert colour_at(ax, *point) == pytest.approx(image.to_rgba(value, bytes=True)[:3], abs=8)


def test_body_of_revolution_is_drawn_on_both_sides_of_its_axis():
    ring = qmem.Revolved(shape=Circle(radius=0.3, center=(2, 0.4), material=eps(4)))
    ax = Problem3D(solids=[*BALL.solids, ring], stack=qmem.Stack(substrate=qmem.PEC)).plot()
    for side in (1, -1):
        colours = [tuple(colour_at(ax, side * r, z)) for r, z in [(0.5, 0.8), (2, 0.4), (2, -0.3), (1.4, 0.4)]]
        assert len(set(colours)) == 4 and colours[-1] == (255, 255, 255)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (µm)", "z (µm)")


def test_mesh_is_that_of_the_half_plane(ball):
    ax = ball.plot_mesh(pml=False)
    assert ax.get_xlim()[0] == pytest.approx(0, abs=1e-12)
    assert ax.get_ylabel() == "z (µm)"


@pytest.mark.parametrize(("m", "quantity", "component"), [(1, "E", "x"), (-2, "H", "y")])
def test_mode_of_a_ball_shows_its_own_field_across_the_axis(ball, m, quantity, component):
    mode = ball.modes(n=1, near=5, m=m)[0]

    def field(x, z):
        return mode.field(x, 0, z, quantity=quantity)

    own = field(*POINTS[0]).sel(component=component).item()
    part = "real" if abs(own.real) > abs(own.imag) else "imag"
    ax = mode.plot(part=part, quantity=quantity, component=component)
    assert_shows(ax, lambda x, z: getattr(field(x, z).sel(component=component), part))
    assert ax.get_title().startswith(f"m = {m},")


def test_rods_mode_shows_its_modulus_by_default():
    rod = Problem(shapes=[Circle(radius=1, material=eps(12))], polarization="full")
    modes = Simulation(rod, 5.9, resolution=COARSE).modes(n=1, near=5.9, beta=0.4)
    assert_shows(modes[0].plot(), lambda x, y: np.linalg.norm(modes[0].field(x, y)))
    with pytest.raises(qmem.QmemError, match="Add component"):
        modes[0].plot(part="real")
