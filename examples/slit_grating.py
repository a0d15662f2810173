"""The slit grating of Vial, Zolla, Nicolet and Commandré, Phys. Rev. A 89, 023829 (2014).

Run `python examples/slit_grating.py [directory]`. It prints the paper's table of modes and saves its figures.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

BAND = (7, 14)
WAVELENGTHS = np.linspace(*BAND, 1401)
PAPER = {0.0: [11.06, 10.59, 10.28, 8.65, 7.85, 7.67], 0.1: [11.05, 10.88, 10.02, 8.71, 7.81, 7.66]}
GRATING = qmem.Problem(
    shapes=[qmem.Rectangle(size=(0.1, 3), center=(0, 1.5), material=qmem.Material(), name="slit")],
    stack=qmem.Stack(
        layers=[qmem.Layer(thickness=3, material=qmem.Material(eps=16))], substrate=qmem.Material(eps=4.84)
    ),
    period=3,
    polarization="TM",
)


def main(output_dir="figures"):
    sim = qmem.Simulation(GRATING, band=BAND)
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    results = {}
    for alpha, printed in PAPER.items():
        modes = sim.modes(alpha=alpha)
        print(modes.leaky)
        six = [modes.nearest(wavelength) for wavelength in printed]
        many = sim.modes(n=100, alpha=alpha)
        model, bare = sim.expansion(modes), sim.expansion(many, background=False)
        comparison, errors = draw_efficiencies(sim, alpha, {"with background": model, "100 modes": bare})
        figures = {
            "spectrum": many.plot().figure,
            "modes": draw_modes(six),
            "coefficients": draw_coefficients(model, six),
            "efficiencies": comparison,
        }
        for name, figure in figures.items():
            figure.savefig(Path(output_dir) / f"slit_grating_{name}_alpha_{alpha:g}.png", dpi=100)
            plt.close(figure)
        results[alpha] = {
            "wavelength": [mode.wavelength for mode in six],
            "q": [mode.q for mode in six],
            "R0 at 9": float(model.efficiencies(9).R.sel(order=0)),
            "errors": errors,
        }
    return results


def draw_modes(modes):
    figure, axes = plt.subplots(2, 3, figsize=(11, 8), layout="constrained")
    for mode, ax in zip(modes, axes.flat, strict=True):
        mode.plot(ax)
    return figure


def draw_coefficients(model, modes):
    coefficients = model.coefficients(WAVELENGTHS)
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
    for mode in modes:
        if mode.q > 1e6:  # no plane wave reaches a bound state
            continue
        own = coefficients.isel(mode=np.abs(model.modes.k - mode.k).argmin())
        (line,) = top.semilogy(WAVELENGTHS, abs(own), label=f"{mode.wavelength:.2f} µm")
        bottom.plot(WAVELENGTHS, np.unwrap(np.angle(own)) / np.pi)
        for ax in (top, bottom):
            ax.axvline(mode.wavelength, color=line.get_color(), linestyle=":", linewidth=0.8)
    top.set(ylabel="|P| (µm)")
    top.legend(fontsize="small")
    bottom.set(xlabel="wavelength (µm)", ylabel="arg P / π")
    return figure


def draw_efficiencies(sim, alpha, responses):
    """Draw R₀ and T₀, and how far each response is from the direct solve."""
    checked, errors = WAVELENGTHS[15::35], {}
    exact = sim.direct.efficiencies(checked, alpha=alpha).sel(order=0)
    spectra = responses["with background"].efficiencies(WAVELENGTHS).sel(order=0)
    figure, (top, middle, bottom) = plt.subplots(3, figsize=(8, 8), sharex=True, layout="constrained")
    top.plot(WAVELENGTHS, spectra["R"], label="R₀")
    top.plot(WAVELENGTHS, spectra["T"], label="T₀")
    top.plot(np.tile(checked, 2), np.r_[exact["R"], exact["T"]], "k.", label="direct solve")
    for name, response in responses.items():
        difference = abs(response.efficiencies(checked).sel(order=0) - exact)
        error = np.maximum(difference["R"], difference["T"])
        errors[name] = float(error.max())
        print(f"R0 and T0, {name}: within {errors[name]:.0e} of the direct solve")
        middle.semilogy(checked, error, ".-", label=name)
        bottom.semilogy(checked, qmem.integrated_error(sim.direct, response, checked, alpha=alpha), ".-")
    top.set(ylabel="efficiency", title=f"α = {alpha:g} rad/µm")
    middle.set(ylabel="error in R₀ and T₀")
    bottom.set(xlabel="wavelength (µm)", ylabel="integrated relative error")
    top.legend(fontsize="small")
    middle.legend(fontsize="small")
    return figure, errors


if __name__ == "__main__":
    main(*sys.argv[1:2])
