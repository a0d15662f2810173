"""Following modes through crossings, avoided crossings and degeneracies."""

import numpy as np
import pytest
import xarray as xr
from references.closed_forms import Rod
from scipy.optimize import newton

import qmem
from qmem import Circle, Ellipse, Layer, Material, Problem, Simulation, Stack
from qmem._design.following import Stop
from qmem._errors import ArgumentError
from qmem._physics.bloch import Bloch

COARSE = qmem.Resolution(order=4, elements_per_wavelength=3)
SILICON = Material(eps=12)


def simulate(*shapes, band=(3.5, 6.5), **rest):
    return Simulation(Problem(shapes=shapes, polarization="TE", **rest), band, resolution=COARSE)


def cored(eps):
    return simulate(Circle(radius=1, material=SILICON), Circle(radius=0.3, material=Material(eps=eps)), band=(5, 7))


def test_modes_of_different_symmetry_cross():
    values = np.array([12.0, 20, 28])
    tracked = qmem.track(cored, values, near=[5.51, 5.92])
    for band, (m, k) in enumerate([(0, 1.14 - 0.09j), (2, 1.06 - 0.02j)]):
        exact = [k := Rod("TE", (0.3, eps), (1, 12)).pole(m, k) for eps in np.linspace(12, 28, 17)][::8]
        assert tracked.k.sel(band=band).values == pytest.approx(exact, 1e-3)
    assert np.sign(tracked.wavelength.diff("band").values[[0, -1], 0]).tolist() == [1, -1]
    assert tracked.q.dims == ("value", "band")


def test_growing_disc_keeps_its_mode_over_steps_wider_than_the_mode_spacing():
    radius = xr.DataArray([1.0, 1.35], dims="radius", attrs={"units": "um"})
    tracked = qmem.track(lambda r: simulate(Circle(radius=r, material=SILICON)), radius, near=4.35)
    # The pole m = 3 of closed_forms.Rod, as references/test_closed_forms.py shows.
    assert (tracked.k * tracked.radius).values == pytest.approx([1.443998113 - 0.007787528j] * 2, 1e-3)
    assert tracked.k.dims == ("radius",) and tracked.radius.units == "um"


def oval(stretch):
    return simulate(Ellipse(semi_axes=(1 + stretch, 1 - stretch), material=SILICON), band=(8, 11))


def test_dipole_keeps_its_axis_through_the_circle():
    ends = oval(0.05).modes(n=2, near=2 * np.pi / (0.66 - 0.06j)).k
    tracked = qmem.track(oval, [-0.05, 0, 0.05], near=2 * np.pi / ends[0])
    # The circle's is the pole m = 1 of closed_forms.Rod, as references/test_closed_forms.py shows.
    assert tracked.k.values == pytest.approx([ends[0], 0.660457 - 0.059153j, ends[1]], 1e-3)
    parted = qmem.track(oval, [0, 0.05], near=[9.5, 9.5])
    assert np.sort_complex(parted.k.values[1]) == pytest.approx(ends, 1e-6)


def coupled_films(detuning):
    layers = [
        Layer(thickness=t, material=Material(eps=e)) for t, e in [(0.3, 12 + detuning), (1, 1), (0.3, 12 - detuning)]
    ]
    return simulate(band=(3.5, 5), period=0.5, stack=Stack(layers=layers))


@pytest.mark.slow
def test_one_long_step_over_an_avoided_crossing_stays_on_its_branch():
    ends = coupled_films(2).modes(n=2, near=4.3, alpha=3.2).k
    tracked = qmem.track(coupled_films, [-2.0, 2.0], near=2 * np.pi / ends[0], alpha=3.2)
    # The field has moved to the other film. The one that looks as it did at the start has the other k.
    assert tracked.k.values == pytest.approx([ends[0]] * 2, 1e-4)
    assert abs(ends[1] / ends[0] - 1) > 0.05


def test_lost_mode_is_nan_with_a_warning():
    def vanishing(count):
        return simulate(*[Circle(radius=1, material=SILICON)] * count)

    with pytest.warns(qmem.QmemWarning, match="clearly continues the one at 1 with the wavelength 4.35"):
        tracked = qmem.track(vanishing, [1, 0, 1], near=4.35)
    assert np.isnan(tracked.wavelength.values).tolist() == [False, True, True]


def test_mode_far_outside_the_band_is_doubted():
    with pytest.warns(qmem.QmemWarning, match="far outside the band"):
        tracked = qmem.track(lambda r: simulate(Circle(radius=r, material=SILICON), band=(4, 4.5)), 1.0, near=5.92)
    assert tracked.k.dims == ()


