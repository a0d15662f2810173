"""What a fit leaves of a table is counted in each mode's error, reported, and saved.

The table has a ripple that is too fine for any fit. The exact modes are those of a rod's Bessel series.
"""

import re
import warnings

import numpy as np
import pytest
from references.closed_forms import C, GyrotropicRod, Rod
from references.structures import rod

import qmem
from qmem._engine.fit_error import fit_shifts

BAND, GYRATION = (0.9, 1.2), 0.5
COARSE = qmem.Resolution(order=4, elements_per_wavelength=3)


def rippled(k):
    return 9 + 0.02j + 0.01 * np.exp(60j * np.real(k) - 1.2j) + 0.01 * np.exp(-110j * np.real(k))


WAVELENGTH = np.linspace(0.85, 1.25, 2000)
INDEX = np.sqrt(rippled(2 * np.pi / WAVELENGTH))
TABLE = qmem.Tabulated(wavelength=WAVELENGTH, n=INDEX.real, k=INDEX.imag, unit="um")
MEASURED = qmem.Material(eps=TABLE)
ROD = rod("TE", (0.3, TABLE))


def model_at(k):
    model = TABLE.fit(BAND)
    return model.eps_inf + sum(p.omega_p**2 / (p.omega_0**2 - C * k * (C * k + 1j * p.gamma)) for p in model.poles)


def sharpest(problem, band=BAND):
    """Return the sharpest of the modes in the middle of the band, as a set of one, and the fit's warning."""
    with pytest.warns(qmem.QmemWarning, match="fitted") as caught:
        modes = qmem.Simulation(problem, band).modes(n=8, near=np.mean(band)).leaky
    inside = (modes.wavelength > band[0]) & (modes.wavelength < band[1])
    return modes[[np.argmax(modes.q * inside)]], str(caught.pop(qmem.QmemWarning).message)


def exact_shift(series, k):
    """Return how far the series' pole near k moves when ε changes from the model's value to the table's."""
    order = min(
        range(-8, 9), key=lambda m: abs(np.divide(*(series(model_at(k)).outside(m, z)[0] for z in (k, 1.01 * k))))
    )
    before = series(model_at(k)).pole(order, k)
    assert before == pytest.approx(k, rel=1e-4)
    return series(model_at(k) + rippled(k) - model_at(k.real)).pole(order, k) - before


CASES = {  # the problem, and its series for a permittivity
    "TE": (ROD, lambda eps: Rod("TE", (0.3, eps))),
    "shell": (rod("TM", (0.2, 12), (0.3, TABLE)), lambda eps: Rod("TM", (0.2, 12), (0.3, eps))),
    "host": (
        rod("TE", (0.15, 40), stack=qmem.Stack(superstrate=MEASURED, substrate=MEASURED)),
        lambda eps: Rod("TE", (0.15, 40), host=(eps, 1)),
    ),
    "tensor": (
        rod("TM", (0.3, qmem.Tensor(xx=TABLE, yy=TABLE, zz=1, xy=1j * GYRATION, yx=-1j * GYRATION))),
        lambda eps: GyrotropicRod(0.3, eps, GYRATION),
    ),
}


@pytest.mark.parametrize(
    "case", ["shell", *(pytest.param(case, marks=pytest.mark.slow) for case in ("host", "tensor"))]
)
def test_the_shift_to_the_table_is_right_to_first_order(case):
    problem, series = CASES[case]
    mode, _ = sharpest(problem)
    assert fit_shifts(mode._set)[0] == pytest.approx(exact_shift(series, mode.k[0]), rel=0.02)


@pytest.fixture(scope="module")
def found():
    return sharpest(ROD)


def test_the_error_of_a_mode_counts_the_fit(found):
    mode, _ = found
    exact = abs(exact_shift(CASES["TE"][1], mode.k[0]) / mode.k[0])
    assert exact > 2e-4
    assert exact * 0.98 < mode.error()[0] < exact + 1e-4


