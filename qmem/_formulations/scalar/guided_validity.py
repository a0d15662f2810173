"""Validity warnings for guided waves."""

import numpy as np

from qmem._arrays import Array
from qmem._errors import warn
from qmem._physics.scene import Scene

_IMBALANCE, _IMBALANCE_PER_ERROR = 2e-4, 30  # the powers' sum may be off by the first, or by so many nominal errors


def check_power(scene: Scene, total: Array, k: Array, nominal_error: float) -> None:
    """Warn if T + R + radiated + A is not 1: for the stack's own loss or gain, or else for the mesh's error."""
    lossless = np.all([medium.lossless(k) for medium in scene.strata], axis=0)
    excess = np.nan_to_num(np.abs(total - 1))
    is_off = excess > max(_IMBALANCE, _IMBALANCE_PER_ERROR * nominal_error)

    def largest(which: Array) -> str:
        worst = np.where(which, excess, 0).argmax()
        return f"T + R + radiated + A is {total[worst]:.5f} at the wavelength {2 * np.pi / k[worst]:.8g} {scene.unit}"

    if (is_off & lossless).any():
        warn(
            f"{largest(lossless)}, and the S-parameters may be off by as much. The error of the mesh and of the PML "
            "adds up along a long structure, and a sharp resonance magnifies it. Raise the resolution's order, and "
            "leave the PML to qmem."
        )
    if (is_off & ~lossless).any():
        warn(
            f"{largest(~lossless)}, since the stack itself absorbs or amplifies: A counts the shapes alone, and T and "
            "R are those of modes traced back to x = 0. t and r hold, but the sum does not check them. For a budget "
            "of the power, make the stack lossless."
        )


def check_far_field(scene: Scene, k: Array, complete: Array) -> None:
    """Warn of light that leaves the shapes, but is not counted in the far field."""
    if not complete.all():
        warn(
            f"At the wavelength {2 * np.pi / k[~complete][0]:.8g} {scene.unit} a mode of the stack leaks too slowly "
            "into a half space for its far field to be integrated, so radiated may be wrong. t, r, T, R and A hold. "
            "Make the buffer that it tunnels through the half space, and it is a guided mode."
        )
    for side, medium in scene.half_spaces.items():
        n = medium.index(k)
        if np.any(~medium.transparent(k) & (n.real > n.imag)):
            warn(
                f"The half space {side} absorbs, so what is scattered into it is in neither radiated nor A. "
                "t, r, T and R hold. To count that power as radiated, make the half space lossless."
            )
