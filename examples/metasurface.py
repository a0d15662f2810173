"""Quasi-bound state of a silicon metasurface.

Two equal silicon bars in a cell have a mode that cannot radiate, since their dipoles cancel. Shortening one bar lets it
leak, with a Q that falls as the square of the asymmetry. It then shows as a narrow line in the reflection.

Run `python examples/metasurface.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

PERIOD, LENGTH, WIDTH, HEIGHT = 0.8, 0.55, 0.2, 0.18
ASYMMETRIES = np.array([0.05, 0.1, 0.2])
BRIGHT = {"x": "odd"}  # the class of a wave with E along the bars


def metasurface(asymmetry):
    bars = [
        qmem.Box(size=(length, WIDTH, HEIGHT), center=(0, y, HEIGHT / 2), material=qmem.Material(eps=12.1))
        for length, y in ((LENGTH * (1 + asymmetry / 2), -0.17), (LENGTH * (1 - asymmetry / 2), 0.17))
    ]
    stack = qmem.Stack(substrate=qmem.Material(eps=2.1))
    problem = qmem.Problem3D(solids=bars, stack=stack, period=qmem.Lattice.square(PERIOD), mirrors="x")
    return qmem.Simulation3D(problem, band=(1.25, 1.55))


def main(output_dir="figures"):
    sharpest = []
    for asymmetry in ASYMMETRIES:
        sim = metasurface(asymmetry)
        modes = sim.modes(parity=BRIGHT, q_min=30).leaky
        sharpest.append(modes[modes.q.argmax()])
        print(f"asymmetry {asymmetry}: {sharpest[-1]}")  # "not resolved": the mesh does not assure Q to 1%
    mode, q = sharpest[-1], np.array([each.q for each in sharpest])
    across = mode.wavelength * (1 + np.linspace(-8, 8, 300) / mode.q)
    spectrum = sim.expansion(modes).efficiencies(across, by_mode=True).sel(order_a=0, order_b=0, outgoing="p")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    mode.plot(left, z=HEIGHT / 2, component="x", part="real")
    middle.loglog(ASYMMETRIES, q, "o", ASYMMETRIES, q[0] * (ASYMMETRIES[0] / ASYMMETRIES) ** 2, "--")
    middle.set(xlabel="asymmetry", ylabel="Q")
    own = spectrum.r.sel(mode=modes.q.argmax())
    right.plot(across, spectrum.R, "k", label="R")
    right.plot(across, abs(own) ** 2, "--", label="the mode alone")
    right.plot(across, abs(spectrum.r.sum("mode") - own) ** 2, ":", label="all the rest")
    right.set(xlabel="wavelength (µm)", ylabel="reflection")
    right.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "metasurface.png", dpi=100)
    plt.close(figure)
    return {"q": q, "spectrum": spectrum, "share": own}


if __name__ == "__main__":
    main(*sys.argv[1:2])
