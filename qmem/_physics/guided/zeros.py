"""All the zeros of analytic functions in rectangles, by the argument principle.

The change of ln F round a rectangle is 2πi times the number of zeros in it. A rectangle is halved until Aberth's
iteration finds that many within it. Many functions are searched together, and each is known by its `owner`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY_ROOT, Array

_LONGEST_STEP = 1.0  # along an edge, before any is halved
_MOST_CHANGE = 1.0  # of ln F in half a step. A zero beside the step, even a double one, changes it by more.
_MOST_STEPS = 500_000  # that are halved at a time, which bounds the time and the memory
_CUT = 0.4763  # where a rectangle is halved: off centre, since real zeros lie on its middle line
_MOST_TOGETHER = 4  # zeros that are iterated on at once. Coincident ones could never be parted.
_ITERATIONS = 60  # they converge only linearly, by about a half each time
_START_RADIUS = 0.1  # of the rectangle's shorter side: how far apart the iterates start
_DIFFERENCE_STEP = 0.01  # of the last step, for F′
_SLACK = 10.0  # in resolutions: the least such difference, and how far outside its rectangle a zero may be
_LARGEST_LOG = 300.0  # keeps a ratio of values finite beside an exact zero


class TooManyZeros(Exception):
    """The functions vary too fast to be followed round their rectangles."""


class Functions(NamedTuple):
    """Each member takes arrays of owners and of points.

    Attributes:
        log: Returns ln F, and a bound on abs(d ln F) per unit of distance that holds away from the zeros.
        resolution: Returns the distance within which rounding hides a zero.
    """

    log: Callable[[Array, Array], tuple[Array, Array]]
    resolution: Callable[[Array, Array], Array]


class _Boxes(NamedTuple):
    """Rectangles between the corners `low` and `high`, with the number and the rough sum of the zeros in each."""

    owner: Array
    low: Array
    high: Array
    zeros: Array
    total: Array

    def take(self, which: Array) -> "_Boxes":
        return _Boxes(*(array[which] for array in self))


def find_zeros(functions: Functions, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the owners and the zeros of the functions, each between its own corners. A double zero comes twice."""
    boxes = _counted(functions, np.arange(len(low)), low, high)
    owners, zeros = [np.zeros(0, int)], [np.zeros(0, complex)]
    while len((boxes := boxes.take(boxes.zeros > 0)).owner):
        centre = (boxes.low + boxes.high) / 2
        done = np.abs(boxes.high - boxes.low) < _SLACK * functions.resolution(boxes.owner, centre)
        owners.append(np.repeat(boxes.owner[done], boxes.zeros[done]))
        zeros.append(np.repeat(centre[done], boxes.zeros[done]))
        for count in range(1, _MOST_TOGETHER + 1):
            tried = np.flatnonzero(~done & (boxes.zeros == count))
            found, converged = _aberth(functions, boxes.take(tried), count)
            owners.append(np.repeat(boxes.owner[tried[converged]], count))
            zeros.append(found[converged].ravel())
            done[tried[converged]] = True
        if done.all():
            break
        boxes = _halved(functions, boxes.take(~done))
    return np.concatenate(owners), np.concatenate(zeros)


