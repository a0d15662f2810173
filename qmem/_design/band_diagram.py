"""A crystal's bands along a path through its Brillouin zone, and the gaps between them."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from qmem._arrays import Array
from qmem._backends.threads import one_blas_thread
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.hermitian import MOST_EIGENVALUES, count_below, is_definite, real_wavenumbers
from qmem._core.thresholds import degeneracy
from qmem._design.tracking import Row, band_table, on_path
from qmem._engine.engine import Engine
from qmem._engine.mode_search import ModeRequest, engine_for_modes, find_modes
from qmem._errors import ArgumentError
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import symmetry_classes
from qmem._progress import progress
from qmem._specs.lattice import Lattice

_MOST_BELOW = 20  # bands below the simulation's band that are found too. More are only counted.
_LARGEST_ENTRY = 1 / 16  # of the simulation's band: the step by which a band may enter it, and be told from another
_GAP_HALVINGS = 6  # of the steps beside a narrow gap's edges. One that they leave in doubt counts as closed.


class _Point(NamedTuple):
    """The modes at one Bloch wavevector, by rising Re k. `below` counts the modes under them, if that is known."""

    alpha: complex
    k: Array
    q: Array
    resolved: Array
    below: int | None


class _Gap(NamedTuple):
    """The Re k between one band and the next, and the steps of the path, by their first point, that could close it."""

    band: int
    low: float
    high: float
    doubtful_steps: set[int]


@one_blas_thread()
def band_diagram(engine: Engine, lattice: Lattice, alpha: Array, q_min: float) -> xr.Dataset:
    """Return the modes in the band along `alpha` and `band`, sorted by frequency at each point, and their gaps."""
    if engine.scene.k_min == engine.scene.k_max:
        raise ArgumentError(
            "bands lists the modes within the simulation's band, and a band of one wavelength holds none. Give the "
            "Simulation band=(shortest, longest), or use modes(n=, alpha=) for the modes nearest to one wavelength."
        )
    engine = engine_for_modes(engine, q_min)
    scene, crystal, points = engine.scene, _Crystal(engine, q_min), []
    with warnings.catch_warnings(record=True) as caught, progress(len(alpha), "bands") as bar:
        warnings.simplefilter("always")
        for one in alpha.tolist():
            points.append(crystal(one))
            bar.update(1)
        probed, gaps = _confirmed_gaps(engine, points, crystal) if len(points) > 1 else (points, [])
    for each in {str(each.message): each for each in caught}.values():  # most are the same at every point
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)

    rows: list[Row] = []
    firsts = dict(zip(map(id, probed), _first_bands(engine, probed), strict=True))
    for point in points:
        first = firsts[id(point)]
        listed = np.flatnonzero(point.k.real >= scene.k_min).tolist()
        rows.append({first + i: (point.k[i], point.q[i], point.resolved[i]) for i in listed})
    count = max((band + 1 for row in rows for band in row), default=0)
    table = band_table(rows, count, xr.Variable("alpha", np.arange(len(alpha))), scene.unit).drop_vars("alpha")
    table = table.isel(band=np.isfinite(table.wavelength).any("alpha").values)
    return on_path(table, lattice, alpha, scene.unit).assign(_gap_variables(gaps, scene.unit))


class _Crystal:
    """Finds the modes at each wavevector. Those of a lossless dielectric crystal take their eigenvalues alone."""

    def __init__(self, engine: Engine, q_min: float) -> None:
        self._engine, self._q_min, scene = engine, q_min, engine.scene
        self._is_definite = not scene.is_vector and is_definite(self._problems(Bloch())[0])
        below, within = engine.formulation.resonance_density * np.square([scene.k_min, scene.k_max])
        self._from_lowest = bool(below < _MOST_BELOW and within < MOST_EIGENVALUES / 2)

    def __call__(self, alpha: complex) -> _Point:
        if self._is_definite and (point := self._real_modes(alpha)):
            return point
        modes = find_modes(self._engine, ModeRequest(Bloch(alpha), self._q_min, shallow=True))
        modes = modes.take(modes.is_leaky & modes.is_in_band & (np.abs(modes.q) >= self._q_min))
        return _Point(alpha, modes.k, modes.q, ~modes.spectrum.unresolved_q(), below=None)

    def _real_modes(self, alpha: complex) -> _Point | None:
        scene, found, counts = self._engine.scene, [], []
        low, high = 0.0 if self._from_lowest else scene.k_min, scene.k_max
        for problem in self._problems(Bloch(alpha)):
            if (own := real_wavenumbers(problem, low, high)) is None:
                return None
            if (below := 0 if self._from_lowest else count_below(problem, own, low, high)) is None:
                return None
            found.append(own)
            counts.append(below)
        k = np.sort(np.concatenate(found)) + 0j
        return _Point(alpha, k, np.full(len(k), np.inf), np.ones(len(k), dtype=bool), sum(counts))

    def _problems(self, bloch: Bloch) -> list[Eigenproblem]:
        models = map(self._engine.model_of, symmetry_classes(self._engine.scene, bloch))
        return [Eigenproblem(model.operator, bloch, model.direct.inverter) for model in models]


def _first_bands(engine: Engine, points: list[_Point]) -> list[int]:
    """Return the number of each point's lowest mode.

    Unless the modes below the lists are counted, bands come and go unseen at their lower end. Each list is then shifted
    to where it best continues the last, and the numbers count from the lowest band that is seen.
    """
    counts = [point.below for point in points if point.below is not None]
    if len(counts) == len(points):
        return counts
    firsts = [0]
    for before, after in pairwise(points):
        shifts = np.arange(-len(after.k), len(before.k) + 1)
        bands = np.arange(shifts[0], len(before.k) + len(after.k))
        old = _clipped(engine, before, bands)
        misfits = [np.sum((_clipped(engine, after, bands - shift) - old) ** 2) for shift in shifts]
        firsts.append(firsts[-1] + int(shifts[np.argmin(misfits)]))
    return [first - min(firsts) for first in firsts]


def _clipped(engine: Engine, point: _Point, places: Array) -> Array:
    """Return Re k at some places of a point's list. Before it and after it stand the ends of the simulation's band."""
    padded = np.r_[0, point.k.real, np.inf].clip(engine.scene.k_min, engine.scene.k_max)
    return padded[(places + 1).clip(0, len(padded) - 1)]


def _confirmed_gaps(engine: Engine, points: list[_Point], crystal: _Crystal) -> tuple[list[_Point], list[_Gap]]:
    """Return the path with the points that it takes to confirm its gaps, and those gaps.

    Two bands that cross between its points leave none, and nor does one that crosses the gap within a step.
    """
    points, gaps = list(points), _gaps(engine, points)
    for _ in range(_GAP_HALVINGS):
        steps = sorted(set().union(*(gap.doubtful_steps for gap in gaps)), reverse=True)
        if not steps:
            break
        for step in steps:
            points.insert(step + 1, crystal((points[step].alpha + points[step + 1].alpha) / 2))
        gaps = _gaps(engine, points)
    return points, [gap for gap in gaps if not gap.doubtful_steps]


def _gaps(engine: Engine, points: list[_Point]) -> list[_Gap]:
    """Return the intervals within the simulation's band that lie above one band and below the next at every point.

    A gap is in doubt if it is narrower than the change of its two bands over the steps beside its edges. Where the
    bands are not counted, it also is if one of the two enters or leaves the simulation's band by a large step: that may
    as well be a single band which crosses the gap.
    """
    scene, firsts = engine.scene, _first_bands(engine, points)
    bands = np.arange(max(first + len(point.k) for point, first in zip(points, firsts, strict=True)))
    table = np.array([_clipped(engine, point, bands - first) for point, first in zip(points, firsts, strict=True)])
    changes, gaps = np.abs(np.diff(table, axis=0)), []
    enters = np.diff((table > scene.k_min) & (table < scene.k_max), axis=0)
    jumps = enters & (changes > _LARGEST_ENTRY * (scene.k_max - scene.k_min)) & any(p.below is None for p in points)
    for band in bands[:-1].tolist():
        low, high = table[:, band].max(), table[:, band + 1].min()
        if (
            scene.k_min < low
            and high < scene.k_max
            and high - low > degeneracy(engine.formulation.nominal_error) * high
        ):
            edges = table[:, band].argmax(), table[:, band + 1].argmin()
            beside = [[step for step in (edge - 1, edge) if 0 <= step < len(changes)] for edge in map(int, edges)]
            doubt = changes[beside[0], band].max() + changes[beside[1], band + 1].max()
            steps = {*beside[0], *beside[1]} if doubt > high - low else set()
            steps.update(np.flatnonzero(jumps[:, band : band + 2].any(axis=1)).tolist())
            gaps.append(_Gap(band, low, high, steps))
    return gaps


def _gap_variables(gaps: list[_Gap], unit: str) -> dict[str, xr.DataArray]:
    edges = np.reshape([(gap.high, gap.low) for gap in gaps], (-1, 2))
    above = {"gap": xr.Variable("gap", np.array([gap.band for gap in gaps], int), {"long_name": "band below the gap"})}
    return {
        "gaps": xr.DataArray(
            2 * np.pi / edges,
            {**above, "edge": ["shortest", "longest"]},
            ("gap", "edge"),
            attrs={"units": unit, "long_name": "wavelengths of the band gaps"},
        ),
        "gap_ratio": xr.DataArray(
            (edges[:, 0] - edges[:, 1]) / edges.mean(axis=1),
            above,
            "gap",
            attrs={"units": "1", "long_name": "width of the gap over its middle frequency"},
        ),
    }
