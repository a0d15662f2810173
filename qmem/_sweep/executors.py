"""Running points on local processes, on an Executor, or on a Dask cluster."""

import math
import os
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from qmem._errors import ArgumentError
from qmem._memory import Share, current_share
from qmem._sweep.outcome import Outcome
from qmem._sweep.payload import Payload
from qmem._sweep.worker import evaluate, evaluate_on_dask, failed

_TICK_SECONDS = 0.5  # between redraws of the progress bar while no point finishes
_WATCH_SECONDS = 1  # between a worker's checks that its caller is alive
_THREAD_LIMITS = (
    "BLIS_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
    "MKL_NUM_THREADS",
    "NGS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass
class Job:
    """The points still to do, by their index in the grid.

    Attributes:
        deliver: Takes each outcome as it arrives.
        tick: Is called now and then while nothing arrives.
        remarks: Collects what the caller should be warned of.
    """

    function: Payload
    points: dict[int, Payload]
    deliver: Callable[[int, Outcome], None]
    tick: Callable[[], None]
    remarks: list[str] = field(default_factory=list)

    def pack(self) -> None:
        """Refuse what cannot be pickled before any work starts."""
        for payload in (self.function, *self.points.values()):
            payload.pack()

    def deliver_crashes(self, errors: dict[int, Exception]) -> None:
        """Give up on the points that ended their workers."""
        failure = "The worker process died: it crashed or was killed, perhaps for want of memory."
        for index, error in errors.items():
            self.deliver(index, Outcome(failure=failure, traceback=failed(error).traceback))


def runner_for(executor: Any) -> Callable[[Job], None]:
    """Return the function that runs a job on this executor."""
    if executor is None:
        return lambda job: _run_locally(job, list(job.points))
    if isinstance(executor, Executor):
        return lambda job: _run_on_executor(job, executor)
    if isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        return lambda job: _run_on_dask(job, executor)
    raise ArgumentError(
        f"The executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}. "
        "Leave it out to use this machine's cores."
    )


def _run_points(
    job: Job, indices: Iterable[int], submit: Callable[[int], Any], crash: type[Exception], at_once: float = math.inf
) -> dict[int, Exception]:
    """Submit points, so many `at_once`, and deliver each as it finishes. An interruption cancels the rest.

    `submit` returns a future, Python's or Dask's. Points that end in a `crash` are not delivered but returned.
    """
    running: dict[int, Any] = {}
    finished: SimpleQueue[int] = SimpleQueue()
    crashed: dict[int, Exception] = {}

    def record_error(index: int, error: Exception) -> None:
        if isinstance(error, crash):
            crashed[index] = error
        else:
            job.deliver(index, failed(error))

    def collect_one() -> None:
        try:
            index = finished.get(timeout=_TICK_SECONDS)
        except Empty:
            return job.tick()
        try:
            outcome = running.pop(index).result()
        except Exception as error:
            return record_error(index, error)
        job.deliver(index, outcome)

    try:
        for index in indices:
            while len(running) >= at_once:
                collect_one()
            try:
                running[index] = submit(index)
            except ArgumentError:
                raise
            except Exception as error:
                record_error(index, error)
            else:
                running[index].add_done_callback(lambda _, index=index: finished.put(index))
        while running:
            collect_one()
    finally:
        for future in running.values():
            future.cancel()
    return crashed


def _run_locally(job: Job, indices: list[int], workers: int | None = None) -> None:
    """Give each worker a pool of its own and one point at a time, so that a crash is traced and harms no other."""
    import loky

    job.pack()
    cores = loky.cpu_count()
    workers = min(workers or cores, len(indices))
    environment = _thread_limits(max(1, cores // workers))
    share = Share(processes=workers).within(current_share())
    latest: dict[Any, Any] = {}  # each pool's latest future, if it has one

    def idle_pool() -> Any:
        for pool, future in latest.items():
            if future is None or future.done():
                return pool
        return loky.ProcessPoolExecutor(1, env=environment, initializer=_exit_with, initargs=(os.getpid(),))

    def submit(index: int) -> Any:
        pool = idle_pool()
        latest[pool] = None
        try:
            latest[pool] = pool.submit(evaluate, job.function, job.points[index], share)
        except BrokenExecutor:
            del latest[pool]
            pool.shutdown()
            return submit(index)
        return latest[pool]

    interrupted = True
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while")  # loky renews a worker whose memory has grown
        try:
            job.deliver_crashes(_run_points(job, indices, submit, BrokenExecutor, at_once=workers))
            interrupted = False
        finally:
            for pool in latest:
                pool.shutdown(kill_workers=interrupted)


def _run_on_executor(job: Job, executor: Executor) -> None:
    if isinstance(executor, ProcessPoolExecutor):
        job.pack()
    share = _share_on(executor, len(job.points))
    first = next(iter(job.points))

    def submit(index: int) -> Any:
        try:
            return executor.submit(evaluate, job.function, job.points[index], share)
        except Exception as error:
            if index == first:
                raise ArgumentError(f"The executor takes no work: {error}. Pass one that is running.") from error
            raise

    if stranded := _run_points(job, job.points, submit, BrokenProcessPool):
        job.remarks.append(
            f"A process of the executor died, which ends its whole pool. The {len(stranded)} points that were left "
            "ran in new local processes. Make a new executor before the next sweep."
        )
        _run_locally(job, sorted(stranded), getattr(executor, "_max_workers", None))


def _share_on(executor: Executor, points: int) -> Share:
    """Return how an executor's workers share this machine. Those of an unknown kind may be on other machines."""
    workers = min(getattr(executor, "_max_workers", 1), points)
    if isinstance(executor, ThreadPoolExecutor):
        return Share(threads=workers).within(current_share())
    if isinstance(executor, (ProcessPoolExecutor, getattr(sys.modules.get("loky"), "ProcessPoolExecutor", ()))):
        return Share(processes=workers).within(current_share())
    return Share()


def _run_on_dask(job: Job, client: Any) -> None:
    from distributed import KilledWorker

    if client.status != "running" or client.asynchronous:
        raise ArgumentError(f"The Dask client must be running and synchronous, but is {client!r}. Make a new Client.")
    job.pack()

    def submit(index: int) -> Any:
        task = (evaluate_on_dask, job.function, job.points[index], len(job.points))
        return client.submit(*task, key=f"qmem-sweep-{uuid.uuid4().hex}", pure=False)

    suspects = _run_points(job, job.points, submit, KilledWorker)
    # Dask gives up on every point that a dying worker held. Run alone, the innocent ones succeed.
    job.deliver_crashes(_run_points(job, suspects, submit, KilledWorker, at_once=1))


def _thread_limits(threads: int) -> dict[str, str]:
    """Return the variables that cap a worker's threads. A lower cap that the user has set stays."""
    limits = {}
    for name in _THREAD_LIMITS:
        settings = [os.environ.get(variable, "") for variable in (name, "OMP_NUM_THREADS")]
        caps = [int(setting) for setting in settings if setting.isdecimal() and int(setting) > 0]
        limits[name] = str(min([threads, *caps]))
    return limits


def _exit_with(caller: int) -> None:
    """End this worker when the caller's process ends, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
