"""Validity warnings: for requests that the mesh or the PML was not made for, and for results that cannot be right."""

import numpy as np

from qmem._arrays import Array
from qmem._core.response.sharpness import MisplacedResonance
from qmem._errors import warn
from qmem._formulations.plane.accumulation import contrast, critical_pairs
from qmem._formulations.plane.clearance import quenches
from qmem._formulations.scalar.emitters import Emitters
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.thresholds import BASE_DENSITY
from qmem._physics.cutoffs import guided_wavenumber
from qmem._physics.plane_waves import outgoing
from qmem._physics.scene import Scene
from qmem._specs.resolution import Resolution, element_density

# The mesh.
_TOO_FAST = 1.25  # how much faster a field may vary than the mesh was made for
_SHORTFALL = 2.0  # a hyperbolic medium's waves keep their phase roughly if they are up to this much shorter
_SINGULAR_EXPONENT = 0.2  # a corner whose field goes as a lower power of r may have no finite energy,
_DAMPED_CONTRAST = 0.2  # unless the contrast's imaginary part is above this share of its real part
_CUSP = 1e-2  # radians: a wedge this narrow is a tangent contact

# The PML.
_ECHO = 1e-3  # the share of a wave's amplitude that may come back from its end
_GRAZING = 0.02  # the β/nk below which an order counts as grazing
_NEAR_CUTOFF = 0.3  # the α/k below which a mode of the stack counts as near its cut-off
_BACKWARD = 0.9  # a metal whose abs(ξ) is above this share of its neighbour's may guide backward plasmons

# How near a line current, and an in-plane dipole, may be to something.
_FROM_ABSORBER = {False: 0.3, True: 1.0}  # in lengths of the nearest edge
_FROM_PML = {False: 1.0, True: 2.4}  # in the element's size over its order
_SOURCE_WAVELENGTHS = 8  # about so many are tried

# An in-plane dipole that reads the elements' gradient, whose error is of half the order of that in k.
_LEAST_SPREAD = {"LDOS": 0.15, "emission": 0.3}  # in sizes of the element: wider rings average that error out
_GRADIENT_ERROR = 15  # times the root of the nominal error: the largest beside rods of ε = 2.25 and 12
_TOLERATED = 1e-3  # what the default resolution promises of a field

# Results.
_IMBALANCE, _IMBALANCE_PER_ERROR = 1e-3, 30  # R + T + A may be off by the first, or by so many nominal errors
_SIGN_NOISE = 1e-6  # of the vacuum's LDOS or the incident power: an expansion's default tolerance
_NO_WIDTH = 1e-12  # in 1/k: a width that is rounding


def check_request(
    domain: Domain, resolution: Resolution, metal_corners: list[Corner], k: Array, alpha: Array, beta: Array
) -> None:
    """Warn if the mesh is too coarse at some of these points, or the PML too weak."""
    if not len(k):
        return
    distinct = np.unique(k)
    _check_mesh(domain, distinct)
    if domain.scene.period is None:
        _check_pml(domain, *np.unique([k, 0 * k, np.abs(beta)], axis=1))
        _check_backward_waves(domain.scene, distinct)
        _check_cutoff(domain, distinct)
    else:
        _check_pml(domain, k, alpha, beta)
    _check_short_waves(domain, k, resolution)
    _check_corners(domain, metal_corners, distinct)


