from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from references.closed_forms import GyrotropicRod, Rod
from references.structures import BACKENDS, DRUDE, SLITS, eps, rod
from scipy.special import hankel1

import qmem
from qmem import PEC, Circle, Layer, Problem, Rectangle, Simulation, Stack, Tensor

AROUND = np.arange(0, 360, 5)
OUTWARD = np.exp(1j * np.radians(AROUND - 90))


def of_hankel(mode, order, wavenumber, radius, center=0j, mirrored=False):
    """Return the far field of the wave H(nkr)·exp(±i·order·φ) that has the mode's values on a circle."""
    pos = center + radius * OUTWARD
    v = mode.field(*(xr.DataArray(part, dims="on") for part in (pos.real, abs(pos.imag) if mirrored else pos.imag)))
    values = v.values * (np.sign(pos.imag) if mirrored else 1)
    own = sum(OUTWARD**m * np.mean(values / OUTWARD**m) for m in {order, -order})
    limit = np.sqrt(2 / (np.pi * wavenumber)) * np.exp(-0.5j * np.pi * (order + 0.5))
    return own / hankel1(order, wavenumber * radius) * limit * np.exp(-1j * wavenumber * (center / OUTWARD).real)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("polarization", "host", "order", "guess"),
    [("TE", 1, 0, 1.15 - 0.1j), ("TE", 1, 6, 2.5), ("TM", 2.25, 2, 1.4 - 0.1j), ("TM", 2 + 0.05j, 2, 1.4 - 0.1j)],
)
def test_discs_far_field_is_its_hankel_functions(polarization, host, order, guess, backend):
    k, center = Rod(polarization, (1, 12), host=(host, 1)).pole(order, guess), 0.3 - 0.2j
    disc = Circle(radius=1, center=(center.real, center.imag), material=eps(12))
    problem = Problem(shapes=[disc], stack=Stack.uniform(eps(host)), polarization=polarization)
    mode = Simulation(problem, 2 * np.pi / k.real, backend).modes(n=1, near=2 * np.pi / k)[0]
    exact = of_hankel(mode, order, np.sqrt(host) * k, 1.05, center)
    with pytest.warns(qmem.QmemWarning, match="is degenerate with another") if order else nullcontext():
        np.testing.assert_allclose(mode.far_field(AROUND), exact, atol=1e-3 * abs(exact).max())


def test_mirror_parts_a_pair_that_the_mesh_would_mix():
    """The even member of a disc's pair radiates as cos mφ. The mesh alone would turn it by any angle."""
    k = Rod("TE", (1, 12)).pole(3, 1.44 - 0.007j)
    modes = Simulation(rod("TE", (1, 12), mirrors="y"), 2 * np.pi / k.real).modes(n=2)
    pattern = modes[modes.parity["y"] == "even"][0].far_field(AROUND)
    np.testing.assert_allclose(pattern / pattern.sel(direction=90), (OUTWARD**3).real, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*is degenerate with another")
@pytest.mark.parametrize(
    ("material", "host", "series", "order", "guess"),
    [
        (Tensor(xx=12, yy=12, zz=12, xy=3j, yx=-3j), 1, GyrotropicRod(1, 12, 3), 2, 1.45 - 0.03j),
        (12, qmem.DrudeLorentz(eps_inf=2, poles=[qmem.Pole(omega_p=2e14, gamma=0)]), None, 2, 1.4 - 0.1j),
    ],
    ids=["gyrotropic", "dispersive host"],
)
def test_so_is_that_of_a_gyrotropic_disc_and_of_one_in_a_plasma(material, host, series, order, guess):
    def index(k):
        return 1 if series else np.sqrt(2 - (2e14 / 299_792_458e6 / k) ** 2)

    k = (series or Rod("TM", (1, 12), host=(lambda k: index(k) ** 2, 1))).pole(order, guess)
    sim = Simulation(rod("TM", (1, material), stack=Stack.uniform(eps(host))), 2 * np.pi / k.real)
    mode = sim.modes(n=1, near=2 * np.pi / k)[0]
    exact = of_hankel(mode, order, index(k) * k, 1.05)
    np.testing.assert_allclose(mode.far_field(AROUND), exact, atol=1e-3 * abs(exact).max())


def test_far_field_along_a_mirror_is_that_of_the_mode_with_its_image():
    def pattern(heights, **more):
        discs = [Circle(radius=0.2, center=(0, y), material=eps(12)) for y in heights]
        sim = Simulation(Problem(shapes=discs, polarization="TM", **more), 1.9)
        return abs(sim.modes(n=1, parity={"y": "even"} if len(heights) > 1 else None).far_field([90, -90, 120]))

    whole = pattern([-0.3, 0.3], mirrors="y")
    np.testing.assert_allclose(pattern([0.3], stack=Stack(substrate=PEC)), np.sqrt(2) * whole, rtol=1e-3)


def test_half_disc_on_a_mirror_radiates_as_the_whole_one():
    k = Rod("TE", (1, 12)).pole(2, 1.08 - 0.02j)
    shapes = [Circle(radius=1, material=eps(12)), Rectangle(size=(2.2, 1.1), center=(0, -0.55), material=PEC)]
    sim = Simulation(Problem(shapes=shapes, stack=Stack(substrate=PEC), polarization="TE"), 2 * np.pi / k.real)
    mode = sim.modes(n=1, near=2 * np.pi / k)[0]
    exact = of_hankel(mode, 2, k, 1.05, mirrored=True) * (OUTWARD.imag > 0)
    np.testing.assert_allclose(mode.far_field(AROUND), exact, atol=1e-3 * abs(exact).max())


def residues(k, values, pole, poles, degree=11):
    """Return those at one of some poles, from a polynomial fit along the real axis with all of them divided out."""
    smooth = np.prod(k[:, None] - poles, axis=1)[:, None] * values
    return np.polynomial.polynomial.polyfit(k - pole, smooth, degree)[0] / np.prod(pole - poles[poles != pole])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("polarization", "near", "stack", "directions", "index"),
    [
        ("TE", 1.17, Stack(substrate=eps(2.25)), [0, 25, 60, 110, 180], [1.5, 1.5, 1.5, 1, 1]),
        ("TM", 0.86, Stack(layers=[Layer(thickness=0.05, material=eps(2))], substrate=eps(DRUDE)), [130, 200], 1),
    ],
    ids=["glass", "coated metal"],
)
def test_far_field_in_a_stack_is_the_residue_of_the_response_at_real_k(polarization, near, stack, directions, index):
    """Far away g is −exp(iπ/4)·u†/√(8πnk) here, for the returning wave u†, and its pole term is f·v/(k² − kₙ²)."""
    disc = Circle(radius=0.2, center=(0.05, 0.27), material=eps(12))
    sim = Simulation(Problem(shapes=[disc], stack=stack, polarization=polarization), (0.9 * near, 1.1 * near))
    modes = sim.modes(q_min=5).leaky
    mode = modes.nearest(near)
    assert mode.q < 50
    k = mode.k.real * np.linspace(0.92, 1.1, 21)
    returning = sim.direct.field(0.15, 0.33, 2 * np.pi / k, np.add(directions, 180)).values
    scale = -np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * np.array(index) * mode.k)
    exact = scale * residues(k, returning, mode.k, modes.k) * 2 * mode.k / mode.field(0.15, 0.33).item()
    np.testing.assert_allclose(mode.far_field(directions), exact, atol=1e-3 * abs(exact).max())


