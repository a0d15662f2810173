"""Sums of waves on a Chebyshev grid, against the plain sums over the points."""

import numpy as np
import pytest

from qmem._formulations.scalar.wave_sums import anterpolated, interpolation


@pytest.mark.parametrize(("length", "height"), [(100, 0.1), (0.01, 8), (3, 0)])
def test_grid_gives_the_sums_of_travelling_and_evanescent_waves(length, height):
    rng = np.random.default_rng(0)
    x, y = 50 + length * rng.random(300), height * rng.random(300)
    weights = rng.normal(size=(300, 2)) + 1j * rng.normal(size=(300, 2))
    alpha, beta = np.linspace(-6, 6, 41), 15 * np.exp(0.5j * np.pi * rng.random(41).round(1))
    along_x, along_y = interpolation(x, alpha), interpolation(y, beta)
    rows, columns = np.exp(1j * np.outer(alpha, along_x.nodes)), np.exp(1j * np.outer(beta, along_y.nodes))
    found = np.einsum("wx,wy,xsy->ws", rows, columns, anterpolated(weights, along_x, along_y))
    assert found == pytest.approx(np.exp(1j * (np.outer(alpha, x) + np.outer(beta, y))) @ weights, abs=1e-9)
