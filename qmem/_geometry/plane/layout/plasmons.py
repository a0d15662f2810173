"""The surface plasmons of an interface across which ξ changes sign, which are shorter than the waves on either side."""

from typing import NamedTuple

import numpy as np

from qmem._geometry.plane.layout.arrangement import Edge
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.thresholds import LEAST_INDEX, PEAK_INDEX

_OPPOSED = 0.3  # the cosine of the angle between the two complex ξ below which they count as of opposite sign


class Plasmon(NamedTuple):
    """The greatest wavenumber over the band: `flat` on a lone interface, and quasistatic/gap + retarded/√gap in a gap.

    With d for the dielectric and m for the metal, and written for TM, where ξ = 1/ε:

    Attributes:
        flat: n_d·k·√abs(ε_m/(ε_m + ε_d)), bounded at its resonance.
        quasistatic: 2·abs(ε_d/ε_m).
        retarded: n_d·k·√(2δ), with the skin depth δ = 1/(abs(n_m)·k).
    """

    flat: float
    quasistatic: float
    retarded: float


def find_plasmon(region_map: RegionMap, edge: Edge) -> Plasmon | None:
    """Return the plasmon on an edge, if ξ changes sign across it anywhere in the band."""
    if len(edge.regions) < 2:
        return None
    k, middle = region_map.scene.k, edge.curve.at(0.5)
    sides = [(region_map.medium(region), middle - region.shift) for region in edge.regions]
    xi = np.array([np.trace(medium.xi(k, pos), axis1=1, axis2=2) / 2 for medium, pos in sides])
    opposed = (xi[0] * xi[1].conj()).real < _OPPOSED * np.abs(xi[0] * xi[1])
    if not opposed.any():
        return None
    n = np.abs([medium.index(k, pos) for medium, pos in sides]).clip(LEAST_INDEX)
    n_dielectric = np.where(xi[0].real > xi[1].real, n[0], n[1])
    smaller, larger = np.abs(xi).min(axis=0), np.abs(xi).max(axis=0)
    detuning = np.abs(xi.sum(axis=0)) + larger / PEAK_INDEX**2
    flat = n_dielectric * np.sqrt(larger / detuning) * k
    quasistatic = 2 * (smaller / larger)
    retarded = n_dielectric * np.sqrt(2 * k / n.max(axis=0))
    return Plasmon(*(float(values[opposed].max()) for values in (flat, quasistatic, retarded)))
