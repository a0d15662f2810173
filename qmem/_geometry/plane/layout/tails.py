"""How much room the evanescent tails of high-Q modes need before the PML.

The PML's elements turn a small part of a tail's energy into loss or gain. A quarter of a wavelength from the structure
that moves Im k by about 1e-8·k, which is 1% of it at a Q of 5e5. So a structure that may hold sharper resonances gets
a wider gap, enough for a Q of 1e8. Lossy and small ones cannot, and are spared the unknowns.
"""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._physics.media import Medium
from qmem._physics.scene import Scene

_ABSORBING = 1e-4  # the Im n/abs(n) from which absorption keeps Q too low for the tail to matter

# A guided wave's tail goes as exp(−κ·distance).
_GUIDED_DECAY = 8.0  # nepers that its amplitude loses across the gap
_SLOWEST_TAIL = 0.66  # the least κ/nk that is provided for in full: a wider gap would cost modes of low Q their digits
_USUAL_TAIL = 0.9  # the κ/nk that is assumed where the period does not tell it
_PATTERNED = 6  # the number of shapes on a waveguide from which they may form the mirrors of a cavity

# A whispering-gallery mode tunnels through a barrier B = 2∫κ·dr, and its Q is 10 to 100 times exp(B).
_LEAST_BARRIER = 5.0  # below this the usual gap will do
_MOST_BARRIER = 16.5  # this gives a Q above 1e8, and sharper modes are not provided for
_BARRIER_IN_PML = 1.3  # how much of B may lie beyond the PML's start
_BAND_STRIDE_DIVISOR = 8  # a disc's modes are looked at for about this many wavenumbers of the band
_ORDER_SAMPLES = 200  # azimuthal orders at which B is tabulated
_RIM_PHASE = np.pi / 4  # a shape belongs to a ring if it comes this many radians near to the outermost radius

_AIRY = 1.856  # 2.338/∛2, where −2.338 is the first zero of the Airy function


def guided_tail(scene: Scene, side: str) -> float:
    """Return the gap above or below a grating, or a patterned waveguide, that its guided resonances need, or 0."""
    if side not in scene.half_spaces or not _may_hold_guided_resonances(scene, scene.half_spaces[side]):
        return 0.0
    wavenumber = np.abs(scene.half_spaces[side].index(scene.k)) * scene.k
    if scene.period is None or 2 * np.pi / scene.period < wavenumber.min():
        return float(_GUIDED_DECAY / (_USUAL_TAIL * wavenumber.min()))
    # A guided wave leaks only if an order of it propagates, so its own wavenumber is above 2π/period − nk.
    kappa_squared = (2 * np.pi / scene.period - wavenumber.max()) ** 2 - wavenumber.max() ** 2
    return float(_GUIDED_DECAY / np.sqrt(max(kappa_squared, (_SLOWEST_TAIL * wavenumber.max()) ** 2)))


def is_patterned_core(scene: Scene, stratum: int) -> bool:
    """Return whether a stratum is the core of a waveguide with so many shapes that they may form a cavity."""
    if scene.problem.period is not None or stratum not in scene.layer_indices:
        return False
    n_core = _clear_index(scene.strata[stratum], scene.k).max()
    return any(
        _may_hold_guided_resonances(scene, outside) and n_core > _clear_index(outside, scene.k).max()
        for outside in scene.half_spaces.values()
    )


def _may_hold_guided_resonances(scene: Scene, outside: Medium) -> bool:
    """Return whether the structure is a grating or a patterned waveguide, with little loss in it and outside it."""
    if scene.period is None and len(scene.fills) < _PATTERNED:
        return False
    n_outside = _clear_index(outside, scene.k).max()
    has_clear_shape = any(
        not isinstance(fill, Medium) or fill.graded or _clear_index(fill, scene.k).any() for fill in set(scene.fills)
    )
    if n_outside == 0 or not has_clear_shape:
        return False
    if scene.period is not None:
        return True
    layers = {scene.strata[index] for index in scene.layer_indices}
    return any(_clear_index(medium, scene.k).max() > n_outside for medium in layers)


def gallery_tails(region_map: RegionMap) -> Array:
    """Return the gap round each shape that its whispering-gallery modes need, or 0.

    A shape counts as a disc of radius 2·area/perimeter, so a thin one holds none. A solid counts with its whole radius.
    """
    scene = region_map.scene
    k = scene.k[:: 1 + len(scene.k) // _BAND_STRIDE_DIVISOR]
    gaps = np.zeros(len(scene.fills))
    known: dict[tuple[Medium, int, str], float] = {}  # shapes that are alike share one calculation
    for shape, (fill, outline) in enumerate(zip(scene.fills, region_map.outlines, strict=True)):
        if not isinstance(fill, Medium):
            continue
        radius, top = outline.width, outline.bounds[3]
        if scene.is_revolved:  # its rim is a circle round the axis, whatever its section
            radius = outline.bounds[1]
        stratum = int(scene.stratum_at(np.array(top)))
        key = fill, stratum, f"{radius:.3g}"
        if key not in known:
            pos = region_map.probes(shape) if fill.graded else 0j
            inside = _clear_index(fill, k[:, None], pos).max(axis=1) * k
            outside = _clear_index(scene.strata[stratum], k) * k
            known[key] = _gallery_gap(_highest_order(inside * radius), outside, radius)
        gaps[shape] = known[key]
    return gaps


def ring_tail(region_map: RegionMap, center: complex, radius: float) -> float:
    """Return the gap that the shapes need together: a ring of N of them, round the centre, guides orders up to N/2."""
    scene = region_map.scene
    outside = _clear_index(scene.strata[0], scene.k) * scene.k
    rim = radius - _RIM_PHASE / max(outside.max(), scene.k_max)
    count = sum(np.abs(outline.points - center).max() > rim for outline in region_map.outlines)
    return _gallery_gap(np.full(len(outside), count / 2), outside, radius)


def _highest_order(size_parameter: Array) -> Array:
    """Return the highest azimuthal order m that a disc guides, from the Airy approximation nkR = m + 1.856·∛m − 1."""
    return size_parameter + 1 - _AIRY * np.cbrt(size_parameter)


def _gallery_gap(orders: Array, outside: Array, radius: float) -> float:
    """Return the widest gap over the band, given the highest order and the wavenumber outside at each k.

    From the radius r out to the turning point m/k, the barrier is B = 2m·(a − tanh a), where cosh a = m/kr.
    """
    gap = 0.0
    for highest, wavenumber in zip(orders, outside, strict=True):
        if not 0 < wavenumber * radius < highest:
            continue
        m = np.linspace(wavenumber * radius, highest, _ORDER_SAMPLES)[1:]
        a = np.arccosh(m / (wavenumber * radius))
        barrier = 2 * m * (a - np.tanh(a))
        if barrier[-1] > _LEAST_BARRIER:
            sharpest = np.interp(_MOST_BARRIER, barrier, m)
            a_at_pml = np.interp(_BARRIER_IN_PML / (2 * sharpest), a - np.tanh(a), a)
            pml_radius = sharpest / (wavenumber * np.cosh(a_at_pml))
            gap = max(gap, float(pml_radius - radius))
    return gap


def _clear_index(medium: Medium, k: Array, pos: Array | complex = 0j) -> Array:
    """Return abs(n) where the medium is transparent enough for a high Q, and 0 elsewhere."""
    n = medium.index(k, pos)
    return np.where(n.imag < _ABSORBING * np.abs(n), np.abs(n), 0)
