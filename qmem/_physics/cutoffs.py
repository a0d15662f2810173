"""A stack's guided and leaky modes near cut-off, where they hardly move along x: the resonances of planar cavities.

The modes are the zeros of the stack's dispersion function F(k, α²).
"""

from typing import NamedTuple, Protocol

import numpy as np

from qmem._arrays import Array
from qmem._physics.media import Medium
from qmem._physics.transfer import cross_layer
from qmem._specs.materials import Conductor

_ALPHA_STEP = 1e-7  # the step in α²/k² of the finite difference for ∂F/∂α²
_K_STEP = 1e-7  # the relative step in k of the finite difference for ∂F/∂k
_PHASE_STEP = 0.3  # radians across the whole stack between the scanned wavenumbers; its resonances lie about π apart
_FEWEST_SAMPLES, _MOST_SAMPLES = 9, 4000  # bounds on the number of scanned wavenumbers
_NEWTON_STEPS = 6  # from each dip of the scan to its bottom
_LEAST_ALPHA = 1e-12  # a floor on abs(α)/k, which keeps the Q of a lossless cavity finite
_TINY = 1e-30  # keeps a divisor from being zero


class BareStack(Protocol):
    """What this module reads of a `Scene`: the stack without its shapes, and the band."""

    strata: list[Medium]
    ground: Conductor | None
    ceiling: Conductor | None
    k: Array
    k_min: float
    k_max: float

    @property
    def layers(self) -> dict[int, tuple[float, float]]: ...

    def is_dirichlet(self, conductor: Conductor) -> bool: ...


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


def guided_wavenumber(scene: BareStack, k: Array) -> Array:
    """Return the complex α of the stack's mode that is nearest to cut-off at each real k.

    One Newton step from α = 0 gives α² ≈ −F/(∂F/∂α²). That holds where abs(α) ≪ nk; a larger value says only that no
    mode is near cut-off. The branch cut lies along the negative imaginary axis of α², so that the root is the one that
    travels or decays towards +x.
    """
    normal, tilted = _dispersion(scene, k, np.array([0, _ALPHA_STEP]))
    alpha_squared = -_ratio(normal * _ALPHA_STEP * k**2, tilted - normal)
    return np.exp(0.25j * np.pi) * np.sqrt(-1j * alpha_squared)


def nearest_to_cutoff(scene: BareStack) -> Cutoff:
    """Return the least `guided_wavenumber` over the band, from the dips of abs(F(k, 0)), however narrow they are."""
    thicknesses = np.array([top - bottom for top, bottom in scene.layers.values()])
    if not len(thicknesses):
        return Cutoff(scene.k_min, np.inf, 0.0)
    fastest = {medium: np.abs(medium.index(scene.k).real * scene.k).max() for medium in set(scene.strata)}
    wavenumbers = np.array([fastest[scene.strata[index]] for index in scene.layers])
    k = _dips(scene, phase=wavenumbers @ thicknesses)
    alpha = np.abs(guided_wavenumber(scene, k)).clip(_LEAST_ALPHA * scene.k_min)
    return Cutoff(float(k[alpha.argmin()]), float(alpha.min()), float(wavenumbers.max() / alpha.min()) ** 2)


def _dips(scene: BareStack, phase: float) -> Array:
    """Return the real k at which abs(F(k, 0)) has a local minimum, for a stack that is `phase` radians thick.

    A scan brackets each dip. Newton's method then moves to the real k that is nearest to the complex zero of F.
    """
    wanted = phase * np.log(scene.k_max / scene.k_min) / _PHASE_STEP
    count = int(np.clip(wanted, max(_FEWEST_SAMPLES, len(scene.k)), _MOST_SAMPLES))
    scan = np.geomspace(scene.k_min, scene.k_max, count)
    modulus = np.r_[np.inf, np.abs(_normal_dispersion(scene, scan)), np.inf]
    dips = np.flatnonzero((modulus[1:-1] <= modulus[:-2]) & (modulus[1:-1] <= modulus[2:]))
    low, high = scan[(dips - 1).clip(0)], scan[(dips + 1).clip(max=count - 1)]
    k = scan[dips]
    for _ in range(_NEWTON_STEPS):
        step = np.where(k < scene.k_max, _K_STEP, -_K_STEP) * k
        here, beside = _normal_dispersion(scene, np.r_[k, k + step]).reshape(2, -1)
        k = np.clip(k - _ratio(here * step, beside - here).real, low, high)
    return k


def _ratio(value: Array, change: Array) -> Array:
    """Return value/change, which is huge but finite where nothing changes."""
    return value / np.where(change == 0, _TINY * (1 + np.abs(value)), change)


def _normal_dispersion(scene: BareStack, k: Array) -> Array:
    """Return F(k, 0)."""
    return _dispersion(scene, k, np.zeros(1))[0]


def _dispersion(scene: BareStack, k: Array, slants: Array) -> Array:
    """Return F(k, α²) as (slants, k), for α² = slant·k².

    −F is the amplitude of the wave that comes in from above, in a field that is outgoing below. Under a conductor F
    is what should vanish there. The flux is ξ·∂u/∂y. Each layer's growth is divided out, so nothing overflows.
    """
    waves = {medium: _normal_wave(medium, k, slants) for medium in set(scene.strata)}
    beta, xi = waves[scene.strata[-1]]
    u, flux = np.ones_like(beta), -1j * xi * beta
    if scene.ground:
        u, flux = (0 * u, u) if scene.is_dirichlet(scene.ground) else (u, 0 * u)
    for index, (top, bottom) in reversed(scene.layers.items()):
        beta, xi = waves[scene.strata[index]]
        u, flux = cross_layer(u, flux, -1j * beta, xi, top - bottom)
    if scene.ceiling:
        return u if scene.is_dirichlet(scene.ceiling) else flux
    beta, xi = waves[scene.strata[0]]
    return (flux / (1j * xi * beta) - u) / 2


def _normal_wave(medium: Medium, k: Array, slants: Array) -> tuple[Array, Array]:
    """Return β as (slants, k), and ξ_yy, where ξ_yy·β² = k²χ − α²·(ξ_xx − (ξ_xy + ξ_yx)²/(4ξ_yy))."""
    xi = medium.xi(k)
    across = xi[:, 1, 1]
    along = xi[:, 0, 0] - (xi[:, 0, 1] + xi[:, 1, 0]) ** 2 / (4 * across)
    chi = medium.chi(k) + _TINY
    at_normal_incidence = k * np.sqrt(chi + 0j) * np.sqrt(1 / across + 0j)
    return at_normal_incidence * np.sqrt(1 - slants[:, None] * along / chi), across
