"""Dividing many points into tiles of near neighbours."""

import numpy as np

from qmem._arrays import Array


def tiles(places: Array, most: int) -> list[Array]:
    """Return the indices of (points, dimensions) real places, halved along their widest side until at most so many."""
    pending, found = [np.arange(len(places))], []
    while pending:
        tile = pending.pop()
        if len(tile) <= most:
            found.append(tile)
        else:
            widest = places[tile].std(axis=0).argmax()
            pending += np.array_split(tile[np.argsort(places[tile, widest], kind="stable")], 2)
    return found


def spread(places: Array, count: int) -> Array:
    """Return the indices of up to `count` places, each as far as can be from those before it."""
    chosen: list[int] = []
    distances = np.square(places - places.mean(axis=0)).sum(axis=1)
    while len(chosen) < count and (not chosen or distances.any()):
        chosen.append(int(distances.argmax()))
        latest = np.square(places - places[chosen[-1]]).sum(axis=1)
        distances = np.minimum(distances, latest) if len(chosen) > 1 else latest
    return np.array(chosen)
