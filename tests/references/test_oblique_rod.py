"""The values were computed for qmem by a separate Bessel series, which was checked against treams."""

import numpy as np
import pytest
from references.closed_forms import Rod
from references.oblique_rod import ObliqueRod


@pytest.mark.parametrize("k", [1.058423789 - 0.026810859j, 1.410905970 - 0.028789976j])
@pytest.mark.parametrize(("m", "beta"), [(2, 0.4), (-2, 0.4), (2, -0.4)])
def test_leaky_modes_have_their_known_poles(m, beta, k):
    assert ObliqueRod(1, 12).pole(m, beta, round(k.real, 2)) == pytest.approx(k, abs=1e-9)


def test_fibre_guides_its_first_mode_at_the_known_wavelength():
    k = ObliqueRod(0.5, 1.45**2).pole(1, 1.176447362 * 2 * np.pi / 1.55, 4)
    assert 2 * np.pi / k.real == pytest.approx(1.55, abs=1e-9)
    assert abs(k.imag) < 1e-12


@pytest.mark.parametrize(("polarization", "expected"), [("s", [0.7446253, 0.4837308]), ("p", [1.9047642, 0.6872407])])
def test_lossy_rod_has_its_known_widths(polarization, expected):
    assert ObliqueRod(1, 12 + 0.5j).widths(5, 35, 90, polarization)[:2] == pytest.approx(expected, abs=5e-8)


@pytest.mark.parametrize(("polarization", "scalar", "guess"), [("s", "TE", 0.65 - 0.1j), ("p", "TM", 1.1 - 0.15j)])
def test_rod_in_the_plane_is_the_scalar_rod(polarization, scalar, guess):
    rod, plane = ObliqueRod(1, 9 + 1j, host=1.7, mu=1.3), Rod(scalar, (1, 9 + 1j, 1.3), host=(1.7, 1))
    assert rod.widths(3, 20, 0, polarization) == pytest.approx(plane.widths(3), rel=1e-11)
    k = plane.pole(1, guess)
    assert rod.pole(1, 0, 1.01 * k) == pytest.approx(k, rel=1e-11)


@pytest.mark.parametrize("eps", [6, 6 + 1j, -8 + 1j])
def test_extinction_is_scattering_plus_absorption(eps):
    scattering, absorption, extinction = ObliqueRod(0.7, eps, host=1.7, mu=1.2).widths(2, 50, 40, (1, 0.5j))
    assert scattering + absorption == pytest.approx(extinction, rel=1e-11)
    assert (absorption > 1e-11) == bool(np.imag(eps))


def test_turning_the_wave_about_the_rod_changes_nothing():
    """The second wave has the first one's β, and its E lies in the plane of the axis, as the first one's does."""
    theta, a = np.radians([60, 50])
    tilt, rod = np.degrees(np.arcsin(np.sin(theta) * np.sin(a))), ObliqueRod(1, 12 + 0.5j)
    turned = rod.widths(5, 60, 50, (np.cos(a), np.cos(theta) * np.sin(a)))
    assert turned == pytest.approx(rod.widths(5, tilt, 90, "p"), rel=1e-11)
