"""The steps from shapes to the final mesh."""

import numpy as np

from qmem._arrays import Array
from qmem._backends.toolkit import Toolkit
from qmem._errors import BackendError, QmemError
from qmem._geometry.plane.curves import curves_near, distance
from qmem._geometry.plane.layout.arrangement import Arrangement
from qmem._geometry.plane.layout.corners import Corner, find_corners
from qmem._geometry.plane.layout.nodes import cut_edges
from qmem._geometry.plane.layout.pml import Frame
from qmem._geometry.plane.layout.region_map import Region, RegionMap
from qmem._geometry.plane.layout.segments import TooCoarse, build_layout
from qmem._geometry.plane.layout.size_field import SizeField
from qmem._geometry.plane.layout.sizes import count_halvings
from qmem._geometry.plane.layout.snapping import nominal_tolerance
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.plane.mesh.extrude import add_absorbers
from qmem._geometry.plane.mesh.grading import limit_grading
from qmem._geometry.plane.mesh.hyperbolic import follow_short_waves
from qmem._geometry.plane.mesh.mirroring import unfolded
from qmem._geometry.plane.mesh.near_field import follow_near_field, line_axis_and_stack
from qmem._geometry.plane.mesh.refine import grade_corners, narrow_corners, quarter
from qmem._geometry.plane.mesh.seams import part_contacts
from qmem._geometry.plane.mesh.skin import add_skin_layers
from qmem._geometry.plane.mesh.strips import bend_diagonals
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._geometry.plane.thresholds import BASE_DENSITY, CORNER_RATIO, MILD_EXPONENT
from qmem._physics.scene import Scene
from qmem._specs.pml import is_explicit
from qmem._specs.resolution import Resolution, element_density, nominal_error
from qmem.protocols import Layout

_MOST_ATTEMPTS = 14  # at a mesh, each of them finer where the last one could not follow the geometry
_LOCAL_SHRINK = 0.4  # the size that is then asked for there, over that of the elements that failed
_MOST_MESHER_FAILURES = 3
_DENSER_AFTER_FAILURE = 1.4  # the factor on the density everywhere, after each failure of the mesher
_ON_SURFACE = 1e-3  # of its length: an edge whose middle is this near to an interface lies on it
_BYTES_PER_SAMPLE = 1e4  # each sample of the sizes stands for at least so much memory, which bounds their number

# The model of the error in k that a corner causes
_CORNER_ERROR = 2e-5  # the error that is left to one corner at the default resolution
_TARGET_POWER = 0.55  # at a finer one, it falls as the mesh's nominal error to this power
_UNGRADED_ERROR = 0.1  # the factor in the error without rings, which was measured against order 7
_MILD_FACTOR = 4  # a further factor at a corner where only χ jumps
_LEAST_EXPONENT = 0.35  # a floor on ν, since no number of rings would do as ν nears 0
_MOST_LEVELS = 16
_LEAST_VECTOR_PHASE = 1e-6  # the least k·h of a ring, for a vector field


def build_mesh(
    graph: Arrangement, frame: Frame, resolution: Resolution, toolkit: Toolkit, budget: Budget
) -> tuple[Triangulation, list[Region]]:
    """Return the mesh, PML included, and the regions that its tags index.

    A dense mesh is made coarse and then quartered, which refines the graded zones along with the rest. If the graph
    is that of a part between mirrors, the whole mesh is made of that part's mirror images.
    """
    density, scene = element_density(resolution), graph.region_map.scene
    halvings = count_halvings(density)
    coarse_density = density / 2**halvings
    regions, corners = _meshed_regions(graph), find_corners(graph)

    def require_coarse(triangles: float) -> None:
        budget.require_triangles(triangles * 4**halvings)

    field, failures = SizeField(graph, corners, coarse_density), 0
    for _ in range(_MOST_ATTEMPTS):
        samples = field.sample(most=int(budget.limit / _BYTES_PER_SAMPLE))
        require_coarse(len(samples.pos))
        try:
            layout, numbers = build_layout(field, cut_edges(graph, samples, nominal_error(resolution)), regions)
            mesh = _coarse_mesh(layout, field, regions, toolkit)
            require_coarse(len(mesh))
            levels = {numbers[corner.vertex]: _corner_levels(corner, resolution) for corner in corners}
            mesh = _refined(mesh, field, regions, levels, resolution)
            break
        except TooCoarse as trouble:
            place = trouble.places[0]
            field.add_seeds(trouble.places, _LOCAL_SHRINK * trouble.sizes)
        except BackendError:
            failures += 1
            if failures == _MOST_MESHER_FAILURES:
                raise
            field = SizeField(graph, corners, coarse_density * _DENSER_AFTER_FAILURE**failures)
    else:
        raise QmemError(
            f"No valid mesh was found near ({place.real:g}, {place.imag:g}), where outlines nearly coincide. "
            "Make them meet exactly, or move them apart."
        )
    mesh = part_contacts(mesh, scene.cell)
    mesh = add_absorbers(mesh, frame, resolution.order, density, is_explicit(scene.problem.pml))
    budget.require_triangles(len(mesh))
    return unfolded(mesh, regions, graph.region_map) if graph.planes else (mesh, regions)


