import re
import subprocess
import sys
from pathlib import Path

import pytest

import qmem

ROOT = Path(__file__).parents[2]
PAGES = {
    page: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
ROUNDING = 1e-12  # relative; with another processor's BLAS kernels, the validation page's values move by under 1e-13
PRELUDE = "import warnings, matplotlib, qmem; matplotlib.use('agg'); warnings.simplefilter('error', qmem.QmemWarning)\n"


@pytest.mark.parametrize("page", [page for page, snippets in PAGES.items() if snippets], ids=lambda page: page.name)
def test_snippets_run_in_order(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text(PRELUDE + "\n".join(PAGES[page]), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


def test_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in qmem.__all__ if f"qmem.{name}" not in page] == []


def test_gallery_shows_every_example_but_the_papers():
    shown = set(re.findall(r"- gallery/(\w+)\.md", (ROOT / "mkdocs.yml").read_text("utf-8")))
    assert {path.stem for path in ROOT.glob("examples/*.py")} - shown == {"triangle_rod", "slit_grating"}


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ('<a href="https://example.org">a link</a> <img src="gallery/rod.png">', True),
        ('<script defer src="https://example.org/math.js"></script>', False),
        ('<link rel="stylesheet" href="//example.org/font.css">', False),
        ("<style>@font-face { src: url(https://example.org/font.woff) }</style>", False),
    ],
)
def test_offline_check_tells_a_download_from_a_link(text, passes, tmp_path):
    (tmp_path / "index.html").write_text(text)
    done = subprocess.run([sys.executable, ROOT / "docs/_site/check_offline.py", tmp_path], capture_output=True)
    assert (done.returncode == 0, b"example.org" not in done.stderr) == (passes, passes)


def is_printed_as(cell, number, form, noise):
    """Return whether the cell is the rounded form of something within `noise` of the number."""
    return all(
        float(format(part - noise, form)) <= printed <= float(format(part + noise, form))
        for printed, part in ((complex(cell).real, number.real), (complex(cell).imag, number.imag))
    )


@pytest.mark.slow
def test_validation_page_holds_todays_values():
    from references.validation import HEAD, PAGE, SOURCES, table

    text = PAGE.read_text("utf-8")
    assert text.startswith(HEAD) and text.endswith(SOURCES)
    lines = text.removeprefix(HEAD).removesuffix(SOURCES).splitlines()
    for (name, source, exact, value, fine), line in zip(table(), lines, strict=True):
        cells = line.strip("| ").split(" | ")
        assert cells[:2] == [name, source]
        for cell, number in zip(cells[2:4], (exact, value), strict=True):
            assert is_printed_as(cell, number, ".7g", ROUNDING * abs(number)), f"{name}: {number} is not {cell}"
        for cell, number in zip(cells[4:], (value, fine), strict=True):
            error = abs(number / exact - 1)
            assert is_printed_as(cell, error, ".0e", ROUNDING), f"{name}: the error is {error:.2e}, not {cell}"
        assert value == pytest.approx(exact, rel=1e-3)
