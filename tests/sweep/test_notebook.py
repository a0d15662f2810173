"""Sweeps, progress bars and tables in a real Jupyter kernel."""

import pytest

pytestmark = pytest.mark.slow

SQUARES = """
import os, time
import qmem

POWER = 2

def power(x):
    if x == 3 and not os.path.exists("mended"):
        raise ValueError("not yet")
    time.sleep(1)
    with open("calls", "a") as file:
        print(x, file=file)
    return x**POWER

def run():
    print(qmem.sweep(power, {"x": [1, 2, 3]}, cache="cache").values.tolist())
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Return a function that runs cells in a new kernel, and gives each one's outputs."""
    pytest.importorskip("ipykernel")
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # away from the user's own kernels and start-up files
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.chdir(tmp_path)

    def run(*cells):
        book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
        return [cell.outputs for cell in nbclient.NotebookClient(book, timeout=120).execute().cells]

    return run


def printed(outputs, stream):
    return "".join(output.text for output in outputs if output.get("name") == stream)


def test_a_cells_function_is_swept_with_a_bar_and_a_new_kernel_resumes_it(notebook, tmp_path):
    _, first = notebook(SQUARES, "run()")
    assert printed(first, "stdout") == "[1.0, 4.0, nan]\n"
    assert "Sweep:" in printed(first, "stderr") and "not yet" in printed(first, "stderr")

    (tmp_path / "mended").touch()
    *_, resumed, changed = notebook("'a cell before it'", SQUARES, "run()", "POWER = 3; run()")
    assert printed(resumed, "stdout") == "[1, 4, 9]\n"
    assert printed(changed, "stdout") == "[1, 8, 27]\n"
    assert (tmp_path / "calls").read_text().split() == ["1", "2", "3"] * 2


def test_problem_simulation_and_modes_are_shown_as_tables(notebook):
    cells = notebook(
        "import qmem\n"
        "rod = qmem.Circle(radius=1, material=qmem.Material(eps=12), name='a<b')\n"
        "(problem := qmem.Problem(shapes=[rod], polarization='TE'))",
        "(sim := qmem.Simulation(problem, band=(5.4, 6.1)))",
        "sim.modes(q_min=5).leaky",
    )
    for outputs, text in zip(cells, ("a&lt;b", "5.4 to 6.1 um", "leaky"), strict=True):
        html = outputs[-1].data["text/html"]
        assert html.startswith("<table") and text in html
