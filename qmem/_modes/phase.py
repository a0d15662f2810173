"""Fixing the phase of a mode, and the ratio of its size to its adjoint's."""

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.domain import Domain

_GOLDEN = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # Roberts's sequence in 3-D


def fix_phase(domain: Domain, v: Array, y: Array) -> None:
    """Scale whole vectors in place, to equal L² norms outside the PML and a positive sum of some point values of v.

    Where y is v only a sign is free, and the sum gets a positive real part. The points lie beside the outlines and
    interfaces, and depend on neither the mesh nor the PML.
    """
    scene = domain.scene
    anchors = np.concatenate([*(line.points for line in domain.region_map.outlines), 1j * scene.levels, [0j]])
    anchors = anchors[: max(1, len(anchors) - 1)]
    along, angle, weight = (np.outer(_GOLDEN, np.arange(1, 49)) + 0.5) % 1
    pos = anchors[(along * len(anchors)).astype(int)] + 0.02 * scene.band[0] * np.exp(2j * np.pi * angle)
    if scene.period is not None:
        pos -= scene.period * np.round(pos.real / scene.period)
    inside = domain.frame.depth(pos) < 0
    total = (0.1 + weight[inside]) ** 2 @ (domain.values(*domain.locate(pos[inside])[:2]) @ v)
    if y is v:
        v *= np.where(total.real < 0, -1, 1)
        return
    gram = domain.gram(np.flatnonzero(~domain.in_pml))
    right, left = (np.einsum("ij,ij->j", u.conj(), gram @ u).real.clip(1e-300) for u in (v, y))
    scale = (left / right) ** 0.25 * np.exp(-1j * np.angle(total))
    v *= scale
    y /= scale
