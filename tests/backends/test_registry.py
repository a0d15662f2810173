import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import qmem
from qmem._backends.backend import Backend
from qmem._backends.registry import available_backends
from qmem._backends.toolkit import Toolkit

ASSEMBLER = "class Part:\n    max_order = 7\n    def space(self, mesh, order): ...\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that installs a distribution with one module and one assembler."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(module, source, name="mine", target="Part"):
        site = tmp_path / f"site{len(modules)}"
        (info := site / f"{module}-1.0.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[qmem.assemblers]\n{name} = {module}:{target}\n")
        (site / module).mkdir()
        (site / module / "__init__.py").write_text(source)
        sys.path.insert(0, str(site))
        modules.append(module)
        return site

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def python(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_the_built_in_backends_are_listed():
    listed = available_backends()
    assert list(listed) == ["mesher", "assembler", "eigensolver", "linear_solver"]
    built_in = [["netgen"], ["ngsolve", "skfem"], ["arpack", "dense", "krylov"], ["superlu"]]
    assert all(listed[part][name] is True for part, names in zip(listed, built_in, strict=True) for name in names)


def test_listing_and_choosing_import_nothing_heavy():
    loaded = python(
        "import sys, qmem._sweep.run; from qmem._backends import registry, toolkit;"
        "registry.available_backends(); toolkit.Toolkit('skfem'); print(*sys.modules)"
    )
    heavy = {"qmem_backends", "netgen", "ngsolve", "skfem", "pypardiso", "xarray", "matplotlib", "dask", "loky", "tqdm"}
    assert not heavy & set(loaded)


@pytest.mark.parametrize(
    ("module", "part", "lost", "default"),
    [
        ("ngsolve", "assembler", "ngsolve", "skfem"),
        ("skfem", "assembler", "skfem", "ngsolve"),
        ("pypardiso", "linear_solver", "pardiso", "superlu"),
    ],
)
def test_an_absent_library_costs_only_its_own_backend(module, part, lost, default):
    words = python(
        f"import sys; sys.modules[{module!r}] = None; from qmem._backends import registry, toolkit;"
        f"print(*(name for name, usable in registry.available_backends()[{part!r}].items() if not usable),"
        f"toolkit.Toolkit().name({part!r}))"
    )
    assert words == [lost, default]


@pytest.mark.parametrize(
    ("module", "source", "part", "stand_in", "reason"),
    [
        ("ngsolve", "raise ImportError('libmkl_rt.so.2 is missing')", "assembler", "skfem", "libmkl_rt.so.2"),
        ("ngsolve", "import its_absent_library", "assembler", "skfem", "its_absent_library"),
        ("ngsolve", "import ngsolve.lost_file", "assembler", "skfem", "ngsolve"),
        ("pypardiso", "raise OSError('MKL is damaged')", "linear_solver", "superlu", "MKL is damaged"),
    ],
)
def test_a_default_that_is_installed_but_broken_warns(tmp_path, module, source, part, stand_in, reason):
    (tmp_path / module).mkdir()
    (tmp_path / module / "__init__.py").write_text(source)
    code = f"""
import os, sys, warnings
sys.path.insert(0, {str(tmp_path)!r})
os.environ["PYPARDISO_MKL_RT"] = ""  # so that MKL is loaded through pypardiso
from qmem._backends.toolkit import Toolkit
with warnings.catch_warnings(record=True, action="always") as caught:
    print(Toolkit().name({part!r}), *(f"{{each.category.__name__}} {{each.message}}" for each in caught))
"""
    name, *warning = python(code)
    assert (name, warning[:1]) == (stand_in, ["QmemWarning"])
    assert re.search(f"installed but broken, so '{stand_in}' is used.*{reason}", " ".join(warning))


@pytest.mark.parametrize("target", ["Part", "made", "make"])
def test_a_plugin_is_imported_only_when_used(install, target):
    install("plug", ASSEMBLER + "made = Part()\nmake = lambda: made", target=target)
    toolkit = Toolkit("mine")
    assert available_backends()["assembler"]["mine"] and toolkit.name("assembler") == "mine"
    assert "plug" not in sys.modules
    assert toolkit.max_order == 7


@pytest.mark.parametrize(
    ("source", "usable"),
    [
        ("import absent_library.sub", False),
        ("from . import inner", False),
        ("def late():\n    import absent_library\nlate()", False),
        ("import importlib\nimportlib.import_module('absent_library')", False),
        ("raise OSError('a shared library is damaged')", False),
        ("def optional():\n    import absent_library", True),
        ("print('unusable')", True),
        ("import qmem\nqmem.available_backends()", True),
        ("try:\n    import absent_library\nexcept ImportError:\n    raise RuntimeError", False),
        ("def (", False),
        ("try:\n    import absent_library\nexcept ImportError:\n    pass", True),
        ("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import absent_library", True),
    ],
)
def test_a_plugin_is_usable_if_what_it_must_import_is_there(install, source, usable):
    site = install("plug", f"{source}\n{ASSEMBLER}")
    (site / "plug" / "inner.py").write_text("import absent_library")
    assert available_backends()["assembler"]["mine"] is usable


@pytest.mark.parametrize(
    "source", ["import os; os._exit(1)", pytest.param("import time; time.sleep(600)", marks=pytest.mark.slow)]
)
def test_a_plugin_that_crashes_or_hangs_on_import_hides_no_other(install, monkeypatch, source):
    monkeypatch.setattr("qmem._backends.registry._TRIAL_SECONDS", 10)
    before = available_backends()
    install("plug", source)
    after = available_backends()
    assert after["assembler"].pop("mine") is False
    assert after == before


def test_a_second_listing_starts_no_process(monkeypatch):
    monkeypatch.setattr("qmem._backends.registry._path_state", lambda: "unchanged")
    listed = available_backends()
    monkeypatch.delattr(subprocess, "run")
    assert available_backends() == listed


def test_a_child_process_that_cannot_start_blames_no_backend(install, monkeypatch, tmp_path):
    install("plug", ASSEMBLER)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.raises(qmem.QmemError, match="backends cannot be tried"):
        available_backends()


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(qmem.QmemError, match=r"No assembler is named 'fenics'.*'ngsolve', 'skfem'"):
        Toolkit("fenics")
    with pytest.raises(qmem.QmemError, match=r"Backend\(linear_solver='superlu'\)"):
        Toolkit("superlu")


@pytest.mark.parametrize(
    ("source", "message", "cause"),
    [
        ("import absent_library", "needs the module 'absent_library'", ModuleNotFoundError),
        ("raise OSError('no licence')", "failed on import with OSError: no licence", OSError),
        ("raise SystemExit(1)", "failed on import", SystemExit),
        ("", "failed on import with AttributeError", AttributeError),
        ("Part = lambda: 1 / 0", "failed to start", ZeroDivisionError),
        ("class Part:\n    max_order = 1", "lacks `space`", type(None)),
    ],
)
def test_a_broken_plugin_has_its_own_message_and_cause(install, source, message, cause):
    install("plug", source)
    with pytest.raises(qmem.QmemError, match=rf"assembler 'mine' \(plug:Part from plug\) {message}") as caught:
        _ = Toolkit("mine").max_order
    assert isinstance(caught.value.__cause__, cause)


def test_two_plugins_with_one_name_are_both_named(install):
    install("plug", ASSEMBLER)
    install("other", ASSEMBLER)
    assert available_backends()["assembler"]["mine"] is False
    with pytest.raises(qmem.QmemError, match=r"More than one .*other:Part from other and plug:Part from plug"):
        Toolkit("mine")


def test_broken_plugins_harm_no_one_who_does_not_select_them(install):
    install("plug", "raise RuntimeError")
    install("usurper", "raise RuntimeError", name="ngsolve")
    (install("garbled", "") / "garbled-1.0.dist-info" / "entry_points.txt").write_text("[qmem.assemblers]\nnonsense")
    toolkit = Toolkit(Backend(linear_solver="superlu"))
    assert toolkit.name("assembler") == "ngsolve" and available_backends()["assembler"]["skfem"]
    factors = toolkit.factorize(sparse.eye_array(2, format="csr") * 2j, symmetric=True)
    assert factors.solve(np.ones(2)) == pytest.approx([-0.5j, -0.5j])
