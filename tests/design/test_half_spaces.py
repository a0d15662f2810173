"""Sensitivities to the half spaces, against the poles of rods and spheres and against new solves."""

import numpy as np
import pytest
from references import mie
from references.closed_forms import Rod
from references.structures import eps

import qmem
from qmem import PEC, Circle, Layer, Problem, Problem3D, Resolution, Simulation, Simulation3D, Sphere, Stack
from qmem._errors import ArgumentError

COARSE = Resolution(order=4, elements_per_wavelength=3)
slow = pytest.mark.slow


def slope(function, step=1e-3):
    return (function(step) - function(-step)) / (2 * step)


def rod_mode(k, polarization="TE", backend=None, name=None, **rest):
    problem = Problem(shapes=[Circle(radius=1, material=eps(12), name=name)], polarization=polarization, **rest)
    wavelength = 2 * np.pi / k.real
    return Simulation(problem, (0.95 * wavelength, 1.05 * wavelength), backend).modes(n=1, near=2 * np.pi / k)


@pytest.mark.parametrize(("polarization", "backend"), [("TE", "ngsolve"), ("TM", "skfem")])
def test_rod_feels_its_host_as_its_bessel_series_does(polarization, backend):
    def pole(change):
        return Rod(polarization, (1, 12), host=(1.77 + change, 1)).pole(2, 1.05 if polarization == "TE" else 1.38)

    modes = rod_mode(pole(0), polarization, backend, stack=Stack.uniform(eps(1.77)))
    assert modes.sensitivity("surroundings") == pytest.approx(slope(pole), 1e-3)


@pytest.mark.parametrize("on_tetrahedra", [False, pytest.param(True, marks=slow)])
def test_sphere_feels_its_host_as_its_mie_pole_does(on_tetrahedra):
    def pole(change):
        return mie.Sphere(1, 12, host=1.77 + change).pole("magnetic", 1, 0.85 - 0.07j)

    ball, mirrors = Sphere(radius=1, material=eps(12)), ("x", "y", "z") if on_tetrahedra else ()
    problem = Problem3D(solids=[ball], stack=Stack.uniform(eps(1.77)), mirrors=mirrors)
    which = {"parity": {"x": "odd", "y": "odd", "z": "even"}} if on_tetrahedra else {"m": 1}
    modes = Simulation3D(problem, (7, 8), axisymmetric=not on_tetrahedra).modes(1, near=2 * np.pi / pole(0), **which)
    assert modes.sensitivity("surroundings") == pytest.approx(slope(pole), 1e-2 if on_tetrahedra else 1e-3)


def water(change):
    return qmem.Material(
        eps=qmem.DrudeLorentz(eps_inf=1.3 + change, poles=[qmem.Pole(omega_p=2e15, omega_0=3e15, gamma=0)])
    )


def grating_mode(polarization, above, below, **direction):
    stack = Stack(superstrate=water(above), substrate=eps(2.1 + below))
    rod = Circle(radius=0.3, center=(0, 0.4), material=eps(12))
    problem = Problem(shapes=[rod], stack=stack, period=1, polarization=polarization)
    sim = Simulation(problem, (2.4, 3), resolution=COARSE if polarization == "full" else None)
    return sim.modes(n=1, near=2.7, **direction)[0]


@pytest.mark.parametrize(
    ("polarization", "name", "direction"),
    [
        ("TE", "superstrate", {"angle": 20}),
        pytest.param("TM", "superstrate", {"angle": 20}, marks=slow),
        pytest.param("TE", "substrate", {"angle": 20}, marks=slow),
        pytest.param("TE", "substrate", {"angle": 160}, marks=slow),
        pytest.param("TM", "surroundings", {"alpha": 0.7}, marks=slow),
        pytest.param("full", "superstrate", {"angle": 20, "azimuth": 40}, marks=slow),
    ],
)
def test_grating_follows_a_half_space_with_the_wavevector_that_its_angle_gives(polarization, name, direction):
    def mode(change):
        return grating_mode(polarization, change * (name != "substrate"), change * (name != "superstrate"), **direction)

    # Each value has a mesh of its own, so the step must move k by far more than the mesh's error.
    assert mode(0).sensitivity(name) == pytest.approx(slope(lambda change: mode(change).k, 0.02), 3e-3)


@slow
def test_slab_on_tetrahedra_follows_its_superstrate_at_a_fixed_angle():
    def pole(change):
        """The first Fabry–Perot mode in s: r₁·r₂·exp(2ikqd) = 1, where each q² = ε − ε₁·sin²θ."""
        above, inside, below = np.sqrt(np.array([1.77 + change, 12, 2.1]) - (1.77 + change) * np.sin(np.pi / 6) ** 2)
        mirrors = (inside - above) / (inside + above) * (inside - below) / (inside + below)
        return (2 * np.pi + 1j * np.log(mirrors)) / (2 * inside * 0.5)

    stack = Stack(superstrate=eps(1.77), layers=[Layer(thickness=0.5, material=eps(12))], substrate=eps(2.1))
    problem = Problem3D(solids=[], stack=stack, period=qmem.Lattice.square(0.4), mirrors=("y",))
    modes = Simulation3D(problem, (3.2, 3.6)).modes(1, near=2 * np.pi / pole(0), angle=30, parity={"y": "odd"})
    assert modes.k == pytest.approx(pole(0), 1e-3)
    assert modes.sensitivity("superstrate") == pytest.approx(slope(pole), 1e-2)


def test_shape_keeps_the_name_of_a_half_space():
    modes = rod_mode(1.06 - 0.02j, name="substrate")
    assert modes.sensitivity("substrate") == pytest.approx(modes.sensitivity(-1), 1e-12)
    for name, to, message in [
        ("superstrate", "eps", "Use 'surroundings'"),
        ("surroundings", "offset", "only the sensitivity to='eps'"),
        ("water", "eps", "or 'superstrate' or 'substrate' or 'surroundings', not 'water'"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            modes.sensitivity(name, to)


def test_conductor_and_half_space_that_runs_on_into_a_layer_are_refused():
    stack = Stack(layers=[Layer(thickness=0.2, material=eps(1)), Layer(thickness=0.5, material=eps(12))], substrate=PEC)
    sim = Simulation(Problem(stack=stack, period=0.5, polarization="TE"), (2, 2.5), resolution=COARSE)
    modes = sim.modes(n=1)
    with pytest.raises(ArgumentError, match="perfect conductor"):
        modes.sensitivity("substrate")
    with pytest.raises(ArgumentError, match="beside the superstrate is of the same material"):
        modes.sensitivity("surroundings")
