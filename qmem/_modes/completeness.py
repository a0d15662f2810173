"""Warnings that say what a list of modes lacks."""

import numpy as np
import shapely

from qmem._core.regions import Region
from qmem._errors import warn
from qmem._geometry.plane.layout.corners import Corner
from qmem._modes.family import Family
from qmem._modes.pileups import PileUp, hyperbolic_crowds, pile_ups
from qmem._modes.spectrum import Spectrum

_ADJACENT = 1.05  # gaps with one cause are reported as one if their ends are within this ratio
_SLIVER = 1e-12  # of area in the plane of k/k_max


def warn_of_gaps(
    family: Family, corners: list[Corner], missed: Region, slope: float, span: tuple[float, float] = (0, np.inf)
) -> None:
    """Warn of the pile-ups down to Im k = −slope·Re k and of what the search gave up, within a span of Re k."""
    scene = family.scene
    low, high = max(span[0], scene.k_min), min(span[1], scene.k_max)
    gaps = pile_ups(family, corners, slope) if any(medium.dispersive for medium in scene.media) else []
    if missed.area > _SLIVER:
        gaps += hyperbolic_crowds(family, slope)
    joined: list[PileUp] = []
    for gap in sorted((g for g in gaps if g.high > low and g.low < high), key=lambda g: (g.cause, g.low)):
        if joined and joined[-1].cause == gap.cause and gap.low <= _ADJACENT * joined[-1].high:
            gap = PileUp(joined[-1].low, max(gap.high, joined.pop().high), gap.cause)
        joined.append(gap)

    def interval(first: float, last: float) -> str:
        return (
            f"from {2 * np.pi / min(last, scene.k_max):.4g} to {2 * np.pi / max(first, scene.k_min):.4g} {scene.unit}"
        )

    clauses = [f"{interval(gap.low, gap.high)}, where {gap.cause}" for gap in sorted(joined, reverse=True)]
    remedy = ""
    for first, last, q in _given_up(missed, scene.k_max):
        which = f" with Q under {q:.3g}" if q < 1e4 else ""
        clauses.append(f"{interval(first, last)}{which}, where the modes lie too densely and the search stopped")
        remedy = " To look further, ask for n modes near a complex wavelength."
    if clauses:
        warn(
            f"The list of modes is not complete {'; '.join(clauses)}. "
            f"Those that are labelled leaky have converged.{remedy}"
        )


def _given_up(missed: Region, unit: float) -> list[tuple[float, float, float]]:
    """Return the intervals of Re k that a region spans, by falling k, each with the highest Q in it."""
    found: list[tuple[float, float, float]] = []
    for part in sorted((p for p in shapely.get_parts(missed) if p.area > _SLIVER), key=lambda p: p.bounds[0]):
        k = unit * shapely.get_coordinates(part) @ (1, 1j)
        first, last, q = k.real.min(), k.real.max(), (k.real / (-2 * k.imag).clip(1e-12 * unit)).max()
        if found and first <= _ADJACENT * found[-1][1]:
            before = found.pop()
            first, last, q = before[0], max(last, before[1]), max(q, before[2])
        found.append((first, last, q))
    return found[::-1]


def warn_of_pml(family: Family, inside: Spectrum, q_min: float) -> None:
    """Warn if the PML hides a part of the sector, or moves its modes."""
    scene, frame = family.scene, family.operator.domain.frame
    slopes = np.linspace(0, 0.5 / q_min, 200)
    hidden = np.zeros(len(slopes), dtype=bool)
    for side, absorber in frame.absorbers.items():
        n = scene.half_spaces.get(side, scene.strata[0]).index(scene.k_min)
        if n.real > n.imag:
            hidden |= (n * scene.k_min * (1 - 1j * slopes) * absorber.stretched(absorber.thickness)).imag < 1.75
    steepest = slopes[hidden].min(initial=np.inf)
    slope = np.abs(inside.k.imag / inside.k.real)
    if scene.is_open_space:
        steepest = slope[inside.kind == "pml"].min(initial=steepest)
    steepest = slope[(inside.kind == "leaky") & (inside.pml_error > 5e-3)].min(initial=steepest)
    if np.isfinite(steepest):
        chosen = scene.problem.pml.model_fields_set - {"shape", "boundary", "center", "gap"}
        remedy = "Leave the PML to qmem, or raise" if chosen else "A smaller window, or a finer mesh, helps. Or raise"
        limit = f"only those with Q above {0.5 / steepest:.3g}" if steepest else "none of them reliably"
        warn(f"The PML does not uncover all modes with Q ≥ {q_min:g}, but {limit}. {remedy} q_min.")
    if np.any(inside.kind == "spurious") and not any(medium.has_dispersive_xi for medium in scene.media):
        warn(
            f"The mesh does not resolve {np.sum(inside.kind == 'spurious')} of the modes in the band, which are "
            "labelled spurious. Raise the resolution, and round any metal corners with corner_radius."
        )
