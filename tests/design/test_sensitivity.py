"""Sensitivities against Bessel series and against finite differences of new solves."""

import re

import numpy as np
import pytest
from references.closed_forms import GyrotropicRod, Rod, drude_lorentz

import qmem
from qmem import PEC, PMC, Circle, Layer, Material, Problem, Rectangle, Simulation, Stack, Tensor
from qmem._errors import ArgumentError

AIR, GLASS, SILICON = Material(), Material(eps=2.25), Material(eps=12)
DRUDE = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)])
SKEW = Material(eps=Tensor(xx=9, yy=12, zz=10, xy=1 + 2j, yx=1 - 2j))
slow = pytest.mark.slow


def modes_near(k, shapes, polarization, n=1, backend=None, resolution=None, bloch=None, **rest):
    wavelength = 2 * np.pi / np.real(k)
    problem = Problem(shapes=shapes, polarization=polarization, **rest)
    sim = Simulation(problem, (0.95 * wavelength, 1.05 * wavelength), backend, resolution)
    return sim.modes(n=n, near=2 * np.pi / k, **(bloch or {}))


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize("backend", ["ngsolve", "skfem"])
@pytest.mark.parametrize(
    ("polarization", "k", "expected"), [("TE", 1.104454, -0.538492 + 0.000101j), ("TM", 1.30896, -0.504968 - 0.000629j)]
)
def test_ring_moves_as_its_bessel_series_does(backend, polarization, k, expected):
    # The values are from closed_forms.Rod, as references/test_closed_forms.py shows.
    ring = [Circle(radius=2, material=Material.from_index(3.4), name="outer"), Circle(radius=1, material=AIR)]
    pair = modes_near(k, ring, polarization, 2, backend)
    assert pair.sensitivity("outer", "offset") + pair.sensitivity(-1, "offset") == pytest.approx([expected] * 2, 1e-4)
    by_eps = slope(lambda d: Rod(polarization, (1, 1), (2, 3.4**2 + d)).pole(5, k))
    assert pair[0].sensitivity("outer") == pytest.approx(by_eps, 1e-4)


def test_drude_wire_includes_the_dispersion():
    k = (8.28361855 - 0.23179521j) / 0.299792458  # where the search starts: the pole m = 2 of closed_forms.Rod
    mode, eps = modes_near(k, [Circle(radius=0.03, material=Material(eps=DRUDE))], "TM")[0], (1.26e16, 1.41e14, 0)
    by_eps = slope(lambda d: Rod("TM", (0.03, drude_lorentz(1 + d, eps))).pole(2, k))
    by_radius = slope(lambda d: Rod("TM", (0.03 + d, drude_lorentz(1, eps))).pole(2, k), 1e-7)
    assert mode.sensitivity(0) == pytest.approx(by_eps, 1e-3)
    assert mode.sensitivity(0, "offset") == pytest.approx(by_radius, 1e-3)


