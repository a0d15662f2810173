"""Refusing a job that would not fit in memory, before it starts, and saying what makes it large."""

from typing import NamedTuple

import numpy as np

from qmem._errors import LimitError
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import RegionMap
from qmem._geometry.plane.mesh.estimate import Estimate, estimate_triangles
from qmem._memory import current_share, find_ceilings, own_room
from qmem._specs.problem import shape_label
from qmem._specs.resolution import Resolution, element_density
from qmem._specs.shapes import Spline

_USABLE = 0.8  # the share of the free memory that is used, since the sizes are estimates and the system needs some

# A direct solve's peak, in bytes an unknown. At order 4 it is from 8 kB, in empty space, to 23 kB, in TM shapes.
_BYTES = 5000
_BYTES_PER_ORDER = 1750
_BYTES_PER_DOUBLING = 270  # for each doubling of the number of unknowns
_VECTOR_BYTES = 1.5  # the factor on them for a vector field, whose unknowns have more neighbours

# Which cause a refusal names
_UNFORESEEN = 3.0  # a mesh this many times its estimate owes its size to what the estimate does not see: narrow gaps
_SUSPECT_SPAN = 10.0  # the width in wavelengths from which a slip of the unit is a likely cause
_MANY_EDGES = 100  # the mean number of edges in a shape from which the vertices are to blame, and not the shapes


class _Plan(NamedTuple):
    """The mesh that is being made."""

    region_map: RegionMap
    frame: Frame
    resolution: Resolution
    estimate: Estimate


class Budget:
    """The bytes that one simulation may use: by default, most of what its process may."""

    def __init__(self, max_memory: float | None, is_vector: bool = False) -> None:
        self._max_memory, self._is_vector = max_memory, is_vector
        self._ceilings = find_ceilings()
        self._plan: _Plan | None = None

    @property
    def limit(self) -> float:
        if self._max_memory is not None:
            return self._max_memory
        return _USABLE * own_room(self._ceilings).size

    def require(self, size: float, what: str, remedy: str) -> None:
        """Refuse `what`, which takes `size` bytes, if that is over the limit."""
        if size > self.limit:
            raise self.refusal(size, what, remedy)

    def require_mesh(self, region_map: RegionMap, frame: Frame, resolution: Resolution) -> None:
        """Check the estimate of a mesh, and keep it to explain any later refusal."""
        self._plan = _Plan(region_map, frame, resolution, estimate_triangles(region_map, frame, resolution))
        self.require_triangles(self._plan.estimate.total / 2 ** len(region_map.scene.folds))

    def require_triangles(self, count: float) -> None:
        """Check the size of the mesh that `require_mesh` has announced."""
        assert self._plan is not None
        order = self._plan.resolution.order
        if (size := self._solve_bytes(count, order)) > self.limit:
            what = f"A mesh of about {self._unknowns(count, order):.3g} unknowns"
            raise self.refusal(size, what, self._cause(self._plan, count))

    def require_unfolded(self, count: float, order: int) -> None:
        """Check a solve on more of a mirrored mesh than the part that it was made from."""
        self.require(
            self._solve_bytes(count, order),
            f"A solve for all {self._unknowns(count, order):.3g} unknowns",
            "Only modes are found on one part at a time, and only at a Bloch wavevector that keeps the mirrors.",
        )

    def require_quartered(self, count: float, order: int) -> None:
        """Check the mesh of half the element size, on which errors are estimated."""
        self.require(
            self._solve_bytes(4 * count, order),
            f"The error estimate, on a finer mesh of about {self._unknowns(4 * count, order):.3g} unknowns,",
            "Compare with a simulation at a lower resolution in its place.",
        )

    def refusal(self, size: float, what: str, remedy: str) -> LimitError:
        limit, raising = f"{self.limit / 1e9:.3g} GB", "pass max_memory, in bytes, to Simulation"
        if self._max_memory is None:
            limit += f": {_USABLE:.0%} of {own_room(self._ceilings).name}"
            if current_share().workers > 1:
                raising = f"run fewer workers (by default, set LOKY_MAX_CPU_COUNT), or {raising}"
        return LimitError(
            f"{what} would need about {size / 1e9:.3g} GB of memory, and the limit is {limit}. "
            f"{remedy} To raise the limit, {raising}."
        )

    def _cause(self, plan: _Plan, count: float) -> str:
        """Return what asks for most of a mesh's triangles, with the remedy."""
        region_map, frame, resolution, estimate = plan
        default = Resolution()
        usual = estimate if resolution == default else estimate_triangles(region_map, frame, default)
        count_at_default = count * usual.total / estimate.total
        if self._solve_bytes(count_at_default, default.order) <= self.limit:
            return (
                f"The resolution is the cause: {element_density(resolution):g} elements of order {resolution.order} a "
                "wavelength. The default Resolution() should fit."
            )
        if count > _UNFORESEEN * estimate.total:
            return (
                "Narrow gaps, thin shapes or the short waves on them ask for most of the elements. Widen the gaps or "
                "close them, and make a film that spans the structure a Layer."
            ) + _advice_on_splines(region_map)
        if estimate.total > 2 * estimate.waves:  # the outlines ask for more than half
            return _advice_on_outlines(region_map, estimate) + _advice_on_splines(region_map)
        x0, x1, y0, y1 = frame.outline.bounds
        return _advice_on_size(span=max(x1 - x0, y1 - y0) / region_map.scene.band[0])

    def _unknowns(self, triangles: float, order: int) -> float:
        """Return the number of unknowns on a large mesh, which has half a vertex and 1.5 edges for each triangle."""
        return triangles * (order**2 / 2 + self._is_vector * order * (order + 0.5))

    def _solve_bytes(self, triangles: float, order: int) -> float:
        """Return the peak memory of a direct solve."""
        unknowns = self._unknowns(triangles, order)
        each = _BYTES + _BYTES_PER_ORDER * order + _BYTES_PER_DOUBLING * np.log2(unknowns + 1)
        return float(unknowns * each * (_VECTOR_BYTES if self._is_vector else 1))


