"""A Q without a star is within 1%, and a result on a sharp resonance is right or warns."""

import warnings

import numpy as np
import pytest
from references.closed_forms import Rod
from references.sharp_resonances import Membrane, gallery_mode, quality
from references.structures import rod

from qmem import PML, QmemWarning, Simulation

slow = pytest.mark.slow


def nearest(problem, k, **direction):
    wavelength = 2 * np.pi / k.real
    simulation = Simulation(problem, (0.99 * wavelength, 1.01 * wavelength))
    return simulation.modes(n=1, near=wavelength, **direction).nearest(wavelength)


def is_starred(mode):
    return "not resolved" in repr(mode)


@slow
def test_microdisk_has_the_q_of_its_series():
    mode = Simulation(rod("TE", (8, 2.25)), (1.49, 1.50)).modes(n=2, near=1.49547)[0]
    k = Rod("TE", (8, 2.25)).pole(45, 4.2015 + 0j)
    assert mode.k.real == pytest.approx(k.real, rel=1e-5)
    assert mode.q == pytest.approx(quality(k), rel=1e-2)
    assert not is_starred(mode)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=slow) for seed in range(2, 8))])
def test_any_whispering_gallery_mode_is_resolved_up_to_a_q_of_1e8(seed):
    random = np.random.default_rng(seed)
    polarization, index = ["TE", "TM"][seed % 2], random.uniform(3.5 - 0.6 - seed / 8, 3.5)
    _, k = gallery_mode(polarization, index, 10 ** random.uniform(5, 7.2))
    mode = nearest(rod(polarization, (1, index**2)), k)
    assert quality(k) < 1e8
    assert mode.q == pytest.approx(quality(k), rel=1e-2)
    assert not is_starred(mode)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_any_guided_resonance_is_resolved_up_to_a_q_of_1e8(seed):
    random = np.random.default_rng(seed)
    membrane = Membrane(random.uniform(3, 6), 10 ** random.uniform(-2.6, -1.5), random.uniform(0.15, 0.3))
    alpha = random.uniform(0.2, 0.8)
    k = membrane.pole(alpha)
    mode = nearest(membrane.problem(), k, alpha=alpha)
    assert 1e5 < quality(k) < 1e8
    assert mode.q == pytest.approx(quality(k), rel=1e-2)
    assert not is_starred(mode)


@pytest.mark.parametrize("gap", [0.1, 0.3, 0.6])
def test_a_q_that_a_narrow_gap_spoils_gets_a_star(gap):
    _, k = gallery_mode("TE", 3.0, 1e7)
    mode = nearest(rod("TE", (1, 9), pml=PML(gap=gap)), k)
    assert is_starred(mode) or mode.q == pytest.approx(quality(k), rel=1e-2)


def test_a_q_that_the_mesh_mixes_with_a_dark_modes_gets_a_star():
    membrane = Membrane(4, 2e-3, 0.3)
    k = membrane.pole()
    wavelength = 2 * np.pi / k.real
    modes = Simulation(membrane.problem(), (0.99 * wavelength, 1.01 * wavelength)).modes(n=2, near=wavelength)
    bright = modes[int(modes.q.argmin())]
    assert is_starred(bright) or bright.q == pytest.approx(quality(k), rel=1e-2)


def is_right_or_warns(ask, exact):
    """Right is within 1e-3 of the value, or of 1 if that is more."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QmemWarning)
        found = ask().item()
    return any("lies on a resonance" in str(w.message) for w in caught) or abs(found - exact) < 1e-3 * max(exact, 1)


@pytest.mark.parametrize("q", [1e4, 1e5, 1e7])
def test_ldos_on_a_whispering_gallery_mode_is_right_or_warns(q):
    disc, k = gallery_mode("TE", 3.0, q)
    centre = 2 * np.pi / k.real
    simulation = Simulation(rod("TE", (1, 9)), (0.99 * centre, 1.01 * centre))
    for response in (simulation.direct, simulation.expansion()):
        for wavelength in centre * (1 + np.array([0, 0.5, -3, 30, -300, 3000]) / quality(k)).clip(0.99, 1.01):
            assert is_right_or_warns(lambda r=response, w=wavelength: r.ldos(1.05, 0, w), disc.ldos(1.05, wavelength))


@pytest.mark.parametrize("step", [0.1, 0.003])
def test_reflectance_on_a_guided_resonance_is_right_or_warns(step):
    membrane, alpha = Membrane(4, step, 0.2), 0.5
    k = membrane.pole(alpha)
    centre = 2 * np.pi / k.real
    direct = Simulation(membrane.problem(), (0.99 * centre, 1.01 * centre)).direct
    for wavelength in centre * (1 + np.array([0, 0.5, -0.5, 10, -100]) / quality(k)):
        exact = membrane.reflectance(wavelength, alpha)
        assert is_right_or_warns(lambda w=wavelength: direct.efficiencies(w, alpha=alpha).R.sel(order=0), exact)


def test_beside_a_sharp_resonance_there_is_no_warning_and_on_it_there_is_one():
    _, k = gallery_mode("TE", 3.0, 1e7)
    mode = nearest(rod("TE", (1, 9)), k)
    beside = 1.002 * mode.wavelength
    assert mode.simulation.direct.ldos(1.05, 0, beside) == pytest.approx(Rod("TE", (1, 9)).ldos(1.05, beside), rel=1e-3)
    with pytest.warns(QmemWarning, match="lies on a resonance of Q"):
        mode.simulation.direct.ldos(1.05, 0, mode.wavelength)


def test_a_degenerate_pair_warns_of_its_height_and_keeps_it_for_a_source_on_a_mirror():
    disc, k = gallery_mode("TE", 3.0, 1e8)
    centre = 2 * np.pi / k.real
    simulation = Simulation(rod("TE", (1, 9), mirrors=("y",)), centre)
    mode = simulation.modes(n=1, near=centre, parity={"y": "even"})[0]
    with pytest.warns(QmemWarning, match="degenerate pair.*peak is too low.*mirror"):
        peak = simulation.direct.ldos(1.05, 0, mode.wavelength)
    assert peak == pytest.approx(disc.ldos(1.05, centre), rel=1e-2)
