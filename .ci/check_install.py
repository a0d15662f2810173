"""Check the qmem that is installed in this environment, and run the first example of the README that is named."""

import re
import sys
import warnings
from importlib.metadata import files
from pathlib import Path

import qmem

assert Path(qmem.__file__).resolve().is_relative_to(Path(sys.prefix).resolve()), f"qmem comes from {qmem.__file__}"
installed = files("qmem-photonics")
assert {"qmem/py.typed", "qmem_backends/py.typed"} <= set(map(str, installed)), "py.typed is not shipped"
packages = {path.parts[0] for path in installed if path.suffix == ".py"}
assert packages == {"qmem", "qmem_backends"}, f"the top-level packages are {packages}"

example = re.search(r"^```python\n(.*?)^```", Path(sys.argv[1]).read_text("utf-8"), re.DOTALL | re.MULTILINE)
assert example, "the README has no Python example"
warnings.simplefilter("error", qmem.QmemWarning)
exec(compile(example[1], "README.md", "exec"), {"__name__": "__main__"})