def _advice_on_size(span: float) -> str:
    size = f"The domain is {span:.3g} vacuum wavelengths across"
    if span < _SUSPECT_SPAN:
        return (
            f"{size}, and the elements follow the wavelength or the skin depth in each material. Lower the "
            "resolution, and use PEC for a metal whose abs(n) is in the hundreds."
        )
    return (
        f"{size}: check that the shapes, the window and the band are all in the problem's unit. If they are, lower "
        "the resolution, or split a wide band."
    )


def _advice_on_splines(region_map: RegionMap) -> str:
    if not any(isinstance(shape, Spline) for shape in region_map.scene.problem.shapes):
        return ""
    return " The mesh also follows every wiggle of a Spline: if its points are noisy, smooth them or use fewer."


def _advice_on_outlines(region_map: RegionMap, estimate: Estimate) -> str:
    edges = [len(outline.curves) for outline in region_map.outlines]
    worst = int(estimate.outlines.argmax())
    if sum(edges) < _MANY_EDGES * len(edges) or isinstance(region_map.scene.problem.shapes[worst], Spline):
        shapes = "1 shape" if len(edges) == 1 else f"{len(edges):,} shapes"
        return (
            f"The corners and curves of {shapes} ask for most of the elements, whatever the wavelength. Draw fewer "
            "shapes, give a repeating structure a period, or lower the resolution's order."
        )
    return (
        f"Each vertex is a node of the mesh, and the outlines have {sum(edges):,}, with {edges[worst]:,} in the "
        f"{shape_label(region_map.scene.problem, worst)}. Use fewer vertices (shapely.simplify thins them), or draw "
        "curves with Circle, Ellipse, Spline or corner_radius."
    )
