"""Check the qmem that is installed in this environment: on the first example of the named README, and on a disc."""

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

# A disc has degenerate modes, which take a path of their own. The value is a root of its Bessel series.
disc = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12))], polarization="TE")
for assembler in ("ngsolve", "skfem"):
    modes = qmem.Simulation(disc, (5.4, 6.1), assembler).modes(q_min=5)
    assert min(abs(modes.k - (1.140215828 - 0.090301694j))) < 1e-4, f"{assembler} gives k = {modes.k}"
modes.save("disc.h5")
assert list(qmem.load("disc.h5").k) == list(modes.k), "saved modes do not load as they were"
