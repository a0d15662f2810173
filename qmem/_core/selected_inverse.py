"""Entries of T⁻¹ within the elements, all at once, for about the price of a factorisation.

A map of the LDOS needs one such entry a point, and a solve for each costs far more. The method is nested dissection
with dense fronts, then Takahashi's recurrence back down the tree. For a front [[A, B], [C, D]] whose outer block of the
inverse, G, is known from its parent, the inverse is [[A⁻¹ + A⁻¹B·G·CA⁻¹, −A⁻¹B·G], [−G·CA⁻¹, G]].
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse

_LEAF_UNKNOWNS = 48


@dataclass
class Front:
    """A node of the tree. Its `unknowns` begin with the `own` ones, which it eliminates."""

    unknowns: Array
    own: int
    entries: Array  # of the matrix's data, which this front takes
    places: Array  # of those, in the flattened front
    in_parent: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # the places there of the other unknowns


class Dissection:
    """A binary tree over the elements. Node 1 is the root, and node i has the children 2i and 2i + 1.

    `touched` is the (elements, unknowns) incidence, `centres` is (elements, dimensions), and `pattern` is that of T.
    """

    def __init__(self, touched: Sparse, centres: Array, pattern: Sparse) -> None:
        self.size = size = pattern.shape[0]
        self.leaves = 2 ** max(0, int(np.log2(min(max(size / _LEAF_UNKNOWNS, 1), len(centres)))))
        links = touched.tocoo()
        leaf = _bisect(centres, self.leaves)[links.row]
        low, high = np.full(size, 2 * self.leaves), np.zeros(size, dtype=int)
        np.minimum.at(low, links.col, leaf)
        np.maximum.at(high, links.col, leaf)
        self.owner = low >> np.frexp(low ^ high)[1]  # the lowest node that holds all of an unknown's elements
        rows, columns = np.repeat(np.arange(size), np.diff(pattern.indptr)), pattern.indices
        entries = _by_label(np.maximum(self.owner[rows], self.owner[columns]), 2 * self.leaves)
        in_leaf, place = _by_label(leaf, 2 * self.leaves), np.zeros(size, dtype=int)
        self.fronts: dict[int, Front] = {}
        for node in range(2 * self.leaves - 1, 0, -1):
            children = [self.fronts[child] for child in (2 * node, 2 * node + 1) if child in self.fronts]
            parts = [child.unknowns[child.own :] for child in children] or [links.col[in_leaf[node]]]
            unknowns = np.unique(np.concatenate(parts))
            own = self.owner[unknowns] == node
            unknowns = np.r_[unknowns[own], unknowns[~own]]
            place[unknowns] = np.arange(len(unknowns))
            taken = entries[node]
            self.fronts[node] = Front(
                unknowns, int(own.sum()), taken, place[rows[taken]] * len(unknowns) + place[columns[taken]]
            )
            for child in children:
                child.in_parent = place[child.unknowns[child.own :]]

    def diagonal(self, data: Array, probes: Sparse, sources: Sparse) -> Array:
        """Return the diagonal of probes·T⁻¹·sourcesᵀ for T's data, with NaN where a row reaches beyond one front."""
        probes, sources = sparse.coo_array(probes), sparse.coo_array(sources)
        home = np.ones(probes.shape[0], dtype=int)
        for matrix in (probes, sources):
            np.maximum.at(home, matrix.row, self.owner[matrix.col])
        rows = _by_label(home, 2 * self.leaves)
        entries = [_by_label(home[matrix.row], 2 * self.leaves) for matrix in (probes, sources)]
        wanted = {node >> up for node in set(home.tolist()) for up in range(node.bit_length())}
        steps, values, place = self._eliminate(data, wanted), np.zeros(len(home), dtype=complex), np.full(self.size, -1)
        stack = [(1, np.zeros((0, 0), dtype=complex))] if wanted else []
        while stack:
            node, outer = stack.pop()
            front, (inverse, upper, lower) = self.fronts[node], steps.pop(node)
            whole, own = np.empty((len(front.unknowns),) * 2, dtype=complex), front.own
            whole[own:, own:], whole[:own, own:], whole[own:, :own] = outer, -upper @ outer, -outer @ lower
            whole[:own, :own] = inverse - whole[:own, own:] @ lower
            for child in {2 * node, 2 * node + 1} & wanted:
                stack.append((child, whole[np.ix_(*[self.fronts[child].in_parent] * 2)]))
            if len(rows[node]):
                place[front.unknowns] = np.arange(len(front.unknowns))
                dense = np.zeros((2, len(rows[node]), len(front.unknowns) + 1), dtype=complex)  # the last for strays
                for side, matrix in enumerate((probes, sources)):
                    taken = entries[side][node]
                    row, column = np.searchsorted(rows[node], matrix.row[taken]), place[matrix.col[taken]]
                    dense[side, row, column] = matrix.data[taken]
                found = np.einsum("ij,ij->i", dense[0, :, :-1] @ whole, dense[1, :, :-1])
                values[rows[node]] = np.where(dense[:, :, -1].any(axis=0), np.nan, found)
                place[front.unknowns] = -1
        return values

    def _eliminate(self, data: Array, wanted: set[int]) -> dict[int, tuple[Array, Array, Array]]:
        """Return, for the wanted fronts [[A, B], [C, D]], the matrices A⁻¹, A⁻¹B and CA⁻¹."""
        steps = {}
        complements: dict[int, Array] = {}  # the Schur complements D − CA⁻¹B that wait for their parents
        for node, front in self.fronts.items():
            size, own = len(front.unknowns), front.own
            block = np.zeros((size, size), dtype=complex)
            block.reshape(-1)[front.places] = data[front.entries]
            for child in (2 * node, 2 * node + 1) if node < self.leaves else ():
                block[np.ix_(*[self.fronts[child].in_parent] * 2)] += complements.pop(child)
            inverse = np.linalg.inv(block[:own, :own])
            upper = inverse @ block[:own, own:]
            complements[node] = block[own:, own:] - block[own:, :own] @ upper
            if node in wanted:
                steps[node] = inverse, upper, block[own:, :own] @ inverse
        return steps


def _bisect(centres: Array, leaves: int) -> Array:
    """Return each element's leaf, halving each node's elements across their widest spread."""
    node = np.ones(len(centres), dtype=int)
    for level in range(leaves.bit_length() - 1):
        for members in _by_label(node, 2 << level)[1 << level :]:
            widest = np.ptp(centres[members], axis=0).argsort(kind="stable")[-1]
            order = np.argsort(centres[members, widest], kind="stable")
            in_second_half = np.arange(len(members)) >= len(members) // 2
            node[members[order]] = 2 * node[members[0]] + in_second_half
    return node


def _by_label(labels: Array, count: int) -> list[Array]:
    """Return, for each label below `count`, the rising indices that have it."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])
