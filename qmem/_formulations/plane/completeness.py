"""Warnings that say what a list of modes lacks."""

from typing import NamedTuple

import numpy as np
import shapely

from qmem._core.modes.finder import sector_slope
from qmem._core.modes.regions import Region
from qmem._core.modes.spectrum import Spectrum
from qmem._errors import warn
from qmem._formulations.plane.accumulation import Gap
from qmem._physics.scene import Scene

SLIVER = 1e-12  # an area in the plane of k/k_max that counts as none
_ADJACENT = 1.05  # gaps with one cause are reported as one if their ends are within this ratio
_ON_AXIS = 1e-12  # of k_max
_ANY_Q = 1e4  # a gap that reaches this Q is reported with no Q

_SLOPES = 200  # at which the sector is tried
_UNCOVERED = 1.75  # nepers that a mode's field must lose on its way through the PML
_MOVED = 5e-3  # the abs(d ln k / d ln s) from which a resonance is too near the PML's continuum
_SHORTFALL = 1.05  # the factor on q_min within which a PML's limit on Q is not worth a warning


class _GivenUp(NamedTuple):
    """An interval of Re k in which the search stopped, and the highest Q that it may have missed there."""

    low: float
    high: float
    q: float


def warn_of_gaps(scene: Scene, gaps: list[Gap], missed: Region, span: tuple[float, float] = (0, np.inf)) -> None:
    """Warn of the gaps that meet a span of Re k, and of what the search gave up."""
    low, high = max(span[0], scene.k_min), min(span[1], scene.k_max)

    def interval(first: float, last: float) -> str:
        shortest, longest = 2 * np.pi / min(last, scene.k_max), 2 * np.pi / max(first, scene.k_min)
        return f"from {shortest:.4g} to {longest:.4g} {scene.unit}"

    joined = _joined([gap for gap in gaps if gap.high > low and gap.low < high])
    clauses = [f"{interval(gap.low, gap.high)}, where {gap.cause}" for gap in sorted(joined, reverse=True)]
    remedy = ""
    for first, last, q in _given_up(missed, scene.k_max):
        which = f" with Q under {q:.3g}" if q < _ANY_Q else ""
        clauses.append(f"{interval(first, last)}{which}, where the modes lie too densely and the search stopped")
        remedy = " To look further, ask for n modes near a complex wavelength."
    if clauses:
        warn(
            f"The list of modes is not complete {'; '.join(clauses)}. "
            f"Those that are labelled leaky have converged.{remedy}"
        )


def warn_of_pml(scene: Scene, lengths: dict[str, complex], inside: Spectrum, q_min: float) -> None:
    """Warn if a PML with these stretched lengths hides a part of the sector, or moves the modes `inside` it."""
    steepest = _steepest_reliable_slope(scene, lengths, inside, q_min)
    if steepest < 0.5 / (_SHORTFALL * q_min):
        chosen = scene.problem.pml.model_fields_set - {"shape", "boundary", "center", "gap"}
        remedy = "Leave the PML to qmem, or raise" if chosen else "A smaller window, or a finer mesh, helps. Or raise"
        limit = f"only those with Q above {0.5 / steepest:.3g}" if steepest else "none of them reliably"
        warn(f"The PML does not uncover all modes with Q ≥ {q_min:g}, but {limit}. {remedy} q_min.")


def warn_of_spurious(scene: Scene, inside: Spectrum) -> None:
    """Warn of modes that the mesh does not resolve, where no metal's short plasmons explain them."""
    count = np.sum(inside.kind == "spurious")
    if count and not any(medium.has_dispersive_xi for medium in scene.media):
        warn(
            f"The mesh does not resolve {count} of the modes in the band, which are "
            "labelled spurious. Raise the resolution, and round any metal corners with corner_radius."
        )


def _joined(gaps: list[Gap]) -> list[Gap]:
    joined: list[Gap] = []
    for gap in sorted(gaps, key=lambda gap: (gap.cause, gap.low)):
        if joined and joined[-1].cause == gap.cause and gap.low <= _ADJACENT * joined[-1].high:
            joined[-1] = joined[-1]._replace(high=max(gap.high, joined[-1].high))
        else:
            joined.append(gap)
    return joined


def _given_up(missed: Region, unit: float) -> list[_GivenUp]:
    """Return the intervals that a region of k/unit spans, by falling k."""
    found: list[_GivenUp] = []
    for part in sorted((p for p in shapely.get_parts(missed) if p.area > SLIVER), key=lambda p: p.bounds[0]):
        k = unit * shapely.get_coordinates(part) @ (1, 1j)
        own = _GivenUp(k.real.min(), k.real.max(), (k.real / (-2 * k.imag).clip(_ON_AXIS * unit)).max())
        if found and own.low <= _ADJACENT * found[-1].high:
            found[-1] = _GivenUp(found[-1].low, max(own.high, found[-1].high), max(own.q, found[-1].q))
        else:
            found.append(own)
    return found[::-1]


def _steepest_reliable_slope(scene: Scene, lengths: dict[str, complex], inside: Spectrum, q_min: float) -> float:
    """Return the −Im k/Re k from which the PML fails, or infinity if it holds in the whole sector."""
    slopes = np.linspace(0, sector_slope(q_min), _SLOPES)
    hidden = np.zeros(len(slopes), dtype=bool)
    for side, length in lengths.items():
        n = scene.half_spaces.get(side, scene.strata[0]).index(scene.k_min)
        if n.real > n.imag:
            hidden |= (n * scene.k_min * (1 - 1j * slopes) * length).imag < _UNCOVERED
    affected = (inside.kind == "leaky") & (inside.pml_error > _MOVED)
    if scene.is_open_space:  # whose continuum should lie wholly below the sector
        affected |= inside.kind == "pml"
    return float(np.r_[slopes[hidden], np.abs(inside.k.imag / inside.k.real)[affected]].min(initial=np.inf))
