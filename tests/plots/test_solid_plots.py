"""What cuts through structures in three dimensions show."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from references.structures import eps
from test_plots import colour_at

import qmem
from qmem import Box, Circle, Lattice, Problem3D, Sphere, Stack
from qmem._plots.cuts import Cut, cut_solids

DATA = Path(__file__).parents[1] / "files" / "data"
WHITE = (255, 255, 255)
RING = qmem.Revolved(shape=Circle(radius=0.2, center=(1, 0), material=eps(4)))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def ellipsoid():
    return qmem.load(DATA / "ellipsoid_modes_v2.h5")


def colours(ax, *points):
    return [tuple(colour_at(ax, *point)) for point in points]


@pytest.mark.parametrize(
    ("solid", "cut", "area"),
    [
        (Sphere(radius=1, center=(0.2, 0, 0), material=eps(4)), Cut(0, 0.8), 0.64 * np.pi),
        (RING, Cut(2, 0), 0.8 * np.pi),
        (RING, Cut(0, 0), 0.08 * np.pi),
        (Box(size=(1, 1, 0.5), angle=45, material=eps(4)), Cut(1, 0), np.sqrt(0.5)),
        (Box(size=(1, 2, 0.5), material=eps(4)), Cut(2, -0.25), 2),
        (Box(size=(1, 2, 0.5), material=eps(4)), Cut(2, 0.25), 0),
        (qmem.Cylinder(radius=0.5, height=2, axis="y", material=eps(4)), Cut(2, 0.3), 1.6),
    ],
)
def test_a_cut_has_its_closed_form_area(solid, cut, area):
    found = cut_solids(Problem3D(solids=[solid]), cut, (-3, 3, -3, 3))
    assert sum(each.area for _, each in found) == pytest.approx(area, rel=1e-3)


def test_the_default_plane_meets_the_most_solids_and_others_are_dotted():
    balls = [Sphere(radius=0.3, center=at, material=eps(4)) for at in [(0.5, 0.2, 0), (0.5, 1, 1), (2, -1, 2)]]
    ax = Problem3D(solids=balls).plot()
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("x = 0.5 µm", "y (µm)", "z (µm)")
    first, second, missed = colours(ax, (0.2, 0), (1, 1), (-1, 2))
    assert first == second != missed == WHITE
    (dotted,) = ax.collections[-1].get_segments()
    assert np.hypot(*(dotted - (-1, 2)).T) == pytest.approx(0.3, rel=0.01)


def test_a_lattice_repeats_its_solids_in_their_stack():
    disc = qmem.Cylinder(radius=0.2, height=0.2, center=(0, 0, 0.1), material=eps(12))
    problem = Problem3D(solids=[disc], stack=Stack(substrate=eps(2)), period=Lattice(a=(1, 0), b=(0.5, 0.9)))
    solid, image, between = colours(problem.plot(), (0, 0), (-0.5, 0.9), (0, 0.9))
    assert solid == image != between == WHITE
    image, between, substrate = colours(problem.plot(y=0.9), (0.5, 0.1), (0, 0.1), (0, -0.1))
    assert solid == image != between == WHITE != substrate
    assert colours(problem.plot(z=-3), (0.3, 0.3)) == [substrate]


@pytest.mark.parametrize(
    ("name", "plane", "quantity", "component"),
    [
        ("ellipsoid", {"z": 0.1}, "E", "y"),
        pytest.param("ellipsoid", {"x": -0.3}, "H", "z", marks=pytest.mark.slow),
        ("dipole_pair", {"z": 0.3}, "E", "z"),
    ],
)
def test_a_mode_shows_its_own_field_on_any_plane(name, plane, quantity, component):
    mode, points = qmem.load(DATA / f"{name}_modes_v2.h5")[0], [(0.5, 0.2), (-0.4, 0.3), (0.2, -0.5), (-1.1, -0.4)]
    across = [each for each in "xyz" if each not in plane]
    fields = [mode.field(**plane, **dict(zip(across, at, strict=True)), quantity=quantity) for at in points]
    values = np.array([field.sel(component=component).item() for field in fields])
    part = "real" if np.ptp(values.real) > np.ptp(values.imag) else "imag"
    ax = mode.plot(**plane, part=part, quantity=quantity, component=component)
    image, values = ax.images[0], getattr(values, part)
    assert np.ptp(image.norm(values)) > 0.2
    assert np.array(colours(ax, *points)) == pytest.approx(image.to_rgba(values, bytes=True)[:, :3], abs=8)
    assert [ax.get_xlabel()[0], ax.get_ylabel()[0]] == across


def test_the_mesh_follows_the_curved_surface_in_every_image(ellipsoid):
    ax = ellipsoid.simulation.plot_mesh(pml=False)
    outer, inner = (np.reshape(each.get_segments(), (-1, 2)) for each in ax.collections[:2])
    pos = (inner / (1, 0.9)) @ (1, 1j)
    angles = np.sort(np.angle(pos[np.abs(np.abs(pos) - 1) < 3e-3]))
    assert not len(outer) and np.ptp(angles) > 6 and np.diff(angles).max() < 0.2
    assert ellipsoid.simulation.plot_mesh().get_xlim()[1] > 1.2 * ax.get_xlim()[1]


def test_planes_that_cannot_be_drawn_are_refused(ellipsoid):
    for draw in (ellipsoid[0].plot, ellipsoid.simulation.plot_mesh, ellipsoid.simulation.problem.plot):
        with pytest.raises(qmem.QmemError, match="one plane"):
            draw(x=0, z=0)
        with pytest.raises(qmem.QmemError, match="y must be"):
            draw(y=[0, 1])
    for draw in (ellipsoid[0].plot, ellipsoid.simulation.plot_mesh):
        with pytest.raises(qmem.QmemError, match=r"misses the domain.*window"):
            draw(z=9)
    with pytest.raises(qmem.QmemError, match="PML has no place"):
        ellipsoid[0].plot(pml=True)
