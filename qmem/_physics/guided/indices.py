"""Finding every guided mode of a bare stack.

A mode is guided if it travels along x and is evanescent in both half spaces: Re n² lies above 0, and above their own.
It is sought by s = √(n² − light line), which is about κ/k in the denser half space, and has abs(arg s) < π/4.
"""

from itertools import pairwise

import numpy as np

from qmem._arrays import Array, chunks
from qmem._errors import ArgumentError
from qmem._physics.guided.dispersion import Strata
from qmem._physics.guided.zeros import Functions, TooManyZeros, find_zeros

_LEAST_S = 1e-7  # nearer to cut-off than this, n is the half space's own to rounding
_BISECTIONS = 60  # which leave s exact to rounding
_ROUNDING = 1e-13  # of s, where that is above 1
_REAL = 1e4  # in roundings: how far off the real axis a lossless stack's mode may be found
_MARGIN = 1.5  # on the estimates of the greatest abs(s)
_MOST_MISMATCH = 1e8  # the cap on ρ, which is infinite at a lossless metal's surface-plasmon frequency
_POINTS_AT_ONCE = 64
_MOST_MODES = 100_000  # at one wavelength: a thicker layer is no waveguide, and most likely a slip of the unit


def find_excesses(strata: Strata) -> Array:
    """Return the modes' n² − light line as (points, modes), by falling Re n, and NaN where a point has fewer."""
    lossless = np.all([medium.lossless(strata.k) for medium in strata.scene.strata], axis=0)
    definite = (strata.across.real > 0) & (strata.along.real > 0) & (strata.gyration == 0)
    is_sturm_liouville = lossless & definite.all(axis=0)
    owners, roots = [np.zeros(0, int)], [np.zeros(0, complex)]
    if strata.scene.interfaces:
        _refuse_hyperbolic(strata)
        points = np.flatnonzero(is_sturm_liouville)
        owner, s = _by_counting_nodes(strata[points])
        owners, roots = [points[owner]], [s + 0j]
        for points in chunks(np.flatnonzero(~is_sturm_liouville), _POINTS_AT_ONCE):
            owner, s = _in_complex_plane(strata[points], lossless[points])
            owners.append(points[owner])
            roots.append(s)
    owner, excess = np.concatenate(owners), np.concatenate(roots) ** 2
    order = np.lexsort((-excess.real, -strata[owner].index(excess).real, owner))
    counts = np.bincount(owner, minlength=len(strata.k))
    table = np.full((len(counts), counts.max(initial=0)), np.nan, dtype=complex)
    table[np.arange(table.shape[1]) < counts[:, None]] = excess[order]
    return table


def _refuse_hyperbolic(strata: Strata) -> None:
    hyperbolic = ((strata.along / strata.across).real <= 0).any(axis=0)
    if hyperbolic.any():
        raise ArgumentError(
            f"At {_wavelength(strata[hyperbolic])} a layer is hyperbolic, and guides modes without number, of ever "
            "higher index. Give it an isotropic ε, or draw the layers that it stands for."
        )


def _by_counting_nodes(strata: Strata) -> tuple[Array, Array]:
    """Return the point and the s of each mode of lossless dielectrics, by bisection on `_modes_above`."""
    highest = _MARGIN * np.sqrt((strata.bulk.real.max(axis=0) - strata.light_line).clip(0)) + _LEAST_S
    counts = _modes_above(strata, np.full(len(highest), _LEAST_S))
    if counts.max(initial=0) > _MOST_MODES:
        raise _too_many(strata[counts > _MOST_MODES])
    owner = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    each, low, high = strata[owner], np.full(len(owner), _LEAST_S), highest[owner]
    for _ in range(_BISECTIONS if len(owner) else 0):
        middle = (low + high) / 2
        is_higher = _modes_above(each, middle) > rank
        low, high = np.where(is_higher, middle, low), np.where(is_higher, high, middle)
    return owner, (low + high) / 2


def _modes_above(strata: Strata, s: Array) -> Array:
    """Return how many modes lie above s. By Sturm's oscillation theorem, as many as the field at s has nodes.

    A layer holds a node for each whole half wave, and one more if that is needed to give φ its sign at the top.
    """
    kappa = strata.kappa(s**2)
    crossings = list(strata.climb(strata.alpha(s**2), kappa))
    nodes = np.zeros(len(s), dtype=int)
    for (index, thickness), (bottom, top) in zip(reversed(strata.thickness.items()), pairwise(crossings), strict=True):
        half_waves = (np.abs(kappa[index].imag) * thickness / np.pi).astype(int)
        nodes += half_waves + (half_waves + ((bottom.phi.real < 0) != (top.phi.real < 0))) % 2
    return nodes + ((crossings[-1].phi.real < 0) != (strata.mismatch(crossings[-1], kappa).real < 0))