def _halved(functions: Functions, boxes: _Boxes) -> _Boxes:
    """Cut the longer sides. The second part has the zeros that the first lacks, so none is lost on the cut."""
    span = boxes.high - boxes.low
    longer = np.where(span.real > span.imag, span.real, 1j * span.imag)
    first = _counted(functions, boxes.owner, boxes.low, boxes.high - (1 - _CUT) * longer)
    first = first._replace(zeros=first.zeros.clip(0, boxes.zeros))
    second = boxes._replace(
        low=boxes.low + _CUT * longer, zeros=boxes.zeros - first.zeros, total=boxes.total - first.total
    )
    return _Boxes(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


def _counted(functions: Functions, owner: Array, low: Array, high: Array) -> _Boxes:
    """Return the rectangles with ∮ d ln F/2πi and ∮ z·d ln F/2πi. Steps are halved until ln F is followed."""
    corners = np.c_[low, high.real + 1j * low.imag, high, low.real + 1j * high.imag, low]
    sides = np.diff(corners).ravel()
    parts = np.ceil(np.abs(sides) / _LONGEST_STEP).astype(int).clip(1)
    side = np.repeat(np.arange(len(sides)), parts)
    step, box = (sides / parts)[side], side // 4
    start = corners[:, :4].ravel()[side] + step * (np.arange(len(side)) - (np.cumsum(parts) - parts)[side])
    first, last = (functions.log(owner[box], points)[0] for points in (start, start + step))
    count, total = np.zeros((2, len(owner)), dtype=complex)
    while len(box):
        if len(box) > _MOST_STEPS:
            raise TooManyZeros
        step = step / 2
        middle, rate = functions.log(owner[box], start + step)
        before, after = _wrapped(middle - first), _wrapped(last - middle)
        followed = np.max([np.abs(before), np.abs(after), rate * np.abs(step)], axis=0) < _MOST_CHANGE
        followed |= np.abs(step) < functions.resolution(owner[box], start)
        # By parts and Simpson's rule, ∫z·d ln F over the step is exact for a cubic ln F.
        moment = (start + step) * (before + after) + 2 / 3 * step * (after - before)
        np.add.at(count, box[followed], (before + after)[followed])
        np.add.at(total, box[followed], moment[followed])
        box, start, step, first, middle, last = (each[~followed] for each in (box, start, step, first, middle, last))
        box, start, step = np.r_[box, box], np.r_[start, start + step], np.r_[step, step]
        first, last = np.r_[first, middle], np.r_[middle, last]
    return _Boxes(owner, low, high, np.rint(count.imag / (2 * np.pi)).astype(int), total / (2j * np.pi))


def _wrapped(change: Array) -> Array:
    return change - 2j * np.pi * np.rint(change.imag / (2 * np.pi))


def _aberth(functions: Functions, boxes: _Boxes, count: int) -> tuple[Array, Array]:
    """Return (boxes, count) iterates of zᵢ → zᵢ − 1/(F′/F − Σ 1/(zᵢ − zⱼ)), and in which boxes all have converged."""
    span = boxes.high - boxes.low
    radius = _START_RADIUS * np.minimum(span.real, span.imag)[:, None]
    z = boxes.total[:, None] / count + (count > 1) * radius * np.exp(2j * np.pi * (np.arange(count) + _CUT) / count)
    steps, converged = np.repeat(radius, count, axis=1).astype(complex), np.zeros(len(z), dtype=bool)
    active = np.flatnonzero(_within(boxes, z, 0.0))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        here, owner = z[active], np.repeat(boxes.owner[active], count)
        resolution = functions.resolution(owner, here.ravel()).reshape(here.shape)
        h = np.maximum(_DIFFERENCE_STEP * np.abs(steps[active]), _SLACK * resolution)
        logs = functions.log(np.tile(owner, 3), np.ravel([here, here + h, here - h]))[0].reshape(3, *here.shape)
        change = logs[1:] - logs[0]
        ahead, behind = np.exp(change.real.clip(max=_LARGEST_LOG) + 1j * change.imag)
        slope = (ahead - behind) / (2 * h)
        apart = here[:, :, None] - here[:, None]
        repulsion = np.divide(1, apart, out=np.zeros_like(apart), where=apart != 0).sum(axis=2)
        steps[active] = 1 / np.where(slope == repulsion, TINY_ROOT, slope - repulsion)
        z[active] -= steps[active]
        settled = ((np.abs(steps[active]) < resolution) & (np.abs(slope) * _SLACK * resolution > 1)).all(axis=1)
        inside = _within(boxes.take(active), z[active], resolution)
        converged[active] = settled & inside
        active = active[inside & ~settled]
    return z, converged


def _within(boxes: _Boxes, z: Array, slack: Array | float) -> Array:
    """Return which boxes hold all their points."""
    above, below = z - boxes.low[:, None], boxes.high[:, None] - z
    return (np.min([above.real, above.imag, below.real, below.imag], axis=0) >= -slack).all(axis=1)
