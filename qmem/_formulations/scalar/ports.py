"""What becomes of a guided mode that meets the shapes: its S-parameters, and the power that it loses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, chunks
from qmem._core.response.solution import Solution
from qmem._core.terms import Terms, apply
from qmem._formulations.scalar.contour import Contour, Trace
from qmem._formulations.scalar.powers import Powers
from qmem._physics.guided.profiles import GuidedModes
from qmem._physics.guided.radiation import radiation
from qmem._physics.plane_waves import BareField


class Scattered(NamedTuple):
    """What some waves of unit power give.

    Attributes:
        amplitudes: For each set of outgoing modes, the scattered field's (ranks, waves) share of them at x = 0.
        absorbed, radiated: The power that is lost in the shapes, and that which reaches the half spaces' far field.
        complete: Whether the latter holds the peak of every leaky mode of the stack.
    """

    amplitudes: list[Array]
    absorbed: Array
    radiated: Array
    complete: Array


class Ports:
    """By reciprocity, the amplitude of an outgoing mode is the `Contour`'s overlap with its adjoint, over its norm.

    A mode that is cut off has the amplitude 0. One whose power runs against its phase does not go out, and has NaN.
    """

    def __init__(self, powers: Powers, contour: Contour) -> None:
        self._powers, self._scene, self.contour = powers, powers.scene, contour

    def __call__(self, solution: Solution, outgoing: list[GuidedModes], ranks: int) -> Scattered:
        """The solution's waves are the `point`s of the modes."""
        trace, amplitudes = self.contour.trace(solution), []
        for modes in outgoing:
            own, columns = _at_points(modes, solution.which)
            values = np.zeros((ranks, len(solution.k)), dtype=complex)
            overlaps = self.contour.paired_overlaps(trace, modes.adjoint[own], columns)
            values[modes.rank[own], columns] = np.where(modes.forward[own], overlaps / modes.norm[own], np.nan)
            amplitudes.append(values)
        absorbed = solution.loss(self._powers.absorption, "absorption")
        return Scattered(amplitudes, absorbed, *self._radiated(trace, solution.k))

    def shares(self, solution: Solution, v: Array, modes: GuidedModes, ranks: int) -> Array:
        """Return the (ranks, waves, resonances) amplitudes that each term Pₙvₙ of a modal solution sends out.

        They are −Pₙ·vₙᵀb†/norm, where b† is the load of the adjoint guided mode. That is the contour's overlap taken
        on the shapes themselves, so a resonance of low Q, which grows with distance, has a share that no window moves.
        """
        source = self._powers.formulation.source_term
        values = np.zeros((ranks, len(solution.k), v.shape[1]), dtype=complex)
        own, columns = _at_points(modes, solution.which)
        coefficients = solution.coordinates[: v.shape[1]]
        batch = BLOCK_ENTRIES // (source.count + len(v))
        for part in chunks(np.arange(len(own)), batch) if self._adjoint_loads else ():
            some, at = own[part], columns[part]
            loads = apply(self._adjoint_loads, modes.k[some], source.sample(modes.adjoint[some]))
            scale = np.where(modes.forward[some], -1 / modes.norm[some], np.nan)
            values[modes.rank[some], at] = (coefficients[:, at] * (v.T @ loads) * scale).T
        return values

    @cached_property
    def _adjoint_loads(self) -> Terms:
        formulation = self._powers.formulation
        return formulation.source_term.adjoint_loads(formulation.terms() if formulation.source_term.lift.nnz else {})

    def _radiated(self, trace: Trace, k: Array) -> tuple[Array, Array]:
        """Return the far field's power, and whether that holds all of it."""
        complete = np.ones(len(k), dtype=bool)
        if not self._scene.half_spaces or not len(self.contour.pos):
            return np.zeros(len(k)), complete
        point, returning, weight, unresolved = radiation(self._scene, k, self.contour.pos)
        overlaps = self.contour.pattern_overlaps(trace, BareField(self._scene, returning, transposed=True), point)
        complete[unresolved] = False
        return np.bincount(point, weight * np.abs(overlaps) ** 2, len(k)), complete


def _at_points(modes: GuidedModes, points: Array) -> tuple[Array, Array]:
    """Return the indices of the modes at these points, and for each the place of its point among them."""
    places = np.full(len(modes.counts), -1)
    places[points] = np.arange(len(points))
    own = np.flatnonzero(places[modes.point] >= 0)
    return own, places[modes.point[own]]
