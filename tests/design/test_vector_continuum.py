"""The continuous spectrum of vector problems, against its equation."""

import numpy as np
import pytest
from references.closed_forms import drude_lorentz

import qmem
from qmem import Material, Problem, Stack

GLASS, SILICON = Material(eps=2.25), Material(eps=12)


@pytest.mark.parametrize("above", [(2.25,), (1.5, (3e15, 0, 5e15))])
@pytest.mark.parametrize(
    "direction", [{"alpha": 0.7, "beta": 1.5}, {"angle": 35, "azimuth": 50}, {"angle": 35, "azimuth": 90}]
)
def test_each_order_of_a_conical_continuum_runs_straight_through_the_pml(above, direction):
    poles = [qmem.Pole(omega_p=omega_p, gamma=gamma, omega_0=omega_0) for omega_p, gamma, omega_0 in above[1:]]
    cover = Material(eps=qmem.DrudeLorentz(eps_inf=above[0], poles=poles) if poles else above[0])
    stack, stretch = Stack(superstrate=cover, substrate=Material(eps=4)), np.exp(0.7j)
    problem = Problem(polarization="full", period=1.5, stack=stack, pml=qmem.PML(stretch=stretch))
    curves = qmem.Simulation(problem, (2, 3)).continuum(**direction)
    assert {(side, order) for side in ("above", "below") for order in (-1, 0, 1)} <= set(
        zip(curves.side.values, curves.order.values, strict=True)
    )
    for curve in curves:
        k = curve.values[np.isfinite(curve.values)]
        eps, (angle, azimuth) = (
            drude_lorentz(*above)(k),
            np.radians([direction.get(n, 0) for n in ("angle", "azimuth")]),
        )
        alpha = direction.get("alpha", np.sqrt(eps) * k * np.sin(angle) * np.cos(azimuth))
        beta = direction.get("beta", np.sqrt(eps) * k * np.sin(angle) * np.sin(azimuth))
        along = (alpha + 2 * np.pi * int(curve.order) / 1.5) ** 2 + beta**2
        normal = ((eps if curve.side == "above" else 4) * k**2 - along) * stretch**2
        assert normal == pytest.approx(np.abs(normal), rel=1e-5, abs=1e-5)


def test_continuum_of_an_isolated_structure_is_a_ray_unless_beta_is_fixed():
    pml = qmem.PML(stretch=np.exp(0.7j))
    along_rod = qmem.Simulation(rod(1).problem.replace(pml=pml), (4, 5))
    round_axis = qmem.Simulation3D(ball(1).problem.replace(pml=pml), (4, 5))
    for curves in (along_rod.continuum(angle=40, azimuth=30), round_axis.continuum()):
        k = curves.values[np.abs(curves.values) > 0]
        assert len(k) > 100
        assert np.angle(k) == pytest.approx(np.full(len(k), -0.7))
    assert along_rod.continuum(beta=0.8).values[0, 0] == pytest.approx(0.8)
