"""The m = 1 mode of the cylinder by Meep, in cylindrical coordinates. It runs in the Python that has Meep.

    python3 meep_cylinder.py RESOLUTION PADDING PML DURATION

It prints the complex k, and the seconds from the spec to that.
"""

import sys
import time

import meep as mp
import numpy as np

RADIUS, HEIGHT, EPS, FREQUENCY, WIDTH = 0.2, 0.4, 12.25, 0.61, 0.6


def mode(resolution, padding, pml, duration):
    """Ring it with a pulse, and fit the `duration` after that. The mirror z halves the cell."""
    source, probe = mp.Vector3(0.1, 0, 0.1), mp.Vector3(0.12, 0, 0.08)
    pulse = mp.GaussianSource(FREQUENCY, fwidth=WIDTH, cutoff=3.5)
    simulation = mp.Simulation(
        cell_size=mp.Vector3(RADIUS + padding + pml, 0, HEIGHT + 2 * (padding + pml)),
        dimensions=mp.CYLINDRICAL,
        m=1,
        resolution=resolution,
        geometry=[mp.Block(mp.Vector3(2 * RADIUS, mp.inf, HEIGHT), material=mp.Medium(epsilon=EPS))],
        boundary_layers=[mp.PML(pml)],
        symmetries=[mp.Mirror(mp.Z, phase=-1)],
        sources=[mp.Source(pulse, mp.Ez, source)],
    )
    fit = mp.Harminv(mp.Ez, probe, FREQUENCY, WIDTH)
    fit.Q_thresh = 1
    simulation.run(mp.after_sources(fit), until_after_sources=duration)
    found = [complex(each.freq, each.decay) for each in fit.modes]
    return 2 * np.pi * min(found, key=lambda each: abs(each - FREQUENCY), default=np.nan)


if __name__ == "__main__":
    mp.verbosity(0)
    start = time.perf_counter()
    k = mode(*map(float, sys.argv[1:]))
    print("result", complex(k), time.perf_counter() - start)
