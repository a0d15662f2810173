"""YAML files in the format of refractiveindex.info."""

import numpy as np
import pytest

import qmem

NK = "DATA:\n  - type: tabulated nk\n    data: |\n        0.5 1.5 0.1\n        6.0e-01 1.4 0.2\n"
K = "  - type: tabulated k\n    data: |\n        0.6 0.01\n        3.0 0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", name="material.yml", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return qmem.Tabulated.from_file(tmp_path / name, **options)

    return read


def formula(number, coefficients, ends="0.4 2"):
    return f"DATA:\n  - type: formula {number}\n    wavelength_range: {ends}\n    coefficients: {coefficients}\n"


def index(table, wavelength):
    return np.sqrt(table._at(2 * np.pi * 299_792_458e6 / wavelength))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["material.yml", "download.txt"])
def test_table_is_read_in_micrometres(read, encoding, name):
    text = ("# header\nCOMMENTS: |\n    20 °C\n" + NK).replace("\n", "\r\n")
    assert read(text, encoding, name) == qmem.Tabulated(wavelength=[0.5, 0.6], n=[1.5, 1.4], k=[0.1, 0.2], unit="um")


def test_silica_has_its_known_index_at_the_helium_d_line(read):
    # I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965).
    table = read(formula(1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161", "0.21 6.7"))
    assert index(table, 0.5875618) == pytest.approx(1.45846, abs=1e-5)
    assert (table.wavelength[0], table.wavelength[-1]) == (0.21, 6.7)


@pytest.mark.parametrize(
    ("number", "coefficients", "n"),
    [
        (1, "0.1 1 0.2 0.5 9", lambda w: (1.1 + w**2 / (w**2 - 0.04) + 0.5 * w**2 / (w**2 - 81)) ** 0.5),
        (2, "0.1 1 0.02 0.5 90", lambda w: (1.1 + w**2 / (w**2 - 0.02) + 0.5 * w**2 / (w**2 - 90)) ** 0.5),
        (3, "2.2 -0.01 2 0.02 -2", lambda w: (2.2 - 0.01 * w**2 + 0.02 / w**2) ** 0.5),
        (
            4,
            "2 0.3 2 0.2 2 0.4 0 30 1 -0.01 3",
            lambda w: (2 + 0.3 * w**2 / (w**2 - 0.04) + 0.4 / (w**2 - 30) - 0.01 * w**3) ** 0.5,
        ),
        (4, "5.9 0.24 0 0.08 1 0 0 0 0", lambda w: (5.9 + 0.24 / (w**2 - 0.08)) ** 0.5),
        (5, "1.5 0.004 -2 0.0001 -4", lambda w: 1.5 + 0.004 / w**2 + 0.0001 / w**4),
        (5, "1.33", lambda w: 1.33 + 0 * w),
        (6, "0.001 0.05 238 0.002 57", lambda w: 1.001 + 0.05 / (238 - w**-2) + 0.002 / (57 - w**-2)),
        (
            7,
            "3.4 0.1 0.01 -1e-3 1e-4 -1e-5",
            lambda w: 3.4 + 0.1 / (w**2 - 0.028) + 0.01 / (w**2 - 0.028) ** 2 - w**2 / 1e3 + w**4 / 1e4 - w**6 / 1e5,
        ),
        (8, "0.4 0.1 0.07 -0.001", lambda w: (3 / (0.6 - 0.1 * w**2 / (w**2 - 0.07) + 0.001 * w**2) - 2) ** 0.5),
        (
            9,
            "2.5 0.02 0.03 0.04 1.5 0.8",
            lambda w: (2.5 + 0.02 / (w**2 - 0.03) + 0.04 * (w - 1.5) / ((w - 1.5) ** 2 + 0.8)) ** 0.5,
        ),
    ],
)
def test_each_formula_is_followed_between_the_rows(read, number, coefficients, n):
    wavelength = np.linspace(0.4, 2, 801)
    assert index(read(formula(number, coefficients)), wavelength) == pytest.approx(n(wavelength), rel=3e-8)


def test_formula_and_table_of_k_are_joined_where_both_exist(read):
    table = read(formula(5, "1.5 0.01 -2") + K)
    assert (table.wavelength[0], table.wavelength[-1]) == (0.6, 2)
    assert index(table, 1.0) == pytest.approx(1.51 + 0.05j)


def test_rows_at_one_wavelength_are_averaged_with_a_warning(read):
    with pytest.warns(qmem.QmemWarning, match="same wavelength.*0.6"):
        assert read(NK + "        0.6 1.2 0.4\n").n == pytest.approx((1.5, 1.3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "under DATA"),
        ("DATA: [1, 2", "not valid YAML"),
        ("DATA:\n" + K, "k alone"),
        (NK + K, "k once"),
        (NK.replace("nk", "n2"), "not 'tabulated n2'"),
        (NK + "        0.7 1.3\n", "3 numbers"),
        (NK + "        0.7 nan 1\n", "must be numbers"),
        ("DATA:\n  - type: tabulated nk\n", "two wavelengths"),
        (formula(5, "1.5", "0.2 0.5") + K, "share a range"),
        (formula(5, "1.5", ""), "wavelength_range"),
        (formula(5, ""), "coefficients"),
        (formula(8, "0.1 0.1 0.1 0.1 0.1"), "1 to 4 coefficients"),
        (formula(1, "0 1 1.01"), "positive n"),
    ],
)
def test_faulty_file_is_refused_by_name(read, text, message):
    with pytest.raises(qmem.QmemError, match=rf"material\.yml.*{message}"):
        read(text)


def test_database_file_cannot_be_given_another_unit(read):
    assert read(NK, unit="um") == read(NK)
    with pytest.raises(qmem.QmemError, match="is in um"):
        read(NK, unit="nm")
