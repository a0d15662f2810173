"""Walls, periodic sides and symmetries, as a map from the free unknowns to the whole space."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmem._arrays import Array, Sparse, index_type

# A phase holds the Bloch factor exp(iα·d) of each period d along its last axis, which is empty if there is no period.
# If the terms have a `Factor.degree`, their wavenumber follows as one more entry.
Power: TypeAlias = tuple[int, ...]  # the exponent of each


def raised(phase: ArrayLike, power: Power) -> Array:
    """Return the product of the Bloch factors, each to its power."""
    return np.prod(np.asarray(phase, dtype=complex)[..., : len(power)] ** np.array(power, dtype=int), axis=-1)


def opposite(power: Power) -> Power:
    return tuple(-exponent for exponent in power)


def embedding(rows: Array, size: int) -> Sparse:
    """Return the matrix that puts a short vector's entries into these rows of a vector of this size."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


class Constraints:
    """u = Σ phaseᵖ·Pₚ·unknowns: Vial et al., Eq. (9). Test functions and adjoint modes take 1/phase.

    Attributes:
        maps: The real Pₚ, by their power. The first has the power 0, and the others give the far sides of a cell.
        blocks: The ranges of unknowns that no symmetric operator couples: one for each symmetry class.
    """

    def __init__(self, maps: dict[Power, Sparse], blocks: Sequence[slice] = (slice(None),)) -> None:
        self.maps, self.blocks = {power: _narrowed(matrix) for power, matrix in maps.items()}, blocks
        self.periods = len(next(iter(maps)))
        self.within_cell = self.maps[(0,) * self.periods]
        self.across_cell = {power: matrix for power, matrix in self.maps.items() if any(power)}
        self.whole_size, self.size = self.within_cell.shape

    @classmethod
    def linked(cls, whole_size: int, fixed: Array, by_period: Sequence[Sparse] = ()) -> "Constraints":
        """Return those for which the `fixed` entries of u are 0, and others are phase·link·u for each period's link.

        A link may lead to an entry that another link gives, as at the corners of a lattice's cell.
        """
        links = _without_loops(by_period)
        given = [fixed, *(link.nonzero()[0] for link in links.values())]
        free = np.setdiff1d(np.arange(whole_size), np.concatenate(given))
        latest = {(0,) * len(by_period): embedding(free, whole_size)}
        maps = dict(latest)
        while latest:
            steps = ((_sum(p, q), link @ matrix) for (p, link), (q, matrix) in product(links.items(), latest.items()))
            latest = _collected([(power, matrix) for power, matrix in steps if matrix.nnz])
            maps = _collected([*maps.items(), *latest.items()])
        return cls(maps)

    @classmethod
    def joined(cls, classes: Sequence[tuple[Sparse, "Constraints"]]) -> "Constraints":
        """Return the unknowns of all symmetry classes in turn, from each one's map onto the whole space and its own."""
        maps = {}
        for power in dict.fromkeys(power for _, own in classes for power in own.maps):
            columns = [unfold @ own.maps.get(power, sparse.csr_array(own.within_cell.shape)) for unfold, own in classes]
            maps[power] = sparse.hstack(columns, format="csr")
        ends = accumulate((own.size for _, own in classes), initial=0)
        return cls(maps, [slice(start, stop) for start, stop in pairwise(ends)])

    def in_units(self, units: Array) -> "Constraints":
        """Return the same, with each unknown counted in the unit of its own entry of the whole vector."""
        scaling = sparse.diags_array(self.within_cell.T @ units)
        return Constraints({power: sparse.csr_array(m @ scaling) for power, m in self.maps.items()}, self.blocks)

    def backwards(self, phase: Array) -> Array:
        """Return the Bloch factors of test functions and adjoint modes."""
        return 1 / phase[..., : self.periods]

    def prolong(self, unknowns: Array, phase: Array) -> Array:
        """Return whole vectors from columns of unknowns, with one phase for all or one for each."""
        whole = np.asarray(self.within_cell @ unknowns, dtype=complex)
        for power, (rows, matrix) in self.far_sides.items():
            whole[rows] += raised(phase, power) * (matrix @ unknowns)
        return whole

    def restrict(self, loads: Array, phase: Array) -> Array:
        """Return the transpose of `prolong`, applied to columns of loads."""
        own = self.within_cell.T @ loads
        for power, (rows, matrix) in self.far_sides.items():
            own = own + raised(phase, power) * (matrix.T @ loads[rows])
        return own

    def matrix(self, phase: Array) -> Sparse:
        """Return the matrix of `prolong`."""
        return sum((raised(phase, power) * m for power, m in self.across_cell.items()), start=self.within_cell)

    def reduce(self, matrix: Sparse) -> dict[Power, Sparse]:
        """Return a matrix of the whole space on the unknowns, split by the power of the phase."""
        by_block = []
        for block in self.blocks:
            maps = self.maps if len(self.blocks) == 1 else {power: m[:, block] for power, m in self.maps.items()}
            images = {power: matrix @ trial for power, trial in maps.items()}
            pairs = product(maps.items(), images.items())
            by_block.append(_collected([(_sum(q, opposite(p)), test.T.tocsr() @ m) for (p, test), (q, m) in pairs]))
        if len(by_block) == 1:
            return by_block[0]
        return {power: sparse.block_diag([own[power] for own in by_block], format="csr") for power in by_block[0]}

    @cached_property
    def far_sides(self) -> dict[Power, tuple[Array, Sparse]]:
        """The entries of a whole vector that each map across the cell gives, and those rows of it."""
        rows = {power: np.flatnonzero(np.diff(matrix.indptr)) for power, matrix in self.across_cell.items()}
        return {power: (rows[power], matrix[rows[power]]) for power, matrix in self.across_cell.items()}

    @property
    def support(self) -> Sparse:
        """A matrix that is positive wherever an unknown reaches an entry of the whole vector."""
        return sum(map(abs, self.across_cell.values()), start=abs(self.within_cell))


