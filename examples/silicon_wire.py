"""Mie resonances of a silicon wire.

A silicon wire 160 nm across has Mie resonances in the visible, where its index is about 4. Each peak of the extinction
belongs to a degenerate pair of modes. A mode's share can also be negative, as at 0.53 µm, because the light that it
scatters interferes with the incident wave.

Run `python examples/silicon_wire.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, BAND = 0.08, (0.48, 1.0)


def main(output_dir="figures"):
    silicon = qmem.Tabulated.from_library("Si", "Green-2008").fit(BAND)
    wire = qmem.Circle(radius=RADIUS, material=qmem.Material(eps=silicon))
    sim = qmem.Simulation(qmem.Problem(shapes=[wire], polarization="Ez"), band=BAND)
    modes = sim.modes(q_min=3).leaky.in_band
    print(modes)
    shares = sim.expansion(modes).cross_sections(np.linspace(*BAND, 261), by_mode=True).extinction

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    modes[int(modes.q.argmax())].plot(left)
    shares.sum("mode").plot(ax=right, color="k", label="extinction")
    own = shares.drop_sel(mode=-1)
    for wavelength, cluster in own.groupby(own.mode_wavelength.round(3)):
        cluster.sum("mode").plot(ax=right, label=f"modes at {wavelength} µm")
    right.set(xlabel="wavelength (µm)", ylabel="width (µm)", title="")
    right.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "silicon_wire.png", dpi=100)
    plt.close(figure)
    return {"silicon": silicon, "extinction": shares.sum("mode")}


if __name__ == "__main__":
    main(*sys.argv[1:2])
