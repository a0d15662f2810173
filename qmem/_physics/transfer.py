"""The transfer matrix of a homogeneous layer, in which φ″ = κ²φ."""

import numpy as np

from qmem._arrays import TINY_ROOT, Array

_THICK = 1.0  # the abs(κd) from which the rising and the falling wave are carried across the layer apart


def cross_layer(phi: Array, slope: Array, kappa: Array, across: Array, thickness: float) -> tuple[Array, Array]:
    """Return φ and the `slope` ξ_yy·φ′ at the top from those at the bottom, over exp(abs(Re κ)·d) against overflow.

    With Y = ξ_yy·κ they are φ·cosh κd + slope·sinh κd/Y and slope·cosh κd + Yφ·sinh κd. In a thick layer the rising
    wave is formed once for both. Its rounding error is then a rising wave too, and the modes of two guides that the
    layer parts keep all their digits, where they would otherwise keep half.
    """
    kappa = np.where(kappa == 0, TINY_ROOT, np.where(kappa.real < 0, -kappa, kappa))
    depth, admittance = kappa * thickness, across * kappa
    turn = np.exp(1j * depth.imag) / 2
    rising = turn * (phi + slope / admittance)
    falling = turn * (phi - slope / admittance) * np.exp(-2 * depth)
    new_phi, new_slope = rising + falling, admittance * (rising - falling)
    thin = np.abs(depth) < _THICK
    cosh, sinh = (np.exp(-depth[thin].real) * function(depth[thin]) for function in (np.cosh, np.sinh))
    new_phi[thin] = cosh * phi[thin] + sinh / admittance[thin] * slope[thin]
    new_slope[thin] = cosh * slope[thin] + sinh * admittance[thin] * phi[thin]
    return new_phi, new_slope