def _without_loops(by_period: Sequence[Sparse]) -> dict[Power, Sparse]:
    """Return the links by their power, changed so that no entry is given twice.

    A cell's far corner is the image of two other corners. If both are images of the near corner, one of its two links
    says nothing new. If a wall cuts one of them off from the near corner, that one is given by the far corner instead.
    """
    powers = [tuple(row) for row in np.eye(len(by_period), dtype=int).tolist()]
    links = dict(zip(powers, by_period, strict=True))
    if len(by_period) < 2:
        return links
    first, second = by_period
    takers = [np.unique(link.nonzero()[0]) for link in by_period]
    for corner in np.intersect1d(takers[0], takers[1]).tolist():
        givers = [int(link[[corner]].nonzero()[1][0]) for link in (first, second)]
        dropped = 1 if givers[0] in takers[1] else 0
        power, giver, shape = powers[dropped], givers[dropped], first.shape
        weight = by_period[dropped][corner, giver]
        links[power] = links[power] - sparse.csr_array(([weight], ([corner], [giver])), shape=shape)
        if giver not in takers[1 - dropped]:
            backwards = sparse.csr_array(([1 / weight], ([giver], [corner])), shape=shape)
            links[opposite(power)] = backwards + links.get(opposite(power), 0 * backwards)
    return links


def _narrowed(matrix: Sparse) -> Sparse:
    """Return a map with narrow indices, since every matrix that it reduces would take over wide ones."""
    matrix, integers = sparse.csr_array(matrix), index_type(max(matrix.nnz, *matrix.shape))
    return sparse.csr_array(
        (matrix.data, matrix.indices.astype(integers), matrix.indptr.astype(integers)), matrix.shape
    )


def _sum(first: Power, second: Power) -> Power:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _collected(pairs: list[tuple[Power, Sparse]]) -> dict[Power, Sparse]:
    """Add up the matrices that share a power."""
    total: dict[Power, Sparse] = {}
    for power, matrix in pairs:
        total[power] = sparse.csr_array(total[power] + matrix if power in total else matrix)
    return total
