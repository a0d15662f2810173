"""Where the modes of a dispersive structure accumulate, so that no list of them is complete.

They do so at a pole or a zero of ε or μ, where the contrast across an interface is −1, over a range of contrasts at a
sharp corner, and along the curve on which a medium is hyperbolic.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.formulation import Accumulation
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.region_map import Region
from qmem._geometry.plane.tensors import trace, transposed
from qmem._physics.bloch import Bloch
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._physics.vector_media import VectorMedium
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.materials import value_at
from qmem._specs.units import light_speed

# The disc round a surface-plasmon frequency holds the contrasts within some distance of −1.
_LISTED = 250  # up to so many unknowns on the interfaces, their plasmons are all listed and need no disc
_SURFACE = 1.1  # a contrast within this factor of −1 holds plasmons that are too short for the mesh
_SMOOTH_SPREAD, _SHARP_SPREAD = 0.5 * (_SURFACE - 1), 0.3  # that distance, without and with sharp corners
_LARGEST_PLASMON_DISC = 0.15  # of k
_CONTRAST_STEP = 1e-4  # of k, for the contrast's slope

# The disc round a material's pole holds the k at which the index outruns the mesh.
_OUTRUN = 1.5  # the factor on the index that was meshed for
_POLE_DISC_RANGE = (1e-3, 0.3)  # of k
_SHARE_OF_DISTANCE, _SHARE_OF_DETUNING = 0.2, 0.7  # it also reaches so far towards the band, in k and in Re k
_ZERO_DISC = 0.01  # of k
_NEAR_ZERO = 0.03  # an ε or μ this small counts as passing through 0

_CUSP = 1e-2  # radians: a wedge this narrow is a tangent contact
_DIGITS = 3  # of a critical contrast, so that like corners count once

# The zeros of a function are sought by a damped Newton's method, from a grid of starts round the band.
_START_COUNT, _START_DEPTHS, _START_REACH = 12, (1 - 0.01j, 1 - 0.3j), 2
_NEWTON_STEPS, _DAMPING, _LONGEST_STEP, _SHORTEST_STEP, _DIFFERENCE = 25, 0.9, 0.2, 1e-9, 1e-7  # the last three of k
_CONVERGED, _SAME_ZERO, _LOWEST_ZERO = 1e-6, 1e-5, 0.05  # a value, a relative distance, and a share of the least k

# The grid on which the sector is scanned for real values: its Re k, and its slopes −Im k/Re k.
_GRID_COLUMNS, _GRID_SLOPES, _TOP_SLOPE, _FIRST_SLOPE = 600, 60, -1e-3, 1e-4

AT_MATERIAL = "modes pile up at a pole or a zero of a material's ε or μ"
AT_SURFACE = "surface plasmons pile up"
AT_CORNER = "a sharp corner breeds modes that belong to the mesh (round it with corner_radius)"


class Gap(NamedTuple):
    """An interval of Re k in which a list of modes is not complete, and a clause that says why."""

    low: float
    high: float
    cause: str


class CriticalPair(NamedTuple):
    """Two media at a corner. For a ratio of their ε between −`bound` and −1/`bound`, no field has finite energy."""

    one: Region
    other: Region
    bound: float


def contrast(domain: Domain, one: Region, other: Region, k: Array) -> Array:
    """Return the ratio of two regions' mean in-plane ε in TM, or μ in TE."""
    return _inverse_xi(domain, one, k) / _inverse_xi(domain, other, k)


def critical_pairs(domain: Domain, corners: list[Corner]) -> set[CriticalPair]:
    """Return those of all the corners. A wedge of angle a in a total angle A has the bound (A − a)/a."""
    found = set()
    for corner in corners:
        wedges = [(max(angle, _CUSP), fill) for angle, fill in corner.wedges if isinstance(fill, Region)]
        if len(wedges) > 2:  # a cusp between a metal and a dielectric is no trap, as one between two metals is
            metal = [_inverse_xi(domain, fill, np.array(domain.scene.k_min)).real < 0 for _, fill in wedges]
            wedges = [w for i, w in enumerate(wedges) if w[0] > _CUSP or metal[i - 1] == metal[(i + 1) % len(metal)]]
        total = sum(angle for angle, _ in wedges)
        for (a, one), (b, other) in combinations(wedges, 2):
            found.add(CriticalPair(one, other, round(total / min(a, b) - 1, _DIGITS)))
    return found


def at_surface_plasmons(domain: Domain, corners: list[Corner]) -> list[Accumulation]:
    """Return discs round the k with a contrast of −1. Each unknown on an interface brings one eigenvalue there."""
    contacts = _contacts(domain)
    if domain.order * sum(edges for _, _, edges in contacts) <= _LISTED:
        return []
    found, sharp = [], [{pair.one, pair.other} for pair in critical_pairs(domain, corners)]
    for one, other, _ in contacts:
        spread = _SHARP_SPREAD if {one, other} in sharp else _SMOOTH_SPREAD
        found += at_contrast(partial(contrast, domain, one, other), domain.scene, spread)
    return found


