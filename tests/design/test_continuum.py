"""The continuum holds the modes of an empty domain."""

import numpy as np
import pytest
import shapely
from references.closed_forms import drude_lorentz

import qmem
from qmem import PML, Material, Problem, Simulation, Stack

DEEP = PML(stretch=np.exp(0.7j), thickness=12, gap=0.02)
LORENTZ = qmem.DrudeLorentz(eps_inf=2, poles=[qmem.Pole(omega_p=2e15, gamma=2e14, omega_0=3e15)])
CLEAR = qmem.DrudeLorentz(eps_inf=1.5, poles=[qmem.Pole(omega_p=3e15, gamma=0, omega_0=5e15)])


def distances(curves, k):
    steps = np.stack([curves.values[:, :-1].ravel(), curves.values[:, 1:].ravel()], axis=1)
    steps = steps[np.isfinite(steps).all(axis=1)]
    lines = shapely.multilinestrings(np.stack([steps.real, steps.imag], axis=-1))
    return shapely.distance(lines, shapely.points(k.real, k.imag)) / np.abs(k)


def uniform(eps):
    return Stack(superstrate=Material(eps=eps), substrate=Material(eps=eps))


@pytest.mark.parametrize(
    ("problem", "direction"),
    [
        ({"stack": uniform(2.25)}, {}),
        ({"period": 1.5}, {"alpha": 0.7}),
        ({"period": 1.5, "stack": uniform(2.25)}, {"angle": 25}),
        ({"period": 1.5, "stack": uniform(LORENTZ)}, {"alpha": 1.5}),
        pytest.param({"period": 1.5, "stack": uniform(CLEAR)}, {"angle": 160}, marks=pytest.mark.slow),
        ({"period": 1.5, "stack": Stack(substrate=qmem.PEC)}, {"alpha": -0.7}),
    ],
)
def test_modes_of_an_empty_domain_lie_on_it(problem, direction):
    pml = DEEP if "period" in problem else DEEP.replace(thickness=3, gap=0.01)
    sim = Simulation(Problem(polarization="TE", pml=pml, **problem), (2, 3))
    k, curves = sim.modes(n=8, near=2 * np.pi / (2 - 0.5j), **direction).k, sim.continuum(**direction)
    assert distances(curves, k).max() < 3e-3
    assert np.median(distances(curves, k * np.exp(0.05j))) > 0.02


def test_branches_start_at_the_rayleigh_anomalies():
    sim = Simulation(Problem(polarization="TM", period=3, stack=Stack(substrate=Material(eps=4.84))), (4, 14))
    curves = sim.continuum(alpha=0.1)
    index = np.where(curves.side == "below", 2.2, 1)
    assert curves.dims == ("branch", "point") and curves.units == "rad/um"
    assert curves.values[:, 0] == pytest.approx(np.abs(0.1 + 2 * np.pi * curves.order.values / 3) / index)
    assert sorted(curves.order.values[curves.side == "below"]) == [-3, -2, -1, 0, 1, 2, 3]


def test_two_dispersive_half_spaces_at_a_fixed_angle_meet_the_equation():
    stack = Stack(superstrate=Material(eps=CLEAR), substrate=Material(eps=LORENTZ))
    curves = Simulation(Problem(polarization="TE", period=1.5, stack=stack, pml=DEEP), (2, 3)).continuum(angle=30)
    above, below = drude_lorentz(1.5, (3e15, 0, 5e15)), drude_lorentz(2, (2e15, 2e14, 3e15))
    assert {("below", -1), ("below", 0), ("below", 1), ("above", -1)} <= set(
        zip(curves.side.values, curves.order.values, strict=True)
    )
    for curve in curves:
        k = curve.values[np.abs(curve.values) < 6]
        eps = (above if curve.side == "above" else below)(k)
        square = (eps * k**2 - (np.sqrt(above(k)) * k / 2 + 2 * np.pi * int(curve.order) / 1.5) ** 2) * DEEP.stretch**2
        assert square == pytest.approx(np.abs(square), abs=1e-4)


def test_layered_problem_has_a_ray_for_each_half_space():
    curves = Simulation(Problem(polarization="TE", stack=Stack(substrate=Material(eps=3 + 4j)), pml=DEEP), (2, 3))
    curves = curves.continuum()
    assert curves.side.values.tolist() == ["above", "below"]
    assert np.angle(curves.values[:, -1]) == pytest.approx([-0.7, -0.7 - np.angle(2 + 1j)])
