"""Whispering-gallery modes of a microsphere.

Total internal reflection holds light under the surface of a silica sphere, here with m = 40 wavelengths round the
equator. A mode of degree l has l − m nodes from pole to pole. The sphere is a body of revolution, so only a half plane
is meshed.

Run `python examples/microsphere.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, INDEX, M, BAND = 5, 1.45, 40, (0.97, 1.01)


def main(output_dir="figures"):
    ball = qmem.Sphere(radius=RADIUS, material=qmem.Material.from_index(INDEX))
    sim = qmem.Simulation3D(qmem.Problem3D(solids=[ball], mirrors="z"), BAND)
    modes = sim.modes(m=M, q_min=1000).leaky.in_band
    print(modes)

    x, z = np.linspace(3.5, 5.6, 105), np.linspace(-1.8, 1.8, 180)
    intensity = (abs(modes.field(x, 0, z)) ** 2).sum("component")
    figure, axes = plt.subplots(1, len(modes), figsize=(3 * len(modes), 4.6), sharey=True, layout="constrained")
    for index, (ax, mode) in enumerate(zip(axes, modes, strict=True)):
        ax.pcolormesh(x, z, intensity.isel(mode=index).T, cmap="magma")
        ax.plot(np.sqrt(RADIUS**2 - z**2), z, "w", linewidth=0.6)
        ax.set(xlabel="r (µm)", aspect="equal", title=f"{mode.wavelength:.4f} µm, Q = {mode.q:.3g}")
    axes[0].set(ylabel="z (µm)")
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "microsphere.png", dpi=100)
    plt.close(figure)
    return {"k": modes.k, "q": modes.q}


if __name__ == "__main__":
    main(*sys.argv[1:2])
