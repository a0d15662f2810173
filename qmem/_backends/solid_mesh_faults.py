"""What can be wrong with a mesher's tetrahedra, as far as the layout alone shows it."""

import numpy as np

from qmem._arrays import Array
from qmem._backends.guard import Guard
from qmem._backends.solid_basis import simplex_keys
from qmem._tetrahedron import FACES, barycentric, lattice
from qmem.protocols import SolidLayout, SolidMesh

_ALIKE = 1e-6  # of the hull
_OFF_HULL = 1e-5  # likewise, and OpenCascade's curves on a surface are this exact


def check_solid_mesh(layout: SolidLayout, mesh: SolidMesh, guard: Guard) -> None:
    """Raise unless the elements fit together, fill the hull, keep to the levels and match across the periods."""
    if not isinstance(mesh, SolidMesh):
        raise guard.error(f"returned a {type(mesh).__name__}, which must be a SolidMesh")
    points, tetrahedra = guard.array("the points", mesh.points, (None, 3), "f"), np.asarray(mesh.tetrahedra)
    local = lattice(layout.degree)
    nodes = guard.array("the nodes", mesh.nodes, (len(tetrahedra), len(local), 3), "f")
    for name, indices, shape, span in (
        ("tetrahedra", tetrahedra, (len(nodes), 4), range(len(points))),
        ("bodies", np.asarray(mesh.bodies), (len(nodes),), range(-1, len(layout.bodies))),
    ):
        if indices.shape != shape or indices.dtype.kind not in "iu" or not len(indices):
            raise guard.error(f"returned {name} that are not integers of the shape {shape}")
        if indices.min() not in span or indices.max() not in span:
            raise guard.error(f"returned {name} with an index out of range")
    tolerance, corners = _ALIKE * np.ptp(layout.hull.bounds, axis=0).max(), points[tetrahedra]
    if np.abs(nodes[:, barycentric(local).argmax(axis=0)] - corners).max() > tolerance:
        raise guard.error("returned nodes that do not lie on their elements' vertices")
    for level in layout.levels:
        if np.any(
            (corners[..., 2].min(axis=1) < level - tolerance) & (corners[..., 2].max(axis=1) > level + tolerance)
        ):
            raise guard.error(f"returned an element that crosses the level z = {level:g}")
    faces = tetrahedra[:, FACES].reshape(-1, 3)
    _, first, counts = np.unique(simplex_keys(faces), return_index=True, return_counts=True)
    outer = faces[first[counts == 1]]
    if counts.max() > 2 or not _on_hull(layout, points[outer]).all():
        raise guard.error("returned elements that leave a hole, or do not meet in whole faces")
    for period in layout.periods:
        _check_sides(layout, points[outer].mean(axis=1), period, tolerance, guard)


def _on_hull(layout: SolidLayout, corners: Array) -> Array:
    """Return whether each face's (3, 3) corners lie on the hull: a sphere, a cylinder, or a prism of straight sides."""
    hull = layout.hull
    own, distances = corners - hull.shift, [corners[..., axis] for axis in layout.halves]
    if hull.points is None:
        distances.append(np.linalg.norm(own, axis=-1) - hull.lengths[0])
    else:
        distances += [own[..., 2], own[..., 2] - hull.lengths[0]]
        pos, outline = own[..., :2] @ (1, 1j), hull.points @ (1, 1j)
        if hull.curve == "ellipse":
            distances.append(np.abs(pos - outline[0]) - abs(outline[1] - outline[0]))
        else:
            distances += [((pos - start) / (end - start)).imag * abs(end - start) for start, _, end in outline]
    return np.abs(distances).max(axis=2).min(axis=0) < _OFF_HULL * np.ptp(hull.bounds, axis=0).max()


def _check_sides(layout: SolidLayout, centres: Array, period: Array, tolerance: float, guard: Guard) -> None:
    from scipy.spatial import KDTree

    assert layout.hull.points is not None
    sides = np.diff(layout.hull.points[:3, 0] @ (1, 1j))
    side = sides[np.abs((complex(*period[:2]) / sides).imag).argmax()]
    across = (centres[:, :2] @ (1, 1j) / side).imag * abs(side) * np.sign((complex(*period[:2]) / side).imag)
    near, far = centres[across < across.min() + tolerance], centres[across > across.max() - tolerance]
    if len(near) != len(far) or KDTree(far).query(near + period)[0].max() > tolerance:
        raise guard.error("returned triangles that do not match across a period")
