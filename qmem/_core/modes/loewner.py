"""The smallest rational matrix through samples, from their Loewner pencil."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array


class Realisation(NamedTuple):
    """H(t) = c·(t − a)⁻¹·b, a rational matrix in state-space form."""

    a: Array
    b: Array
    c: Array


def through_samples(nodes: Array, values: Array, floor: float = 0.0, share: float = 0.0) -> Realisation:
    """Return the H that takes (nodes, q, q) values at an even number of nodes.

    Singular values of the Loewner matrix are noise if they are under `floor`, or under a `share` of the largest.
    """
    size = values.shape[1] * len(nodes) // 2
    apart = (nodes[::2, None] - nodes[1::2])[..., None, None]
    loewner, shifted = (
        ((h[::2, None] - h[1::2]) / apart).transpose(0, 2, 1, 3).reshape(size, size)
        for h in (values, nodes[:, None, None] * values)
    )
    u, s, vh = np.linalg.svd(loewner)
    keep = s > max(floor, share * s[0])
    left, right = (u[:, keep] / np.sqrt(s[keep])).conj().T, vh[keep].conj().T / np.sqrt(s[keep])
    inputs, outputs = np.vstack(list(values[::2])), np.hstack(list(values[1::2]))
    return Realisation(left @ shifted @ right, left @ inputs, -outputs @ right)
