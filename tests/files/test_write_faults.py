"""Every writer leaves the old file or the whole new one, however it is stopped.

Each fault runs in a process of its own, since a mishandled one can crash the interpreter.
"""

import errno
import io
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

import qmem
from qmem._files import hdf5
from qmem._sweep.cache import Cache
from qmem._sweep.grid import Grid
from qmem._sweep.outcome import outcome_of

resource = pytest.importorskip("resource")

DATA = Path(__file__).parent / "data"
OLD = b"the old file"
PLACES = 40  # at which one save is stopped, at most


def problem_writer(folder):
    problem, path = qmem.load(DATA / "problem_v1.json"), folder / "problem.json"
    return path, lambda: problem.save(path)


def modes_writer(folder):
    modes, path = qmem.load(DATA / "disc_modes_v1.h5"), folder / "modes.h5"
    return path, lambda: modes.save(path)


def cache_writer(folder):
    cache, outcome = Cache(folder, abs, Grid({"x": [1]})), outcome_of({"a": np.arange(5000.0), "b": 1j})
    return cache.folder / "0.npz", lambda: cache.store(0, outcome)


WRITERS = {"problem": problem_writer, "modes": modes_writer, "cache": cache_writer}


@contextmanager
def limited(kind, size):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def spread(count):
    return np.unique(np.linspace(0, count - 1, PLACES).astype(int)).tolist()


def assert_old_or(new, path):
    assert path.read_bytes() in (OLD, new)
    assert list(path.parent.iterdir()) == [path]


class Interrupter:
    """Counts events, and raises KeyboardInterrupt at one of them."""

    def __init__(self, at=None):
        self.at, self.count = at, 0

    def tick(self):
        self.count += 1
        if self.count - 1 == self.at:
            raise KeyboardInterrupt


@contextmanager
def interrupting_the_disk(interrupter):
    """Interrupt within a call to an open file, which is where a signal reaches a library that is written in C."""

    def watched(name):
        def method(self, *arguments):
            interrupter.tick()
            return getattr(io.FileIO, name)(self, *arguments)

        return method

    file_type = type("File", (io.FileIO,), {name: watched(name) for name in ("write", "seek", "truncate", "tell")})
    plain = Path.open

    def open_watched(path, mode="r", **options):
        return plain(path, mode, **options) if "r" in mode else file_type(path, mode)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", open_watched)
        yield


@contextmanager
def interrupting_python(interrupter):
    """Interrupt on entry to a function of qmem, or of the libraries that lay out its files."""

    def trace(frame, *_):
        module = frame.f_globals.get("__name__", "").partition(".")[0]
        if module in ("qmem", "h5py", "zipfile") and frame.f_code.co_name != "__del__":  # Python ignores those
            interrupter.tick()

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(None)


def interrupt(path, save, interrupting):
    save()
    new = path.read_bytes()
    with interrupting(whole := Interrupter()):
        save()
    assert whole.count
    for place in spread(whole.count):
        path.write_bytes(OLD)
        with pytest.raises(KeyboardInterrupt), interrupting(Interrupter(place)):
            save()
        assert_old_or(new, path)
    save()
    assert path.read_bytes() == new


def run_out_of_disk(path, save):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    save()
    for room in spread(path.stat().st_size):
        path.write_bytes(OLD)
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)), limited(resource.RLIMIT_FSIZE, room):
            save()
        assert_old_or(OLD, path)


def run_out_of_memory(folder):
    path, block = folder / "large.h5", np.ones(2_000_000)
    path.write_bytes(OLD)
    for room in range(10, 250, 20):
        size = psutil.Process().memory_info().vms + room * 10**6
        with pytest.raises(MemoryError), limited(resource.RLIMIT_AS, size), hdf5.saving(path) as archive:
            for index in range(20):
                archive.put(f"block{index}", block)
        assert_old_or(OLD, path)


def in_a_process(*arguments):
    done = subprocess.run([sys.executable, __file__, *map(str, arguments)], capture_output=True, text=True, timeout=300)
    return done.returncode, done.stderr


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "fault", ["interrupt_on_disk", "full_disk", pytest.param("interrupt_in_python", marks=pytest.mark.slow)]
)
def test_a_stopped_save_raises_and_leaves_a_whole_file(fault, writer, tmp_path):
    status, errors = in_a_process(fault, tmp_path, writer)
    assert status == 0, errors[-3000:]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space that is enforced")
def test_a_save_with_too_little_memory_raises_and_leaves_the_old_file(tmp_path):
    status, errors = in_a_process("no_memory", tmp_path)
    assert status == 0, errors[-3000:]


def test_a_sweep_whose_cache_is_full_warns_and_returns_every_point(tmp_path):
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.warns(qmem.QmemWarning, match=f"could not be cached.*{os.strerror(errno.EFBIG)}"),
        limited(resource.RLIMIT_FSIZE, 50_000),
    ):
        result = qmem.sweep(lambda x: np.full(10_000, x), {"x": [1.0, 2.0]}, pool, tmp_path)
    assert result.mean("dim_0").values.tolist() == [1, 2]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


if __name__ == "__main__":
    fault, folder = sys.argv[1], Path(sys.argv[2])
    if fault == "no_memory":
        run_out_of_memory(folder)
    elif fault == "full_disk":
        run_out_of_disk(*WRITERS[sys.argv[3]](folder))
    else:
        ways = {"interrupt_on_disk": interrupting_the_disk, "interrupt_in_python": interrupting_python}
        interrupt(*WRITERS[sys.argv[3]](folder), ways[fault])
