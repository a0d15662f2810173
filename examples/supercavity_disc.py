"""Supercavity mode of a silicon disc.

As a silicon disc grows taller, two of its modes with m = 0 pass through an avoided crossing. Their radiation interferes
destructively on one branch, whose Q peaks: a quasi-bound state in the continuum. `qmem.track` follows both branches by
their fields.

Run `python examples/supercavity_disc.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, EPS, BAND = 0.45, 3.48**2, (1.5, 1.9)


def simulation(height):
    disc = qmem.Cylinder(radius=RADIUS, height=height, material=qmem.Material(eps=EPS))
    return qmem.Simulation3D(qmem.Problem3D(solids=[disc], mirrors="z"), BAND)


def main(output_dir="figures"):
    heights = np.linspace(0.58, 0.76, 13)
    first = simulation(heights[0]).modes(m=0, q_min=5, parity={"z": "even"}).leaky.in_band
    print(first)
    pair = first[[abs(mode.field(RADIUS / 3, 0, 0)).idxmax("component") == "y" for mode in first]]
    paths = qmem.track(simulation, heights, pair.wavelength, m=0)
    best = paths.isel(paths.q.argmax(...))
    print(f"Q peaks at {best.q:.0f}, for the height {best.value:.3f} um and the wavelength {best.wavelength:.4f} um.")
    mode = simulation(best.value.item()).modes(near=2 * np.pi / best.k.item(), m=0)[0]

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    left.plot(heights, paths.wavelength.transpose("value", ...), "o-")
    left.set(xlabel="height (µm)", ylabel="wavelength (µm)")
    middle.plot(heights, paths.q.transpose("value", ...), "o-")
    middle.set(xlabel="height (µm)", ylabel="Q")
    mode.plot(right)
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "supercavity_disc.png", dpi=100)
    plt.close(figure)
    return {"paths": paths, "height": best.value.item(), "k": mode.k}


if __name__ == "__main__":
    main(*sys.argv[1:2])
