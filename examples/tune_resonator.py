"""Tuning a ring to 1.55 µm.

A resonance moves to the red as its ring grows. First-order perturbation theory gives the derivative by the radius from
the mode itself, with no further solve. Newton's method then reaches the target in a few steps.

Run `python examples/tune_resonator.py [directory]`.
"""

import sys
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import root_scalar

import qmem

TARGET, START, WIDTH = 1.55, 0.53, 0.27


def ring(radius):
    shapes = [
        qmem.Circle(radius=radius, material=qmem.Material.from_index(3.4), name="outer"),
        qmem.Circle(radius=radius - WIDTH, material=qmem.Material(), name="hole"),
    ]
    return qmem.Simulation(qmem.Problem(shapes=shapes, polarization="TE"), band=(1.45, 1.65))


def main(output_dir="figures"):
    visited = []  # radius, mode, dk/dR

    @cache
    def detuning(radius):
        """Return the wavelength's distance from the target, and its derivative by the radius."""
        k = 2 * np.pi / 1.5
        if visited:  # the last derivative also says where to look for the mode
            k = visited[-1][1].k + visited[-1][2] * (radius - visited[-1][0])
        mode = ring(radius).modes(near=2 * np.pi / k)[0]
        slope = mode.sensitivity("outer", to="offset") + mode.sensitivity("hole", to="offset")
        visited.append((radius, mode, slope))
        print(f"radius {radius:.6f} um: wavelength {mode.wavelength:.6f} um, Q {mode.q:.0f}")
        return mode.wavelength - TARGET, -mode.wavelength * slope.real / mode.k.real

    solution = root_scalar(lambda radius: detuning(float(radius)), x0=START, fprime=True, method="newton", xtol=1e-5)
    radius, mode, _ = visited[-1]

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.semilogy([abs(step[1].wavelength - TARGET) for step in visited], "o-")
    left.set(xlabel="step", ylabel=f"distance from {TARGET} µm (µm)", xticks=range(len(visited)))
    mode.plot(right)
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "tune_resonator.png", dpi=100)
    plt.close(figure)
    return {"radius": radius, "k": mode.k, "solves": len(visited), "converged": solution.converged}


if __name__ == "__main__":
    main(*sys.argv[1:2])
