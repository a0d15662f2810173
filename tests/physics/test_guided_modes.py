"""The bare stack's guided modes, against dispersion relations that are written out here."""

import numpy as np
import pytest
from references.closed_forms import drude_lorentz
from references.structures import eps
from scipy.optimize import brentq, newton

import qmem
from qmem import DrudeLorentz, Layer, Material, Pole, Problem, Simulation, Stack, Tensor

K = 2 * np.pi / 1.55


def simulation(polarization, top, layers, bottom, **more):
    def material(value):
        return eps(value) if np.isscalar(value) else Material(eps=value)

    layers = [Layer(thickness=thickness, material=material(value)) for value, thickness in layers]
    stack = Stack(superstrate=material(top), layers=layers, substrate=material(bottom))
    return Simulation(Problem(stack=stack, polarization=polarization, **more), 1.55)


def indices(*stack, wavelength=1.55):
    return simulation(*stack).guided_modes(wavelength).values


def slab_phase(n, polarization, top, core, bottom, thickness, k=K):
    """Return the transverse phase less both reflections', which is mπ at mode m."""
    beta = np.sqrt(core - n**2)
    ratios = [(1 if polarization == "TE" else core / side) * np.sqrt(n**2 - side) / beta for side in (top, bottom)]
    return k * thickness * beta - np.arctan(ratios).sum()


def slab(polarization, top, core, bottom, thickness, k=K):
    def phase(n, m):
        return slab_phase(n, polarization, top, core, bottom, thickness, k) - m * np.pi

    low, high = np.sqrt(max(top, bottom)) + 1e-15, np.sqrt(core) - 1e-15
    return np.array([brentq(phase, low, high, (m,), 1e-15) for m in range(int(np.ceil(phase(low, 0) / np.pi)))])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("thickness", [0.4, 30])
def test_slab_has_every_mode_with_and_without_loss(polarization, thickness):
    exact = slab(polarization, 1, 8, 2.1, thickness)
    assert indices(polarization, 1, [(8, thickness)], 2.1) == pytest.approx(exact, abs=1e-12)
    lossy = indices(polarization, 1, [(8 + 1e-3j, thickness)], 2.1)
    phases = [slab_phase(n, polarization, 1, 8 + 1e-3j, 2.1, thickness) / np.pi for n in lossy]
    assert phases == pytest.approx(np.arange(len(exact)), abs=1e-8)


def test_modes_are_cut_off_where_the_slab_is_whole_half_waves_thick():
    cutoff = 2 * 0.4 * np.sqrt(7)
    found = simulation("TE", 1, [(8, 0.4)], 1).guided_modes(cutoff * np.array([0.49, 1 - 1e-6, 1 + 1e-6]))
    assert found.dims == ("wavelength", "guided") and found.dtype == float
    assert found.notnull().values.tolist() == [[True] * 3, [True, True, False], [True, False, False]]
    assert found[1, 1] - 1 == pytest.approx(7 * (np.pi / 2 * 1e-6) ** 2 / 2, 1e-3)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("core", [8, 8 + 0.01j])
@pytest.mark.parametrize("gap", [0.3, 3, 200])
def test_two_guides_have_the_modes_of_one_over_each_kind_of_mirror(polarization, core, gap):
    halves = [indices(polarization, 1, [(core, 0.3), (1, gap / 2)], wall) for wall in ("PEC", "PMC")]
    both = indices(polarization, 1, [(core, 0.3), (1, gap), (core, 0.3)], 1)
    assert both == pytest.approx(np.sort(np.concatenate(halves))[::-1], abs=1e-11)
    assert len(both) >= 2


def test_six_lossy_guides_far_apart_have_one_mode_six_times():
    one = indices("TE", 1, [(8 + 0.1j, 0.2)], 1)
    assert indices("TE", 1, [(8 + 0.1j, 0.2), (1, 6)] * 6, 1) == pytest.approx(np.repeat(one, 6), abs=1e-10)


def test_surface_plasmon_follows_a_dispersive_metal():
    metal = DrudeLorentz(poles=[Pole(omega_p=1.37e16, gamma=1e14)])
    wavelength = np.array([0.21, 0.5, 1.55, 300])
    e = drude_lorentz(1, (1.37e16, 1e14, 0))(2 * np.pi / wavelength)
    assert indices("TM", 1, [], metal, wavelength=wavelength)[:, 0] == pytest.approx(np.sqrt(e / (1 + e)), abs=1e-11)
    assert indices("TE", 1, [], metal, wavelength=wavelength).shape == (4, 0)


@pytest.mark.parametrize(
    ("outside", "inside", "thickness", "parities"),
    [
        (-100 + 10j, 2.1, 0.001, "e"),
        (-100 + 10j, 2.1, 0.8, "eo"),
        (-100, 2.1, 0.05, "e"),
        (2.1, -20 + 1j, 0.002, "oe"),
        (2.1, -20, 0.03, "oe"),
    ],
)
def test_gaps_and_films_of_metal_have_their_even_and_odd_plasmons(outside, inside, thickness, parities):
    def relation(n, parity):
        inner, outer = np.sqrt(n**2 - inside + 0j), np.sqrt(n**2 - outside + 0j)
        return np.tanh(inner * K * thickness / 2) ** (1 if parity == "e" else -1) * inner / inside + outer / outside

    for n, parity in zip(indices("TM", outside, [(inside, thickness)], outside), parities, strict=True):
        assert n == pytest.approx(newton(relation, n + 0j, x1=n + 1e-9, args=(parity,), tol=1e-13), 1e-11)


