import importlib
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import qmem
from qmem._sweep.run import sweep

nan = np.nan


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


def test_numbers_are_stacked_along_the_parameters(threads):
    radius = xr.DataArray([1.0, 2.0, 3.0], attrs={"units": "um"})
    result = sweep(lambda eps, radius: radius * eps, {"radius": radius, "eps": [2, 1j]}, threads)
    expected = xr.DataArray([[2, 1j], [4, 2j], [6, 3j]], {"radius": [1.0, 2.0, 3.0], "eps": [2, 1j]})
    xr.testing.assert_equal(result, expected)
    assert result.radius.units == "um"


def test_parameters_may_be_strings_tuples_and_specs(threads):
    glass = qmem.Material(eps=2.25)
    grid = {"kind": ["TE", "TM"], "size": [(1, 2), (3, 4)], "material": [glass]}
    result = sweep(lambda kind, size, material: size[kind == "TM"] * material.eps, grid, threads)
    assert_array_equal(result.sel(kind="TM")[:, 0], [4.5, 9])
    assert result.material.item() == glass


def test_lists_of_different_lengths_are_padded(threads):
    result = sweep(lambda n: {"k": [1j] * n, "kind": ["leaky"] * n, "count": n, "n": -n}, {"n": [0, 1, 2]}, threads)
    assert_array_equal(result.k.imag, [[nan, nan], [1, nan], [1, 1]])
    assert result.kind.values.tolist() == [["", ""], ["leaky", ""], ["leaky", "leaky"]]
    assert result["count"].dtype == int
    assert_array_equal(result.n_result, [0, -1, -2])


def orders(m):
    order = np.arange(-m, 1)
    coords = {"order": order, "wavelength": ("wavelength", [9.0, 10.0], {"units": "um"}), "m": m, "twice": 2 * m}
    reflected = xr.DataArray(np.outer(order + 1j, [1, 2]), coords, ["order", "wavelength"], attrs={"units": "1"})
    return xr.Dataset({"r": reflected}, attrs={"source": "test", "m": m, "eps": 1j, "band": (9, 10)})


def test_labelled_results_are_lined_up_by_label(threads):
    result = sweep(orders, {"m": [0, 2]}, threads)
    assert result.r.dims == ("m", "order", "wavelength")
    assert_array_equal(result.r.sel(wavelength=9).real, [[nan, nan, 0], [-2, -1, 0]])
    assert_array_equal(result.twice, [0, 4])
    assert (result.r.units, result.wavelength.units, set(result.attrs)) == ("1", "um", {"source", "eps", "band"})


def test_data_arrays_keep_their_name_alone_and_share_dimensions_in_a_dict(threads):
    alone = sweep(lambda m: orders(m).r, {"m": [0, 2]}, threads)
    both = sweep(lambda m: {"r": orders(m).r, "r0": orders(m).r.sel(order=0), "x": 1}, {"m": [0, 2]}, threads)
    xr.testing.assert_identical(alone, both.r)
    assert_array_equal(both.r0, alone.sel(order=0))


def test_repeated_labels_are_stacked_by_position(threads):
    result = sweep(lambda n: xr.DataArray(np.arange(n), {"k": [0.5] * n}), {"n": [1, 2]}, threads)
    assert result.dims == ("n", "k_index")
    assert_array_equal(result.k, [[0.5, nan], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: sys.exit(3), "SystemExit"),
        (lambda: None, "returned None"),
        (lambda: [[1], [1, 2]], "cannot be stacked"),
        (lambda: [1, 2], "dimensions"),
        (lambda: {"a": 1}, "dict or Dataset"),
    ],
)
def test_a_failed_point_is_reported_and_loses_no_other(threads, bad, reason):
    with pytest.warns(qmem.QmemWarning, match=f"x=1: .*{reason}"):
        result = sweep(lambda x: bad() if x == 1 else x, {"x": [1, 2, 3]}, threads)
    assert_array_equal(result, [nan, 2, 3])
    assert reason in result.failure.values[0] and result.failure.values[1] == ""


def test_a_sweep_with_no_good_point_raises_with_the_traceback(threads):
    with pytest.raises(qmem.QmemError, match=r"(?s)x=1: ZeroDivisionError.*in <lambda>"):
        sweep(lambda x: x / 0, {"x": [1, 2]}, threads)