@pytest.mark.parametrize("m", [2, -2])
def test_gyrotropic_rod_needs_the_adjoint_mode(m):
    k = GyrotropicRod(1, 12, 2).pole(m, 1.4 - 0.03j)
    rod = Circle(radius=1, material=Material(eps=Tensor(xx=12, yy=12, zz=12, xy=2j, yx=-2j)))
    mode = modes_near(k, [rod], "TM")[0]
    assert mode.sensitivity(0) == pytest.approx(slope(lambda d: GyrotropicRod(1, 12 + d, 2).pole(m, k)), 2e-4)
    assert mode.sensitivity(0, "offset") == pytest.approx(-k, 2e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("core", [PEC, PMC])
def test_conducting_core_moves_its_wall(polarization, core):
    k = Rod(polarization, (0.5, core.type), (1, 12)).poles((3, 7), 5, 4)[-1]
    m = min(range(4), key=lambda m: abs(Rod(polarization, (0.5, core.type), (1, 12)).outside(m, k)[0]))
    modes = modes_near(k, [Circle(radius=1, material=SILICON), Circle(radius=0.5, material=core)], polarization)
    expected = slope(lambda d: Rod(polarization, (0.5 + d, core.type), (1, 12)).pole(m, k))
    assert modes[0].sensitivity(1, "offset") == pytest.approx(expected, 1e-3)
    with pytest.raises(ArgumentError, match="perfect conductor"):
        modes.sensitivity(1)


def box(width, height, material, center=(0, 0), grown=0.0):
    return Rectangle(size=(width + 2 * grown, height + 2 * grown), material=material, center=center)


def graded(x, y):
    return 10 + 2 * x + y**2


# Shapes as a function of how far the first has grown, then the rest of the problem, the direction, and a rough k.
CASES = {
    "corners": (lambda d: [box(2, 1.4, SILICON, grown=d)], {}, None, 1.5),
    "anisotropic": (lambda d: [box(2, 1.4, SKEW, grown=d)], {}, None, 1.6),
    "graded": (lambda d: [Circle(radius=1 + d, material=Material(eps=qmem.Profile(function=graded)))], {}, None, 1.24),
    "partly covered": (
        lambda d: [Circle(radius=1 + d, material=SILICON), box(1, 0.8, GLASS, (0.9, 0.1))],
        {},
        None,
        1.5,
    ),
    "across an interface": (
        lambda d: [Circle(radius=1 + d, material=SILICON, center=(0, 0.5))],
        {"stack": Stack(substrate=GLASS)},
        None,
        1.14,
    ),
    "ridge of the film": (
        lambda d: [box(0.8, 0.6, SILICON, (0.9, 0.6), d)],
        {"period": 2, "stack": Stack(layers=[Layer(thickness=0.5, material=SILICON)])},
        {"alpha": 0.3},
        1.8,
    ),
    "fixed angle": (
        lambda d: [Circle(radius=0.6 + d, material=SKEW, center=(0.8, 0))],
        {"period": 2},
        {"angle": 20},
        1.8,
    ),
}


@pytest.mark.parametrize("polarization", [pytest.param("TE", marks=slow), "TM"])
@pytest.mark.parametrize(
    "case", [name if name in ("corners", "graded") else pytest.param(name, marks=slow) for name in CASES]
)
def test_offset_equals_a_finite_difference(case, polarization):
    shapes, rest, bloch, guess = CASES[case]
    k = modes_near(guess, shapes(0), polarization, 4, bloch=bloch, **rest).nearest(2 * np.pi / guess).k

    def mode(d, resolution=None):
        return modes_near(k, shapes(d), polarization, 1, None, resolution, bloch, **rest)[0]

    expected = slope(lambda d: mode(d, qmem.Resolution(order=5, elements_per_wavelength=4.5)).k, 3e-3)
    assert mode(0).sensitivity(0, "offset") == pytest.approx(expected, 1e-3)


@slow
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_eps_of_a_tensor_at_a_fixed_angle_equals_a_finite_difference(polarization):
    def modes(d, k, n=1):
        eps = SKEW.eps.replace(xx=9 + d, yy=12 + d, zz=10 + d)
        rod = Circle(radius=0.6, material=Material(eps=eps), center=(0.8, 0))
        return modes_near(k, [rod], polarization, n, bloch={"angle": 20}, period=2)

    mode = modes(0, 1.8, 3).nearest(3.5)
    assert mode.sensitivity(0) == pytest.approx(slope(lambda d: modes(d, mode.k)[0].k, 0.05), 1e-3)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_covered_twin_grows_as_a_thin_coat(polarization):
    k = Rod(polarization, (1, 12)).poles((4, 6), 15, 3)[-1]
    mode = modes_near(k, [Circle(radius=1, material=GLASS), Circle(radius=1, material=SILICON)], polarization)[0]
    coated = slope(lambda d: Rod(polarization, (1, 12), (1 + d, 2.25)).pole(2, k))
    assert mode.sensitivity(0, "offset") == pytest.approx(coated, 1e-4)
    assert mode.sensitivity(0, "eps") == 0


ON_GLASS = {"stack": Stack(substrate=GLASS)}
SILVER = Material(eps=qmem.DrudeLorentz(eps_inf=3.7, poles=[qmem.Pole(omega_p=1.38e16, gamma=1e14)]))
ON_MIRROR = {"stack": Stack(layers=[Layer(thickness=0.02, material=GLASS)], substrate=SILVER), "period": 0.3}


def strip(d, radius):
    return [box(0.1, 0.03, SILVER, (0, 0.035), d).replace(corner_radius=radius and radius + d)]


# Shapes that touch another interface, the rest of the problem, k, the least step with its lowest power in the
# difference quotient, and the quotient's limit. Each k only starts a search. The limits are regression values, from
# qmem's own modes at order 6, 4 elements a wavelength and 7 corner levels, without `sensitivity`:
# test_difference_quotient_at_a_contact_has_a_fractional_power_of_the_step makes them.
CONTACTS = {
    "ridge": (
        lambda d: [box(2, 1.4, SILICON, (0, 0.7), d)],
        ON_GLASS,
        1.4542 - 0.0639j,
        (1e-4, 0.37),
        -1.82549 + 0.08698j,
    ),
    "resting rod": (
        lambda d: [Circle(radius=1 + d, material=SILICON, center=(0, 1))],
        ON_GLASS,
        1.3951 - 0.0501j,
        (1e-4, 0.5),
        -1.44180 - 0.03380j,
    ),
    "rounded strip": (lambda d: strip(d, 0.008), ON_MIRROR, 8.4698 - 0.6560j, (1e-6, 0.5), -243.437 + 18.457j),
    "ridge at the side of its cell": (
        lambda d: [box(0.6, 0.8, SKEW, (-0.2, 0.4), d)],
        {**ON_GLASS, "period": 1, "bloch": {"angle": 15}},
        2.9129 - 0.2824j,
        (6e-5, 0.4),
        -8.0068 - 0.5875j,
    ),
    "block against a block": (
        lambda d: [box(1.5, 1.4, SILICON), box(1, 0.8, Material(eps=5), (1.25, 0.1), d)],
        {},
        1.6666 - 0.0649j,
        (1e-4, 0.6),
        0.20286 + 0.06604j,
    ),
}


def touching(case, grown=0.0, backend=None, **resolution):
    shapes, rest, k = CONTACTS[case][:3]
    return modes_near(k, shapes(grown), "TM", 1, backend, qmem.Resolution(**resolution), **rest)[0]


@pytest.mark.parametrize("case", CONTACTS)
def test_shape_grows_into_what_it_touches(case):
    assert touching(case).sensitivity(-1, "offset") == pytest.approx(CONTACTS[case][-1], 4e-4)


@slow
@pytest.mark.filterwarnings("ignore:The list of modes is not complete")
@pytest.mark.parametrize("case", CONTACTS)
def test_difference_quotient_at_a_contact_has_a_fractional_power_of_the_step(case):
    (least, power), limit = CONTACTS[case][3:]
    steps = least * 2.5 ** np.arange(4)
    k = np.array([touching(case, d, order=6, elements_per_wavelength=4, corner_levels=7).k for d in (0, *steps)])
    terms = (steps[:, None] / least) ** [0, power, 1, 1 + power]
    assert np.linalg.solve(terms, (k[1:] - k[0]) / steps)[0] == pytest.approx(limit, 4e-4)


@pytest.mark.parametrize(("case", "backend"), [("rounded strip", "ngsolve"), ("ridge", "skfem")])
def test_contact_holds_among_the_tiniest_elements(case, backend):
    mode = touching(case, backend=backend, corner_levels=12)
    assert mode.sensitivity(0, "offset") == pytest.approx(CONTACTS[case][-1], 2e-4)


@pytest.mark.parametrize("fill", [SILICON, PEC])
def test_ridge_in_te_has_no_fractional_power(fill):
    def mode(d, resolution=None):
        shapes, stack = [box(1, 0.4, fill, (0, 1.2), d)], Stack(layers=[Layer(thickness=1, material=Material(eps=9))])
        return modes_near(1.45 - 0.07j, shapes, "TE", 1, None, resolution, stack=stack, period=2)[0]

    k = [mode(d, qmem.Resolution(order=6, corner_levels=7)).k for d in (0, 2e-3, 4e-3)]
    assert mode(0).sensitivity(0, "offset") == pytest.approx((4 * k[1] - k[2] - 3 * k[0]) / 4e-3, 3e-4)


def doubted(mode, cause):
    """Return the first shape's sensitivity, and the relative error that its warning gives."""
    with pytest.warns(qmem.QmemWarning, match=cause) as caught:
        value = mode.sensitivity(0, "offset")
    return value, float(re.search(r"relative (\S+?):? ", str(caught[0].message))[1])


def test_torn_corner_without_rings_of_elements_is_doubted():
    case = "ridge at the side of its cell"
    value, estimate = doubted(touching(case, corner_levels=0), "corner_levels")
    assert 0.2 * estimate < abs(value / CONTACTS[case][-1] - 1) < 2 * estimate


def test_sharp_metal_corner_says_how_far_a_tiny_step_is_from_the_limit():
    def mode(d):
        return modes_near(8.0787 - 0.6157j, strip(d, 0), "TM", 1, None, qmem.Resolution(corner_levels=12), **ON_MIRROR)

    value, estimate = doubted(mode(0)[0], "power 1.11")
    assert abs((mode(3e-6).k - mode(0).k)[0] / 3e-6 / value - 1) == pytest.approx(1.5 * estimate, 0.5)


def test_blocks_that_meet_at_a_corner_have_no_finite_derivative():
    blocks = [box(1.5, 1.4, SILICON), box(1, 1, SILICON, (1.25, 1.2))]
    with pytest.warns(qmem.QmemWarning, match="infinite.*power 0.72"):
        modes_near(1.6657 - 0.035j, blocks, "TM").sensitivity(0, "offset")


def buried(substrate):
    rod = Circle(radius=1, material=SILICON, center=(0, -1))
    return modes_near(1.338 - 0.005j, [rod], "TM", stack=Stack(substrate=substrate))[0]


def test_cusp_of_metal_is_doubted_unless_loss_stops_its_plasmons():
    assert doubted(buried(Material(eps=-20 + 1j)), "tangent")[1] > 1e-2
    # A regression value: qmem's own at order 6, 4 elements a wavelength and 7 corner levels, to 1e-5.
    assert buried(Material(eps=-20 + 5j)).sensitivity(0, "offset") == pytest.approx(-1.37582 + 0.00435j, 1e-4)


def test_opening_a_slit_in_a_conductor_is_refused():
    with pytest.raises(ArgumentError, match="opens a slit"):
        buried(PEC).sensitivity(0, "offset")


def test_hidden_shape_has_no_effect():
    modes = modes_near(1.14, [Circle(radius=0.5, material=GLASS), Circle(radius=1, material=SILICON)], "TE")
    assert not modes.sensitivity(0, "offset").any()


def test_new_gap_between_conductors_is_refused():
    shapes = [box(1, 1, GLASS, (0, 0.5)), box(0.5, 0.5, PEC, (0, 0.25))]
    modes = modes_near(1.5, shapes, "TM", stack=Stack(substrate=PEC))
    with pytest.raises(ArgumentError, match="gap between conductors"):
        modes.sensitivity(0, "offset")


def test_new_conducting_sheet_is_refused():
    modes = modes_near(1.14, [Circle(radius=1, material=PEC), Circle(radius=1, material=SILICON)], "TE")
    with pytest.raises(ArgumentError, match="conducting sheet"):
        modes.sensitivity(0, "offset")


@pytest.fixture(scope="module")
def spotted():
    """Return the m = 2 pair of a disc with a spot, whose ε differs from the disc's by d."""

    def pair(d):
        spot = Circle(radius=0.2, material=Material(eps=12 + d), center=(0.5, 0.3), name="spot")
        return modes_near(1.0611 - 0.0237j, [Circle(radius=1, material=SILICON), spot], "TE", 2)

    return pair


def test_pair_splits_by_the_eigenvalues_of_its_perturbation(spotted):
    pair = spotted(0)
    expected = (spotted(0.1).k - spotted(-0.1).k[::-1]) / 0.2
    assert np.sort_complex(pair.sensitivity("spot")) == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def test_one_of_a_split_pair_says_so_even_if_its_partner_was_sliced_away(spotted):
    pair = spotted(0)
    both = pair.sensitivity("spot")
    assert pair[[1]].sensitivity("spot") == pytest.approx(both[1:])
    with pytest.warns(qmem.QmemWarning, match="one of 2 degenerate"):
        assert pair[[1]][0].sensitivity("spot") == pytest.approx(both[1])
    assert pair[[]].sensitivity("spot").shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("disc",), "'spot'"), ((2,), "from 0 to 1"), ((True,), "not True"), ((0.0,), "not 0.0"), ((0, "mu"), "'offset'")],
)
def test_bad_arguments_are_named(spotted, arguments, message):
    with pytest.raises(ArgumentError, match=message):
        spotted(0).sensitivity(*arguments)
