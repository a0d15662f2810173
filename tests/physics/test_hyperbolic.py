"""Media whose permittivity has opposite signs along two axes, and which carry very short waves."""

import numpy as np
import pytest
from references.structures import GRAPHENE_K, GRAPHENE_R0, eps

import qmem
from qmem import Material, Problem, QmemWarning, Rectangle, Resolution, Simulation, Stack, Tensor


def graphene(thickness=0.00034, anisotropic=True):
    sheet = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=4.42166e15 * np.sqrt(0.00034 / thickness), gamma=1e12)])
    material = Material(eps=Tensor(xx=sheet, yy=1, zz=sheet) if anisotropic else sheet)
    ribbon = Rectangle(size=(0.1, thickness), center=(0, thickness / 2), material=material)
    return Problem(shapes=[ribbon], stack=Stack(substrate=eps(3.9)), period=0.2, polarization="TM")


def block(loss):
    material = Material(eps=Tensor(xx=-8 + 8j * loss, yy=3 + 3j * loss, zz=1))
    return Problem(shapes=[Rectangle(size=(0.3, 0.1), material=material)], polarization="TM")


@pytest.mark.slow
def test_a_block_whose_loss_bounds_its_waves_is_meshed_for_them():
    wavelengths, problem = [4, 5, 6], block(0.1)
    found, finer = (
        Simulation(problem, (4, 6), resolution=resolution).direct.cross_sections(wavelengths).absorption
        for resolution in (None, Resolution(order=7))
    )
    np.testing.assert_allclose(found, finer, rtol=1e-3)


def test_a_block_with_too_little_loss_warns():
    with pytest.warns(QmemWarning, match="hyperbolic medium carries waves"):
        Simulation(block(1e-3), 5, resolution=Resolution(order=2)).direct.cross_sections(5)


@pytest.mark.slow
def test_graphene_ribbons_reflect_as_the_fourier_modal_method_says_and_warn():
    with pytest.warns(QmemWarning, match="hyperbolic medium carries waves"):
        found = Simulation(graphene(), (8, 16)).direct.efficiencies(11.2).R.sel(order=0).item()
    assert found == pytest.approx(GRAPHENE_R0, abs=3e-3)


@pytest.mark.slow
def test_the_plasmon_of_graphene_ribbons_is_leaky_and_the_default_search_finds_it():
    simulation = Simulation(graphene(), (8, 16))
    mode = simulation.modes(n=1, near=11.19 * (1 + 0.012j))[0]
    assert mode.kind == "leaky"
    assert mode.k == pytest.approx(GRAPHENE_K, rel=3e-4)
    with pytest.warns(QmemWarning, match="a hyperbolic medium's modes pile up"):
        listed = simulation.modes().leaky
    assert np.abs(listed.k / mode.k - 1).min() < 1e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qmem.QmemWarning")
def test_the_absorption_peak_of_boron_nitride_ribbons_has_a_listed_mode():
    def phonon(eps_inf, transverse, longitudinal, damping):
        omega = 2 * np.pi * 2.99792458e10  # of 1/cm
        strength = omega * np.sqrt(eps_inf * (longitudinal**2 - transverse**2))
        pole = qmem.Pole(omega_p=strength, gamma=omega * damping, omega_0=omega * transverse)
        return qmem.DrudeLorentz(eps_inf=eps_inf, poles=[pole])

    along, across = phonon(4.87, 1370, 1610, 5), phonon(2.95, 780, 830, 4)
    material = Material(eps=Tensor(xx=along, yy=across, zz=along))
    ribbon = Rectangle(size=(0.3, 0.05), center=(0, 0.025), material=material)
    problem = Problem(shapes=[ribbon], stack=Stack(substrate=eps(2)), period=0.5, polarization="TM")
    simulation, wavelengths = Simulation(problem, (6.4, 7.1)), np.linspace(6.4, 7.1, 36)
    peak = simulation.direct.efficiencies(wavelengths).A.idxmax("wavelength").item()
    modes = simulation.modes().leaky
    assert modes[int(modes.q.argmin())].wavelength == pytest.approx(peak, abs=0.02)
