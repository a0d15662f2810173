"""The examples on tetrahedra run, and give numbers that something independent confirms."""

import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from references.solids import DOLMEN_THZ

pytestmark = pytest.mark.slow
matplotlib.use("Agg")


def run(name, directory):
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    result = script["main"](directory)
    assert (directory / f"{name}.png").stat().st_size > 5000
    return script, result


def test_metasurface(tmp_path):
    """Q goes as the asymmetry to the power −2: Koshelev et al., Phys. Rev. Lett. 121, 193903 (2018)."""
    script, result = run("metasurface", tmp_path)
    assert np.diff(np.log(result["q"])) / np.diff(np.log(script["ASYMMETRIES"])) == pytest.approx([-2, -2], abs=0.05)
    spectrum = result["spectrum"]
    assert (spectrum.R + spectrum["T"]).values == pytest.approx(1, abs=1e-3)
    rest = (spectrum.r.sum("mode") - result["share"]).values
    assert np.abs(np.diff(rest)).max() < 0.01 * np.abs(np.diff(result["share"])).max()


def test_dolmen(tmp_path):
    _, result = run("dolmen", tmp_path)
    assert result["omega"] / (2e12 * np.pi) == pytest.approx(DOLMEN_THZ[:2], rel=1e-2)
    extinction = result["extinction"].sum("mode")
    peaks = extinction.sel(wavelength=299792.458 / DOLMEN_THZ[:2].real, method="nearest")
    assert extinction.sel(wavelength=slice(640, 700)).min() < 0.5 * peaks.min()
