"""Reflection map of a resonant grating.

Narrow slits in a germanium film couple a plane wave to the modes that the film guides. Each mode draws a Fano line
across the map of wavelength and angle. Two of the lines fade towards normal incidence, where symmetry keeps their modes
from radiating.

Run `python examples/grating_map.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem


def main(output_dir="figures"):
    slit = qmem.Rectangle(size=(0.1, 3), center=(0, 1.5), material=qmem.Material(eps=1))
    film = qmem.Layer(thickness=3, material=qmem.Material(eps=16))
    stack = qmem.Stack(layers=[film], substrate=qmem.Material(eps=4.84))
    sim = qmem.Simulation(qmem.Problem(shapes=[slit], stack=stack, period=3, polarization="Hz"), band=(8.3, 11.8))

    modes = sim.modes(angle=10, q_min=20).leaky.in_band
    modes = modes[modes.q > 20]
    print(modes)
    orders = sim.expansion().efficiencies(wavelength=np.linspace(8.3, 11.8, 351), angle=np.linspace(0, 20, 41))

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", width_ratios=(2, 3))
    modes.nearest(10.9).plot(left).set(ylim=(-1.5, 4.5))
    orders["R"].sel(order=0).plot(ax=right, x="angle", cmap="magma", cbar_kwargs={"label": "reflectance"})
    right.plot(np.full(len(modes), 10), modes.wavelength, "co", fillstyle="none")
    right.set(xlabel="angle (degrees)", ylabel="wavelength (µm)", title="The circles are the modes at 10°")
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "grating_map.png", dpi=100)
    plt.close(figure)
    return {"orders": orders}


if __name__ == "__main__":
    main(*sys.argv[1:2])
