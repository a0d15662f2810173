"""Fano resonance of a silver dolmen.

A dolmen is a bright bar beside a dark pair of rods. Light polarised along the bar drives its dipole, which hybridises
with the quadrupole of the two rods. The two modes that result interfere, and cut a window into the extinction.

Run `python examples/dolmen.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

SILVER = qmem.Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.3659e16, gamma=3.1416e13)]))


def main(output_dir="figures"):
    bar = qmem.Box(size=(128, 50, 20), center=(0, 65, 0), material=SILVER)
    rods = [qmem.Box(size=(30, 100, 20), center=(x, -40, 0), material=SILVER) for x in (-30, 30)]
    problem = qmem.Problem3D(solids=[bar, *rods], mirrors=("x", "z"), unit="nm")
    # This is coarser than the default, and gives the wavelengths to about 0.3%.
    sim = qmem.Simulation3D(problem, band=(580, 780), resolution=qmem.Resolution(order=3, elements_per_wavelength=2.4))
    modes = sim.modes(parity={"x": "odd", "z": "even"}, q_min=5).leaky  # the class that E along x drives
    print(modes)
    extinction = sim.expansion(modes).cross_sections(np.linspace(580, 780, 300), by_mode=True).extinction

    figure, (*pictures, spectrum) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    for mode, ax in zip(modes, pictures, strict=False):
        mode.plot(ax, z=0)
    spectrum.plot(extinction.wavelength, extinction.sum("mode"), "k", label="all")
    for index, mode in enumerate(modes):
        spectrum.plot(
            extinction.wavelength, extinction.sel(mode=index), "--", label=f"mode at {mode.wavelength:.0f} nm"
        )
    spectrum.set(xlabel="wavelength (nm)", ylabel="extinction (nm²)")
    spectrum.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "dolmen.png", dpi=100)
    plt.close(figure)
    return {"omega": modes.omega, "extinction": extinction}


if __name__ == "__main__":
    main(*sys.argv[1:2])
