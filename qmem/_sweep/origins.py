"""Telling the user's own modules, which change, from installed libraries."""

import functools
import importlib.util
import os
import site
import sys
import sysconfig
from pathlib import Path

_OWN_PACKAGES = ("qmem", "qmem_backends")


def is_library(name: str) -> bool:
    """Say whether an imported module is qmem's, Python's or an installed library's."""
    if name.partition(".")[0] in _OWN_PACKAGES:
        return True
    module = sys.modules.get(name)
    if module is None or name == "__main__":
        return False
    members = getattr(module, "__dict__", {})
    if members.get("__file__"):
        return _is_installed(members["__file__"])
    if members.get("__path__"):  # a namespace package
        return all(map(_is_installed, members["__path__"]))
    return members.get("__spec__") is not None  # built into Python, and not made by hand


def is_users(name: str) -> bool:
    """Say whether a top-level module, which need not be imported yet, exists and is the user's own."""
    if name in sys.modules or name in _OWN_PACKAGES:
        return not is_library(name)
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    locations = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return not all(map(_is_installed, locations))


@functools.cache
def _is_installed(location: str) -> bool:
    """Say whether a file lies where Python and pip install to."""
    path = Path(os.path.realpath(location))
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return True
    return any(path.is_relative_to(root) for root in _roots())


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
