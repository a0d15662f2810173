"""The areas and walls of a drawn structure by polygon clipping, to hold against its mesh."""

import numpy as np
import shapely
from shapely import affinity

import qmem
from qmem._geometry.plane.curves import cross
from qmem._specs.interpolant import interpolate
from qmem._triangle import CENTRE, lattice

POINTS = 4096


def oval(a, b):
    """Return a polygon with the ellipse's area."""
    step = 2 * np.pi / POINTS
    phi = step * (np.arange(POINTS) + 0.211324865)
    return shapely.Polygon(np.sqrt(step / np.sin(step)) * np.c_[a * np.cos(phi), b * np.sin(phi)])


def rounded(vertices, radius):
    z = np.array(vertices) @ (1, 1j)
    if not radius:
        return shapely.Polygon(vertices)
    points = []
    for before, here, after in zip(np.roll(z, 1), z, np.roll(z, -1), strict=True):
        heading, turn = (here - before) / abs(here - before), np.angle((after - here) / (here - before))
        spoke = -1j * heading * radius * np.sign(turn)
        start = here - heading * radius * np.tan(abs(turn) / 2)
        points += list(start + spoke * (np.exp(1j * np.linspace(0, turn, POINTS)) - 1))
    return shapely.make_valid(shapely.Polygon(np.c_[np.real(points), np.imag(points)]), method="structure")


def traced(points):
    """Return a polygon on the spline, with so many vertices in each span that their areas agree to about 1e-8."""
    path = interpolate(points).path
    spans = len(path.x) - 1
    pos = path(np.interp(np.arange(0, spans, 1 / max(8 * POINTS // spans, 64)), np.arange(spans + 1), path.x))
    return shapely.Polygon(np.c_[pos.real, pos.imag])


def drawn(shape):
    if isinstance(shape, qmem.Spline):
        return traced(shape.points)
    if isinstance(shape, qmem.Polygon):
        return rounded(shape.vertices, shape.corner_radius)
    if isinstance(shape, qmem.Circle):
        return affinity.translate(oval(shape.radius, shape.radius), *shape.center)
    if isinstance(shape, qmem.Ellipse):
        upright = oval(*shape.semi_axes)
    else:
        upright = rounded(np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * shape.size / 2, shape.corner_radius)
    return affinity.translate(affinity.rotate(upright, shape.angle, origin=(0, 0)), *shape.center)


def visible_parts(problem, grid):
    """Return what the later shapes leave of each, within the cell if there is one."""
    parts, later, period = [], [], problem.period
    for shape in reversed(problem.shapes):
        part = drawn(shape)
        if period:
            x0, y0, x1, y1 = part.bounds
            steps = range(int(np.floor(-0.5 - x1 / period)), int(np.ceil(0.5 - x0 / period)) + 1)
            images = shapely.union_all([affinity.translate(part, step * period) for step in steps], grid_size=grid)
            part = _solid(images.intersection(shapely.box(-period / 2, y0, period / 2, y1), grid_size=grid))
        cover = _solid(shapely.union_all([other for other in later if other.intersects(part.envelope)], grid_size=grid))
        parts.append(_solid(part.difference(cover, grid_size=grid)))
        later.append(part)
    return parts[::-1]


def _solid(geometry):
    return shapely.MultiPolygon([part for part in shapely.get_parts(geometry) if part.area > 0])


def check_mesh(sim):
    """Assert that each shape has its area in each stratum, that the rest is filled, and that no element is folded."""
    domain, problem = sim._engine.domain, sim.problem
    mesh, frame, scene = domain.mesh, domain.frame, domain.scene
    physical = np.flatnonzero(~domain.in_pml)
    by_tag = np.bincount(mesh.regions[physical], domain.quadrature(physical)[1].sum(axis=1), len(domain.regions))
    x0, x1, y0, y1 = frame.outline.bounds
    whole = np.pi * (x1 - x0) ** 2 / 4 if frame.box is None else (x1 - x0) * (y1 - (0 if scene.ground else y0))
    slack, heights = 1e-7 * whole, [y1, *scene.levels, y0]
    grid = 2.0 ** np.floor(np.log2(1e-13 * max(abs(x0), abs(x1), abs(y0), abs(y1))))
    for index, (shape, part) in enumerate(zip(problem.shapes, visible_parts(problem, grid), strict=True)):
        allowed = 5e-7 * drawn(shape).area + 10 * domain.tolerance * (part.length + drawn(shape).length)
        solid = shape.material in (qmem.PEC, qmem.PMC)
        slack += allowed
        if scene.ground:
            below = part.intersection(shapely.box(x0, y0, x1, 0), grid_size=grid).area
            whole += below - solid * part.area
        else:
            whole -= solid * part.area
        for stratum in range(len(scene.strata)):
            strip = shapely.box(x0, heights[stratum + 1], x1, heights[stratum])
            expected = 0 if solid else part.intersection(strip, grid_size=grid).area
            found = sum(
                a for a, r in zip(by_tag, domain.regions, strict=True) if (r.shape, r.stratum) == (index, stratum)
            )
            assert abs(found - expected) <= allowed, f"shape {index} in stratum {stratum}: {found} for {expected}"
    assert abs(by_tag.sum() - whole) <= slack, f"the whole: {by_tag.sum()} for {whole}"

    everything = np.arange(len(mesh))
    _, da, db = mesh.chart(everything[:, None], np.r_[domain.space.quadrature[0], CENTRE + 0.8 * (lattice(5) - CENTRE)])
    assert (cross(da, db) * cross(*mesh.legs(everything)[1:])[:, None] > 0).all(), "an element is folded"
    assert sim.n_dofs > 0
