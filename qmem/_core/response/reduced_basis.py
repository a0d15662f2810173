"""A reduced-basis model of T(p)u = b(p), which checks every point p that it is asked for.

The model solves in a small basis, and estimates its error at each point from the residual r:

    ‖u − Vx‖ ≈ ‖T₀⁻¹r‖ · ‖T(p)⁻¹T₀‖,

where T₀ is strongly damped. The last factor is the gain of the nearest resonance. It comes from a random
source that drives every mode, and is solved in the same basis. So a sharp resonance counts even if the sources that
were asked for hardly reach it. Where the estimate is too large, T(p) is factorised and its solution joins the basis.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import COMPLEX_BYTES, TINY, TINY_ROOT, Array
from qmem._core.response.requests import Answer, Request, System
from qmem._core.response.subspace import Loads, Subspace
from qmem._core.response.tiles import spread, tiles
from qmem._progress import Progress, progress
from qmem.protocols import Factorization

_SAFETY = 3.0  # on the estimate, for the luck of its random numbers
_SPARE = 2.0  # a point that has failed must pass by this factor, so that later requests between such points pass
_RANDOM_RESIDUAL = 0.02  # a mode that the basis lacks leaves about 1
_NEGLIGIBLE = 0.03  # a direction is dropped if it would add under this share of the allowed error to an estimate
_ROUNDING = 3e-15  # and if it is under this share of a solution
_RANDOM_LEARNT = 0.5  # the random source's solution joins the basis if its residual is above this share of the limit
_LEAST_SIZE = 1e-100  # of a solution that serves as a unit
_TESTED_FROM = 0.1  # a true error under this share of tol says nothing against the estimate,
_TESTED_ESTIMATE = 100 * _ROUNDING  # nor does any if the estimate is under this
_TRAINING_POINTS = 24  # the failing points that are tried again after each factorisation
_FAILING = 0.5  # the share of a batch that may fail before the basis is enlarged
_OUTLIERS = 0.25  # the share of the training points, the worst, that may wait for a later round
_BATCH_SHARE = 0.01  # of the points that are left, or the training points if they are more
_NEIGHBOURS = 2  # whose residuals pass through each factorisation too, which saves half the factorisations
_MOST_CORRECTED = 4  # columns at such a neighbour
_LARGE = 20_000  # unknowns, from which that outweighs the larger basis
_BASIS_COST = 6000  # m³ per unknown at which a small solve takes a tenth of a direct one
_SPARE_PER_SOURCE = 3  # vectors that the basis may have beyond that
_TILE, _ANCHORS = 300, 36  # the most neighbouring points that share a narrower basis, and those of them that span it
_TILED_BASIS = 2 * _ANCHORS  # vectors for each source, from which that pays
_TILED_AGAIN = 1.2  # the factor by which the basis must have grown since the last time


class _Trial(NamedTuple):
    """The small model's answer at some points.

    Attributes:
        x, random: The coordinates of the solutions, and of the random source's.
        error: The estimate, relative to the solutions' `size`.
        excess, random_excess: That estimate, and the random source's residual, over what is allowed.
    """

    x: Array
    random: Array
    size: Array
    error: Array
    excess: Array
    random_excess: Array


class _Passed:
    """The points of a request that are within the tolerance. `excess` is without the safety factor."""

    def __init__(self, count: int) -> None:
        self.x: dict[int, Array] = {}
        self.excess, self.gain = np.zeros(count), np.zeros(count)

    def admit(self, points: Array, trial: _Trial, safety: float, spare: float = 1.0) -> tuple[Array, Array]:
        """Keep those that pass. Return the others, and by what factor each fails."""
        factor = np.maximum(spare * trial.excess, trial.random_excess)
        self.x.update(zip(points[factor <= 1].tolist(), trial.x[factor <= 1], strict=True))
        self.excess[points], self.gain[points] = trial.excess / safety, _norms(trial.random)[:, 0]
        return points[factor > 1], factor[factor > 1]

    def withdraw(self, safety: float) -> list[int]:
        """Drop and return those that fail with a higher safety factor."""
        doubtful = [point for point in np.flatnonzero(safety * self.excess > 1).tolist() if point in self.x]
        for point in doubtful:
            del self.x[point]
        return doubtful


class ReducedModel:
    """Solves to a relative error `tol`, and keeps its basis for later requests."""

    _loads: Loads

    def __init__(self, system: System, tol: float) -> None:
        self.system, self.tol = system, tol
        self._safety = _SAFETY
        self._start_afresh(np.zeros((system.size, 0), dtype=complex))

    def solve(self, loads: Array, request: Request) -> Iterator[Answer]:
        """Yield the solutions for `loads`, which holds the Bₗ side by side. Each point comes once.

        A basis that grows too large is given up, and each half of the points that are left gets a new one.
        """
        parts = [np.arange(len(request.coefficients))]
        while parts:
            points = parts.pop()
            if self._is_full(request):
                self._start_afresh(loads)
            elif loads is not self._loads.vectors:
                self._loads = Loads(self._loads.subspace, loads)
            with progress(None, "factorisations") as bar:
                solved, gain = self._solve(request.take(points), bar)
            done = np.array(sorted(solved), dtype=int)
            subspace = self._loads.subspace
            x = np.zeros((len(done), len(subspace), request.width), dtype=complex)
            for row, point in zip(x, done.tolist(), strict=True):
                row[: len(solved[point])] = solved[point]
            yield Answer(points[done], subspace, x, gain[done])
            parts += [half for half in np.array_split(np.delete(points, done), 2)[::-1] if len(half)]

    def _start_afresh(self, loads: Array) -> None:
        subspace = Subspace(self.system.matrices, self.system.sketch)
        self._loads, self._random = Loads(subspace, loads), Loads(subspace, self.system.random_load)

    def _is_full(self, request: Request) -> bool:
        size, sources = self.system.size, request.width
        most = min(
            (_BASIS_COST * size) ** (1 / 3) + _SPARE_PER_SOURCE * sources, self.system.memory / (COMPLEX_BYTES * size)
        )
        return len(self._loads.subspace) > most

    def _solve(self, request: Request, bar: Progress) -> tuple[dict[int, Array], Array]:
        """Return x by point, for all points unless the basis fills up, and each point's gain.

        The points are tried in shuffled batches. While most of a batch pass, the others wait until the end, so that a
        few hard points do not enlarge the basis in which all the easy ones are solved.
        """
        queue = np.random.default_rng(0).permutation(len(request.coefficients))
        passed, tiled_from = _Passed(len(queue)), float(_TILED_BASIS * request.width)
        while len(queue) and not self._is_full(request):
            batch, queue = np.split(queue, [max(_TRAINING_POINTS, int(_BATCH_SHARE * len(queue)))])
            failed, factor = passed.admit(batch, self._try(request.take(batch)), self._safety)
            if len(failed) > _FAILING * len(batch):
                queue = np.r_[queue, failed[_TRAINING_POINTS:]]
                failed, factor = failed[:_TRAINING_POINTS], factor[:_TRAINING_POINTS]
                may_wait = int(_OUTLIERS * len(failed)) if len(queue) else 0
                failed = self._train(request, failed, factor, may_wait, passed, bar)
            elif len(queue) > 2 * _TILE and len(self._loads.subspace) > tiled_from:
                queue, tiled_from = self._try_tiles(request, queue, passed), _TILED_AGAIN * len(self._loads.subspace)
            queue = np.r_[queue, failed, passed.withdraw(self._safety)].astype(int)
        return passed.x, passed.gain

    def _train(
        self, request: Request, failed: Array, factor: Array, may_wait: int, passed: _Passed, bar: Progress
    ) -> Array:
        """Enlarge the basis greedily, at the point that fails by the largest factor but for those that may wait.

        Return the points that still fail.
        """
        while len(failed) > may_wait and not self._is_full(request):
            point = int(failed[np.argsort(factor)[-1 - may_wait]])
            failed = failed[failed != point]
            passed.x[point], passed.gain[point] = self._learn(request, point, failed)
            passed.excess[point] = 0.0
            if len(failed):
                failed, factor = passed.admit(failed, self._try(request.take(failed)), self._safety, _SPARE)
            bar.update()
        return failed

    def _try_tiles(self, request: Request, points: Array, passed: _Passed) -> Array:
        """Try many points cheaply, and return those that fail, in their order.

        Neighbours need only a few directions of the basis: those of the solutions at some anchors among them. The
        estimate holds for any x, so the points are checked as strictly as ever.
        """
        places = (request.coefficients[points] / self._scales).astype(complex, order="C").view(float)
        for tile in tiles(places, _TILE):
            chosen = spread(places[tile], _ANCHORS)
            anchors, others = points[tile[chosen]], points[np.delete(tile, chosen)]
            trial = self._try(request.take(anchors))
            passed.admit(anchors, trial, self._safety)
            gain = max(float(_norms(trial.random).max()), 1)
            unit = max(_NEGLIGIBLE * self.tol / (self._safety * gain), _ROUNDING) * trial.size.clip(_LEAST_SIZE)
            directions = [*(trial.x / unit[:, None, None]), *(trial.random / (_NEGLIGIBLE * _RANDOM_RESIDUAL))]
            axes, lengths, _ = np.linalg.svd(np.hstack(directions), full_matrices=False)
            passed.admit(others, self._try(request.take(others), axes[:, lengths > 1]), self._safety)
        return points[[point not in passed.x for point in points.tolist()]]

    def _learn(self, request: Request, point: int, others: Array) -> tuple[Array, float]:
        """Factorise at one point, extend the basis, and return the point's x and gain."""
        factors = self.system.factorize(request.coefficients[point])
        exact = self._add_solution(request.take(np.array([point])), factors)
        if self.system.size > _LARGE:
            distances = np.abs(request.coefficients[others] - request.coefficients[point]) / self._scales
            for neighbour in others[np.argsort(distances.sum(axis=1))[:_NEIGHBOURS]]:
                self._add_correction(request.take(neighbour[None]), factors)
        return exact

    @cached_property
    def _scales(self) -> Array:
        return np.abs(self.system.typical).clip(TINY)

    def _try(self, request: Request, within: Array | None = None) -> _Trial:
        """Solve the small model, in the whole basis or `within` a part of it, and estimate the errors."""

        def at_points(loads: Array, random: Array) -> Array:
            columns = request.columns(loads)
            return np.concatenate([columns, np.broadcast_to(random, (*columns.shape[:2], 1))], axis=2)

        def mixed(columns: Array) -> Array:
            return columns @ request.amplitudes if request.is_wide else columns

        loads = at_points(self._loads.projected, self._random.projected)
        both, residuals = self._loads.subspace.solve(
            request.coefficients, loads, at_points(self._loads.sketched, self._random.sketched), within
        )
        x, random = both[..., :-1], both[..., -1:]
        u = mixed(x)
        size, gain = _norms(u).max(axis=1), np.maximum(_norms(random)[:, 0], 1)
        error = gain * _norms(mixed(residuals[..., :-1])).max(axis=1) / size.clip(TINY_ROOT)
        # A weak scatterer's power is a small imaginary part of bᴴu, and needs that many more digits.
        power = np.einsum("pij,pij->pj", mixed(loads[..., :-1]).conj(), u)
        floor = np.maximum(np.abs(power.imag).max(axis=1), request.least_power).clip(TINY_ROOT)
        excess = self._safety * error * np.maximum(np.abs(power).max(axis=1) / floor, 1) / self.tol
        return _Trial(x, random, size, error, excess, _norms(residuals[..., -1:])[:, 0] / _RANDOM_RESIDUAL)

    def _add_solution(self, point: Request, factors: Factorization) -> tuple[Array, float]:
        """Add the exact solutions at one point, and return their x and the gain. They also test the estimate."""
        subspace, trial = self._loads.subspace, self._try(point)
        exact = factors.solve(np.hstack([point.columns(self._loads.vectors)[0], self._random.vectors]))
        u, weighting = exact[:, :-1], point.weighting()
        size = _norms(u @ weighting).max()
        if trial.random_excess[0] <= 1 and trial.error[0] < 1:
            physical = self.system.physical
            true, given = u[physical] @ weighting, (subspace.basis @ trial.x[0])[physical] @ weighting
            error = np.abs(true - given).max() / max(np.abs(true).max(), TINY_ROOT)
            if (
                error > max(_TESTED_FROM * self.tol, self._safety * trial.error[0])
                and trial.error[0] > _TESTED_ESTIMATE
            ):
                self._safety = _SAFETY * error / trial.error[0]
        gain = max(float(np.linalg.norm(exact[:, -1])), 1)
        self._add(u @ weighting, exact[:, -1:], trial, size, gain)
        return subspace.coordinates(u), gain

    def _add_correction(self, point: Request, factors: Factorization) -> None:
        """Pass one point's residuals through the factors of another, and add the result."""
        if point.width > _MOST_CORRECTED:
            return
        trial = self._try(point)
        loads = np.hstack([point.columns(self._loads.vectors)[0], self._random.vectors])
        x = np.hstack([trial.x[0], trial.random[0]])
        steps = factors.solve(loads - self._loads.subspace.apply(point.coefficients[0], x))
        gain = max(float(np.linalg.norm(trial.random)), 1)
        self._add(steps[:, :-1] @ point.weighting(), steps[:, -1:], trial, trial.size[0], gain)

    def _add(self, fields: Array, random: Array, trial: _Trial, size: float, gain: float) -> None:
        """Extend the basis, with each kind of vector in units of what may be dropped of it."""
        allowed = trial.error[0] / trial.excess[0] if trial.excess[0] else self.tol / self._safety
        blocks = [fields / (max(_NEGLIGIBLE * allowed / gain, _ROUNDING) * size)] if size else []
        if trial.random_excess[0] > _RANDOM_LEARNT:
            blocks.append(random / max(_NEGLIGIBLE * _RANDOM_RESIDUAL, _ROUNDING * gain))
        if blocks:
            self._loads.subspace.extend(np.hstack(blocks), 1.0)


def _norms(columns: Array) -> Array:
    return np.linalg.norm(columns, axis=-2)
