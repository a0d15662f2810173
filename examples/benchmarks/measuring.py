"""Clocks, and the check that each job makes of its answer."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple


class Row(NamedTuple):
    job: str
    seconds: float
    baseline: float
    note: str = ""
    operations: float = 0


def timed(function, repeats=1):
    """Return the function's value and its shortest time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return value, min(times)


def raced(functions, repeats):
    """Return the same for several functions. They take turns, so that a change in the machine's load hits all alike."""
    rounds = [[timed(function) for function in functions] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[1]) for runs in zip(*rounds, strict=True)]


def agree(error, limit, what):
    if not error <= limit:
        raise RuntimeError(f"{what}: the answers differ by {error:.1e}, and {limit:.0e} is allowed")
    return f"agree to {error:.0e}"


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes():
    """Return the most memory that this process has held."""
    if sys.platform == "linux":  # getrusage would count the parent's too
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
