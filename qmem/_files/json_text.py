"""JSON that is pleasant to edit, and that is still read after an edit."""

import json
import re
from typing import Any

from qmem._errors import quoted
from qmem._files.disk import FormatError

_WIDTH = 100
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+−]?\d+)?"
_NUMBER = rf"[-+−]?[ \t]*{_REAL}(?:[ \t]*[ij]|[ \t]*[-+−][ \t]*{_REAL}[ \t]*[ij])?"
_COMMENT = r"//[^\n]*|/\*.*?\*/"
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_COMMENTS = re.compile(rf"({_STRING})|{_COMMENT}", re.DOTALL)
_SLIPS = re.compile(
    rf"{_STRING}|[“”„](?P<quoted>[^\"“”\n]*)[“”]|(?P<comma>,)(?=\s*[\]}}])|(?P<number>{_NUMBER})"
    r"|(?P<word>\b(?:True|False|None)\b)"
)


def to_text(data: Any, indent: str = "") -> str:
    """Return strict JSON in ASCII, in which whatever fits on a line takes one line."""
    flat, inner = json.dumps(data, allow_nan=False), indent + "  "
    if len(indent + flat) <= _WIDTH or not isinstance(data, dict | list):
        return flat
    if isinstance(data, dict):
        lines, ends = [f"{json.dumps(key)}: {to_text(value, inner)}" for key, value in data.items()], "{}"
    else:
        lines, ends = [to_text(value, inner) for value in data], "[]"
    return f"{ends[0]}\n" + ",\n".join(inner + line for line in lines) + f"\n{indent}{ends[1]}"


def from_text(text: str) -> Any:
    """Return the data in JSON text, forgiving the slips that have only one meaning. Each stays on its line."""
    text = re.sub(r"\r+\n?", "\n", text)
    plain = _COMMENTS.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    mended = _SLIPS.sub(_mend, plain)
    try:
        return json.loads(mended, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        if error.pos >= len(mended.rstrip()) or not mended.rstrip().endswith("}"):
            advice = "It does not end with its closing brace, so it may have been cut short."
        else:
            advice = "Check the commas, quotes and brackets there and on the line before."
        line = text.split("\n")[error.lineno - 1][max(error.colno - 50, 0) :][:80].strip()
        raise FormatError(f"it is not valid JSON at line {error.lineno}, {line!r}: {error.msg}. {advice}") from None
    except RecursionError:
        raise FormatError("its brackets are nested far more deeply than a problem's.") from None


def _mend(match: re.Match[str]) -> str:
    if match["quoted"] is not None:
        return f'"{match["quoted"]}"'
    if match["comma"]:
        return " "
    if match["word"]:
        return {"True": "true", "False": "false", "None": "null"}[match["word"]]
    if not match["number"]:
        return match[0]
    number = _tidy(match[0])
    if number[-1] in "ij":
        return f' "{number}"'
    # The space keeps "1 000" from being read as one number. Leading zeros stay an error, as in [1,000].
    return " " + re.sub(r"(?<!\d)\.", "0.", re.sub(r"\.(?!\d)", ".0", number)).removeprefix("+")


def _tidy(number: str) -> str:
    return "".join(number.replace("−", "-").split())


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise FormatError(f"the key {quoted(key)} is given twice in one object. Remove one of them.")
        is_number = key != "name" and isinstance(value, str) and re.fullmatch(_NUMBER, value.strip())
        found[key] = _tidy(value) if is_number else value
    return found
