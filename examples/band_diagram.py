"""Band diagram of a photonic crystal.

A hexagonal lattice of air holes in a medium of ε = 12 has a wide gap for Hz, and none for Ez at this radius. At the
gap's edges the Bloch modes are standing waves. The lower one keeps more of its electric energy in the dielectric than
the upper one does, and that difference opens the gap.

Run `python examples/band_diagram.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import qmem


def main(output_dir="figures"):
    lattice = qmem.Lattice.hexagonal(1)
    hole = qmem.Circle(radius=0.3, material=qmem.Material(eps=1))
    background = qmem.Stack.uniform(qmem.Material(eps=12))
    path = lattice.path(["G", "M", "K", "G"], n=60)

    figure, axes = plt.subplot_mosaic(
        [["Ez", "Hz", "above"], ["Ez", "Hz", "below"]], figsize=(12, 5), layout="constrained"
    )
    for polarization in ("Ez", "Hz"):
        crystal = qmem.Problem(shapes=[hole], stack=background, period=lattice, polarization=polarization)
        sim = qmem.Simulation(crystal, band=(1.7, 100))
        bands = sim.bands(path)
        qmem.plot_bands(bands, axes[polarization]).set_title(polarization)

    gap = bands.isel(gap=bands.gap_ratio.argmax("gap"))
    shortest, longest = gap.gaps.values
    print(f"Hz has a gap of {gap.gap_ratio.item():.1%}, from ωa/2πc = {1 / longest:.5f} to {1 / shortest:.5f}")
    for side, wavelength in (("above", shortest), ("below", longest)):
        point = abs(bands.wavelength - wavelength).min("band").argmin("alpha").item()
        sim.modes(alpha=path[point]).nearest(wavelength).plot(axes[side], part="abs")
        axes[side].set_title(f"{side} the gap, at {bands.label.values[point]}")
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "band_diagram.png", dpi=100)
    plt.close(figure)
    return {"gap": (1 / longest, 1 / shortest)}


if __name__ == "__main__":
    main(*sys.argv[1:2])