def slab_mode(beta):
    """Return k of the even guided mode of 0.3 of silicon in air."""

    def mismatch(k):
        inside = np.sqrt(12 * k**2 - beta**2)
        return inside * np.tan(0.15 * inside) - np.sqrt(beta**2 - k**2)

    return newton(mismatch, beta / 2.2)


def test_folded_bands_of_a_plain_slab_cross_at_the_zone_edge():
    sim = simulate(band=(3.6, 5.2), period=1, stack=Stack(layers=[Layer(thickness=0.3, material=SILICON)]))
    alpha = np.pi + np.array([-0.2, 0, 0.3, 1.2])
    bands = sim.bands(alpha, q_min=20)
    exact = np.array([[slab_mode(a), slab_mode(2 * np.pi - a)] for a in alpha])
    exact[(exact < 2 * np.pi / 5.2) | (exact > 2 * np.pi / 3.6)] = np.nan
    assert np.isnan(exact).any()
    assert bands.k.values.real == pytest.approx(exact, 1e-4, nan_ok=True)
    assert bands.alpha.units == "rad/um"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qmem.track(cored(12), [1], near=5), "must be a function"),
        (lambda: qmem.track(lambda value: value, [1], near=5), "must be a qmem.Simulation"),
        (lambda: qmem.track(cored, [], near=5), "at least one number"),
        (lambda: qmem.track(cored, [np.nan], near=5), "finite"),
        (lambda: qmem.track(cored, [12], near=-5), "near must be a wavelength"),
        (lambda: qmem.track(cored, [12], near=[]), "near must be a wavelength"),
        (lambda: qmem.track(cored, [12], near=5, alpha=1), "no period"),
        (lambda: cored(12).bands([0, 1]), "no period"),
        (lambda: simulate(period=1).bands([[0, 1]]), "1-D"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()


@pytest.mark.parametrize("name", ["band", "q"])
def test_parameter_named_like_a_part_of_the_result_is_refused_before_any_solve(name):
    with pytest.raises(qmem.QmemError, match="Rename"):
        qmem.track(pytest.fail, xr.DataArray([1.0, 2.0], dims=name), 5.9)


def molecule(gap, mirrors):
    discs = [Circle(radius=1, center=(side * (1 + gap / 2), 0), material=SILICON) for side in (-1, 1)]
    return Simulation(Problem(shapes=discs, polarization="TE", mirrors=mirrors), (2.1, 2.2), resolution=COARSE)


@pytest.mark.parametrize("mirrors", [("x", "y"), pytest.param((), marks=pytest.mark.slow)])
def test_supermodes_of_two_discs_keep_their_parity_as_their_splitting_fades(mirrors):
    gaps, classes = [0.5, 0.9], [{"x": x, "y": y} for x in ("even", "odd") for y in ("even", "odd")]
    simulations = [molecule(gap, ("x", "y")) for gap in gaps]
    k = np.array([[sim.modes(n=1, near=2.208, parity=each).k[0] for each in classes] for sim in simulations])
    for column in (0, 3):
        tracked = qmem.track(lambda gap: molecule(gap, mirrors), gaps, near=2 * np.pi / k[0, column])
        # The partner in x lies 4e-4 away at the end. That in y lies within 1e-5, but its Q differs by a sixth or more.
        assert tracked.k.values == pytest.approx(k[:, column], 2e-5)
        assert tracked.k.values.imag == pytest.approx(k[:, column].imag, 0.05)


@pytest.mark.slow
def test_band_may_be_even_at_the_zone_centre_and_odd_at_its_edge():
    rod = Circle(radius=0.15, center=(0.5, 0), material=Material(eps=400))
    sim = simulate(rod, band=(3.65, 3.7), period=1, mirrors=("x", "y"))
    ends = [
        sim.modes(n=1, near=3.67, alpha=alpha, parity={"x": x, "y": "odd"})
        for alpha, x in ((0, "even"), (np.pi, "odd"))
    ]
    stops = [Stop(alpha, sim._engine, Bloch(alpha)) for alpha in (0, 0, np.pi)]
    stops[0].add(ends[0]._set)
    assert [stops[0].kept_signs(0, other) for other in stops[1:]] == [{"x": 1, "y": -1}, {"y": -1}]
    bands = sim.bands([0, np.pi], q_min=100)
    band = np.nanargmin(np.abs(bands.k.values[0] - ends[0].k[0]))
    assert bands.k.values[:, band] == pytest.approx([each.k[0] for each in ends], 1e-8)
