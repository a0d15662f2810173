"""The equations of the layout, each against a closed form."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from qmem import PEC, Circle, Material, Problem, Rectangle
from qmem._geometry.plane.curves import meetings
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import find_corners
from qmem._geometry.plane.layout.plasmons import find_plasmon
from qmem._geometry.plane.layout.pml import DAMPING, Absorber
from qmem._geometry.plane.layout.pml_placement import place_frame
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.outlines import ellipse
from qmem._physics.scene import Scene

BAND = (1.0, 1.2)


def region_map(shape, polarization="TM", **more):
    return RegionMap(Scene(Problem(shapes=[shape], polarization=polarization, **more), BAND))


def square(material, polarization="TM"):
    regions = region_map(Rectangle(size=(0.2, 0.2), material=material), polarization)
    return Arrangement(regions, ellipse(0j, 1, 1), tolerance=1e-9)


def test_circle_crosses_an_ellipse_at_four_points():
    circle, oval = ellipse(0j, 1, 1), ellipse(0j, 2, 0.5)
    found = np.array([pos for one in circle.curves for other in oval.curves for pos in meetings(one, other, 1e-9)])
    assert np.abs(found.real) == pytest.approx([np.sqrt(0.8)] * 4)
    assert np.abs(found.imag) == pytest.approx([np.sqrt(0.2)] * 4)


def test_conducting_right_angle_has_the_exponent_two_thirds():
    exponents = [corner.exponent for corner in find_corners(square(PEC, "TE"))]
    assert exponents == pytest.approx([2 / 3] * 4, rel=1e-4)


def test_dielectric_right_angle_has_the_exponent_of_its_odd_static_field():
    eps = 6
    exact = brentq(lambda nu: np.tan(3 * np.pi * nu / 4) + eps * np.tan(np.pi * nu / 4), 0.67, 1)
    exponents = [corner.exponent for corner in find_corners(square(Material(eps=eps)))]
    assert exponents == pytest.approx([exact] * 4, rel=1e-4)


def test_good_metal_carries_the_plasmon_of_a_flat_interface():
    eps = -20 + 1j
    graph = square(Material(eps=eps))
    plasmons = [find_plasmon(graph.region_map, edge) for edge in graph.edges if not edge.on_frame]
    exact = 2 * np.pi / BAND[0] * abs(np.sqrt(eps / (eps + 1)))
    assert [plasmon.flat for plasmon in plasmons] == pytest.approx([exact] * 4, rel=0.02)


@pytest.mark.parametrize("growth", [0, 3])
def test_stretched_coordinate_is_the_integral_of_the_stretch(growth):
    absorber = Absorber(start=1, thickness=2, stretch=1 + 2j, growth=growth, wavenumbers=(1, 2), decay=0.5)
    assert absorber.stretched(1.5) == pytest.approx(quad(absorber.s, 0, 1.5, complex_func=True)[0])


@pytest.mark.parametrize("period", [None, 0.5])
def test_automatic_pml_damps_its_slowest_wave_in_full(period):
    frame = place_frame(region_map(Circle(radius=0.1, material=Material(eps=4)), period=period), None, q_min=1)
    for absorber in frame.absorbers.values():
        nepers = absorber.wavenumbers[0] * absorber.stretched(absorber.thickness).imag
        assert nepers > 0.999 * DAMPING
