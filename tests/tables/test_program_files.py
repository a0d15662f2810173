"""Files as Woollam's, SOPRA's and COMSOL's programs save them, and the units that files state."""

import numpy as np
import pytest

import qmem

TABLE = qmem.Tabulated(wavelength=[400, 500, 800], n=[2, 1, 3], k=[1, 2, 0.5], unit="nm")
ROWS = "400\t2\t1\n500\t1\t2\n800\t3\t0.5\n"
COLUMNS = ("wavelength", "n", "k")
WOOLLAM = "Film 3, 50 um thick\nnm\nNK\n" + ROWS
WOOLLAM_EV = "Film\neV\nE1E2\n1.549802480 8.75 3\n2.479683969 -3 4\n3.099604961 3 4\n"
SOPRA = (
    "VERSION*1*\nFORMAT*1*\nPOINTS*3*\nDATA1*1*4.0e2*2.00*1.00*\nDATA1*2*5.0e2*1.00*2.00*\nDATA1*3*8.0e2*3.00*0.50*\n"
    "COMMENT*A film*\nEOF*\n"
)
COMSOL = (
    '% Model,film.mph\n% Version,COMSOL 6.2.0.339\n% Date,"Mar 4 2025, 10:15"\n% Length unit,m\n'
    '% lambda0 (µm),"Refractive index, real part (1)","Refractive index, imaginary part (1)"\n'
    "0.4,2,1\n0.5,1,2\n0.8,3,0.5\n"
)
COMSOL_TEXT = (
    "% Model:              film.mph\n% Table:              Table 1 - Global Evaluation 1\n"
    "% freq (Hz)      Refractive index, real part (1) Refractive index, imaginary part (1)\n"
    "7.49481145E14    2    1\n5.99584916E14    1    2\n3.747405725E14   3    0.5\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "film.mat").write_bytes(text.encode())
        return qmem.Tabulated.from_file(tmp_path / "film.mat", **options)

    return read


def assert_is_the_film(table):
    nanometres = np.array(table.wavelength) * {"nm": 1, "um": 1e3}[table.unit]
    assert np.c_[nanometres, table.n, table.k] == pytest.approx(np.c_[TABLE.wavelength, TABLE.n, TABLE.k], rel=1e-9)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "text",
    [
        WOOLLAM,
        WOOLLAM_EV,
        "\nANGSTROMS\nnk\n" + ROWS.replace("00\t", "000\t"),
        "2025 03 04\nnm\nNK\n" + ROWS,
        "eV\nnm\nNK\n" + ROWS,
        "Film\n1/cm\nNK\n25000 2 1\n20000 1 2\n12500 3 0.5\n",
        "Film;;\nnm;;\nNK;;\n" + ROWS.replace("\t", ";").replace(".", ","),
        SOPRA,
        SOPRA.replace("\n", ""),
        SOPRA.replace("*\n", "\n"),
        COMSOL,
        COMSOL.replace("% lambda0 (µm)", '"% lambda0 (µm)"'),
        COMSOL.replace('"', ""),
        COMSOL_TEXT,
    ],
)
def test_file_is_read_as_it_is_saved(read, text, end):
    assert_is_the_film(read(text.replace("\n", end)))


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("freq (Hz)", 299_792_458e3),
        ("f [MHz]", 299_792.458),
        ("frequency_GHz", 299.792458),
        ("FrequencyGHz", 299.792458),
        ("frequency (rad/s)", 1.883651567e12),
        ("E (meV)", 1.239841984),
        ("Energy, keV", 1.239841984e-6),
        ("wavelength (cm)", 0.1),
    ],
)
def test_each_unit_finds_one_millimetre(read, heading, value):
    table = read(f'"{heading}",n,k\n{value},2,0\n{2 * value},3,0\n')
    assert table.wavelength[table.n.index(2)] == pytest.approx({"um": 1000, "mm": 1}[table.unit], rel=1e-9)


@pytest.mark.parametrize("columns", [None, COLUMNS, ("wavelength_um", "n", "k")])
@pytest.mark.parametrize(
    "text",
    [
        WOOLLAM,
        WOOLLAM_EV,
        SOPRA,
        COMSOL.replace("µm", "nm"),
        COMSOL_TEXT,
        "Film\neV\n3\n" + ROWS,
        "x (nm)\ta\tb\n" + ROWS,
        "% x (nm)   real(ewfd.nxx) (1)   imag(ewfd.nxx) (1)\n" + ROWS,
        "# Wavelengths are given in nm\nwl\tn\tk\n" + ROWS,
        "# Units: GHz\n# measured twice\n" + ROWS,
        "wl (100 um)\tn\tk\n" + ROWS,
    ],
)
def test_stated_unit_is_never_overridden(read, text, columns):
    with pytest.raises(qmem.QmemError):
        read(text, unit="um", columns=columns)


@pytest.mark.parametrize(
    "above",
    [
        "nm\n",
        "x (nm)\ta\tb\n",
        "# Wavelengths are given in nm\n",
        "# A film of 2 um, annealed\n",
        "# Thickness (um): 2\n",
        "% Length unit: m\n",
        "# wavelength in nm\n# converted from energy in eV\n",
    ],
)
def test_unit_that_the_file_does_not_contradict_is_taken(read, above):
    assert read(above + ROWS, unit="nm", columns=COLUMNS) == TABLE


def test_contradiction_names_the_line_and_its_unit(read):
    with pytest.raises(qmem.QmemError, match="line 2, 'eV', gives the unit eV"):
        read("Film\neV\n" + ROWS, unit="um", columns=COLUMNS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WOOLLAM_EV, {"columns": ("energy", "n", "k")}, "has n where the heading is 'eps1'"),
        (WOOLLAM + "900\t1\tnan\n", {}, "line 7"),
        (WOOLLAM + WOOLLAM, {}, "line 7.*among the rows"),
        (ROWS + WOOLLAM, {}, "one data set"),
        ("Film\nnm\nNK\n400 2 1 2.1 1\n500 1 2 1.1 2\n", {}, "5 columns"),
        (SOPRA.replace("*2.00*\n", "*\n"), {}, "line 5"),
        (SOPRA.partition("50*\nCOMMENT")[0], {}, "line 6"),
        (SOPRA.replace("*2.00*\n", "*2.00*7*\n"), {}, "line 5"),
        ("VERSION*1*FORMAT*2*4*1*245.0*2325.0*DATA2*1*0.8*0.004*0.3*EOF*", {}, "not a formula"),
    ],
)
def test_faulty_file_is_refused_with_the_cause(read, text, options, message):
    with pytest.raises(qmem.QmemError, match=message):
        read(text, **options)


def test_sopra_rows_that_rounding_has_put_at_one_wavelength_are_averaged(read):
    with pytest.warns(qmem.QmemWarning, match="same wavelength.*400 nm"):
        assert read(SOPRA.replace("5.0e2", "4.0e2")).n == (1.5, 3)


def test_sopra_file_that_lacks_rows_warns(read):
    with pytest.warns(qmem.QmemWarning, match="announces 3 rows, but has 2"):
        read(SOPRA.partition("DATA1*3")[0])
