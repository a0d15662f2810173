"""The public names of the qmem that is imported, with their arguments.

To freeze a release: python tests/released/surface.py > tests/released/surface_<commit>.json
"""

import dataclasses
import inspect
import json

import pydantic

import qmem

SPECIAL_METHODS = ("__bool__", "__call__", "__getitem__", "__iter__", "__len__")
MADE_BY_QMEM = ("Expansion", "Mode", "Modes", "Response")  # users never call their constructors


def arguments(function):
    """Return each argument as [name, kind, default]. The default is None if it is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Yield what a class and its bases in qmem define, with the arguments of methods and None for attributes."""
    for base in reversed([base for base in cls.__mro__ if base.__module__.startswith("qmem")]):
        for name in vars(base):
            if name in SPECIAL_METHODS or not name.startswith(("_", "model_")):
                yield name, arguments(getattr(cls, name)) if inspect.isroutine(getattr(cls, name)) else None
    if dataclasses.is_dataclass(cls):
        yield from ((field.name, None) for field in dataclasses.fields(cls))


def constructor(cls):
    if issubclass(cls, pydantic.BaseModel):
        cls.model_rebuild()
        return [
            [name, "KEYWORD_ONLY", None if field.is_required() else plain_default(field.default)]
            for name, field in cls.model_fields.items()
        ]
    if cls.__name__ in MADE_BY_QMEM or issubclass(cls, BaseException) or getattr(cls, "_is_protocol", False):
        return None
    return arguments(cls)


def plain_default(value):
    """A spec's repr grows with every optional field, so its class stands for it."""
    return type(value).__name__ if isinstance(value, pydantic.BaseModel) else repr(value)


def surface():
    found = {}
    for module in (qmem, qmem.protocols, qmem.testing):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(thing):
                found[path] = constructor(thing)
                found |= {f"{path}.{member}": signature for member, signature in members(thing)}
            else:
                found[path] = arguments(thing) if callable(thing) else None
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(surface().items())) + "\n}")
