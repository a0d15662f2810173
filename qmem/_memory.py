"""How much memory this process may use, and what part of that falls to one worker of a sweep."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by the type of the file system

# The mesher, the assembler and MKL may load only after a job is sized. With them and one thread, a process maps this
# many bytes in all, and this many of data.
_LOADED_MAPPINGS, _LOADED_DATA = 1.25e9, 0.7e9


class Ceiling(NamedTuple):
    """A bound on memory.

    Attributes:
        size: In bytes.
        name: What sets it, as it reads in a sentence.
        per_process: Whether each process has this much. If not, all processes draw on it together.
    """

    size: float
    name: str
    per_process: bool = False


class Share(NamedTuple):
    """How many points of a sweep run at once: in how many processes of this machine, and threads of each process.

    `process_limit` is the bytes that the executor allows a process.
    """

    processes: int = 1
    threads: int = 1
    process_limit: float = math.inf

    @property
    def workers(self) -> int:
        return self.processes * self.threads

    def within(self, outer: "Share") -> "Share":
        """Return the share of a sweep that runs inside a point of another."""
        limit = min(self.process_limit, outer.process_limit)
        return Share(self.processes * outer.processes, self.threads * outer.threads, limit)


_ALONE = Share()
_share = ContextVar("share", default=_ALONE)


def current_share() -> Share:
    return _share.get()


@contextmanager
def sharing(share: Share) -> Iterator[None]:
    """Give this thread one worker's part of the memory."""
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def find_ceilings() -> list[Ceiling]:
    """Return the machine's size, and every limit that the system sets on this process."""
    import psutil

    groups = [Ceiling(size, "the memory of this container or job (its cgroup)") for size in _cgroup_limits()]
    return [Ceiling(psutil.virtual_memory().total, "the machine's memory"), *groups, *_resource_limits()]


def own_room(ceilings: list[Ceiling]) -> Ceiling:
    """Return the lowest ceiling, once each is divided among the workers that draw on it."""
    share = current_share()

    def divided(ceiling: Ceiling) -> Ceiling:
        workers = share.threads if ceiling.per_process else share.workers
        if workers == 1:
            return ceiling
        return Ceiling(ceiling.size / workers, f"{ceiling.name}, divided among the sweep's {workers} workers")

    executor = Ceiling(share.process_limit, "the Dask worker's memory_limit", per_process=True)
    return min(map(divided, [*ceilings, executor]), key=lambda ceiling: ceiling.size)


def _resource_limits() -> Iterator[Ceiling]:
    """Yield what `ulimit` leaves. It counts all that is mapped, used or not, and only Linux enforces it."""
    if sys.platform == "linux":
        import resource

        import psutil

        mapped = psutil.Process().memory_info()
        for kind, taken, name in (
            (resource.RLIMIT_AS, max(mapped.vms, _LOADED_MAPPINGS), "ulimit -v (RLIMIT_AS)"),
            (resource.RLIMIT_DATA, max(mapped.data, _LOADED_DATA), "ulimit -d (RLIMIT_DATA)"),
        ):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield Ceiling(max(limit - taken, 0.0), f"the memory left under {name}", per_process=True)


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it. SLURM sets its own two levels up."""
    try:
        files = list(_cgroup_limit_files())
    except (OSError, ValueError):  # not Linux, or a sandbox that hides these tables or fills them in its own way
        return
    for file in files:
        with suppress(OSError, ValueError):  # with no limit, the file is absent or says "max"
            yield int(file.read_text())


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield where each such limit would be, from the tables that cgroups(7) and proc(5) define."""
    groups = {}
    for line in (_PROCESS / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind not in groups or (kind == "cgroup" and "memory" not in system.split()[-1].split(",")):
            continue
        root, folder = mount.split()[3:5]
        # A container mounts only its own part of the tree, but may know its group by the whole path.
        below = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        for level in (below, *below.parents):
            yield Path(folder, level, _LIMIT_FILES[kind])
