"""Validity warnings for guided waves."""

import numpy as np

from qmem._arrays import Array
from qmem._errors import warn
from qmem._physics.scene import Scene

_IMBALANCE, _IMBALANCE_PER_ERROR = 2e-4, 30  # the powers' sum may be off by the first, or by so many nominal errors


def check_power(scene: Scene, total: Array, k: Array, nominal_error: float) -> None:
    """Warn if T + R + radiated + A is not 1 where the stack is lossless, and so takes none of the power itself."""
    lossless = np.all([medium.lossless(k) for medium in scene.strata], axis=0)
    excess = np.where(lossless & ~np.isnan(total), np.abs(total - 1), 0)
    if excess.max(initial=0) > max(_IMBALANCE, _IMBALANCE_PER_ERROR * nominal_error):
        worst = excess.argmax()
        warn(
            f"T + R + radiated + A is {total[worst]:.5f} at the wavelength {2 * np.pi / k[worst]:.8g} {scene.unit}, "
            "and the S-parameters may be off by as much. A sharp resonance, or a mode's long tail, magnifies the "
            "PML's error. Give the PML a wider gap, or use Resolution.fine()."
        )


def check_half_spaces(scene: Scene, k: Array) -> None:
    """Warn if light can enter a half space, but not reach its far field."""
    for side, medium in scene.half_spaces.items():
        n = medium.index(k)
        if np.any(~medium.transparent(k) & (n.real > n.imag)):
            warn(
                f"The half space {side} absorbs, so what is scattered into it is in neither radiated nor A. "
                "t, r, T and R hold. To count that power as radiated, make the half space lossless."
            )
