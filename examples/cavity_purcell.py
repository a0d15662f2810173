"""Purcell factor of a photonic-crystal cavity.

One missing rod in a square lattice traps a mode inside the band gap. The mode's Q and its complex area give the Purcell
factor at every point, with no further solve. The full local density of states (LDOS) confirms that this one mode makes
the peak.

Run `python examples/cavity_purcell.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

PITCH, RADIUS, EPS = 0.6, 0.12, 11.56


def main(output_dir="figures"):
    sites = [(PITCH * i, PITCH * j) for i in range(-2, 3) for j in range(-2, 3) if i or j]
    rods = [qmem.Circle(radius=RADIUS, center=site, material=qmem.Material(eps=EPS)) for site in sites]
    sim = qmem.Simulation(qmem.Problem(shapes=rods, polarization="TE"), band=(1.55, 1.62))
    modes = sim.modes(q_min=20)
    mode = modes.leaky[modes.leaky.q.argmax()]
    area = complex(mode.volume(0, 0))
    print(f"{mode}\nMode area at the centre: {area.real:.4f}{area.imag:+.4f}i um^2")

    # For a line current in a medium of index n, the Purcell factor is (Q/π²)·(λ/n)²·Re 1/V.
    x = np.linspace(-1.5, 1.5, 200)
    areas = mode.volume(x, x)
    in_rod = sum(np.hypot(areas.x - a, areas.y - b) < RADIUS for a, b in sites) > 0
    purcell = mode.q / np.pi**2 * mode.wavelength**2 / np.where(in_rod, EPS, 1) * (1 / areas).real
    peak = mode.q / np.pi**2 * mode.wavelength**2 * (1 / area).real
    direct = float(sim.direct.ldos(0, 0, mode.wavelength))
    print(f"Purcell factor at the centre: {peak:.2f} from the mode, {direct:.2f} from a direct solve")

    ldos = sim.expansion(modes).ldos(0, 0, np.linspace(1.55, 1.62, 300), by_mode=True)
    own = ldos.isel(mode=np.abs(modes.k - mode.k).argmin())

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    mode.plot(left)
    figure.colorbar(middle.pcolormesh(x, x, purcell.transpose("y", "x"), cmap="magma"), label="Purcell factor")
    for site in sites:
        middle.add_patch(plt.Circle(site, RADIUS, fill=False, color="white", linewidth=0.6))
    middle.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    right.semilogy(ldos.wavelength, ldos.sum("mode"), label="all")
    right.semilogy(ldos.wavelength, own, "--", label="the cavity mode's share")
    right.set(xlabel="wavelength (µm)", ylabel="relative LDOS at the centre")
    right.legend()
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "cavity_purcell.png", dpi=100)
    plt.close(figure)
    return {"k": mode.k, "q": mode.q, "area": area, "purcell": peak, "ldos": direct}


if __name__ == "__main__":
    main(*sys.argv[1:2])
