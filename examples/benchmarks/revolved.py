"""Bodies of revolution: a nanorod's mode and spectrum, and a cylinder's mode against Meep."""

import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
from measuring import Row, agree, timed
from structures import CYLINDER, NANOROD

from qmem import Resolution, Simulation3D

NANOROD_K, CYLINDER_K = 6.83130 - 0.349177j, 3.830259 - 0.176155j  # from tests/references/solids.py
BAND, MOST_UNKNOWNS, TOLERANCE = (0.7, 1.2), 15_000, 1e-3

PYTHONS = sys.executable, "/usr/bin/python3"  # Debian's python3-meep serves the second
MEEP_RESOLUTIONS = np.arange(32.5, 130, 10)  # these put the faces midway between grid lines, where Meep does best
MEEP_ABSORBERS = (0.8, 1.2), (0.2, 1.6), (0.4, 2)  # the padding and the PML's thickness
MEEP_DURATION = 4  # after the pulse; a longer one changes k by under 1e-4


def nanorod():
    wavelengths = np.linspace(*BAND, 500)

    def spectrum(response):
        return response.cross_sections(wavelengths, 90).extinction

    modes, seconds = timed(lambda: Simulation3D(NANOROD, BAND).modes(near=0.92, m=0), 3)
    if (unknowns := modes.simulation.n_dofs) >= MOST_UNKNOWNS:
        raise RuntimeError(f"the nanorod takes {unknowns} unknowns")
    note = agree(abs(modes.k[0] / NANOROD_K - 1), 1e-4, "k")
    yield Row(f"The nanorod's mode, on {unknowns} unknowns", seconds, 0, note)
    found, ours = timed(lambda: spectrum(Simulation3D(NANOROD, BAND).expansion()), 2)
    exact, theirs = timed(lambda: spectrum(Simulation3D(NANOROD, BAND).direct))
    note = agree(float(abs(found - exact).max() / exact.max()), 1e-6, "extinction")
    yield Row("Its extinction at 500 wavelengths, against sim.direct", ours, theirs, note)


def meep():
    """Each side gets the mirror z, and the fastest of several settings that reach the tolerance."""
    python = next((each for each in PYTHONS if _has_meep(each)), None)
    if python is None:
        print("Skipped meep: no Python here can import it. Debian's package is python3-meep.", file=sys.stderr)
        return
    found = [best for absorber in MEEP_ABSORBERS if (best := _coarsest_meep(python, *absorber))]
    if not found:
        raise RuntimeError(f"Meep does not reach {TOLERANCE:g}")
    theirs, note = min(found)
    coarse = product((2, 3, 4), (3, 4, 6), (0, 1, 2))
    settings = [Resolution(order=p, elements_per_wavelength=n, corner_levels=c) for p, n, c in coarse if p * n > 8]
    for title, choices in ("a coarse mesh", settings), ("default settings", [Resolution()]):
        ours, error, resolution = min(
            (run for run in map(_cylinder, choices) if run[1] < TOLERANCE), key=lambda r: r[0]
        )
        checks = f"order {resolution.order}: {error:.0e}; {note}"
        yield Row(f"The cylinder's mode with m = 1 to 1e-3 on {title}, against Meep", ours, theirs, checks)


def _cylinder(resolution):
    def job():
        return Simulation3D(CYLINDER, 1.64, resolution=resolution).modes(near=1.64, m=1, parity={"z": "odd"}).k[0]

    k, seconds = timed(job, 3)
    return seconds, abs(k / CYLINDER_K - 1), resolution


def _has_meep(python):
    return Path(python).exists() and not subprocess.run([python, "-c", "import meep"], capture_output=True).returncode


def _coarsest_meep(python, padding, pml):
    """Return the seconds and the settings of the coarsest grid that reaches the tolerance, or None."""
    for resolution in MEEP_RESOLUTIONS:
        settings = map(str, (resolution, padding, pml, MEEP_DURATION))
        command = [python, Path(__file__).with_name("meep_cylinder.py"), *settings]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        k, seconds = output.partition("result")[2].split()[:2]
        if (error := abs(complex(k) / CYLINDER_K - 1)) < TOLERANCE:
            return float(seconds), f"Meep at {resolution:g} pixels/µm, with a PML of {pml:g} µm: {error:.1e}"
    return None
