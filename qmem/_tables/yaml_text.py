"""YAML as text, lists and dicts, within bounds on its depth and on what its aliases expand to."""

from typing import Any

import yaml

from qmem._errors import ArgumentError, clipped

_DEEPEST = 30  # levels, aliases followed. A database file has about five, and Python's recursion ends at a few hundred.
_MOST_GROWTH = 10  # of a text by its aliases: room to use a table again, but not for aliases of aliases to multiply
_LONGEST_FAULT = 400  # characters of PyYAML's message, which quotes names of any length


def parse_yaml(text: str) -> Any:
    """Return the document. Every scalar stays text, and no tag builds an object."""
    try:
        _check_extent(text)
        return yaml.load(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ArgumentError(f"it is not valid YAML: {clipped(' '.join(str(error).split()), _LONGEST_FAULT)}") from None


def _check_extent(text: str) -> None:
    """Measure the document as if its aliases were written out, from the parser's events and without building it."""
    anchored: dict[str | None, tuple[int, int]] = {}  # the size and the levels of each finished node, by its anchor
    unclosed: list[tuple[str | None, int]] = []  # the anchor of each open list or dict, and the size before it
    levels = [0]  # the most so far within the document, and within each of those
    size = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        if isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = len(event.value) + 1, 0
            size += len(event.value) + 1
        elif isinstance(event, yaml.AliasEvent):
            added, within = anchored.get(event.anchor, (0, 0))  # the loader refuses one that is unknown or circular
            size, levels[-1] = size + added, max(levels[-1], within)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, size))
            levels.append(0)
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), within = unclosed.pop(), levels.pop() + 1
            anchored[anchor] = size - before, within
            levels[-1] = max(levels[-1], within)
        if len(unclosed) + levels[-1] > _DEEPEST:
            raise ArgumentError(
                f"it is nested more than {_DEEPEST} levels deep, which no refractiveindex.info file is. "
                "Check that it is the right file."
            )
        if size > _MOST_GROWTH * len(text):
            raise ArgumentError(
                f"its aliases (*name) expand it to more than {_MOST_GROWTH} times its size. Write the values out."
            )
