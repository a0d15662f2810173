"""Purcell factor of a gold nanorod.

A dipole 10 nm from the end of a gold nanorod in glass drives the rod's longitudinal plasmon. The plasmon's Q is low,
but its volume is so small that it speeds up the decay several hundred times. That one mode gives the peak of the full
local density of states to within 1%.

Run `python examples/nanorod_purcell.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, LENGTH, GAP, INDEX, BAND = 0.015, 0.1, 0.01, 1.5, (0.7, 1.2)
GOLD = qmem.Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)]))


def main(output_dir="figures"):
    rod = qmem.Cylinder(radius=RADIUS, height=LENGTH, material=GOLD)
    sim = qmem.Simulation3D(qmem.Problem3D(solids=[rod], stack=qmem.Stack.uniform(qmem.Material(eps=INDEX**2))), BAND)
    modes = sim.modes(m=0).leaky.in_band  # a dipole along the axis drives no other m
    mode, source = modes[0], (0, 0, LENGTH / 2 + GAP)
    volume = complex(mode.volume(*source))
    print(f"{mode}\nMode volume at the dipole: {volume:.3e} um^3")

    # The Purcell factor is relative to the glass, whose own LDOS is n times the vacuum's.
    purcell = 3 / (4 * np.pi**2) * (mode.wavelength / INDEX) ** 3 * mode.q * (1 / volume).real
    direct = float(sim.direct.ldos(*source, mode.wavelength)) / INDEX
    print(f"Purcell factor on resonance: {purcell:.0f} from the mode, {direct:.0f} from a direct solve")
    shares = sim.expansion(modes).ldos(*source, np.linspace(*BAND, 300), by_mode=True) / INDEX

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    mode.plot(left).set(xlim=(-0.08, 0.08), ylim=(-0.08, 0.08), xticks=(-0.05, 0, 0.05))
    left.plot(0, source[2], "w^")
    right.plot(shares.wavelength, shares.sum("mode"), "k", label="all")
    right.plot(shares.wavelength, shares.isel(mode=0), "--", color="C1", label="the mode's share")
    right.plot(shares.wavelength, shares.isel(mode=-1), ":", color="C0", label="all the rest")
    right.set(xlabel="wavelength (µm)", ylabel="Purcell factor")
    right.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "nanorod_purcell.png", dpi=100)
    plt.close(figure)
    return {"k": mode.k, "purcell": purcell, "direct": direct}


if __name__ == "__main__":
    main(*sys.argv[1:2])
