"""The default limit on memory is what the process may really use, and a refusal names its cause."""

import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest

import qmem
from qmem import Circle, Material, Polygon, Problem, Rectangle, Resolution, Simulation, _memory

HIGH, BAND = Material(eps=9), (1.0, 1.2)
ROD = Problem(shapes=[Circle(radius=0.2, material=HIGH)], polarization="TE")
HUGE = ROD.replace(shapes=[Circle(radius=1e4, material=HIGH)])


def refusal(problem=HUGE, **options):
    with pytest.raises(MemoryError) as caught:
        _ = Simulation(problem, BAND, **options).n_dofs
    return str(caught.value)


def limit_in(message):
    return 1e9 * float(re.search(r"the limit is (\S+) GB", message)[1])


V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"
SYSTEMS = {  # the process's group, the mounted part of the tree, its kind, and the files of limits
    "docker v2": ("0::/", "/", V2, {"memory.max": 5 * 10**8}),
    "docker v1": ("4:memory:/docker/ab", "/docker/ab", V1, {"memory.limit_in_bytes": 5 * 10**8}),
    "slurm v2": ("0::/job/step/task", "/", V2, {"job/memory.max": 5 * 10**8, "job/step/task/memory.max": "max"}),
    "slurm v1": (
        "3:cpu:/other\n4:memory:/job/step\n0::/",
        "/",
        V1,
        {"job/memory.limit_in_bytes": 5 * 10**8, "job/step/memory.limit_in_bytes": 2**63 - 4096},
    ),
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    def lay_out(groups, root, kind, limits):
        (tmp_path / "cgroup").write_text(f"{groups}\n")
        mounts = f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 {root} {tmp_path}/tree rw shared:4 - {kind}\n"
        (tmp_path / "mountinfo").write_text(mounts)
        for name, limit in limits.items():
            (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "tree" / name).write_text(f"{limit}\n")

    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    return lay_out


@pytest.mark.skipif(sys.platform != "linux", reason="cgroups are Linux's")
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_container_or_a_job_sets_the_limit(system, name):
    system(*SYSTEMS[name])
    assert "the limit is 0.4 GB: 80% of the memory of this container or job" in refusal()
    assert limit_in(refusal(max_memory=2e9)) == 2e9


@pytest.mark.parametrize("tables", [None, ("0::/", "/", V2, {"memory.max": "max"}), ("garbled", "/", V2, {})])
def test_with_no_cgroup_limit_the_machine_sets_it(system, tables):
    if tables:
        system(*tables)
    assert limit_in(refusal()) == pytest.approx(0.8 * psutil.virtual_memory().total, rel=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", pytest.param("RLIMIT_DATA", marks=pytest.mark.slow)])
def test_under_ulimit_a_small_job_runs_and_a_large_one_is_refused(kind):
    code = f"""
import os, resource
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
resource.setrlimit(resource.{kind}, (2 * 10**9, 2 * 10**9))
import qmem
for radius in (0.2, 0.21, 8):
    rod = qmem.Circle(radius=radius, material=qmem.Material(eps=9))
    qmem.Simulation(qmem.Problem(shapes=[rod], polarization="TE"), (1, 1.2)).direct.cross_sections(1.1)
    print(radius)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["0.2", "0.21"], done.stderr
    assert re.search(rf"LimitError: .*80% of the memory left under ulimit -. \({kind}\)", done.stderr)


def refusal_at(point):
    return refusal()


@pytest.mark.parametrize(("workers", "points", "sharers"), [(3, 4, 3), (8, 2, 2), (1, 2, 1)])
def test_threads_of_a_sweep_divide_the_memory(workers, points, sharers):
    with ThreadPoolExecutor(workers) as pool:
        messages = qmem.sweep(refusal_at, {"point": range(points)}, pool).values
        alone = limit_in(pool.submit(refusal).result())
    assert [limit_in(message) for message in messages] == pytest.approx([alone / sharers] * points, rel=0.01)
    assert ("fewer workers" in messages[0]) == (sharers > 1)


def test_local_processes_of_a_sweep_divide_the_memory(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    message = qmem.sweep(refusal_at, {"point": range(2)}).values[0]
    assert limit_in(message) == pytest.approx(limit_in(refusal()) / 2, rel=0.01)


@pytest.mark.slow
def test_a_pool_of_processes_divides_the_memory():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        message = qmem.sweep(refusal_at, {"point": range(2)}, pool).values[0]
    assert limit_in(message) == pytest.approx(limit_in(refusal()) / 2, rel=0.01)


@pytest.mark.slow
def test_threads_of_a_dask_worker_divide_its_memory_limit(tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=1e9, **options) as cluster,
        Client(cluster) as client,
    ):
        assert limit_in(qmem.sweep(refusal_at, {"point": range(2)}, client).values[0]) == pytest.approx(0.4e9)


class Forbidden:
    def mesh(self, layout):
        pytest.fail("the mesher was called")


def lattice(shape, side):
    return [shape.replace(center=(0.1 * i, 0.1 * j)) for i in range(side) for j in range(side)]


ANGLES = np.linspace(0, 2 * np.pi, 5000, endpoint=False)
TRACED = Polygon(vertices=np.c_[np.cos(ANGLES), np.sin(ANGLES)] / 2, material=HIGH, name="traced")
CAUSES = {
    "vertices": ([*ROD.shapes, TRACED], None, "5,000 in the shape 'traced'. Use fewer vertices"),
    "circles": (lattice(Circle(radius=0.02, material=HIGH), 20), None, "curves of 400 shapes"),
    "squares": (lattice(Rectangle(size=(0.02, 0.02), material=HIGH), 20), None, "curves of 400 shapes"),
    "resolution": (ROD.shapes, Resolution(elements_per_wavelength=200), "resolution is the cause: 200 elements"),
    "order": ([Circle(radius=1.5, material=HIGH)], Resolution(order=8, elements_per_wavelength=6), "of order 8"),
    "index": ([Circle(radius=0.5, material=Material(eps=1e4))], None, "wavelength or the skin depth in each material"),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_refusal_comes_before_meshing_and_names_its_cause(cause):
    shapes, resolution, words = CAUSES[cause]
    backend = qmem.Backend(mesher=Forbidden())
    message = refusal(ROD.replace(shapes=shapes), backend=backend, resolution=resolution, max_memory=1e9)
    assert words in message
    assert "unit" not in message


def test_a_mesh_that_outgrows_its_estimate_is_blamed_on_narrow_gaps():
    metal = Material(eps=-3 + 0.3j)
    bars = [Rectangle(size=(0.5, 0.05), center=(0, y), material=metal) for y in (0, 0.0501)]
    assert "Narrow gaps" in refusal(Problem(shapes=bars, polarization="TM"), max_memory=3e8)


def test_an_error_estimate_that_does_not_fit_says_that_it_is_the_cause():
    modes = Simulation(ROD, BAND, max_memory=6e7).modes(n=1)
    with pytest.raises(MemoryError, match="The error estimate, on a finer mesh"):
        modes.error()
