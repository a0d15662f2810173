"""Guided waves in a stack's layers: their modes, and what the shapes do to them."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._api.incidence import wavenumbers
from qmem._arrays import BLOCK_ENTRIES, Array
from qmem._core.response.modal import ModalSum
from qmem._core.response.solution import Solution
from qmem._core.thresholds import SHARP_Q_GUIDED
from qmem._engine.engine import Engine
from qmem._errors import ArgumentError
from qmem._formulations.scalar.guided_validity import check_far_field, check_power
from qmem._physics.guided.dispersion import Strata
from qmem._physics.guided.indices import find_excesses
from qmem._physics.guided.profiles import GuidedModes
from qmem._physics.plane_waves import BareField
from qmem._physics.scene import Scene
from qmem._progress import progress
from qmem._specs.numbers import to_integer

if TYPE_CHECKING:
    from qmem._api.response import Response

_DIRECTIONS = {"left": 1, "right": -1}  # along x, of a wave that comes from each side
_WAVES_AT_ONCE = 32  # each is observed in hundreds of directions

# Complex numbers of working memory, beside a result's own.
_PER_MODE_AND_STRATUM, _PER_POINT = 40, 8


def effective_indices(scene: Scene, wavelength: Any) -> xr.DataArray:
    _require_stack(scene)
    axes = Axes(scene.unit, wavelength=wavelength)
    strata = Strata(scene, wavenumbers(axes))
    indices = strata.index(find_excesses(strata).T).T
    if all(medium.lossless(strata.k).all() for medium in scene.strata):
        indices = indices.real
    return label(indices, [axes, _ranks(indices.shape[1])], "guided_modes", units="1", long_name="effective index")


def s_parameters(response: "Response", wavelength: Any, guided: Any, side: Any) -> xr.Dataset:
    engine, scene = response._engine, response._scene
    axes, onward, incident = guided_waves(response, wavelength, guided, side, 0)
    outgoing, k = [onward, onward.opposite()], incident.waves.k
    ranks = int(max(modes.counts.max(initial=0) for modes in outgoing))
    amplitudes, (radiated, absorbed) = np.zeros((2, ranks, len(k)), dtype=complex), np.zeros((2, len(k)))
    complete = np.ones(len(k), dtype=bool)
    if scene.problem.shapes:
        for solution in _counted(response._responses(incident, _WAVES_AT_ONCE, least_q=SHARP_Q_GUIDED), len(k)):
            which, found = solution.which, engine.observables.ports(solution, outgoing, ranks)
            amplitudes[..., which], absorbed[which], radiated[which], complete[which] = found
        check_far_field(scene, k, complete)
    if len(k):
        amplitudes[0, _rank(guided)] += 1
    powers = np.abs(amplitudes) ** 2
    if response._conserves_energy and scene.problem.shapes:
        total = powers.sum(axis=(0, 1)) + radiated + absorbed
        check_power(scene, total[complete], k[complete], engine.formulation.nominal_error)
    by_rank = [axes, _ranks(ranks)]
    variables = (
        ("t", amplitudes[0].T, by_rank, "transmitted amplitude"),
        ("r", amplitudes[1].T, by_rank, "reflected amplitude"),
        ("T", powers[0].T, by_rank, "transmitted power"),
        ("R", powers[1].T, by_rank, "reflected power"),
        ("radiated", radiated, [axes], "radiated power"),
        ("A", absorbed + 0.0, [axes], "absorbed power"),
    )
    return xr.Dataset({n: label(v, dims, n, units="1", long_name=title) for n, v, dims, title in variables})


def _counted(responses: Iterator[tuple[BareField, Solution]], total: int) -> Iterator[Solution]:
    """Yield the solutions under a progress bar. It opens with the first, so as not to hide the solver's own."""
    with ExitStack() as stack:
        bar = None
        for _, solution in responses:
            bar = bar or stack.enter_context(progress(total, "wavelengths"))
            yield solution
            bar.update(len(solution.k))


