"""Each example runs, saves its figures, and gives numbers that something independent confirms."""

import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from references.boundary_integral import SmoothCavity
from references.closed_forms import Rod, drude_lorentz
from references.crystals import HEXAGONAL_BANDS
from references.multipole import Cluster
from references.structures import SLIT_MODES, SLIT_R0, TRIANGLE_ABSORPTION, TRIANGLE_COUPLING, TRIANGLE_K

pytestmark = pytest.mark.slow
matplotlib.use("Agg")


def run(name, directory, figures):
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    result = script["main"](directory / "new")
    assert len([path for path in (directory / "new").glob("*.png") if path.stat().st_size > 5000]) == figures
    return script, result


def test_triangle_rod(tmp_path):
    """The paper prints the wavelengths as 10.61 and 9.89."""
    _, result = run("triangle_rod", tmp_path, 8)
    assert result["wavelength"] == pytest.approx(2 * np.pi / TRIANGLE_K.real, 1e-4)
    assert result["q"] == pytest.approx(TRIANGLE_K.real / (-2 * TRIANGLE_K.imag), 1e-3)
    assert result["absorption"] == pytest.approx(list(TRIANGLE_ABSORPTION.values()), 1e-3)
    assert np.ravel(result["coupling"]) == pytest.approx(np.ravel(list(TRIANGLE_COUPLING.values())), 1e-3)
    five, ten, fifty, full = result["errors"].values()
    assert five > ten > fifty > 1e-6 > full


def test_slit_grating(tmp_path):
    _, result = run("slit_grating", tmp_path, 8)
    normal, oblique = result[0], result[0.1]
    assert normal["wavelength"] == pytest.approx(SLIT_MODES[0][0], 1e-4)
    assert oblique["wavelength"] == pytest.approx(SLIT_MODES[0.1][0], 1e-4)
    assert np.delete(normal["q"], [1, 3]) == pytest.approx(np.delete(SLIT_MODES[0][1], [1, 3]), 1e-2)
    assert min(normal["q"][1], normal["q"][3]) > 1e7
    assert oblique["q"] == pytest.approx(SLIT_MODES[0.1][1], 1e-2)
    assert normal["R0 at 9"] == pytest.approx(SLIT_R0[0], abs=2e-4)
    assert max(normal["errors"]["with background"], oblique["errors"]["with background"]) < 1e-6


def test_silicon_wire(tmp_path):
    script, result = run("silicon_wire", tmp_path, 1)
    silicon, extinction = result["silicon"], result["extinction"][::10]
    eps = drude_lorentz(silicon.eps_inf, *((pole.omega_p, pole.gamma, pole.omega_0) for pole in silicon.poles))
    wire = Cluster(Rod("TE", (script["RADIUS"], eps)), [0j], 8)
    assert extinction.values == pytest.approx(
        [wire.extinction(k) for k in 2 * np.pi / extinction.wavelength.values], 1e-3
    )


def test_grating_map(tmp_path):
    orders = run("grating_map", tmp_path, 1)[1]["orders"]
    assert orders.R.sel(wavelength=9, angle=0, order=0, method="nearest") == pytest.approx(SLIT_R0[0], abs=2e-4)
    assert (orders.R + orders["T"]).sum("order").values == pytest.approx(1, abs=1e-4)


def test_plasmonic_dimer(tmp_path):
    script, result = run("plasmonic_dimer", tmp_path, 1)
    gold, radius, extinction = result["gold"], script["RADIUS"], result["extinction"]
    eps = drude_lorentz(gold.eps_inf, *((pole.omega_p, pole.gamma, pole.omega_0) for pole in gold.poles))
    dimer = Cluster(Rod("TM", (radius, eps), host=(2.25, 1)), np.array([-1, 1]) * (radius + script["GAP"] / 2), 35)
    assert result["k"] == pytest.approx(dimer.pole(result["k"], 0.05j), 1e-4)
    assert extinction.values == pytest.approx(
        [dimer.extinction(k) for k in 2 * np.pi / extinction.wavelength.values], 1e-3
    )
    assert result["misfit"] < 0.02 and result["error"] < 1e-6