def _in_complex_plane(strata: Strata, lossless: Array) -> tuple[Array, Array]:
    """Return the point and the s of each mode of any stack. In ln s they lie in a rectangle that no branch cut enters.

    The complex pairs of a lossless stack carry no power, and are left out.
    """

    def log(owner: Array, log_s: Array) -> tuple[Array, Array]:
        each, excess = strata[owner], np.exp(2 * log_s)
        kappa, rate = each.kappa(excess), np.zeros(len(owner))
        for index, thickness in strata.thickness.items():  # d(κd)/d ln s, which F stops following where κd < 1
            change = np.abs(each.along[index] / each.across[index] * excess) * (each.k * thickness) ** 2
            rate += change / np.abs(kappa[index] * thickness).clip(1)
        return each.log_dispersion(each.alpha(excess), kappa), rate

    def resolution(owner: Array, log_s: Array) -> Array:
        s = np.exp(log_s.real)
        return _ROUNDING * (1 + 1 / s + (strata.light_line[owner] == 0) / s**2)  # where α → 0, F is even in s

    low = np.full(len(strata.k), np.log(_LEAST_S) - 0.25j * np.pi)
    try:
        owner, log_s = find_zeros(Functions(log, resolution), low, np.log(_greatest_s(strata)) + 0.25j * np.pi)
    except TooManyZeros:
        if len(strata.k) == 1:
            raise _too_many(strata) from None
        first, second = np.array_split(np.arange(len(strata.k)), 2)
        (owner, s), (later, more) = (_in_complex_plane(strata[half], lossless[half]) for half in (first, second))
        return np.r_[owner, second[later]], np.r_[s, more]
    kept = ~lossless[owner] | (np.abs(log_s.imag) < _REAL * resolution(owner, log_s))
    return owner[kept], np.exp(np.where(lossless[owner], log_s.real, log_s))[kept]


def _greatest_s(strata: Strata) -> Array:
    """Return a bound on abs(s), from the media's own indices and from the plasmons of the interfaces.

    Far above those indices a stratum has κ = pα, and the admittance α·Y, with Y = ξ_yy·p ∓ ig. An interface with the
    mismatch ρ = (abs(Y₁) + abs(Y₂))/abs(Y₁ + Y₂) has its plasmon under abs(n)²·ρ. Where interfaces lie only d apart,
    their plasmons mix, and reach tanh(κd/2) = √((ρ − 1)/(ρ + 1)).
    """
    p = np.sqrt(strata.along / strata.across)
    twist = 1j * strata.direction * strata.gyration
    upper, lower = (strata.across * p + twist)[:-1], (strata.across * p - twist)[1:]
    parts = np.abs(strata.across * p) + np.abs(twist)
    sizes, sums = [parts[:-1] + parts[1:]], [upper + lower]
    for wall, index, sign in ((strata.scene.ceiling, 0, -1), (strata.scene.ground, -1, 1)):
        if wall:  # a gyrotropic layer has a surface wave on a conductor too
            sizes.append(parts[[index]])
            sums.append((strata.across * p + sign * twist)[[index]])
    size = np.concatenate(sizes)
    rho = (size / np.maximum(np.abs(np.concatenate(sums)), size / _MOST_MISMATCH)).max(axis=0).clip(1)
    bound = np.sqrt(rho * np.abs(strata.bulk).max(axis=0).clip(1) + strata.light_line)
    for index, thickness in strata.thickness.items():
        decay = strata.k * thickness * np.abs(p[index]) * np.cos(np.abs(np.angle(p[index])) / 2 + np.pi / 4)
        bound = np.maximum(bound, 2 * np.arctanh(np.sqrt((rho - 1) / (rho + 1))) / decay)
    return _MARGIN**2 * bound


def _too_many(strata: Strata) -> ArgumentError:
    return ArgumentError(
        f"At {_wavelength(strata)} the layers are too many wavelengths thick for their guided modes to be listed. "
        "Check the problem's unit, or make the thickest layer a half space."
    )


def _wavelength(strata: Strata) -> str:
    return f"the wavelength {2 * np.pi / strata.k[0]:.8g} {strata.scene.unit}"
