"""Structures on tetrahedra: the dolmen's modes, a metasurface's spectrum, and a large job."""

from functools import partial

import numpy as np
from baselines import discs_by_fmmax, discs_by_nannos
from measuring import Row, agree, in_new_process, peak_gigabytes, timed

import qmem

# ω/2π in THz, from the model library of MAN, on one mesh of 454,000 unknowns
DOLMEN_THZ = np.array([426.87 - 10.759j, 470.50 - 10.395j, 491.79 - 27.921j])

HARMONICS = (50, 100, 150, 200, 300, 400, 700)  # that a Fourier modal code tries in turn,
NEAR_ENOUGH = 1e-2  # until it is so near in R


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
    for name, code in (("fmmax", discs_by_fmmax), ("nannos", discs_by_nannos)):
        each, note = _fourier_modal(code, wavelengths[::100], some.values.ravel())
        yield Row(f"The same against {name} (timed on 5)", seconds, len(wavelengths) * each, note)


def _fourier_modal(code, wavelengths, exact):
    """Return the time of one point, with the fewest harmonics that come near enough, or else with the most."""
    for harmonics in HARMONICS:
        reflection = code(harmonics)
        values, seconds = timed(partial(reflection, wavelengths))
        if (error := np.abs(values - exact).max()) < NEAR_ENOUGH:
            _, seconds = timed(partial(reflection, wavelengths))  # with nothing left to compile
            break
    return seconds / len(wavelengths), f"{harmonics} harmonics, which are {error:.0e} from qmem"


def large():
    yield in_new_process(_large)


def _large():
    """One wavelength on a cell of 4 × 4 discs that grow outwards, of which a quarter is meshed."""
    silicon, places = qmem.Material(eps=12.25), 0.7 * (np.arange(4) - 1.5)
    solids = [
        qmem.Cylinder(radius=0.14 + 0.03 * np.hypot(x, y), height=0.2, center=(x, y, 0.1), material=silicon)
        for x in places
        for y in places
    ]
    stack = qmem.Stack(substrate=qmem.Material(eps=2.1))
    problem = qmem.Problem3D(solids=solids, stack=stack, period=qmem.Lattice.square(2.8), mirrors=("x", "y"))
    sim = qmem.Simulation3D(problem, 1.3)
    found, seconds = timed(lambda: sim.direct.efficiencies(1.3))
    balance = agree(abs(found.R.sum() + found["T"].sum() - 1).item(), 1e-3, "R + T and 1")
    note = f"{balance}; {sim.n_dofs:,} unknowns; {peak_gigabytes():.1f} GB"
    return Row("A cell of 16 discs, one direct solve from the spec", seconds, 0, note)