class GuidedShares:
    """Each resonance's part in a request that has been checked. `engine` and `modal` are those of the resonances."""

    def __init__(
        self, engine: Engine, modal: ModalSum, resonances: Axes, wavelength: Any, guided: int, side: str
    ) -> None:
        self._observables, self._v, self._resonances = engine.observables, modal.modes.v, resonances
        self._axes = Axes(engine.scene.unit, wavelength=wavelength)
        self._onward = GuidedModes.find(engine.scene, wavenumbers(self._axes), _DIRECTIONS[side])
        solved = self._observables.respond(modal.by_mode, _incident(self._onward, guided), BLOCK_ENTRIES)
        self._solutions = [solution for _, solution in solved]

    def coefficients(self) -> xr.DataArray:
        values = np.zeros((len(self._axes), len(self._resonances)), dtype=complex)
        for solution in self._solutions:
            values[solution.which] = solution.coordinates[: len(self._resonances)].T
        return label(values, [self._axes, self._resonances], "")

    def amplitudes(self, ranks: int) -> Iterator[tuple[str, xr.DataArray]]:
        """Yield the shares of t and of r. A fit in a table's place may guide one mode more than the `ranks`."""
        for name, modes in (("t", self._onward), ("r", self._onward.opposite())):
            most = max(ranks, modes.counts.max(initial=0))
            values = np.zeros((most, len(self._axes), len(self._resonances)), dtype=complex)
            for solution in self._solutions:
                values[:, solution.which] = self._observables.ports.shares(solution, self._v, modes, most)
            yield name, label(values[:ranks], [_ranks(ranks), self._axes, self._resonances], "")


def _ranks(count: int) -> Axes:
    return Axes.along("guided", guided=np.arange(count))


def _require_stack(scene: Scene) -> None:
    if scene.problem.period is not None:
        raise ArgumentError(
            "A periodic structure has no ends at which a guided wave could come in or leave. Its own guided modes are "
            "those of modes(alpha=...). For the bare stack's, or for a finite grating, give the Problem no period."
        )


def guided_waves(
    response: "Response", wavelength: Any, guided: Any, side: Any, points: int
) -> tuple[Axes, GuidedModes, BareField]:
    """Check a request, and return its axes, all the modes that run its way, and the one that comes in."""
    scene = response._scene
    _require_stack(scene)
    direction, rank = _DIRECTIONS[arguments.choice("side", side, *_DIRECTIONS)], _rank(guided)
    axes = Axes(scene.unit, wavelength=wavelength)
    k = wavenumbers(axes)
    response._check_range(k, np.zeros(len(k)), None)
    response._afford((points + _PER_MODE_AND_STRATUM * len(scene.strata)) * len(k) + _PER_POINT * points)
    strata = Strata(scene, k, direction)
    excesses = find_excesses(strata)
    response._afford(_PER_MODE_AND_STRATUM * len(scene.strata) * excesses.size)
    modes = GuidedModes(strata, excesses)
    incident = _incident(modes, rank)
    if scene.problem.shapes:
        response._engine.check_request(k, np.zeros(len(k)))
    return axes, modes, incident


def _rank(guided: Any) -> int:
    try:
        if not isinstance(guided, str) and (rank := to_integer(guided)) >= 0:
            return rank
    except ValueError:
        pass
    raise ArgumentError(f"guided must be one mode's place in guided_modes, counted from 0, not {guided!r}.")


def _incident(modes: GuidedModes, rank: int) -> BareField:
    """Return the mode of this rank at every wavenumber, if it can come in."""
    if len(lacking := np.flatnonzero(modes.counts <= rank)):
        count, at = modes.counts[lacking[0]], _wavelength(modes.scene, modes.wavenumbers[lacking])
        if count:
            raise ArgumentError(
                f"At {at} the stack guides {count} mode{'s' * int(count > 1)}, so guided = {rank} is cut off. "
                "Simulation.guided_modes shows where each mode is guided."
            )
        raise ArgumentError(
            f"At {at} the stack guides no mode. A guide is a Layer of the Stack, not a shape, and its mode's index "
            "must be above those of both half spaces. If the mode leaks through a buffer into a denser substrate, "
            "make the buffer the substrate."
        )
    chosen = np.flatnonzero(modes.rank == rank)
    if len(backward := chosen[~modes.forward[chosen]]):
        raise ArgumentError(
            f"At {_wavelength(modes.scene, modes.k[backward])} the mode guided = {rank} is a backward wave, whose "
            "power runs against its phase, and the PML cannot absorb it. Use another mode or wavelength."
        )
    return modes.field[chosen]


def _wavelength(scene: Scene, k: Array) -> str:
    return f"the wavelength {2 * np.pi / k[0]:.8g} {scene.unit}"
