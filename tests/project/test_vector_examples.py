"""The examples with bodies of revolution run, save a figure, and give numbers that something independent confirms."""

import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from references import azimuthal_disc, mie, sphere_on_mirror
from references.closed_forms import drude_lorentz
from references.solids import NANOROD_K

pytestmark = pytest.mark.slow
matplotlib.use("Agg")


def run(name, directory):
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    result = script["main"](directory / "new")
    assert (directory / "new" / f"{name}.png").stat().st_size > 5000
    return script, result


def test_nanorod_purcell(tmp_path):
    _, result = run("nanorod_purcell", tmp_path)
    assert result["k"] == pytest.approx(NANOROD_K, 1e-4)
    assert result["purcell"] == pytest.approx(result["direct"], 1e-2)


def test_particle_on_mirror(tmp_path):
    script, result = run("particle_on_mirror", tmp_path)
    gold, radius = result["gold"], script["RADIUS"]
    eps = drude_lorentz(gold.eps_inf, *((pole.omega_p, pole.gamma, pole.omega_0) for pole in gold.poles))
    exact = [sphere_on_mirror.pole(k, radius, radius, eps, script["SPACER"], script["GAP"]) for k in result["k"]]
    assert len(exact) == 2 and result["k"] == pytest.approx(exact, 1e-4)


def test_supercavity_disc(tmp_path):
    script, result = run("supercavity_disc", tmp_path)
    paths = result["paths"]
    for height in paths.value.values[0], result["height"], paths.value.values[-1]:
        found = paths.k.sel(value=height).values
        exact = [azimuthal_disc.pole(k, script["RADIUS"], height, script["EPS"]) for k in found]
        assert len(exact) == 2 and found == pytest.approx(exact, 1e-4)
    assert paths.q.max() > 2 * paths.q.isel(value=[0, -1]).max()


def test_microsphere(tmp_path):
    _, result = run("microsphere", tmp_path)
    series = mie.Sphere(5, 1.45**2)
    exact = np.array([k for k, _, degree in series.poles(2 * np.pi / 1.01, 2 * np.pi / 0.97, 1000) if degree >= 40])
    assert len(exact) == 3 and result["k"] == pytest.approx(exact, 1e-4)
    assert result["q"] == pytest.approx(-exact.real / exact.imag / 2, 1e-2)
