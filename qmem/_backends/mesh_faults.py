"""Whether a mesher's answer keeps to the protocol."""

import numpy as np

from qmem._arrays import Array
from qmem.protocols import Layout, Mesh

_FLAT = 1e-14  # a triangle's height over its longest edge


def mesh_fault(layout: Layout, mesh: object) -> str | None:
    """Return a sentence on the first way in which a mesher's answer breaks the protocol, or None."""
    if not isinstance(mesh, Mesh):
        return f"The answer must be a qmem.protocols.Mesh, but is a {type(mesh).__name__}."
    return _array_fault(mesh) or _point_fault(layout, mesh) or _curve_fault(layout, mesh) or _tiling_fault(layout, mesh)


def _array_fault(mesh: Mesh) -> str | None:
    for name, shape, kind in (
        ("points", ("n", 2), "real"),
        ("triangles", ("m", 3), "integer"),
        ("regions", ("m",), "integer"),
        ("curved_edges", ("c", 2), "integer"),
        ("curves", ("c", "m", 2), "real"),
    ):
        array = getattr(mesh, name)
        if not isinstance(array, np.ndarray):
            return f"Mesh.{name} must be a NumPy array, but is a {type(array).__name__}."
        if array.ndim != len(shape) or (isinstance(shape[-1], int) and array.shape[-1] != shape[-1]):
            return f"Mesh.{name} must have the shape ({', '.join(map(str, shape))}), but has {array.shape}."
        if array.size and array.dtype.kind not in ("iu" if kind == "integer" else "iuf"):
            return f"Mesh.{name} must hold {kind} numbers, but holds {array.dtype}."
        if array.size and not np.isfinite(array).all():
            return f"Mesh.{name} holds a number that is not finite."
    if len(mesh.triangles) == 0:
        return "The mesh has no triangles."
    if len(mesh.regions) != len(mesh.triangles):
        return f"There are {len(mesh.regions)} region tags for {len(mesh.triangles)} triangles."
    if len(mesh.curves) != len(mesh.curved_edges):
        return f"There are {len(mesh.curves)} curves for {len(mesh.curved_edges)} curved edges."
    for name, indices in ("triangles", mesh.triangles), ("curved_edges", mesh.curved_edges):
        if (wrong := indices[(indices < 0) | (indices >= len(mesh.points))]).size:
            return f"Mesh.{name} holds the index {wrong[0]}, but the points run from 0 to {len(mesh.points) - 1}."
    return None


def _point_fault(layout: Layout, mesh: Mesh) -> str | None:
    count = len(layout.points)
    if len(mesh.points) < count:
        return f"The mesh must begin with the layout's {count} points, but has only {len(mesh.points)}."
    if (moved := np.flatnonzero((mesh.points[:count] != layout.points).any(axis=1))).size:
        return (
            f"The mesh must begin with the layout's points, unchanged, but point {moved[0]} is "
            f"{tuple(mesh.points[moved[0]].tolist())}, not {tuple(layout.points[moved[0]].tolist())}."
        )
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.triangles] = True
    return None if used.all() else f"The point {_place(mesh, used.argmin())} belongs to no triangle."


def _curve_fault(layout: Layout, mesh: Mesh) -> str | None:
    if len(mesh.curves) != len(layout.curves):
        return f"The mesh must keep the layout's {len(layout.curves)} curves, but has {len(mesh.curves)}."
    if len(layout.curves) and not all(map(np.array_equal, _sorted_curves(layout), _sorted_curves(mesh))):
        return "The mesh must keep the layout's curves, but their edges or points have changed."
    return None


def _sorted_curves(owner: Layout | Mesh) -> tuple[Array, Array]:
    """Return the curved edges and their curves, in an order and direction that depend on the edges alone."""
    backwards = owner.curved_edges[:, 0] > owner.curved_edges[:, 1]
    edges = np.sort(owner.curved_edges, axis=1)
    order = np.lexsort(edges.T)
    return edges[order], np.where(backwards[:, None, None], owner.curves[:, ::-1], owner.curves)[order]


def _tiling_fault(layout: Layout, mesh: Mesh) -> str | None:
    """Check that the triangles of each region tile its faces.

    Anticlockwise triangles cover each point as often as their summed boundary winds round it. So if all their edges
    cancel in pairs, bar the segments, they cover each face once and nothing else, and the areas are right too.
    """
    triangles = mesh.triangles.astype(np.int64)
    a, b, c = (mesh.points[:, 0].astype(float) + 1j * mesh.points[:, 1])[triangles].T
    twice_area = ((b - a).conj() * (c - a)).imag
    longest = np.maximum(np.maximum(abs(b - a), abs(c - b)), abs(a - c))
    if (flat := abs(twice_area) <= _FLAT * longest**2).any():
        return f"The triangle {', '.join(_place(mesh, i) for i in triangles[flat.argmax()])} is flat."
    triangles[twice_area < 0] = triangles[twice_area < 0, ::-1]

    count = len(mesh.points)
    edges = (triangles * count + triangles[:, [1, 2, 0]]).ravel()
    order = np.argsort(edges)
    edges, regions = edges[order], mesh.regions[order // 3]

    def span(edge: int) -> str:
        return f"from {_place(mesh, edge // count)} to {_place(mesh, edge % count)}"

    def find(wanted: Array) -> tuple[Array, Array]:
        places = np.minimum(np.searchsorted(edges, wanted), len(edges) - 1)
        return places, edges[places] == wanted

    if (twice := edges[1:] == edges[:-1]).any():
        return f"Two triangles overlap on one side of the edge {span(edges[twice.argmax()])}."

    loops = [(np.asarray(loop, dtype=np.int64), face.region) for face in layout.faces for loop in face.loops]
    segments = np.concatenate([loop * count + np.roll(loop, -1) for loop, _ in loops])
    tags = np.repeat([region for _, region in loops], [len(loop) for loop, _ in loops])
    places, found = find(segments)
    if not found.all():
        return f"The segment {span(segments[found.argmin()])} must be one edge of a triangle in its face, but is not."
    if (wrong := regions[places] != tags).any():
        i = wrong.argmax()
        return f"The triangle on the segment {span(segments[i])} has the region {regions[places[i]]}, not {tags[i]}."

    inner, regions_inside = np.delete(edges, places), np.delete(regions, places)
    places, found = find(inner % count * count + inner // count)
    if not found.all():
        return f"The mesh does not conform: the inner edge {span(inner[found.argmin()])} has only one triangle."
    if (outside := np.isin(edges[places], segments)).any():
        return f"The triangle on the edge {span(inner[outside.argmax()])} lies outside every face."
    if (wrong := regions[places] != regions_inside).any():
        return f"The region changes inside a face, across the edge {span(inner[wrong.argmax()])}."
    return None


def _place(mesh: Mesh, point: int | np.integer) -> str:
    x, y = mesh.points[point]
    return f"({x:.9g}, {y:.9g})"
