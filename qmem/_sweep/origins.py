"""Telling the user's own modules, which change, from installed libraries."""

import functools
import os
import site
import sys
import sysconfig
from pathlib import Path


def is_library(name: str) -> bool:
    """Say whether an imported module is qmem's, Python's or an installed library's."""
    if name.partition(".")[0] in ("qmem", "qmem_backends"):
        return True
    module = sys.modules.get(name)
    if module is None or name == "__main__":
        return False
    members = getattr(module, "__dict__", {})
    if location := members.get("__file__") or next(iter(members.get("__path__") or ()), None):
        return is_installed(location)
    return members.get("__spec__") is not None


@functools.cache
def is_installed(location: str) -> bool:
    """Say whether a file lies where Python and pip install to."""
    path = Path(os.path.realpath(location))
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, _roots()))


def is_loose_file(name: str) -> bool:
    """Say whether an imported module is one of the user's Python files that belongs to no package."""
    members = getattr(sys.modules.get(name), "__dict__", {})
    if "." in name or "__path__" in members or members.get("__name__") != name:
        return False
    return str(members.get("__file__")).endswith(".py") and not is_library(name)


@functools.cache
def _roots() -> list[str]:
    roots = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    return [os.path.realpath(root) for root in (*roots, site.getusersitepackages())]
