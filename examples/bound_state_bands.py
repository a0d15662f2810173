"""Bound states in the continuum.

At normal incidence, two modes of this slit grating are odd about the slit, while the only wave that can leave is even.
They cannot radiate, so their Q is infinite. A Bloch wavenumber α breaks the symmetry, and Q falls as 1/α².

Run `python examples/bound_state_bands.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

ALPHA = np.array([0, 0.004, 0.008, 0.016, 0.03, 0.05, 0.075, 0.1, 0.125, 0.15])


def main(output_dir="figures"):
    slit = qmem.Rectangle(size=(0.1, 3), center=(0, 1.5), material=qmem.Material())
    film = qmem.Layer(thickness=3, material=qmem.Material(eps=16))
    stack = qmem.Stack(layers=[film], substrate=qmem.Material(eps=4.84))
    sim = qmem.Simulation(qmem.Problem(shapes=[slit], stack=stack, period=3, polarization="TM"), band=(7.5, 11.5))
    bands = sim.bands(ALPHA, q_min=20)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    qmem.plot_bands(bands, left)
    exponents = {}
    for band in bands.band[bands.q.sel(alpha=0) > 1e6]:
        q = bands.q.sel(band=band, alpha=ALPHA[1:])
        wavelength = float(bands.wavelength.sel(band=band, alpha=0))
        exponents[wavelength] = np.polyfit(np.log(ALPHA[1:3]), np.log(q[:2]), 1)[0]
        print(f"The bound state at {wavelength:.5f} um has Q ~ alpha^{exponents[wavelength]:.2f}")
        right.loglog(q.alpha, q, "o", label=f"{wavelength:.2f} µm")
        right.loglog(q.alpha, q[0] * (ALPHA[1] / q.alpha) ** 2, color="0.6", linewidth=0.8)
    right.set(xlabel="alpha (rad/µm)", ylabel="Q", title="The lines fall as 1/α²")
    right.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "bound_state_bands.png", dpi=100)
    plt.close(figure)
    return {"bands": bands, "exponents": exponents}


if __name__ == "__main__":
    main(*sys.argv[1:2])