def check_sources(emitters: Emitters, k: Array, in_plane: bool) -> bool:
    """Warn of sources whose LDOS is infinite, or is set by the mesh. Return whether there is none."""
    domain, k = emitters.domain, np.unique(k)[:: 1 + len(k) // _SOURCE_WAVELENGTHS]

    meshed = emitters.elements >= 0
    in_absorber = np.any(quenches(emitters.xi(k), emitters.chi(k), in_plane), axis=1)
    by_absorber = meshed & (emitters.clearance.to_absorbing(emitters.pos, in_plane) < _FROM_ABSORBER[in_plane])
    if in_absorber.any():
        warn(
            f"The LDOS of this source diverges inside an absorbing medium, as at {_first(emitters, in_absorber)}. "
            "The values there, and within an element of it, are set by the mesh. The others hold."
        )
    elif by_absorber.any():
        warn(
            f"The source at {_first(emitters, by_absorber)} is closer to an absorbing medium than the mesh resolves, "
            "so its LDOS may be off by more than 1e-3. Raise elements_per_wavelength."
        )
    room = domain.mesh.diameters(emitters.elements) / domain.order * _FROM_PML[in_plane]
    by_pml = meshed & (-domain.frame.depth(emitters.pos) < room)
    if by_pml.any():
        warn(
            f"The source at {_first(emitters, by_pml)} is so close to the PML that its LDOS may be off by much more "
            "than 1e-3. Pass Simulation a window that holds it, and leave the PML's gap to qmem."
        )
    return not (in_absorber | by_absorber | by_pml).any()


def check_dipoles(emitters: Emitters, nominal_error: float, result: str) -> None:
    """Warn of in-plane dipoles that have no room for their rings, unless the mesh is fine enough to do without."""
    error = _GRADIENT_ERROR * np.sqrt(nominal_error)
    if error > _TOLERATED and (cramped := (emitters.elements >= 0) & (emitters.spread < _LEAST_SPREAD[result])).any():
        warn(
            f"The in-plane dipole at {_first(emitters, cramped)} reads the elements' own gradient, so its {result} "
            f"may be off by about {min(error, 1):.1%}. That happens close to an interface or a side of the cell, and "
            "in an anisotropic, graded or absorbing medium. Use Resolution.fine()."
        )


def check_balance(scene: Scene, total: Array, k: Array, nominal_error: float) -> None:
    """Warn if R + T + A is further from 1 than suits the resolution."""
    excess = np.abs(total - 1)
    if excess.max(initial=0) > max(_IMBALANCE, _IMBALANCE_PER_ERROR * nominal_error):
        warn(
            f"R + T + A is {total[excess.argmax()]:.4f} at {_wavelength(scene, k[excess.argmax()], 8)}, "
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
            f"The {name} is {values[worst]:.3g} at {_wavelength(scene, k[worst[1]], 8)}, but a "
            "passive structure's cannot be negative. The PML or the mesh fails there, and the error is at least this "
            "large. Leave the PML to qmem, or compare with a wider gap and Resolution.fine()."
        )


def warn_of_sharpness(scene: Scene, found: MisplacedResonance) -> None:
    warn(
        f"The wavelength {2 * np.pi / found.k:.10g} {scene.unit} lies on a resonance of "
        f"Q ≈ {found.q:.2g}, which the mesh shifts by about {found.widths:.2g} of its width, so a value at one "
        f"wavelength may be off by {min(found.error, 1):.1%}. For a single mode, take wavelengths relative to this "
        "simulation's own mode: its line keeps its shape and height. A degenerate pair, such as a disc's, may be split "
        "as well, and then its peak is too low. Raise the resolution's order, or declare a mirror that the source "
        "shares, so that it drives one member alone."
    )


def _check_mesh(domain: Domain, k: Array) -> None:
    """Warn if some medium's wavenumber is above those of the band."""
    scene = domain.scene
    excess = k / scene.k_max
    for medium in scene.media:
        if medium.dispersive and not medium.graded:
            meshed = max((domain.wavenumbers.largest_index(medium) * scene.k).max(), scene.k_max)
            excess = np.maximum(excess, np.abs(medium.index(k)) * k / meshed)
    if excess.max() > _TOO_FAST:
        warn(
            f"At {_wavelength(scene, k[excess.argmax()])} the field varies {excess.max():.2g} "
            f"times faster than the mesh for the band {scene.band} allows for. Give the Simulation a band round it."
        )


def _check_pml(domain: Domain, k: Array, alpha: Array, along_z: Array) -> None:
    """Warn of the first side whose echo, exp(−2 Im(β·∫s)), is too strong for some wave."""
    scene = domain.scene
    for side, absorber in domain.frame.absorbers.items():
        wavenumber = scene.half_spaces.get(side, scene.strata[0]).index(k) * k
        wavenumber, orders = (
            outgoing(wavenumber**2 - along_z**2) if along_z.any() else wavenumber,
            np.zeros((1, len(k))),
        )
        if scene.period is not None:  # the orders nearest to grazing, on each hand, and to the normal
            orders = np.round((np.outer([-1, 0, 1], wavenumber.real) - alpha) * scene.period / (2 * np.pi))
        along = alpha + 2 * np.pi * orders / (scene.period or 1)
        beta = outgoing((wavenumber - along) * (wavenumber + along))
        echo = np.exp(-2 * (beta * absorber.stretched(absorber.thickness)).imag)
        if echo.max() <= _ECHO:
            continue
        worst = np.unravel_index(echo.argmax(), echo.shape)
        at = _wavelength(scene, float(k[worst[1]]), 8)
        if abs(beta[worst]) < _GRAZING * abs(wavenumber[worst[1]]):
            warn(
                f"Order {int(orders[worst])} grazes the half space {side} at {at}. On this Rayleigh anomaly the PML "
                "cannot absorb it, and results may be off by 1e-2. Move the wavelength or the angle by a part in 1e5."
            )
        elif along_z[worst[1]] and scene.period is None:
            warn(
                f"At {at} the wave runs so nearly along z, or along the half space {side}, that the PML returns "
                f"{echo.max():.1e} of it, and results are off by as much. Give the PML more growth."
            )
        else:
            warn(
                f"The PML returns {echo.max():.1e} of a wave's amplitude at {at}, and results are off by as much. "
                "Leave the PML to qmem, make it thicker, or give the Simulation a band that holds this wavelength."
            )
        return


def _check_backward_waves(scene: Scene, k: Array) -> None:
    """Warn of layers that may guide waves whose phase runs against their power. A PML cannot absorb those."""
    xi = [medium.xi(k) for medium in scene.strata]
    backward = np.zeros(len(k), dtype=bool)
    for layer in scene.layer_indices:
        along, across = xi[layer][:, 0, 0].real, xi[layer][:, 1, 1].real
        backward |= (along < 0) & ((across > 0) | (scene.strata[layer].chi(k).real < 0))
        for neighbour in (xi[beside] for beside in (layer - 1, layer + 1) if 0 <= beside < len(xi)):
            pair = np.array([along, neighbour[:, 0, 0].real])
            backward |= (pair.max(axis=0) > 0) & (-pair.min(axis=0) > _BACKWARD * pair.max(axis=0))
    if backward.any():
        warn(
            f"At {_wavelength(scene, k[backward][0])} the stack may guide backward waves: "
            "it has a hyperbolic or negative-index layer, or a metal beyond its surface-plasmon frequency. The PML at "
            "the sides fails for them unless loss stops them first. Check with a wider window."
        )


def _check_cutoff(domain: Domain, k: Array) -> None:
    """Warn if a mode of the stack moves along x too slowly for the PML at the sides."""
    scene, absorber = domain.scene, domain.frame.absorbers.get("right")
    if absorber is None or not scene.layer_indices:
        return
    alpha = guided_wavenumber(scene, k)
    damping = (alpha * absorber.stretched(absorber.thickness)).imag.clip(0)
    echo = np.where(np.abs(alpha) < _NEAR_CUTOFF * k, np.exp(-2 * damping), 0)
    if echo.max() > _ECHO:
        warn(
            f"At {_wavelength(scene, k[echo.argmax()], 8)} a mode of the stack is near its "
            f"cut-off, and the PML at the sides returns {echo.max():.1e} of it. Results may be off by more. Leave the "
            "PML to qmem, give the Simulation a band that holds this wavelength, or give lossless mirrors some loss."
        )


def _check_short_waves(domain: Domain, k: Array, resolution: Resolution) -> None:
    """Warn if a hyperbolic medium's loss lets through shorter waves than the mesh follows."""
    scene = domain.scene
    refinement = resolution.order * element_density(resolution) / (Resolution().order * BASE_DENSITY)
    for waves in domain.wavenumbers.hyperbolic.values():
        shortfall = np.interp(k, np.sort(scene.k), waves.shortfall[np.argsort(scene.k)]) / refinement
        if shortfall.max() > _SHORTFALL:
            warn(
                f"At {_wavelength(scene, k[shortfall.argmax()])} a hyperbolic medium carries "
                f"waves {shortfall.max():.2g} times shorter than the mesh follows, and their resonances may move the "
                "result by more than 1e-3. Compare with a higher order. More loss removes them, and so does an "
                "isotropic ε for a sheet such as graphene."
            )
            return


def _check_corners(domain: Domain, corners: list[Corner], k: Array) -> None:
    """Warn where a sharp corner or a cusp of a metal with little loss has a field that no mesh resolves."""
    critical = np.zeros(len(k), dtype=bool)
    for one, other, bound in critical_pairs(domain, [c for c in corners if c.exponent < _SINGULAR_EXPONENT]):
        ratio = contrast(domain, one, other, k)
        critical |= (-bound < ratio.real) & (ratio.real < -1 / bound) & _is_undamped(ratio)
    if critical.any():
        warn(
            f"At {_wavelength(domain.scene, k[critical][0])} a sharp metal corner draws "
            "the field down to sizes that no mesh resolves, so the result depends on the mesh. Set corner_radius."
        )
    elif (trapping := _has_trapping_cusp(domain, corners, k)).any():
        warn(
            f"At {_wavelength(domain.scene, k[trapping][0])} a metal touches another surface at a tangent, and the "
            "cusp draws its plasmons down to sizes that no mesh resolves, so the result depends on the mesh. Leave a "
            "gap there, or let the two overlap."
        )


def _has_trapping_cusp(domain: Domain, corners: list[Corner], k: Array) -> Array:
    """Return where some cusp guides a plasmon that slows without end as the cusp closes. No exponent shows that.

    It does between two media whose ξ is opposite in sign to its own. Beside a wall, it does if the wall suits the
    plasmon's parity: u is even where the cusp's abs(ξ) is the larger, as in a gap, and odd in a metal film.
    """
    trapping = np.zeros(len(k), dtype=bool)
    for wedges in (corner.wedges for corner in corners):
        for i, (angle, fill) in enumerate(wedges):
            sides = wedges[i - 1].fill, wedges[(i + 1) % len(wedges)].fill
            if angle > _CUSP or not isinstance(fill, Region):
                continue
            ratios = [contrast(domain, fill, side, k) for side in sides if isinstance(side, Region)]
            conditions = [_is_undamped(ratio) for ratio in ratios]
            for wall in (side for side in sides if not isinstance(side, Region)):
                conditions += [(ratio.real < -1) == domain.scene.is_dirichlet(wall) for ratio in ratios]
            if conditions:
                trapping |= np.all(conditions, axis=0)
    return trapping


def _is_undamped(ratio: Array) -> Array:
    """Return where a contrast is negative, with too little loss to stop its plasmons."""
    return np.abs(ratio.imag) < -_DAMPED_CONTRAST * ratio.real


def _first(emitters: Emitters, which: Array) -> str:
    pos = (emitters.pos + emitters.shift)[which][0]
    return f"({pos.real:g}, {pos.imag:g})"


def _wavelength(scene: Scene, k: float, digits: int = 6) -> str:
    return f"the wavelength {2 * np.pi / k:.{digits}g} {scene.unit}"
