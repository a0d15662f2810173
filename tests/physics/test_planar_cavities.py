"""Stacks with a mode at cut-off, which hardly moves along x, and which the PML at the sides must still absorb."""

import numpy as np
import pytest
from references.planar_cavities import Cavity, bragg_cavity, metal_cavity
from references.structures import DEFECT_MODE, DEFECT_SCATTERING, eps

from qmem import PML, QmemWarning, Rectangle, Simulation

slow = pytest.mark.slow
BRAGG = bragg_cavity()
DEFECT = Rectangle(size=(1, 0.1), center=(0, BRAGG.height), material=eps(2.25))
SHORT_PML = PML(stretch=1 + 1j, thickness=1)


def assert_sommerfeld(cavity, response, wavelengths, rtol):
    found = response.ldos(0, cavity.height, wavelengths)
    np.testing.assert_allclose(found, [cavity.ldos(wavelength) for wavelength in wavelengths], rtol=rtol)


def test_metal_cavity_has_sommerfelds_ldos_across_its_cutoff():
    cavity, wavelengths = metal_cavity(), [0.995, 1, 1.005]
    # These values are Cavity.ldos's own, and show that the wavelengths span the cut-off.
    np.testing.assert_allclose([cavity.ldos(w) for w in wavelengths], [13.42038, 1.656122, 0.666015], rtol=1e-5)
    simulation = Simulation(cavity.problem(), (0.95, 1.05))
    for response in (simulation.direct, simulation.expansion()):
        assert_sommerfeld(cavity, response, wavelengths, 1e-3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_any_metal_cavity_is_right_on_its_resonance(seed):
    random = np.random.default_rng(seed)
    metal, filling = -random.uniform(20, 100) + 1j * 10 ** random.uniform(-1, 0.5), random.uniform(2, 12)
    thickness = 2 * np.arctan(np.sqrt(-metal.real / filling)) / (2 * np.pi * np.sqrt(filling))  # resonant at 1 µm
    cavity = metal_cavity("TE", metal, filling, thickness)
    band = 1 - random.uniform(0.01, 0.1), 1 + random.uniform(0.01, 0.1)
    centre, q = cavity.resonance(band)
    wavelengths = (centre * (1 + np.array([-3, -0.5, 0, 0.5, 3]) / q)).clip(*band)
    assert_sommerfeld(cavity, Simulation(cavity.problem(), band).direct, wavelengths, 1e-3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 5))])
def test_any_bragg_cavity_is_right_on_its_resonance(seed):
    random = np.random.default_rng(seed)
    pairs, spacer = int(random.integers(3, 5 + seed)), random.choice([0.5, 1]) * random.uniform(0.99, 1.01)
    cavity = bragg_cavity(["TE", "TM"][seed % 2], pairs, random.uniform(2.1, 2.4), 1.45, spacer)
    band = (0.98, 1.02)
    centre, q = cavity.resonance(band)
    wavelengths = centre * (1 + np.array([-0.5, 0, 1]) / q)
    assert_sommerfeld(cavity, Simulation(cavity.problem(), band).direct, wavelengths, 1e-2)


@slow
def test_defect_in_a_bragg_cavity_scatters_as_the_integral_equation_says_and_binds_a_leaky_mode():
    simulation = Simulation(BRAGG.problem([DEFECT]), (0.99, 1.02))
    widths = simulation.direct.cross_sections(list(DEFECT_SCATTERING)).scattering
    np.testing.assert_allclose(widths, list(DEFECT_SCATTERING.values()), rtol=1e-2)
    mode = simulation.modes(n=1, near=1.0018)[0]
    assert mode.kind == "leaky"
    assert mode.wavelength == pytest.approx(DEFECT_MODE[0], abs=2e-6)
    assert mode.q == pytest.approx(DEFECT_MODE[1], rel=1e-2)


def test_a_pml_that_is_too_short_for_the_cutoff_warns():
    cavity = metal_cavity()
    simulation = Simulation(cavity.problem().replace(pml=SHORT_PML), (0.95, 1.05))
    with pytest.warns(QmemWarning, match="near its cut-off"):
        assert simulation.direct.ldos(0, cavity.height, 0.995) != pytest.approx(cavity.ldos(0.995), rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*near its cut-off")
def test_a_negative_ldos_never_passes_in_silence():
    cavity = metal_cavity(metal=-50 + 0.06j)
    simulation = Simulation(cavity.problem().replace(pml=SHORT_PML), (0.95, 1.05))
    for response in (simulation.direct, simulation.expansion()):
        with pytest.warns(QmemWarning, match="cannot be negative"):
            assert response.ldos(0, cavity.height, 1.01) < 0


@pytest.mark.filterwarnings("ignore:.*near its cut-off")
def test_a_negative_width_never_passes_in_silence():
    cavity = Cavity("TE", 1, [(-50, 0.08), (5.76, 0.164)], -50, spacer=1)
    defect = Rectangle(size=(0.2, 0.05), center=(0, cavity.height), material=eps(6))
    simulation = Simulation(cavity.problem([defect]).replace(pml=SHORT_PML), (0.95, 1.05))
    for response in (simulation.direct, simulation.expansion()):
        with pytest.warns(QmemWarning, match="cannot be negative"):
            assert response.cross_sections(1.005).scattering < 0
