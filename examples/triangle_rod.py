"""The triangular rod of Vial, Zolla, Nicolet and Commandré, Phys. Rev. A 89, 023829 (2014).

Run `python examples/triangle_rod.py [directory]`. It prints the leaky modes and saves the paper's figures.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

VERTICES = [(-1, 3), (-1, -2), (3, -1)]
WAVELENGTHS = np.linspace(9, 11, 200)
ANGLES = [55, 143, 306, 352]
X, Y = np.linspace(-2, 4, 61), np.linspace(-3, 4, 71)


def main(output_dir="figures"):
    # The paper prints 13 - 0.2i, which is gain when time goes as exp(-iωt).
    rod = qmem.Polygon(vertices=VERTICES, material=qmem.Material(eps=13 + 0.2j), name="rod")
    sim = qmem.Simulation(qmem.Problem(shapes=[rod], polarization="TE"), band=(9, 11), window=((-2, 4), (-3, 4)))
    modes = sim.modes()
    print(modes.leaky)
    first, second = modes.nearest(10.61), modes.nearest(9.89)

    model = sim.expansion(modes)
    absorption = model.cross_sections(WAVELENGTHS, np.arange(360)).absorption
    print(f"The expansion is within {model.error():.0e} of the direct solve.")

    # A bare sum also needs the broad modes far below the band.
    many = sim.modes(n=50, near=14)
    bare = sim.expansion(many, background=False)
    convergence, errors = draw_convergence(sim, model, bare)
    figures = {
        "": draw_overview(first, absorption),
        "_spectrum": many.plot().figure,
        "_modes": draw_modes(sim, first, second, many[many.kind == "pml"].nearest(20)),
        "_coupling": draw_coupling(model, first, second),
        "_absorption": draw_absorption(absorption),
        "_convergence": convergence,
        "_field": draw_maps(sim, model, bare, lambda r: r.field(X, Y, 10.2, 143).real, "Re Ez", "RdBu_r", -1),
        "_ldos": draw_maps(sim, model, bare, lambda r: r.ldos(X, Y, 10.2), "relative LDOS", "magma", 0),
    }
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(Path(output_dir) / f"triangle{name}.png", dpi=100, bbox_inches="tight")
        plt.close(figure)
    print(f"The figures are in {output_dir}.")
    return {
        "wavelength": [first.wavelength, second.wavelength],
        "q": [first.q, second.q],
        "absorption": model.cross_sections([9.2, 9.89, 10.2, 10.61], 143).absorption.values,
        "coupling": [abs(coefficient(model, mode, mode.wavelength, [352, 306])).values for mode in (first, second)],
        "errors": errors,
    }


def coefficient(model, mode, wavelength, angle):
    return model.coefficients(wavelength, angle).isel(mode=np.abs(model.modes.k - mode.k).argmin(), drop=True)


def draw_overview(mode, absorption):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.7), layout="constrained", gridspec_kw={"wspace": 0.08})
    mode.plot(left)
    absorption.plot(ax=right, x="angle", cmap="magma", cbar_kwargs={"label": "absorption width (µm)"})
    right.set(xlabel="angle (degrees)", ylabel="wavelength (µm)")
    right.set_title("200 wavelengths × 360 angles", fontsize="medium")
    return figure


def draw_modes(sim, first, second, pml_mode):
    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    sim.plot_mesh(axes[0, 0])
    first.plot(axes[0, 1])
    second.plot(axes[1, 0])
    pml_mode.plot(axes[1, 1], pml=True)
    return figure


def draw_coupling(model, *modes):
    figure, axes = plt.subplots(2, figsize=(7, 6), sharex=True, layout="constrained")
    for number, (ax, mode) in enumerate(zip(axes, modes, strict=True), 1):
        strength = abs(coefficient(model, mode, WAVELENGTHS[::2], np.arange(0, 360, 2)))
        strength.plot(ax=ax, x="angle", cbar_kwargs={"label": f"|P{number}| (µm)"})
        ax.axhline(mode.wavelength, color="white", linestyle="--")
        ax.set(xlabel="angle (degrees)", ylabel="wavelength (µm)", title=f"mode {number}")
    return figure


def draw_absorption(absorption):
    figure, ax = plt.subplots(layout="constrained")
    for angle in ANGLES:
        ax.plot(WAVELENGTHS, absorption.sel(angle=angle), label=f"{angle}°")
    ax.set(xlabel="wavelength (µm)", ylabel="absorption width (µm)")
    ax.legend()
    return figure


def draw_convergence(sim, model, bare):
    """Compare the direct solve with bare sums of the strongest modes, and with the expansion."""
    responses = {
        f"{n} modes": sim.expansion(bare.strongest(n, WAVELENGTHS[::10], 143), background=False) for n in (5, 10)
    }
    responses |= {"50 modes": bare, "with background": model}
    exact, errors = sim.direct.cross_sections(WAVELENGTHS[::10], 143).absorption, {}
    figure, ax = plt.subplots(layout="constrained")
    ax.plot(exact.wavelength, exact, "ko", label="direct solve")
    for name, response in responses.items():
        curve = response.cross_sections(WAVELENGTHS, 143).absorption
        errors[name] = float(abs(curve - exact).max() / exact.max())
        print(f"Absorption at 143 degrees, {name}: off by {errors[name]:.1e} of its peak")
        ax.plot(WAVELENGTHS, curve, label=name)
    ax.set(xlabel="wavelength (µm)", ylabel="absorption width at 143° (µm)")
    ax.legend()
    return figure, errors


def draw_maps(sim, model, bare, observe, label, colours, lowest):
    """Draw one observable at 10.2 µm from each of three responses, on one scale."""
    responses = {"direct solve": sim.direct, "50 modes": bare, "with background": model}
    maps = {title: observe(response) for title, response in responses.items()}
    peak = float(abs(maps["direct solve"]).max())
    figure, axes = plt.subplots(1, 3, figsize=(11, 4.2), sharey=True, layout="compressed")
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        image = ax.pcolormesh(X, Y, values.transpose("y", "x"), cmap=colours, vmin=lowest * peak, vmax=peak)
        ax.fill(*np.transpose(VERTICES), facecolor="none", edgecolor="0.5")
        ax.set(xlabel="x (µm)", title=title, aspect="equal")
    axes[0].set_ylabel("y (µm)")
    figure.colorbar(image, ax=axes, label=label)
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:2])
