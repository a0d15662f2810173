"""Sensitivities, tracking and bands on tetrahedra."""

from functools import cache

import numpy as np
import pytest
from references import mie
from references.solids import sphere
from references.structures import eps
from scipy.optimize import newton

import qmem
from qmem import Box, Lattice, Problem3D, Resolution, Simulation3D, Sphere
from qmem._design import following

XYZ, COARSE = ("x", "y", "z"), Resolution(order=3, elements_per_wavelength=2.5, corner_levels=0)
ALONG_Z = {"x": "odd", "y": "odd", "z": "even"}  # a magnetic dipole


def magnetic_dipole(value):
    return mie.Sphere(1, value).pole("magnetic", 1, 0.863 * (12 / value) ** 0.5 - 0.04j)


def ball(value, mirrors=XYZ):
    return Simulation3D(sphere(value, mirrors=mirrors), (6.5, 8), resolution=COARSE, axisymmetric=False)


@cache
def dipole_of_a_sphere():
    return ball(12).modes(1, near=7.3, parity=ALONG_Z)[0]


def dimer(distance, mirrors):
    pair = [Sphere(radius=1, center=(x, 0, 0), material=eps(12)) for x in (-distance / 2, distance / 2)]
    return Simulation3D(Problem3D(solids=pair, mirrors=mirrors), (6.5, 8), resolution=COARSE)


def test_sensitivity_of_a_sphere_is_the_derivative_of_its_mie_pole():
    slope = (magnetic_dipole(12.001) - magnetic_dipole(11.999)) / 0.002
    assert dipole_of_a_sphere().sensitivity(0) == pytest.approx(slope, rel=3e-3)


def test_sensitivity_to_an_offset_is_refused():
    with pytest.raises(qmem.QmemError, match=r"only the sensitivity to='eps'.*track"):
        dipole_of_a_sphere().sensitivity(0, to="offset")


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "in_x"), [(2.6, "even"), (1.2, "odd")])  # at 1.2 one covers a part of the other
def test_sensitivity_is_to_one_sphere_of_a_dimer_and_not_to_its_image(distance, in_x):
    folded = dimer(distance, XYZ).modes(1, near=7.3, parity=ALONG_Z | {"x": in_x})[0]
    whole = dimer(distance, ("y", "z")).modes(1, near=2 * np.pi / folded.k, parity={"y": "odd", "z": "even"})[0]
    assert [folded.sensitivity(0), folded.sensitivity(1)] == pytest.approx(
        [whole.sensitivity(0), whole.sensitivity(1)], rel=1e-2
    )


@pytest.mark.slow
def test_solid_off_the_mirrors_mixes_the_classes_of_a_degenerate_cluster():
    """Four beads in a sphere, of its own ε, leave its triplet as it is. A change of one has the eigenvalues of a bead
    on an axis, by the sphere's symmetry, although no mode of one class is an eigenvector of it."""

    def shifts(angles):
        centres = 0.55 * np.exp(1j * np.radians(angles))
        beads = [
            Box(size=(0.4,) * 3, center=(at.real, at.imag, 0), angle=angles[0], material=eps(12)) for at in centres
        ]
        problem = Problem3D(solids=[*sphere(12).solids, *beads], mirrors=XYZ)
        modes = Simulation3D(problem, (6.5, 8), resolution=COARSE).modes(3, near=7.3)
        return modes, np.sort_complex(modes.sensitivity(1))

    modes, mixed = shifts([45, 135, 225, 315])
    _, on_axis = shifts([0, 180])
    assert mixed == pytest.approx(on_axis, abs=1e-2 * np.abs(on_axis).max())
    assert np.abs(mixed).min() < 0.3 * np.abs(mixed).max()
    with pytest.warns(qmem.QmemWarning, match="one of 3 degenerate"):
        modes[0].sensitivity(1)


@pytest.mark.slow
def test_sensitivity_to_a_solid_whose_image_is_not_drawn_is_refused():
    bead = Box(size=(0.4, 0.4, 0.4), center=(-0.5, 0, 0), material=eps(12))
    problem = Problem3D(solids=[*sphere(12).solids, bead], mirrors=XYZ)
    mode = Simulation3D(problem, (6.5, 8), resolution=COARSE).modes(1, near=7.3, parity=ALONG_Z)[0]
    with pytest.raises(qmem.QmemError, match="leave out the mirror"):
        mode.sensitivity(1)


