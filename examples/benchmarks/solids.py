"""Structures on tetrahedra: the dolmen's modes, and a metasurface's spectrum."""

import numpy as np
from measuring import Row, agree, in_new_process, peak_gigabytes, timed

import qmem

# ω/2π in THz, from the model library of MAN, on one mesh of 454,000 unknowns
DOLMEN_THZ = np.array([426.87 - 10.759j, 470.50 - 10.395j, 491.79 - 27.921j])


def dolmen():
    yield in_new_process(_dolmen)


def _dolmen():
    silver = qmem.Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.3659e16, gamma=3.1416e13)]))
    bar = qmem.Box(size=(128, 50, 20), center=(0, 65, 0), material=silver)
    rods = [qmem.Box(size=(30, 100, 20), center=(x, -40, 0), material=silver) for x in (-30, 30)]
    sim = qmem.Simulation3D(qmem.Problem3D(solids=[bar, *rods], mirrors=("x", "z"), unit="nm"), (455, 710))
    modes, seconds = timed(lambda: sim.modes(parity={"z": "even"}, q_min=5).leaky)
    peak, errors = peak_gigabytes(), np.abs(modes.omega[:, None] / (2e12 * np.pi * DOLMEN_THZ) - 1).min(axis=0)
    sim.direct.cross_sections(600, 90, azimuth=90)
    _, one = timed(lambda: sim.direct.cross_sections(610, 90, azimuth=90))
    note = f"{agree(errors.max(), 1e-2, 'the modes')}; {sim.n_dofs:,} unknowns; {peak:.1f} GB"
    return Row("The dolmen's three modes, against a direct solve of one class", seconds, one, note)


def discs():
    disc = qmem.Cylinder(radius=0.22, height=0.22, center=(0, 0, 0.11), material=qmem.Material(eps=12.25))
    stack, band = qmem.Stack(substrate=qmem.Material(eps=2.1)), (1.1, 1.6)
    problem = qmem.Problem3D(solids=[disc], stack=stack, period=qmem.Lattice.square(0.7), mirrors=("x", "y"))
    wavelengths, sim = np.linspace(*band, 500), qmem.Simulation3D(problem, band)
    found, seconds = timed(lambda: sim.expansion().efficiencies(wavelengths).R)
    sim.direct.efficiencies(wavelengths[1])
    some, baseline = timed(lambda: sim.direct.efficiencies(wavelengths[::100]).R)
    note = f"{agree(np.abs(found[::100] - some).max().item(), 1e-6, 'R')}; {sim.n_dofs:,} unknowns"
    yield Row("Silicon discs, R at 500 wavelengths, against direct solves (timed on 5)", seconds, 100 * baseline, note)
