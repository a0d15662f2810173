"""The Bessel series give the numbers that stand in design/ and in .ci/check_install.py."""

import numpy as np
import pytest
from references.closed_forms import Rod


@pytest.mark.parametrize(
    ("m", "expected", "digits"),
    [
        (0, 1.140215828 - 0.090301694j, 9),
        (1, 0.660457 - 0.059153j, 6),
        (3, 1.443998113 - 0.007787528j, 9),
    ],
)
def test_disc_has_its_reference_poles(m, expected, digits):
    assert np.round(Rod("TE", (1, 12)).pole(m, expected), digits) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("polarization", "k", "expected"), [("TE", 1.104454, -0.538492 + 0.000101j), ("TM", 1.30896, -0.504968 - 0.000629j)]
)
def test_ring_moves_at_its_reference_rate_as_both_radii_grow(polarization, k, expected):
    smaller, larger = (Rod(polarization, (1 + d, 1), (2 + d, 3.4**2)).pole(5, k) for d in (-1e-5, 1e-5))
    assert np.round((larger - smaller) / 2e-5, 6) == pytest.approx(expected, abs=1e-12)
