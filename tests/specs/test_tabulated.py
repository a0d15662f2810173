"""A table as a spec, and its values between the rows."""

import pickle

import numpy as np
import pytest
from pydantic import ValidationError

import qmem

ROWS = {"wavelength": [0.4, 0.5, 0.7, 1.0], "n": [1.5, 0.9, 0.2, 0.3], "k": [2.0, 1.8, 4.0, 6.5], "unit": "um"}
TABLE = qmem.Tabulated(**ROWS)


def omega(micrometres):
    return 2 * np.pi * 299_792_458e6 / np.asarray(micrometres)


@pytest.mark.parametrize("order", [[3, 2, 1, 0], [2, 0, 3, 1], [0, 1, 1, 2, 3]])
def test_order_and_repetition_of_rows_do_not_matter(order):
    table = qmem.Tabulated(**{name: np.array(ROWS[name])[order] for name in ("wavelength", "n", "k")}, unit="um")
    assert table == TABLE
    assert hash(table) == hash(TABLE)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": [1, 2, 3]}, "same length, not 4, 3 and 4"),
        ({"wavelength": [0.4, 0.5, 0.5, 1]}, "0.5 has 0.2 and 0.9"),
        ({"wavelength": [1], "n": [1], "k": [0]}, "two wavelengths or more"),
        ({"wavelength": [], "n": [], "k": []}, "two wavelengths or more"),
        ({"wavelength": [0, 0.5, 0.7, 1]}, "above 0"),
        ({"k": [1, np.nan, 1, 1]}, "finite"),
        ({"n": np.array([1, 1, 1, 1 + 1j])}, "real"),
        ({"n": [1, -1, 1, 1]}, "0 or more"),
        ({"n": [1, 0, 1, 1], "k": [0, 0, 0, 0]}, "both be 0, as at 0.5 um"),
        ({"n": np.ones((4, 1))}, "single number"),
        ({"unit": "eV"}, "'nm', 'um'"),
    ],
)
def test_faulty_table_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        TABLE.replace(**changes)


def test_long_table_prints_briefly():
    table = qmem.Tabulated(wavelength=np.linspace(400, 900, 501), n=np.ones(501), k=np.zeros(501), unit="nm")
    assert repr(table) == "Tabulated(rows=501, range=(400.0, 900.0), unit='nm')"
    assert len(str(qmem.Material(eps=table))) < 150


def test_used_table_is_saved_and_loaded_unchanged():
    TABLE._at(omega(0.6))
    assert qmem.Tabulated.model_validate_json(TABLE.model_dump_json()) == TABLE
    assert pickle.loads(pickle.dumps(TABLE)) == TABLE


def test_rows_are_reproduced_in_any_unit():
    expected = (np.array(TABLE.n) + 1j * np.array(TABLE.k)) ** 2
    for table in (TABLE, TABLE.replace(wavelength=[400, 500, 700, 1000], unit="nm")):
        assert table._at(omega(TABLE.wavelength)) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("shape", [(), (0,), (3,), (2, 3)])
def test_values_have_the_shape_of_the_frequencies(shape):
    assert TABLE._at(np.full(shape, omega(0.6))).shape == shape


def test_absorption_edge_neither_overshoots_nor_amplifies():
    table = qmem.Tabulated(wavelength=[1, 2, 3, 4, 5, 6], n=[3] * 6, k=[2, 2, 1e-3, 1e-300, 0, 0], unit="um")
    k = np.sqrt(table._at(omega(np.linspace(1, 6, 2001)))).imag
    assert k.min() >= 0
    assert np.diff(k).max() < 1e-14


def test_slope_is_continuous_across_a_row():
    before, at, after = TABLE._at(omega(0.7 + np.array([-1e-6, 0, 1e-6])))
    assert after - at == pytest.approx(at - before, rel=1e-3)


def test_rounding_at_the_ends_is_forgiven():
    assert TABLE._at(omega([0.4 * (1 - 1e-12), 1 + 1e-12])) == pytest.approx(TABLE._at(omega([0.4, 1])))


@pytest.mark.parametrize(
    ("frequency", "shown"), [(omega(1.00001), "1.00001"), (omega(0.3), "0.3"), (0, "inf"), (np.nan, "nan")]
)
def test_table_is_never_extrapolated(frequency, shown):
    with pytest.raises(qmem.QmemError, match=f"from 0.4 to 1 um.* to {shown} um"):
        TABLE._at([omega(0.5), frequency])


def test_table_has_no_value_at_a_complex_frequency():
    with pytest.raises(qmem.QmemError, match="real frequencies only"):
        TABLE._at(omega(0.6) * (1 - 0.1j))


def test_tables_are_compared_by_their_numbers_and_not_their_credit():
    credited = TABLE.replace(credit="A. Author")
    assert len({TABLE, credited, credited.replace(unit="nm"), credited.replace(k=[0] * 4)}) == 3
    assert credited.replace(unit="nm").credit == "A. Author"
