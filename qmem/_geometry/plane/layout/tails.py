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
_GRATING_DECAY = 8.0  # nepers that a guided wave's amplitude loses across the gap
_SLOWEST_TAIL = 0.66  # the least κ/nk that is provided for in full: a wider gap would cost modes of low Q their digits
_USUAL_TAIL = 0.9  # the κ/nk that is assumed where the period does not tell it
_PATTERNED = 6  # shapes on a waveguide, from which they may form the mirrors of a cavity
# A whispering-gallery mode tunnels through a barrier B = 2∫κ·dr, and its Q is 10 to 100 times exp(B).
_BARRIERS = (5.0, 16.5)  # below the first the usual gap will do, and the second gives a Q above 1e8
_BARRIER_IN_PML = 1.3  # how much of B may lie beyond the PML's start


def guided_tail(scene: Scene, side: str) -> float:
    """Return the gap above or below a grating, or a patterned waveguide, that its guided resonances need, or 0."""
    if side not in scene.half_spaces or (scene.period is None and len(scene.fills) < _PATTERNED):
        return 0.0
    outside, k = scene.half_spaces[side], scene.k
    layers = scene.strata[1 : len(scene.strata) - (scene.ground is None)]
    n = _clear_index(outside, k).max()
    guides = any(_clear_index(medium, k).max() > n for medium in set(layers))
    clear = [not isinstance(fill, Medium) or fill.graded or _clear_index(fill, k).any() for fill in set(scene.fills)]
    if not n or not any(clear) or (scene.period is None and not guides):
        return 0.0
    wavenumber = np.abs(outside.index(k)) * k
    if scene.period is None or 2 * np.pi / scene.period < wavenumber.min():
        return float(_GRATING_DECAY / (_USUAL_TAIL * wavenumber.min()))
    # A guided wave leaks only if an order of it propagates, so its own wavenumber is above 2π/period − nk.
    slowest = (2 * np.pi / scene.period - wavenumber.max()) ** 2 - wavenumber.max() ** 2  # κ²
    return float(_GRATING_DECAY / np.sqrt(max(slowest, (_SLOWEST_TAIL * wavenumber.max()) ** 2)))


def gallery_tails(region_map: RegionMap) -> Array:
    """Return the gap round each shape that its whispering-gallery modes need, or 0.

    A shape counts as a disc of radius 2·area/perimeter, so a thin one holds none.
    """
    scene, k = region_map.scene, region_map.scene.k[:: 1 + len(region_map.scene.k) // 8]
    gaps, known = np.zeros(len(scene.fills)), {}
    for shape, (fill, line) in enumerate(zip(scene.fills, region_map.outlines, strict=True)):
        if isinstance(fill, Medium):
            radius = 2 * line.area / line.perimeter
            key = fill, int(scene.stratum_at(np.array(line.bounds[3]))), f"{radius:.3g}"
            if key not in known:
                inside = _clear_index(fill, k[:, None], region_map.probes(shape) if fill.graded else 0j).max(axis=1) * k
                # The Airy approximation to the highest order that the disc guides: nkR = m + 1.856·∛m − 1.
                order = inside * radius + 1 - 1.856 * np.cbrt(inside * radius)
                known[key] = _gallery_gap(order, _clear_index(scene.strata[key[1]], k) * k, radius)
            gaps[shape] = known[key]
    return gaps


def ring_tail(region_map: RegionMap, center: complex, radius: float) -> float:
    """Return the same for the shapes together: a ring of N of them, round the centre, guides orders up to N/2."""
    scene = region_map.scene
    outside = _clear_index(scene.strata[0], scene.k) * scene.k
    rim = radius - np.pi / 4 / max(outside.max(), scene.k_max)
    count = sum(np.abs(line.points - center).max() > rim for line in region_map.outlines)
    return _gallery_gap(np.full(len(outside), count / 2), outside, radius)


def _gallery_gap(order: Array, outside: Array, radius: float) -> float:
    """Return the widest gap over the band, given the highest order and the wavenumber outside at each k.

    From the radius r out to the turning point m/k, the barrier is B = 2m·(a − tanh a), where cosh a = m/kr.
    """
    gap = 0.0
    for highest, wavenumber in zip(order, outside, strict=True):
        if not 0 < wavenumber * radius < highest:
            continue
        m = np.linspace(wavenumber * radius, highest, 200)[1:]
        depth = np.arccosh(m / (wavenumber * radius))
        barrier = 2 * m * (depth - np.tanh(depth))
        if barrier[-1] > _BARRIERS[0]:
            worst = np.interp(_BARRIERS[1], barrier, m)
            start = np.interp(_BARRIER_IN_PML / (2 * worst), depth - np.tanh(depth), depth)
            gap = max(gap, float(worst / (wavenumber * np.cosh(start)) - radius))
    return gap


def _clear_index(medium: Medium, k: Array, pos: Array | complex = 0j) -> Array:
    """Return n where the medium is transparent enough for a high Q, and 0 elsewhere."""
    n = medium.index(k, pos)
    return np.where(n.imag < _ABSORBING * np.abs(n), np.abs(n), 0)
