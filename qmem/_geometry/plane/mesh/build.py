"""The steps from shapes to the final mesh."""

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._errors import BackendError, QmemError
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.layout.nodes import cut_edges
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.segments import TooCoarse, build_layout
from qmem._geometry.plane.layout.size_field import SizeField
from qmem._geometry.plane.layout.snapping import nominal_tolerance
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.extrude import add_absorbers
from qmem._geometry.plane.mesh.grading import limit_grading
from qmem._geometry.plane.mesh.hyperbolic import follow_short_waves
from qmem._geometry.plane.mesh.refine import CORNER_RATIO, grade_corners, narrow_corners, quarter
from qmem._geometry.plane.mesh.seams import part_contacts
from qmem._geometry.plane.mesh.skin import add_skin_layers
from qmem._geometry.plane.mesh.strips import bend_diagonals
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.thresholds import BASE_DENSITY
from qmem._specs.pml import is_explicit
from qmem._specs.resolution import Resolution, element_density, nominal_error

_LOCAL_RETRIES = 14
_MESHER_RETRIES = 3
_CORNER_ERROR = 2e-5  # that is left to one corner at the default resolution


def build_mesh(
    graph: Arrangement, frame: Frame, resolution: Resolution, toolkit: Toolkit, budget: Budget
) -> tuple[Triangulation, list[Region]]:
    """Return the mesh, PML included, and the regions that its tags index.

    A dense mesh is made coarse and then quartered, which refines the graded zones along with the rest.
    """
    density, scene = element_density(resolution), graph.region_map.scene
    halvings = max(0, int(np.log2(density / BASE_DENSITY + 1e-9)))
    found = {edge.meshed(side) for edge in graph.edges for side in (0, 1)}
    regions = sorted((region for region in found if region), key=lambda r: (r.shape, -r.stratum, r.shift))
    corners = find_corners(graph)
    span = (frame.outline.bounds[1] - frame.outline.bounds[0]) / scene.band[0]

    def afford(triangles: float) -> None:
        budget.require_triangles(triangles * 4**halvings, resolution.order, span)

    base, failures = density / 2**halvings, 0
    field = SizeField(graph, corners, base)
    for _ in range(_LOCAL_RETRIES):
        samples = field.sample(most=int(budget.limit / 1e4))
        afford(len(samples[0]))
        try:
            layout, numbers = build_layout(field, cut_edges(graph, samples), regions)
            mesh = _unfolded(limit_grading(bend_diagonals(Triangulation.of(toolkit.mesh(layout))), layout))
            mesh = follow_short_waves(mesh, [field.waves.short(region) for region in regions], field.phase)
            afford(len(mesh))
            for _ in range(halvings):
                mesh = quarter(mesh).mesh
            levels = {numbers[corner.vertex]: _levels(corner, resolution) for corner in corners}
            mesh = narrow_corners(mesh, [vertex for vertex, count in levels.items() if count], halvings)
            mesh = grade_corners(mesh, levels, graph.tolerance, scene.period)
            mesh = _unfolded(add_skin_layers(mesh, _skin_sizes(field, regions, density), scene.period))
            break
        except TooCoarse as trouble:
            place = trouble.places[0]
            field.add_seeds(trouble.places, 0.4 * trouble.sizes)
        except BackendError:
            if (failures := failures + 1) == _MESHER_RETRIES:
                raise
            field = SizeField(graph, corners, base * 1.4**failures)
    else:
        raise QmemError(
            f"No valid mesh was found near ({place.real:g}, {place.imag:g}), where outlines nearly coincide. "
            "Make them meet exactly, or move them apart."
        )
    mesh = part_contacts(mesh, scene.period)
    mesh = add_absorbers(mesh, frame, resolution.order, density, is_explicit(scene.problem.pml))
    budget.require_triangles(len(mesh), resolution.order, span)
    return mesh, regions


def snapping_tolerance(region_map: RegionMap, frame: Frame) -> float:
    """Return the distance below which edges are taken to meet."""
    return nominal_tolerance(region_map, float(np.abs(frame.outline.points).max()))


def _skin_sizes(field: SizeField, regions: list[Region], density: float) -> Array:
    """Return how thick the elements under each region's surface may be, or infinity where round ones do."""
    waves, phase = field.waves, 2 * np.pi / density
    return np.array([phase / waves.across_surface(r) if waves.has_thin_skin(r) else np.inf for r in regions])


def _unfolded(mesh: Triangulation) -> Triangulation:
    if len(folded := mesh.folded()):
        raise TooCoarse(mesh.centres[folded], mesh.diameters(folded))
    return mesh


def _levels(corner: Corner, resolution: Resolution) -> int:
    """Return how many rings bring the innermost one's share of the error in k down to suit the resolution."""
    if resolution.corner_levels is not None:
        return resolution.corner_levels
    power = 2 * max(corner.exponent, 0.35)
    ungraded = 0.1 * corner.strength**2 * (BASE_DENSITY / element_density(resolution) / resolution.order**2) ** power
    if corner.exponent >= 2:
        ungraded *= 4
    # Measured against order 7, `ungraded` is about the worse of the errors in k and in the widths.
    nominal = nominal_error(resolution)
    target = max(nominal, min(_CORNER_ERROR, _CORNER_ERROR * (nominal / nominal_error(Resolution())) ** 0.55))
    return int(np.clip(np.ceil(np.log(target / ungraded) / (power * np.log(CORNER_RATIO))), 0, 16))
