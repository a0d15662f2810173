"""The values were computed for qmem by a separate Mie series, whose cross-sections were checked against miepython."""

import numpy as np
import pytest
from references.closed_forms import drude_lorentz
from references.mie import Sphere
from scipy.special import spherical_jn, spherical_yn

DIELECTRIC, LOSSY = Sphere(1, 12), Sphere(1, 12 + 0.5j)
DRUDE = Sphere(0.03, drude_lorentz(1, (1.26e16, 1.41e14, 0)), host=1.77)
MAGNETIC = Sphere(0.8, 5 + 1j, host=1.5, mu=2 + 0.3j)
DIELECTRIC_POLES = [
    (0.862966001 - 0.038423465j, "magnetic", 1),
    (1.223320648 - 0.125569516j, "electric", 1),
    (1.254819874 - 0.013894266j, "magnetic", 2),
    (1.561228010 - 0.031348091j, "electric", 2),
]
DRUDE_POLES = [(15.96086163 - 1.64538738j, "electric", 1), (20.46986593 - 0.33038057j, "electric", 2)]


def directions(n=16):
    """Return θ and φ in degrees, the unit vectors, and the weights of a mean over the sphere."""
    cosines, weights = np.polynomial.legendre.leggauss(n)
    theta, phi = (each.ravel() for each in np.meshgrid(np.arccos(cosines), 0.3 + np.arange(5) * 2 * np.pi / 5))
    units = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return np.degrees(theta), np.degrees(phi), units, np.tile(weights, 5) / 10


@pytest.mark.parametrize(
    ("sphere", "band", "expected", "digits"),
    [(DIELECTRIC, (0.5, 1.6), DIELECTRIC_POLES, 1e-9), (DRUDE, (10, 21), DRUDE_POLES, 1e-8)],
)
def test_band_holds_the_known_poles_and_no_others(sphere, band, expected, digits):
    found = sphere.poles(*band, q_min=2)
    assert [pole[1:] for pole in found] == [pole[1:] for pole in expected]
    assert [pole[0] for pole in found] == pytest.approx([pole[0] for pole in expected], abs=digits)


def test_whispering_gallery_mode_has_its_known_pole():
    k = Sphere(5, 1.45**2).pole("magnetic", 40, 6.29)
    assert (k.real, k.imag) == (pytest.approx(6.294099232, abs=5e-10), pytest.approx(-1.757966e-5, abs=5e-12))


@pytest.mark.parametrize(("conductor", "kind"), [("PEC", "electric"), ("PMC", "magnetic")])
def test_conductors_first_pole_solves_a_quadratic(conductor, kind):
    """(x·h₁)′ = 0 is x² + ix − 1 = 0."""
    assert Sphere(1, conductor).poles(0.2, 1.2, 0.8) == [(pytest.approx((np.sqrt(3) - 1j) / 2), kind, 1)]


def test_poles_of_a_wide_band_are_those_of_its_parts():
    whole, parts = DIELECTRIC.poles(0.3, 3.2, 1), DIELECTRIC.poles(0.3, 2, 1) + DIELECTRIC.poles(2, 3.2, 1)
    assert len(whole) > 20
    assert [pole[0] for pole in whole] == pytest.approx([pole[0] for pole in parts], abs=1e-11)


def test_deep_poles_of_a_conductor_are_zeros_of_the_hankel_function():
    deep = [(k, degree) for k, kind, degree in Sphere(1, "PEC").poles(2, 5, 0.5) if kind == "magnetic"]
    assert len(deep) > 2
    for k, degree in deep:
        assert spherical_jn(degree, k) == pytest.approx(-1j * spherical_yn(degree, k), rel=1e-10)


def test_band_in_which_plasmons_accumulate_is_refused():
    with pytest.raises(ValueError, match="accumulate"):
        DRUDE.poles(20, 30, 2)


def test_cross_sections_and_ldos_have_their_known_values():
    assert LOSSY.widths(5.5)[:2] == pytest.approx([13.322251, 2.200461], abs=5e-7)
    assert LOSSY.ldos(5.5, 1.4) == pytest.approx([2.272166, 0.801878], abs=5e-7)
    assert DRUDE.widths(0.42)[:2] == pytest.approx([0.01889202, 0.00255229], abs=5e-9)
    assert DRUDE.ldos(0.42, 0.04) == pytest.approx([46.12992, 2.741652], rel=2e-7)


