"""The core, on a formulation that has no triangle and none of qmem's optics, against the Fabry–Pérot formulas."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import newton
from slab import Slab

from qmem._backends.toolkit import Toolkit
from qmem._core.model import Model

N, BAND = 3.0, (1.8, 4.5)
ORDERS = np.array([2, 3, 4])
POLES = (ORDERS * np.pi - 1j * np.log((N + 1) / (N - 1))) / N
K = np.linspace(*BAND, 150)


def lorentz(k):
    return 8 + 49 / (49 - k**2 - 0.5j * k)


def transmission(eps, k):
    n = np.sqrt(eps(k) if callable(eps) else eps)
    return np.exp(-1j * k) / (np.cos(n * k) - 0.5j * (n + 1 / n) * np.sin(n * k))


def green_on_the_diagonal(k, x):
    """Return T⁻¹(x, x) inside the slab, from the waves that leave to each side."""
    rho, forth, back = (N - 1) / (N + 1) * np.exp(1j * N * k), np.exp(2j * N * k * x), np.exp(-2j * N * k * x)
    return 0.5j / (N * k) * (1 + rho * forth) * (1 + rho * back) / (1 - rho**2)


def transmitted(slab, solver, k):
    probe = sparse.hstack([slab.at(0.75), sparse.csr_array((1, len(slab.sources().units)))], format="csr")
    found = np.full(len(k), np.nan, dtype=complex)
    for solution in solver.scatter(slab.from_the_left(k), batch=64):
        found[solution.which] = 1 + solution.linear(probe)[0] * np.exp(-0.75j * solution.k)
    return found


def leaky_in_band(model):
    modes, _, missed = model.finder(None).in_sector(q_min=1)
    assert missed.is_empty
    return modes.take((modes.kind == "leaky") & (modes.k.real > BAND[0]) & (modes.k.real < BAND[1]))


@pytest.fixture(scope="module")
def model():
    return Model(Slab(N**2, BAND), Toolkit())


def test_the_slab_is_short_and_loads_no_geometry_or_formulation():
    folder = Path(__file__).parent
    assert len((folder / "slab.py").read_text("utf-8").splitlines()) < 100
    # qmem/__init__.py exports the specs, and nothing further.
    code = "import sys, slab, qmem._core.model; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=True).stdout
    assert "qmem._core.modes.finder" in loaded
    assert not [name for name in ("_geometry", "_formulations", "_physics", "_engine") if f"qmem.{name}" in loaded]


def test_the_leaky_modes_are_the_fabry_perot_poles_and_the_error_is_known(model):
    modes = leaky_in_band(model)
    assert_allclose(modes.k, POLES, rtol=6e-5)
    ratio = model.estimator(modes) / abs(modes.k / POLES - 1)
    assert ratio.min() > 1 and ratio.max() < 1.5


def test_the_modes_are_normalised_standing_waves(model):
    x = np.linspace(-0.5, 0.5, 11)
    exact = np.sqrt(2) / N * np.cos(N * np.outer(x, POLES) + ORDERS * np.pi / 2)
    of_linear_elements = abs(N * POLES / model.formulation.density) ** 2 / 6  # (nkh)²/6, the error of a norm
    errors = abs((model.formulation.at(x) @ leaky_in_band(model).v) ** 2 - exact**2) / abs(exact**2).max()
    assert_allclose(errors.max(axis=0), of_linear_elements, rtol=0.2)


def test_the_pmls_modes_are_told_apart(model):
    modes = model.finder(None).nearest(12, near=2 - 1j).modes
    poles = (np.arange(6) * np.pi - 1j * np.log(2)) / N
    is_pole = abs(modes.k[:, None] / poles - 1).min(axis=1) < 1e-3
    assert 2 <= is_pole.sum() <= 6
    assert modes.kind.tolist() == np.where(is_pole, "leaky", "pml").tolist()


def test_a_dispersive_slabs_modes_are_the_poles_of_its_transmission():
    exact = [newton(lambda k: 1 / transmission(lorentz, k), start, tol=1e-12) for start in POLES]
    assert_allclose(leaky_in_band(Model(Slab(lorentz, BAND), Toolkit())).k, exact, rtol=6e-5)


@pytest.mark.parametrize("eps", [N**2, lorentz])
def test_the_transmission_is_airys_directly_and_by_projection(eps):
    slab = Slab(eps, BAND)
    model = Model(slab, Toolkit())
    projected = transmitted(slab, model.projected(tol=1e-7, memory=1e9), K)
    assert model.toolkit.factorizations < 25
    assert_allclose(projected, transmission(eps, K), atol=1e-3)
    assert_allclose(projected[::10], transmitted(slab, model.direct, K[::10]), atol=1e-7)


def test_the_sum_over_all_modes_is_the_direct_solve():
    slab = Slab(N**2, BAND, density=10)
    model = Model(slab, Toolkit())
    modes = model.finder(None).nearest(slab.constraints.size, near=None).modes
    assert_allclose(transmitted(slab, model.modal_sum(modes), K), transmitted(slab, model.direct, K), atol=1e-7)


def test_a_map_of_the_green_function_is_the_closed_form(model):
    x = np.linspace(-0.5, 0.5, 201)
    rows, phase, weight = model.formulation.at(x), np.ones((len(K), 0)), np.ones((1, len(K)))
    interpolated = model.projected(tol=1e-7, memory=1e9).diagonal(K, phase, rows, rows, weight)
    assert_allclose(interpolated, green_on_the_diagonal(K, x[:, None]), atol=1e-4)
    direct = model.direct.diagonal(K[::30], phase[::30], rows, rows, weight[:, ::30])
    assert_allclose(interpolated[:, ::30].imag, direct.imag, atol=1e-7)
