import numpy as np
import pytest
from references.closed_forms import drude_lorentz, fresnel
from references.fourier_modal import Lamellar
from references.structures import (
    GRAPHENE_K,
    GRAPHENE_R0,
    GROOVES_K,
    METAL_EFFICIENCY,
    SLIT_MODES,
    SLIT_R0,
    SLIT_R0_BESIDE_ANOMALY,
    THZ_ABSORBER_A,
    wavenumber,
)

SLITS = Lamellar("TM", period=3, width=0.1, layers=[(3, 1, 16)], substrate=4.84, slope_at_walls=1e-2)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_uniform_layers_give_fresnel(polarization):
    films = Lamellar(polarization, 0.7, 0.2, [(0.3, 4 + 1j, 4 + 1j), (0.2, 9, 9)], 2.25, harmonics=20)
    exact = fresnel(polarization, [1, 4 + 1j, 9, 2.25], [0.3, 0.2], 1.1, 35)
    assert films.efficiencies(1.1, 35) == pytest.approx(exact, abs=1e-9)


def test_metal_grating_has_granets_efficiencies_but_for_4e_6_in_tm():
    metal = (0.22 + 6.71j) ** 2
    for polarization, excess in (("TE", 0), ("TM", 3.6e-6)):
        order, published = METAL_EFFICIENCY[polarization]
        found = Lamellar(polarization, 1, 0.5, [(1, metal, 1)], metal, harmonics=120).efficiencies(1, 30, order)[0]
        assert found == pytest.approx(published + excess, abs=1e-7)


def test_slit_grating_has_its_reference_reflectances():
    assert {angle: SLITS.efficiencies(9, angle)[0] for angle in SLIT_R0} == pytest.approx(SLIT_R0, abs=5e-7)
    found = {wavelength: SLITS.efficiencies(wavelength)[0] for wavelength in SLIT_R0_BESIDE_ANOMALY}
    assert found == pytest.approx(SLIT_R0_BESIDE_ANOMALY, abs=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", SLIT_MODES)
def test_slit_grating_has_its_reference_modes(alpha):
    for wavelength, q in zip(*SLIT_MODES[alpha], strict=True):
        k = SLITS.pole(wavenumber(round(wavelength, 4), q), alpha)
        assert 2 * np.pi / k.real == pytest.approx(wavelength, abs=5e-7)
        if np.isinf(q):
            assert abs(k.imag) < 1e-10
        else:
            assert float(f"{k.real / (-2 * k.imag):.6g}") == q


def test_gold_grooves_have_their_reference_mode():
    gold = drude_lorentz(1, (1.26e16, 0.0112 * 1.26e16, 0))
    k = Lamellar("TM", 0.6, 0.06, [(0.35, 1, gold)], gold, harmonics=60, slope_at_walls=1e-4).pole(
        8.76 - 0.48j, angle=30
    )
    assert [k.real, k.imag] == pytest.approx([GROOVES_K.real, GROOVES_K.imag], abs=1e-6)


def test_terahertz_absorber_has_its_reference_absorptance():
    gold = drude_lorentz(1, (1.37e16, 1e14, 0))
    absorber = Lamellar("TM", 200, 140, [(0.1, gold, 1), (8, 3.24, 3.24), (0.1, gold, gold)], 11.7)
    leaving = sum(absorber.efficiencies(550, order=order).sum() for order in (-1, 0, 1))
    assert 1 - leaving == pytest.approx(THZ_ABSORBER_A, abs=1e-4)


@pytest.mark.slow
def test_graphene_ribbons_have_their_reference_reflectance_and_plasmon():
    """Short waves fill the whole of a hyperbolic ribbon, so the harmonics are spread more evenly than for a metal."""
    sheet = drude_lorentz(1, (4.42166e15, 1e12, 0))
    ribbons = Lamellar("TM", 0.2, 0.1, [(0.00034, (sheet, 1), 1)], 3.9, harmonics=300, slope_at_walls=0.1)
    assert ribbons.efficiencies(11.2)[0] == pytest.approx(GRAPHENE_R0, abs=2e-4)
    assert ribbons._replace(harmonics=150).pole(0.562 - 0.007j) == pytest.approx(GRAPHENE_K, rel=1e-4)
