import pickle

import numpy as np
import pytest
import xarray as xr
from references.structures import eps, rod

import qmem
from qmem import PEC, Circle, Problem, QmemError, Resolution, Simulation, Stack

QUICK = Resolution(order=2, elements_per_wavelength=6)
GRATING = Problem(shapes=[Circle(radius=0.3, material=eps(6))], period=1, polarization="TE")


@pytest.fixture(scope="module")
def disc():
    return Simulation(rod("TE", (1, 12)), (5, 7), resolution=QUICK)


@pytest.fixture(scope="module")
def grating():
    return Simulation(GRATING, (1.4, 1.6), resolution=QUICK)


@pytest.fixture(scope="module", params=["direct", "expansion"])
def response(disc, request):
    return disc.direct if request.param == "direct" else disc.expansion()


def test_scalars_add_no_dimension_and_arrays_add_their_own(response):
    assert response.field(0, 0, 6).dims == ()
    field = response.field([0, 1], [0, 0.5, 1], [5, 6], 30)
    assert field.sizes == {"x": 2, "y": 3, "wavelength": 2}
    assert (field.x.units, field.angle.units, response.cross_sections(6).absorption.units) == ("um", "degree", "um")
    assert field.sel(x=1, y=0.5, wavelength=6) == pytest.approx(response.field(1, 0.5, 6, 30))


def test_data_arrays_that_share_a_dimension_are_paired(response):
    t = xr.DataArray([0.0, 0.5, 1.0], coords={"t": ["a", "b", "c"]})
    field = response.field(t, -t, 5 + t, [0, 90])
    assert field.sizes == {"t": 3, "angle": 2}
    assert field.sel(t="b", angle=90) == pytest.approx(response.field(0.5, -0.5, 5.5, 90))
    with pytest.raises(QmemError, match="share the dimension"):
        response.field(t, xr.DataArray([0, 1], dims="t"), 6)


def test_empty_requests_give_empty_results(response):
    assert (
        response.field([], 0, 6).size
        == response.ldos(0, 0, []).size
        == response.cross_sections(6, []).extinction.size
        == 0
    )


def test_modes_index_like_arrays(disc):
    modes = disc.modes()
    assert isinstance(modes[np.int64(-1)], qmem.Mode)
    assert modes[-1].k == modes.k[-1]
    assert list(modes[[2, 0]].k) == [modes.k[2], modes.k[0]]
    assert len(modes[modes.q > 10]) == sum(mode.q > 10 for mode in modes)
    np.testing.assert_allclose(modes.omega, modes.k * 2.99792458e14)
    assert modes.field([0, 1], 0).sizes == {"x": 2, "mode": len(modes)}
    with pytest.raises(IndexError):
        modes[len(modes)]


def test_modes_survive_pickling(disc):
    modes = disc.modes()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(modes)).field(0.3, 0.4), modes.field(0.3, 0.4))


def test_a_point_in_the_pml_is_refused_unless_asked_for(disc):
    mode = disc.modes()[0]
    for ask in (
        lambda: mode.field(4, 3.5),
        lambda: disc.direct.field(4, 3.5, 6),
        lambda: disc.direct.green(0, 0, 6, (4, 3.5)),
    ):
        with pytest.raises(QmemError, match=r"\(4, 3.5\) lies in the PML.*window="):
            ask()
    stretched = mode.field([4, 500], 3.5, pml=True)
    assert np.isfinite(stretched[0])
    assert np.isnan(stretched[1])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.direct.efficiencies(6), "no diffraction orders"),
        (lambda s: s.modes(alpha=0.1), "no period"),
        (lambda s: s.modes(n=3, q_min=2), "either q_min"),
        (lambda s: s.modes(n=0), "n must be"),
        (lambda s: s.direct.field(0, 0, 6, part="all"), "part must be"),
        (lambda s: s.direct.field(np.zeros((2, 2)), 0, 6), "x must be a number or a 1-D"),
        (lambda s: s.direct.ldos(0, 0, -6), "wavelength must be above 0"),
        (lambda s: s.expansion(Simulation(rod("TE", (1, 11)), (5, 7), resolution=QUICK).modes()), "another problem"),
    ],
)
def test_meaningless_requests_to_a_rod_say_why(disc, ask, message):
    with pytest.raises(QmemError, match=message):
        ask(disc)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.direct.cross_sections(1.5), "grating is infinite"),
        (lambda s: s.direct.ldos(0, 0, 1.5), "array of sources"),
        (lambda s: s.direct.efficiencies(1.5, 90), "runs along"),
        (lambda s: s.direct.efficiencies(1.5, alpha=5), "No wave with alpha"),
        (lambda s: s.direct.efficiencies(1.5, 10, alpha=0.1), "either angle or alpha"),
        (lambda s: s.expansion().coefficients(1.5, 10), "holds for its modes' alpha = 0"),
        (
            lambda s: s.expansion(s.modes(angle=10), background=False).efficiencies(1.5, 170),
            "holds for its modes' angle = 10",
        ),
        (lambda s: s.expansion(s.modes(angle=10)).ldos(0, 0, 1.5, alpha=0, by_mode=True), "fixed angle"),
        (
            lambda s: Simulation(GRATING.replace(stack=Stack(substrate=eps(2 + 1j))), s.band).direct.efficiencies(
                1.5, 180
            ),
            "lossy",
        ),
        (
            lambda s: Simulation(GRATING.replace(stack=Stack(substrate=PEC)), s.band).modes(angle=160),
            "substrate, which is PEC",
        ),
    ],
)
def test_meaningless_requests_to_a_grating_say_why(grating, ask, message):
    with pytest.raises(QmemError, match=message):
        ask(grating)


def test_modes_at_normal_incidence_serve_both_sides(grating):
    a, b = (response.efficiencies(1.5, [0, 180]).r for response in (grating.expansion(), grating.direct))
    np.testing.assert_allclose(a, b, atol=1e-6)
