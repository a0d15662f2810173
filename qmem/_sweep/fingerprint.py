"""A hash of a function and of all that it uses, the same in every process.

It is the SHA-256 of a cloudpickle stream. That stream alone would not do. It holds line numbers, random class ids and
sets in hash order, and it gives only the name of whatever can be imported, so an edit there would go unnoticed. The
pickler's `persistent_id` hook puts a stable description in the place of each such object.
"""

import hashlib
import importlib
import importlib.util
import inspect
import io
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from modulefinder import ModuleFinder
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from qmem._errors import ArgumentError
from qmem._sweep.origins import is_library, is_loose_file, is_users

_HEAP_TYPE = 1 << 9  # Py_TPFLAGS_HEAPTYPE: the class was made at run time
_STATELESS = (type(threading.Lock()), type(threading.RLock()), weakref.WeakKeyDictionary)


def fingerprint(*things: Any) -> str:
    """Return a hash that changes with anything that could change what the things compute.

    The user's functions and classes count by their code, defaults, closures and the globals that they name, and
    a library's by name and version. Comments, line numbers and the hash seed do not count.
    """
    digest = hashlib.sha256()
    pickler = _StablePickler(SimpleNamespace(write=digest.update))
    try:
        pickler.dump(things)
        while attributes := pickler.new_module_attributes():
            pickler.dump(attributes)
    except Exception as error:
        raise ArgumentError(
            f"The sweep cannot be cached, because it uses something whose changes cannot be seen: {error}. "
            "Create that object inside the function, or pass cache=None."
        ) from error
    return digest.hexdigest()


class _StablePickler(cloudpickle.Pickler):
    """Writes a stream that is only for hashing, and cannot be loaded."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self._definitions: dict[int, tuple[Any, list[Any]]] = {}  # by id, with the object so that its id is not reused
        self._names: set[str] = set()  # of the globals and attributes in all code so far
        self._modules: dict[ModuleType, set[str]] = {}  # the user's, each with its attributes that are written

    def persistent_id(self, thing: Any) -> Any:
        """Return what to write in the object's place, or None to pickle it as usual."""
        kind = type(thing)
        # Pickle records which values are one object, and for immutable ones that is chance. So write a copy of each.
        if kind in (str, complex) or isinstance(thing, np.dtype):
            return repr(thing)
        if kind is bytes:
            return bytearray(thing)
        if kind is tuple:
            return ["tuple", *thing]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(thing, key=repr)]
        if kind is CodeType:
            self._names.update(thing.co_names)
            _, fields = self.dispatch_table[CodeType](thing.replace(co_filename="", co_firstlineno=1, co_linetable=b""))
            return ["code", *fields]
        if isinstance(thing, FunctionType | type | ModuleType):
            # The same list each time, which lets pickle end the recursion where definitions refer to each other.
            if id(thing) not in self._definitions:
                self._definitions[id(thing)] = thing, self._describe(thing)
            return self._definitions[id(thing)][1]
        if isinstance(thing, _STATELESS) or (isinstance(thing, io.TextIOWrapper) and not thing.readable()):
            return ["stateless", kind.__name__]
        if kind is np.vectorize:  # once called, it may keep a ufunc that cannot be pickled
            return ["vectorize", vars(thing) | {"_ufunc": None}]
        if callable(thing) and hasattr(thing, "__wrapped__") and kind not in self.dispatch_table:
            recipe = thing.__reduce_ex__(4)
            if isinstance(recipe, str):  # only a name, as for a function behind functools.cache
                return ["wrapper", recipe, thing.__wrapped__]
        return None

    def new_module_attributes(self) -> list[tuple[str, str, Any]]:
        """Return the attributes of the user's modules that some code names, and that are not yet written."""
        attributes = []
        for module, written in self._modules.items():
            for name in sorted((self._names & vars(module).keys()) - written):
                attributes.append((module.__name__, name, vars(module)[name]))
                written.add(name)
        return attributes

    def _describe(self, definition: FunctionType | type | ModuleType) -> list[Any]:
        if isinstance(definition, FunctionType):
            return _describe_function(definition)
        if isinstance(definition, type):
            return _describe_class(definition)
        if is_library(definition.__name__):
            return ["library", definition.__name__, _version(definition.__name__)]
        self._modules[definition] = set()
        return ["module", definition.__name__, _source(definition)]


def _describe_function(function: FunctionType) -> list[Any]:
    home = str(function.__globals__.get("__name__"))
    module = sys.modules.get(home)
    in_library = is_library(home) and getattr(module, "__dict__", None) is function.__globals__
    if in_library and _is_importable(function, home):
        return ["library", home, function.__qualname__, _version(home)]
    own = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), function.__closure__]
    if in_library:  # such as the wrapper that a library's decorator makes
        return ["library closure", home, _version(home), *own]
    in_package = home != "__main__" and not is_loose_file(home)  # workers read a package from disk
    source = _source(module) if in_package else b""
    return ["function", *own, _named_globals(function), list(_imported_modules(function)), source]


def _describe_class(cls: type) -> list[Any]:
    home = cls.__module__
    if is_library(home) and (_is_importable(cls, home) or not cls.__flags__ & _HEAP_TYPE):
        return ["library", home, cls.__qualname__, _version(home)]
    members = {name: member for name, member in sorted(vars(cls).items()) if not _is_bookkeeping(name, member)}
    return ["class", cls.__qualname__, cls.__bases__, members]


def _is_bookkeeping(name: str, member: Any) -> bool:
    """Say whether a class's member is one of the records that Python and metaclasses keep there."""
    if name in ("_abc_impl", "__annotate_func__"):
        return True
    is_method = isinstance(member, FunctionType | staticmethod | classmethod)
    return name.startswith("__") and not is_method and name != "__pydantic_fields__"


def _named_globals(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function uses: those that cloudpickle keeps in a copy of it."""
    codes = list(_nested(function.__code__))
    candidates = {name for code in codes for name in code.co_names if name in function.__globals__}
    empty_cells = tuple(CellType() for _ in function.__code__.co_freevars)
    blank = FunctionType(function.__code__, dict.fromkeys(candidates) | {"__name__": "__main__"}, closure=empty_cells)
    names = candidates & cloudpickle.loads(cloudpickle.dumps(blank)).__globals__.keys()
    for code in codes:
        if not code.co_flags & inspect.CO_OPTIMIZED:  # the body of a class, whose globals cloudpickle overlooks
            names |= candidates.intersection(code.co_names)
    return {name: function.__globals__[name] for name in sorted(names)}


def _imported_modules(function: FunctionType) -> Iterator[ModuleType]:
    """Yield the user's own modules that a function imports as it runs."""
    arguments: Any
    for code in _nested(function.__code__):
        for statement, arguments in ModuleFinder().scan_opcodes(code):
            if statement == "store":
                continue
            members, name = arguments[-2:]
            if statement == "relative_import":
                name = importlib.util.resolve_name("." * arguments[0] + name, function.__globals__.get("__package__"))
            if is_users(name.partition(".")[0]):
                with suppress(ImportError):  # the function has the same trouble, and may allow for it
                    yield importlib.__import__(name, fromlist=members or ())


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_importable(thing: Any, module: str) -> bool:
    found = sys.modules.get(module)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _version(module: str) -> str:
    package = sys.modules.get(module.partition(".")[0])
    return str(getattr(package, "__dict__", {}).get("__version__"))


def _source(module: ModuleType | None) -> bytes:
    file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file and Path(file).is_file() else b""
