"""Running points on local processes, on an Executor, or on a Dask cluster."""

import os
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from qmem._errors import ArgumentError
from qmem._memory import Share, current_share
from qmem._sweep.outcome import Outcome
from qmem._sweep.payload import Payload
from qmem._sweep.worker import evaluate, evaluate_on_dask, failed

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


class _Pending:
    """Futures, each with its point's index, in the order that they finish. Leaving the context cancels the rest."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick = tick
        self._futures: dict[int, Any] = {}
        self._finished: SimpleQueue[int] = SimpleQueue()

    def __enter__(self) -> "_Pending":
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._futures.values():
            future.cancel()

    def __bool__(self) -> bool:
        return bool(self._futures)

    def add(self, index: int, future: Any) -> None:
        self._futures[index] = future
        future.add_done_callback(lambda _: self._finished.put(index))

    def next(self) -> tuple[int, Outcome | BaseException]:
        """Wait for a point, and return its outcome or what the executor raised in its place."""
        while True:
            try:
                index = self._finished.get(timeout=0.5)
                break
            except Empty:
                self._tick()
        try:
            return index, self._futures.pop(index).result()
        except (Exception, CancelledError) as error:
            return index, error


def _run_locally(job: Job, indices: list[int], workers: int | None = None) -> None:
    """Give each worker a pool of its own and one point at a time, so that a crash is traced and harms no other."""
    import loky

    job.pack()
    cores = loky.cpu_count()
    workers = min(workers or cores, len(indices))
    environment = _thread_limits(max(1, cores // workers))
    share = Share(processes=workers).within(current_share())
    waiting = deque(indices)
    busy: dict[int, Any] = {}
    pools = set()
    pending = _Pending(job.tick)

    def new_pool() -> Any:
        pools.add(pool := loky.ProcessPoolExecutor(1, env=environment, initializer=_follow, initargs=(os.getpid(),)))
        return pool

    def start(pool: Any) -> None:
        busy[index := waiting.popleft()] = pool
        try:
            future = pool.submit(evaluate, job.function, job.points[index], share)
        except BrokenExecutor:
            pools.remove(pool)
            pool.shutdown()
            busy[index] = new_pool()
            future = busy[index].submit(evaluate, job.function, job.points[index], share)
        pending.add(index, future)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while")  # loky renews a worker whose memory has grown
        try:
            for _ in range(workers):
                start(new_pool())
            while pending:
                index, answer = pending.next()
                pool = busy.pop(index)
                job.deliver(index, _died(answer) if isinstance(answer, BrokenExecutor) else _outcome(answer))
                if waiting:
                    start(pool)
        finally:
            for pool in pools:
                pool.shutdown(kill_workers=pool in busy.values())


def _run_on_executor(job: Job, executor: Executor) -> None:
    if isinstance(executor, ProcessPoolExecutor):
        job.pack()
    stranded, share = [], _share_on(executor, len(job.points))
    with _Pending(job.tick) as pending:
        for position, (index, point) in enumerate(job.points.items()):
            try:
                pending.add(index, executor.submit(evaluate, job.function, point, share))
            except Exception as error:
                if position == 0:
                    raise ArgumentError(f"The executor takes no work: {error}. Pass one that is running.") from error
                if isinstance(error, BrokenProcessPool):
                    stranded.append(index)
                else:
                    job.deliver(index, failed(error))
        while pending:
            index, answer = pending.next()
            if isinstance(answer, BrokenProcessPool):
                stranded.append(index)
            else:
                job.deliver(index, _outcome(answer))
    if stranded:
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

    def submit(index: int) -> None:
        key = f"qmem-sweep-{uuid.uuid4().hex}"
        try:
            task = (evaluate_on_dask, job.function, job.points[index], len(job.points))
            pending.add(index, client.submit(*task, key=key, pure=False))
        except Exception as error:
            job.deliver(index, failed(error))

    suspects = []
    with _Pending(job.tick) as pending:
        for index in job.points:
            submit(index)
        while pending:
            index, answer = pending.next()
            if isinstance(answer, KilledWorker):
                suspects.append(index)
            else:
                job.deliver(index, _outcome(answer))
        # Dask gives up on every point that a dying worker held. Run alone, the innocent ones succeed.
        for index in suspects:
            submit(index)
            if pending:
                _, answer = pending.next()
                job.deliver(index, _died(answer) if isinstance(answer, KilledWorker) else _outcome(answer))


def _outcome(answer: Outcome | BaseException) -> Outcome:
    return answer if isinstance(answer, Outcome) else failed(answer)


def _died(error: BaseException) -> Outcome:
    failure = "The worker process died: it crashed or was killed, perhaps for want of memory."
    return Outcome(failure=failure, traceback=failed(error).traceback)


def _thread_limits(threads: int) -> dict[str, str]:
    """Return the variables that cap a worker's threads. A lower cap that the user has set stays."""
    given = {name: int(value) for name in _THREAD_LIMITS if (value := os.environ.get(name, "")).isdecimal()}
    threads = min(threads, given.get("OMP_NUM_THREADS") or threads)
    return {name: str(min(threads, given.get(name) or threads)) for name in _THREAD_LIMITS}


def _follow(caller: int) -> None:
    """End this worker when the caller's process ends, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
