import numpy as np
import pytest
from references.closed_forms import airy
from references.dipole_over_stack import ldos, reflections
from references.mie import Sphere
from scipy.integrate import quad_vec

METAL = -12 + 1.2j


@pytest.mark.parametrize(("conductor", "sign"), [("PEC", 1), ("PMC", -1)])
def test_conductor_acts_as_an_image_dipole(conductor, sign):
    x = 2 * 1.5 * 2 * np.pi * 0.17
    near = np.sin(x) / x**3 - np.cos(x) / x**2
    expected = 1.5 * (1 + sign * np.array([3 * near, 1.5 * (near - np.sin(x) / x)]))
    assert ldos([2.25, conductor], [], 1, 0.17) == pytest.approx(expected, rel=1e-9)
    assert ldos([2.25, 2.25, conductor], [0.12], 1, 0.05) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("along", [2, 30])
def test_multilayer_reflects_as_the_scalar_reference_does(along):
    stack = [1.5, 4, METAL, 9, 2.25], [0.1, 0.02, 0.2]
    expected = [airy(polarization, *stack, 6, along)[0] for polarization in ("TE", "TM")]
    assert reflections(*stack, 6, along) == pytest.approx(expected, rel=1e-12)


def test_dipole_over_glass_emits_what_reaches_the_two_far_fields():
    """By reciprocity, a direction takes the intensity that a plane wave from there gives at the dipole."""
    k, height, eps = 2 * np.pi, 0.08, 2.25

    def from_above(theta):
        r_s, r_p = (airy(each, [1, eps], [], k, k * np.sin(theta))[0] for each in ("TE", "TM"))
        delay = np.exp(2j * k * np.cos(theta) * height)
        return np.array([np.sin(theta) * (1 + r_p * delay), 1 + r_s * delay, np.cos(theta) * (1 - r_p * delay)])

    def from_below(theta):
        s = 1.5 * np.sin(theta)
        c, (t_s, t_p) = np.sqrt(1 - s**2 + 0j), (airy(each, [eps, 1], [], k, k * s)[1] for each in ("TE", "TM"))
        return np.array([1.5 * s * t_p, t_s, 1.5 * c * t_p]) * np.exp(1j * k * c * height)

    def power(theta):
        return np.sin(theta) * (abs(from_above(theta)) ** 2 + 1.5 * abs(from_below(theta)) ** 2)

    normal, across, within = 0.75 * quad_vec(power, 0, np.pi / 2, points=[np.arcsin(1 / 1.5)])[0]
    assert ldos([1, eps], [], 1, height) == pytest.approx([normal, (across + within) / 2], rel=1e-8)


def test_metal_quenches_a_close_dipole_as_in_electrostatics():
    quenching = 3 / (8 * (2 * np.pi * 1e-4) ** 3) * ((METAL - 1) / (METAL + 1)).imag
    assert ldos([1, METAL], [], 1, 1e-4) == pytest.approx([quenching, quenching / 2], rel=1e-4)


def test_metal_is_the_limit_of_large_spheres():
    """A sphere's LDOS differs by a term in 1/radius, which two radii eliminate."""
    small, large = (Sphere(radius, -5 + 3j, host=1.77).ldos(1, radius + 0.05) for radius in (8, 16))
    assert ldos([1.77, -5 + 3j], [], 1, 0.05) == pytest.approx(2 * large - small, rel=1e-3)


def test_guided_modes_of_a_lossless_slab_are_the_limit_of_small_loss():
    """With loss the integral can follow the real axis, as s = sin τ and then s = cosh τ."""
    stack, k, height = ([1, 6 + 0.02j, 1], [0.2]), 2 * np.pi, 0.1

    def perpendicular(tau, sine, cosine):
        return sine(tau) ** 3 * reflections(*stack, k, k * sine(tau))[1] * np.exp(2j * k * cosine(tau) * height)

    radiative = quad_vec(lambda tau: perpendicular(tau, np.sin, np.cos).real, 0, np.pi / 2)[0]
    evanescent = quad_vec(lambda tau: perpendicular(tau, np.cosh, lambda t: 1j * np.sinh(t)).imag, 0, 5)[0]
    assert ldos(*stack, 1, height)[0] == pytest.approx(1 + 1.5 * (radiative + evanescent), rel=1e-7)
    assert ldos([1, 6, 1], [0.2], 1, height) == pytest.approx(ldos([1, 6 + 1e-6j, 1], [0.2], 1, height), rel=1e-5)
