"""The continuum of problems on tetrahedra."""

import numpy as np
import pytest
from references.closed_forms import drude_lorentz
from references.solids import sphere
from references.structures import eps

import qmem
from qmem import Lattice, Problem3D, Resolution, Simulation3D, Stack

OBLIQUE = Lattice(a=(1, 0), b=(0.8, 1.1))  # whose shortest periods are others
CLEAR = qmem.DrudeLorentz(eps_inf=1.5, poles=[qmem.Pole(omega_p=3e15, gamma=0, omega_0=9e15)])


def reciprocal_vectors(curves):
    return 2 * np.pi * np.linalg.solve([OBLIQUE.a, OBLIQUE.b], [curves.order_a.values, curves.order_b.values]).T


def test_branches_of_a_lattice_start_at_its_rayleigh_anomalies():
    sim = Simulation3D(Problem3D(period=OBLIQUE, stack=Stack(substrate=eps(4))), (2, 3))
    curves = sim.continuum(alpha=(0.4, 0.9))
    along = np.linalg.norm(reciprocal_vectors(curves) + np.array([0.4, 0.9]), axis=1)
    assert curves.values[:, 0] == pytest.approx(along / np.where(curves.side == "below", 2, 1))
    steps = np.mgrid[-9:10, -9:10].reshape(2, -1)
    every = np.linalg.norm(2 * np.pi * np.linalg.solve([OBLIQUE.a, OBLIQUE.b], steps).T + (0.4, 0.9), axis=1)
    assert np.sum(along[curves.side == "below"] < 4 * np.pi) == np.sum(every < 4 * np.pi) > 10


@pytest.mark.parametrize(("above", "law"), [(2.0, lambda k: 2.0), (CLEAR, drude_lorentz(1.5, (3e15, 0, 9e15)))])
def test_branches_at_a_fixed_angle_start_where_their_order_grazes(above, law):
    sim = Simulation3D(Problem3D(period=OBLIQUE, stack=Stack(superstrate=eps(above), substrate=qmem.PEC)), (2.5, 3))
    curves = sim.continuum(angle=30, azimuth=60)
    curves = curves[np.abs(curves.values[:, 0] - 4) < 3.9]
    wavenumber = np.sqrt(law(curves.values[:, 0])) * curves.values[:, 0]
    along = reciprocal_vectors(curves) + np.outer(wavenumber / 2, (0.5, 0.75**0.5))
    assert len(curves) > 2 and np.sum(along**2, axis=1) == pytest.approx(wavenumber**2)


def test_isolated_solid_has_one_ray_below_the_lowest_q():
    curves = Simulation3D(sphere(12), (6, 8), axisymmetric=False).continuum()
    angles = np.angle(curves.values[0, 1:])
    assert curves.side.values.tolist() == ["all"] and np.ptp(angles) < 1e-9 and -np.pi / 2 < angles[0] < -np.arctan(0.5)


@pytest.mark.slow
def test_modes_of_an_empty_cell_lie_along_it_and_are_drawn_with_it():
    problem = Problem3D(period=Lattice.square(1), mirrors=("x", "y", "z"))
    sim = Simulation3D(problem, (2, 3), resolution=Resolution(order=3))
    modes = sim.modes(n=9, near=2 * np.pi / (1.5 - 2j), parity={"x": "odd", "y": "even", "z": "even"})
    curves = sim.continuum()
    ray = curves.values[(curves.order_a == 0) & (curves.order_b == 0) & (curves.side == "above")][0]
    assert np.median(np.angle(modes.k)) == pytest.approx(np.angle(ray[-1]), abs=0.01)
    assert "continuum above" in [line.get_label() for line in modes.plot().lines]
