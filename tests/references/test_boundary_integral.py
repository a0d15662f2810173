import numpy as np
import pytest
from references.boundary_integral import SmoothCavity
from references.closed_forms import Rod


@pytest.mark.parametrize(("polarization", "guess"), [("TE", 2.4 - 0.005j), ("TM", 2.83 - 0.01j)])
def test_unevenly_sampled_circle_has_the_mode_of_the_bessel_series(polarization, guess):
    k = Rod(polarization, (1, 9)).pole(5, guess)
    t = 2 * np.pi * np.arange(80) / 80
    cavity = SmoothCavity(polarization, np.exp(1j * (t + 0.2 * np.sin(t))), 9)
    assert cavity.pole(k * (1 + 1e-4)) == pytest.approx(k, rel=1e-10)


def test_displaced_circles_even_mode_radiates_as_a_cosine():
    k, t = Rod("TM", (1, 9)).pole(5, 2.83 - 0.01j), 2 * np.pi * np.arange(80) / 80
    pattern = SmoothCavity("TM", 0.3 + np.exp(1j * (t + 0.2 * np.sin(t))), 9).even_far_field(k, np.exp(1j * t))
    assert pattern / pattern[0] == pytest.approx(np.cos(5 * t) * np.exp(0.3j * k * (1 - np.cos(t))), abs=1e-8)
