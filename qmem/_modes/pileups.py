"""Where the modes of a dispersive structure accumulate, so that no list of them is complete."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._core.eigenproblem import Hole
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.layout.region_map import Region
from qmem._modes.family import Family
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.units import light_speed

_LISTED = 250
_SURFACE = 1.1  # a contrast within this factor of −1 holds plasmons that are too short for the mesh


class PileUp(NamedTuple):
    """An interval of Re k, and a clause that says what happens in it."""

    low: float
    high: float
    cause: str


def _poles(medium: Medium, unit: str) -> Iterator[tuple[complex, float]]:
    """Yield the k at which an entry of ε or μ is infinite, and the modulus of its residue."""
    speed = light_speed(unit)
    for entry in {*medium.plane_entries, medium.axis_entry}:
        for pole in entry.poles if isinstance(entry, DrudeLorentz) else ():
            if pole.omega_0 > abs(pole.gamma) / 2:
                real = np.sqrt(pole.omega_0**2 - pole.gamma**2 / 4)
                yield complex(real, -pole.gamma / 2) / speed, abs(pole.omega_p) ** 2 / (2 * real * speed)


def _zeros(function: Callable[[Array], Array], scene: Scene) -> list[complex]:
    """Return the zeros of a function of k round the band, by a damped Newton's method."""
    k = np.outer(np.geomspace(scene.k_min / 2, 2 * scene.k_max, 12), [1 - 0.01j, 1 - 0.3j]).ravel()
    with np.errstate(all="ignore"):
        for _ in range(25):
            step = 1e-7 * k * function(k) / (function(k * (1 + 1e-7)) - function(k))
            step = np.where(np.isfinite(step) & (np.abs(step) > 1e-9 * np.abs(k)), step, 0)
            k = k - 0.9 * step * np.minimum(1, 0.2 * np.abs(k / step), where=step != 0, out=np.zeros(len(k)))
        roots = k[(np.abs(function(k)) < 1e-6) & (k.real > 0.05 * scene.k_min)]
    return [complex(root) for i, root in enumerate(roots) if not np.any(np.abs(roots[:i] - root) < 1e-5 * abs(root))]


def _xi(domain: Domain, region: Region, k: Array) -> Array:
    medium = domain.region_map.medium(region)
    return medium.xi(k, domain.region_map.probes(region.shape)[0] if medium.graded else 0j)


def _inverse_xi(domain: Domain, region: Region, k: Array) -> Array:
    """Return the mean in-plane ε in TM, or μ in TE."""
    return 2 / np.trace(_xi(domain, region, k), axis1=-2, axis2=-1)


def contrast(domain: Domain, one: Region, other: Region, k: Array, plus: float = 0.0) -> Array:
    return _inverse_xi(domain, one, k) / _inverse_xi(domain, other, k) + plus


