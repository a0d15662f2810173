"""Rewrite the manual's table of reference values: cd tests && python -m references.validation"""

from pathlib import Path

import numpy as np
from references.closed_forms import C, GradedRod, GyrotropicRod, Rod, fresnel, sommerfeld_ldos
from references.mie import Sphere
from references.oblique_rod import ObliqueRod
from references.solids import DRUDE_SPHERE, sphere
from references.structures import (
    DRUDE,
    DRUDE_OF_K,
    GROOVES,
    GROOVES_K,
    METAL_EFFICIENCY,
    SIX_RODS,
    SIX_RODS_K,
    SLIT_MODES,
    SLIT_R0,
    SLIT_R0_BESIDE_ANOMALY,
    SLITS,
    TRIANGLE,
    TRIANGLE_ABSORPTION,
    TRIANGLE_K,
    eps,
    metal_grating,
    rod,
    wavenumber,
)

from qmem import Layer, Problem, Profile, Rectangle, Resolution, Simulation, Simulation3D, Stack, Tensor

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
SERIES, MULTIPOLE, FOURIER_MODAL, FINITE_ELEMENTS = "Bessel series", "Multipole", "Fourier modal", "Finite elements"
MIE = "Mie series"
HEAD = """# Validation

`cd tests && python -m references.validation` writes this page, and a test holds every number in the table. Lengths are
in µm and k in rad/µm. The value is that of the default settings, and errors are relative.

| Case | Source | Reference | qmem | Error | With `Resolution.fine()` |
|---|---|---|---|---|---|
"""
SOURCES = """
## Sources

The scripts are in `tests/references/`, and share no code with qmem. The closed forms run when the page is written.
The others' values are stored in `structures.py`, and `pytest tests/references -m ""` makes them again. An error below
the accuracy of a stored value means no more than agreement.

| Source | Script | Method | Accuracy of the stored values |
|---|---|---|---|
| Bessel series, Fresnel | `closed_forms.py` | Closed forms | |
| Mie series; Bessel series at β ≠ 0 | `mie.py`, `oblique_rod.py` | Closed forms | |
| Radial equation, Sommerfeld integral | `closed_forms.py` | Adaptive integration | |
| Multipole | `multipole.py` | Graf's addition theorem, to degree 6 | 3e-10 |
| Fourier modal | `fourier_modal.py` | Li's rule, adaptive spatial resolution | 2e-7 in k, 1e-6 in R₀ |
| Finite elements | `finite_elements.py` | NGSolve at order 7, own mesh and PML | 5e-8 in k, 3e-7 in the width |

Granet's values are from J. Opt. Soc. Am. A 16, 2510 (1999), read at second hand. `fourier_modal.py` gives the same
digits in TE. In TM it gives 0.8484817, which accounts for the error of `Resolution.fine()` in that row.
"""


def mode(k, **direction):
    return k, lambda simulation: simulation.modes(n=1, near=2 * np.pi / k, **direction).k[0]


def width(name, wavelength, angle=0):
    return lambda simulation: simulation.direct.cross_sections(wavelength, angle)[name].item()


def reflected(wavelength, angle, order=0):
    return lambda simulation: simulation.direct.efficiencies(wavelength, angle).R.sel(order=order).item()


def ldos(*arguments):
    return lambda simulation: simulation.direct.ldos(*arguments).item()