@pytest.mark.slow
def test_track_follows_a_mie_pole_within_its_class_and_past_a_lost_mirror(monkeypatch):
    searched, find = [], following.find_modes
    monkeypatch.setattr(following, "find_modes", lambda *args: searched.append(args[1].parity) or find(*args))
    values = [12, 13, 14]
    found = qmem.track(lambda value: ball(value, XYZ if value < 14 else ("y", "z")), values, near=7.28)
    assert found.k.values == pytest.approx([magnetic_dipole(value) for value in values], rel=1e-3)
    assert not searched[0] and all(len(parity) == 3 for parity in searched[1:])


@pytest.mark.slow
def test_q_of_a_quasi_bound_state_falls_as_the_asymmetry_squared():
    """Two bars in a cell carry opposite currents, which radiate once their lengths differ."""

    def bars(asymmetry):
        solids = [
            Box(size=(0.25, 0.7 * (1 + side * asymmetry), 0.25), center=(0.22 * side, 0, 0), material=eps(12))
            for side in (-1, 1)
        ]
        problem = Problem3D(solids=solids, period=Lattice.square(1), mirrors=("y", "z") if asymmetry else XYZ)
        return Simulation3D(problem, (1.3, 1.7), resolution=COARSE)

    bound = bars(0).modes(parity={"x": "odd", "y": "odd", "z": "even"}).leaky[0]
    found = qmem.track(bars, [0, 0.05, 0.1], near=2 * np.pi / bound.k)
    assert found.q[0] > 1e5 and not found.q_resolved[0]
    assert float(found.q[1] / found.q[2]) == pytest.approx(4, rel=0.1)


def slab(mirrors=XYZ):
    solid = Box(size=(0.4, 0.4, 0.5), material=eps(12))
    problem = Problem3D(solids=[solid], period=Lattice.square(0.4), mirrors=mirrors)
    return Simulation3D(problem, (3, 3.9), resolution=COARSE)


def slab_pole(along, polarization):
    """Return the first Fabry–Pérot pole, where r·exp(i·k_z·thickness) = ±1. `along` gives α from k."""

    def mismatch(k):
        inside, outside = np.sqrt(12 * k**2 - along(k) ** 2), np.sqrt(k**2 - along(k) ** 2)
        outside *= 12 if polarization == "p" else 1
        return ((inside - outside) / (inside + outside) * np.exp(0.5j * inside)) ** 2 - 1

    return newton(mismatch, 1.8 - 0.3j)


@pytest.mark.slow
def test_bands_of_a_slab_are_its_fabry_perot_poles_round_a_corner_of_the_path():
    path = [(0.5, 0), (0, 0), (0.3, 0.4)]
    bands = slab().bands(path, q_min=2)
    assert bands.alpha.values == pytest.approx([0, 0.5, 1]) and bands.alpha_y.values.tolist() == [0, 0, 0.4]
    exact = [[slab_pole(lambda k, a=a: a, kind) for kind in "sp"] for a in (0.5, 0, 0.5)]
    assert np.sort(bands.k.values.imag) == pytest.approx(np.sort(np.imag(exact)), rel=3e-3)
    assert np.sort(bands.k.values.real) == pytest.approx(np.sort(np.real(exact)), rel=1e-3)
    assert [label.get_text() for label in qmem.plot_bands(bands).get_xticklabels()] == ["Γ"]


@pytest.mark.slow
def test_track_at_a_fixed_angle_and_azimuth():
    pole = slab_pole(lambda k: k / 2, "s")

    def thicker(scale):
        solid = Box(size=(0.4, 0.4, 0.5 * scale), material=eps(12))
        problem = Problem3D(solids=[solid], period=Lattice.square(0.4), mirrors=XYZ)
        return Simulation3D(problem, (3, 3.9), resolution=Resolution(order=2, elements_per_wavelength=5))

    found = qmem.track(thicker, [1, 1.08], near=2 * np.pi / pole, angle=30, azimuth=90)
    assert found.k.values == pytest.approx([pole, pole / 1.08], rel=3e-3)


@pytest.mark.slow
def test_edge_that_spans_a_whole_period_leaves_no_crack_in_the_pml():
    modes = slab(("z",)).modes(2, near=2 * np.pi / (1.82 - 0.34j), alpha=(0.3, 0.4), parity={"z": "odd"})
    assert modes.k == pytest.approx([slab_pole(lambda k: 0.5, kind) for kind in "sp"], rel=1e-3)
