"""Which harmonics exp(imφ) of a body of revolution can hold a resonance in the band."""

import numpy as np

from qmem._geometry.plane.domain import Domain
from qmem._physics.media import Medium

MOST_HARMONICS = 400


def highest_optical_harmonic(domain: Domain, k: float) -> int:
    """Return the largest Re n·k·r within the solids. A higher harmonic is evanescent throughout them.

    It can resonate all the same on a metal, as a surface plasmon.
    """
    region_map, scene, highest = domain.region_map, domain.scene, 0.0
    in_strata = max(medium.index(scene.k).real.max() for medium in scene.strata)
    for shape, (fill, outline) in enumerate(zip(scene.fills, region_map.outlines, strict=True)):
        index = in_strata
        if isinstance(fill, Medium):
            pos = region_map.probes(shape) if fill.graded else 0j
            index = max(index, fill.index(scene.k[:, None], pos).real.max())
        highest = max(highest, index * k * outline.bounds[1])
    return int(np.ceil(highest))


def has_plasmons(domain: Domain) -> bool:
    """Return whether the solids lie beside a medium whose ε or μ is negative somewhere in the band."""
    scene = domain.scene
    squares = (medium.index(scene.k) ** 2 for medium in scene.media if not medium.graded)
    return bool(scene.fills) and any(square.real.min() < 0 for square in squares)