def test_cavity_purcell(tmp_path):
    _, result = run("cavity_purcell", tmp_path, 1)
    sites = [0.6 * complex(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j]
    crystal = Cluster(Rod("TE", (0.12, 11.56)), sites, 4)
    k = crystal.pole(result["k"], 0)
    ldos = 1 + crystal.echo(result["k"].real, 0).real
    assert result["k"] == pytest.approx(k, 1e-4)
    assert result["q"] == pytest.approx(-k.real / k.imag / 2, 1e-2)
    assert result["ldos"] == pytest.approx(ldos, 1e-3)
    assert result["purcell"] == pytest.approx(ldos, 1e-2)


def test_bound_state_bands(tmp_path):
    _, result = run("bound_state_bands", tmp_path, 1)
    assert list(result["exponents"]) == pytest.approx(np.take(SLIT_MODES[0][0], [1, 3]), 1e-4)
    assert list(result["exponents"].values()) == pytest.approx([-2, -2], abs=0.05)
    oblique = result["bands"].sel(alpha=0.1)
    assert oblique.wavelength.values == pytest.approx(SLIT_MODES[0.1][0][1:5], 1e-4)
    assert oblique.q.values == pytest.approx(SLIT_MODES[0.1][1][1:5], 1e-2)


def test_band_diagram(tmp_path):
    _, result = run("band_diagram", tmp_path, 1)
    assert result["gap"] == pytest.approx((HEXAGONAL_BANDS["K"][0], HEXAGONAL_BANDS["M"][1]), 1e-5)


def test_ring_filter(tmp_path):
    """The guides move the lone ring's lines by less than they widen them. Each drops all, as a Lorentzian."""
    script, result = run("ring_filter", tmp_path, 1)
    ring = Rod("TE", (script["RADIUS"] - script["WIDTH"], 1), (script["RADIUS"], script["EPS"]))
    lone = [2 * np.pi / ring.pole(m, 2 * np.pi / line).real for m, line in zip((14, 15), result["lines"], strict=True)]
    assert np.all(np.abs(result["lines"] / lone - 1) < 1 / result["q"])
    assert np.array_equal(result["causes"], [[0, 1], [2, 3]])
    for line, q in zip(result["lines"], result["q"], strict=True):
        drop = result["drop"].sel(wavelength=slice(line * (1 - 1 / q), line * (1 + 1 / q)))
        assert drop.values == pytest.approx(1 / (1 + (2 * q * (drop.wavelength.values / line - 1)) ** 2), abs=0.01)
    assert (result["through"] + result["drop"]).values == pytest.approx(1, abs=2e-3)


def test_limacon_beam(tmp_path):
    script, result = run("limacon_beam", tmp_path, 1)
    cavity = SmoothCavity("TM", script["limacon"](240), script["INDEX"] ** 2)
    k, direction = cavity.pole(result["k"]), result["power"].direction.values
    assert result["k"] == pytest.approx(k, 1e-6)
    assert result["q"] == pytest.approx(-k.real / k.imag / 2, 1e-2)
    amplitude = abs(cavity.even_far_field(k, np.exp(1j * np.radians(direction - 90))))
    assert np.sqrt(result["power"].values) == pytest.approx(amplitude / amplitude.max(), abs=1e-3)
    in_beam = abs(direction - 90) < script["HALF_ANGLE"]
    assert result["share"] == pytest.approx(np.sum(amplitude[in_beam] ** 2) / np.sum(amplitude**2), 1e-3)


def test_tune_resonator(tmp_path):
    script, result = run("tune_resonator", tmp_path, 1)
    ring = Rod("TE", (result["radius"] - script["WIDTH"], 1), (result["radius"], 3.4**2))
    assert 2 * np.pi / ring.pole(5, result["k"]).real == pytest.approx(1.55, 2e-5)
    assert result["converged"] and result["solves"] <= 4