def snapping_tolerance(region_map: RegionMap, frame: Frame) -> float:
    """Return the distance below which edges are taken to meet."""
    return nominal_tolerance(region_map, float(np.abs(frame.outline.points).max()))


def _meshed_regions(graph: Arrangement) -> list[Region]:
    """Return the regions in the order of their tags."""
    found = {edge.meshed(side) for edge in graph.edges for side in (0, 1)}
    return sorted(filter(None, found), key=lambda region: [each.rank for each in (region, *region.images)])


def _coarse_mesh(layout: Layout, field: SizeField, regions: list[Region], toolkit: Toolkit) -> Triangulation:
    """Return the mesher's triangles, held to the sizes that were asked for."""
    mesh = Triangulation.of(toolkit.mesh(layout))
    mesh = bend_diagonals(mesh)
    mesh = limit_grading(mesh, layout)
    if field.graph.region_map.scene.is_revolved:
        mesh = follow_near_field(mesh, _on_surfaces(mesh, field.graph))
    _check_folds(mesh)
    return follow_short_waves(mesh, [field.waves.short(region) for region in regions], field.phase)


def _on_surfaces(mesh: Triangulation, graph: Arrangement) -> Array:
    """Return which edges lie on an interface, but for the stack's own."""
    marked, walls = np.zeros(len(mesh.edges), dtype=bool), np.flatnonzero(mesh.is_wall)
    middles = mesh.position(*mesh.along(mesh.edge_slots[walls, 0], np.array([0.5])))[:, 0]
    reach = _ON_SURFACE * np.abs(mesh.edge_steps[walls])
    for index, near in curves_near(graph.tree, middles, reach):
        edge = graph.edges[index]
        if edge.is_interface and max(edge.owners) > len(graph.region_map.scene.interfaces):
            marked[walls[near]] |= distance(edge.curve, middles[near]) < reach[near]
    return marked


def _refined(
    mesh: Triangulation, field: SizeField, regions: list[Region], levels: dict[int, int], resolution: Resolution
) -> Triangulation:
    """Return the mesh at the full density, with `levels` of rings at its corners, and flat elements in its skins."""
    density, scene = element_density(resolution), field.graph.region_map.scene
    halvings, cell = count_halvings(density), scene.cell
    for _ in range(halvings):
        mesh = quarter(mesh).mesh
    if scene.is_revolved and resolution.order < Resolution().order:
        mesh = line_axis_and_stack(mesh, scene.levels, np.array([field.waves.in_bulk(region) for region in regions]))
    mesh = narrow_corners(mesh, [vertex for vertex, count in levels.items() if count], halvings)
    mesh = grade_corners(mesh, levels, field.graph.tolerance, cell, _smallest_element(scene))
    mesh = add_skin_layers(mesh, _skin_sizes(field, regions, density), cell)
    _check_folds(mesh)
    return mesh


def _smallest_element(scene: Scene) -> float:
    """Return the size below which a gradient's mass in an edge element is lost in the rounding of the curls."""
    return _LEAST_VECTOR_PHASE / scene.k_min if scene.is_vector else 0.0


def _skin_sizes(field: SizeField, regions: list[Region], density: float) -> Array:
    """Return how thick the elements under each region's surface may be, or infinity where round ones do."""
    waves, phase = field.waves, 2 * np.pi / density
    sizes = [phase / waves.across_surface(region) if waves.has_thin_skin(region) else np.inf for region in regions]
    return np.array(sizes)


def _check_folds(mesh: Triangulation) -> None:
    if len(folded := mesh.folded()):
        raise TooCoarse(mesh.centres[folded], mesh.diameters(folded))


def _corner_levels(corner: Corner, resolution: Resolution) -> int:
    """Return how many rings bring the innermost one's share of the error in k down to suit the resolution.

    Without rings, that error goes as strength²·(h/order²)^2ν, and it is about the worse of the errors in k and in the
    widths. Each ring multiplies h by CORNER_RATIO.
    """
    if resolution.corner_levels is not None:
        return resolution.corner_levels
    power = 2 * max(corner.exponent, _LEAST_EXPONENT)
    relative_size = BASE_DENSITY / element_density(resolution)
    ungraded = _UNGRADED_ERROR * corner.strength**2 * (relative_size / resolution.order**2) ** power
    if corner.exponent >= MILD_EXPONENT:
        ungraded *= _MILD_FACTOR
    levels = np.log(_corner_target(resolution) / ungraded) / (power * np.log(CORNER_RATIO))
    return int(np.clip(np.ceil(levels), 0, _MOST_LEVELS))


def _corner_target(resolution: Resolution) -> float:
    """Return the error in k that is left to one corner. It need not be below that of the rest of the mesh."""
    nominal = nominal_error(resolution)
    scaled = _CORNER_ERROR * (nominal / nominal_error(Resolution())) ** _TARGET_POWER
    return max(nominal, min(_CORNER_ERROR, scaled))
