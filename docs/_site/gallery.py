"""Make the gallery, as a script of mkdocs-gen-files: a page for each example that the `nav` of mkdocs.yml names.

An example's docstring has a title, a paragraph of physics and its command. It takes a folder as its argument, and saves
`<name>.png` there. Results are kept in `build/gallery` until the script changes; delete that folder to run all again.
"""

import ast
import hashlib
import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mkdocs_gen_files
from mkdocs.exceptions import PluginError

ROOT = Path(__file__).parents[2]
AT_ONCE = int(os.environ.get("QMEM_GALLERY_JOBS", 2))  # examples, each on one thread
LONGEST_RUN = 600  # seconds

PAGE = """\
---
hide: [toc]
---

# {title}

{physics}

![{title}]({name}.png)

```python title="examples/{name}.py"
{code}
```

```text title="Output"
{printed}
```
"""
CARD = "- [![](gallery/{name}.png) {title}](gallery/{name}.md)\n"


def sections() -> dict[str, list[str]]:
    """Return the examples' names under each heading of the gallery."""
    _, *groups = next(entry["Gallery"] for entry in mkdocs_gen_files.config.nav if "Gallery" in entry)
    return {heading: [Path(page).stem for page in pages] for group in groups for heading, pages in group.items()}


def run(name: str) -> Path:
    """Return the folder with an example's picture and its printed output."""
    script = ROOT / "examples" / f"{name}.py"
    folder = ROOT / "build" / "gallery" / f"{name}-{hashlib.sha256(describe(name)['code'].encode()).hexdigest()[:12]}"
    if not (folder / "printed.txt").exists():
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, script, folder],
            env=os.environ | {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
            timeout=LONGEST_RUN,
        )
        if done.returncode or "QmemWarning" in done.stderr:
            raise PluginError(f"examples/{name}.py failed or warned:\n{done.stderr}")
        (folder / "printed.txt").write_text(done.stdout, "utf-8")
        logging.getLogger("mkdocs.gallery").info("Ran examples/%s.py in %.0f s", name, time.perf_counter() - start)
    return folder


def describe(name: str) -> dict[str, str]:
    """Split an example into its title, its physics and its code."""
    source = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    module = ast.parse(source)
    title, physics, _ = ast.get_docstring(module).split("\n\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    return {"name": name, "title": title.removesuffix("."), "physics": physics, "code": code}


def main() -> None:
    names = [name for group in sections().values() for name in group]
    with ThreadPoolExecutor(AT_ONCE) as pool:
        folders = list(pool.map(run, names))
    for name, folder in zip(names, folders, strict=True):
        with mkdocs_gen_files.open(f"gallery/{name}.png", "wb") as picture:
            picture.write((folder / f"{name}.png").read_bytes())
        with mkdocs_gen_files.open(f"gallery/{name}.md", "w", encoding="utf-8") as page:
            page.write(PAGE.format(**describe(name), printed=(folder / "printed.txt").read_text("utf-8").rstrip()))
    with mkdocs_gen_files.open("gallery.md", "a", encoding="utf-8") as index:
        for heading, group in sections().items():
            cards = "".join(CARD.format(**describe(name)) for name in group)
            index.write(f'\n## {heading}\n\n<div class="grid cards" markdown>\n\n{cards}\n</div>\n')


main()