def test_sharp_mode_above_glass_loses_what_its_far_field_carries():
    disc = Circle(radius=0.5, center=(0, 0.8), material=eps(12))
    sim = Simulation(Problem(shapes=[disc], stack=Stack(substrate=eps(2.25)), polarization="TE", mirrors="x"), 1.452)
    mode, theta = sim.modes(n=1, near=1.452)[0], np.arange(0.25, 360, 0.5)
    power = np.where(abs(theta - 180) < 90, 1, 1.5) * abs(mode.far_field(theta)) ** 2
    assert mode.q > 1000
    assert np.pi * power.mean() == pytest.approx(-mode.k.imag, rel=1e-2)  # to the order of kr/Q


@pytest.mark.filterwarnings("ignore:.*is degenerate with another")
def test_loaded_modes_keep_their_far_fields_and_the_pmls_have_none(tmp_path):
    modes = Simulation(rod("TE", (1, 12)), (5, 7), "ngsolve").modes(n=12)
    pattern = modes.far_field(AROUND)
    assert pattern.dims == ("direction", "mode") and set(modes.kind) == {"leaky", "pml"}
    np.testing.assert_array_equal(np.isnan(pattern).any("direction"), modes.kind == "pml")
    modes.save(tmp_path / "modes.h5")
    np.testing.assert_allclose(qmem.load(tmp_path / "modes.h5", backend="skfem").far_field(AROUND), pattern, atol=1e-8)
    assert modes[[]].far_field(AROUND).shape == (len(AROUND), 0) and modes.far_field([]).shape == (0, len(modes))


@pytest.mark.filterwarnings("ignore:.*is degenerate with another")
def test_mode_that_radiates_less_than_the_mesh_resolves_warns_even_if_absorption_sets_its_q():
    k = Rod("TE", (1, 12 + 1e-3j)).pole(12, 2 * np.pi / 1.4)
    mode = Simulation(rod("TE", (1, 12 + 1e-3j)), 2 * np.pi / k.real).modes(n=1, near=2 * np.pi / k)[0]
    assert mode.q < 2e4
    with pytest.warns(qmem.QmemWarning, match="radiates so little"):
        mode.far_field(0)


def test_gratings_mode_has_no_far_field():
    with pytest.raises(qmem.QmemError, match="few plane waves"):
        Simulation(SLITS, (10, 11)).modes(n=1).far_field(0)
