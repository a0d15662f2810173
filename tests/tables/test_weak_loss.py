"""Fits beside absorption edges and phonon bands.

The exact modes are those of a rod's Bessel series, with a polynomial through the table's rows near each.
"""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from references.closed_forms import C, Rod
from references.structures import rod

import qmem

DATA = Path(__file__).parent / "data"
TITANIA, SILICON, SILICA = (qmem.Tabulated.from_file(DATA / f"{name}.csv") for name in ("titania", "silicon", "silica"))
slow = pytest.mark.slow


def eps_of(model, wavelength):
    w = 2 * np.pi * C / wavelength
    return model.eps_inf + sum(p.omega_p**2 / (p.omega_0**2 - w**2 - 1j * p.gamma * w) for p in model.poles)


def rows(table, shortest, longest):
    wavelength, n, k = np.array([table.wavelength, table.n, table.k])
    inside = (wavelength >= shortest) & (wavelength <= longest)
    return wavelength[inside], (n + 1j * k)[inside] ** 2


def continued(table, near):
    """Return ε at complex k, from a cubic through the rows within 5% of a wavelength."""
    wavelength, values = rows(table, near / 1.05, near * 1.05)
    return np.polynomial.Polynomial.fit(2 * np.pi / wavelength, values, 3)


def nearest(problem, band, k, warns=True):
    """Return the mode nearest to k, as a set of one."""
    with pytest.warns(qmem.QmemWarning, match="fitted") if warns else nullcontext():
        modes = qmem.Simulation(problem, band).modes(n=1, near=2 * np.pi / k)
    return modes[[np.abs(modes.k - k).argmin()]]


def quality(k):
    return k.real / (-2 * k.imag)


def assert_passive(model):
    assert eps_of(model, np.geomspace(1e-3, 1e4, 200_001)).imag.min() >= 0
    assert not qmem.Material(eps=model)._has_gain()


@pytest.mark.parametrize("shortest", [0.35, pytest.param(0.5, marks=slow), pytest.param(0.3, marks=slow)])
def test_a_transparent_rod_keeps_its_q_when_the_band_takes_in_the_absorption_edge(shortest):
    exact = Rod("TE", (0.5, continued(TITANIA, 0.521))).pole(10, 2 * np.pi / 0.52137 - 0.0016j)
    assert quality(exact) == pytest.approx(3848, rel=1e-3)
    mode = nearest(rod("TE", (0.5, TITANIA)), (shortest, 0.8), exact, warns=shortest == 0.3)
    assert mode.k[0] == pytest.approx(exact, rel=1e-4)
    assert mode.q[0] == pytest.approx(quality(exact), rel=0.05 if shortest == 0.3 else 2e-3)


@slow
@pytest.mark.parametrize("shortest", [0.3, 0.301, 0.303, 0.31])
def test_a_fit_across_the_absorption_edge_does_not_hang_on_where_the_band_ends(shortest):
    assert TITANIA.misfit(TITANIA.fit((shortest, 0.8)), (shortest, 0.8)) < 3e-3


def test_a_band_that_is_mostly_transparent_gets_no_loss_there():
    wavelength, values = rows(TITANIA, 0.4, 0.8)
    found = eps_of(TITANIA.fit((0.35, 0.8)), wavelength)
    assert not found.imag.any()
    assert found.real == pytest.approx(values.real, rel=2e-4)


@pytest.mark.parametrize("band", [(0.5, 1.2), pytest.param((0.8, 1.4), marks=slow)])
def test_the_loss_of_silicon_is_followed_over_decades(band):
    model = SILICON.fit(band)
    wavelength, values = rows(SILICON, band[0], 1.0)
    assert values.imag.max() > 10 * values.imag.min()
    assert eps_of(model, wavelength).imag == pytest.approx(values.imag, rel=0.25)
    assert eps_of(model, np.linspace(1.15, band[1], 50)).imag.max() < 2e-4  # Lorentz terms alone leave 1e-2
    assert_passive(model)


@pytest.mark.parametrize("band", [(7, 13), *(pytest.param(band, marks=slow) for band in [(7, 8.5), (8, 10), (10, 13)])])
def test_phonon_bands_of_silica_are_fitted_with_broad_poles(band):
    model = SILICA.fit(band)
    wavelength, values = rows(SILICA, *band)
    assert np.sqrt(np.mean(np.abs(eps_of(model, wavelength) / values - 1) ** 2)) < 0.015
    assert len(model.poles) <= 10
    poles = np.array([np.sqrt(p.omega_0**2 - p.gamma**2 / 4 + 0j) - 0.5j * p.gamma for p in model.poles])
    assert np.abs(np.outer(poles, wavelength) / (2 * np.pi * C) - 1).min() > 0.02
    assert_passive(model)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 8))])
def test_a_crystal_whose_longitudinal_phonons_have_their_own_damping_is_fitted(seed):
    """The factorised model of Berreman and Unterwald, in which sapphire's data are given. Frequencies are in 1/cm."""
    random = np.random.default_rng(seed)
    transverse = np.array([385, 440, 570, 635]) * random.uniform(0.99, 1.01)
    longitudinal = transverse * (1.007, 1.095, 1.105, 1.43)
    damping = random.uniform(5, 8, 4)
    wavenumber = np.linspace(330, 1000, 2000)[:, None]
    zeros = longitudinal**2 - wavenumber**2 - 1j * wavenumber * damping * (1, 1, 1, random.uniform(2, 3))
    values = 3.08 * (zeros / (transverse**2 - wavenumber**2 - 1j * wavenumber * damping)).prod(axis=1)
    wavelength, index = 1e4 / wavenumber[:, 0], np.sqrt(values.real + 1j * values.imag.clip(0))
    model = qmem.Tabulated(wavelength=wavelength, n=index.real, k=index.imag, unit="um").fit((10, 30))
    assert np.sqrt(np.mean(np.abs(eps_of(model, wavelength) / index**2 - 1) ** 2)) < 0.03
    assert_passive(model)


def test_a_negative_strength_is_gain_only_where_it_outweighs_the_other_terms(tmp_path):
    def model(strength):
        broad, narrow = qmem.Pole(omega_p=1e15, gamma=1e14, omega_0=1e15), {"gamma": 1e12, "omega_0": 1e15}
        return qmem.DrudeLorentz(poles=[broad, qmem.Pole(omega_p=1e15j * np.sqrt(strength), **narrow)])

    # At the common centre the two losses are as 1/γ, so they balance at a strength of 0.01.
    problem = rod("TE", (0.5, model(0.0099)))
    with pytest.warns(qmem.QmemWarning, match="gain"):
        qmem.Material(eps=model(0.0101))
    problem.save(tmp_path / "rod.json")
    assert qmem.load(tmp_path / "rod.json") == problem
    assert qmem.Problem.model_validate_json(problem.model_dump_json()) == problem


def test_a_fit_that_follows_the_loss_is_found_in_any_unit():
    in_nm = SILICON.replace(wavelength=1000 * np.array(SILICON.wavelength), unit="nm")
    wavelength = np.linspace(0.5, 1.0, 30)
    found, expected = (eps_of(model, wavelength) for model in (in_nm.fit((500, 1200)), SILICON.fit((0.5, 1.2))))
    assert found.imag == pytest.approx(expected.imag, rel=0.01)
