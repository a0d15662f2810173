"""Materials by name, from the installed database of refractiveindex.info."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import qmem
from qmem._tables import library

from_library = qmem.Tabulated.from_library


def index(table, wavelength):
    return np.sqrt(table._at(2 * np.pi * 299_792_458e6 / wavelength))


def refusal(call, *arguments):
    with pytest.raises(qmem.QmemError) as caught:
        call(*arguments)
    return str(caught.value)


def suggestions(message):
    return re.findall(r"^  '(.+)', '(.+)': (.+)$", message, re.MULTILINE)


@pytest.mark.parametrize(
    ("book", "page", "wavelength", "published"),
    [
        ("Au", "Johnson", 1.23984 / 1.88, 0.14 + 3.697j),  # Phys. Rev. B 6, 4370 (1972), at 1.88 eV
        ("SiO2", "Malitson", 0.5875618, 1.45846),  # J. Opt. Soc. Am. 55, 1205 (1965)
        ("SCHOTT-optical", "N-BK7", 0.5875618, 1.51680),  # the catalogue's n_d
    ],
)
def test_named_material_has_its_published_index(book, page, wavelength, published):
    assert index(from_library(book, page), wavelength) == pytest.approx(published, rel=3e-5)
    assert "refractiveindex" not in sys.modules


def test_credit_is_plain_text_that_a_saved_problem_keeps(tmp_path):
    gold = from_library("Au", "Johnson")
    paper, database = gold.credit.splitlines()
    assert paper.startswith("P. B. Johnson and R. W. Christy")
    assert paper.endswith("Phys. Rev. B 6, 4370-4379 (1972), doi:10.1103/PhysRevB.6.4370")
    assert re.search("refractiveindex.info.*Au.*Johnson", database)
    wire = qmem.Circle(radius=0.1, material=qmem.Material(eps=gold))
    qmem.Problem(shapes=[wire], polarization="TM").save(tmp_path / "wire.json")
    loaded = qmem.load(tmp_path / "wire.json").shapes[0].material.eps
    assert (loaded, loaded.credit) == (gold, gold.credit)


@pytest.mark.parametrize(
    ("asked", "nearest"),
    [
        (("Au", "Jonson"), ("Au", "Johnson", "0.1879 to 1.937 um")),
        (("au", "Johnson"), ("Au", "Johnson", "0.1879 to 1.937 um")),
        (("gold", "Johnson"), ("Au", "Johnson", "0.1879 to 1.937 um")),
        (("Si", "Green"), ("Si", "Green-2008", "0.25 to 1.45 um")),
        (("SiN", "Luke"), ("Si3N4", "Luke", "0.31 to 5.504 um, n alone")),
        (("N-BK7",), ("SCHOTT-optical", "N-BK7", "0.3 to 2.5 um")),
        (("ZnSe", "amotchkina"), ("ZnSe", "Amotchkina", "0.4 to 0.888 um")),
    ],
)
def test_unknown_name_lists_the_nearest_first_with_its_range(asked, nearest):
    assert suggestions(refusal(from_library, *asked))[0] == nearest


def test_cobalt_is_not_carbon_monoxide():
    assert min(from_library("Co", "Johnson").k) > 1
    assert "no page 'Johnson'" in refusal(from_library, "CO", "Johnson")


def test_book_alone_lists_its_pages():
    pages = {page for _, page, _ in suggestions(refusal(from_library, "Au"))}
    assert pages >= {"Johnson", "McPeak", "Olmon-sc", "Rakic-LD", "Werner-DFT"}


@pytest.mark.parametrize(
    ("asked", "message"),
    [((79, "Johnson"), "must be names"), (("../Au", "Johnson"), "no book"), (("Si", "Daub"), "Daub.yml.*k alone")],
)
def test_what_makes_no_table_is_refused(asked, message):
    assert re.search(message, refusal(from_library, *asked))


def test_missing_package_is_named_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "refractiveindex", None)
    library._books.cache_clear()
    assert 'pip install "refractiveindex>=' in refusal(from_library, "Au", "Johnson")


def test_both_ways_on_from_a_short_k_lead_to_the_index_at_the_carbon_dioxide_line(tmp_path):
    message = refusal(from_library("ZnSe", "Amotchkina").fit, (10, 11))
    assert re.search("0.4 to 0.888 um.*n from 0.4 to 13.9 um, but k over less", message)
    original = Path(re.search(r"a copy of (.+\.yml)", message)[1]).read_text("utf-8")
    (tmp_path / "copy.yml").write_text(original.partition("  - type: tabulated k")[0], "utf-8")
    others = [from_library(book, page) for book, page, _ in suggestions(message)]
    assert others
    for table in (qmem.Tabulated.from_file(tmp_path / "copy.yml"), *others):
        assert index(table, 10.6) == pytest.approx(2.403, abs=0.02)  # the value for windows of ZnSe


def test_k_is_not_blamed_where_n_ends_too():
    assert "k over less" not in refusal(from_library("Au", "Johnson").fit, (1, 3))
    assert "copy of" not in refusal(from_library("ZnSe", "Amotchkina").fit, (10, 20))
