"""Whether a module would import, judged from its source without running it."""

import ast
import importlib.util
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder


def importable(module: str) -> bool:
    """Say whether the module exists, parses, and would find every package that it cannot do without.

    Imports within the module's own package are followed. In those, a function's imports count only if the
    module calls it as it is imported.
    """
    try:
        return _locate(module) is not None and _satisfied(module, set(), in_functions=True)
    except Exception:  # a syntax error, an unreadable file, an import hook that refuses
        return False


def _satisfied(module: str, seen: set[str], *, in_functions: bool = False) -> bool:
    if module in seen:
        return True
    seen.add(module)
    spec = _locate(module)
    if spec is None:  # `from package import name` may name an attribute
        return True
    source = getattr(spec.loader, "get_source", lambda _: None)(module)
    body = ast.parse(source or "").body
    names = list(_imports(body, spec.parent or "", None if in_functions else _called(body)))
    own = module.partition(".")[0]
    for name in [module.rpartition(".")[0] or own, *names]:
        package = name.partition(".")[0]
        if not (_satisfied(name, seen) if package == own else _locate(package)):
            return False
    return True


def _locate(module: str) -> ModuleSpec | None:
    """Find a module without importing its parents, which `importlib.util.find_spec` would."""
    parent, _, _ = module.rpartition(".")
    if not parent:
        try:
            return importlib.util.find_spec(module)
        except ValueError:  # already imported, and made by hand
            return ModuleSpec(module, None)
    above = _locate(parent)
    if above is None or not above.submodule_search_locations:
        return None
    return PathFinder.find_spec(module, list(above.submodule_search_locations))


def _called(body: Iterable[ast.stmt]) -> set[str]:
    """Return the names of the functions that plain statements call."""
    nodes = (
        node for each in body if isinstance(each, ast.Assign | ast.AnnAssign | ast.Expr) for node in ast.walk(each)
    )
    return {node.func.id for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)}


def _imports(body: Iterable[ast.stmt], package: str, functions: set[str] | None) -> Iterator[str]:
    """Yield what the statements import whatever happens: not under an `if`, nor in a `try` that carries on.

    The named functions are looked into, or all of them with None.
    """
    for node in body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        elif (
            isinstance(node, ast.ClassDef | ast.With)
            or (isinstance(node, ast.FunctionDef) and (functions is None or node.name in functions))
            or (isinstance(node, ast.Try) and all(isinstance(each.body[-1], ast.Raise) for each in node.handlers))
        ):
            yield from _imports(node.body, package, functions)
