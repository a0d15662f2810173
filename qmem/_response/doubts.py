"""Warnings for requests that the mesh or the PML was not made for."""

import numpy as np

from qmem._arrays import Array
from qmem._errors import warn
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.sizes import BASE_DENSITY
from qmem._modes.pileups import contrast, critical_contrasts
from qmem._physics.cutoffs import guided_wavenumber
from qmem._physics.media import hermitian
from qmem._physics.plane_waves import outgoing
from qmem._physics.scene import Scene
from qmem._response.emitters import Emitters
from qmem._specs.resolution import Resolution, element_density

_ECHO = 1e-3  # the share of a wave's amplitude that may come back from the PML's end
_SIGN_NOISE = 1e-6  # of the vacuum's LDOS or the incident power: an expansion's default tolerance
_NO_WIDTH = 1e-12  # in 1/k: a width that is rounding
_SHORTFALL = 2.0  # waves that are this much shorter than those meshed for still keep their phase roughly
_NEAR_CUTOFF = 0.3  # the α/k below which a mode of the stack counts as near its cut-off


def check_wavenumbers(domain: Domain, k: Array, alpha: Array) -> None:
    """Warn if the mesh is too coarse at some of these k, or the PML too weak."""
    if len(k):
        _check_mesh(domain, np.unique(k))
        k, alpha = (np.unique(k), np.zeros(1)) if domain.scene.period is None else (k, alpha)
        _check_pml(domain, k, alpha)
        if domain.scene.period is None:
            _check_guidance(domain.scene, k)
            _check_cutoff(domain, k)


def _check_cutoff(domain: Domain, k: Array) -> None:
    """Warn if a mode of the stack moves along x too slowly for the PML at the sides."""
    scene, absorber = domain.scene, domain.frame.absorbers.get("right")
    if absorber is None or len(scene.strata) + (scene.ground is not None) < 3:
        return
    alpha = guided_wavenumber(scene, k)
    damping = (alpha * absorber.stretched(absorber.thickness)).imag.clip(0)
    echo = np.where(np.abs(alpha) < _NEAR_CUTOFF * k, np.exp(-2 * damping), 0)
    if echo.max() > _ECHO:
        warn(
            f"At the wavelength {2 * np.pi / k[echo.argmax()]:.8g} {scene.unit} a mode of the stack is near its "
            f"cut-off, and the PML at the sides returns {echo.max():.1e} of it. Results may be off by more. Leave the "
            "PML to qmem, give the Simulation a band that holds this wavelength, or give lossless mirrors some loss."
        )


def _check_guidance(scene: Scene, k: Array) -> None:
    """Warn of layers that may guide waves whose phase runs against their power. A PML cannot absorb those."""
    xi = [medium.xi(k) for medium in scene.strata]
    backward = np.zeros(len(k), dtype=bool)
    for layer in range(1, len(xi) - (scene.ground is None)):
        along, across = xi[layer][:, 0, 0].real, xi[layer][:, 1, 1].real
        backward |= (along < 0) & ((across > 0) | (scene.strata[layer].chi(k).real < 0))
        for other in xi[layer - 1 : layer + 2 : 2]:
            pair = np.array([along, other[:, 0, 0].real])
            backward |= (pair.max(axis=0) > 0) & (-pair.min(axis=0) > 0.9 * pair.max(axis=0))
    if backward.any():
        warn(
            f"At the wavelength {2 * np.pi / k[backward][0]:.6g} {scene.unit} the stack may guide backward waves: "
            "it has a hyperbolic or negative-index layer, or a metal beyond its surface-plasmon frequency. The PML at "
            "the sides fails for them unless loss stops them first. Check with a wider window."
        )


def check_corners(domain: Domain, corners: list[Corner], k: Array) -> None:
    """Warn where a sharp corner of a metal with little loss has a field that no mesh resolves."""
    k = np.unique(k)
    for one, other, spread in {
        pair for corner in corners if corner.exponent < 0.2 for pair in critical_contrasts(domain, corner)
    }:
        ratio = contrast(domain, one, other, k)
        critical = (-spread < ratio.real) & (ratio.real < -1 / spread) & (np.abs(ratio.imag) < -0.2 * ratio.real)
        if critical.any():
            warn(
                f"At the wavelength {2 * np.pi / k[critical][0]:.6g} {domain.scene.unit} a sharp metal corner draws "
                "the field down to sizes that no mesh resolves, so the result depends on the mesh. Set corner_radius."
            )
            return


def check_balance(total: Array, k: Array, nominal: float, unit: str) -> None:
    """Warn if R + T + A is further from 1 than suits the resolution."""
    excess = np.abs(total - 1)
    if excess.max(initial=0) > max(1e-3, 30 * nominal):
        warn(
            f"R + T + A is {total[excess.argmax()]:.4f} at the wavelength {2 * np.pi / k[excess.argmax()]:.8g} {unit}, "
            "and the efficiencies are off by as much. A sharp resonance magnifies the PML's error. "
            "Give the PML a wider gap, or use Resolution.fine()."
        )


def check_widths(scene: Scene, widths: Array, k: Array) -> None:
    """Warn of a negative scattering or absorption. Extinction is their sum, less what lossy layers no longer take."""
    scale = np.abs(widths).max(axis=0) + _NO_WIDTH / k
    check_sign(scene, "scattering width", widths[:1], k, scale)
    check_sign(scene, "absorption width", widths[1:2], k, scale)


