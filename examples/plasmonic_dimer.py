"""Gap plasmons of two gold wires.

The plasmons of two gold wires couple across a gap of 1 nm, which shifts their bonding mode to the red. Light polarised
along the pair's axis excites it. Splitting the extinction by mode shows that this one makes the peak, and that its
neighbour at nearly the same wavelength is almost dark.

Run `python examples/plasmonic_dimer.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, GAP, BAND = 0.025, 0.001, (0.6, 0.95)
GLASS = qmem.Material.from_index(1.5)


def main(output_dir="figures"):
    table = qmem.Tabulated.from_library("Au", "Johnson")
    gold = table.fit(BAND)
    misfit = table.misfit(gold, BAND)
    print(f"Johnson and Christy's gold, fitted with {len(gold.poles)} poles to {misfit:.1%}")

    centres = [(side * (RADIUS + GAP / 2), 0) for side in (-1, 1)]
    wires = [qmem.Circle(radius=RADIUS, center=centre, material=qmem.Material(eps=gold)) for centre in centres]
    host = qmem.Stack(superstrate=GLASS, substrate=GLASS)
    sim = qmem.Simulation(qmem.Problem(shapes=wires, stack=host, polarization="TM"), band=BAND)
    modes = sim.modes(q_min=2).leaky
    modes = modes[modes.wavelength > 0.55]  # short of the pile-up of surface plasmons
    print(modes)

    # From above, the electric field lies along the dimer's axis.
    wavelengths, model = np.linspace(*BAND, 171), sim.expansion(modes)
    shares = model.cross_sections(wavelengths, angle=0, by_mode=True).extinction
    direct = sim.direct.cross_sections(wavelengths[::17], angle=0).extinction
    error = float(abs(shares.sum("mode") - direct).max() / direct.max())
    print(f"The expansion's total is the direct solve's extinction within {error:.0e} of its peak.")
    peaks = shares.drop_sel(mode=-1).max("wavelength")
    bright = peaks > 0.02 * direct.max()
    gap_mode = modes[peaks.values.argmax()]
    area = complex(gap_mode.volume(0, 0, dipole="x"))
    print(f"For a dipole across the gap, the mode at {gap_mode.wavelength:.4f} um has the area {area:.2e} um^2.")

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    gap_mode.plot(left).set(xlim=(-0.07, 0.07), ylim=(-0.055, 0.055))
    right.plot(wavelengths, shares.sum("mode"), "k", label="extinction")
    right.plot(direct.wavelength, direct, "ko", label="direct solve")
    shown = shares.sel(mode=bright.mode[bright])
    for share in shown.transpose("mode", ...):
        right.plot(wavelengths, share, label=f"mode at {float(share.mode_wavelength):.3f} µm")
    right.plot(wavelengths, shares.sum("mode") - shown.sum("mode"), "--", color="0.5", label="all the rest")
    right.set(xlabel="wavelength (µm)", ylabel="width (µm)")
    right.legend(fontsize="small")
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "plasmonic_dimer.png", dpi=100)
    plt.close(figure)
    return {"gold": gold, "misfit": misfit, "k": gap_mode.k, "extinction": direct, "error": error}


if __name__ == "__main__":
    main(*sys.argv[1:2])