def test_sphere_of_the_hosts_own_medium_changes_nothing():
    sphere, points = Sphere(1, 2.25, host=2.25), np.array([(0, 0, 0), (0, 0, -0.5), (0.3, -0.4, 0.6), (1, 2, 3)])
    wave, (e, h) = np.exp(1.5j * np.pi * points[:, 2:]), sphere.field(2, points)
    assert np.c_[e, h] == pytest.approx(wave * [1, 0, 0, 0, 1.5, 0], abs=1e-11)
    assert np.r_[sphere.ldos(2, 0.5), sphere.ldos(2, 1.5), sphere.radiated(2, 1.5)] == pytest.approx(1.5)


@pytest.mark.parametrize(("point", "eps", "mu"), [((0.2, -0.3, 0.4), 5 + 1j, 2 + 0.3j), ((-0.7, 0.5, 0.6), 1.5, 1)])
def test_field_solves_maxwells_equations(point, eps, mu):
    k, step = 2 * np.pi / 3, 1e-5
    ahead, behind = (np.array(MAGNETIC.field(3, point + sign * step * np.eye(3))) for sign in (1, -1))
    curl_e, curl_h = np.cross(np.eye(3), (ahead - behind) / (2 * step)).sum(axis=1)
    (e,), (h,) = MAGNETIC.field(3, point)
    assert np.r_[curl_e, curl_h] == pytest.approx(1j * k * np.r_[mu * h, -eps * e], abs=1e-7)


@pytest.mark.parametrize(
    ("sphere", "fields"), [(MAGNETIC, [0, 1]), (Sphere(1, "PEC"), [0]), (Sphere(1, "PMC", host=2), [1])]
)
def test_tangential_field_is_continuous(sphere, fields):
    units = directions()[2]
    inner, outer = (np.array(sphere.field(3, units * sphere.radius * (1 + side)))[fields] for side in (-1e-12, 1e-12))
    assert abs(np.cross(units, outer - inner)).max() < 1e-10


def test_inflow_is_the_absorption():
    _, _, units, weights = directions()
    e, h = MAGNETIC.field(3, 0.9 * units)
    inflow = -4 * np.pi * 0.9**2 * weights @ (np.cross(e, h.conj()).real * units).sum(axis=1)
    assert inflow / np.sqrt(1.5) == pytest.approx(MAGNETIC.widths(3)[1], rel=1e-10)


def test_pattern_is_the_far_field_and_its_mean_is_the_scattering():
    (theta, phi, units, weights), far = directions(), 3e3
    pattern = MAGNETIC.pattern(3, theta, phi)
    scattered = MAGNETIC.field(3, far * units)[0] - Sphere(0.8, 1.5, host=1.5).field(3, far * units)[0]
    assert 4 * np.pi * far**2 * (abs(scattered) ** 2).sum(axis=1) == pytest.approx(pattern, rel=5e-3)
    assert weights @ pattern == pytest.approx(MAGNETIC.widths(3)[0], rel=1e-10)


@pytest.mark.parametrize("sphere", [DIELECTRIC, Sphere(1, "PEC", host=2), Sphere(1, -4, mu=2)])
def test_lossless_sphere_radiates_all_that_a_dipole_emits(sphere):
    assert sphere.radiated(4, 1.05) == pytest.approx(sphere.ldos(4, 1.05), rel=1e-8)


@pytest.mark.parametrize(
    ("sphere", "r", "method"),
    [(MAGNETIC, 1.1, "radiated"), (Sphere(1, 6, 1.5, 2), 0.7, "ldos"), (Sphere(1, -3, 1.5), 0.7, "ldos")],
)
def test_emission_is_the_mean_intensity_under_plane_waves(sphere, r, method):
    """By reciprocity. A mean over the dipole's places stands for that over the waves."""
    _, _, units, weights = directions()
    e = sphere.field(3, r * units)[0]
    radial, total = weights @ abs((e * units).sum(axis=1)) ** 2, weights @ (abs(e) ** 2).sum(axis=1)
    expected = 3 * np.sqrt(1.5) * np.array([radial, (total - radial) / 2])
    assert getattr(sphere, method)(3, r) == pytest.approx(expected, rel=1e-9)


def test_ldos_inside_an_absorber_is_refused():
    with pytest.raises(ValueError, match="infinite"):
        LOSSY.ldos(5.5, 0.5)
