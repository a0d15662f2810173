"""Backends by name. Built-in ones and plugins alike are found through entry points."""

import functools
import inspect
import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qmem._errors import ArgumentError, BackendError
from qmem.protocols import Assembler, Eigensolver, LinearSolver, Mesher

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

PROTOCOLS: dict[str, type] = {
    "mesher": Mesher,
    "assembler": Assembler,
    "eigensolver": Eigensolver,
    "linear_solver": LinearSolver,
}
_OWN_DISTRIBUTION = "qmem-photonics"
_TRIAL_SECONDS = 30  # for a child process to load the backends; the built-in ones take about one
_TRIAL_SCRIPT = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as registry; registry._trial(sys.argv[1])"
_in_trial = False


class Plugin(NamedTuple):
    """One registered backend, and the distribution that brings it."""

    entry: "EntryPoint"
    distribution: str

    def __str__(self) -> str:
        return f"{self.entry.value} from {self.distribution}"


def available_backends() -> dict[str, dict[str, bool]]:
    """Return the names of the installed backends and whether each can be used, as {part: {name: usable}}.

    A backend is usable if its name is unique and it loads in a child process. None is imported into this one.
    The first call takes about a second, and the answer is kept until a package is installed or removed.
    """
    names = {part: sorted(_registered(part)) for part in PROTOCOLS}
    unique = tuple((part, name) for part in PROTOCOLS for name in names[part] if len(_registered(part)[name]) == 1)
    blocked = tuple(name for name, module in sys.modules.copy().items() if module is None)
    # A plugin may call this as it is imported, and must not start one child after another.
    usable = unique if _in_trial else _loadable(unique, blocked, _path_state())
    return {part: {name: (part, name) in usable for name in names[part]} for part in PROTOCOLS}


def spoken(part: str) -> str:
    """Return the part's name as it reads in a sentence."""
    return part.replace("_", " ")


def find(part: str, name: str, *, prefer_own: bool = False) -> Plugin:
    """Return the one plugin of this name. With `prefer_own`, a built-in wins over others that took its name."""
    registered = _registered(part)
    if name not in registered:
        choices = ", ".join(map(repr, sorted(registered))) or f"none: install {_OWN_DISTRIBUTION} with pip"
        hints = [f" For the {spoken(p)} of that name, pass Backend({p}={name!r})." for p in _parts_with(name)]
        raise ArgumentError(f"No {spoken(part)} is named {name!r}. The installed ones are {choices}.{''.join(hints)}")
    plugins = registered[name]
    if prefer_own:
        plugins = [plugin for plugin in plugins if plugin.distribution == _OWN_DISTRIBUTION] or plugins
    if len(plugins) > 1:
        raise BackendError(
            f"More than one {spoken(part)} is named {name!r}: {' and '.join(map(str, plugins))}. "
            f"Uninstall all but one, or pass the object itself as Backend({part}=...)."
        )
    return plugins[0]


def load(part: str, name: str, *, prefer_own: bool = False) -> Any:
    """Import the backend of this name. Its entry point names an object, or a class or function that makes one."""
    plugin = find(part, name, prefer_own=prefer_own)
    subject, remedy = f"The {spoken(part)} {name!r} ({plugin})", f"choose another {spoken(part)}"
    step = "failed on import"
    try:
        backend = plugin.entry.load()
        if isinstance(backend, type) or (callable(backend) and lacking(PROTOCOLS[part], backend)):
            step = "failed to start"
            backend = backend()
    except (Exception, SystemExit) as error:
        absent = error.name.partition(".")[0] if isinstance(error, ModuleNotFoundError) and error.name else None
        if absent and absent != plugin.entry.module.partition(".")[0]:
            raise BackendError(
                f"{subject} needs the module {absent!r}, which is not installed. Install it, or {remedy}."
            ) from error
        raise BackendError(
            f"{subject} {step} with {type(error).__name__}: {error}\nRepair its installation, or {remedy}."
        ) from error
    if missing := lacking(PROTOCOLS[part], backend):
        raise BackendError(
            f"{subject} lacks {missing}, which qmem.protocols.{PROTOCOLS[part].__name__} requires. "
            f"Tell its author, or {remedy}."
        )
    return backend


