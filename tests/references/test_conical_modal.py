import numpy as np
import pytest
from references.closed_forms import airy
from references.conical_modal import ConicalLamellar
from references.structures import METAL_EFFICIENCY

# R of the orders −2 to 0 and T of −3 to 1, computed for qmem by a separate Fourier modal code, and good to 5e-6.
RIDGES = ConicalLamellar(1, [(0.5, 1, (0, 0.5, 2.25))], 2.25)
RIDGES_EFFICIENCIES = {
    "s": ([0.004857, 0.021852, 0.059961], [0.090458, 0.157829, 0.411041, 0.193896, 0.060105]),
    "p": ([0.000137, 0.005225, 0.020682], [0.157417, 0.107586, 0.497419, 0.168894, 0.042639]),
}


def staircase(eps, substrate=2.25, shift=0, harmonics=40):
    layers = [(0.1, 1.2, (shift, 0.3, eps)), (0.15, 2, (shift + 0.15, 0.6, 4)), (0.05, 3)]
    return ConicalLamellar(1, layers, substrate, cover=1.2, harmonics=harmonics)


@pytest.mark.parametrize("polarization", ["s", "p"])
def test_ridges_have_their_known_efficiencies(polarization):
    found, (reflected, transmitted) = RIDGES.diffraction(0.5, 60, 45, polarization), RIDGES_EFFICIENCIES[polarization]
    assert list(found.order) == [-3, -2, -1, 0, 1]
    assert np.r_[found.R, found.T] == pytest.approx([0, *reflected, 0, *transmitted], abs=5e-6)


@pytest.mark.parametrize(("angle", "azimuth"), [(35, 70), (-35, 200), (0, 30), (160, 70)])
def test_uniform_layers_give_fresnels_amplitudes(angle, azimuth):
    """Airy's sum is for E in "s" and for H in "p". A "p" wave has H = n·E along its "s", whichever way it runs."""
    k, down = 2 * np.pi / 1.1, 1 if angle < 90 else -1
    films = ConicalLamellar(0.3, [(0.3, 4 + 1j, (0.1, 0.1, 4 + 1j)), (0.2, 9)], 2.25, cover=1.2, harmonics=20)
    media, thicknesses = [1.2, 4 + 1j, 9, 2.25][::down], [0.3, 0.2][::down]
    along = np.sqrt(media[0]) * k * np.sin(np.radians(angle))
    (r_s, t_s, _, _), (r_p, t_p, _, _) = (airy(each, media, thicknesses, k, along) for each in ("TE", "TM"))
    delay = np.exp(-0.5j * np.sqrt(1.2 * k**2 - along**2))  # from the top face to the origin
    found, given = films.diffraction(1.1, angle, azimuth, (0.6, 0.8j)), np.array([0.6, 0.8j])
    assert found.r[0] == pytest.approx(given * [r_s, r_p] * delay ** (1 + down), abs=1e-8)
    assert found.t[0] == pytest.approx(given * [t_s, t_p * np.sqrt(media[0] / media[-1])] * delay, abs=1e-8)


@pytest.mark.parametrize(("polarization", "scalar"), [("s", "TE"), ("p", "TM")])
def test_metal_grating_in_the_plane_has_granets_efficiencies(polarization, scalar):
    """In TM the published value is 3.6e-6 under that of the scalar Fourier modal reference too."""
    metal, (order, published) = (0.22 + 6.71j) ** 2, METAL_EFFICIENCY[scalar]
    found = ConicalLamellar(1, [(1, 1, (0, 0.5, metal))], metal, harmonics=80).diffraction(1, 30, 0, polarization)
    assert found.R[found.order == order] == pytest.approx(published + 3.6e-6 * (scalar == "TM"), abs=2e-7)
    assert not found.T.any()


@pytest.mark.parametrize(("eps", "substrate", "angle"), [(6, 2.25, 40), (6, 2.25, 150), (-30, 2.25, 40), (6, "PEC", 9)])
def test_lossless_grating_conserves_energy(eps, substrate, angle):
    found = staircase(eps, substrate).diffraction(0.7, angle, 55, (1, 0.3 + 1j))
    assert found.R.sum() + found.T.sum() == pytest.approx(1, abs=1e-8)


def test_shifting_the_grating_turns_the_phase_of_each_order():
    still, moved = (staircase(-20 + 2j, shift=shift).diffraction(0.7, 40, 55, "p") for shift in (0, 0.4))
    phases = np.exp(-2j * np.pi * 0.4 * still.order)[:, None]
    assert np.c_[moved.r, moved.t] == pytest.approx(np.c_[still.r, still.t] * phases, abs=1e-7)


def test_weak_grating_diffracts_as_borns_approximation():
    """A thin sheet radiates the part of its current that is transverse to each order, which fixes "s" and "p"."""
    k, thickness, contrast, (theta, a) = 2 * np.pi / 0.45, 1e-3, 1e-3, np.radians([25, 35])
    sheet = ConicalLamellar(1, [(thickness, 1, (0.1, 0.3, 1 + contrast))], 1, harmonics=30)
    found = sheet.diffraction(0.45, 25, 35, (0.6, 0.8j))

    def axes(sin, cos, a):
        return np.array([(-np.sin(a), 0, np.cos(a)), (cos * np.cos(a), sin, cos * np.sin(a))])

    current = (0.6, 0.8j) @ axes(np.sin(theta), np.cos(theta), a)
    assert list(found.order) == [-2, -1, 0, 1]
    for m, r, t in zip(found.order, found.r, found.t, strict=True):
        along = np.sin(theta) * np.exp(1j * a) + 0.45 * m
        own = a + np.arctan(np.tan(np.angle(along) - a))
        sin, cos = (along * np.exp(-1j * own)).real, np.sqrt(1 - abs(along) ** 2)
        strength = 0.5j * k * thickness * contrast * 0.3 * np.sinc(0.3 * m) * np.exp(-0.2j * np.pi * m) / cos
        for amplitudes, down in (r, -1), (t - (m == 0) * np.array([0.6, 0.8j]), 1):
            phase = np.exp(0.5j * k * thickness * (down * cos - np.cos(theta)))
            assert amplitudes / (strength * phase) == pytest.approx(axes(sin, down * cos, own) @ current, abs=2e-3)


def test_too_few_harmonics_are_refused():
    with pytest.raises(ValueError, match="too few harmonics"):
        RIDGES._replace(harmonics=4).diffraction(0.5, 60, 45, "s")
