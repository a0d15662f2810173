"""Which of a spline's knots must be nodes of the mesh.

The mesh follows each segment as one polynomial, and refining the mesh keeps that polynomial. So no error estimate
sees its departure from the spline, which must be negligible from the start. On a smooth outline it is, across any
number of knots. On a rough one, segments end at the knots, and between two knots the polynomial is exact.
"""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.spline import SplineArc
from qmem._geometry.plane.thresholds import CURVE_SAMPLES, ROUNDING

# The departure that is allowed, as a share of the outline's width or of the wavelength, whichever is less. It changes
# sign along a segment, so that k moves by far less than this share.
_PER_NOMINAL_ERROR = 30  # in multiples of the resolution's nominal error, which makes it 1e-5 by default
_MOST_DEPARTURE = 1e-4  # at any resolution
_CHECKS_PER_STEP = 3  # points between each two of a segment's samples, at which the departure is measured


def allowed_departure(graph: Arrangement, curve: SplineArc, error: float) -> float:
    """Return how far the mesh may lie from a spline, at a resolution of this nominal error."""
    length = min(curve.whole.width, graph.region_map.scene.band[0])
    return min(_PER_NOMINAL_ERROR * error, _MOST_DEPARTURE) * length + ROUNDING * (abs(curve.start) + length)


def missed_knots(curve: SplineArc, nodes: Array, allowed: float) -> Array:
    """Return the most central knot of each segment whose polynomial departs from the spline by more than is allowed."""
    if not len(curve.knots):
        return curve.knots
    starts, lengths = nodes[:-1, None], np.diff(nodes)[:, None]
    samples = np.linspace(0, 1, CURVE_SAMPLES)
    checks = np.linspace(0, 1, (CURVE_SAMPLES - 1) * (_CHECKS_PER_STEP + 1) + 1)
    polynomials = np.polynomial.chebyshev.chebvander(2 * np.r_[samples, checks] - 1, CURVE_SAMPLES - 1)
    to_checks = polynomials[CURVE_SAMPLES:] @ np.linalg.inv(polynomials[:CURVE_SAMPLES])
    t = starts + lengths * checks
    offsets, velocity = curve.at(starts + lengths * samples) @ to_checks.T - curve.at(t), curve.velocity(t)
    departures = np.abs(cross(velocity / np.abs(velocity), offsets)).max(axis=1)

    middles = (starts + lengths / 2).ravel()
    central = curve.knots[np.searchsorted((curve.knots[:-1] + curve.knots[1:]) / 2, middles)]
    return central[(departures > allowed) & (central > nodes[:-1]) & (central < nodes[1:])]
