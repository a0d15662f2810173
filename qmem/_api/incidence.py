"""From a request's wavelengths and angles to plane waves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from qmem._api import arguments
from qmem._api.grid import Axes, real_array
from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import Incidence, at_alpha, at_angles
from qmem._physics.scene import Scene
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.materials import Material, is_dispersive, value_at
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import light_speed


def wavenumbers(axes: Axes) -> Array:
    wavelength = axes["wavelength"]
    if np.any(wavelength <= 0):
        raise ArgumentError(f"wavelength must be above 0, not {wavelength.min():g}.")
    return 2 * np.pi / wavelength


def require_period(scene: Scene, name: str) -> None:
    if not scene.cell:
        raise ArgumentError(
            f"{name} belongs to a grating or a lattice, but this problem has no period. The modes and sources of an "
            "isolated structure do not depend on a direction, and its plane waves take angle=."
        )


def require_outside(scene: Scene, what: str) -> None:
    """Refuse what needs waves that come from afar, or that leave."""
    if scene.lattice:
        raise ArgumentError(
            f"An endless crystal has no outside, and so no {what}. It has modes(alpha=), bands, and the green and ldos "
            "of an array of sources. For light that enters, draw some rows of it as a grating."
        )


def require_isolated(scene: Scene, what: str) -> None:
    require_outside(scene, what)
    if scene.has_orders:
        raise ArgumentError(
            f"A {'lattice' if scene.is_3d else 'grating'} is infinite, and has no {what}. Use efficiencies."
        )


def wavevectors(alpha: Any) -> xr.DataArray:
    """Return a lattice's pair (αx, αy), or its (n, 2) pairs along `alpha`, as αx + iαy."""
    pairs = real_array("alpha", alpha)
    if pairs.shape[-1:] != (2,) or pairs.ndim > 2 or not pairs.size:
        raise ArgumentError(
            f"On a lattice alpha is a pair (αx, αy), or a list of them as from lattice.path, not {alpha!r:.80}."
        )
    dims = alpha.dims[:-1] if isinstance(alpha, xr.DataArray) else ("alpha",) * (pairs.ndim - 1)
    return xr.DataArray(pairs[..., 0] + 1j * pairs[..., 1], dims=dims)


def source_axes(scene: Scene, wavelength: Any, alpha: Any) -> tuple[Axes, Callable[[], Array]]:
    """Return the axes of a request for line sources, and the function that lists their Bloch wavevectors."""
    if alpha is not None:
        require_period(scene, "alpha")
    elif scene.cell:
        raise ArgumentError(
            f"On a {'grating' if scene.period else 'lattice'} the Green function and the LDOS are those of an array "
            "of sources, one in each cell, not of one emitter. Pass the array's Bloch wavenumber as alpha=."
        )
    if len(scene.cell) == 2:
        both = wavevectors(alpha)
        axes = Axes(scene.unit, wavelength=wavelength, alpha_x=both.real, alpha_y=both.imag)
        return axes, lambda: axes["alpha_x"] + 1j * axes["alpha_y"]
    axes = Axes(scene.unit, wavelength=wavelength, **({} if alpha is None else {"alpha": alpha}))
    return axes, lambda: np.zeros(len(axes)) if alpha is None else axes["alpha"]


def wave_axes(scene: Scene, wavelength: Any, angle: Any, alpha: Any, side: Any) -> Axes:
    require_outside(scene, "incident plane waves")
    if alpha is None:
        if side is not None:
            raise ArgumentError(
                "side goes with alpha=. With angle=, a wave comes from the substrate if cos(angle) < 0."
            )
        return Axes(scene.unit, wavelength=wavelength, angle=0.0 if angle is None else angle)
    require_period(scene, "alpha")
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
    if not scene.is_open_space:
        check_power(axes, waves)
    return waves


def check_power(axes: Axes, waves: Incidence) -> None:
    """Refuse waves that run along x."""
    if len(grazing := np.flatnonzero(waves.beta == 0)):
        raise ArgumentError(
            f"At angle = {axes['angle'][grazing[0]]:g} the wave runs along the structure and brings it no power. "
            "Use an angle just off it."
        )


def bloch_of(scene: Scene, alpha: Any, angle: Any, beta: Any = None, azimuth: Any = None) -> Bloch:
    """Return how α and β follow k for modes that are asked for with these arguments."""
    if scene.is_3d:
        if beta is not None:
            raise ArgumentError("beta is for a 2-D Problem. On a lattice alpha is the pair (αx, αy).")
        return _bloch_in_space(scene, alpha, angle, azimuth)
    if beta is None and azimuth is None:
        return _in_plane_bloch(scene, alpha, angle)
    if not scene.is_vector:
        raise ArgumentError('beta and azimuth are for a field that varies along z. That needs polarization="full".')
    if azimuth is None and angle is None:
        return replace(_in_plane_bloch(scene, alpha, None), beta=arguments.real("beta", beta))
    if beta is not None or alpha is not None or angle is None:
        raise ArgumentError("Give either alpha and beta, to fix them, or angle and azimuth, to let them follow k.")
    require_outside(scene, "angle of incidence")
    angle, azimuth = arguments.real("angle", angle), arguments.real("azimuth", azimuth)
    if scene.period is not None:
        bloch = _in_plane_bloch(scene, None, angle)
        return bloch if bloch.angle is None else replace(bloch, azimuth=azimuth)
    check_arrival(scene, scene.k, np.full(len(scene.k), np.cos(np.radians(angle)) >= 0))
    if angle % 180 == azimuth % 180 == 90:
        raise ArgumentError("This wave runs along z, and never crosses the structure. Use an angle just off it.")
    return Bloch() if angle % 180 == 0 or azimuth % 180 == 0 else Bloch(angle=angle, azimuth=azimuth)