def cases():
    """Yield the name, the source, the problem, the band, the reference, and a function of the simulation."""
    ring, wire = ((1, 1), (2, 3.4**2)), Rod("TM", (0.03, DRUDE_OF_K))
    yield "Triangle, TE, k", FINITE_ELEMENTS, TRIANGLE, (9, 11), *mode(TRIANGLE_K[0])
    yield (
        "Triangle, absorption",
        FINITE_ELEMENTS,
        TRIANGLE,
        (9, 11),
        TRIANGLE_ABSORPTION[10.2],
        width("absorption", 10.2, 143),
    )
    yield "Six rods, TE, k", MULTIPOLE, SIX_RODS, (2.2, 2.5), *mode(SIX_RODS_K)
    for polarization, disc_k, ring_k in (("TE", 1.06 - 0.02j, 1.104), ("TM", 1.4 - 0.04j, 1.309)):
        clear, lossy = (Rod(polarization, (1, value)) for value in (12, 12 + 0.5j))
        yield (
            f"Disc, {polarization}, m = 2, k",
            SERIES,
            rod(polarization, (1, 12)),
            (4, 7),
            *mode(clear.pole(2, disc_k)),
        )
        yield (
            f"Ring, {polarization}, m = 5, k",
            SERIES,
            rod(polarization, *ring),
            (4.5, 6),
            *mode(Rod(polarization, *ring).pole(5, ring_k)),
        )
        yield (
            f"Disc, {polarization}, LDOS",
            SERIES,
            rod(polarization, (1, 12)),
            (4, 7),
            clear.ldos(1.5, 5),
            ldos(1.5, 0, 5),
        )
        yield (
            f"Lossy disc, {polarization}, scattering",
            SERIES,
            rod(polarization, (1, 12 + 0.5j)),
            (4, 7),
            lossy.widths(5)[0],
            width("scattering", 5),
        )
        film = Problem(
            stack=Stack(layers=[Layer(thickness=0.22, material=eps(12))], substrate=eps(2.1)), polarization=polarization
        )
        exact = sommerfeld_ldos(polarization, [1, 12, 2.1], [0.22], 1.55, 0.1)
        yield f"Film, {polarization}, LDOS", "Sommerfeld integral", film, (1.5, 1.6), exact, ldos(0, 0.32, 1.55)
        order, exact = METAL_EFFICIENCY[polarization]
        yield (
            f"Metal grating, {polarization}, order {order}",
            "Granet 1999, quoted",
            metal_grating(polarization),
            (0.95, 1.05),
            exact,
            reflected(1, 30, order),
        )
    gyrotropic = rod("TM", (1, Tensor(xx=6, yy=6, zz=1, xy=2j, yx=-2j)))
    yield (
        "Gyrotropic rod, scattering",
        SERIES,
        gyrotropic,
        (4, 5),
        GyrotropicRod(1, 6, 2).widths(4.5)[0],
        width("scattering", 4.5),
    )
    graded = rod("TM", (1, Profile(function=lambda x, y: 6 - 4 * (x**2 + y**2))))
    yield (
        "Graded rod, scattering",
        "Radial equation",
        graded,
        (3, 4),
        GradedRod("TM", 1, lambda r: 6 - 4 * r**2).widths(3)[0],
        width("scattering", 3),
    )
    slab = Problem(shapes=[Rectangle(size=(2, 2), material=eps(12))], period=2, polarization="TM")
    yield (
        "Film as a shape, R at 89°",
        "Fresnel",
        slab,
        (5, 7),
        fresnel("TM", [1, 12, 1], [2], 6, 89)[0],
        reflected(6, 89),
    )
    for index in (0, 3):
        yield (
            f"Slit grating, α = 0.1, mode {index + 1}, k",
            FOURIER_MODAL,
            SLITS,
            (7, 14),
            *mode(wavenumber(*SLIT_MODES[0.1])[index], alpha=0.1),
        )
    yield "Slit grating, R₀ at 89°", FOURIER_MODAL, SLITS, (7, 14), SLIT_R0[89], reflected(9, 89)
    yield (
        "Slit grating, R₀ 0.01% from an anomaly",
        FOURIER_MODAL,
        SLITS,
        (6.5, 14),
        SLIT_R0_BESIDE_ANOMALY[6.59934],
        reflected(6.59934, 0),
    )
    yield (
        "Drude wire, m = 1, k",
        SERIES,
        rod("TM", (0.03, DRUDE)),
        (0.22, 0.3),
        *mode(wire.pole(1, (7.5 - 2.1j) * 1e15 / C)),
    )
    yield (
        "Drude wire, x dipole 10 nm off",
        SERIES,
        rod("TM", (0.03, DRUDE)),
        (0.22, 0.3),
        wire.ldos(0.04, 0.25, "x"),
        ldos(0.04, 0, 0.25, "x"),
    )
    yield "Gold grooves at 30°, k", FOURIER_MODAL, GROOVES, (0.65, 0.8), *mode(GROOVES_K, angle=30)
    tilted = ObliqueRod(1, 12).pole(2, 0.4, 1.06 - 0.03j)
    yield "Disc, β = 0.4, m = 2, k", SERIES, rod("full", (1, 12), mirrors=("x", "y")), 6, *mode(tilted, beta=0.4)
    dipolar, lossy, metal = (
        Sphere(1, 12).pole("magnetic", 1, 0.86),
        Sphere(1, 12 + 0.5j),
        Sphere(0.03, DRUDE_OF_K, 1.77),
    )
    yield "Sphere, magnetic dipole, k", MIE, sphere(12), (7, 7.5), *mode(dipolar, m=1)
    yield "Lossy sphere, scattering", MIE, sphere(12 + 0.5j), 5.5, lossy.widths(5.5)[0], width("scattering", 5.5)
    yield (
        "Drude sphere, radial dipole 10 nm off",
        MIE,
        DRUDE_SPHERE,
        0.42,
        metal.ldos(0.42, 0.04)[0],
        ldos(0, 0, 0.04, 0.42),
    )


def simulation_of(problem, band, resolution):
    return (Simulation if isinstance(problem, Problem) else Simulation3D)(problem, band, resolution=resolution)


def table():
    """Return each case's name, source and reference, and its values at the default and the fine resolution."""
    return [
        (name, source, exact, *(measure(simulation_of(problem, band, r)) for r in (None, Resolution.fine())))
        for name, source, problem, band, exact, measure in cases()
    ]


def page(rows):
    lines = (
        f"| {name} | {source} | {exact:.7g} | {value:.7g} | "
        f"{abs(value / exact - 1):.0e} | {abs(fine / exact - 1):.0e} |\n"
        for name, source, exact, value, fine in rows
    )
    return HEAD + "".join(lines) + SOURCES


if __name__ == "__main__":
    PAGE.write_text(page(table()), "utf-8")
