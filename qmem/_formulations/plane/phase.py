"""Fixing the phase of a mode, and the ratio of its size to its adjoint's. docs/conventions.md states the rule."""

from collections.abc import Callable

import numpy as np

from qmem._arrays import TINY, Array, Sparse, squared_norms
from qmem._geometry.plane.domain import Domain

# These numbers define the convention. To change one changes the phase of every mode.
_ROBERTS_STEPS = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # a quasi-random 3-D sequence
_POINTS = 48
_OFFSET = 0.02  # of the points from the outlines, in the band's shortest wavelength
_LEAST_WEIGHT = 0.1


def fix_phase(
    domain: Domain, probe: Callable[[Array, Array], Sparse], gram_of: Callable[[Array], Sparse], v: Array, w_bar: Array
) -> None:
    """Scale whole vectors in place, to equal L² norms outside the PML and a positive sum of some point values of v.

    Where w̄ is v only a sign is free, and the sum gets a positive real part.
    """
    pos, weights = _reference_points(domain)
    total = weights @ (probe(*domain.locate(pos)[:2]) @ v)
    scale_to_convention(total, lambda: gram_of(np.flatnonzero(~domain.in_pml)), v, w_bar)


def scale_to_convention(total: Array, make_gram: Callable[[], Sparse], v: Array, w_bar: Array) -> None:
    """Do that, from each mode's sum."""
    if w_bar is v:
        v *= np.where(total.real < 0, -1, 1)
        return
    gram = make_gram()
    of_mode, of_adjoint = (squared_norms(gram, vectors).clip(TINY) for vectors in (v, w_bar))
    scale = (of_adjoint / of_mode) ** 0.25 * np.exp(-1j * np.angle(total))
    v *= scale
    w_bar /= scale


def quasi_random() -> tuple[Array, Array, Array]:
    """Return two fractions for each point, and its weight."""
    along, angle, weight = (np.outer(_ROBERTS_STEPS, np.arange(1, _POINTS + 1)) + 0.5) % 1
    return along, angle, (_LEAST_WEIGHT + weight) ** 2


def _reference_points(domain: Domain) -> tuple[Array, Array]:
    """Return points beside the outlines and interfaces, and weights. They depend on neither the mesh nor the PML."""
    scene = domain.scene
    anchors = np.concatenate([*(line.points for line in domain.region_map.outlines), 1j * scene.levels])
    if not len(anchors):
        anchors = np.zeros(1, dtype=complex)
    along, angle, weight = quasi_random()
    pos = anchors[(along * len(anchors)).astype(int)] + _OFFSET * scene.band[0] * np.exp(2j * np.pi * angle)
    pos -= scene.cell.shift(pos)
    if scene.is_revolved:
        pos.real = np.abs(pos.real)
    inside = domain.frame.depth(pos) < 0
    return pos[inside], weight[inside]