def test_the_warning_gives_the_error_in_k_and_the_true_q(found):
    mode, message = found
    k, shift = mode.k[0], exact_shift(CASES["TE"][1], mode.k[0])
    assert float(re.search(r"k off by up to (\S+),", message)[1]) > 0.95 * abs(shift / k)
    wavelength, q, true_q = re.search(
        r"at (\S+) um has Q = (\S+), where the table gives about (\S+)\. ", message
    ).groups()
    assert (float(wavelength), float(q)) == pytest.approx((mode.wavelength[0], mode.q[0]), rel=5e-3)
    assert float(true_q) == pytest.approx(k.real / (-2 * (k + shift).imag), rel=0.01)


def test_the_warning_names_each_table():
    gold, silica = (qmem.Tabulated.from_library(*page) for page in [("Au", "Johnson"), ("SiO2", "Malitson")])
    with pytest.warns(qmem.QmemWarning, match=r"% for Au \(Johnson\)") as caught:
        qmem.Simulation(rod("TE", (0.05, gold), (0.1, silica)), BAND, resolution=COARSE).continuum()
    assert re.search(r"e-\d+ for SiO2 \(Malitson\)", str(caught[0].message))


def test_a_fit_far_below_the_default_accuracy_is_silent():
    simulation = qmem.Simulation(
        rod("TE", (0.3, qmem.Tabulated.from_library("GaAs", "Skauli"))), (1.27, 1.33), resolution=COARSE
    )
    with warnings.catch_warnings(action="error", category=qmem.QmemWarning):
        modes = simulation.modes(n=2, near=1.3).leaky
        simulation.continuum()
    assert 0 < np.abs(fit_shifts(modes._set) / modes.k).max() < 1e-5


def test_a_close_fit_with_the_wrong_loss_warns():
    """The loss ripples by 1e-6 of ε, which moves no k, but the Q of a sharp mode."""
    table = TABLE.replace(n=np.full(len(WAVELENGTH), 3), k=2e-6 * (1 + np.cos(300 * WAVELENGTH)))
    assert table.misfit(table.fit(BAND), BAND) < 1e-5
    simulation = qmem.Simulation(rod("TE", (0.6, table), mirrors=("x", "y")), BAND, resolution=COARSE)
    with pytest.warns(qmem.QmemWarning, match="A high Q may be off"):
        simulation.continuum()
    with pytest.warns(qmem.QmemWarning, match=r"k off by up to \S+e-0[67]"):
        simulation.modes(q_min=1000)


@pytest.mark.slow
def test_the_shift_does_not_depend_on_the_problems_unit(found):
    mode, _ = sharpest(rod("TE", (300, TABLE), unit="nm"), (900, 1200))
    assert 1000 * fit_shifts(mode._set) == pytest.approx(fit_shifts(found[0]._set), rel=0.01)


def test_saved_modes_keep_their_tables(found, tmp_path):
    found[0].save(path := tmp_path / "modes.h5")
    for problem in (None, ROD):
        assert fit_shifts(qmem.load(path, problem=problem)._set) == pytest.approx(fit_shifts(found[0]._set), rel=1e-6)
    with pytest.raises(qmem.QmemError, match="another problem"):
        qmem.load(path, problem=rod("TE", (0.3, TABLE.replace(n=1.001 * INDEX.real))))


def test_a_file_with_no_tables_and_another_fit_opens_for_its_problem(tmp_path):
    earlier = rod("TE", (0.3, qmem.DrudeLorentz(eps_inf=9)))
    modes = qmem.Simulation(earlier, BAND, resolution=qmem.Resolution(order=3, elements_per_wavelength=3)).modes(n=1)
    modes.save(path := tmp_path / "modes.h5")
    assert qmem.load(path, problem=ROD).simulation.problem == earlier
    with pytest.raises(qmem.QmemError, match="another problem"):
        qmem.load(path, problem=rod("TE", (0.3, TABLE.replace(n=1.02 * INDEX.real))))
