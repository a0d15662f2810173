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


BK7 = "0 1.03961212 0.00600069867 0.231792344 0.0200179144 1.01046945 103.560653"
BSC7 = "2.2702566 -0.0091988101 2 0.011609706 -2 -7.6123911e-05 -4 2.8558727e-05 -6 -1.2566486e-06 -8"


@pytest.mark.parametrize(
    ("entry", "n_d", "abbe"),
    [
        pytest.param(formula(2, BK7, "0.3 2.5"), 1.51680, 64.17, id="Schott N-BK7"),
        pytest.param(formula(3, BSC7, "0.36501 1.01398"), 1.51680, 64.20, id="Hoya BSC7"),
    ],
)
def test_glass_has_the_index_and_abbe_number_of_its_catalogue(read, entry, n_d, abbe):
    # The makers' catalogues of 2017, as refractiveindex.info gives them.
    blue, yellow, red = index(read(entry), np.array([0.4861327, 0.5875618, 0.6562725])).real
    assert yellow == pytest.approx(n_d, abs=5e-6)
    assert (yellow - 1) / (blue - red) == pytest.approx(abbe, abs=0.01)


# The coefficients are those of refractiveindex.info, under the first author named. The index is another author's,
# from the same database unless a journal or a book is named. The tolerance is how well the two agree.
@pytest.mark.parametrize(
    ("entry", "wavelength", "n", "tolerance"),
    [
        pytest.param(
            formula(4, "5.913 0.2441 0 0.0803 1 0 0 0 1", "0.43 1.53"),
            [0.6, 1.0],
            [2.6034, 2.4880],
            3e-3,
            id="rutile, ordinary: Devore 1951, Bond 1965",
        ),
        pytest.param(
            formula(5, "1.35265 0.00306 -2 0.00002 -4", "0.4765 0.83"),
            [0.55, 0.8],
            [1.3628, 1.3573],
            3e-4,
            id="ethanol: Rheims 1997, Kedenburg 2012",
        ),
        pytest.param(
            formula(6, "0 0.05792105 238.0185 0.00167917 57.362", "0.23 1.690"),
            [0.6, 0.64],
            [1.000276982, 1.000276442],
            3e-8,
            id="air: Ciddor 1996, Birch 1994",
        ),
        pytest.param(
            formula(7, "3.41983 0.159906 -0.123109 1.26878E-6 -1.95104E-9", "2.4373 25"),
            [3.0, 5.0, 10.0],
            [3.4302, 3.4195, 3.4150],
            7e-3,
            id="silicon: Edwards 1980, Li at 293 K",
        ),
        pytest.param(
            formula(8, "0.452505 0.09939 0.070537 -0.000150", "0.495 0.67"),
            [0.5893],
            [2.253],
            5e-3,
            id="silver bromide: Schroeter 1931, bromargyrite in the Handbook of Mineralogy",
        ),
        pytest.param(
            formula(9, "2.51527 0.0240 0.0300 0.020 1.52 0.8771", "0.3 1.06"),
            [0.5893],
            [1.603],
            4e-3,
            id="urea, extraordinary: Rosker 1985, Bridge, Mineral. Mag. 39, 346 (1973)",
        ),
    ],
)
def test_real_material_has_the_index_that_another_author_found(read, entry, wavelength, n, tolerance):
    assert index(read(entry), np.array(wavelength)) == pytest.approx(n, abs=tolerance)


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


def test_rows_of_k_do_not_bend_the_formula(read):
    k = "  - type: tabulated k\n    data: |\n" + "".join(f"        {row} 0.01\n" for row in (0.25, 0.5, 1, 2, 4))
    wavelength = np.geomspace(0.25, 4, 20001)
    n = index(read(formula(5, "1.5 0.1 -2", "0.25 4") + k), wavelength).real
    assert n == pytest.approx(1.5 + 0.1 / wavelength**2, rel=3e-8)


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