def test_warnings_from_threads_keep_their_point_and_category_also_from_the_cache(threads, tmp_path):
    def doubtful(x):
        warnings.warn(f"doubt {x}", qmem.QmemWarning if x else RuntimeWarning, stacklevel=1)
        return x

    for _ in range(2):
        with pytest.warns() as caught:
            sweep(doubtful, {"x": range(20)}, threads, tmp_path)
        assert [str(each.message) for each in caught] == [f"doubt {x} (at x={x})" for x in range(20)]
        assert [each.category for each in caught[:2]] == [RuntimeWarning, qmem.QmemWarning]
        assert caught[1].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {}}, "one name or more"),
        ({"parameters": {"x": []}}, "no values"),
        ({"parameters": {"x": 1.0}}, "sequence"),
        ({"parameters": {"x": "TE"}}, "sequence"),
        ({"parameters": {"x": qmem.Material()}}, "sequence"),
        ({"parameters": {"y": [1]}}, "keywords"),
        ({"function": 3}, "must be a function"),
        ({"function": lambda x, lock=threading.Lock(): x}, "cannot be sent"),  # noqa: B008
        ({"executor": 4}, "Executor or a Dask Client"),
        ({"cache": True}, "path of a folder"),
        ({"cache": __file__}, "can be written"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message):
    with pytest.raises(qmem.QmemError, match=message):
        sweep(**{"function": lambda x: x, "parameters": {"x": [1]}, **arguments})


def test_local_workers_take_closures_cap_threads_pass_warnings_and_survive_a_crash():
    scale = 1j

    def point(x):
        from threadpoolctl import threadpool_info

        if x == 1:
            os._exit(1)
        if x == 2:
            warnings.warn("doubt", qmem.QmemWarning, stacklevel=1)
        return {"y": scale * x, "pid": os.getpid(), "threads": max(p["num_threads"] for p in threadpool_info())}

    with pytest.MonkeyPatch.context() as patch, pytest.warns(qmem.QmemWarning) as caught:
        patch.setenv("LOKY_MAX_CPU_COUNT", "2")
        result = sweep(point, {"x": range(5)})
    assert_array_equal(result.y.imag, [0, nan, 2, 3, 4])
    assert os.getpid() not in result.pid and result.threads.max() == 1
    assert "x=1: The worker process died" in str(caught[0].message)
    assert str(caught[1].message) == "doubt (at x=2)"


SCRIPT = """
import dataclasses, functools, sys
import helper, qmem
from qmem._sweep.run import sweep

@dataclasses.dataclass
class Rod:
    material: qmem.Material = qmem.Material(eps=2, mu=1)

@functools.cache
def power(n):
    return 2 * power(n - 1) if n else 1

def point(x):
    open("calls", "a").write("x")
    return helper.scaled(power(x)) * Rod().material.eps.real if "TE" in {"TE", "TM", "Ez"} else 0

helper.SCALE = 10
print(sweep(point, {"x": [1, 2]}, cache="cache").values)
"""


def test_a_script_with_no_main_guard_runs_and_a_new_process_resumes_it(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 1\ndef scaled(x):\n    return SCALE * x\n")
    for seed in (1, 2):
        (tmp_path / "study.py").write_text("# a comment\n" * seed + SCRIPT)
        environment = {**os.environ, "PYTHONHASHSEED": str(seed)}
        run = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, env=environment, capture_output=True)
        assert (run.stdout.strip(), run.stderr) == (b"[40. 80.]", b"")
    assert (tmp_path / "calls").read_text() == "xx"


def logged(log, function):
    """Wrap a function so that its calls are counted in a file, which no fingerprint sees."""
    log.write_text("")

    def wrapper(**point):
        with log.open("a") as file:
            file.write("x")
        return function(**point)

    return wrapper


