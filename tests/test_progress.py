import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest
import tqdm
from references.structures import rod

import qmem
from qmem import _progress
from qmem._progress import progress
from qmem._sweep.run import sweep


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(_progress, "monotonic", lambda: clock.now)
    return clock


def work(clock, description="Solving", step=1.0, total=4):
    with progress(total, description) as steps:
        for _ in range(4):
            clock.now += step
            steps.update()


def drawn(stream, action):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        action()
    return stream.getvalue()


def test_long_work_shows_a_bar_that_counts_the_steps_before_it(clock):
    text = drawn(Terminal(), lambda: work(clock))
    assert "Solving" in text and "2/4" in text


def test_work_of_unknown_length_shows_a_count(clock):
    assert "Solving: 2it" in drawn(Terminal(), lambda: work(clock, total=None))


def test_a_bar_appears_within_one_long_step(clock, monkeypatch):
    monkeypatch.setattr(_progress, "_TICK", 0.001)
    terminal, written = Terminal(), threading.Event()
    terminal.flush = written.set

    def one_step():
        with progress(1, "Factorising"):
            clock.now += 3
            written.wait(30)

    assert "Factorising" in drawn(terminal, one_step)


def test_a_search_for_modes_shows_a_bar(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    sim = qmem.Simulation(rod("TE", (1, 12)), (5, 6))
    assert "searches for modes" in drawn(Terminal(), lambda: sim.modes(n=1))


def test_short_work_shows_nothing(clock):
    assert drawn(Terminal(), lambda: work(clock, step=0.1)) == ""


def test_a_log_file_gets_no_bar(clock):
    assert drawn(io.StringIO(), lambda: work(clock)) == ""


def test_a_notebook_gets_a_bar(clock, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object())))
    assert "Solving" in drawn(io.StringIO(), lambda: work(clock))


def test_work_goes_on_with_no_bar_where_tqdm_is_disabled(clock, monkeypatch):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, disable=True))  # as TQDM_DISABLE=1 does at tqdm's import
    assert drawn(Terminal(), lambda: work(clock)) == ""
    assert clock.now == 4


def test_only_the_outermost_bar_is_shown(clock):
    def nested():
        with progress(1, "Outer") as steps:
            work(clock, "Inner")
            steps.update()

    text = drawn(Terminal(), nested)
    assert "Outer" in text and "Inner" not in text


def test_s_parameters_of_an_expansion_count_their_wavelengths(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    guide = qmem.Stack(layers=[qmem.Layer(thickness=0.4, material=qmem.Material(eps=8))])
    hole = qmem.Circle(radius=0.1, center=(0, 0.2), material=qmem.Material())
    model = qmem.Simulation(qmem.Problem(shapes=[hole], stack=guide, polarization="TE"), (1.5, 1.6)).expansion()
    text = drawn(Terminal(), lambda: model.s_parameters([1.5, 1.55, 1.6]))
    assert "factorisations" in text and "wavelengths" in text and "3/3" in text


def test_an_error_does_not_hide_later_bars(clock):
    with pytest.raises(KeyError), progress(1, "Failing"):
        raise KeyError
    assert "Solving" in drawn(Terminal(), lambda: work(clock))


def test_a_sweep_shows_its_own_bar_and_none_of_its_workers(clock):
    with ThreadPoolExecutor(1) as pool:
        text = drawn(Terminal(), lambda: sweep(lambda x: work(clock, "Inner") or x, {"x": [1, 2]}, pool))
    assert "Sweep" in text and "Inner" not in text
