"""Each job beside its baseline. A job yields rows, and raises if the two answers differ."""

from functools import partial

import baselines
import numpy as np
from arithmetic import operations
from measuring import Row, agree, in_new_process, peak_gigabytes, raced, timed
from structures import BAND, PAPERS, SLITS, TRIANGLE

import qmem
from qmem import Material, Problem, Resolution, Simulation
from qmem._core.modes.shifted import Shifted, Work
from qmem._physics.bloch import Bloch


def eigensolves():
    simulation = Simulation(PAPERS, BAND, resolution=Resolution(order=2, elements_per_wavelength=17.9))
    problem = simulation._engine.model.finder(Bloch()).problem
    simulation.modes(n=1)

    def whole(count):
        return simulation.modes(n=count, near=10)

    def alone(count):
        return Shifted(problem, (2 * np.pi / 10) ** 2, 1, Work()).eigenpairs(count, np.inf)[0]

    for count, repeats in ((6, 9), (50, 5), (500, 2)):
        runs = partial(baselines.arpack_modes, simulation, count, 10), partial(alone, count), partial(whole, count)
        (k, theirs), (z, bare), (modes, ours) = raced(runs, repeats)
        note = agree(np.abs(k[:, None] ** 2 / z[: count // 2] - 1).min(axis=0).max(), 1e-6, "eigenvalues")
        yield Row(f"{count} eigenpairs, {simulation.n_dofs} unknowns", bare, theirs, note, operations(runs[1]))
        leaky = modes.leaky.k[np.abs(modes.leaky.k**2 - 0.4) < 0.9 * np.abs(k**2 - 0.4).max()]
        agree(modes.residual.max(), 1e-10, "residuals")
        note = agree(np.abs(k[:, None] / leaky - 1).min(axis=0).max(), 1e-8, "modes")
        yield Row(f"sim.modes(n={count})", ours, theirs, note, operations(runs[2]))


def absorption():
    wavelengths, angles = np.linspace(*BAND, 200), np.arange(360.0)

    def job(backend):
        return Simulation(TRIANGLE, BAND, backend).expansion().cross_sections(wavelengths, angles)

    (found, ours), (_, other) = (timed(lambda b=backend: job(b), 2) for backend in ("ngsolve", "skfem"))
    exact, theirs = timed(lambda: baselines.absorption(Simulation(TRIANGLE, BAND), wavelengths, angles))
    note = agree(np.abs(found.absorption.values - exact).max() / found.extinction.max().item(), 1e-6, "absorption")
    yield Row("Absorption, 200 wavelengths × 360 angles", ours, theirs, note, operations(lambda: job("ngsolve")))
    yield Row("The same on scikit-fem, against NGSolve", other, ours)


def ldos():
    x, y, wavelengths = np.linspace(-2, 4, 50), np.linspace(-3, 4, 50), np.linspace(*BAND, 50)

    def simulation():
        return Simulation(TRIANGLE, BAND, window=((-2, 4), (-3, 4)))

    def job():
        own = simulation()
        model = own.expansion()
        return own, model, model.ldos(x, y, wavelengths)

    (own, model, found), ours = timed(job, 2)
    exact, theirs = timed(lambda: baselines.ldos(simulation(), x, y, wavelengths))
    yield Row(
        "LDOS, 50 × 50 points × 50 wavelengths",
        ours,
        theirs,
        agree((abs(found - exact) / exact.clip(1)).max(), 1e-6, "LDOS"),
        operations(job),
    )
    found, ours = timed(lambda: model.ldos(x, y, 10.123), 3)
    exact, theirs = timed(lambda: baselines.ldos(own, x, y, np.array([10.123]))[..., 0], 3)
    yield Row("One more LDOS map", ours, theirs, agree((abs(found - exact) / exact.clip(1)).max(), 1e-6, "LDOS"))
    values = iter(np.linspace(*BAND, 3))
    yield Row(
        "One LDOS map by sim.direct",
        timed(lambda: own.direct.ldos(x, y, next(values)), 3)[1],
        theirs,
    )


def grating():
    wavelengths = np.linspace(7, 14, 1000)
    exact = (
        Simulation(SLITS, (7, 14), resolution=Resolution(order=6))
        .expansion()
        .efficiencies(wavelengths)
        .R.sel(order=0)
        .values
    )

    def job():
        simulation = Simulation(
            SLITS, (7, 14), resolution=Resolution(order=4, elements_per_wavelength=3, corner_levels=2)
        )
        return simulation.expansion(tol=2e-4).efficiencies(wavelengths).R.sel(order=0).values

    found, ours = timed(job, 2)
    note = agree(np.abs(found - exact).max(), 5e-4, "R₀")
    # The steepest points of the spectrum decide how many harmonics are needed.
    sample = np.r_[np.argsort(-np.abs(np.gradient(exact)))[:4], 100, 400, 700, 950]
    for harmonics in range(41, 600, 20):
        values, theirs = timed(
            lambda n=harmonics: [baselines.fourier_modal_reflection(w, n) for w in wavelengths[sample]]
        )
        if np.abs(values - exact[sample]).max() < 5e-4:
            yield Row(
                "Slit grating, R₀ at 1,000 wavelengths",
                ours,
                theirs * 1000 / len(sample),
                f"{note}; {harmonics} harmonics",
                operations(job),
            )
            return
    raise RuntimeError("nannos does not reach 5e-4")


def accuracy():
    exact = (
        Simulation(TRIANGLE, BAND, resolution=Resolution(order=8, elements_per_wavelength=4)).modes(n=2, near=10.2).k
    )

    def job(problem, resolution):
        return Simulation(problem, BAND, resolution=resolution).modes(n=2, near=10.2).k

    def coarsest(problem, order, densities):
        for density in densities:
            run = partial(job, problem, Resolution(order=order, elements_per_wavelength=density))
            if (error := np.abs(run() / exact - 1).max()) < 1e-5:
                return run, f"order {order}, {density:g} elements a wavelength: {error:.0e}"
        raise RuntimeError("no mesh reaches 1e-5")

    (ours, one), (theirs, other) = coarsest(TRIANGLE, 4, [3, 3.5, 4, 4.5]), coarsest(PAPERS, 2, range(12, 80, 2))
    (_, fast), (_, slow) = raced((ours, theirs), 9)
    yield Row("First two modes to 1e-5", fast, slow, f"{one}; {other}", operations(ours))


def _fifty_modes(density):
    simulation = Simulation(TRIANGLE, BAND, resolution=Resolution(elements_per_wavelength=density))
    modes, seconds = timed(lambda: simulation.modes(n=50))
    return modes.nearest(10.6).k, seconds, simulation.n_dofs, peak_gigabytes()


def scaling():
    found = [in_new_process(_fifty_modes, density) for density in (27, 84)]
    (k, small, few, _), (other, large, many, memory) = found
    note = f"{agree(abs(k / other - 1), 1e-8, 'k')}; {large / small:.1f} times as long, {memory:.1f} GB"
    yield Row(f"50 modes of {many} unknowns, against {few}", large, small, note)


def dispersion():
    def modes(permittivity):
        rod = qmem.Circle(radius=0.3, material=Material(eps=permittivity))
        return Simulation(Problem(shapes=[rod], polarization="TE"), (0.8, 1.4)).modes()

    lorentz = qmem.DrudeLorentz(eps_inf=4, poles=[qmem.Pole(omega_p=2e15, gamma=5e13, omega_0=3e15)])
    (found, ours), (frozen, theirs) = timed(lambda: modes(lorentz), 3), timed(lambda: modes(5 + 0.02j), 3)
    yield Row("Modes of a Lorentz rod, against a constant ε", ours, theirs, f"{len(found)} and {len(frozen)} modes")


def _peak(radius):
    rod = qmem.Circle(radius=radius, material=Material(eps=12))
    return Simulation(Problem(shapes=[rod], polarization="TE"), (4, 7)).modes().leaky.q.max()


def sweep():
    radii = np.linspace(0.9, 1.1, 100)
    runs = partial(qmem.sweep, _peak, {"radius": radii}), lambda: [_peak(radius) for radius in radii]
    (found, ours), (serial, theirs) = raced(runs, 3)
    note = agree(np.abs(found.values / serial - 1).max(), 1e-8, "sweep")
    yield Row(f"Sweep of {len(radii)} discs, against a loop", ours, theirs, note)


JOBS = {job.__name__: job for job in (eigensolves, absorption, ldos, grating, accuracy, dispersion, sweep, scaling)}
