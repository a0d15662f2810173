"""A digest of a function and of all that it uses, the same in every process."""

import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import io
import sys
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from qmem._errors import ArgumentError
from qmem._sweep.origins import is_installed, is_library, is_loose_file

_ATOMS = (type(None), type(...), bool, int, float, complex, str)
_MADE_AT_RUN_TIME = 1 << 9  # Py_TPFLAGS_HEAPTYPE
_STATELESS = (type(threading.Lock()), type(threading.RLock()), weakref.WeakKeyDictionary)


def fingerprint(*things: Any) -> str:
    """Return a digest that changes with anything that could change what the things compute.

    The user's functions and classes count by their bytecode, defaults, closures and the globals that they name, and
    a library's by name and version. Comments, line numbers and the hash seed do not count.
    """
    digest = _Digest({})
    try:
        digest.add(things)
    except Exception as error:
        raise ArgumentError(
            f"The sweep cannot be cached, because it uses something whose changes cannot be seen: {error}. "
            "Create that object inside the function, or pass cache=None."
        ) from error
    return digest.hash.hexdigest()


class _Digest:
    def __init__(self, seen: dict[Any, tuple[int, Any]], names: frozenset[str] = frozenset(), count: int = 0) -> None:
        self.hash = hashlib.sha256()
        self._count = count
        self._seen = seen  # definitions, and the objects being walked; holding them keeps their ids from reuse
        self._names = names  # those in the code being walked: the attributes that it can take from a module

    def add(self, thing: Any) -> None:
        kind = type(thing)
        if kind in _ATOMS:
            return self._write(kind.__name__, repr(thing).encode())
        if kind in (bytes, bytearray):
            return self._write("bytes", thing)
        key = (id(thing), self._names) if isinstance(thing, ModuleType) else id(thing)
        if key in self._seen:
            return self._write("again", b"%d" % self._seen[key][0])
        self._count += 1
        self._seen[key] = self._count, thing
        self._write("open", kind.__name__.encode())
        for part in self._parts(thing):
            self.add(part)
        self._write("close", b"")
        if not isinstance(thing, FunctionType | type | ModuleType):  # equal values count alike, shared or not
            del self._seen[key]

    def _write(self, tag: str, content: bytes) -> None:
        self.hash.update(f"{tag}:{len(content)}:".encode())
        self.hash.update(content)

    def _parts(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        if kind in (tuple, list):
            yield from thing
        elif kind in (dict, MappingProxyType):
            yield from list(thing.items())
        elif kind in (set, frozenset):
            yield from sorted(map(self._apart, thing))
        elif kind in (np.ndarray, np.memmap) or isinstance(thing, np.generic):
            yield from (str(thing.dtype), thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes())
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_freevars)
            yield from (thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags & 0xF, thing.co_exceptiontable)
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, type):
            yield from _class(thing)
        elif isinstance(thing, ModuleType):
            yield from self._module(thing)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, staticmethod | classmethod):
            yield thing.__func__
        elif isinstance(thing, property):
            yield from (thing.fget, thing.fset)
        elif isinstance(thing, functools.cached_property):
            yield thing.func
        elif isinstance(thing, io.TextIOWrapper) and not thing.readable():
            yield "a log"
        elif not isinstance(thing, _STATELESS):
            yield from _state(thing)

    def _apart(self, thing: Any) -> bytes:
        digest = _Digest(dict(self._seen), self._names, self._count)
        digest.add(thing)
        return digest.hash.digest()

    def _function(self, function: FunctionType) -> Iterator[Any]:
        home = str(function.__globals__.get("__name__"))
        library = is_library(home) and _is_namespace_of(home, function.__globals__)
        if library and _is_named(function, home):
            yield from (home, function.__qualname__, _version(home))
            return
        codes = list(_nested(function.__code__))
        outer, self._names = self._names, frozenset(name for code in codes for name in code.co_names)
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            try:
                yield [cell.cell_contents]
            except ValueError:  # not yet assigned
                yield []
        if library:
            yield home, _version(home)
        else:
            steps = [step for code in codes for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for name in sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}):
                if name in function.__globals__:
                    yield name, function.__globals__[name]
            yield from _imported(steps, function.__globals__.get("__package__"))
            if home != "__main__" and not is_loose_file(home):  # workers read a package from disk
                yield _source(sys.modules.get(home))
        self._names = outer

    def _module(self, module: ModuleType) -> Iterator[Any]:
        yield module.__name__
        if is_library(module.__name__):
            yield _version(module.__name__)
        else:
            yield _source(module)
            yield [(name, vars(module)[name]) for name in sorted(self._names & vars(module).keys())]


def _class(cls: type) -> Iterator[Any]:
    yield cls.__qualname__
    if is_library(cls.__module__) and (_is_named(cls, cls.__module__) or not cls.__flags__ & _MADE_AT_RUN_TIME):
        yield cls.__module__, _version(cls.__module__)
        return
    yield cls.__bases__
    for name, member in sorted(vars(cls).items()):
        bookkeeping = name == "_abc_impl" or (name.startswith("__") and name != "__pydantic_fields__")
        if not bookkeeping or isinstance(member, FunctionType | staticmethod | classmethod):
            yield name, member


def _state(thing: Any) -> Iterator[Any]:
    """Yield what pickle would rebuild the object from."""
    reduce = copyreg.dispatch_table.get(type(thing))
    recipe: Any = reduce(thing) if reduce else thing.__reduce_ex__(4)
    if isinstance(recipe, str):  # only a name, as for a function behind functools.cache
        yield from (recipe, getattr(thing, "__module__", None), getattr(thing, "__wrapped__", None))
    else:
        yield from (type(thing), *recipe[:3], *(list(items or ()) for items in recipe[3:5]))


def _imported(steps: list[dis.Instruction], package: str | None) -> Iterator[ModuleType]:
    """Yield the user's own modules that a function imports as it runs."""
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[position - 2].argval, steps[position - 1].argval
            name = importlib.util.resolve_name("." * level + step.argval, package)
            if _is_users(name.partition(".")[0]):
                try:
                    yield importlib.__import__(name, fromlist=members or ())
                except ImportError:  # the function has the same trouble, and may allow for it
                    continue


def _is_users(name: str) -> bool:
    if name in sys.modules:
        return not is_library(name)
    spec = importlib.util.find_spec(name)
    if spec is None or name == "qmem_backends":
        return False
    location = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    return location is not None and not is_installed(location)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_namespace_of(module: str, namespace: dict[str, Any]) -> bool:
    return getattr(sys.modules.get(module), "__dict__", None) is namespace


def _is_named(thing: Any, module: str) -> bool:
    found = sys.modules.get(module)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__dict__", {}).get("__version__"))


def _source(module: ModuleType | None) -> bytes:
    file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""