def at_contrast(ratio: Callable[[Array], Array], scene: Scene, spread: float) -> list[Accumulation]:
    """Return the discs in which a contrast is within `spread` of −1."""
    found = []
    for k in _zeros(lambda k: ratio(k) + 1.0, scene):
        slope = abs(complex(ratio(np.array(k * (1 + _CONTRAST_STEP)))) + 1) / _CONTRAST_STEP
        found.append(Accumulation(k, abs(k) * min(spread / slope, _LARGEST_PLASMON_DISC)))
    return found


def at_material_poles(domain: Domain, bloch: Bloch) -> list[Accumulation]:
    """Return discs round the poles of ε and μ, and round some of their zeros."""
    scene, found = domain.scene, []
    for medium in scene.media:
        if not medium.dispersive:
            continue
        found += at_poles_of(medium, scene, float(domain.wavenumbers.largest_index(medium).max()))
        # Where several terms share a pole of ξ, their realisations have a host of eigenvalues that T has not.
        if not scene.is_vector and medium.has_dispersive_xi and (not medium.isotropic or bloch.angle is not None):
            found += [Accumulation(k, _ZERO_DISC * abs(k)) for k in _zeros(partial(_over_xi, medium), scene)]
    return found


def at_poles_of(medium: Medium, scene: Scene, meshed_index: float) -> list[Accumulation]:
    """Return those of one medium's poles and, for a vector field, its zeros: there every gradient in it is a mode."""
    found = []
    for k, residue in _poles(medium, scene.unit):
        from_band = k - np.clip(k.real, scene.k_min, scene.k_max)
        outrun = np.clip(residue / (_OUTRUN * max(meshed_index, 1)) ** 2, *np.multiply(_POLE_DISC_RANGE, abs(k)))
        radius = max(outrun, _SHARE_OF_DISTANCE * abs(from_band), _SHARE_OF_DETUNING * abs(from_band.real))
        found.append(Accumulation(k, radius))
    if isinstance(medium, VectorMedium):
        found += [Accumulation(k, _ZERO_DISC * abs(k)) for k in _null_spaces(medium, scene)]
    return found


def disc_gaps(discs: list[Accumulation], slope: float, cause: str) -> list[Gap]:
    """Return the spans of those that reach into the sector."""
    return [Gap(k.real - radius, k.real + radius, cause) for k, radius in discs if -k.imag - radius < slope * k.real]


def hyperbolic_gaps(domain: Domain, slope: float) -> list[Gap]:
    """Return where the ratio r of ξ's principal values is real and negative, so that ever shorter waves resonate.

    That is where (tr ξ)²/det ξ = r + 1/r + 2 is, which needs no axes. The sector ends at Im k = −slope·Re k.
    """
    found = []
    for region in domain.regions:
        medium = domain.region_map.medium(region)
        if medium.has_dispersive_xi and not medium.isotropic:
            k = sector_grid(domain.scene, slope)
            xi = _xi(domain, region, k)
            symmetric = xi + transposed(xi)
            measure = trace(symmetric) ** 2 / np.linalg.det(symmetric)
            found += crossings(k, measure, -np.inf, 0, "a hyperbolic medium's modes pile up")
    return found


def gaps(domain: Domain, bloch: Bloch, corners: list[Corner], slope: float) -> list[Gap]:
    """Return those of all the other causes within the band, down to Im k = −slope·Re k."""
    if not any(medium.dispersive for medium in domain.scene.media):
        return []
    found = disc_gaps(at_material_poles(domain, bloch), slope, AT_MATERIAL)
    k = sector_grid(domain.scene, slope)
    values = {region: _inverse_xi(domain, region, k) for region in domain.regions}
    dispersive = {region for region in domain.regions if domain.region_map.medium(region).has_dispersive_xi}
    for region in dispersive:
        found += crossings(k, values[region], -_NEAR_ZERO, _NEAR_ZERO, "a material's ε or μ passes through 0")
    for one, other, _ in _contacts(domain):
        found += crossings(k, values[one] / values[other], -_SURFACE, -1 / _SURFACE, AT_SURFACE)
    found += disc_gaps(at_surface_plasmons(domain, corners), slope, AT_SURFACE)
    for one, other, bound in critical_pairs(domain, corners):
        if {one, other} & dispersive and {one, other} <= set(values):
            found += crossings(k, values[one] / values[other], -bound, -1 / bound, AT_CORNER)
    return found


