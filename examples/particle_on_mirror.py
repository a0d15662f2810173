"""Gold particle on a mirror.

A gold sphere 1 nm above a gold mirror confines light to the gap between them. Its gap plasmons differ in their number
of radial nodes. Each adds a peak to the local density of states (LDOS), and those of higher order make the background
rise towards the blue.

Run `python examples/particle_on_mirror.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, GAP, SPACER, BAND = 0.04, 0.001, 1.45**2, (0.58, 0.8)


def main(output_dir="figures"):
    fit = qmem.Tabulated.from_library("Au", "Johnson").fit(BAND)
    gold, spacer = qmem.Material(eps=fit), qmem.Layer(thickness=GAP, material=qmem.Material(eps=SPACER))
    ball = qmem.Sphere(radius=RADIUS, center=(0, 0, GAP + RADIUS), material=gold)
    sim = qmem.Simulation3D(qmem.Problem3D(solids=[ball], stack=qmem.Stack(layers=[spacer], substrate=gold)), BAND)
    modes = sim.modes(m=0, q_min=5).leaky.in_band  # an upright dipole under the sphere drives no other m
    source = 0, 0, GAP / 2
    for mode in modes:
        print(f"{mode}, with the volume {1e9 / (1 / mode.volume(*source).item()).real:.0f} nm^3")
    shares = sim.expansion(modes).ldos(*source, np.linspace(*BAND, 200), by_mode=True)

    layout = [[index, "spectrum"] for index in range(len(modes))]
    figure, axes = plt.subplot_mosaic(layout, figsize=(12, 4.5), layout="constrained")
    x, z = np.linspace(-0.016, 0.016, 320), np.linspace(-0.003, 0.005, 160)
    for index, mode in enumerate(modes):
        field = mode.field(x, 0, z).sel(component="z")
        field = (field / field.sel(x=0, z=GAP / 2, method="nearest")).real
        axes[index].pcolormesh(1e3 * x, 1e3 * z, field.T, cmap="RdBu_r", vmin=-2, vmax=2)
        axes[index].plot(1e3 * x, 1e3 * (GAP + RADIUS - np.sqrt(RADIUS**2 - x**2)), "k", linewidth=0.5)
        axes[index].set(xlabel="x (nm)", ylabel="z (nm)", title=f"Ez of the mode at {mode.wavelength:.3f} µm")
    right = axes["spectrum"]
    right.plot(shares.wavelength, shares.sum("mode"), "k", label="all")
    for index, mode in enumerate(modes):
        right.plot(shares.wavelength, shares.isel(mode=index), label=f"mode at {mode.wavelength:.3f} µm")
    right.plot(shares.wavelength, shares.isel(mode=-1), "--", color="0.5", label="all the rest")
    right.set(xlabel="wavelength (µm)", ylabel="relative LDOS in the gap")
    right.legend(fontsize="small", loc=(0.17, 0.72))
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "particle_on_mirror.png", dpi=100)
    plt.close(figure)
    return {"gold": fit, "k": modes.k}


if __name__ == "__main__":
    main(*sys.argv[1:2])
