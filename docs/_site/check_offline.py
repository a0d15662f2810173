"""Fail if a page or a style sheet of the built site, whose folder is the argument, loads anything from another host."""

import re
import sys
from pathlib import Path

# A link that the reader may follow, <a href>, loads nothing.
OUTSIDE = re.compile(r"""(?:<(?!a\s)\w+\s[^<>]*?\b(?:src|href)=|url\(|@import\s)["']?((?:https?:)?//[^\s"')>]+)""")

if __name__ == "__main__":
    files = [path for path in Path(sys.argv[1]).rglob("*") if path.suffix in (".html", ".css")]
    found = [f"{path} loads {address}" for path in files for address in OUTSIDE.findall(path.read_text("utf-8"))]
    sys.exit("\n".join(found) or None if files else f"{sys.argv[1]} holds no pages.")
