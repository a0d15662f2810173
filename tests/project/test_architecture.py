"""The rules of docs/architecture.md that the import contracts cannot hold."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]
TREES = {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.glob("qmem/**/*.py")}
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_reads(trees):
    """Yield each use of a private attribute that only other folders define."""
    owners = defaultdict(set)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                owners[node.name].add(path.parent)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners[node.attr].add(path.parent)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            foreign = isinstance(node, ast.Attribute) and owners[node.attr] and path.parent not in owners[node.attr]
            if foreign and is_private(node.attr):
                yield f"{path.as_posix()}: {node.attr}"
            if isinstance(node, ast.ImportFrom) and node.module.startswith("qmem."):
                yield from (f"{path.as_posix()}: {each.name}" for each in node.names if is_private(each.name))


def test_no_folder_reads_anothers_private_names():
    assert list(private_reads(TREES)) == []
    intruder = {Path("qmem/_design/new.py"): ast.parse("modes._simulation")}
    assert list(private_reads(TREES | intruder)) == ["qmem/_design/new.py: _simulation"]


def test_only_the_api_names_the_public_objects_even_in_annotations():
    importers = {
        path.parts[1]
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qmem._api")
    }
    assert importers == {"_api", "__init__.py"}


def test_the_page_names_every_folder_and_every_member_of_the_protocol():
    protocol = next(
        node for node in TREES[Path("qmem/_core/formulation.py")].body if getattr(node, "name", "") == "Formulation"
    )
    members = [node.name for node in protocol.body if isinstance(node, ast.FunctionDef)]
    folders = {path.parts[1] for path in TREES if len(path.parts) > 2}
    assert [name for name in [*members, *folders] if not re.search(rf"`{name}\b", PAGE)] == []


def test_what_the_page_points_to_exists():
    pointers = re.findall(r"(?:`(\w+)` in )?`([\w/]+/\w+\.py)`", PAGE)
    assert len(pointers) > 10
    for name, file in pointers:
        text = (ROOT / file if file.startswith("tests/") else ROOT / "qmem" / file).read_text("utf-8")
        assert not name or re.search(rf"(def|class) {name}\b", text), (name, file)
