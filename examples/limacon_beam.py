"""Directional emission from a deformed disc.

A round disc's whispering-gallery mode radiates equally in all directions. In a limaçon the mode keeps a Q of a million,
but the light that escapes leaves mostly as one beam. The outline is a spline, and its mirror halves the domain.

Run `python examples/limacon_beam.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

RADIUS, DEFORMATION, INDEX = 1.0, 0.43, 3.3
HALF_ANGLE = 30  # of the beam round +x, in degrees


def limacon(count):
    """Return points x + iy of r = R·(1 + ε·cos φ)."""
    phi = 2 * np.pi * np.arange(count) / count
    return RADIUS * (1 + DEFORMATION * np.cos(phi)) * np.exp(1j * phi)


def main(output_dir="figures"):
    outline = limacon(100)
    cavity = qmem.Spline(points=np.c_[outline.real, outline.imag], material=qmem.Material(eps=INDEX**2))
    sim = qmem.Simulation(qmem.Problem(shapes=[cavity], polarization="Hz", mirrors=("y",)), band=(0.61, 0.63))
    modes = sim.modes(q_min=1e3, parity={"y": "even"}).leaky.in_band
    print(modes)
    mode = modes[int(modes.q.argmax())]

    # The direction 90 is along +x.
    power = abs(mode.far_field(np.arange(0.25, 360, 0.5))) ** 2
    power /= power.max()
    share = float(power.where(abs(power.direction - 90) < HALF_ANGLE).sum() / power.sum())
    print(f"The mode at {mode.wavelength:.5f} um has Q = {mode.q:.3g}, and sends {share:.0%} into ±{HALF_ANGLE}° of +x")

    figure = plt.figure(figsize=(11, 4.5), layout="constrained")
    mode.plot(figure.add_subplot(1, 2, 1), part="abs")
    polar = figure.add_subplot(1, 2, 2, projection="polar", theta_offset=-np.pi / 2)
    polar.plot(np.radians(power.direction), power)
    polar.set(title="far-field power by direction", yticklabels=[])
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "limacon_beam.png", dpi=100)
    plt.close(figure)
    return {"k": mode.k, "q": mode.q, "power": power, "share": share}


if __name__ == "__main__":
    main(*sys.argv[1:2])
