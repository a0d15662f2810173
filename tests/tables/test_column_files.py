"""Text files of columns, as people and their programs save them."""

import numpy as np
import pytest

import qmem

HEADER = "Wavelength (µm),n,k\n"
ROWS = "0.5,1.25,2.5\n0.75,0.5,4\n1.125,0.25,7.5\n"
EXPORT = "wl,n\n0.5,1.25\n0.75,0.5\n1.125,0.25\n\nwl,k\n0.5,2.5\n0.75,4\n1.125,7.5\n"
TABLE = qmem.Tabulated(wavelength=[0.5, 0.75, 1.125], n=[1.25, 0.5, 0.25], k=[2.5, 4, 7.5], unit="um")
SPACED = ROWS.replace(",", "  ")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return qmem.Tabulated.from_file(tmp_path / "data.csv", **options)

    return read


def each_line(text, pattern):
    return "".join(pattern.format(*line.split(",")) + "\n" if line else "\n" for line in text.splitlines())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_does_not_matter(read, encoding):
    assert read(HEADER + ROWS, encoding) == TABLE


@pytest.mark.parametrize("text", [HEADER + ROWS, EXPORT], ids=["own", "export"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.rstrip(),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: text.replace(",", " ").replace(".", ","),
        lambda text: ('"' + text.replace(",", '"|"').replace("\n", '"\n"') + '"').replace(".", ",").replace("|", ","),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace("\n", ",,\n,,,\n"),
        lambda text: "," + text.replace("\n", "\n,"),
        lambda text: "Gold film 3, annealed\n2024,run 7\nTemperature,300\n\n" + text + "End of data\n",
        lambda text: "# measured at 300 K\n" + text.replace("\n", " # checked\n% next\n"),
    ],
)
def test_way_of_saving_does_not_matter(read, text, save):
    assert read(save(text)) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "lambda_um,N,K\n" + ROWS,
        "λ / μm,Re(n),Im(n)\n" + ROWS,
        '"Wavelength, µm",Refractive index,Extinction coefficient\n' + ROWS,
        "WavelengthMicrons,n′,n″\n" + ROWS,
        "wavelength,n,k\n[um],-,-\n" + ROWS,
        "wavelength n k\n(um)\n" + SPACED,
        "# wl[um] n k\n# ------\n" + SPACED,
        "# wavelength in um, n, k\n" + SPACED,
        "Wavelength (um) Refractive index Extinction coefficient\n" + SPACED,
        HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
        HEADER + ROWS.replace("0.75", HEADER + "7.5D-1"),
        each_line(HEADER + ROWS, "{2},{0},{1}"),
        "energy (eV),wl (um),n,k,note\n" + each_line(ROWS, "1,{0},{1},{2},good"),
        ",wl (um),n,k\n" + each_line(ROWS, "7,{0},{1},{2}"),
    ],
)
def test_headings_say_what_the_columns_hold(read, text):
    assert read(text) == TABLE


def test_nanometres_are_kept(read):
    table = read("wl (nm),n\n500,1.5\n600,1.4\n")
    assert table == qmem.Tabulated(wavelength=[500, 600], n=[1.5, 1.4], k=[0, 0], unit="nm")


@pytest.mark.parametrize(
    ("heading", "value", "wavelength", "unit"),
    [
        ("Photon energy (eV)", 1, 1.239841984, "um"),
        ("f (THz)", 299.792458, 1, "um"),
        ("wavenumber (cm⁻¹)", 1000, 10, "um"),
        ("λ (Å)", 5000, 500, "nm"),
    ],
)
def test_other_spectral_units_become_wavelengths(read, heading, value, wavelength, unit):
    table = read(f"{heading},n,k\n{value},2,0\n{2 * value},3,0\n")
    assert table.wavelength[table.n.index(2)] == pytest.approx(wavelength, rel=1e-9)
    assert table.unit == unit


@pytest.mark.parametrize("names", ["ε′,ε″", "eps',eps''", "eps1,eps2", "e1,e2", "Re(eps),Im(eps)", "eps_real,eps_imag"])
def test_permittivity_becomes_an_index(read, names):
    table = read(f"wl (nm),{names}\n400,3,4\n500,−3,4\n600,-4,-0.0\n700,3,-4\n")
    assert np.array(table.n) + 1j * np.array(table.k) == pytest.approx([2 + 1j, 1 + 2j, 2j, 2 - 1j])


def test_export_with_k_on_its_own_grid_covers_the_shared_range(read):
    table = read("wl,n\n1,1\n2,2\n3,3\n\nwl,k\n1.5,0.1\n3.5,0.5\n")
    assert table.wavelength == (1.5, 2, 3)
    assert table.n == pytest.approx((1.5, 2, 3))
    assert table.k == pytest.approx((0.1, 0.2, 0.4))