def _bloch_in_space(scene: Scene, alpha: Any, angle: Any, azimuth: Any) -> Bloch:
    """Return the same for a problem in three dimensions."""
    if alpha is None and angle is None and azimuth is None:
        return Bloch()
    require_period(scene, "angle" if alpha is None else "alpha")
    if angle is None and azimuth is None:
        x, y = (arguments.real("alpha", part) for part in arguments.pair("On a lattice alpha", alpha, "(αx, αy)"))
        return Bloch(x, beta=-y + 0.0)
    if angle is None:
        raise ArgumentError("azimuth goes with an angle, at which the Bloch wavevector follows k.")
    bloch = _in_plane_bloch(scene, alpha, angle)
    return replace(bloch, azimuth=-arguments.real("azimuth", azimuth)) if bloch.angle is not None and azimuth else bloch


def _in_plane_bloch(scene: Scene, alpha: Any, angle: Any) -> Bloch:
    if alpha is not None or angle is not None:
        require_period(scene, "angle" if alpha is None else "alpha")
    if angle is not None:
        require_outside(scene, "angle of incidence")
    if scene.lattice:
        pair = (0, 0) if alpha is None else arguments.pair("On a lattice alpha", alpha, "(αx, αy)")
        return Bloch(complex(*(arguments.real("alpha", part) for part in pair)))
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
    if not scene.half_spaces and len(k):
        raise ArgumentError(
            "No plane wave can reach a structure between two conductors. Use a guided mode or a source."
        )
    if scene.ground and not above.all():
        raise ArgumentError(f"No wave can come from the substrate, which is {scene.ground}. Use an angle with cos > 0.")
    if scene.ceiling and above.any():
        raise ArgumentError(
            f"No wave can come from the superstrate, which is {scene.ceiling}. Use an angle with cos < 0, such as 180."
        )
    for name, medium, which in (("superstrate", scene.strata[0], above), ("substrate", scene.strata[-1], ~above)):
        blocked = k[which][~medium.transparent(k[which])]
        if len(blocked):
            raise ArgumentError(
                f"No plane wave can come from the {name}, which is lossy or opaque: its index is "
                f"{complex(medium.index(blocked[0])):.4g} at the wavelength {2 * np.pi / blocked[0]:g} {scene.unit}. "
                + _remedy(scene, name, blocked)
            )


def _remedy(scene: Scene, name: str, k: Array) -> str:
    """Return what to do about the half space of this `name`, which carries no wave at the wavenumbers k."""
    own, opposite = ("above", "below") if name == "superstrate" else ("below", "above")
    medium, other = scene.half_spaces[own], scene.half_spaces.get(opposite)
    if lossless := _without_loss(medium.material, k * light_speed(scene.unit)):
        which = "both half spaces" if other is medium else f"the {name}"
        advice = f"If its loss is negligible, make {which} {lossless}."
    else:
        advice = f"To light that material, make it a Layer or a shape, with a transparent {name}."
    if other is not None and other.transparent(k).all():
        advice += " Or send the wave from the other side, which is transparent."
    return advice


def _without_loss(material: Material, omega: Array) -> str:
    """Return code for a half space's material less its loss, or none if that would be opaque too."""
    values: list[Any] = [material.eps, material.mu]
    eps, mu = (value_at(each, omega) if is_dispersive(each) else np.array([each]) for each in values)
    if min(eps.real.min(), mu.real.min()) <= 0:
        return ""
    if material.mu != 1:
        return f"qmem.Material(eps={eps[0].real:.6g}, mu={mu[0].real:.6g})"
    constant, value = f"qmem.Material.from_index({np.sqrt(eps[0]).real:.6g})", material.eps
    if isinstance(value, Tabulated) and min(value.n) > 0:
        kind, code = "table", "table.replace(k=[0] * len(table.k))"
    elif isinstance(value, DrudeLorentz) and _is_clear_undamped(value, omega):
        kind, code = "model", "model.replace(poles=[pole.replace(gamma=0) for pole in model.poles])"
    else:
        return constant
    return f"{constant} or, to keep the dispersion of its {kind}, qmem.Material(eps={code})"


def _is_clear_undamped(model: DrudeLorentz, omega: Array) -> bool:
    """Return whether a model with every γ = 0 is passive, and has ε > 0 at these angular frequencies."""
    undamped = model.replace(poles=[pole.replace(gamma=0) for pole in model.poles])
    with np.errstate(divide="ignore", invalid="ignore"):
        eps = value_at(undamped, omega).real
    return not any(pole.omega_p.imag for pole in model.poles) and bool(np.all(np.isfinite(eps) & (eps > 0)))
