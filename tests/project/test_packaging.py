"""What qmem imports, what it can do without, and what it declares."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from references.closed_forms import Rod

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
HEAVY = {"qmem_backends", "netgen", "ngsolve", "skfem", "pypardiso", "xarray", "matplotlib", "h5py", "scipy"}


def python(code, folder):
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_importing_prints_nothing_and_loads_nothing_heavy(tmp_path):
    code = f"""
import sys, qmem
qmem.Problem(polarization="TE").save("p.json")
qmem.load("p.json")
assert not (heavy := {HEAVY} & set(sys.modules)), heavy
import threadpoolctl
assert "mkl" not in [library["internal_api"] for library in threadpoolctl.threadpool_info()]
"""
    assert python(code, tmp_path) == ""


@pytest.mark.parametrize("absent", ["pypardiso", "ngsolve", "skfem"])
def test_the_default_backend_does_without(absent, tmp_path):
    code = f"""
import sys
sys.modules[{absent!r}] = None
import qmem
disc = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12))], polarization="TE")
print(qmem.Simulation(disc, (5.4, 5.6)).modes(n=1, near=5.48 + 0.43j).k[0])
"""
    assert complex(python(code, tmp_path)) == pytest.approx(Rod("TE", (1, 12)).pole(0, 1.14 - 0.09j), rel=1e-4)


def test_every_package_that_is_imported_is_declared():
    imported = set()
    for path in [*ROOT.glob("qmem/**/*.py"), *ROOT.glob("backends/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
                imported |= {name.partition(".")[0] for name in names}
    requirements = PROJECT["project"]["dependencies"] + PROJECT["project"]["optional-dependencies"]["dask"]
    declared = {re.match(r"[\w-]+", line)[0] for line in requirements}
    owners = packages_distributions()
    undeclared = {
        module
        for module in imported - {*sys.stdlib_module_names, "qmem", "qmem_backends"}
        if not declared & {name.lower().replace("_", "-") for name in owners.get(module, [module])}
    }
    assert not undeclared


def test_the_lowest_versions_step_pins_every_dependency_to_its_bound(tmp_path):
    script = ROOT / ".ci" / "lowest_versions.py"
    pins = python(f"import runpy; runpy.run_path({str(script)!r}, run_name='__main__')", tmp_path).splitlines()
    assert pins == [line.replace(">=", "==", 1) for line in PROJECT["project"]["dependencies"]]


def test_the_import_contract_covers_every_adapter():
    contract = next(c for c in PROJECT["tool"]["importlinter"]["contracts"] if c.get("containers") == ["qmem_backends"])
    adapters = {path.stem for path in ROOT.glob("backends/qmem_backends/[!_]*.py")}
    assert set(contract["layers"][0].split(" | ")) == adapters