@pytest.mark.parametrize(
    ("polarization", "top", "bottom", "orders"),
    [("TE", "PEC", "PEC", [1, 2]), ("TM", "PEC", "PEC", [0, 1, 2]), ("TE", "PMC", "PEC", [0.5, 1.5, 2.5])],
)
@pytest.mark.parametrize("core", [4, 4 + 0.3j])
def test_parallel_plates_guide_whole_or_half_orders(polarization, top, bottom, orders, core):
    exact = np.sqrt(core - (np.array(orders) * np.pi / K) ** 2)
    assert indices(polarization, top, [(core, 1)], bottom) == pytest.approx(exact, abs=1e-12)


def test_tilted_crystal_between_plates_has_the_indices_of_its_ellipse():
    """Its waves exp(iαx + iβy) have ε_xx·α² + 2ε_xy·αβ + ε_yy·β² = k²·det ε, and the two β differ by 2πm/d."""
    xx, yy, xy = 3.0, 6.0, 1.5
    exact = np.sqrt(yy * (1 - yy / (xx * yy - xy**2) * (np.arange(3) * np.pi / (K * 1.2)) ** 2))
    assert indices("TM", "PEC", [(Tensor(xx=xx, yy=yy, xy=xy, yx=xy, zz=1), 1.2)], "PEC") == pytest.approx(exact)


def test_gyrotropic_layer_between_plates_has_an_edge_mode_of_its_diagonal_index():
    """That mode has no Ex, and so n² = ε_xx. The others see the Voigt permittivity (ε_xx² − g²)/ε_xx."""
    found = indices("TM", "PEC", [(Tensor(xx=5, yy=5, xy=2j, yx=-2j, zz=1), 1)], "PEC")
    assert found == pytest.approx(np.sqrt([5, *(21 / 5 - (np.array([1, 2]) * np.pi / K) ** 2)]), abs=1e-11)


@pytest.mark.parametrize("stack", [(1, [], 1), (1, [], "PEC"), (1, [(4, 0.05)], 2.1), (1, [(12, 0.2), (2.1, 2)], 12)])
def test_stack_that_guides_nothing_has_an_empty_list_and_no_s_parameters(stack):
    sim = simulation("TM", *stack)
    assert sim.guided_modes(1.55).sizes == {"guided": 0}
    with pytest.raises(qmem.QmemError, match="guides no mode"):
        sim.direct.s_parameters(1.55)


@pytest.mark.parametrize(
    ("layer", "more", "message"),
    [
        ((8, 0.4), {"period": 1}, "periodic"),
        ((Tensor(xx=-3, yy=2, zz=1), 0.1), {}, "hyperbolic"),
        ((8, 4e5), {}, "too many wavelengths"),
    ],
)
def test_stacks_without_a_finite_list_are_refused(layer, more, message):
    sim = simulation("TM", 1, [layer], 1, **more)
    for call in (sim.guided_modes, sim.direct.s_parameters):
        with pytest.raises(qmem.QmemError, match=message):
            call(1.55)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_mode_carries_unit_power_and_its_uppermost_lobe_is_positive(polarization):
    stack = simulation(polarization, 1, [(8, 0.6)], 2.1).problem
    sim = Simulation(stack, 1.55, window=((0, 0), (-1.5, 2)))
    y = np.arange(-1.5, 2, 1e-3) + 5e-4
    xi = 1 if polarization == "TE" else 1 / np.select([y < 0, y < 0.6], [2.1, 8], 1)
    for guided in (0, 1):
        u, alpha = sim.direct.field(0, y, 1.55, guided=guided).values, K * sim.guided_modes(1.55).values[guided]
        assert alpha * np.sum(xi * u**2) * 1e-3 == pytest.approx(1, abs=1e-4)
        assert u[-500].real > 0


@pytest.mark.parametrize(
    ("polarization", "layers", "parities"),
    [
        ("TE", lambda gap: [(8, 0.2), (1, 5 * gap), (8, 0.2)], (1, -1)),
        ("TM", lambda gap: [(-20 + 1j, 2 * gap)], (-1, 1)),
    ],
    ids=["guides", "film"],
)
def test_supermodes_keep_their_parity_when_their_indices_merge(polarization, layers, parities):
    for gap in (0.2, 0.5, 0.55, 0.6, 1.5):
        sim = simulation(polarization, 1, layers(gap), 1)
        faces = [sum(thickness for _, thickness in layers(gap)), 0]
        for guided, parity in enumerate(parities):
            top, bottom = sim.direct.field(0, faces, 1.55, guided=guided).values
            assert top.real > 0.1 and bottom == pytest.approx(parity * top, 1e-4)