def test_an_interrupted_sweep_resumes(tmp_path):
    stop, log = tmp_path / "stop", tmp_path / "log"

    def point(m):
        if m == 2 and stop.exists():
            raise KeyboardInterrupt
        return orders(m)

    with ThreadPoolExecutor(1) as pool:
        stop.touch()
        with pytest.raises(KeyboardInterrupt):
            sweep(logged(log, point), {"m": range(3)}, pool, tmp_path)
        stop.unlink()
        resumed = sweep(logged(log, point), {"m": range(3)}, pool, tmp_path)
        assert log.read_text() == "x"
        xr.testing.assert_identical(resumed, sweep(orders, {"m": range(3)}, pool))


def test_failed_damaged_and_foreign_points_are_computed_again(threads, tmp_path, monkeypatch):
    log = tmp_path / "log"

    def calls():
        with pytest.warns(qmem.QmemWarning, match="x=0"):
            result = sweep(logged(log, lambda x: 12 / x), {"x": range(5)}, threads, tmp_path)
        assert_array_equal(result, [nan, 12, 6, 4, 3])
        return len(log.read_text())

    assert (calls(), calls()) == (5, 1)
    first, second, third, _ = sorted(tmp_path.glob("*/*"))
    first.write_bytes(first.read_bytes()[:-40])
    second.write_bytes(third.read_bytes())
    assert calls() == 3
    monkeypatch.setattr("qmem._sweep.cache.FORMAT", 0)
    assert calls() == 5


def test_the_cache_of_another_grid_is_not_used(threads, tmp_path):
    for values in ([1, 2], [2, 1], [1, 2, 3], [1, 2 + 1e-15]):
        assert_array_equal(sweep(lambda x: x, {"x": values}, threads, tmp_path), values)


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * N",
        "f = lambda x, a=N: x * a",
        "f = (lambda a: lambda x: x * a)(N)",
        "a = N\nf = lambda x: sum(a for _ in range(x))",
        "a = np.ones(5000)\na[2500] = N\nf = lambda x: a.max()",
        "a = {'n': [qmem.Material(eps=N)]}\nf = lambda x: a['n'][0].eps",
        "a = qmem.Profile(function=lambda x, y: N)\nf = lambda x: a.function(0, 0)",
        "a = xr.DataArray([N])\nf = lambda x: a.item()",
        "a = (min, max)[N - 2]\nf = lambda x: a(2, 3)",
        "a = (np.minimum, np.maximum)[N - 2]\nf = lambda x: a(2, 3)",
        "def g(x): return g(x - 1) if x else N\nf = lambda x: g(x)",
        "g = functools.cache(lambda: N)\nf = lambda x: g()",
        "g = np.vectorize(lambda x: N)\nf = lambda x: g(x)",
        "g = np.vectorize(lambda x: N, otypes=[int])\ng(0)\nf = lambda x: g(x)",
        "@np.errstate(all='ignore')\ndef f(x): return N",
        "@functools.singledispatch\ndef g(x): return 0\ng.register(int, lambda x: N)\nf = lambda x: g(x)",
        "f = functools.partial(lambda x, a: a, a=N)",
        "class A:\n  a = property(lambda self: N)\nclass B(A): pass\nf = lambda x: B().a",
        "class A:\n  def __call__(self, x): return self.a\nf = A()\nf.a = N",
        "class A:\n  def m(self, x): return N\nf = A().m",
        "class A(enum.Enum):\n  B = N\nf = lambda x: A.B.value",
        "class A(pydantic.BaseModel):\n  a: int = N\nf = lambda x: A().a",
        "class A(typing.NamedTuple):\n  a: int = N\nf = lambda x: A().a",
        "m = types.ModuleType('own')\nm.g = lambda: N\nf = lambda x: m.g()",
        "m = types.ModuleType('own')\nm.a = N\ng = lambda module: module.a\nf = lambda x: g(m)",
        "a = N\ndef f(x):\n  class A:\n    b = a\n  return A.b",
        "a = dict.fromkeys([N, 5 - N])\nf = lambda x: next(iter(a))",
        "class A: pass\na = A()\na.n, a.loop = N, {a}\nf = lambda x: a.n",
        "class A:\n  a = functools.cached_property(lambda self: N)\nf = lambda x: A().a",
        "class A:\n  @staticmethod\n  @functools.cache\n  def g(): return N\nf = lambda x: A.g()",
        "a = np.ma.array([2, 3], mask=[N != 2, N != 3])\nf = lambda x: a.sum()",
    ],
)
def test_the_cache_of_another_function_is_not_used_and_that_of_an_equal_one_is(threads, tmp_path, source):
    imports = "import enum, functools, types, typing, numpy as np, pydantic, qmem, xarray as xr\n"
    for n in (2, 3, 2):
        exec(
            imports + source.replace("Name", "?").replace("N", str(n)).replace("?", "Name"), space := {"__name__": "x"}
        )
        assert sweep(space["f"], {"x": [1]}, threads, tmp_path).item() == n
    assert len(list(tmp_path.iterdir())) == 2