def _contacts(domain: Domain) -> Iterator[tuple[Region, Region, int]]:
    """Yield the pairs of regions that touch, one of them with a dispersive ξ, and the edges that they share."""
    slots = domain.mesh.edge_slots[domain.mesh.edge_slots[:, 1] >= 0]
    pairs, counts = np.unique(np.sort(domain.mesh.regions[slots // 3], axis=1), axis=0, return_counts=True)
    for (first, second), count in zip(pairs, counts, strict=True):
        media = [domain.region_map.medium(domain.regions[tag]) for tag in (first, second)]
        if media[0] is not media[1] and any(medium.has_dispersive_xi for medium in media):
            yield domain.regions[first], domain.regions[second], int(count)


def plasmon_holes(family: Family, corners: list[Corner]) -> list[Hole]:
    """Return discs round the surface-plasmon frequencies, if the interfaces have more unknowns than is worth listing.

    Each unknown on an interface brings one eigenvalue there.
    """
    domain, holes = family.operator.domain, []
    contacts = list(_contacts(domain)) if any(medium.has_dispersive_xi for medium in family.scene.media) else []
    if domain.order * sum(count for _, _, count in contacts) <= _LISTED:
        return []
    for one, other, _ in contacts:
        excess = partial(contrast, domain, one, other, plus=1.0)
        sharp = any({one, other} == set(pair[:2]) for corner in corners for pair in critical_contrasts(domain, corner))
        for k in _zeros(excess, family.scene):
            slope = abs(complex(excess(np.array(k * (1 + 1e-4))))) / 1e-4
            holes.append(Hole(k, abs(k) * min((0.3 if sharp else 0.5 * (_SURFACE - 1)) / slope, 0.15)))
    return holes


def _determinant(medium: Medium, k: Array) -> Array:
    """Return a function that vanishes where ξ is infinite."""
    return 1 / (medium.xi(k)[..., 0, 0] if medium.isotropic else np.linalg.det(medium.xi(k)))


def material_holes(family: Family) -> list[Hole]:
    """Return discs round the materials' poles, within which the index outruns the mesh."""
    scene, holes = family.scene, []
    for medium in scene.media:
        if not medium.dispersive:
            continue
        meshed = 1.5 * max(float(family.operator.domain.wavenumbers.largest_index(medium).max()), 1.0)
        for k, residue in _poles(medium, scene.unit):
            away = abs(k - np.clip(k.real, scene.k_min, scene.k_max))
            outside = not scene.k_min <= k.real <= scene.k_max
            radius = max(min(residue / meshed**2, 0.3 * abs(k)), 1e-3 * abs(k), 0.2 * away)
            holes.append(Hole(k, max(radius, 0.7 * abs(k.real - np.clip(k.real, scene.k_min, scene.k_max)) * outside)))
        # Where several terms share a pole of ξ, their realisations have a host of eigenvalues that T has not.
        if medium.has_dispersive_xi and (not medium.isotropic or family.bloch.angle is not None):
            zeros = _zeros(partial(_determinant, medium), scene)
            holes += [Hole(k, 0.01 * abs(k)) for k in zeros]
    return holes


def _sector(scene: Scene, slope: float) -> Array:
    """Return a grid of k, whose rows run from just above the band down to Im k = −slope·Re k."""
    return np.geomspace(scene.k_min, scene.k_max, 600)[:, None] * (1 - 1j * np.r_[-1e-3, np.geomspace(1e-4, slope, 60)])


def _crossings(k: Array, values: Array, low: float, high: float, cause: str) -> list[PileUp]:
    """Return where a function on such a grid takes real values between two bounds."""
    upper, lower = values[:, :-1], values[:, 1:]
    real = upper.imag * lower.imag < 0
    value = upper.real + (lower.real - upper.real) * upper.imag / np.where(real, upper.imag - lower.imag, 1)
    hit = np.r_[False, (real & (value > low) & (value < high)).any(axis=1), False]
    spans = np.flatnonzero(np.diff(hit)).reshape(-1, 2)
    return [PileUp(k[max(start - 1, 0), 0].real, k[min(stop, len(k) - 1), 0].real, cause) for start, stop in spans]


def hyperbolic_crowds(family: Family, slope: float) -> list[PileUp]:
    """Return where the ratio r of ξ's principal values is real and negative, so that ever shorter waves resonate.

    That is where (tr ξ)²/det ξ = r + 1/r + 2 is, which needs no axes.
    """
    domain, found = family.operator.domain, []
    for region in domain.regions:
        medium = domain.region_map.medium(region)
        if medium.has_dispersive_xi and not medium.isotropic:
            xi = _xi(domain, region, k := _sector(family.scene, slope))
            xi = xi + np.swapaxes(xi, -1, -2)
            measure = np.trace(xi, axis1=-2, axis2=-1) ** 2 / np.linalg.det(xi)
            found += _crossings(k, measure, -np.inf, 0, "a hyperbolic medium's modes pile up")
    return found


def pile_ups(family: Family, corners: list[Corner], slope: float) -> list[PileUp]:
    """Return those within the band, down to Im k = −slope·Re k."""
    scene, domain = family.scene, family.operator.domain
    found = []
    for hole in material_holes(family):
        if -hole.centre.imag - hole.radius < slope * hole.centre.real:
            low, high = hole.centre.real - hole.radius, hole.centre.real + hole.radius
            found.append(PileUp(low, high, "modes pile up at a pole or a zero of a material's ε or μ"))
    k = _sector(scene, slope)
    values = {region: _inverse_xi(domain, region, k) for region in domain.regions}
    dispersive = {region for region in domain.regions if domain.region_map.medium(region).has_dispersive_xi}
    for region in dispersive:
        found += _crossings(k, values[region], -0.03, 0.03, "a material's ε or μ passes through 0")
    for one, other, _ in _contacts(domain):
        found += _crossings(k, values[one] / values[other], -_SURFACE, -1 / _SURFACE, "surface plasmons pile up")
    for hole in plasmon_holes(family, corners):
        low, high = hole.centre.real - hole.radius, hole.centre.real + hole.radius
        if -hole.centre.imag - hole.radius < slope * hole.centre.real:
            found.append(PileUp(low, high, "surface plasmons pile up"))
    for one, other, spread in {pair for corner in corners for pair in critical_contrasts(domain, corner)}:
        if {one, other} & dispersive and {one, other} <= set(values):
            cause = "a sharp corner breeds modes that belong to the mesh (round it with corner_radius)"
            found += _crossings(k, values[one] / values[other], -spread, -1 / spread, cause)
    return found


def critical_contrasts(domain: Domain, corner: Corner) -> Iterator[tuple[Region, Region, float]]:
    """Yield pairs of media at a corner, and I such that a ratio of their ε between −I and −1/I has no finite energy."""
    wedges = [(max(angle, 1e-2), fill) for angle, fill in corner.wedges if isinstance(fill, Region)]
    if len(wedges) > 2:  # a cusp between a metal and a dielectric is no trap, as one between two metals is
        metal = [_inverse_xi(domain, fill, np.array(domain.scene.k_min)).real < 0 for _, fill in wedges]
        wedges = [w for i, w in enumerate(wedges) if w[0] > 1e-2 or metal[i - 1] == metal[(i + 1) % len(metal)]]
    total = sum(angle for angle, _ in wedges)
    for (a, one), (b, other) in combinations(wedges, 2):
        yield one, other, round(total / min(a, b) - 1, 3)
