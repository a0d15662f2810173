"""A solid layout as one OpenCascade shape. It runs in the meshing process, on the layout's fields as plain data."""

from itertools import pairwise
from typing import Any

import numpy as np
from netgen import occ
from numpy.typing import NDArray

Array = NDArray[Any]
Fields = dict[str, Any]

_ALIKE = 1e-7  # OpenCascade's own tolerance
_FULLY_ROUND = 1 - 1e-4  # of half a side: a fillet needs some face left beside it
_ON_SIDE = 1e-6


def glued(layout: Fields) -> Any:
    """Return the pieces within the hull, which share their faces. Each is named by the index of its body.

    All shapes are cut by each other in one step, since a curved face that is made twice may not be seen as one. A piece
    inherits the name of its slab of the hull, and the greatest `hpref` of the bodies that hold it.
    """
    room = np.ptp(layout["hull"]["bounds"], axis=0).max()
    shapes = _slabs(layout, room)
    for index, slab in enumerate(shapes):
        slab.solids.name = str(index)
    for index, body in enumerate(layout["bodies"]):
        shapes.append(_shape(body))
        shapes[-1].solids.hpref = index + 1
    pieces = [piece for piece in (occ.Glue(shapes) if len(shapes) > 1 else shapes[0]).solids if piece.name is not None]
    for piece in pieces:
        index = round(piece.hpref) - 1
        size = layout["sizes"][int(piece.name)] if index < 0 else layout["bodies"][index]["size"]
        piece.name, piece.maxh = str(index), min(size, room)
    whole = occ.Compound(pieces)
    _identify_sides(whole, layout["periods"], layout["hull"])
    return whole


def _slabs(layout: Fields, room: float) -> list[Any]:
    """Return the part of the hull between each two levels."""
    hull, (low, high) = _shape(layout["hull"]), layout["hull"]["bounds"] + [[-room], [room]]
    low[list(layout["halves"])] = 0
    if not len(layout["halves"]) and not len(layout["levels"]):
        return [hull]
    heights = pairwise([low[2], *layout["levels"], high[2]])
    return [hull * _block([*low[:2], bottom], [*high[:2], top]) for bottom, top in heights]


def _identify_sides(whole: Any, periods: Array, hull: Fields) -> None:
    corners = np.c_[hull["points"][:, 0], np.zeros(4)] + hull["shift"] if len(periods) else None
    for index, period in enumerate(periods):
        assert corners is not None
        sides = corners[1:3] - corners[0:2]
        along = sides[np.linalg.norm(np.cross(sides, period), axis=1).argmax()]
        normal = np.cross(along, (0, 0, 1))
        dual = normal / (normal @ period)
        near = (corners @ dual).min()
        places = [np.array([face.center.x, face.center.y, face.center.z]) @ dual - near for face in whole.faces]
        first, second = (
            occ.ListOfShapes([face for face, at in zip(whole.faces, places, strict=True) if abs(at - end) < _ON_SIDE])
            for end in (0, 1)
        )
        first.Identify(second, f"period {index}", occ.IdentificationType.PERIODIC, occ.Translation(tuple(period)))


def _block(low: Any, high: Any) -> Any:
    return occ.Box(occ.Pnt(*low), occ.Pnt(*high))


def _shape(body: Fields) -> Any:
    lengths = body["lengths"]
    if body["kind"] == "prism":
        shape = _face(body).Extrude(lengths[0], occ.Z)
    elif body["kind"] == "revolved":
        shape = _revolved(body)
    elif body["kind"] == "box":
        half = np.array(lengths[:3])
        shape = _block(-half, half)
        if lengths[3]:
            shape = shape.MakeFillet(shape.edges, min(lengths[3], _FULLY_ROUND * half.min()))
    elif np.ptp(lengths) < _ALIKE:
        shape = occ.Sphere(occ.Pnt(0, 0, 0), lengths[0])
    else:
        shape = occ.gp_GTrsf(np.diag(lengths).ravel().tolist())(occ.Sphere(occ.Pnt(0, 0, 0), 1))
    if not np.allclose(turn := body["turn"], np.eye(3), rtol=0, atol=1e-15):
        frame = occ.Axes((0, 0, 0), n=tuple(turn[:, 2]), h=tuple(turn[:, 0]))
        shape = occ.gp_Trsf.Transformation(frame, occ.Axes((0, 0, 0), n=occ.Z, h=occ.X))(shape)
    return shape.Move(tuple(body["shift"]))


def _revolved(body: Fields) -> Any:
    face, reach = _face(body), 4 * np.abs(body["points"]).max()
    face = face * _block((0, -reach, -reach), (reach, reach, reach))
    upright = face.Rotate(occ.Axis((0, 0, 0), occ.X), 90)
    solids = [part.Revolve(occ.Axis((0, 0, 0), occ.Z), 360) for part in upright.faces]
    return solids[0] if len(solids) == 1 else occ.Fuse(solids)


def _face(body: Fields) -> Any:
    points = body["points"]
    in_space = np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1).tolist()
    if body["curve"] == "spline":
        edges = [occ.SplineInterpolation([occ.Pnt(*point) for point in in_space], periodic=True)]
    elif body["curve"] == "ellipse":
        major, minor = sorted(points[1:] - points[0], key=np.linalg.norm, reverse=True)
        a, b = np.linalg.norm(major), np.linalg.norm(minor)
        if a - b < _ALIKE:
            edges = [occ.Circle(occ.Pnt(*in_space[0]), occ.Z, a)]
        else:
            axes = occ.gp_Ax2d(occ.gp_Pnt2d(*points[0]), occ.gp_Dir2d(*major))
            edges = [occ.Ellipse(axes, a, b).Edge()]
    else:
        edges = [_link(*link) for link in in_space]
    return occ.Face(occ.Wire(edges))


def _link(start: list[float], middle: list[float], end: list[float]) -> Any:
    if np.linalg.norm(np.add(start, end) / 2 - middle) < _ALIKE:
        return occ.Segment(occ.Pnt(*start), occ.Pnt(*end))
    return occ.ArcOfCircle(occ.Pnt(*start), occ.Pnt(*middle), occ.Pnt(*end))