def test_a_module_imported_inside_the_function_counts_for_the_cache(threads, tmp_path, monkeypatch):
    def point(x):
        from swept_constants import SCALE

        return SCALE * x

    monkeypatch.syspath_prepend(tmp_path)
    for scale in (2, 30):
        (tmp_path / "swept_constants.py").write_text(f"SCALE = {scale}")
        assert sweep(point, {"x": [1]}, threads, tmp_path / "cache").item() == scale
        del sys.modules["swept_constants"]


@pytest.mark.parametrize(
    "source",
    [
        "from .constants import SCALE\ndef point(x): return SCALE * x",
        "from . import constants\ndef point(x): return constants.SCALE * x",
        "def point(x):\n  from .constants import SCALE\n  return SCALE * x",
        "def point(x):\n  import swept.constants\n  return swept.constants.SCALE * x",
    ],
)
def test_an_edit_to_another_file_of_the_package_starts_a_new_cache(threads, tmp_path, monkeypatch, source):
    (package := tmp_path / "swept").mkdir()
    (package / "__init__.py").touch()
    (package / "study.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for scale in (2, 30, 2):  # the last reads study.py from its .pyc
        (package / "constants.py").write_text(f"SCALE = {scale}")
        point = importlib.import_module("swept.study").point
        results = [sweep(point, {"x": [1]}, threads, tmp_path / "cache").item() for _ in range(2)]
        for name in ("swept", "swept.study", "swept.constants"):
            del sys.modules[name]
        assert results == [scale, scale]
    assert len(list((tmp_path / "cache").iterdir())) == 2


def test_a_global_that_only_shares_its_name_with_an_attribute_starts_no_new_cache(threads, tmp_path):
    exec("f = lambda x: x.real", space := {"__name__": "x"})
    for space["real"] in (1, 2):
        sweep(space["f"], {"x": [1]}, threads, tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_new_version_of_a_named_library_starts_a_new_cache(threads, tmp_path, monkeypatch):
    for version in ("1", "2", "1"):
        monkeypatch.setattr(xr, "__version__", version)
        sweep(lambda x: xr.DataArray(x), {"x": [1]}, threads, tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
def test_a_crash_that_breaks_a_process_pool_loses_no_other_point():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool, pytest.warns(qmem.QmemWarning) as caught:
        result = sweep(lambda x: os._exit(1) if x == 2 else x, {"x": range(6)}, pool)
    assert_array_equal(result, [0, 1, nan, 3, 4, 5])
    assert "x=2" in str(caught[0].message) and "ends its whole pool" in str(caught[1].message)


@pytest.fixture
def client(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_dask_finishes_a_sweep_whose_worker_is_killed_midway(client, tmp_path):
    killed = tmp_path / "killed"

    def point(x):
        if x == 6 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), 9)
        if x == 7:
            warnings.warn("doubt", qmem.QmemWarning, stacklevel=1)
        return x * 1j

    with pytest.warns(qmem.QmemWarning, match=r"doubt \(at x=7\)"):
        result = sweep(point, {"x": range(12)}, client, tmp_path / "cache")
    assert killed.exists()
    assert_array_equal(result, np.arange(12) * 1j)


@pytest.mark.slow
def test_a_point_that_kills_every_dask_worker_loses_no_other(client):
    with pytest.warns(qmem.QmemWarning, match=r"(?s)1 of 8 points.*x=3: The worker process died"):
        result = sweep(lambda x: os._exit(1) if x == 3 else x, {"x": range(8)}, client)
    assert_array_equal(result, [0, 1, 2, nan, 4, 5, 6, 7])