def lacking(protocol: type, thing: object) -> str:
    """Name the protocol's members that the object does not have, without running its properties."""
    members = [name for name in vars(protocol) if not name.startswith("_")]
    absent = [name for name in members if inspect.getattr_static(thing, name, None) is None]
    return ", ".join(f"`{name}`" for name in absent if getattr(thing, name, None) is None)


def _parts_with(name: str) -> list[str]:
    return [part for part in PROTOCOLS if name in _registered(part)]


def _registered(part: str) -> dict[str, list[Plugin]]:
    return _scan(_path_state())[f"qmem.{part}s"]


def _path_state() -> object:
    """Return a value that changes with the search path and with the contents of its folders."""
    return tuple((path, os.stat(path).st_mtime_ns) for path in sys.path if os.path.exists(path))


@functools.lru_cache(maxsize=1)
def _scan(state: object) -> dict[str, dict[str, list[Plugin]]]:
    """Read the entry points, again whenever `state` changes."""
    from importlib.metadata import distributions

    groups: dict[str, dict[str, list[Plugin]]] = {f"qmem.{part}s": {} for part in PROTOCOLS}
    seen = set()
    for distribution in distributions():
        try:
            entries = [entry for entry in distribution.entry_points if entry.group in groups]
            owner = re.sub(r"[-_.]+", "-", distribution.name).lower() if entries else ""
        except Exception:  # one distribution's broken metadata must not hide the others
            continue
        if owner in seen:  # a second copy further along the path, which imports never reach
            continue
        seen.add(owner)
        for entry in entries:
            plugins = groups[entry.group].setdefault(entry.name, [])
            if all(plugin.entry.value != entry.value for plugin in plugins):
                plugins.append(Plugin(entry, owner))
    return groups


@functools.lru_cache(maxsize=1)
def _loadable(backends: tuple[tuple[str, str], ...], blocked: tuple[str, ...], state: object) -> set[tuple[str, str]]:
    """Return the (part, name) pairs that load in a child process, in which the `blocked` modules cannot be imported.

    One child tries them all. If it crashes or hangs, the next begins with the backend that it stopped at, so a backend
    is blamed only for stopping a child that had loaded no other.
    """
    verdicts: list[bool] = []
    while remaining := backends[len(verdicts) :]:
        verdicts += _run_trial(remaining, blocked) or [False]
    return {backend for backend, usable in zip(backends, verdicts, strict=True) if usable}


def _run_trial(backends: tuple[tuple[str, str], ...], blocked: tuple[str, ...]) -> list[bool]:
    """Return whether each backend loads, as far as one child process gets."""
    import subprocess
    import tempfile

    # Pydantic's search for its own plugins raises on any distribution's broken metadata.
    environment = os.environ | {"PYDANTIC_DISABLE_PLUGINS": "__all__"}
    silent: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report")  # not a pipe, since a plugin may print
        request = json.dumps([str(report), backends, blocked])
        command = [sys.executable, "-c", _TRIAL_SCRIPT, request, *map(str, sys.path)]
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(command, env=environment, timeout=_TRIAL_SECONDS, **silent)
        if not report.exists():
            raise BackendError(
                f"The backends cannot be tried, because a new process of {sys.executable!r} did not import qmem. "
                "Select a backend by name to see whether it loads."
            )
        return [word == "usable" for word in report.read_text().split()]


def _trial(request: str) -> None:
    """In the child process, load each backend and write down at once whether that worked."""
    global _in_trial
    _in_trial = True
    report, backends, blocked = json.loads(request)
    sys.modules.update(dict.fromkeys(blocked))
    with open(report, "w") as file:
        for part, name in backends:
            try:
                load(part, name)
                print("usable", file=file, flush=True)
            except BackendError:
                print("unusable", file=file, flush=True)
    os._exit(0)  # without waiting for a plugin's threads
