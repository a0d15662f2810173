"""Drude–Lorentz models fitted to tables."""

import subprocess
import sys

import numpy as np
import pytest

import qmem

GOLD = qmem.Tabulated.from_library("Au", "Johnson")
C = 2 * np.pi * 299_792_458e6  # ω times the wavelength in µm


def eps_of(model, wavelength):
    w = C / wavelength
    return model.eps_inf + sum(p.omega_p**2 / (p.omega_0**2 - w**2 - 1j * p.gamma * w) for p in model.poles)


def model_of(eps_inf, *poles):
    """Return the model whose poles are (ωp, γ, ω₀), in inverse µm."""
    return qmem.DrudeLorentz(
        eps_inf=eps_inf, poles=[qmem.Pole(omega_p=p * C, gamma=g * C, omega_0=w * C) for p, g, w in poles]
    )


def table_of(model, rows=1500):
    wavelength = np.geomspace(0.4, 2, rows)
    index = np.sqrt(eps_of(model, wavelength) + 0j)
    return qmem.Tabulated(wavelength=wavelength, n=index.real, k=np.abs(index.imag), unit="um")


def test_gold_is_fitted_to_two_percent_with_few_poles():
    model = GOLD.fit((0.5, 1.5))
    assert len(model.poles) <= 4
    assert GOLD.misfit(model, (0.5, 1.5)) < 0.02
    wavelength, n, k = np.array([GOLD.wavelength, GOLD.n, GOLD.k])
    errors = (eps_of(model, wavelength) / (n + 1j * k) ** 2 - 1)[(wavelength > 0.5) & (wavelength < 1.5)]
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.02


@pytest.mark.parametrize("band", [(0.5, 1.5), (0.4, 0.8), (0.7, 0.72), (0.3974, 1.937)])
def test_fitted_gold_is_passive_at_all_frequencies(band):
    model = GOLD.fit(band)
    assert model.eps_inf > 0
    assert eps_of(model, np.geomspace(1e-3, 1e4, 5001)).imag.min() > 0
    assert GOLD.misfit(model, band) < 0.02


@pytest.mark.parametrize("band", [(0.5, 1.5), (0.6, 1.0)])
def test_poles_of_fitted_gold_keep_away_from_the_band(band):
    poles = np.concatenate([np.roots([1, 1j * p.gamma / C, -((p.omega_0 / C) ** 2)]) for p in GOLD.fit(band).poles])
    assert np.abs(np.outer(poles, np.linspace(*band, 200)) - 1).min() > 0.1


def test_fit_is_the_same_in_nanometres():
    table = GOLD.replace(wavelength=np.array(GOLD.wavelength) * 1000, unit="nm")
    wavelength = np.linspace(0.5, 1.5, 50)
    assert eps_of(table.fit((500, 1500)), wavelength) == pytest.approx(eps_of(GOLD.fit((0.5, 1.5)), wavelength), 1e-4)


def test_fit_is_the_same_in_another_process():
    code = "import qmem; print(qmem.Tabulated.from_library('Au', 'Johnson').fit((0.5, 1.5)).model_dump_json())"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    wavelength = np.linspace(0.5, 1.5, 50)
    other = qmem.DrudeLorentz.model_validate_json(output)
    assert eps_of(other, wavelength) == pytest.approx(eps_of(GOLD.fit((0.5, 1.5)), wavelength), rel=1e-9)


@pytest.mark.parametrize(
    "poles",
    [
        [(7, 0.05, 0)],
        [(2, 0, 0)],
        [(0.1, 0.01, 1.3), (2, 0.1, 3)],
        [(5, 0.1, 0), (1, 0.1, 1.1), (1.5, 0.2, 1.7)],
    ],
    ids=["Drude", "lossless plasma", "narrow line", "metal with two lines"],
)
def test_poles_are_recovered_from_their_own_table(poles):
    model = table_of(model_of(2, *poles)).fit((0.5, 1.5))
    found = np.array([(p.omega_p, p.gamma, p.omega_0) for p in model.poles]) / C
    assert found == pytest.approx(np.array(poles), rel=0.01, abs=0)
    assert model.eps_inf == pytest.approx(2, rel=0.01)


def test_silica_has_a_lossless_fit():
    # I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965).
    terms = [(0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)]
    table = table_of(model_of(1, *((np.sqrt(b) / c, 0, 1 / c) for b, c in terms)))
    model = table.fit((0.4, 1.6))
    assert len(model.poles) <= 2
    assert {pole.gamma for pole in model.poles} == {0}
    assert table.misfit(model, (0.4, 1.6)) < 1e-4


def test_constant_index_needs_no_pole():
    model = qmem.Tabulated(wavelength=[1, 2], n=[1.5, 1.5], k=[0, 0], unit="um").fit((1, 2))
    assert model.poles == ()
    assert model.eps_inf == pytest.approx(2.25)


def test_weak_loss_survives_the_fit():
    model = qmem.Tabulated(wavelength=[1, 2], n=[1.5, 1.5], k=[1e-5, 1e-5], unit="um").fit((1, 2))
    assert eps_of(model, 1.4).imag == pytest.approx(3e-5, rel=0.1)


def test_fit_says_that_it_drops_gain():
    table = qmem.Tabulated(wavelength=[1, 2], n=[1.5, 1.5], k=[-1e-3, -1e-3], unit="um")
    with pytest.warns(qmem.QmemWarning, match=r"gain.*exp\(-iωt\)"):
        model = table.fit((1, 2))
    assert all(pole.gamma >= 0 for pole in model.poles)


def test_fit_warns_when_no_passive_model_explains_the_table():
    with pytest.warns(qmem.QmemWarning, match=r"off by \d+\.\d% rms"):
        qmem.Tabulated(wavelength=[0.5, 1.5], n=[1.5, 3], k=[0, 0], unit="um").fit((0.5, 1.5))


def test_misfit_is_the_relative_error_in_eps():
    table = qmem.Tabulated(wavelength=[1, 2], n=[2, 2], k=[0, 0], unit="um")
    assert table.misfit(qmem.DrudeLorentz(eps_inf=4.2), (1, 2)) == pytest.approx(0.05)


def test_misfit_sees_a_line_between_its_even_samples():
    wavelength = [1, 1.50001, 1.50002, 1.50003, 2]
    table = qmem.Tabulated(wavelength=wavelength, n=[2] * 5, k=[0, 0, 1, 0, 0], unit="um")
    assert table.misfit(qmem.DrudeLorentz(eps_inf=4), (1, 2)) > 1e-3


@pytest.mark.parametrize("band", [(1.5, 0.5), (1, 1), 1.0, (0.5, 1, 1.5), (0.5, np.nan), (0.5, 1j), None])
def test_malformed_band_is_refused(band):
    with pytest.raises(qmem.QmemError, match=r"band must be \(shortest, longest\)"):
        GOLD.fit(band)


def test_band_in_the_wrong_unit_is_refused():
    with pytest.raises(qmem.QmemError, match=r"0\.1879 to 1\.937 um.*500 um"):
        GOLD.fit((500, 1500))


def test_misfit_takes_a_model():
    with pytest.raises(qmem.QmemError, match="must be a DrudeLorentz"):
        GOLD.misfit(2.25, (0.5, 1.5))
