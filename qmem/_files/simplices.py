"""The order in which a modes file lists what tetrahedra share: by vertex, by edge, by face, and then by element."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from qmem._arrays import Array
from qmem._tetrahedron import barycentric, lattice


def nodes_within(degree: int, size: int) -> Iterator[tuple[list[int], Array]]:
    """Yield each simplex of `size` of a tetrahedron's vertices, and the nodes of the `lattice` that are within it.

    The nodes rise by the weight of the simplex's second vertex, then of its third, and then of its fourth. So
    neighbours, whose vertices rise, list them alike.
    """
    steps = np.rint(barycentric(lattice(degree)) * degree)
    for simplex in map(list, combinations(range(4), size)):
        nodes = np.flatnonzero(((steps > 0) == np.isin(range(4), simplex)).all(axis=1))
        yield simplex, nodes[np.lexsort(steps[nodes][:, [simplex[0], *simplex[:0:-1]]].T)]


def simplex_numbers(vertices: Array, size: int) -> Array:
    """Return (tetrahedra, simplices): the place of each in the sorted list of all with `size` vertices."""
    simplices = vertices[:, list(combinations(range(4), size))].reshape(-1, size)
    return np.unique(simplices, axis=0, return_inverse=True)[1].reshape(len(vertices), -1)


def node_numbers(vertices: Array, degree: int) -> Array:
    """Return (tetrahedra, nodes) numbers that neighbours share."""
    numbers, count = np.empty((len(vertices), len(lattice(degree))), dtype=np.int64), 0
    for size in range(1, 5):
        places = simplex_numbers(vertices, size)
        for place, (_, nodes) in zip(places.T, nodes_within(degree, size), strict=True):
            numbers[:, nodes] = count + len(nodes) * place[:, None] + np.arange(len(nodes))
        count += len(nodes) * (places.max() + 1)
    return numbers