@pytest.mark.parametrize(
    ("text", "options", "asked"),
    [
        ("wl,n,k\n" + ROWS, {"unit": "µm"}, "unit="),
        ("wavelength,n,k\n" + ROWS, {"unit": "um"}, "unit="),
        (ROWS, {"unit": "um", "columns": ("wavelength", "n", "k")}, "columns=.*unit="),
        (SPACED, {"columns": "wavelength_um n k"}, "columns="),
        ("wl (um),a,b\n" + ROWS, {"columns": ["wavelength", "n", "k"]}, "columns="),
        ("wl (um),n,absorption\n" + ROWS, {"columns": ["wavelength", "n", "k"]}, "columns="),
        (
            "wl (um),n,k,n,k\n" + each_line(ROWS, "{0},9,9,{1},{2}"),
            {"columns": ["wavelength", None, None, "n", "k"]},
            "columns=",
        ),
    ],
)
def test_ambiguous_file_names_the_argument_that_settles_it(read, text, options, asked):
    with pytest.raises(qmem.QmemError, match=asked):
        read(text)
    assert read(text, **options) == TABLE


def test_export_headings_over_nanometres_are_not_trusted(read):
    text = "wl,n\n400,1.5\n800,1.4\n"
    with pytest.raises(qmem.QmemError, match="unit="):
        read(text)
    assert read(text, unit="nm").unit == "nm"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "has none"),
        (HEADER, {}, "has none"),
        ("PK\3\4", {}, "as CSV"),
        (ROWS, {"unit": "um"}, "columns="),
        ("wl (um),-eps1,eps2\n" + ROWS, {}, "columns="),
        ("wl (um),n,k (1/cm)\n" + ROWS, {}, "columns="),
        ("wl (100 nm),n,k\n" + ROWS, {}, "columns="),
        ("wl (um),n,eps2\n" + ROWS, {}, "columns="),
        ("wl (um),k\n1,2\n2,3\n", {}, "must give n"),
        (HEADER + "0,5,1,25,2,5\n0,75,0,5,4,0\n", {}, "do not match"),
        (HEADER + ROWS, {"unit": "nm"}, "in um, but unit='nm'"),
        ("wavelength,n,k\n" + ROWS, {"unit": "eV"}, "does not suit"),
        (HEADER + ROWS, {"columns": ("wavelength", "k", "n")}, "has k where the heading is 'n'"),
        (ROWS, {"columns": ("wavelength", "n")}, "has 3 columns"),
        (ROWS, {"columns": ("wavelength", "n", "loss")}, "not 'loss'"),
        (ROWS, {"columns": ("wavelength", "n", "n")}, "each once"),
        (ROWS, {"columns": (0, 1, 2)}, "list of names"),
        (ROWS, {"unit": "inch"}, "not 'inch'"),
        (HEADER + ROWS + "2,1,\n", {}, "line 5.*empty cell"),
        (HEADER + ROWS + "2,NaN,1\n", {}, "line 5.*'NaN'"),
        (HEADER + ROWS + "2,1,5,3\n", {}, "line 5"),
        (HEADER + "#DIV/0!,1,1\n" + ROWS, {}, "line 2.*#DIV/0!"),
        (HEADER + ROWS + "silver\n2,1,1\n", {}, "line 5, 'silver'"),
        (HEADER + ROWS + "-2,1,1\n", {}, "above 0, but line 5"),
        (HEADER + ROWS + "2,-1,1\n", {}, "row for 2 um, n must be 0 or more"),
        (HEADER + ROWS + "1.125,1,1\n", {}, "1.125 has 0.25 and 1"),
        (HEADER + ROWS + "\n0.6,1,1\n0.7,1,1\n0.8,1,1\n", {}, "one data set"),
        ("nm n k\n500 1 1\n600 2\n", {}, "line 3"),
        ("nm;n;k\n900;1.5;0\n1,000;1.5;0\n", {}, "one decimal mark"),
        ("nm;n;k\n900;2;0\n1,000;2;0\n", {}, "decimals or thousands"),
    ],
)
def test_doubtful_file_is_refused_with_the_cause(read, text, options, message):
    with pytest.raises(qmem.QmemError, match=message):
        read(text, **options)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(qmem.QmemError, match=r"absent\.csv"):
        qmem.Tabulated.from_file(tmp_path / "absent.csv")


def test_wavelength_beyond_the_rows_of_k_is_told_that_n_goes_on(read):
    with pytest.raises(qmem.QmemError, match=r"n from 1 to 3 um, but k over less.*data\.csv"):
        read("wl,n\n1,1\n2,2\n3,3\n\nwl,k\n1,0.1\n2,0.5\n").fit((2.2, 2.8))