def check_sign(scene: Scene, name: str, values: Array, k: Array, scale: Array | float) -> None:
    """Warn if a passive structure gives a negative power, (rows, len(k)), beyond the noise in one of this `scale`."""
    deficit = -values / scale
    if not scene.has_gain and deficit.max(initial=0) > _SIGN_NOISE:
        worst = np.unravel_index(deficit.argmax(), deficit.shape)
        warn(
            f"The {name} is {values[worst]:.3g} at the wavelength {2 * np.pi / k[worst[1]]:.8g} {scene.unit}, but a "
            "passive structure's cannot be negative. The PML or the mesh fails there, and the error is at least this "
            "large. Leave the PML to qmem, or compare with a wider gap and Resolution.fine()."
        )


def _check_mesh(domain: Domain, k: Array) -> None:
    scene = domain.scene
    excess = k / scene.k_max
    for medium in scene.media:
        if medium.dispersive and not medium.graded:
            meshed = max((domain.wavenumbers.largest_index(medium) * scene.k).max(), scene.k_max)
            excess = np.maximum(excess, np.abs(medium.index(k)) * k / meshed)
    if excess.max() > 1.25:
        warn(
            f"At the wavelength {2 * np.pi / k[excess.argmax()]:.6g} {scene.unit} the field varies {excess.max():.2g} "
            f"times faster than the mesh for the band {scene.band} allows for. Give the Simulation a band round it."
        )


def check_short_waves(domain: Domain, k: Array, resolution: Resolution) -> None:
    """Warn if a hyperbolic medium's loss lets through shorter waves than the mesh follows."""
    scene, refinement = (
        domain.scene,
        resolution.order * element_density(resolution) / (Resolution().order * BASE_DENSITY),
    )
    for waves in domain.wavenumbers.hyperbolic.values() if len(k) else ():
        shortfall = np.interp(k, np.sort(scene.k), waves.shortfall[np.argsort(scene.k)]) / refinement
        if shortfall.max() > _SHORTFALL:
            warn(
                f"At the wavelength {2 * np.pi / k[shortfall.argmax()]:.6g} {scene.unit} a hyperbolic medium carries "
                f"waves {shortfall.max():.2g} times shorter than the mesh follows, and their resonances may move the "
                "result by more than 1e-3. Compare with a higher order. More loss removes them, and so does an "
                "isotropic ε for a sheet such as graphene."
            )
            return


def _check_pml(domain: Domain, k: Array, alpha: Array) -> None:
    scene = domain.scene
    for side, absorber in domain.frame.absorbers.items():
        wavenumber = scene.half_spaces.get(side, scene.strata[0]).index(k) * k
        orders = np.zeros((1, len(k)))
        if scene.period is not None:  # the orders nearest to grazing, on each hand, and to the normal
            orders = np.round((np.outer([-1, 0, 1], wavenumber.real) - alpha) * scene.period / (2 * np.pi))
        along = alpha + 2 * np.pi * orders / (scene.period or 1)
        beta = outgoing((wavenumber - along) * (wavenumber + along))
        echo = np.exp(-2 * (beta * absorber.stretched(absorber.thickness)).imag)
        if echo.max() <= _ECHO:
            continue
        worst = np.unravel_index(echo.argmax(), echo.shape)
        at = f"the wavelength {2 * np.pi / k[worst[1]]:.8g} {scene.unit}"
        if abs(beta[worst]) < 0.02 * abs(wavenumber[worst[1]]):
            warn(
                f"Order {int(orders[worst])} grazes the half space {side} at {at}. On this Rayleigh anomaly the PML "
                "cannot absorb it, and results may be off by 1e-2. Move the wavelength or the angle by a part in 1e5."
            )
        else:
            warn(
                f"The PML returns {echo.max():.1e} of a wave's amplitude at {at}, and results are off by as much. "
                "Leave the PML to qmem, make it thicker, or give the Simulation a band that holds this wavelength."
            )
        return


def check_sources(emitters: Emitters, k: Array, in_plane: bool) -> None:
    """Warn of sources whose LDOS is infinite, or is set by the mesh."""
    domain, pos, k = emitters.domain, emitters.pos + emitters.shift, np.unique(k)[:: 1 + len(k) // 8]
    meshed = emitters.elements >= 0
    inside = (~hermitian(emitters.xi(k)) | (in_plane & (emitters.chi(k).imag != 0))).any(axis=1)
    if inside.any():
        warn(
            f"The LDOS of this source diverges inside an absorbing medium, as at {_point(pos[inside][0])}. "
            "The values there, and within an element of it, are set by the mesh. The others hold."
        )
    elif (
        close := meshed & (emitters.clearance.to_absorbing(emitters.pos, in_plane) < (1.0 if in_plane else 0.3))
    ).any():
        warn(
            f"The source at {_point(pos[close][0])} is closer to an absorbing medium than the mesh resolves, so its LDOS "
            "may be off by more than 1e-3. Raise elements_per_wavelength."
        )
    reach = domain.mesh.diameters(emitters.elements) / domain.order * (2.4 if in_plane else 1.0)
    if (close := meshed & (-domain.frame.depth(emitters.pos) < reach)).any():
        warn(
            f"The source at {_point(pos[close][0])} is so close to the PML that its LDOS may be off by much more "
            "than 1e-3. Pass Simulation a window that holds it, and leave the PML's gap to qmem."
        )


def _point(pos: complex) -> str:
    return f"({pos.real:g}, {pos.imag:g})"
