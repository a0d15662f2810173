"""Structures at their published size. Each job is timed from the spec, in a new process, and in direct solves."""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

import baselines
import numpy as np
import structures
from measuring import Row, agree, in_new_process, peak_gigabytes, timed

import qmem

CAVITY_K = 2.37555327 - 0.00084024j  # from tests/references/multipole.py
# Regression values: qmem's own, one at a time with `near`, at the default resolution and with the default fit.
GOLD_MODES = np.array([(0.6906, 14.2), (0.6785, 5.9), (0.5834, 9.3), (0.5702, 6.6), (0.5488, 8.4)])  # wavelength, Q
FILTER_ANGLES = np.linspace(0, 15, 61)


class Case(NamedTuple):
    """`observe(response, wavelength, ...)` is the result, and `job(case, simulation)` the timed work and its check."""

    title: str
    problem: Callable
    band: tuple
    observe: Callable
    job: Callable


def ldos(response, wavelength):
    return response.ldos(0, 0, wavelength)


def widths(response, wavelength):
    return response.cross_sections(wavelength).to_array()


def reflectance(response, wavelength, angle=0):
    return response.efficiencies(wavelength, angle).R.sel(order=0)


def spectrum(case, simulation):
    """The check is at the sharpest points of the spectrum, and at a few others."""
    wavelengths = np.linspace(*case.band, 1000)
    found = case.observe(simulation.expansion(), wavelengths)
    yield
    bend = np.abs(np.diff(found.values, 2)).reshape(-1, 998).max(axis=0)
    sample = np.unique(np.r_[np.argsort(-bend)[:6] + 1, 50:1000:180])
    exact = case.observe(simulation.direct, wavelengths[sample]).values
    yield agree(np.abs(found.values[..., sample] - exact).max() / np.abs(exact).max(), 1e-6, case.title)


def angle_map(case, simulation):
    wavelengths = np.linspace(*case.band, 400)
    found = case.observe(simulation.expansion(), wavelengths, FILTER_ANGLES).transpose("wavelength", "angle").values
    yield
    points = np.r_[np.argsort(-found.ravel())[:15], np.random.default_rng(0).integers(found.size, size=15)]
    rows, columns = np.unravel_index(points, found.shape)
    exact = [case.observe(simulation.direct, *at) for at in zip(wavelengths[rows], FILTER_ANGLES[columns], strict=True)]
    yield agree(np.abs(found[rows, columns] - exact).max(), 1e-6, case.title)


def cavity_modes(case, simulation):
    modes = simulation.modes().leaky
    yield
    k = modes.nearest(2 * np.pi / CAVITY_K.real).k
    agree(abs(k.imag / CAVITY_K.imag - 1), 1e-2, "Q")
    yield f"{len(modes)} modes; k {agree(abs(k / CAVITY_K - 1), 1e-4, 'k')}"


def gold_modes(case, simulation):
    """The listed values are those of one fit to the table, which is itself 1% or so from it."""
    modes = simulation.modes().leaky
    yield
    k = 2 * np.pi / GOLD_MODES[:, 0] * (1 - 0.5j / GOLD_MODES[:, 1])
    yield f"{len(modes)} modes; five {agree(np.abs(modes.k[:, None] / k - 1).min(axis=0).max(), 1e-2, 'k')}"


def silicon_modes(case, simulation):
    modes = simulation.modes()
    yield
    k = baselines.rod_poles(modes.simulation.problem.shapes[0], (0.42, case.band[1]))
    error = np.abs(modes.leaky.k[:, None] / k - 1).min(axis=0).max()
    yield f"the series' {len(k)} poles above 0.42 µm {agree(error, 1e-4, 'k')}"


def absorber_modes(case, simulation):
    modes = simulation.modes().leaky
    yield
    # qmem's own at orders 4 and 5. tests/references/fourier_modal.py confirms it to 1e-4.
    note = agree(abs(simulation.direct.efficiencies(550).A.item() - 0.90197), 1e-3, "A")
    yield f"{len(modes)} modes; A and a finer mesh's {note}"


CAVITY = lambda: structures.ROD_CAVITY, (2.4, 2.9), ldos
SILICON = structures.silicon_wire, (0.3, 1.2), widths
GOLD = structures.gold_wire, (0.4, 0.8), widths
CASES = {
    "cavity": Case("Rod cavity, LDOS at 1,000 wavelengths", *CAVITY, spectrum),
    "slits": Case("Slit grating, R₀ at 1,000 wavelengths", lambda: structures.SLITS, (7, 14), reflectance, spectrum),
    "silicon": Case("Silicon wire, widths at 1,000 wavelengths", *SILICON, spectrum),
    "gold": Case("Gold wire on a mirror, widths at 1,000 wavelengths", *GOLD, spectrum),
    "filter": Case(
        "Filter, 400 wavelengths × 61 angles", lambda: structures.FILTER, (1.4, 1.65), reflectance, angle_map
    ),
    "cavity modes": Case("modes(), rod cavity", *CAVITY, cavity_modes),
    "gold modes": Case("modes(), gold wire", *GOLD, gold_modes),
    "silicon modes": Case("modes(), silicon wire", *SILICON, silicon_modes),
    "absorber modes": Case("modes(), THz absorber", structures.thz_absorber, (300, 1000), reflectance, absorber_modes),
}


def measure(name):
    """Return a job's row, whose baseline is one more wavelength by `sim.direct`."""
    warnings.simplefilter("ignore", qmem.QmemWarning)  # of fits and pile-ups
    qmem.Simulation(structures.TRIANGLE, structures.BAND).direct.cross_sections(10)  # loads the libraries
    case = CASES[name]
    simulation = qmem.Simulation(case.problem(), case.band)
    steps = case.job(case, simulation)
    seconds, memory = timed(lambda: next(steps))[1], peak_gigabytes()
    note = next(steps)
    times = [timed(lambda w=w: case.observe(simulation.direct, w))[1] for w in np.linspace(*case.band, 13)[1:-1]]
    return Row(case.title, seconds, float(np.median(times)), f"{simulation.n_dofs} unknowns, {memory:.1f} GB; {note}")


def published():
    return (in_new_process(measure, name) for name in CASES)


def sharing():
    """Each job with its default threads beside one busy process, against one thread on the idle machine."""
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    for name in ("cavity", "gold", "filter", "cavity modes", "absorber modes"):
        with patch.dict(os.environ, one_thread):
            alone = in_new_process(measure, name)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                shared = in_new_process(measure, name)
            finally:
                busy.kill()
        yield Row(f"{alone.job}, beside a busy process", shared.seconds, alone.seconds)
