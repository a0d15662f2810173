"""From a request's wavelengths and angles to plane waves."""

from typing import Any

import numpy as np

from qmem._api import arguments
from qmem._api.grid import Axes
from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import Incidence, at_alpha, at_angles
from qmem._physics.scene import Scene


def wavenumbers(axes: Axes) -> Array:
    wavelength = axes["wavelength"]
    if np.any(wavelength <= 0):
        raise ArgumentError(f"wavelength must be above 0, not {wavelength.min():g}.")
    return 2 * np.pi / wavelength


def require_grating(scene: Scene, name: str) -> None:
    if scene.period is None:
        raise ArgumentError(
            f"{name} belongs to a grating, but this problem has no period. The modes and sources of an isolated "
            "structure do not depend on a direction, and its plane waves take angle=."
        )


def wave_axes(scene: Scene, wavelength: Any, angle: Any, alpha: Any, side: Any) -> Axes:
    if alpha is None:
        if side is not None:
            raise ArgumentError(
                "side goes with alpha=. With angle=, a wave comes from the substrate if cos(angle) < 0."
            )
        return Axes(scene.unit, wavelength=wavelength, angle=0.0 if angle is None else angle)
    require_grating(scene, "alpha")
    if angle is not None:
        raise ArgumentError("Give either angle or alpha, not both: each fixes the other.")
    return Axes(scene.unit, wavelength=wavelength, alpha=alpha)


def plane_waves(scene: Scene, axes: Axes, by_alpha: bool, side: Any) -> Incidence:
    """Return the waves that the axes describe, if they can exist."""
    k = wavenumbers(axes)
    if by_alpha:
        above = np.full(
            len(k), arguments.choice("side", "above" if side is None else side, "above", "below") == "above"
        )
        waves = at_alpha(scene, k, axes["alpha"], above)
    else:
        from scipy.special import cosdg

        above, waves = cosdg(axes["angle"]) >= 0, at_angles(scene, k, axes["angle"])
    check_arrival(scene, k, above)
    grazing = np.flatnonzero(waves.beta == 0)
    if len(grazing) and by_alpha:
        raise ArgumentError(
            f"No wave with alpha = {waves.alpha[grazing[0]]:g} propagates at the wavelength "
            f"{2 * np.pi / k[grazing[0]]:g} {scene.unit}: abs(alpha) must be below nk in the medium that it comes from."
        )
    if len(grazing) and not scene.is_open_space:
        raise ArgumentError(
            f"At angle = {axes['angle'][grazing[0]]:g} the wave runs along the structure and brings it no power. "
            "Use an angle just off it."
        )
    return waves


def bloch_of(scene: Scene, alpha: Any, angle: Any) -> Bloch:
    """Return how α follows k for modes that are asked for with these arguments."""
    if alpha is not None or angle is not None:
        require_grating(scene, "angle" if alpha is None else "alpha")
    if angle is None:
        return Bloch(0.0 if alpha is None else arguments.real("alpha", alpha))
    if alpha is not None:
        raise ArgumentError("Give either alpha, to fix the Bloch wavenumber, or angle, to let it follow k, not both.")
    angle = arguments.real("angle", angle)
    if angle % 180 == 90:
        raise ArgumentError(f"At angle = {angle:g} the wave runs along the grating. Use an angle just off it.")
    check_arrival(scene, scene.k, np.full(len(scene.k), np.cos(np.radians(angle)) >= 0))
    return Bloch() if angle % 180 == 0 else Bloch(angle=angle)


def check_arrival(scene: Scene, k: Array, above: Array) -> None:
    """Refuse waves from a half space that cannot carry them."""
    if scene.ground and not above.all():
        raise ArgumentError(f"No wave can come from the substrate, which is {scene.ground}. Use an angle with cos > 0.")
    for name, medium, which in (("superstrate", scene.strata[0], above), ("substrate", scene.strata[-1], ~above)):
        blocked = k[which][~medium.transparent(k[which])]
        if len(blocked):
            raise ArgumentError(
                f"No plane wave can come from the {name}, which is lossy or opaque: its index is "
                f"{complex(medium.index(blocked[0])):.4g} at the wavelength {2 * np.pi / blocked[0]:g} {scene.unit}. "
                "Send the wave from the other side, or make that half space lossless."
            )
