"""Sums of many plane waves over many points, by Chebyshev anterpolation.

On the points' box, exp(iαx)·exp(iβy) is a polynomial to rounding, of a degree that the largest α and β set. So weights
on the points can be moved to a Chebyshev grid, once for all waves. There a wave takes one exponential for each row and
each column, and not one for each point.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from qmem._arrays import TINY, Array

# The Chebyshev coefficients of exp(izt) are Bessel's Jₙ(z), which are under 1e-11 from n = z + _TAIL·∛z + _SPARE on.
_TAIL, _SPARE = 9.0, 4


class Interpolation(NamedTuple):
    """Chebyshev's `nodes` along one axis, and the (points, nodes) matrix that interpolates from them."""

    nodes: Array
    matrix: Array

    def at(self, points: Array) -> "Interpolation":
        return Interpolation(self.nodes, self.matrix[points])


def interpolation(coordinates: Array, wavenumbers: Array) -> Interpolation:
    """Return one that holds for all these waves, which may be evanescent, relative to their largest values."""
    half = np.ptp(coordinates) / 2
    middle, phase = coordinates.min() + half, half * np.abs(wavenumbers).max(initial=0)
    count = int(np.ceil(phase + _TAIL * np.cbrt(phase))) + _SPARE
    nodes = chebpts1(count)
    to_coefficients = chebvander(nodes, count - 1).T * np.r_[1, np.full(count - 1, 2)][:, None] / count
    matrix = chebvander((coordinates - middle) / max(half, TINY), count - 1) @ to_coefficients
    return Interpolation(middle + half * nodes, matrix)


def anterpolated(weights: Array, x: Interpolation, y: Interpolation) -> Array:
    """Return complex (points, sums) weights as (x nodes, sums, y nodes), which give the same sums of any such wave."""
    along_y = np.multiply(weights[:, :, None], y.matrix[:, None], order="C").reshape(len(weights), -1)
    return (x.matrix.T @ along_y.view(float)).view(complex).reshape(len(x.nodes), -1, len(y.nodes))
