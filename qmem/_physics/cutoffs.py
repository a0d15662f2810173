"""A stack's guided and leaky modes near cut-off, where they hardly move along x: the resonances of planar cavities."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qmem._arrays import Array

if TYPE_CHECKING:
    from qmem._physics.scene import Scene

_ALPHA_STEP = 1e-7  # of α²/k², for the derivative of the dispersion function
_PHASE_STEP = 0.3  # radians across the whole stack, between the wavenumbers that are scanned
_MOST_SAMPLES = 4000
_NEWTON_STEPS = 6


class Cutoff(NamedTuple):
    """Where in the band a mode of the stack comes nearest to cut-off.

    Beside a resonance k_c of the stack, α² ≈ 2n²k·(k − k_c), so abs(α) falls to about nk/√Q.

    Attributes:
        k, alpha: That wavenumber, and abs(α) there.
        q: (nk/α)², with the largest n of the layers: about the resonance's Q, if that lies in the band.
    """

    k: float
    alpha: float
    q: float


def guided_wavenumber(scene: "Scene", k: Array) -> Array:
    """Return the complex α of the stack's mode that is nearest to cut-off at each real k.

    The modes are the zeros of F(k, α²), so α² ≈ −F/(∂F/∂α²) at α = 0. That holds where abs(α) ≪ nk; a larger value
    says only that no mode is near cut-off. The root is the one that travels or decays towards +x.
    """
    return np.exp(0.25j * np.pi) * np.sqrt(-1j * _alpha_squared(scene, k))


def nearest_to_cutoff(scene: "Scene") -> Cutoff:
    """Return the least `guided_wavenumber` over the band, from the dips of abs(F(k, 0)), however narrow they are."""
    depths = _thicknesses(scene)
    if not len(depths):
        return Cutoff(scene.k_min, np.inf, 0.0)
    fastest = {medium: np.abs(medium.index(scene.k).real * scene.k).max() for medium in set(scene.strata)}
    wavenumbers = np.array([fastest[medium] for medium in scene.strata[1 : 1 + len(depths)]])
    phase = wavenumbers @ depths
    count = np.clip(phase * np.log(scene.k_max / scene.k_min) / _PHASE_STEP, max(9, len(scene.k)), _MOST_SAMPLES)
    k = np.geomspace(scene.k_min, scene.k_max, int(count))
    size = np.r_[np.inf, np.abs(_dispersion(scene, k, np.zeros(1))[0]), np.inf]
    dips = np.flatnonzero((size[1:-1] <= size[:-2]) & (size[1:-1] <= size[2:]))
    k, low, high = k[dips], k[(dips - 1).clip(0)], k[(dips + 1).clip(max=len(k) - 1)]
    for _ in range(_NEWTON_STEPS):  # towards the real k that is nearest to a complex zero of F(k, 0)
        step = np.where(k < scene.k_max, 1e-7, -1e-7) * k
        here, beside = _dispersion(scene, np.r_[k, k + step], np.zeros(1))[0].reshape(2, -1)
        k = np.clip(k - _ratio(here * step, beside - here).real, low, high)
    alpha = np.abs(guided_wavenumber(scene, k)).clip(1e-12 * scene.k_min)
    return Cutoff(float(k[alpha.argmin()]), float(alpha.min()), float(wavenumbers.max() / alpha.min()) ** 2)


def _alpha_squared(scene: "Scene", k: Array) -> Array:
    normal, tilted = _dispersion(scene, k, np.array([0, _ALPHA_STEP]))
    return -_ratio(normal * _ALPHA_STEP * k**2, tilted - normal)


def _ratio(value: Array, change: Array) -> Array:
    """Return value/change, which is huge but finite where nothing changes."""
    return value / np.where(change == 0, 1e-30 * (1 + np.abs(value)), change)


def _thicknesses(scene: "Scene") -> Array:
    """Return those of the strata from the second on, without a lower half space."""
    return -np.diff([*scene.levels, *([0.0] if scene.ground else [])])


def _dispersion(scene: "Scene", k: Array, slants: Array) -> Array:
    """Return F(k, α²) as (slants, k), for α² = slant·k². It vanishes where a field is outgoing on both sides.

    u and the flux ξ·∂u/∂y are carried up through the layers by their transfer matrices, each divided by its growth.
    """
    waves = {}
    for medium in set(scene.strata):
        xi = medium.xi(k)
        across = xi[:, 1, 1]
        along = xi[:, 0, 0] - (xi[:, 0, 1] + xi[:, 1, 0]) ** 2 / (4 * across)
        chi = medium.chi(k) + 1e-30
        normal = k * np.sqrt(chi + 0j) * np.sqrt(1 / across + 0j)
        waves[medium] = normal * np.sqrt(1 - slants[:, None] * along / chi), across
    beta, xi = waves[scene.strata[-1]]
    u, flux = np.ones_like(beta), -1j * xi * beta
    if scene.ground:
        u, flux = (0 * u, u) if scene.is_dirichlet(scene.ground) else (u, 0 * u)
    for medium, depth in reversed(list(zip(scene.strata[1:], _thicknesses(scene), strict=False))):
        beta, xi = waves[medium]
        forward, backward = (np.exp(sign * beta * depth - np.abs(beta.imag) * depth) for sign in (1j, -1j))
        cos, sin = (forward + backward) / 2, (forward - backward) / 2j
        u, flux = cos * u + sin * flux / (xi * beta), cos * flux - xi * beta * sin * u
    beta, xi = waves[scene.strata[0]]
    return (flux / (1j * xi * beta) - u) / 2
