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


@pytest.mark.slow
def test_validation_page_holds_todays_values():
    from references.validation import PAGE, table

    printed = [line.split(" | ") for line in PAGE.read_text("utf-8").splitlines() if line.startswith("| ")][1:]
    for (name, _, exact, value, _), cells in zip(table(), printed, strict=True):
        assert cells[0] == f"| {name}"
        assert complex(cells[3]) == pytest.approx(value, rel=1e-4)
        assert value == pytest.approx(exact, rel=1e-3)
