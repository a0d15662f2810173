"""Backends by name. Built-in ones and plugins alike are found through entry points."""

import functools
import inspect
import os
import re
import sys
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


class Plugin(NamedTuple):
    """One registered backend, and the distribution that brings it."""

    entry: "EntryPoint"
    distribution: str

    def __str__(self) -> str:
        return f"{self.entry.value} from {self.distribution}"


def available_backends() -> dict[str, dict[str, bool]]:
    """Return the names of the installed backends and whether each can be used, as {part: {name: usable}}.

    No backend is imported: a backend counts as usable if its name is unique and every package that its source
    imports is installed. One that fails for another reason does so when it is selected.
    """
    from qmem._backends.imports import importable

    return {
        part: {
            name: len(plugins) == 1 and importable(plugins[0].entry.value.partition(":")[0].strip())
            for name, plugins in sorted(_registered(part).items())
        }
        for part in PROTOCOLS
    }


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
    state = tuple((path, os.stat(path).st_mtime_ns) for path in sys.path if os.path.exists(path))
    return _scan(state)[f"qmem.{part}s"]


@functools.lru_cache(maxsize=1)
def _scan(state: object) -> dict[str, dict[str, list[Plugin]]]:
    """Read the entry points, again whenever `state` shows that the search path or one of its folders has changed."""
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