def _poles(medium: Medium, unit: str) -> Iterator[tuple[complex, float]]:
    """Yield the k at which an entry of ε or μ is infinite, and the modulus of its residue.

    An oscillator has its pole at ω = √(ω₀² − γ²/4) − iγ/2, with the residue −ωp²/(2 Re ω).
    """
    speed = light_speed(unit)
    for entry in set(medium.entries):
        if isinstance(entry, DrudeLorentz):
            for pole in entry.poles:
                if pole.omega_0 > abs(pole.gamma) / 2:
                    real = np.sqrt(pole.omega_0**2 - pole.gamma**2 / 4)
                    yield complex(real, -pole.gamma / 2) / speed, abs(pole.omega_p) ** 2 / (2 * real * speed)


def _null_spaces(medium: VectorMedium, scene: Scene) -> list[complex]:
    """Return the k round the band at which a dispersive entry of ε or μ is 0."""
    models = {entry for entry in medium.entries if isinstance(entry, DrudeLorentz)}
    speed = light_speed(scene.unit)
    return [k for model in models for k in _zeros(partial(_entry_at, model, speed), scene)]


def _entry_at(model: DrudeLorentz, speed: float, k: Array) -> Array:
    return value_at(model, speed * k)


def _zeros(function: Callable[[Array], Array], scene: Scene) -> list[complex]:
    """Return the zeros of a function of k round the band."""
    starts = np.geomspace(scene.k_min / _START_REACH, _START_REACH * scene.k_max, _START_COUNT)
    k = np.outer(starts, _START_DEPTHS).ravel()
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            value = function(k)
            step = _DIFFERENCE * k * value / (function(k * (1 + _DIFFERENCE)) - value)
            moving = np.isfinite(step) & (np.abs(step) > _SHORTEST_STEP * np.abs(k))
            shortening = np.minimum(1, _LONGEST_STEP * np.abs(k / step))
            k = np.where(moving, k - _DAMPING * step * shortening, k)
        roots = k[(np.abs(function(k)) < _CONVERGED) & (k.real > _LOWEST_ZERO * scene.k_min)]
    return [complex(k) for i, k in enumerate(roots) if not np.any(np.abs(roots[:i] - k) < _SAME_ZERO * abs(k))]


def _xi(domain: Domain, region: Region, k: Array) -> Array:
    medium = domain.region_map.medium(region)
    return medium.xi(k, domain.region_map.probes(region.shape)[0] if medium.graded else 0j)


def _inverse_xi(domain: Domain, region: Region, k: Array) -> Array:
    """Return the mean in-plane ε in TM, or μ in TE."""
    return 2 / trace(_xi(domain, region, k))


def _over_xi(medium: Medium, k: Array) -> Array:
    """Return a function that vanishes where ξ is infinite."""
    return 1 / (medium.xi(k)[..., 0, 0] if medium.isotropic else np.linalg.det(medium.xi(k)))


def _contacts(domain: Domain) -> list[tuple[Region, Region, int]]:
    """Return the pairs of regions that touch, one of them with a dispersive ξ, and how many edges they share."""
    if not any(medium.has_dispersive_xi for medium in domain.scene.media):
        return []
    slots, found = domain.mesh.edge_slots[domain.mesh.edge_slots[:, 1] >= 0], []
    pairs, counts = np.unique(np.sort(domain.mesh.regions[slots // 3], axis=1), axis=0, return_counts=True)
    for (first, second), count in zip(pairs, counts, strict=True):
        media = [domain.region_map.medium(domain.regions[tag]) for tag in (first, second)]
        if media[0] is not media[1] and any(medium.has_dispersive_xi for medium in media):
            found.append((domain.regions[first], domain.regions[second], int(count)))
    return found


def sector_grid(scene: Scene, slope: float) -> Array:
    """Return a grid of k, whose rows run from just above the band down to Im k = −slope·Re k."""
    slopes = np.r_[_TOP_SLOPE, np.geomspace(_FIRST_SLOPE, slope, _GRID_SLOPES)]
    return np.geomspace(scene.k_min, scene.k_max, _GRID_COLUMNS)[:, None] * (1 - 1j * slopes)


def crossings(k: Array, values: Array, low: float, high: float, cause: str) -> list[Gap]:
    """Return where a function on such a grid takes real values between two bounds."""
    upper, lower = values[:, :-1], values[:, 1:]
    crosses = upper.imag * lower.imag < 0
    value = upper.real + (lower.real - upper.real) * upper.imag / np.where(crosses, upper.imag - lower.imag, 1)
    hit = np.r_[False, (crosses & (value > low) & (value < high)).any(axis=1), False]
    spans = np.flatnonzero(np.diff(hit)).reshape(-1, 2)
    return [Gap(k[max(start - 1, 0), 0].real, k[min(stop, len(k) - 1), 0].real, cause) for start, stop in spans]
