"""The two questions that a user asks of the spectrum: all the modes in the band, or the nearest few."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely

from qmem._arrays import Array
from qmem._core.covering import Covering
from qmem._core.eigenproblem import Landmarks
from qmem._core.regions import Region, disc, holds
from qmem._core.search import Search
from qmem._core.thresholds import CLOSE
from qmem._errors import warn
from qmem._geometry.plane.layout.corners import Corner
from qmem._modes.accuracy import ErrorEstimator
from qmem._modes.completeness import warn_of_gaps, warn_of_pml
from qmem._modes.diagnose import Diagnosis
from qmem._modes.family import Family
from qmem._modes.finish import finish
from qmem._modes.pileups import hyperbolic_crowds, material_holes, plasmon_holes
from qmem._modes.spectrum import Spectrum
from qmem._specs.resolution import Resolution, nominal_error

_MARGIN = (0.02, 0.15)  # the least and the most by which modes beyond the band are sought, in ln k
_MARGIN_ENTRIES = 100_000  # in the modes that a margin is expected to hold, unless the band has four times as many
_MARGIN_CLEARANCE = 0.12  # from a pile-up, relative to its k


def degeneracy(resolution: Resolution) -> float:
    """Return the relative distance in k within which the mesh alone may have split equal eigenvalues."""
    return float(np.clip(300 * nominal_error(resolution), 1e-6, CLOSE))


class Finder:
    """Searches for the modes of one family, and keeps the lists of the band."""

    def __init__(
        self,
        family: Family,
        diagnosis: Diagnosis,
        estimator: ErrorEstimator,
        resolution: Resolution,
        corners: list[Corner],
    ) -> None:
        self.family, self.diagnosis, self.resolution, self.corners = family, diagnosis, resolution, corners
        self.scene, self._estimator = family.scene, estimator
        self._sectors: dict[float, tuple[Spectrum, Region]] = {}

    @cached_property
    def landmarks(self) -> Landmarks:
        family = self.family
        growing = any(absorber.growth > 2 for absorber in family.operator.domain.frame.absorbers.values())
        return Landmarks(
            band=(self.scene.k_min, self.scene.k_max),
            holes=(*material_holes(family), *plasmon_holes(family, self.corners)),
            branch_points=tuple(family.anomalies) if growing else (),
            density=family.density,
            delay=family.delay,
        )

    def in_sector(self, q_min: float) -> Spectrum:
        """Return the modes in the band with Q ≥ q_min, and those in the margin round it."""
        slope = 0.5 / q_min
        low, high = self.scene.k_min, self.scene.k_max
        sector = self._wedge(low, max(high, low * (1 + 1e-6)), slope)
        region = sector.union(self._margin)
        if q_min not in self._sectors:
            crowded = bool(hyperbolic_crowds(self.family, slope))
            covering = Covering(search := Search(self.family, self.landmarks), crowded=crowded)
            covering.cover(region)
            if crowded:
                covering.take_prominent(self.family.outside_sources(), sector)
            found = self._finish(search, self._with_clusters(search.k, self._within(search.k, region)))
            self._sectors[q_min] = found, covering.missed.intersection(sector)
        found, missed = self._sectors[q_min]
        warn_of_gaps(self.family, self.corners, missed, slope)
        warn_of_pml(self.family, found.take(self._within(found.k, sector)), q_min)
        return found

    def nearest(self, count: int, near: complex | None) -> Spectrum:
        """Return the modes nearest to a wavenumber, or to the band."""
        scene, search = self.scene, Search(self.family, self.landmarks)
        low, high = (complex(scene.k_min), complex(scene.k_max)) if near is None else (near, near)

        def distance(k: Array) -> Array:
            return np.abs(k - 1j * low.imag - np.clip(k.real, low.real, high.real))

        def reach(k: Array) -> float:
            if len(k) < count:
                return np.inf
            last = float(np.sort(distance(k))[count - 1])
            return last + 2 * degeneracy(self.resolution) * (abs(high) + last)

        search.wanted = lambda k: distance(k) <= reach(k)
        crowded = self.landmarks.branch_points and count > 8 and 4 * count < self.family.size
        if self.family.linear and not crowded:
            search.take_around(complex(np.sqrt((low**2 + high**2) / 2)), count)
        covering = Covering(search, bounded=not self.family.linear)
        self._widen(covering, low, high, reach)
        found = self._finish(
            search, self._with_clusters(search.k, np.argsort(distance(search.k), kind="stable")[:count])
        )
        if near is not None and not scene.k_min / 1.5 < near.real < 1.25 * scene.k_max:
            warn(
                f"near lies well outside the band {scene.band} that the mesh and the PML are made for. "
                "Give the Simulation a band that holds it, or check modes.error()."
            )
        if len(found) < count:
            why = f"the mesh has only {len(found)} unknowns" if self.family.linear else "no more lie within reach"
            warn(f"{count} modes were asked for, but {why}. All {len(found)} are returned.")
        if not self.family.linear and len(found):
            depth = np.max(-found.k.imag / found.k.real, initial=1e-3)
            nearer = self._segment(low, high).buffer(distance(found.k).max() / scene.k_max)
            span = found.k.real.min(), found.k.real.max()
            warn_of_gaps(self.family, self.corners, covering.missed.intersection(nearer), 1.2 * depth, span)
        return found

    def _widen(self, covering: Covering, low: complex, high: complex, reach: Callable[[Array], float]) -> None:
        """Cover ever more of the plane round a segment, until that holds the nearest modes.

        A nonlinear search stops short of the imaginary axis, where Drude terms pile up.
        """
        search, unit, linear, radius = covering.search, self.scene.k_max, self.family.linear, 0.0
        line = self._segment(low, high)
        allowed = self._wedge(0.1 * low.real, 10 * high.real, 2.0)
        if linear:
            allowed = shapely.Polygon([(0, 0), (1e-3, -1e6), (1e6, -1e6), (1e6, 1e8 if self.scene.has_gain else 3e4)])
        farthest = (1e4 if linear else 4) * max(abs(high), unit)
        while not search.exhausted and covering.missed.area < 1e-8:
            needed = reach(search.k)
            if needed <= radius or radius > farthest:
                return
            if needed == np.inf:
                radius = max((1.6 if linear else 2.2) * radius, 0.04 * abs(high))
            else:  # among few modes, those that are still unknown may bring the last one much nearer
                share = 0.8 + len(search.k) / 2000
                radius = min(1.003 * needed, max(1.25 * radius, share * needed))
            region = line.buffer(radius / unit, quad_segs=32).intersection(allowed)
            covering.cover(region, line, lambda: 1.003 * reach(search.k) / unit)

    def _finish(self, search: Search, which: Array) -> Spectrum:
        return finish(
            self.family, self.diagnosis, self._estimator, self.resolution, search.result(np.flatnonzero(which))
        )

    @cached_property
    def _margin(self) -> Region:
        """The region round the band whose modes shape the response in it.

        It stops short of outside anomalies and of pile-ups, and is narrower where the modes are many.
        """
        scene, landmarks = self.scene, self.landmarks
        low, high = scene.k_min, scene.k_max
        in_band, per_width = landmarks.density * (high**2 - low**2), 2 * landmarks.density * (high**2 + low**2)
        affordable = max(_MARGIN_ENTRIES / self.family.size, in_band / 4) / max(per_width, 1e-300)
        width = min(float(np.clip(np.log(high / low), *_MARGIN)), affordable)
        k = self.family.anomalies.real
        below, above = (
            min(width, 0.5 * beyond[beyond > 2e-3].min(initial=np.inf))
            for beyond in (np.log(low / k), np.log(k / high))
        )
        margin = self._wedge(low * np.exp(-below), high * np.exp(above), 1.5 * width)
        for hole in landmarks.holes:
            margin = margin.difference(disc(hole.centre / high, _MARGIN_CLEARANCE * abs(hole.centre) / high))
        return margin

    def _segment(self, low: complex, high: complex) -> Region:
        return shapely.LineString(
            [(pos.real, pos.imag) for pos in np.array([low, high * (1 + 1e-9)]) / self.scene.k_max]
        )

    def _wedge(self, low: float, high: float, slope: float) -> Region:
        """Return the region low ≤ Re k ≤ high, Im k ≥ −slope·Re k, up to the real axis or, with gain, its mirror."""
        top = slope if self.scene.has_gain else 2e-3
        corners = np.array([(low, top * low), (low, -slope * low), (high, -slope * high), (high, top * high)])
        return shapely.Polygon(corners / self.scene.k_max)

    def _within(self, k: Array, region: Region) -> Array:
        return holds(region, k / self.scene.k_max)

    def _with_clusters(self, k: Array, chosen: Array) -> Array:
        return (np.abs(k[:, None] - k[chosen]) <= degeneracy(self.resolution) * np.abs(k[chosen])).any(axis=1)
